"""The race in rounds, to which every question is put: the best, the top few or a trade-off, with or without limits.

This class keeps what they share: the measures of the objectives and of the limits, which systems meet the limits, and
the basis of the claim. A question says, after each round, who survives and who is sampled next. It compares systems
either pair by pair (`pair_tests.py`) or by the bounds of each alone.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from shortlist.base.wording import Message
from shortlist.procedures.measures.feasibility import Feasibility
from shortlist.procedures.measures.mean import PASSES_AT, Mean
from shortlist.procedures.measures.measure import OBJECTIVE, Columns, Known, Measure
from shortlist.procedures.measures.quantile import Quantile
from shortlist.procedures.measures.ratio import Ratio
from shortlist.procedures.protocol import diagnostics
from shortlist.procedures.protocol.guarantees import Guarantee, on_basis, provided
from shortlist.procedures.protocol.moments import Moments, Skew
from shortlist.procedures.protocol.observed import DOWN, UP, OutputRecord, Tails
from shortlist.procedures.protocol.procedure import MOST_KEPT, RHO_SELECTED, Problem, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.protocol.state import OutdatedState
from shortlist.procedures.race.parameters import AnyRace
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints

SHORTEST_RUN = 5  # replications added at a time, which is the least from which skew is measured
NEAREST_MISSES = 3
LAST_ROUND = 0.6  # of what is left of a budget, from which a round takes it all


class RaceInRounds(AnyRace):
    """A subclass sets `objectives` and the error probabilities of one bound, and writes `review` and `guarantee`.

    An optimistic bound is on the side where a system looks good, and can rule it out. A pessimistic one can pass it.
    """

    accepts_limits = accepts_statistics = True
    objectives: list[Measure]  # to be made large
    optimism: float
    pessimism: float

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        limited = [self.measure(limit.output, 1.0, limit.bounds) for limit in problem.limits]
        self.limits = Feasibility(problem.limits, limited, problem.k, problem.passed)
        self.target: Ints = np.full(problem.k, self.n0)
        self.reviewed_at: Ints = np.zeros(problem.k, dtype=np.int64)  # each system's count at the last review
        self.revisions: list[int] = []  # of the measures, at that review
        self._columns: Columns = {}

    @staticmethod
    def usual_first_count(k: int) -> int:
        return int(np.clip(10_000 // k, SHORTEST_RUN, 10))

    def measure(self, formula: str, sign: float, bounds: list[float] | None = None) -> Measure:
        problem, k = self.problem, self.problem.k
        if formula in problem.known:
            return Known(formula, sign, problem.known[formula])
        if statistic := problem.statistics.get(formula):
            if statistic.quantile is None:
                return Ratio(formula, sign, statistic, k, problem.crn)
            return Quantile(formula, sign, statistic, k)
        if formula == OBJECTIVE:
            objective = Mean(formula, sign, self.observed_output, shared=True)
            if problem.hints:  # a search's budget may leave most finalists at their first stage
                objective.trust_constants_from(SHORTEST_RUN)
            return objective
        bounds = [0.0, 1.0] if formula in problem.conditions else bounds
        return Mean(formula, sign, OutputRecord(Moments(k), Skew(problem.crn), Tails()), bounds)

    @property
    def measures(self) -> list[Measure]:
        return [*self.objectives, *self.limits.measures]

    @property
    def reviewed(self) -> bool:
        return bool(self.revisions)

    @property
    def full(self) -> bool:
        """Whether quantiles or ratios keep as many values as memory allows."""
        return sum(measure.held for measure in self.measures) >= MOST_KEPT

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self._share_range()
        if (self.moments.n > self.reviewed_at).any():
            return
        met = self.limits.met
        self.limits.hold_to_floor(np.flatnonzero(self.moments.n), self.moments.n)
        if (met != self.limits.met).any():  # it was saved by a rule that had no floor late in a budget
            raise OutdatedState

    def note_booleans(self, booleans: bool) -> None:
        super().note_booleans(booleans)
        self._share_range()

    def _share_range(self) -> None:
        for measure in self.objectives:
            if isinstance(measure, Mean) and measure.formula == OBJECTIVE:
                measure.output.bounds = self.value_range

    def note_boolean_outputs(self, formulas: Collection[str]) -> None:
        for measure in self.measures:
            if isinstance(measure, Mean) and measure.formula in formulas:
                measure.note_booleans(True)

    def review(self, changed: Ints) -> None:
        """Every target has been reached: bound the `changed` systems afresh, then finish or raise `target`."""
        raise NotImplementedError

    def take(self, request: Request, columns: Columns) -> None:
        for measure in self.measures:
            measure.add(request, columns)

    def ask(self) -> Request | None:
        return None if self.finished else self.top_up(self.target)

    def forecast(self, size: int) -> Request | None:
        going = np.flatnonzero(self.target > self.reviewed_at)
        return self.forecast_evenly(going, size) if self.reviewed and not self.finished else None

    def tell_outputs(self, request: Request, values: Floats) -> None:
        self._columns = dict(zip(self.problem.watched, values.T, strict=True))

    def update(self, request: Request, values: Floats) -> None:
        self.take(request, {**self._columns, OBJECTIVE: self.problem.sign * values})
        self._columns = {}
        if not self.reached(self.target):
            return
        changed = np.flatnonzero(self.asked > self.reviewed_at)
        if (revisions := [measure.revision for measure in self.measures]) != self.revisions:
            self.revisions, changed = revisions, np.flatnonzero(self.asked)
            self.limits.forget()
        self.reviewed_at = self.asked.copy()
        self.limits.judge(changed, self.optimism, self.pessimism, self.moments.n)
        self.review(changed)
        if self.full:
            self.target = self.asked.copy()

    def sample_more(self, wanted: Mask) -> None:
        n = self.moments.n
        more = wanted * np.where(n > 0, np.maximum(ints(self._growth * n), SHORTEST_RUN), self.n0)
        self.target = n + (self.affordable(more) if n[wanted].all() else more)

    @property
    def plans_by_budget(self) -> bool:
        """Whether its rounds follow the budget: among a search's finalists, or under limits once a quarter has gone."""
        problem = self.problem
        return bool(problem.budget and (problem.hints or (problem.limits and self.spent > problem.budget / 4)))

    def affordable(self, more: Ints) -> Ints:
        """Fit the last round to what is left of the budget, since a round that is cut short is never judged.

        A search's finalist also pauses at the floor for passing a limit, since many need no more than that.
        """
        if self.problem.hints and self.problem.limits:
            more = np.where(self.moments.n < PASSES_AT, np.minimum(more, PASSES_AT - self.moments.n), more)
        if not (self.plans_by_budget and self.remaining and more.sum() > LAST_ROUND * self.remaining):
            return more
        return ints(np.diff(np.floor(more.cumsum() * (self.remaining / more.sum()) + 0.5), prepend=0))

    def _checked(self, guarantee: Guarantee) -> tuple[Guarantee, list[str]]:
        noisy = [measure for measure in self.measures if not isinstance(measure, Known)]
        if [measure.formula for measure in self.measures] == [OBJECTIVE] and isinstance(self.objectives[0], Mean):
            return super()._checked(guarantee)
        if not self.reviewed:
            return guarantee, []
        still = list(dict.fromkeys(measure.formula for measure in noisy if measure.noiseless_at))
        if still and all(measure.noiseless_at for measure in noisy) and not self.problem.limits:
            return diagnostics.never_varied()
        if guarantee.basis == "exact" and all(measure.distribution_free for measure in noisy):
            guarantee = on_basis(guarantee, "exact", Message("any_output"))
        elif guarantee.basis == "exact" and (self.saw_jumps() or any(measure.not_normal for measure in noisy)):
            guarantee = on_basis(guarantee, "empirical")
        if not still:
            return guarantee, []
        return provided(guarantee, Message("no_noise", outputs=still)), [Message("taken_for_noiseless", outputs=still)]

    def interval(self, system: int) -> tuple[float, float] | None:
        one, level, measure = ints([system]), self.params.alpha / (2 * self.problem.k), self.objectives[0]
        if measure.formula != OBJECTIVE:
            return super().interval(system)
        low, high = (float(measure.bound(one, side, level, RHO_SELECTED)[0]) for side in (DOWN, UP))
        return low, high

    def report(self) -> Report:
        report, limits, sampled = super().report(), self.limits, self.moments.n > 0
        for measure in self.measures:
            if measure.formula in self.problem.statistics:
                estimates = np.where(sampled, measure.sign * measure.estimates + 0.0, np.nan)
                report.estimates[measure.formula] = estimates, measure.errors
        if self.full and not self.finished:
            report.warnings.append(Message("values_fill_memory", most=MOST_KEPT))
        if self.problem.limits:
            report.columns["meets_limits"] = np.where(limits.met, 1.0, np.where(limits.missed, 0.0, np.nan))
        if self.problem.limits and report.best is None:
            nearest = np.argsort(np.where(sampled, limits.excess(), np.inf), kind="stable")[:NEAREST_MISSES]
            report.nearest = nearest[sampled[nearest]].tolist()
        return report
