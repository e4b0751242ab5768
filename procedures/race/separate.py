"""The separate form of the race, for a large field.

U_i is the running minimum of system i's upper t bound at level 0.8 alpha, and L_i the running maximum of its lower
bound at level 0.2 alpha/k. The leader has the largest L. The race stops when U_i <= L_leader + delta for every
other i. If the true best's U and all the L hold, then best <= U_best <= L_leader + delta <= leader + delta. That
needs no union over k for the upper bounds, no independence between systems, and nothing of the sampling rule.
Widening a bound keeps it true, which is all that the allowance for skew and the tail guard do.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.procedures.protocol.moments import Moments, Skew
from shortlist.procedures.protocol.observed import DOWN, UP, OutputRecord
from shortlist.procedures.protocol.procedure import RHO_GAPS, GapBounds, Problem, Report, lanes_for, least_turn
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.race.parameters import AnyRace
from shortlist.procedures.statistics.arrays import Floats, Ints

UPPER_SHARE = 0.8  # of alpha, for the best system's upper bound; the rest is for all the lower bounds
RHO_UPPER, RHO_LOWER = 1.0, 100.0  # most systems go early, and the leader stays long
FRONT_SHARE = 0.25  # what the front-runner gets for each replication of the contenders in a round
FRONT_LEAST = 3  # but at least its own usual step, over this
# In a field up to this size most systems are serious rivals that stay a while, and the leader pays less for k.
MODEST_FIELD, MODEST_RHO_UPPER, MODEST_FRONT_SHARE = 300, 3.0, 0.1
SMALLEST_ROUND = 0.04  # as a share of the replications so far, at a million systems; it costs about 3% more of them
SKEW_VALUES = 1 << 20
LANE_VALUES = 1 << 21

Tuning = tuple[float, float]  # a bound's level and rho


def first_count(params: Any, k: int) -> int:
    return int(params.n0 or SeparateRace.usual_first_count(k))


class SeparateRace(AnyRace):
    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.start = 0  # the first replication number that counts in the bounds
        self.racing = False
        self.score_skew = Skew()
        self.guarded_for = 0  # the changes of the tails that the bounds allow for
        self.upper: Floats = np.full(problem.k, np.inf)
        self.contenders: Ints = np.arange(problem.k)  # U > L_leader + delta
        self.busy = np.zeros(problem.k, dtype=bool)
        self.leader, self.lower = 0, -np.inf
        self.front = 0  # the system whose lower bound is being raised
        modest = problem.k <= MODEST_FIELD
        self.rho_upper = MODEST_RHO_UPPER if modest else RHO_UPPER
        self._front_share = MODEST_FRONT_SHARE if modest else FRONT_SHARE

    def load(self, state: dict[str, Any]) -> None:
        """A running minimum is valid only under one tuning, so a state that names none keeps the one it had."""
        super().load({"rho_upper": RHO_UPPER} | state)

    @staticmethod
    def usual_first_count(k: int) -> int:
        """Long where that is cheap, since a short first stage is where skewed output bends the guarantee."""
        return int(np.clip(10_000 // k, 5, 20 if k <= 50 else 10))

    @property
    def scores(self) -> Moments:
        """The moments that the bounds are about."""
        return self.moments

    @property
    def scored(self) -> OutputRecord:
        return OutputRecord(self.scores, self.score_skew, self.output_tails, self.value_range)

    def ask(self) -> Request | None:
        if self.finished:
            return None
        if not self.racing:
            return self.top_up(self.start + self.n0)
        lanes = lanes_for(self.problem.k)
        if self.pending >= lanes or not self.remaining:
            return None
        request = self.request(*self._turn(lanes - self.pending))
        if request is not None:
            self.busy[request.system] = True
        return request

    def _turn(self, free_lanes: int) -> tuple[Ints, Ints]:
        """An even share of the idle contenders that stand too high, and the front-runner if its L is too low.

        The two sides split the tolerance: contenders are pressed down to the front-runner's mean plus half of it,
        and the front-runner's L is raised to its mean less half. Whichever side has had far fewer replications
        in all is the cheaper to press further.
        """
        n, contenders, front = self.scores.n, self.contenders, self.front
        upper, aim, mean = self.upper[contenders], self.params.delta, self.scores.mean[front]
        if aim is None:
            bounded = upper[(contenders != front) & (upper < np.inf)]
            aim = self.aim_below(bounded.max() - self.lower) if len(bounded) and self.lower > -np.inf else 0.0
        standing = (upper > self.lower + aim) & (contenders != self.leader)
        cheap = n[contenders[standing & (contenders != front)]].sum() < n[front]
        wanted = contenders[standing & (cheap | (upper > mean + aim / 2))]
        pressed = self.lower < mean - aim / 2 or not len(wanted)
        if pressed:
            wanted = wanted[wanted != front]
        idle = wanted[~self.busy[wanted]][::free_lanes]
        counts = self._step(n[idle])
        if pressed and not self.busy[front]:
            step = self._step(n[[front]])
            share = int(self._front_share * self._growth * n[wanted].sum())
            more = np.clip(share, step // FRONT_LEAST + 1, n[front]) if len(wanted) else step
            idle, counts = np.append(front, idle), np.append(more, counts)
        scale = least_turn(self.problem.k, self.spent, SMALLEST_ROUND) / max(counts.sum(), 1)
        counts = np.maximum(counts, np.minimum((counts * scale).astype(np.int64), n[idle]))
        return idle, np.minimum(counts, max(LANE_VALUES // max(len(idle), 1), 2))

    def _step(self, n: Ints) -> Ints:
        return np.maximum((self._growth * n).astype(np.int64), 1)

    def update(self, request: Request, values: Floats) -> None:
        """`values` are those behind `scores`."""
        if self.finished:
            return
        systems = request.system
        self.busy[systems] = False
        self.score_skew.add(request, values, SKEW_VALUES if not self.racing else Skew.ENOUGH)
        if not self.racing:
            if not self.reached(self.start + self.n0) or not self._begin():
                return
            systems = self.contenders
        if self.scored.tails.changes != self.guarded_for and self.value_range is None:
            systems = self._reopen()
        self._bound(systems)
        out = self.upper[self.contenders] <= self.lower + (self.params.delta or 0.0)
        gone, self.contenders = self.contenders[out], self.contenders[~out]
        self.eliminate(gone[gone != self.leader])
        most = self.params.stop_at or 1
        if np.count_nonzero(self.contenders[: most + 1] != self.leader) < most:
            self.finished = True
            return
        field, scores = np.append(self.leader, self.contenders), self.scores
        self.front = int(field[(scores.mean[field] - np.sqrt(scores.variance(field) / scores.n[field])).argmax()])

    def _begin(self) -> bool:
        """Whether the race can begin. Output that has not varied is sampled on, then taken for deterministic."""
        self.racing = self.problem.k > 1 and bool(self.moments.m2.any() or self.value_range)
        if not self.racing:
            enough = self.enough_alone() if self.problem.k == 1 else self.constant_enough()
            if self.n0 >= enough:
                self.leader = int(self.moments.mean.argmax())
                self.finish(self.leader)
            else:
                self.n0 = min(2 * self.n0, enough)
        return self.racing

    def _reopen(self) -> Ints:
        """A new jump has shown, which earlier bounds did not allow for. Returns the systems to bound afresh."""
        everyone, scored = np.arange(self.problem.k), self.scored
        self.guarded_for = scored.tails.changes
        least = self.scores.mean + scored.guard(everyone, UP, UPPER_SHARE * self.params.alpha)
        self.upper = np.maximum(self.upper, least)
        self.lower = float(self.bounds(everyone, self.scores.safe_variance())[0].max())
        standing = self.upper > self.lower + (self.params.delta or 0.0)
        self.contenders, self.lower = np.flatnonzero(standing), -np.inf
        self.set_survivors(standing | (everyone == self.leader))
        return everyone

    def bounds(self, systems: Ints, variance: Floats) -> tuple[Floats, Floats]:
        """The lower and upper bounds at the present counts."""
        alpha = self.params.alpha
        below, above = ((1 - UPPER_SHARE) * alpha / self.problem.k, RHO_LOWER), (UPPER_SHARE * alpha, self.rho_upper)
        return self._between(systems, variance, below, above)

    def _between(self, systems: Ints, variance: Floats, below: Tuning, above: Tuning) -> tuple[Floats, Floats]:
        scored, mean = self.scored, self.scores.mean[systems]
        return mean - scored.margin(systems, DOWN, *below, variance), mean + scored.margin(
            systems, UP, *above, variance
        )

    def _bound(self, systems: Ints) -> None:
        lower, upper = self.bounds(systems, self.scores.safe_variance(systems))
        self.upper[systems] = np.minimum(self.upper[systems], upper)
        top = int(lower.argmax())
        if lower[top] > self.lower:
            old, self.leader, self.lower = self.leader, int(systems[top]), float(lower[top])
            if old != self.leader and old not in self.contenders:
                self.eliminate(old)
            self.alive[self.leader], self.eliminated_at[self.leader] = True, -1

    def selection(self) -> int | None:
        return self.leader if self.finished or self.lower > -np.inf else super().selection()

    def tolerance(self) -> float:
        rivals = self.contenders[self.contenders != self.leader]
        return float(self.upper[rivals].max() - self.lower) if self.racing else np.inf

    def gap_bounds(self) -> GapBounds | None:
        """The true best's U is the race's own, and the rest of alpha goes to both sides of every system."""
        if not self.racing:
            return super().gap_bounds()
        return GapBounds(*self._all_bounds((1 - UPPER_SHARE) * self.params.alpha / (2 * self.problem.k)), self.upper)

    def _all_bounds(self, level: float) -> tuple[Floats, Floats]:
        return self.scored.all_bounds(level, RHO_GAPS)

    def saw_jumps(self) -> bool:
        return self.scored.tails.seen

    def report(self) -> Report:
        report = super().report()
        report.standard = self.lower if self.lower > -np.inf else None
        report.details["form"] = "separate"
        return report
