"""From a new process to its exit; the median of five."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.tools import SHORTLIST, timed

SCRIPT = """
import sys, shortlist

def simulate(x, rng):
    return rng.normal(x / 10)

shortlist.select(simulate, {"x": range(11)}, goal="max", delta=0.2, seed=1, workers=eval(sys.argv[1]))
"""


def seconds(*commands):
    """They take turns, so that a change in the machine's load falls on all alike."""
    turns = [
        [timed(partial(subprocess.run, each, check=True, capture_output=True)) for each in commands] for _ in range(5)
    ]
    return list(map(median, zip(*turns, strict=True)))


def rows():
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder) / "job.json"
        job.write_text(json.dumps({"model": "normal", "procedure": {"delta": 0.1}, "seed": 1}))
        run, script = [*SHORTLIST, "run", job], [sys.executable, "-Pc", SCRIPT]
        for work, *commands in (
            ("`shortlist run`, 11 normal systems", run, [*run, "--workers=0"], [*run, "--workers=2"]),
            ("A script with a model of its own", *([*script, workers] for workers in ("None", "0", "2"))),
        ):
            default, alone, on_ray = seconds(*commands)
            measured = f"{default / alone:.2f} times ({default:.1f} s); on Ray, {on_ray / alone:.1f} times"
            yield f"{work}: default workers over `workers=0`", measured, "1.5 times", default <= 1.5 * alone
    (took,) = seconds([*SHORTLIST, "--help"])
    yield "`shortlist --help`", f"{took:.2f} s", "0.5 s", took < 0.5
