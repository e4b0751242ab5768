"""What the fixed-budget procedures share: the posterior figures that they report, and the posterior-PGS stop.

Spending the budget does not set `finished`, so a saved run carries on under a larger one.
"""

from __future__ import annotations

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import Guarantee, claim, no_claim
from shortlist.procedures.protocol.opening import ReviewedRounds
from shortlist.procedures.protocol.procedure import Problem, Report
from shortlist.procedures.statistics.arrays import Ints
from shortlist.procedures.statistics.posterior import PosteriorMargins

StopDelta = Annotated[
    float | None,
    Field(
        gt=0,
        description="Stop once the posterior probability that the selection is within this of the best reaches "
        "1 - alpha. Unset: spend the whole budget.",
    ),
]


class FixedBudget(ReviewedRounds):
    family = "fixed budget"

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self._delta: float = getattr(params, "delta", None) or 0.0

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        if problem.budget is None and not problem.timed and getattr(params, "delta", None) is None:
            limits = "a budget, a time limit or delta" if hasattr(params, "delta") else "a budget or a time limit"
            raise InputError("budget", f"{cls.name} needs {limits}")
        super().check(params, problem)

    def allocate(self) -> None:
        """Raise `target` by the next batch."""
        raise NotImplementedError

    def review(self) -> None:
        if self._delta and (margins := self.margins()) and margins.probability(self._delta) >= 1 - self.params.alpha:
            self.conclude()
        else:
            self.allocate()

    def chosen(self) -> Ints:
        """The systems that would be returned now."""
        return np.array([self.selection()])

    def margins(self) -> PosteriorMargins | None:
        """None until every system has a variance to go by."""
        n, variance = self.moments.n, self.moments.safe_variance()
        if n.min() < 2 or not (variance / n > 0).all() or not np.isfinite(variance).all():
            return None
        return PosteriorMargins.of(n, self.moments.mean, variance, self.chosen(), self.problem.crn)

    def guarantee(self) -> Guarantee:
        if not self._delta:
            return no_claim(Message("fixed_budget"))
        if not self.finished:
            return no_claim(Message("posterior_too_low"))
        return claim("posterior_pgs", 1 - self.params.alpha, self._delta, "asymptotic", self.problem.sign)

    def report(self) -> Report:
        report = super().report()
        if self.has_answer():
            report.survivors = np.sort(self.chosen())
        margins = self.margins()
        figures = {
            "posterior_pcs": margins and margins.probability(),
            "expected_opportunity_cost": margins and margins.opportunity_cost(),
        }
        if self._delta:
            figures["posterior_pgs"] = margins and margins.probability(self._delta)
        report.details = {
            name: value if isinstance(value, float) and math.isfinite(value) else None
            for name, value in figures.items()
        }
        return report

    def has_answer(self) -> bool:
        """Whether to report the chosen systems as the survivors. These rules eliminate none on the way."""
        return self.opened
