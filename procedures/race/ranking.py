"""The question of the best system or the top few, among those that meet the limits: its levels and its claim.

The race holds m = `top` leaders. It stops when they have all met the limits, and every other system has missed a limit
or cannot beat any of them by delta.

Only the optimistic bounds of m systems must hold, the best of those that meet the limits with their margins. Such a
system is then never ruled out by a limit, so if it is not a leader, each leader is within delta of it. A wrong leader
takes one test that fails, and which one is fixed by the truth: a limit that it breaks, or else its objective. So those
tests pay for k, with no split over limits. Nothing here depends on the sampling rule, or on independent systems.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from shortlist.base.wording import Message
from shortlist.procedures.measures.measure import OBJECTIVE
from shortlist.procedures.protocol.guarantees import Guarantee, Kind, goal_of, no_claim, promised
from shortlist.procedures.protocol.procedure import Problem, Report, Unconfirmed
from shortlist.procedures.race import ladder
from shortlist.procedures.race.rounds import RaceInRounds
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

SAFEST, BOLDEST = 8, 16  # the systems that a plan of proofs considers: furthest within the limits, and best-looking
NO_ANSWER = 2.0  # what it costs to pass no system, in ranges of the candidates' objectives


class Lead(NamedTuple):
    """Leaders that have met the limits, best-looking first, and the most by which another system may beat one."""

    leaders: Ints
    tolerance: float = math.inf


class Ranking(RaceInRounds):
    """A form writes `review` and `lead`."""

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.objectives = [self.measure(OBJECTIVE, problem.sign)]

    def lead(self) -> Lead:
        """What the data support now."""
        raise NotImplementedError

    def settle(self, leaders: Ints, contenders: Mask) -> None:
        """Keep the leaders and those that may beat one, and finish if they are few enough."""
        survivors, passed = contenders.copy(), bool(self.limits.met[leaders].all())
        survivors[leaders] = True
        self.set_survivors(survivors)
        few_enough = len(leaders) > 0 and int(np.count_nonzero(survivors)) <= (self.params.stop_at or 0)
        self.finished = passed and (few_enough or not contenders.any())

    def looks(self) -> Floats:
        """Estimate the objectives, less any one constant."""
        return self.objectives[0].estimates

    def next_to_prove(self) -> Mask | None:
        """Choose the system to sample alone, so that the budget ends on the best that it can pass. None leaves the
        choice to the form's usual rule.
        """
        if not (self.problem.limits and self.plans_by_budget):
            return None
        limits, n, hints, looks = self.limits, self.moments.n, self.problem.hints, self.looks()
        open_, passed = limits.possible & ~limits.met & (n > 0), best_of(looks, limits.met, self.params.top)
        if complete := len(passed) == self.params.top:
            open_ &= looks > looks[passed[-1]] + (self.params.delta or 0.0) / 2
        if hints and (baseline := hints.baseline) is not None and limits.likely(-1.0)[baseline]:
            open_ &= looks >= looks[baseline]  # to pass a worse one would be no answer
        rungs = np.union1d(best_of(-limits.excess(), open_, SAFEST), best_of(looks, open_ & limits.likely(), BOLDEST))
        if not len(rungs):
            return None
        least = looks[passed[-1]] if complete else looks[rungs].min() - NO_ANSWER * (np.ptp(looks[rungs]) or 1.0)
        chances = limits.chances(rungs, n[rungs], ladder.shares_of(self.remaining), self.pessimism, hints)
        place = ladder.first_rung(looks[rungs] - least, chances)
        return None if place is None else np.arange(self.problem.k) == rungs[place]

    def _ahead_of(self, system: int) -> Mask:
        """Mark the systems that look better than one by more than delta."""
        looks = self.looks()
        return np.asarray(looks > looks[system] + (self.params.delta or 0.0))

    def _unconfirmed(self, selected: int | None) -> Unconfirmed | None:
        """Name the best system that looks within the limits, if it is unproved and would beat the selection."""
        limits, n, looks = self.limits, self.moments.n, self.looks()
        open_ = ~limits.met & (n > 0)
        if selected is not None:
            open_ &= self._ahead_of(selected)
        likely = [*best_of(looks, open_ & limits.likely(), 1), *best_of(looks, open_ & limits.likely(0.0), 1)]
        if not likely:
            return None
        system = int(likely[0])
        gain = None if selected is None else float(looks[system] - looks[selected])
        return Unconfirmed(system, gain, limits.values_to_settle(system, int(n[system]), self.pessimism))

    def tolerance(self) -> float:
        return self.lead().tolerance

    def selection(self) -> int | None:
        if len(leaders := self.lead().leaders):
            return int(leaders[0])
        sampled = np.flatnonzero(self.alive & (self.moments.n > 0))
        if self.problem.limits or not len(sampled):
            return None
        return int(sampled[self.objectives[0].estimates[sampled].argmax()])

    def guarantee(self) -> Guarantee:
        params, problem = self.params, self.problem
        if params.top == 1 and not problem.limits:
            return super().guarantee()
        leaders, tolerance = self.lead()
        delta = (params.delta or 0.0) if self.finished else tolerance
        if not self.reviewed or (delta == math.inf and not problem.limits):
            return no_claim(Message("too_few_replications"))
        level, form = 1 - params.alpha, "each"
        figures = {"goal": goal_of(problem.sign), "top": params.top, "measure": problem.measure}
        if not problem.limits:
            return promised("top_pgs", level, delta, "exact", Message("top_are_good", delta=delta, **figures))
        if delta == math.inf:
            form, delta = "undecided", 0.0
        elif not len(leaders):
            form = "none"
        elif self.finished and np.count_nonzero(self.alive) > params.top:
            form = "some"
        elif len(leaders) < params.top:
            form = "too_few"
        kind: Kind = "constrained_pgi" if form in ("undecided", "some") else "constrained_pgs"
        promise = Message("best_within_limits", form=form, delta=delta, known=OBJECTIVE in problem.known, **figures)
        return promised(kind, level, delta, "exact", promise)

    def report(self) -> Report:
        report = super().report()
        if not self.finished:
            leaders, tolerance = self.lead()
            if tolerance == math.inf and (self.problem.limits or self.params.top > 1):
                report.survivors = np.flatnonzero(self.limits.possible)
            else:
                report.survivors = np.sort(leaders) if self.params.top > 1 else np.union1d(report.survivors, leaders)
            if self.problem.limits and self.params.top == 1 and self.reviewed:
                report.unconfirmed = self._unconfirmed(report.best)
                if report.best is not None:  # a leader that has not met the limits has set nobody aside for good
                    undecided = self.limits.possible & self._ahead_of(report.best) & (self.moments.n > 0)
                    report.survivors = np.union1d(report.survivors, np.flatnonzero(undecided))
        if self.problem.limits or self.params.top > 1:
            report.details["known_objective"] = OBJECTIVE in self.problem.known
        return report


def best_of(score: Floats, among: Mask, count: int) -> Ints:
    """The `count` with the highest scores, in that order."""
    systems = np.flatnonzero(among)
    if len(systems) > count > 0:
        systems = systems[score[systems] >= np.partition(score[systems], -count)[-count]]
    return systems[np.argsort(-score[systems], kind="stable")[:count]]
