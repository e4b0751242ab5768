"""The two claims of a comparison: each mean's interval on its own, and all the differences together.

Four systems have one kind of output. Two are tied, so a difference of 0 must be held too. A job ends at its precision,
at a budget, or at the first look that shows a difference where there is none, as a hopeful user would end it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from shortlist.procedures import Problem
from shortlist.procedures.comparison.compare import Compare
from shortlist.procedures.comparison.table import Entry
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics.arrays import Floats
from validation.cells import Cell
from validation.claims import Claim
from validation.counted import CountedClaim

MEANS, CORRELATION = np.array([10, 10, 10.5, 12.0]), 0.9
SHARE_OF_RUNS = 0.3
CLAIMS = ("means", "differences")


@dataclass(frozen=True)
class Output:
    """`value` makes the output from a standard normal and a system's entry in `MEANS`, and `truth` its true value."""

    value: Callable[[Floats, Floats], Floats]
    truth: Floats
    precision: float | str
    statistic: Statistic | None = None


def _exponential(z: Floats, mean: Floats) -> Floats:
    return -mean * log_ndtr(-z)


OUTPUTS = {
    "normal": Output(lambda z, m: m + 3 * z, MEANS, "5%"),
    "exponential": Output(_exponential, MEANS, "10%"),
    "lognormal": Output(lambda z, m: m * np.exp(z - 0.5), MEANS, "10%"),
    "true in 30%": Output(lambda z, m: 1.0 * (ndtr(z) < 0.03 * m), 0.03 * MEANS, "15%"),
    "true in 2%": Output(lambda z, m: 1.0 * (ndtr(z) < 0.002 * m), 0.002 * MEANS, 0.01),
    "a loss in 5%": Output(lambda z, m: m + np.sin(50 * z) + 100 * (ndtr(z) < 0.005 * m), 1.5 * MEANS, "15%"),
    "quantile": Output(lambda z, m: m + 3 * z, MEANS + 3 * ndtri(0.9), "5%", Statistic(("y",), 0.9)),
    "ratio": Output(_exponential, MEANS / 2, "10%", Statistic(("y", "size"), None)),
}


def compared(output: Output, seed: int, crn: bool, budget: int | None = None, peeks: bool = False) -> Compare:
    """Run the procedure on imagined systems. One that `peeks` stops as soon as the tied pair seems to differ."""
    statistics = {"it": output.statistic} if output.statistic else {}
    watched = output.statistic.parts if output.statistic else ("y",)
    problem = Problem(len(MEANS), crn=crn, budget=budget, watched=watched, statistics=statistics, baseline=0)
    procedure = Compare(Compare.Parameters(precision=output.precision, outputs=[*statistics] or ["y"]), problem)
    rng, common, share = np.random.default_rng(seed), np.zeros(0), CORRELATION * crn
    while (request := procedure.ask()) is not None:
        systems, numbers = request.system.repeat(request.count), request.first.repeat(request.count) + request.steps()
        common = np.append(common, rng.normal(size=max(numbers.max() + 1 - len(common), 0)))
        z = share**0.5 * common[numbers] + (1 - share) ** 0.5 * rng.normal(size=len(systems))
        values = output.value(z, MEANS[systems])
        procedure.tell_every_output(request, {"y": values, "size": 2 + 0.5 * z})
        procedure.tell(request, values)
        if peeks and procedure.entries(any_time=True)[1].verdict in ("higher", "lower"):
            break
    return procedure


def _held(entries: list[Entry], truth: Floats, run: int) -> tuple[bool, bool]:
    """Tell whether one system's interval holds, by turns, and whether all the differences do."""

    def holds(found: Any, value: float) -> bool:
        return bool(found.value - found.below <= value <= found.value + found.above)

    one = entries[run % len(entries)]
    together = all(holds(each.difference, truth[each.system] - truth[0]) for each in entries[1:])
    return holds(one.own, truth[one.system]), together


class ComparisonCell(Cell):
    def _run(self, run: int) -> tuple[bool, bool, int]:
        settings = {name: value for name, value in self.job.items() if name not in ("procedure", "output")}
        procedure = compared(output := OUTPUTS[self.job["output"]], self.seed + run, **settings)
        any_time = self.job.get("peeks", False) and not procedure.finished
        return *_held(procedure.entries(any_time), output.truth, run), procedure.told

    def measure(self, workers: int = 0) -> dict[str, Any]:
        *held, _ = np.sum([self._run(run) for run in range(self.runs)], axis=0).tolist()
        return {name: [count, self.runs] for name, count in zip(CLAIMS, held, strict=True)}

    def fingerprint(self) -> str:
        return str([self._run(run) for run in range(3)])


def comparison_claims(runs: int) -> list[Claim]:
    ends = {
        "CRN": {"crn": True},
        "independent": {"crn": False},
        "budget of 240": {"crn": True, "budget": 240},
        "stopped on sight": {"crn": True, "peeks": True},
    }
    claims: list[Claim] = []
    for output in OUTPUTS:
        for column, job in ends.items():
            settings = {"procedure": "compare", "output": output} | job
            cell = ComparisonCell(f"compare, {output}: {column}", settings, int(SHARE_OF_RUNS * runs) or 1)
            claims += [CountedClaim("compare", f"{output}, {name}", column, cell, True, name=name) for name in CLAIMS]
    return claims
