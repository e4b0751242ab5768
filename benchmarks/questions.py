"""What the questions beyond the best mean cost, over seeds from 0, and how a race under a limit grows with k."""

import subprocess
import sys

import numpy as np

import shortlist

RUNS = 40
# The targets are the costs of prototypes of these rules (310, 760 and 400), plus 20%.
MOST_KNOWN, MOST_NOISY, MOST_SURVIVORS = 372, 912, 480
LIMIT = [{"output": "wait", "at_most": 5, "margin": 0.5}]
LARGE = """
import os, sys, time, numpy as np, shortlist
from benchmarks.tools import peak_mb

@shortlist.vectorized
def model(system, rng):
    return {"bill": system["a"] + rng.normal(), "wait": system["b"] + rng.normal()}

a, b = np.random.default_rng(0).normal(0, 3, (2, int(sys.argv[1])))
systems = shortlist.models.systems.SystemTable({"a": a, "b": b})
job = {"objective": "bill", "goal": "min", "delta": 0.5, "seed": 1, "crn": False, "workers": 0}
job["subject_to"] = [{"output": "wait", "at_most": 0, "margin": 0.5}]
shortlist.select(model, {"a": [0, 9], "b": [-9]}, **job)
before, start = peak_mb(os.getpid()), time.process_time()
shortlist.select(model, systems, **job)
print(time.process_time() - start, peak_mb(os.getpid()) - before)
"""


@shortlist.vectorized
def staffing(system, rng):
    return {"wait": 30 * 0.8 ** system["cost"] * (1 + 0.4 * rng.normal()), "bill": system["cost"] + 3 * rng.normal()}


@shortlist.vectorized
def cone(system, rng):
    return np.hypot(system["x"] - 50, system["y"] - 50) + 5 * rng.normal()


@shortlist.vectorized
def correlated(x, rng):
    gain, reach = (0.95**0.5 * rng.normal() + 0.05**0.5 * rng.independent().normal() for _ in range(2))
    return {"gain": gain - 0.1 * x, "reach": reach + 0.1 * x}


@shortlist.vectorized
def bad_days(x, rng):
    return rng.exponential(0.3) + (x >= 80) * (5 + 50 * (rng.random() < 0.1))


@shortlist.vectorized
def noisy_best(x, rng):
    return rng.normal(0.5 * (x == 0), np.where(x == 0, 10, 1))


def _runs(model, k, **job):
    return [
        shortlist.select(model, {"x": range(k)}, **{"crn": False} | job, seed=seed, workers=0) for seed in range(RUNS)
    ]


def waste():
    """Jobs on which a rule can easily spend many times what it needs."""
    best = {"objective": "gain", "goal": "max", "delta": 0.1, "crn": True}
    slack = [{"output": "reach", "at_most": 100, "margin": 1}]
    both = [{"output": name, "goal": "max", "delta": 0.1} for name in ("gain", "reach")]
    for name, model, k, job, most in (
        (
            "CRN at a correlation of 0.95, k = 10, a limit that never binds",
            correlated,
            10,
            best | {"subject_to": slack},
            400,
        ),
        ("The same with `top=3`", correlated, 10, best | {"top": 3}, 500),
        ("The same with `pareto`", correlated, 10, {"procedure": "pareto", "objectives": both, "crn": True}, 2600),
        (
            "CRN, 80 equal systems and 10 hopeless ones with bad days",
            bad_days,
            90,
            {"goal": "min", "delta": 0.25, "crn": True},
            19_800,
        ),
        ("k = 40, the best ten times as noisy as the rest", noisy_best, 40, {"goal": "max", "delta": 0.5}, 12_000),
    ):
        used = np.mean([result.replications for result in _runs(model, k, **job)])
        yield name, f"{used:,.0f} replications", f"{most:,}", used <= most
    ties = _runs(shortlist.vectorized(lambda x, rng: rng.standard_normal()), 10, goal="max", budget=4000)
    reached = np.mean([result.guarantee["delta"] for result in ties])
    yield "Ten ties and a budget of 4,000 alone", f"delta {reached:.3f}", "0.22", reached <= 0.22


def rows():
    yield from waste()
    for name, job, most in (
        ("known", {"objective": "cost"}, MOST_KNOWN),
        ("noisy", {"objective": "bill", "delta": 1}, MOST_NOISY),
    ):
        job |= {"goal": "min", "subject_to": LIMIT, "crn": False, "workers": 0}
        used = np.mean(
            [shortlist.select(staffing, {"cost": range(20)}, **job, seed=s).replications for s in range(RUNS)]
        )
        yield f"20 staffings under a limit, cost {name}", f"{used:,.0f} replications", f"{most}", used <= most
    job = {"procedure": "plausible", "lipschitz": 1, "goal": "min", "crn": False, "workers": 0}
    grid = {"x": range(100), "y": range(100)}
    left = np.mean([shortlist.select(cone, grid, **job, seed=seed).survivor_count for seed in range(RUNS)])
    yield "`plausible`, a cone on 10,000 points", f"{left:,.0f} survivors", f"{MOST_SURVIVORS}", left <= MOST_SURVIVORS
    small, large = (
        np.array(
            subprocess.run([sys.executable, "-c", LARGE, k], capture_output=True, check=True).stdout.split(), float
        )
        for k in ("100000", "400000")
    )
    yield "`race` under a limit, k = 100,000", f"{small[0]:.1f} s; {small[1]:.0f} MB", "", None
    growth = large / small
    yield "Growth to k = 400,000: time; memory", f"{growth[0]:.1f}x; {growth[1]:.1f}x", "5x", growth.max() <= 5
