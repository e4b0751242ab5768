"""The default's mean replications over KN's, on everyday problems with 2 to 100 systems, over seeds from 0."""

import runpy
from pathlib import Path

import numpy as np

import shortlist

CLINIC = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "clinic_simpy.py"))["clinic_day"]
STAFFING = {"nurses": range(1, 5), "doctors": range(2, 6)}
RUNS = 40


def normal(means, sd=3.0, correlation=0.0):
    params = {"means": np.asarray(means, dtype=float), "sd": sd, "correlation": correlation}
    return {"model": "normal", "model_params": params, "delta": 1.0, "crn": correlation > 0}


def slippage(k):
    return np.arange(k) == k - 1


def spread(k):
    rng = np.random.default_rng(k)
    return rng.normal(0, 3, k), rng.uniform(1.5, 4.5, k)


PROBLEMS = {
    "slippage, k = 2": normal(slippage(2)),
    "slippage, k = 5": normal(slippage(5)),
    "slippage, k = 20": normal(slippage(20)),
    "slippage, k = 100": normal(slippage(100)),
    "ties, k = 10": normal(np.zeros(10)),
    "ties, k = 100": normal(np.zeros(100)),
    "steps of delta, k = 10": normal(np.arange(10)),
    "slippage, sd 1 to 6, k = 10": normal(slippage(10), np.linspace(1, 6, 10)),
    "random means and sds, k = 30": normal(*spread(30)),
    "random means and sds, k = 100": normal(*spread(100)),
    "steps of delta/2, CRN, k = 20": normal(np.arange(20) / 2, 6.0, 0.7),
    "`san`": {"model": "san", "delta": 0.1, "crn": False},
    "`san`, CRN": {"model": "san", "delta": 0.1, "crn": True},
    "`mm1`, CRN": {"model": "mm1", "delta": 0.1, "crn": True},
    "the clinic, CRN": {"model": CLINIC, "systems": STAFFING, "goal": "min", "delta": 50.0, "crn": True},
}
INVENTORY = {"model": "inventory", "delta": 0.1, "crn": True}


def cost(job, procedure, runs=RUNS):
    runs = min(runs, 10) if callable(job["model"]) else runs
    results = (shortlist.select(**job, procedure=procedure, seed=seed, workers=0) for seed in range(runs))
    return float(np.mean([result.replications for result in results]))


def rows():
    ratios = []
    for name, job in PROBLEMS.items():
        race, kn = cost(job, "race"), cost(job, "kn")
        biz = "" if job.get("crn") else f"; `biz` {cost(job, 'biz'):,.0f}"
        ratios.append(race / kn)
        yield name, f"{race:,.0f} / {kn:,.0f} = {race / kn:.2f}{biz}", "1.5", race / kn <= 1.5
    mean = float(np.exp(np.log(ratios).mean()))
    yield "Geometric mean", f"{mean:.2f}", "0.85", mean <= 0.85
    inventory = cost(INVENTORY, "race", 10)
    yield "`inventory`, CRN, k = 1,600", f"{inventory:,.0f}", "75,000", inventory <= 75_000
