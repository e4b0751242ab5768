"""The best or the top few by tests on pairs, for a field small enough that every comparison can pay for k.

A leader j has beaten a rival i once the hypothesis mu_i >= mu_j + delta has been rejected on that pair's own
differences. A wrong selection needs such a rejection with i among the m true best and j bad, and there are at most
m (k - m) of those pairs. So this holds under any sampling rule, with or without CRN. Nothing is transitive: a new
leader must beat everyone itself, mostly on values that are already held, and a system that was set aside may come back.

The bets need not be charged equally for k. It is enough that the wealth staked on all possible leaders adds up to
their level. So a part is held back, and paid in at a few later counts to the systems that look best by then.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from shortlist.procedures.measures.mean import Mean
from shortlist.procedures.measures.measure import OBJECTIVE, Columns
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.protocol.procedure import GapBounds, Problem, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.race.pair_tests import BET_SHARE, PairTests, Terms
from shortlist.procedures.race.pairing import REGROUP, Pairing, groups_for_noise
from shortlist.procedures.race.ranking import Lead, Ranking, best_of
from shortlist.procedures.race.rounds import SHORTEST_RUN
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints

LIMITS_SHARE = 0.3  # of alpha, for the optimistic bounds of the limits
HELD_BACK, FEWEST_TO_HOLD_BACK = 0.5, 3  # the share of the bets' level at large k, and the k at which it is none
PAYDAYS = (1, 3, 9, 27, 81)  # in first stages; each pays an equal part
CLEAR_LEAD = 0.1  # of delta: a smaller lead is not worth the tests that a new leader must pass
COUNT_PER_RHO, LEAST_LATE_RHO = 12, 3.0  # a t bound is tightest at about that many times its rho
NEXT_AIM = 0.92  # with no delta, a round presses the rivals whose possible lead is this share of the largest
PLAIN_GROWTH = 0.1  # of the best mean with no limits, which also takes single replications


class PairwiseRace(Ranking):
    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        k, top, limits = problem.k, params.top, len(problem.limits)
        self._plain = top == 1 and not limits
        self._growth = params.growth or (PLAIN_GROWTH if self._plain else self.usual_growth)
        self._alpha = params.alpha * (1 - LIMITS_SHARE if limits else 1)  # for passing a wrong leader
        self._suspects = k if limits else max(k - top, 1)  # the systems that may be wrong leaders
        self._held = HELD_BACK * max(1 - FEWEST_TO_HOLD_BACK * top / k, 0)
        self.optimism = LIMITS_SHARE * params.alpha / (top * max(limits, 1))
        self.pessimism = (1 - self._held) * self._alpha / k
        self.pairing = Pairing(k, 1, self.n0)
        rho = (problem.budget or 0) / k / COUNT_PER_RHO
        self.late_rho = rho if params.delta is None and rho >= LEAST_LATE_RHO else 0.0  # kept if the budget changes
        self.tests: list[PairTests] = []  # one for each leader
        self.before_restart: Ints = np.zeros(0, dtype=np.int64)  # the leaders then
        self.tolerance_before = math.inf
        self.paying = self.pairing.share  # the share of alpha of which a part is held back
        self.paid_at: list[int] = []
        self.paid: list[Floats] = []  # each system's share of a payment
        self._lead: tuple[int, Lead] | None = None  # as last worked out, and at how many values

    @staticmethod
    def usual_first_count(k: int) -> int:
        """Longer for a very few systems, which together must show the shape of the output."""
        return int(np.clip(60 // k, 10, 20))

    def load(self, state: dict[str, Any]) -> None:
        if "pairing" not in state:
            self._load_single_leader(state)
            return
        self.tests = [PairTests(self.problem.k, 0) for _ in state["tests"]]
        super().load(state)

    def _load_single_leader(self, state: dict[str, Any]) -> None:
        """Checkpoint format 1 has one leader's tests among the race's own attributes. They are run again."""
        leader, (earlier, tolerance) = state["leader"], state["earlier"]
        filled = state["pairs"] * (leader >= 0)
        pairing = {"tables": [state["kept"]], "filled": filled, "restarts": state["restarts"]}
        super().load({name: value for name, value in state.items() if name in vars(self)} | {"pairing": pairing})
        self.target, self.paying, self.late_rho = self.pairing.target, self.pairing.share, 0.0
        if earlier is not None:
            self.before_restart, self.tolerance_before = ints([earlier]), tolerance
        if leader >= 0:
            self.tests = [self._tested(leader)]

    @property
    def leaders(self) -> Ints:
        return ints([test.leader for test in self.tests])

    def looks(self) -> Floats:
        """Under CRN, allow for the luck of the replications that one system has had and another has not."""
        table = self.pairing.tables[0]
        if not (self.problem.crn and self.pairing.filled.all()):
            return super().looks()
        return table.first(self.pairing.filled).means(paired=True)

    def forecast(self, size: int) -> Request | None:
        if self._plain and self.tests and not self.finished:
            return self.forecast_evenly(np.flatnonzero(self.alive), size)
        return super().forecast(size)

    def take(self, request: Request, columns: Columns) -> None:
        self.pairing.add(request, [self.problem.sign * columns[OBJECTIVE]])
        for measure in self.limits.measures:
            measure.add(request, columns)

    def review(self, changed: Ints) -> None:
        first = not self.pairing.filled.any() and not self.pairing.restarts
        if self._plain and not self.tests and not (self.moments.m2.any() or self.value_range):
            self._wait_for_variation()
            return
        self.pairing.note_filled()
        self._pay()
        self._choose_leaders()
        leads, rivals = np.empty((len(self.tests), self.problem.k)), self._rivals(self.leaders)
        for row, test in zip(leads, self.tests, strict=True):
            terms = self._terms(test.leader)
            test.update(terms, None if self._plain else self.limits.possible | (test.pairs == 0))
            row[:] = np.where(rivals, test.possible_leads(terms), -np.inf)
        complete = len(self.tests) == self.params.top
        unbeaten = np.asarray((leads > (self.params.delta or 0.0)).any(axis=0))
        self.settle(self.leaders, unbeaten if complete else rivals)
        if not self.finished and not (first and self._even_out_noise()):
            self._plan_round(leads if complete else leads[:0])

    def _wait_for_variation(self) -> None:
        """Output that has not varied is sampled on, then taken for deterministic."""
        if self.n0 >= self.constant_enough():
            self.finish(int(self.moments.mean.argmax()))
        else:
            self.n0 = min(2 * self.n0, self.constant_enough())
            self._sample(np.full(self.problem.k, self.n0))

    def _rivals(self, leaders: Ints) -> Mask:
        rivals = self.limits.possible
        rivals[leaders] = False
        return rivals

    def _means(self, systems: Ints, count: int) -> Floats:
        """Over the same first entries, less a constant."""
        rows = self.pairing.tables[0].rows(systems, count)
        return np.asarray((rows - rows[0]).mean(axis=1))

    def _pay(self) -> None:
        """To the best-looking of those with the most values, so that a share depends on no later value."""
        count, top = self.pairing.filled, self.params.top
        if len(self.paid) == len(PAYDAYS) or count.max() < PAYDAYS[len(self.paid)] * self.n0:
            return
        ahead, shares = np.flatnonzero((count == count.max()) & self.limits.likely()), np.zeros(self.problem.k)
        if len(ahead):
            rank = np.arange(len(ahead)) // top + 1.0
            shares[ahead[np.argsort(-self._means(ahead, count.max()), kind="stable")]] = 1 / (rank * (rank + 1) * top)
        self.paid_at.append(int(count.max()))
        self.paid.append(shares)

    def _choose_leaders(self) -> None:
        """A leader gives way once it looks past a limit, or to a rival that clearly leads it over all its values."""
        count, k, staying = self.pairing.filled, self.problem.k, self.limits.likely(0.0)
        self.tests = [test for test in self.tests if staying[test.leader]]
        waiting = self.limits.likely() & self._rivals(self.leaders)
        if (vacant := self.params.top - len(self.tests)) and waiting.any():
            chosen = best_of(self.pairing.tables[0].means(self.problem.crn), waiting, vacant)
            self.tests += [PairTests(k, leader) for leader in chosen.tolist()]
            waiting[chosen] = False
        for place in reversed(range(len(self.tests))):
            leader = self.tests[place].leader
            field = np.append(leader, np.flatnonzero(waiting & (count >= count[leader])))
            means = self._means(field, count[leader])
            if means.max() > CLEAR_LEAD * (self.params.delta or 0.0):
                self.tests[place] = PairTests(k, int(field[means.argmax()]))
                waiting[leader], waiting[field[means.argmax()]] = True, False

    def _terms(self, leader: int) -> Terms:
        pairing, top, measure = self.pairing, self.params.top, self.objectives[0]
        assert isinstance(measure, Mean)
        level = pairing.share * self._alpha / (top * self._suspects)
        payment = self._held * BET_SHARE * self.paying * self._alpha / (top * len(PAYDAYS))
        later = [(t, payment * float(shares[leader])) for t, shares in zip(self.paid_at, self.paid, strict=True)]
        deposits = [(0, (1 - self._held) * BET_SHARE * level), *(deposit for deposit in later if deposit[1])]
        kept, delta, rho = pairing.tables[0], self.params.delta, self.late_rho / REGROUP**pairing.restarts
        return Terms(measure, kept, pairing.filled, self.n0, delta, level, deposits, self.problem.crn, rho)

    def _tested(self, leader: int) -> PairTests:
        """A leader's tests, or those that any other system would have as one."""
        if (test := next((test for test in self.tests if test.leader == leader), None)) is None:
            test = PairTests(self.problem.k, leader)
            test.update(self._terms(leader))
        return test

    def _plan_round(self, leads: Floats) -> None:
        """Sample the pairs that are not told apart, and the systems whose limits are in doubt."""
        count, met, delta = self.pairing.filled, self.limits.met, self.params.delta
        aim = np.nextafter(NEXT_AIM * leads.max(initial=0.0), 0) if delta is None else delta
        toward, alone = np.zeros_like(count), self.alive & ~met & (not len(leads))
        alone[self.leaders] |= ~met[self.leaders]
        for test, row in zip(self.tests, leads, strict=False):
            open_ = row > aim
            # A rival that looks better but past a limit is sooner ruled out by the limit.
            tempting = open_ & ~self.limits.likely() & (test.lead > aim / 2)
            open_, alone = open_ & ~tempting, alone | tempting
            if open_.any() and (test.saw_jumps or self.output_tails.seen):
                open_ &= test.leads_but_for_the_leader(self._terms(test.leader)) > aim
                alone[test.leader] |= not open_.any()
            toward[open_] = np.maximum(toward[open_], count[test.leader])
            toward[test.leader] = count[open_].max(initial=0)
        toward[alone] = np.maximum(toward, count)[alone]
        if (rung := self.next_to_prove()) is not None:
            toward = count * rung
        if not toward.any():  # with no delta, and nothing left to gain but by more of everything
            toward = count * self.alive
        grown = self.pairing.grown(toward, self._growth, 1 if self._plain else SHORTEST_RUN)
        if not self.pairing.restarts:  # so that an entry is one value
            grown = count + self.affordable(grown - count)
        if self.pairing.fits(grown, self.n0):
            self._sample(grown)
        else:
            self._restart(REGROUP)
            self.paying = self.pairing.share

    def _sample(self, count: Ints) -> None:
        self.pairing.make_room(count)
        self.target = self.pairing.target

    def _even_out_noise(self) -> bool:
        """After the first stage nothing that was held back has been staked, so a fresh start may have all of it."""
        if self.problem.crn or not self.params.delta or not self._held:
            return False
        first_stage = self.pairing.tables[0].rows(np.arange(self.problem.k), self.n0)
        groups = groups_for_noise(first_stage, np.flatnonzero(self.alive), self.params.delta)
        if groups is not None:
            self._restart(groups)
        return groups is not None

    def _restart(self, factor: Ints | int) -> None:
        self._lead = None
        self.before_restart, self.tolerance_before = self.lead()
        self.pairing.restart(self.start_afresh(np.arange(self.problem.k)), self.n0, factor)
        self.target, self.tests, self.paid_at, self.paid = self.pairing.target, [], [], []

    def lead(self) -> Lead:
        if self._lead is None or self._lead[0] != self.told:
            now, before = self._present_lead(), Lead(self.before_restart, self.tolerance_before)
            still_good = len(before.leaders) and self.limits.met[before.leaders].all() and not self.finished
            self._lead = (
                self.told,
                before if still_good and (before.tolerance < now.tolerance or not self.tests) else now,
            )
        return self._lead[1]

    def _present_lead(self) -> Lead:
        """While a leader has yet to meet the limits, the best-looking system that has stands in for it."""
        met, top = self.limits.met, self.params.top
        leaders = self.leaders[met[self.leaders]]
        if not self.tests:
            return Lead(leaders)
        if len(leaders) < top or top > 1:
            looks = self.objectives[0].estimates
            leaders = np.append(leaders, best_of(looks, met & self._rivals(leaders), top - len(leaders)))
            leaders = leaders[np.argsort(-looks[leaders], kind="stable")]
        if len(leaders) < top:
            return Lead(leaders)
        rivals = self._rivals(leaders)
        return Lead(leaders, max(self._tested(j).tolerance(self._terms(j), rivals) for j in leaders.tolist()))

    def gap_bounds(self) -> GapBounds | None:
        """Of the differences from the selection, which pay for every pair that it could be in.

        Half of alpha goes to the true best's lead over it, which pays only for k.
        """
        k, alpha, leaders = self.problem.k, self.params.alpha, self.lead().leaders
        if not self.tests or not len(leaders) or self.pairing.restarts:
            return super().gap_bounds()
        test, terms = self._tested(int(leaders[0])), self._terms(int(leaders[0]))
        spent = 0.0 if self.problem.limits or k == 2 else alpha / 2
        lower, upper = (test.bound(terms, side, (alpha - spent) / (k * (k - 1))) for side in (DOWN, UP))
        return GapBounds(lower, upper, test.bound(terms, UP, spent / (k - 1)) if spent else None)

    def saw_jumps(self) -> bool:
        return any(test.saw_jumps for test in self.tests)

    def report(self) -> Report:
        report = super().report()
        report.details["form"] = "pairwise"
        return report
