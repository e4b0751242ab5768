"""The question of the trade-off between several objectives: its claim, and its answer by tests on pairs.

One system covers another if that other leads it by at most delta in every objective. It threatens another if it may
lead by more than delta in every noisy objective, and is no worse in the known ones. A system is safe once it has met
the limits and nothing threatens it. The race ends when every system that the limits leave possible is safe or is
covered by a safe one (after Auer, Chiang, Ortner and Drugan 2016).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from shortlist.base.wording import Message
from shortlist.procedures.measures.mean import Mean
from shortlist.procedures.measures.measure import OBJECTIVE, Columns, Known, Measure
from shortlist.procedures.protocol.guarantees import Guarantee, no_claim, promised
from shortlist.procedures.protocol.procedure import Problem, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.race.pair_tests import BET_SHARE, PairTests, Terms
from shortlist.procedures.race.pairing import Pairing
from shortlist.procedures.race.rounds import SHORTEST_RUN, RaceInRounds
from shortlist.procedures.statistics import dominance
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints

LIMITS_SHARE = 0.3  # of alpha


class TradeOff(RaceInRounds):
    """A form writes `review`."""

    name = "pareto"

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.objectives = [
            self.measure(each.output, 1.0 if each.goal == "max" else -1.0, each.bounds) for each in params.objectives
        ]
        self._deltas = np.array([each.delta for each in params.objectives])
        self._noisy = np.array([not isinstance(measure, Known) for measure in self.objectives])
        # Where a tie is known to be exact, it protects nobody. With no noise at all, equal systems would never settle.
        self._tie_threatens = ~self._noisy & (self._deltas == 0) & self._noisy.any()

    @classmethod
    def takes_bounds(cls, params: Any) -> bool:
        return False

    def conclude(self, live: Ints, safe: Ints, looks: Floats, covers: Callable[[int, Ints], Mask]) -> None:
        """End with safe systems that cover all the live ones, leaving out those that a better-looking one covers."""
        safe = safe[np.lexsort(-looks[safe].T[::-1])]
        chosen, bare = np.zeros((2, self.problem.k), dtype=bool)
        bare[live] = True
        for needed_for_itself in (True, False):
            for j in safe.tolist():
                if not chosen[j] and len(live) and (bare[j] or not needed_for_itself):
                    covered = covers(j, live) | (live == j)
                    chosen[j], bare[live[covered]], live = covered.any(), False, live[~covered]
        self.set_survivors(chosen)
        self.finished = True

    def selection(self) -> int | None:
        """The best-looking survivor in the job's objective, which is the first unless another was given."""
        if self.problem.limits and not self.finished:
            return None
        sampled = np.flatnonzero(self.alive & (self.moments.n > 0))
        if (measure := self._headline()) and len(sampled):
            return int(sampled[(self.problem.sign * measure.sign * measure.estimates[sampled]).argmax()])
        return super().selection()

    def _headline(self) -> Measure | None:
        """The measure of the job's objective, if that is a statistic."""
        found = (each for each in self.objectives if self.problem.statistics.get(each.formula) == self.statistic)
        return next(found) if self.statistic else None

    def guarantee(self) -> Guarantee:
        if not self.reviewed:
            return no_claim(Message("first_stage_unfinished"))
        form = "undecided" if not self.finished else "each" if self.alive.any() else "none"
        deltas = {each.output: each.delta for each in self.params.objectives}
        promise = Message("trade_off", form=form, deltas=deltas, limited=bool(self.problem.limits))
        return promised("pareto" if self.finished else "pareto_pgi", 1 - self.params.alpha, None, "exact", promise)

    def simultaneous_bounds(self) -> None:
        """There is no one best to be behind."""

    def report(self) -> Report:
        report = super().report()
        report.details["objectives"] = [each.model_dump(exclude_none=True) for each in self.params.objectives]
        if measure := self._headline():
            report.estimates[OBJECTIVE] = report.estimates[measure.formula]
        return report


class PairwiseTradeOff(TradeOff):
    """The candidates are the systems that look unbeaten, and each has its tests against the others.

    A wrong cover takes one false rejection for that ordered pair, in an objective that the truth fixes. A system that
    is wrongly safe takes one against a system that beats it, in any noisy objective. They all get the same level.
    """

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        k, limits = problem.k, len(problem.limits)
        self._places = np.flatnonzero(self._noisy).tolist()
        self._level = params.alpha * (1 - LIMITS_SHARE * bool(limits)) / (k * (k - 2 + len(self._places)))
        self.optimism = self.pessimism = LIMITS_SHARE * params.alpha / (k * max(limits, 1))
        self.pairing = Pairing(k, len(self._places), self.n0)
        self.tests: list[list[PairTests]] = []  # by candidate and noisy objective
        self.safe: Mask = np.zeros(k, dtype=bool)
        self.settled: Mask = np.zeros(k, dtype=bool)  # safe, or covered by one that is

    def load(self, state: dict[str, Any]) -> None:
        self.tests = [[PairTests(self.problem.k, 0) for _ in each] for each in state["tests"]]
        super().load(state)

    def take(self, request: Request, columns: Columns) -> None:
        super().take(request, columns)
        noisy = [self.objectives[place] for place in self._places]
        self.pairing.add(request, [measure.sign * columns[measure.formula] for measure in noisy])

    def _terms(self) -> list[Terms]:
        pairing, level, found = self.pairing, self.pairing.share * self._level, []
        for place, kept in zip(self._places, pairing.tables, strict=True):
            measure, delta, deposits = self.objectives[place], float(self._deltas[place]), [(0, BET_SHARE * level)]
            assert isinstance(measure, Mean)
            found.append(Terms(measure, kept, pairing.filled, self.n0, delta, level, deposits, self.problem.crn))
        return found

    def _threatens(self, leads: Floats) -> Mask:
        return np.asarray(((leads > self._deltas) | (self._tie_threatens & (leads == 0))).all(axis=-1))

    def review(self, changed: Ints) -> None:
        self.pairing.note_filled()
        possible, met, looks = self.limits.possible, self.limits.met, self._looks()
        candidates = np.union1d(dominance.front(looks, np.flatnonzero(self.limits.likely())), np.flatnonzero(self.safe))
        candidates = candidates[possible[candidates]]
        apparent = looks - looks[candidates, None]  # by candidate, rival and objective
        others = possible & (np.arange(self.problem.k) != candidates[:, None])
        leads = self._test(candidates, apparent, others)
        covers, threats = others & (leads <= self._deltas).all(axis=2), others & self._threatens(leads)
        safe = met[candidates] & ~threats.any(axis=1)
        self.safe[:] = False
        self.safe[candidates[safe]] = True
        self.settled = self.safe | covers[safe].any(axis=0)
        if (self.settled | ~possible).all():
            rows = dict(zip(candidates.tolist(), covers, strict=True))
            self.conclude(np.flatnonzero(possible), candidates[safe], looks, lambda j, systems: rows[j][systems])
            return
        behind = (others & (leads <= 0).all(axis=2) & (leads < 0).any(axis=2))[met[candidates]].any(axis=0)
        behind[candidates] = False
        self.set_survivors(possible & ~behind)
        self._plan_round(candidates, apparent, covers, threats)

    def _looks(self) -> Floats:
        looks = np.stack([measure.estimates for measure in self.objectives], axis=1)
        for place, kept in zip(self._places, self.pairing.tables, strict=True):
            looks[:, place] = kept.means(self.problem.crn)
        return looks

    def _test(self, candidates: Ints, apparent: Floats, others: Mask) -> Floats:
        """The possible leads, after testing the pairs that could yet remove a threat or give a cover."""
        k, terms, leads = self.problem.k, self._terms(), apparent.copy()
        before = {tests[0].leader: tests for tests in self.tests}
        self.tests = [before.get(j) or [PairTests(k, j) for _ in terms] for j in candidates.tolist()]
        hopeful = ~self.settled & (apparent <= self._deltas).all(axis=2)
        for row, tests in enumerate(self.tests):
            for place, test, each in zip(self._places, tests, terms, strict=True):
                leads[row, :, place] = test.possible_leads(each)
            wanted = others[row] & (hopeful[row] | self._threatens(leads[row]))
            for place, test, each in zip(self._places, tests, terms, strict=True):
                if (open_ := wanted & (leads[row, :, place] > self._deltas[place])).any():
                    test.update(each, open_)
                    leads[row, :, place] = test.possible_leads(each)
        return leads

    def _plan_round(self, candidates: Ints, apparent: Floats, covers: Mask, threats: Mask) -> None:
        """An unsettled system is paired with the candidate likeliest to cover it, and that one with its threats."""
        count, likely = self.pairing.filled, self.limits.likely()
        open_ = self.limits.possible & ~self.settled
        needed, pairs = open_[candidates], np.zeros_like(covers)
        open_[candidates] = False
        alone, rest = open_.copy(), np.flatnonzero(open_)
        if len(candidates):
            excess = (apparent[:, rest][..., self._noisy] / self._deltas[self._noisy]).max(axis=2)
            excess[(apparent[:, rest] > self._deltas)[..., ~self._noisy].any(axis=2)] = np.inf
            excess[covers[:, rest]] = -np.inf
            near = excess.min(axis=0) <= 0.5
            rows, rest = excess.argmin(axis=0)[near], rest[near]
            needed[rows], pairs[rows, rest], alone[rest] = True, ~covers[rows, rest], False
        alone[candidates[needed]] |= ~self.limits.met[candidates[needed]]
        # A threat that looks real but past a limit is sooner ruled out by the limit.
        tempting = threats & ~likely & (apparent[..., self._noisy] > self._deltas[self._noisy] / 2).all(axis=2)
        alone |= tempting[needed].any(axis=0)
        pairs[needed] |= (threats & ~tempting)[needed]
        toward = (pairs * count[candidates, None]).max(axis=0, initial=0)
        toward[candidates] = np.maximum(toward[candidates], (pairs * count).max(axis=1))
        grown = self.pairing.grown(ints(np.maximum(toward, alone * count)), self._growth, SHORTEST_RUN)
        if self.pairing.fits(grown, self.n0):
            self.pairing.make_room(grown)
        else:
            self.pairing.restart(self.start_afresh(np.arange(self.problem.k)), self.n0)
            self.tests, self.settled[:] = [], False
        self.target = self.pairing.target

    def saw_jumps(self) -> bool:
        noisy = [not self.objectives[place].noiseless_at for place in self._places]
        return any(test.saw_jumps and varies for tests in self.tests for test, varies in zip(tests, noisy, strict=True))

    def report(self) -> Report:
        report = super().report()
        report.details["form"] = "pairwise"
        return report
