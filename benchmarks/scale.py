"""Time and peak resident memory as k grows."""

import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import psutil

from benchmarks.tools import peak_mb, serving, timed
from shortlist.procedures import Problem, catalogue
from shortlist.procedures.screening import sttb
from shortlist.procedures.statistics import constants

KN = """
import os, shortlist
from benchmarks.tools import peak_mb
params = {"k": 10_000, "shape": "slippage", "gap": 1, "sd": 3}
result = shortlist.select("normal", model_params=params, procedure="kn", delta=1, crn=False, seed=1, workers=0)
print(result.timing["wall_s"], peak_mb(os.getpid()))
"""


def through_service(client, service, k, budget):
    """The seconds from submission to the end, the result, the coordinator's peak and the slowest status call."""
    start, peak, slowest = time.perf_counter(), 0.0, 0.0
    job = client.submit(
        "normal", model_params={"k": k, "shape": "sqrt"}, procedure="bipass", budget=budget, crn=False, seed=1
    )
    coordinator = None
    while not job.info()["finished_at"]:
        slowest = max(slowest, timed(job.info))
        with suppress(psutil.Error, OSError, KeyError):
            if coordinator is None:
                titles = {child: " ".join(child.cmdline()) for child in service.children(recursive=True)}
                coordinator = next((child for child, title in titles.items() if "ray::Coordinator" in title), None)
            else:
                peak = max(peak, peak_mb(coordinator.pid))
        time.sleep(0.03)
    return time.perf_counter() - start, job.result(), peak, slowest


def step_microseconds(name, k=100, steps=20_000):
    kind, rng = catalogue.find(name), np.random.default_rng(1)
    procedure, means = kind.create(kind.Parameters(), Problem(k, budget=10**9)), np.linspace(0, 1, k)
    noise = rng.normal(size=(steps, 1))

    def advance(count):
        for j in range(count):
            request = procedure.ask()
            procedure.tell(request, means[request.system] + noise[j])

    first = procedure.ask()
    procedure.tell(first, rng.normal(means.repeat(first.count)))
    advance(100)
    return timed(lambda: advance(steps)) / steps * 1e6


def rows():
    with serving() as (client, service):
        _, small, small_peak, _ = through_service(client, service, 100_000, 3_000_000)
        total, large, peak, slowest = through_service(client, service, 1_000_000, 30_000_000)
        _, long, _, _ = through_service(client, service, 1_000_000, 600_000_000)
    wall = large.timing["wall_s"]
    measured = f"{wall:.1f} s ({total:.1f} s from submission); {peak:.0f} MB"
    yield (
        "`bipass`, 1,000,000 systems, 30 million replications, through the service",
        measured,
        "15 s; 400 MB",
        total < 15 and peak < 400,
    )
    yield "The slowest status call meanwhile", f"{1000 * slowest:.0f} ms", "", None
    growth = wall / small.timing["wall_s"], peak / small_peak
    yield "Growth from k = 100,000: time; memory", f"{growth[0]:.1f}x; {growth[1]:.1f}x", "12x", max(growth) <= 12
    share = long.timing["checkpoint_s"] / long.timing["wall_s"]
    yield (
        f"The coordinator's time in checkpoints, k = 1,000,000, a {long.timing['wall_s']:.0f} s run",
        f"{share:.1%}",
        "5%",
        share < 0.05,
    )

    rng, k = np.random.default_rng(1), 10**6
    data = np.full(k, 20), rng.normal(size=k), rng.chisquare(19, k) / 19
    took = timed(lambda: sttb.survivors(*data, 0.05, 0.0))
    yield "`sttb` screens 1,000,000", f"{took:.2f} s", "1 s", took < 1
    took = timed(lambda: constants.rinott_h(k, 0.95, 20))
    yield "Rinott's constant at k = 1,000,000", f"{took:.2f} s", "1 s", took < 1
    seconds, memory = map(
        float, subprocess.run([sys.executable, "-c", KN], capture_output=True, check=True).stdout.split()
    )
    yield "`kn`, slippage, k = 10,000, one process", f"{memory:.0f} MB; {seconds:.1f} s", "1 GB", memory < 1000
    for name in ("gcei", "cei"):
        took = step_microseconds(name)
        yield f"A `{name}` step at k = 100", f"{took:.1f} us", "20 us", took < 20
