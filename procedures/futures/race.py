"""What the races over futures share: the leader, the limits, the tests on pairs, the sampling and the claim.

The procedure's systems are rows: row i F + f is system i in future f. A measure says how far each rival may be ahead
of the leader, from upper bounds on differences of rows, and which rows would narrow that. The race ends when no rival
can be ahead by delta. Every bound holds at all times, so nothing depends on the sampling, or on independent rows.

A system is passed once all its rows have met the limits, and ruled out once any has missed one. The limits take half
of alpha, if there are any. An objective that is not a noisy mean has no tests on pairs: its differences come from
bounds on both sides of every row, which all hold together.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from shortlist.base.wording import Message
from shortlist.procedures.futures.blends import Blend, steadied_means
from shortlist.procedures.measures.mean import Mean
from shortlist.procedures.measures.measure import OBJECTIVE, Columns
from shortlist.procedures.protocol.guarantees import Guarantee, Kind, goal_of, no_claim, promised
from shortlist.procedures.protocol.kept import Kept
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.protocol.procedure import MOST_KEPT, RHO_SELECTED, GapBounds, Problem, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.race.pair_tests import BET_SHARE, PairTests, Terms
from shortlist.procedures.race.pairing import Pairing
from shortlist.procedures.race.ranking import best_of
from shortlist.procedures.race.rounds import SHORTEST_RUN, RaceInRounds
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints

OPTIMISTIC_SHARE, PESSIMISTIC_SHARE = 0.15, 0.35  # of alpha, for the limits
CLEAR_LEAD = 0.1  # of delta: a smaller lead is not worth the tests that a new leader must pass
NEXT_AIM = 0.85  # with no delta, a round presses the rivals whose possible lead is this share of the largest
LATE_RHO = 3.0  # of a t bound, which is then tightest from some tens of values to some hundreds
PLAIN_GROWTH = 0.1  # with no limits, when single replications are taken too
WINDOW = 8  # with a known objective, one more is tried at a time for each this many that look past a limit
NOBODY = -1


def in_all(rows: Mask) -> Mask:
    """Mark the systems whose rows are marked in every future."""
    return np.asarray(rows.all(axis=1))


class FuturesRace(RaceInRounds):
    """A measure writes `scores`, `possible_leads` and `press`. Arrays over rows have the shape (systems, futures)."""

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self._weights = np.array(problem.futures)
        self._shape = problem.k // len(self._weights), len(self._weights)
        self._rows = np.arange(problem.k).reshape(self._shape)
        self._growth = params.growth or (self.usual_growth if problem.limits else PLAIN_GROWTH)
        self._known = OBJECTIVE in problem.known
        self._alpha = params.alpha * (1 - OPTIMISTIC_SHARE - PESSIMISTIC_SHARE if problem.limits else 1)
        self._suspects = max(self._shape[0] - (not problem.limits), 1)  # the systems that may be wrong leaders
        self.objectives = [self.measure(OBJECTIVE, problem.sign)]
        self.optimism = OPTIMISTIC_SHARE * params.alpha / (self.rows_to_keep() * max(len(problem.limits), 1))
        self.pessimism = PESSIMISTIC_SHARE * params.alpha / problem.k
        self.pairing = Pairing(problem.k, 1, 0)
        self.tests: dict[str, PairTests] = {}  # those of the last review
        self.looks: Floats = np.zeros(self._shape)
        self.leader = self.chosen = NOBODY  # the one that is chosen has met the limits
        self.reached_delta = math.inf
        self.contenders: Mask = np.ones(self._shape[0], dtype=bool)
        self._earlier: dict[str, PairTests] = {}
        self._toward: Ints = np.zeros(problem.k, dtype=np.int64)
        self._wanted: Mask = np.zeros(problem.k, dtype=bool)
        self._sample(np.full(problem.k, 0 if self._known else self.n0))
        if self._known:  # so only the systems that may be the answer are ever simulated
            self.review(ints([]))

    # What a measure writes.

    def scores(self) -> Floats:
        """Estimate each system's measure from `looks`, so that more is better."""
        raise NotImplementedError

    def possible_leads(self, leader: int) -> Floats:
        """Bound how far each system is ahead of a leader: by the largest entry in its row."""
        raise NotImplementedError

    def press(self, leader: int, open_: Mask, aim: float) -> None:
        """Ask for the rows that would bring the `open_` entries of `possible_leads` down to `aim`."""
        raise NotImplementedError

    def rows_to_keep(self) -> int:
        """Count the rows that no limit may wrongly rule out: those of the true best."""
        return self._shape[1]

    def review_futures(self) -> float:
        """Review what the measure claims of single futures, and return the tolerance to which that holds."""
        return 0.0

    def press_futures(self, aim: float) -> bool:
        """Ask for the rows that those claims need. Return whether the systems' scores mean anything yet."""
        return True

    # The books.

    @staticmethod
    def usual_first_count(k: int) -> int:
        return int(np.clip(60 // k, 10, 20))

    @property
    def plans_by_budget(self) -> bool:
        problem = self.problem
        return bool(problem.budget and (problem.hints or self.spent > problem.budget / 4))

    @property
    def full(self) -> bool:
        return super().full or self.told >= MOST_KEPT // 2

    def load(self, state: dict[str, Any]) -> None:
        super().load({name: saved for name, saved in state.items() if name != "tests"})
        self.tests = {key: PairTests(0, 0) for key in state["tests"]}
        for key, test in self.tests.items():
            test.load(state["tests"][key])

    def take(self, request: Request, columns: Columns) -> None:
        self.pairing.add(request, [self.problem.sign * columns[OBJECTIVE]])
        super().take(request, columns)

    def _sample(self, count: Ints) -> None:
        self.pairing.make_room(count)
        self.target = self.pairing.target

    @property
    def on_pairs(self) -> bool:
        return isinstance(self.objectives[0], Mean)

    @property
    def delta(self) -> float:
        return float(self.params.delta or 0.0)

    @property
    def counts(self) -> Ints:
        return self.pairing.filled.reshape(self._shape)

    @property
    def passed(self) -> Mask:
        return np.asarray(self.limits.met.reshape(self._shape) & (self.counts > 0))

    @property
    def possible(self) -> Mask:
        return self.limits.possible.reshape(self._shape)

    def likely(self, *most: float) -> Mask:
        """Mark the rows that look as if they will meet the limits, or have yet to be tried."""
        return np.asarray(self.limits.likely(*most).reshape(self._shape) | (self.counts == 0))

    def leads_over(self, leader: int, weights: Floats | None, level: float, role: str, bets: bool = True) -> Floats:
        """Bound each system's lead over one, in their averages by `weights`; or with None, each row's over a row.

        Each bound fails with probability `level`. One that `bets` is quick to reach delta, and loose elsewhere.
        """
        measure, kept = self.objectives[0], self.pairing.tables[0]
        if not isinstance(measure, Mean):
            lower, upper = self._bounds(self._alpha / (2 * self.problem.k))
            if weights is not None:
                lower, upper = (each[:, weights > 0] @ weights[weights > 0] for each in (lower, upper))
            leads = upper.ravel() - lower.ravel()[leader]
        else:
            leads = self.tested(kept if weights is None else Blend(kept, weights), leader, level, role, float(bets))
        leads[leader] = 0.0
        return np.asarray(leads)

    def tested(self, kept: Kept, leader: int, level: float, role: str, deltas: float) -> Floats:
        """Bound the lead of each of a table's rows over one, with a bet against a lead of so many `deltas` if any."""
        measure, key, deposits = self.objectives[0], f"{role} {leader}", [(0, BET_SHARE * level)]
        assert isinstance(measure, Mean)
        test = self.tests[key] = self.tests.get(key) or self._earlier.get(key) or PairTests(len(kept.count), leader)
        delta, rho = deltas * self.delta or None, LATE_RHO * bool(deltas)
        terms = Terms(measure, kept, kept.count, self.n0, delta, level, deposits, self.problem.crn, rho)
        test.update(terms)
        return test.possible_leads(terms)

    def _bounds(self, level: float) -> tuple[Floats, Floats]:
        measure, rows = self.objectives[0], self._rows.ravel()
        lower, upper = (measure.bound(rows, side, level, RHO_SELECTED).reshape(self._shape) for side in (DOWN, UP))
        return lower, upper

    def want_apart(self, rows: Any, others: Any) -> None:
        """Ask for more values of pairs of rows whose difference is not known well enough."""
        if not self._known:
            rows, others = np.broadcast_arrays(rows, others)
            for ours, theirs in ((rows, others), (others, rows)):
                np.maximum.at(self._toward, ours, self.pairing.filled[theirs])
                self._wanted[ours] = True

    def want_alone(self, rows: Any) -> None:
        """Ask for more values of the rows that have neither met the limits nor missed one."""
        rows = np.asarray(rows)[(self.possible & ~self.passed).ravel()[rows]]
        self._toward[rows] = np.maximum(self._toward, self.pairing.filled)[rows]
        self._wanted[rows] = True

    def in_line(self, scores: Floats, likely: Mask) -> Ints:
        """List those to try next for a known objective: more at a time as more turn out to be past a limit."""
        return best_of(scores, likely, self._known * (1 + int(np.count_nonzero(~likely)) // WINDOW))

    def front_runner(self, scores: Floats, likely: Mask, staying: Mask, incumbent: int) -> int:
        """Choose the best-looking of the `likely`, unless an incumbent that is `staying` looks about as good."""
        best = int(np.append(best_of(scores, likely, 1), NOBODY)[0])
        if incumbent == NOBODY or not staying[incumbent]:
            return best
        lead = -math.inf if best == NOBODY else scores[best] - scores[incumbent]
        return best if lead > CLEAR_LEAD * self.delta else incumbent

    # The rule.

    def review(self, changed: Ints) -> None:
        self.pairing.note_filled()
        self._earlier, self.tests = self.tests, {}
        self._toward[:], self._wanted[:] = 0, False
        estimates = self.objectives[0].estimates
        if self.on_pairs and self.problem.crn:
            estimates = steadied_means(self.pairing.tables[0], self._shape[1])
        self.looks = estimates.reshape(self._shape).copy()
        of_futures, scores = self.review_futures(), self.scores()
        possible, passed = in_all(self.possible), in_all(self.passed)
        self.leader = self.front_runner(scores, in_all(self.likely()), in_all(self.likely(0.0)), self.leader)
        stand_in = int(np.append(best_of(scores, passed, 1), NOBODY)[0])
        self.chosen = self.leader if self.leader != NOBODY and passed[self.leader] else stand_in
        leads = {each: self._rivals_leads(each) for each in dict.fromkeys([self.chosen, self.leader])}
        self.reached_delta = float(leads[self.chosen].max(initial=self.delta))
        self.contenders = possible & (leads[self.chosen].max(axis=1) > self.delta)
        self.finished = not self.contenders.any() and of_futures <= self.delta
        if not self.finished:
            self._plan_round(scores, leads[self.leader], of_futures)
        self._wanted.reshape(self._shape)[[self.chosen] * (self.chosen != NOBODY)] = True
        self.set_survivors(self._wanted.copy())

    def _rivals_leads(self, leader: int) -> Floats:
        leads = np.full((self._shape[0], 1), np.inf) if leader == NOBODY else self.possible_leads(leader)
        rivals = self.possible.all(axis=1) & (np.arange(self._shape[0]) != leader)
        return np.where(rivals[:, None], leads, -np.inf)

    def _plan_round(self, scores: Floats, leads: Floats, of_futures: float) -> None:
        aim, leader, likely = self.params.delta, self.leader, self.likely()
        if aim is None:
            aim = NEXT_AIM * max(each for each in (0.0, leads.max(), of_futures) if each < math.inf)
        if self.press_futures(aim) and self.contenders.any():
            # A rival that looks better but past a limit is sooner ruled out by the limit.
            better = True if leader == NOBODY else scores > scores[leader] + aim / 2
            tempting = (leads.max(axis=1) > aim) & ~likely.all(axis=1) & better
            excess = self.limits.excess().reshape(self._shape)
            tightest = np.where(self.passed | (self.counts == 0), -np.inf, excess).argmax(axis=1)
            self.want_alone(self._rows[tempting, tightest[tempting]])
            self.want_alone(self._rows[self.in_line(scores, in_all(likely))].ravel())
            if leader != NOBODY:
                self.want_alone(self._rows[leader])
                self.press(leader, (leads > aim) & ~tempting[:, None], aim)
            if self.chosen == NOBODY and self.plans_by_budget:  # so that the budget does not end without an answer
                tried = in_all(likely & (self.counts > 0))
                self.want_alone(self._rows[best_of(-excess.max(axis=1), tried, 1)].ravel())
        n = self.pairing.filled
        if not self._wanted.any():  # with no delta, and nothing left to gain but by more of everything
            self._wanted[:] = self.possible.ravel()
            self._toward[:] = n
        grown = self.pairing.grown(self._toward, self._growth, SHORTEST_RUN if self.problem.limits else 1)
        more = self._wanted * np.where(n > 0, grown - n, self.n0)
        self._sample(n + (self.affordable(more) if n[self._wanted].all() else more))

    # The answer.

    def tolerance(self) -> float:
        return self.reached_delta

    def _row_of(self, systems: Any) -> Any:
        """Let its first row stand for each system."""
        return systems * self._shape[1]

    def selection(self) -> int | None:
        return None if self.chosen == NOBODY else int(self._row_of(self.chosen))

    def gap_bounds(self) -> GapBounds | None:
        return None

    def saw_jumps(self) -> bool:
        return any(test.saw_jumps for test in self.tests.values())

    def guarantee(self) -> Guarantee:
        problem, delta, limited = self.problem, self.reached_delta, bool(self.problem.limits)
        if not self.reviewed or (delta == math.inf and not limited):
            return no_claim(Message("too_few_replications"))
        form = "undecided" if delta == math.inf else "none" if self.chosen == NOBODY else "each"
        delta = 0.0 if form == "undecided" else delta
        kind: Kind = "pgs" if not limited else "constrained_pgi" if form == "undecided" else "constrained_pgs"
        promise = Message(
            "good_across_futures",
            across=problem.across,
            futures=self._shape[1],
            delta=delta,
            goal=goal_of(problem.sign),
            measure="objective" if self._known else problem.measure,
            form=form if limited else None,
        )
        return promised(kind, 1 - self.params.alpha, delta, "exact", promise)

    def best_looks(self) -> Floats:
        """Estimate each future's own best, among the systems that look within its limits if any does."""
        likely = self.likely()
        return np.asarray(np.where(np.where(likely.any(axis=0), likely, True), self.looks, -np.inf).max(axis=0))

    def report(self) -> Report:
        """Its columns have each row's interval and shortfall, and the `measure` of the row's system."""
        report, sign, run = super().report(), self.problem.sign, self.moments.n > 0
        report.survivors = self._row_of(np.flatnonzero(self.contenders | (np.arange(self._shape[0]) == self.chosen)))
        if report.nearest:
            excess = np.where(run, self.limits.excess(), -np.inf).reshape(self._shape).max(axis=1)
            report.nearest = self._row_of(best_of(-excess, excess > -np.inf, len(report.nearest))).tolist()
        if self.problem.limits:
            report.details["known_objective"] = self._known
        if not self.reviewed:
            return report
        ends = sign * np.array(self._bounds(self.params.alpha / (2 * self.problem.k))).reshape(2, -1)
        shortfall = self.best_looks() - self.looks
        report.columns |= {
            "low": ends.min(axis=0),
            "high": ends.max(axis=0),
            "shortfall": np.where(self.likely(), shortfall.clip(0), shortfall).ravel(),
        }
        if self._futures_are_alike():
            report.warnings.append(Message("futures_alike"))
        return report

    def _futures_are_alike(self) -> bool:
        """Tell whether every system's first values are the same in all futures, and so are its limited outputs."""
        if self._shape[1] < 2 or self.problem.limits or not self.counts.all():
            return False
        first = self.pairing.tables[0].rows(self._rows.ravel(), int(self.counts.min())).reshape(*self._shape, -1)
        return bool((first == first[:, :1]).all())
