"""The claims of a choice among futures: that the selection is good by its measure, and that each future's best is.

The fields are made as hard as they can be: the wrong systems are just over delta behind the best. In "safe in none" the
only good system is the best in no future, and in "limits" the best-looking ones are just past a limit in one future.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from shortlist.procedures import Problem, Procedure
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.race.race import Race
from shortlist.procedures.statistics.arrays import Floats
from validation.cells import Cell
from validation.claims import Claim
from validation.counted import CountedClaim

DELTA, OVER = 1.0, 1.001  # the wrong systems are OVER deltas behind
CORRELATION, SHARE_OF_RUNS = 0.7, 0.1
LIMIT = Limit(output="load", at_most=0.0, margin=1.0)


@dataclass(frozen=True)
class FuturesProblem:
    """The true `means`, to be made large, with a row for each system and a column for each future.

    `loads` are the true means of a limited output. With `skewed`, the noise is exponential, toward the worse side.
    """

    means: Floats
    sd: Floats | float = 2.0
    loads: Floats | None = None
    skewed: bool = False
    correlation: float = CORRELATION

    def measures(self, across: str, reference: Any = True) -> Floats:
        """Return each system's measure, so that more is better. Regret is against the `reference` rows."""
        if across == "regret":
            return np.asarray((self.means - np.where(reference, self.means, -np.inf).max(axis=0)).min(axis=1))
        return np.asarray(self.means.min(axis=1) if across == "worst" else self.means.mean(axis=1))

    def future(self, f: int) -> FuturesProblem:
        """Return one future as a problem of its own."""
        sd, loads = np.broadcast_to(self.sd, self.means.shape), None if self.loads is None else self.loads[:, [f]]
        return FuturesProblem(self.means[:, [f]], sd[:, [f]], loads, self.skewed, self.correlation)


def raced(problem: FuturesProblem, across: str | None, seed: int, crn: bool, **settings: Any) -> Procedure:
    """Run the race on imagined systems. With no `across`, it is the plain race on a problem of one future."""
    means, limited = problem.means.ravel(), problem.loads is not None
    sd, futures = np.broadcast_to(problem.sd, problem.means.shape).ravel(), problem.means.shape[1]
    given = Problem(
        len(means),
        crn=crn,
        budget=settings.pop("budget", None),
        limits=(LIMIT,) * limited,
        watched=("load",) * limited,
        futures=(1 / futures,) * futures if across else (),
        across=across or "regret",
    )
    procedure = Race.create(Race.Parameters(**{"delta": DELTA} | settings), given)
    rng, common, share = np.random.default_rng(seed), np.random.default_rng([seed, 1]), problem.correlation * crn
    shared = np.zeros(0)
    while (request := procedure.ask()) is not None:
        rows, numbers = request.system.repeat(request.count), request.first.repeat(request.count) + request.steps()
        shared = np.append(shared, common.normal(size=max(numbers.max() + 1 - len(shared), 0)))
        z = share**0.5 * shared[numbers] + (1 - share) ** 0.5 * rng.normal(size=len(rows))
        if problem.loads is not None:
            procedure.tell_outputs(request, (problem.loads.ravel()[rows] + 2 * rng.normal(size=len(rows)))[:, None])
        procedure.tell(request, means[rows] + sd[rows] * (1 + log_ndtr(z) if problem.skewed else z))
    return procedure


def _safe_in_none(across: str) -> Floats:
    """Make three specialists, each the best in one future, a safe system, and two that are just too far behind it."""
    elsewhere = 1 - 1.5 * OVER if across == "mean" else 2 - OVER
    means = np.vstack([np.where(np.eye(3), 4.0, elsewhere), np.full((3, 3), 2.0)])
    means[4:] -= OVER if across == "mean" else OVER * np.eye(3)[:2]
    return means


def _one_wins_all(across: str) -> Floats:
    means = np.zeros((6, 3))
    means[1:] -= OVER if across == "mean" else OVER * np.eye(3)[np.arange(5) % 3]
    return means


def problems(across: str) -> dict[str, FuturesProblem]:
    safe, loads = _safe_in_none(across), np.full((8, 3), -1.0)
    loads[6:] += 1.001 * np.eye(3)[:2]
    beyond = np.vstack([safe, np.where(loads[6:] > 0, 8.0, 4.0)])
    return {
        "safe in none": FuturesProblem(safe),
        "one wins in all": FuturesProblem(_one_wins_all(across)),
        "unequal noise": FuturesProblem(safe, np.outer([1, 2, 1, 3, 0.5, 1], [0.5, 1, 1.5])),
        "skewed": FuturesProblem(safe, np.outer([1, 1, 1, 1, 1.5, 1.5], [2, 2, 2]), skewed=True),
        "limits": FuturesProblem(beyond, loads=loads),
    }


def held(problem: FuturesProblem, across: str, procedure: Procedure, future: int) -> tuple[bool, bool]:
    """Tell whether the claim about the selection is true, and whether that about one future's best is."""
    report, futures = procedure.report(), problem.means.shape[1]
    within = np.ones(problem.means.shape, dtype=bool) if problem.loads is None else problem.loads <= LIMIT.mark
    measures = np.where(within.all(axis=1), problem.measures(across, within), -np.inf)
    if report.best is None:
        good = report.guarantee.kind != "constrained_pgs" and measures.argmax() * futures in report.survivors
    else:
        good = measures[report.best // futures] >= measures.max() - (report.guarantee.delta or 0.0)
    claimed = report.columns.get("best_within", np.full(problem.means.size, np.nan))[future::futures]
    own = np.where(within, problem.means, -np.inf)[:, future]
    return bool(good or report.guarantee.kind == "none"), not (own + claimed < own.max()).any()


class FuturesCell(Cell):
    def _run(self, run: int) -> tuple[bool, bool, int]:
        settings = {name: value for name, value in self.job.items() if name not in ("procedure", "problem")}
        problem = problems(self.job["across"])[self.job["problem"]]
        procedure = raced(problem, seed=self.seed + run, **settings)
        return *held(problem, self.job["across"], procedure, run % problem.means.shape[1]), procedure.told

    def measure(self, workers: int = 0) -> dict[str, Any]:
        selection, best, _ = np.sum([self._run(run) for run in range(self.runs)], axis=0).tolist()
        return {"selection": [selection, self.runs], "each future's best": [best, self.runs]}

    def fingerprint(self) -> str:
        return str([self._run(run) for run in range(3)])


def futures_claims(runs: int) -> list[Claim]:
    ends = {"CRN": {"crn": True}, "independent": {"crn": False}, "budget of 500": {"crn": True, "budget": 500}}
    claims: list[Claim] = []
    for across in ("regret", "worst", "mean"):
        for problem in problems(across):
            for column, job in ends.items():
                settings = {"procedure": "race", "across": across, "problem": problem} | job
                cell = FuturesCell(f"futures, {across}, {problem}: {column}", settings, int(SHARE_OF_RUNS * runs) or 1)
                for name in ("selection", "each future's best")[: 1 + (across == "regret")]:
                    claims.append(
                        CountedClaim("futures", f"{across}, {problem}: {name}", column, cell, True, name=name)
                    )
    return claims
