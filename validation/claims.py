"""The cells that measure claims, and the test that they must pass."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

import shortlist
from shortlist.procedures.statistics.arrays import Floats
from shortlist.studies.scoring import share_interval
from validation.cells import Cell
from validation.problems import Problem
from validation.variants import JUST_OUTSIDE, VARIANTS, Variant

RUNS = 1000
FALSE_ALARM = 0.01  # the chance that true claims fail, over all cells together


@dataclass(frozen=True)
class Claim:
    """One entry of a table. `binding` says that the problem meets the assumptions of an exact claim."""

    table: str
    row: str
    column: str
    cell: Cell
    binding: bool
    assumed: bool = True

    def judged(self, found: dict[str, Any]) -> dict[str, Any]:
        """The claim that this entry is about, with its coverage."""
        return dict(found["claim"])

    def must_hold(self, found: dict[str, Any]) -> bool:
        exact = found["claim"]["basis"] not in ("asymptotic", "empirical")
        return self.binding and (exact or self.table == "race")

    def fails(self, found: dict[str, Any], among: int) -> bool:
        """A binomial test, with the false alarm shared among all the cells. An unjudged claim fails too."""
        p_value = found["claim"].get("p_value")
        return self.must_hold(found) and (p_value is None or p_value < FALSE_ALARM / among)


def claim_of(variant: Variant, problem: Problem, runs: int) -> Claim:
    job = problem.job() | {"procedure": variant.procedure(problem)}
    normal, assumed = problem.output == "normal", not (variant.common_variance and problem.unequal)
    binding = assumed and (normal or variant.name == "multinomial")
    cell = Cell(f"{variant.label}: {problem.column}", job, runs)
    table = "skewed" if not normal else "posterior" if variant.bayesian else "normal"
    return Claim(table, variant.label, problem.column, cell, binding, assumed)


class PriorCell(Cell):
    """Each run has its own means, drawn from a wide prior. That is what a posterior probability speaks of."""

    def _coverage(self, runs: int) -> dict[str, Any]:
        rng, good = np.random.default_rng(self.seed), 0
        for run in range(runs):
            means = rng.normal(0, 2, 8)
            model = {"means": means, "sd": 2}
            result = shortlist.select("normal", model_params=model, **self.job, seed=self.seed + run, workers=0)
            good += int(
                means[result.survivors].min() + result.guarantee.delta >= np.delete(means, result.survivors).max()
            )
        return {"claim": result.guarantee | {"coverage": share_interval(good, runs, 0.95)}}

    def measure(self, workers: int = 0) -> dict[str, Any]:
        return self._coverage(self.runs)

    def fingerprint(self) -> str:
        runs = (shortlist.select("normal", **self.job, seed=seed, workers=0) for seed in range(3))
        return str([result.systems.n.tolist() for result in runs])


def claim_under_prior(variant: Variant, runs: int) -> Claim:
    job = {"procedure": {"name": variant.name, **variant.settings}, "crn": False, "progress": False}
    cell = PriorCell(f"{variant.label}: random means", job, runs)
    return Claim("posterior", variant.label, "random means", cell, binding=False)


@shortlist.vectorized
def exponential(systems: dict[str, Any], rng: Any, scaled: bool) -> Floats:
    return systems["mean"] * rng.exponential() if scaled else systems["mean"] + rng.exponential() - 1


def race_on_exponential(runs: int) -> list[Claim]:
    """Ten systems in slippage at delta = 0.2 sd, where a short first stage is known to bend the guarantee."""
    claims = []
    for goal, sign in (("max", 1), ("min", -1)):
        for column, scaled in (("shifted", False), ("scaled", True)):
            job = {
                "model": exponential,
                "systems": {"mean": [1.0] * 9 + [1 + sign * 0.2 * JUST_OUTSIDE]},
                "model_params": {"scaled": scaled},
                "true_means": "mean",
                "goal": goal,
                "procedure": {"name": "race", "delta": 0.2},
            }
            cell = Cell(f"race, exponential slippage: {column}, {goal}", job, runs)
            claims.append(Claim("race", f"race, goal {goal}", column, cell, binding=True))
    return claims


def usual_claims(runs: int = RUNS) -> list[Claim]:
    claims = [claim_of(variant, problem, runs) for variant in VARIANTS for problem in variant.problems()]
    claims += [claim_under_prior(variant, runs) for variant in VARIANTS if variant.bayesian]
    return claims + race_on_exponential(runs)
