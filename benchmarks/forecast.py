"""How often `estimate` holds the replications that the same job then takes, on everyday problems and on rare events."""

from unittest.mock import patch

import numpy as np

import shortlist
from benchmarks.frugality import INVENTORY, PROBLEMS

RUNS = 10


@shortlist.vectorized
def longest_wait(staff, rng):
    return {"longest": rng.exponential(30 * 0.7**staff, size=40).max(axis=1)}


@shortlist.vectorized
def rare_losses(x, rng):
    return rng.normal(0.3 * x) + 40 * (rng.random() < 0.03)


RARE = {
    "a known cost, and a limit of 1% on a probability": {
        "model": longest_wait,
        "systems": {"staff": range(1, 9)},
        "objective": "100 * staff",
        "goal": "min",
        "subject_to": [{"output": "longest > 40", "at_most": 0.01, "margin": 0.005}],
    },
    "losses on 3% of days": {"model": rare_losses, "systems": {"x": range(8)}, "goal": "min", "delta": 1},
}


def trials(job, runs):
    """For each seed, whether the range held the cost, and the ratio of its ends."""
    for seed in range(runs):
        with patch("shortlist.engine.forecast.estimation.MULTIPLES", ()):  # the table would take most of the time
            low, high = shortlist.estimate(**job, seed=seed, workers=0).replications
        yield low <= shortlist.select(**job, seed=seed, workers=0).replications <= high, high / low


def rows():
    everything = []
    for name, job in {**PROBLEMS, **RARE, "`inventory`, CRN, k = 1,600": INVENTORY}.items():
        everything += (found := list(trials(job, RUNS // 2 if callable(job["model"]) or job is INVENTORY else RUNS)))
        held, ratios = zip(*found, strict=True)
        yield name, f"holds {sum(held)} of {len(held)}; ends {np.median(ratios):.1f} times apart", "", None
    held, ratios = zip(*everything, strict=True)
    yield "Share held", f"{np.mean(held):.0%} of {len(held)}", "70%", np.mean(held) >= 0.7
    yield "Median ratio of the ends", f"{np.median(ratios):.1f}", "5", np.median(ratios) <= 5
