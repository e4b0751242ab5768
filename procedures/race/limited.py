"""The race under limits on outputs, and for the top few.

The leaders are the m = `top` systems with the largest lower bounds L among those shown to meet every limit. The race
stops when every other system has missed a limit or has U <= the least of those L, plus delta.

Only the optimistic bounds of m systems must hold, the best of those that meet the limits with their margins. They
share 0.7 alpha, split over the objective and the limits. Such a system is never ruled out by a limit, so if it is
not a leader, each leader is within delta of it. A wrong leader takes one pessimistic bound that fails, and which one
is fixed by the truth: a limit that it breaks, or else its objective. So each gets 0.3 alpha/k, with no split over
limits. Nothing here depends on the sampling rule or on independence between systems.

An objective that is known has L = U. Systems are then tried from the best down, and the rest are never simulated.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import (
    Guarantee,
    Kind,
    goal_of,
    no_claim,
    promised,
)
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.protocol.procedure import Problem, Report
from shortlist.procedures.race.separate import FRONT_SHARE
from shortlist.procedures.race.several import OBJECTIVE, SeveralOutputs
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

OPTIMISTIC_SHARE = 0.7  # of alpha
WINDOW = 16  # with a known objective, one more system is tried at a time for each this many that have missed
LOOKS_WITHIN = -0.5  # margins past a limit, up to which a system is more likely to be passed than dropped


class LimitedRace(SeveralOutputs):
    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        k, known = problem.k, problem.known.get(OBJECTIVE)
        self._known = None if known is None else problem.sign * known
        self.optimism = OPTIMISTIC_SHARE * params.alpha / (params.top * (len(problem.limits) + (known is None)))
        self.pessimism = (1 - OPTIMISTIC_SHARE) * params.alpha / k
        self.lower: Floats = np.full(k, -np.inf) if self._known is None else self._known
        self.upper: Floats = np.full(k, np.inf) if self._known is None else self._known
        self.leaders: Ints = np.zeros(0, dtype=np.int64)
        if self._known is not None:
            self._order = np.argsort(-self._known, kind="stable")
            self.sample_more(self._next_in_order())

    @classmethod
    def fitting_first_count(cls, params: Any, problem: Problem) -> int:
        if OBJECTIVE in problem.known:
            return int(
                params.n0 or max(min(cls.usual_first_count(problem.k), (problem.budget or 1 << 62) // params.top), 2)
            )
        return super().fitting_first_count(params, problem)

    @classmethod
    def first_stage(cls, params: Any, problem: Problem) -> int:
        return int(params.top if OBJECTIVE in problem.known else problem.k) * cls.fitting_first_count(params, problem)

    def noisy_formulas(self) -> list[str]:
        return [OBJECTIVE] * (self._known is None) + super().noisy_formulas()

    @property
    def _bar(self) -> float:
        """The least L of the leaders, once there are enough."""
        return float(self.lower[self.leaders].min()) if len(self.leaders) == self.params.top else -np.inf

    def _rivals(self) -> Mask:
        """The systems other than the leaders that the limits leave possible."""
        rivals = self.possible
        rivals[self.leaders] = False
        return rivals

    def review(self, changed: Ints) -> None:
        if self._known is None:
            mean = self.moments.mean[changed]
            self.lower[changed] = mean - self.margin(OBJECTIVE, changed, DOWN, hopeful=False)
            self.upper[changed] = mean + self.margin(OBJECTIVE, changed, UP, hopeful=True)
        self.leaders = _best(self.lower, self.met & (self.lower > -np.inf), self.params.top)
        contenders = self._rivals() & (self.upper > self._bar + (self.params.delta or 0.0))
        survivors = contenders.copy()
        survivors[self.leaders] = True
        self.set_survivors(survivors)
        few_enough = self._bar > -np.inf and int(np.count_nonzero(survivors)) <= (self.params.stop_at or 0)
        self.finished = few_enough or not contenders.any()
        if self.finished:
            return
        if self._known is None:
            self._plan_round()
        else:
            self.sample_more(self._next_in_order())

    def _next_in_order(self) -> Mask:
        open_ = self._order[(self.alive & ~self.met)[self._order]]
        count = max(self.params.top - len(self.leaders), 1, np.count_nonzero(self.missed) // WINDOW)
        wanted = np.zeros(self.problem.k, dtype=bool)
        wanted[open_[:count]] = True
        return wanted

    def _plan_round(self) -> None:
        """As in the separate form, the front-runners and their rivals each close half of the tolerance."""
        n, mean, top = self.moments.n, self.moments.mean, self.params.top
        front = _best(mean, self.alive & (self.met | (self.excess() <= LOOKS_WITHIN)), top)
        if len(front) < top:
            self.sample_more(self.alive & (~self.met | (self.lower == -np.inf)) if self.problem.limits else self.alive)
            return
        tolerance = self.tolerance()
        aim = self.aim_below(tolerance if tolerance < np.inf else 0.0)
        rivals = self.alive & (self.upper > self._bar + aim)
        rivals[front] = False
        cut = mean[front].min() - aim / 2
        cheap = n[rivals].sum() < n[front].min()
        wanted = rivals & (cheap | (self.upper > cut + aim))
        pressed = front[~self.met[front] | (self.lower[front] < cut) | ~wanted.any()]
        share = int(FRONT_SHARE * self._growth * n[wanted].sum() / top)
        wanted[pressed] = True
        self.sample_more(wanted)
        self.target[pressed] = np.maximum(self.target[pressed], n[pressed] + np.minimum(share, n[pressed]))

    def tolerance(self) -> float:
        if self._bar == -np.inf:
            return np.inf
        return max(float(self.upper[self._rivals()].max(initial=-np.inf)) - self._bar, self.params.delta or 0.0)

    def selection(self) -> int | None:
        if not len(self.leaders):
            return None if self.problem.limits else super().selection()
        looks = self.moments.mean if self._known is None else self._known
        return int(self.leaders[looks[self.leaders].argmax()])

    def guarantee(self) -> Guarantee:
        params, limited = self.params, bool(self.problem.limits)
        delta = (params.delta or 0.0) if self.finished else self.tolerance()
        if not self.reviewed or (delta == np.inf and not limited):
            return no_claim(Message("too_few_replications"))
        level, goal, form = 1 - params.alpha, goal_of(self.problem.sign), "each"
        if not limited:
            promise = Message("top_are_good", goal=goal, delta=delta, top=params.top)
            return promised("top_pgs", level, delta, "exact", promise)
        if delta == np.inf:
            form, delta = "undecided", 0.0
        elif not len(self.leaders):
            form = "none"
        elif self.finished and np.count_nonzero(self.alive) > params.top:
            form = "some"
        elif self._bar == -np.inf:
            form = "too_few"
        kind: Kind = "constrained_pgi" if form in ("undecided", "some") else "constrained_pgs"
        known = self._known is not None
        promise = Message("best_within_limits", form=form, goal=goal, delta=delta, top=params.top, known=known)
        return promised(kind, level, delta, "exact", promise)

    def simultaneous_bounds(self) -> tuple[Floats, Floats] | None:
        return super().simultaneous_bounds() if self._known is None else (self._known, self._known)

    def report(self) -> Report:
        report = super().report()
        if not self.finished and self.tolerance() == np.inf:
            report.survivors = np.flatnonzero(self.possible)
        elif not self.finished and self.params.top > 1:
            report.survivors = np.sort(self.leaders)
        report.details |= {"form": "separate", "known_objective": self._known is not None}
        return report


def _best(score: Floats, among: Mask, count: int) -> Ints:
    systems = np.flatnonzero(among)
    if len(systems) > count:
        systems = systems[score[systems] >= np.partition(score[systems], -count)[-count]]
    return systems[np.argsort(-score[systems], kind="stable")[:count]]
