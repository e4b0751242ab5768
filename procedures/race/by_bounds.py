"""The best or the top few by each system's own bounds: for a large field, or an objective that is not a noisy mean.

The leaders have the largest lower bounds L among those that have met the limits. A rival is beaten when its U is at
most the least of those L, plus delta. The m true best share 0.7 alpha for their optimistic bounds, over the objective
and the limits, and every system has 0.3 alpha/k for a pessimistic one.

An objective that is known has L = U. Systems are then tried from the best down, and the rest are never simulated.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.procedures.measures.feasibility import RHO_OPTIMISTIC, RHO_PESSIMISTIC
from shortlist.procedures.measures.measure import OBJECTIVE
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.protocol.procedure import RHO_GAPS, GapBounds, Problem, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.race.ranking import SAFEST, Lead, Ranking, best_of
from shortlist.procedures.race.separate import FRONT_SHARE
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints

OPTIMISTIC_SHARE = 0.7  # of alpha
WINDOW = 16  # with a known objective, one more system is tried at a time for each this many that have missed
# A forecast for a known objective. A new system is expected to take SPARE times what the last ones took, and one that
# is undecided STAYING times what it has had. A larger forecast goes mostly further down the line, and a little deeper.
SPARE, STAYING, BREADTH = 1.5, 3, 0.85


class RaceByBounds(Ranking):
    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        k, self._known = problem.k, OBJECTIVE in problem.known
        self.optimism = OPTIMISTIC_SHARE * params.alpha / (params.top * max(len(problem.limits) + (not self._known), 1))
        self.pessimism = (1 - OPTIMISTIC_SHARE) * params.alpha / k
        self.lower: Floats = np.full(k, -np.inf)
        self.upper: Floats = np.full(k, np.inf)
        self.leaders: Ints = np.zeros(0, dtype=np.int64)
        if self._known:
            self._order = np.argsort(-self.objectives[0].estimates, kind="stable")
            self._bound(self._order)
            self.sample_more(self._next_in_order())

    @classmethod
    def fitting_first_count(cls, params: Any, problem: Problem) -> int:
        if OBJECTIVE in problem.known:
            most = (problem.budget or 1 << 62) // params.top
            return int(params.n0 or max(min(cls.usual_first_count(problem.k), most), 2))
        return super().fitting_first_count(params, problem)

    @classmethod
    def first_stage(cls, params: Any, problem: Problem) -> int:
        return int(params.top if OBJECTIVE in problem.known else problem.k) * cls.fitting_first_count(params, problem)

    @property
    def _bar(self) -> float:
        """The least L of the leaders, once there are enough."""
        return float(self.lower[self.leaders].min()) if len(self.leaders) == self.params.top else -np.inf

    def _rivals(self) -> Mask:
        """The systems other than the leaders that the limits leave possible."""
        rivals = self.limits.possible
        rivals[self.leaders] = False
        return rivals

    def _bound(self, systems: Ints) -> None:
        self.lower[systems] = self.objectives[0].bound(systems, DOWN, self.pessimism, RHO_PESSIMISTIC)
        self.upper[systems] = self.objectives[0].bound(systems, UP, self.optimism, RHO_OPTIMISTIC)

    def review(self, changed: Ints) -> None:
        self._bound(changed)
        self.leaders = best_of(self.lower, self.limits.met & (self.lower > -np.inf), self.params.top)
        self.settle(self.leaders, self._rivals() & (self.upper > self._bar + (self.params.delta or 0.0)))
        if self.finished:
            return
        if self._known:
            self.sample_more(self._next_in_order())
        elif (unbounded := self._passed_without_a_bound()) is not None:
            self.sample_more(unbounded)
        elif (rung := self.next_to_prove()) is not None:
            self.sample_more(rung)
        else:
            self._plan_round()

    def _passed_without_a_bound(self) -> Mask | None:
        """Mark those that a budget must run before any bolder proof: a quantile cannot lead until it has a bound."""
        if not (self.statistic and self.problem.limits and self.plans_by_budget):
            return None
        passed = np.isin(np.arange(self.problem.k), best_of(self.looks(), self.limits.met, self.params.top))
        unbounded = passed & (self.lower == -np.inf)
        return unbounded if unbounded.any() else None

    @property
    def _in_line(self) -> Ints:
        """With a known objective: the systems that are still to be settled, best first."""
        return self._order[(self.alive & ~(self.limits.met & (self.moments.n > 0)))[self._order]]

    def forecast(self, size: int) -> Request | None:
        """Until enough look as if they will pass, those next in line are wanted too, for as long as the last ones."""
        n, limits = self.moments.n, self.limits
        if not self._known or self.finished or np.count_nonzero(limits.likely() & (n > 0)) >= self.params.top:
            return super().forecast(size)
        took = n[self._order[limits.missed[self._order]][-WINDOW:]]
        usual = SPARE * (took.mean() if len(took) else self.n0)
        line = self._in_line[: max(int((size / usual) ** BREADTH), int(np.count_nonzero(self.target > n)), 1)]
        weights = np.maximum(STAYING * n[line], usual)
        return Request(line, self.asked[line], ints(np.ceil(size * weights / weights.sum())))

    def _next_in_order(self) -> Mask:
        open_ = self._in_line
        count = max(self.params.top - len(self.leaders), 1, int(self.limits.missed.sum()) // WINDOW)
        wanted, n = np.zeros(self.problem.k, dtype=bool), self.moments.n
        if self.plans_by_budget and len(few := open_[: max(count, SAFEST)]):
            if n[few].all() and (rung := self.next_to_prove()) is not None:
                return rung
            wanted[few] = n[few] <= (1 + self._growth) * n[few].min()  # so that one right on a limit cannot use it all
            return wanted
        wanted[open_[:count]] = True
        return wanted

    def _plan_round(self) -> None:
        """As in the separate form, the front-runners and their rivals each close half of the tolerance."""
        n, estimates, top, met = self.moments.n, self.objectives[0].estimates, self.params.top, self.limits.met
        front = best_of(estimates, self.alive & self.limits.likely(), top)
        if len(front) < top:
            self.sample_more(self.alive & (~met | (self.lower == -np.inf)))
            return
        tolerance = self.tolerance()
        aim = self.aim_below(tolerance if tolerance < np.inf else 0.0)
        rivals = self.alive & (self.upper > self._bar + aim)
        rivals[front] = False
        cut = estimates[front].min() - aim / 2
        cheap = n[rivals].sum() < n[front].min()
        wanted = rivals & (cheap | (self.upper > cut + aim))
        pressed = front[~met[front] | (self.lower[front] < cut) | ~wanted.any()]
        share = int(FRONT_SHARE * self._growth * n[wanted].sum() / top)
        wanted[pressed] = True
        self.sample_more(wanted)
        self.target[pressed] = np.maximum(self.target[pressed], n[pressed] + np.minimum(share, n[pressed]))
        self.target = n + self.affordable(self.target - n)

    def lead(self) -> Lead:
        leaders = self.leaders[np.argsort(-self.objectives[0].estimates[self.leaders], kind="stable")]
        if self._bar == -np.inf:
            return Lead(leaders)
        highest = float(self.upper[self._rivals()].max(initial=-np.inf))
        return Lead(leaders, max(highest - self._bar, self.params.delta or 0.0))

    def gap_bounds(self) -> GapBounds | None:
        """Without limits the gaps are from the best, whose optimistic bound is the race's own."""
        k, spent = self.problem.k, 0.0 if self.problem.limits else self.optimism
        level, everyone = (self.params.alpha - spent) / (2 * k), np.arange(k)
        lower, upper = (self.objectives[0].bound(everyone, side, level, RHO_GAPS) for side in (DOWN, UP))
        return GapBounds(lower, upper, self.upper if spent else None)

    def report(self) -> Report:
        report = super().report()
        report.details["form"] = "separate"
        return report
