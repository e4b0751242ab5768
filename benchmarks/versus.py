"""Beside PyPRS and sim-tools, with the same model code. Neither side's time includes the start of Ray.

Ours is the median of five seeds.
"""

import inspect
import json
import os
import subprocess
import tempfile
from pathlib import Path

import shortlist
from benchmarks.tools import median_run
from shortlist.models import builtin
from shortlist.models.builtin import flowline

HERE = Path(__file__).parent
PEERS = Path(os.environ.get("PEERS_PYTHON", HERE.parent / ".venv-peers/bin/python"))


def normal(system, rng):
    return rng.normal(system[0], system[1])


SHARED = f"""
from __future__ import annotations
import numba
import numpy as np

WARM_UP, MEASURED, JOBS = {flowline.WARM_UP}, {flowline.MEASURED}, {flowline.JOBS}
{inspect.getsource(normal)}
@numba.njit(cache=True)
{inspect.getsource(flowline.throughput)}
WORK = np.empty((JOBS, 3))

def flowline(system, rng):
    return throughput(rng.standard_exponential(out=WORK), *system)

RNG = np.random.Generator(np.random.SFC64())

def seeded(seed):
    words = [hash((*seed, j)) % 2**64 for j in range(3)] + [1]
    RNG.bit_generator.state = dict(bit_generator="SFC64", state=dict(state=words), has_uint32=0, uinteger=0)
    RNG.bit_generator.random_raw(12)
    return RNG
"""


def peer(procedure, model, systems, settings, crn=False):
    job = {"procedure": procedure, "model": model, "systems": systems, "crn": crn, "settings": settings}
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "shared_models.py").write_text(SHARED)
        env = os.environ | {"PYTHONPATH": folder, "HOME": folder, "RAY_USAGE_STATS_ENABLED": "0"}
        command = [PEERS, HERE / "peers/drive.py"]
        run = subprocess.run(command, input=json.dumps(job), cwd=folder, env=env, capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(f"{procedure} failed: {run.stderr[-3000:]}")
    return json.loads(run.stdout.splitlines()[-1])


def ours(model, systems=None, crn=False, **options):
    if model == "normal":
        model = lambda system, rng: rng.normal(system["mean"], system["sd"])  # noqa: E731
        systems = [{"mean": mean, "sd": sd} for mean, sd in systems]
    return median_run(
        [shortlist.select(model, systems, goal="max", seed=seed, crn=crn, **options) for seed in range(5)]
    )


def row(work, us, them, target=None):
    seconds = us.timing["wall_s"]
    ratio = them["seconds"] / seconds
    measured = f"{seconds:.2f} s, {us.replications:,} replications; peer {them['seconds']:.1f} s, "
    measured += f"{them['replications']:,}: **{ratio:.{1 if ratio < 10 else 0}f}x**"
    return work, measured, f"{target}x" if target else "", target and ratio >= target


def rows():
    line = [list(system.values()) for system in builtin.create("flowline").systems().rows(range(3249))]
    published = {"procedure": "bipass", "boundary": "lil", "c": 5, "variance": "first_stage", "batch": 10}
    published |= {"max_per_system": 100, "workers": 2}
    theirs = {"n0": 10, "Delta": 10, "c": 5, "Worker Elimination": True, "Termination Sample Size": 100}
    for k, target in ((1000, None), (10_000, 50)):
        systems = [[i**0.5, 10**0.5] for i in range(1, k + 1)]
        us, them = ours("normal", systems, **published), peer("PASS", "normal", systems, theirs)
        yield row(f"bi-PASS, Python normal model, k = {k:,}; PyPRS", us, them, target)
    us, them = ours("flowline", **published), peer("PASS", "flowline", line, theirs)
    yield row("bi-PASS, flow line, k = 3,249; PyPRS", us, them, 3)

    knockout = {"alpha": 0.05, "delta": 0.1, "n0": 20, "g": 100}
    us = ours("flowline", delta=0.1, crn=True, workers=2)
    them = min(
        (peer("KT", "flowline", line, knockout | {"n0": n0}, crn=True) for n0 in (10, 20)),
        key=lambda run: run["seconds"],
    )
    yield row("Flow line within 0.1, CRN: `race`; PyPRS KT, groups of 100", us, them)
    us = ours("flowline", delta=0.1, workers=2)
    yield row("the same without CRN", us, peer("KT", "flowline", line, knockout))
    staged = {"n1": 50, "r_bar": 10, "beta": 100, "alpha1": 0.025, "alpha2": 0.025, "delta": 0.1}
    yield row("the same; PyPRS GSP", us, peer("GSP", "flowline", line, staged))
    us = ours("flowline", procedure="fbkt", budget=100_000, workers=2)
    yield row(
        "FBKT, flow line, budget 100,000; PyPRS", us, peer("FBKT", "flowline", line, {"N": 100_000, "n0": 2, "phi": 3})
    )

    systems = [[float(i == 299), 3.0] for i in range(300)]
    us = ours("normal", systems, procedure="kn", delta=1, n0=20, workers=0)
    them = peer("KN", "normal", systems, {"delta": 1, "n_0": 20})
    yield row("KN, slippage, k = 300, one process; sim-tools", us, them, 50)
    us = ours("normal", systems, procedure="ocba", budget=30_000, n0=10, batch=100, workers=0)
    them = peer("OCBA", "normal", systems, {"budget": 30_000, "delta": 100, "n_0": 10})
    yield row("OCBA, the same systems, budget 30,000; sim-tools", us, them)
