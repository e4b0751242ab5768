"""`search` under noisy limits: how near the pick is to the best design that has the margins.

No pick may break a limit, be missing, or be behind a baseline that has the margins.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

import shortlist
from benchmarks.search_problems import LOADS, WAGES, true_stay, unshared, vector

SEEDS = range(10)
NEAR = 0.8  # the share of the possible saving on the baseline, from which a pick is near the best


@dataclass
class Limited:
    """`truth` gives the cost and then each limited output of a row of decisions. `noisy` gives one replication,
    from the row, its truth, and a shared and an unshared generator. `best` is the least cost with the margins.
    """

    space: dict
    truth: Callable
    noisy: Callable
    limits: list
    baseline: list
    budget: int
    best: float | None = None
    objective: str = "cost"

    def model(self, design, rng):
        row = vector(design, len(self.space))
        values = self.noisy(row, self.truth(row), rng, unshared(design, rng))
        return dict(zip(["cost", *(limit["output"] for limit in self.limits)], values, strict=True))

    def least_cost(self):
        marks = np.array([limit["at_most"] - limit["margin"] for limit in self.limits])
        roomy = {"type": "ineq", "fun": lambda x: marks - self.truth(x)[1:]}
        return (
            self.best
            or minimize(lambda x: self.truth(x)[0], self.baseline, bounds=self.space.values(), constraints=roomy).fun
        )


def _queues(x):
    """Give the cost of eight service rates, and the mean waits on two routes through them."""
    waits = 1 / np.maximum(x - np.linspace(1, 2.4, 8), 0.02)
    return np.array([x @ np.array([3, 1, 2, 5, 1, 4, 2, 3]), waits[:5].sum(), waits[3:].sum()])


def _skewed(row, mean, rng, alone):
    return (
        mean * [1 + 0.01 * alone.normal(), *(rng.lognormal(-0.08, 0.4, 2) * alone.lognormal(-0.02, 0.2, 2))]
    ).tolist()


DEMANDS = np.array([4.0, 10, 6, 2])


def _shelves(x):
    """Give the cost of four stocks, and the chance that any runs out."""
    return np.array([x @ [3, 1, 2, 6], 1 - np.prod(1 - np.exp(-x / DEMANDS))])


def _axes(values):
    return {f"x{j}": each for j, each in enumerate(values)}


PROBLEMS = {
    "six crews, of which 0.1% meet the limit": Limited(
        _axes([range(1, 13)] * len(LOADS)),
        lambda x: np.array([WAGES @ x, true_stay(x)]),
        lambda row, mean, rng, alone: [
            mean[0],
            6 + (mean[1] - 6) * (2 * rng.lognormal(-0.005, 0.1) * alone.lognormal(-0.005, 0.1) - 1),
        ],
        [{"output": "stay", "at_most": 9.0, "margin": 0.25}],
        [12] * len(LOADS),
        3000,
        226.0,
        " + ".join(f"{wage:g} * x{j}" for j, wage in enumerate(WAGES)),
    ),
    "eight rates, two skewed waits": Limited(
        _axes([(1.0, 8.0)] * 8),
        _queues,
        _skewed,
        [{"output": "first", "at_most": 5.0, "margin": 0.4}, {"output": "second", "at_most": 6.0, "margin": 0.5}],
        [5.0] * 8,
        2000,
    ),
    "four stocks, and the chance of running out": Limited(
        _axes((0.0, 10 * each) for each in DEMANDS.tolist()),
        _shelves,
        lambda row, mean, rng, alone: [mean[0] + alone.normal(), bool((rng.exponential(DEMANDS) > row).any())],
        [{"output": "short", "at_most": 0.15, "margin": 0.05}],
        (8 * DEMANDS).tolist(),
        2000,
    ),
}


def picked(problem, seed):
    """Return the truth of a search's pick, or NaN if it has none."""
    job = {"subject_to": problem.limits, "baseline": _axes(problem.baseline), "budget": problem.budget, "seed": seed}
    best = shortlist.search(
        problem.model, problem.space, objective=problem.objective, goal="min", workers=0, progress=False, **job
    ).best
    return (
        problem.truth(vector(best["system"], len(problem.space))) if best else np.full(1 + len(problem.limits), np.nan)
    )


def rows():
    for name, problem in PROBLEMS.items():
        picks, today = np.array([picked(problem, seed) for seed in SEEDS]), problem.truth(np.array(problem.baseline))[0]
        saved = (today - picks[:, 0]) / (today - problem.least_cost())
        bad = np.count_nonzero(
            ~(saved >= 0) | (picks[:, 1:] > [limit["at_most"] for limit in problem.limits]).any(axis=1)
        )
        near = np.count_nonzero(saved >= NEAR)
        measured = f"{near} of {len(SEEDS)} near the best; {np.nanmean(saved):.0%} of the possible saving; {bad} bad"
        yield f"{name}, on {problem.budget:,}", measured, "8 of 10, and none bad", near >= 0.8 * len(SEEDS) and not bad
