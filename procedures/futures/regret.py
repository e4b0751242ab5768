"""The least regret: the system whose largest shortfall from each future's own best is least.

Write r(i, f) for system i's shortfall in future f, and R(i) for its largest. The leader s has beaten a rival i once,
in every future f, one of two things is shown:

- directly: i is not delta better than s there, so that r(s, f) <= r(i, f) + delta <= R(i) + delta;
- by regrets: an upper bound on r(s, f), the most that any system may lead s by there, is within delta of a lower bound
  on R(i), the most that any future's champion is shown to lead i by.

Take a wrong leader in its true worst future. To beat the true best it needs a direct test to fail (one for each wrong
leader), or its upper bound against that future's true best (as many), or a lower bound of the true best's (one for each
other system and future). These three kinds share alpha.

Under limits a future's best is the best within its limits there: of the systems that have their margins to spare or
were shown to meet them. That set depends on the runs, so then every test on a pair must hold, and pays for them all.

Each future's champion is also raced for its own sake, at the job's level, as a job for that future alone would race it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from shortlist.procedures.futures.race import NOBODY, FuturesRace
from shortlist.procedures.protocol.procedure import Problem, Report
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

DIRECT_SHARE, UPPER_SHARE, LOWER_SHARE = 0.4, 0.3, 0.3  # of alpha
DIRECT_ROOM = 0.4  # of the room that regrets leave, from which the direct test is the cheaper: it takes one bound


class RegretRace(FuturesRace):
    def __init__(self, params: Any, problem: Problem) -> None:
        futures = len(problem.futures)
        self.champions: Ints = np.full(futures, NOBODY)
        self.champions_reached: Floats = np.full(futures, np.inf)  # the delta that holds of each
        self._alone = np.eye(futures)
        super().__init__(params, problem)

    def rows_to_keep(self) -> int:
        return self.problem.k

    def _level(self, share: float, tests: int) -> float:
        return share * self._alpha / (self.problem.k * self._suspects if self.problem.limits else tests)

    def _in_each_future(self, leaders: Ints, level: float, role: str, bets: bool) -> Floats:
        """Bound each system's lead over each future's leader. Without a leader there is no bound."""
        leads = np.full(self._shape, np.inf)
        for f, leader in enumerate(leaders.tolist()):
            if leader != NOBODY:
                leads[:, f] = self.leads_over(leader, self._alone[f], level, f"{role} {f}", bets)
        return leads

    @property
    def _proved_champions(self) -> Ints:
        passed = self.passed[self.champions, np.arange(self._shape[1])]
        return np.where(passed, self.champions, NOBODY)

    def review_futures(self) -> float:
        likely, staying = self.likely(), self.likely(0.0)
        for f, champion in enumerate(self.champions.tolist()):
            self.champions[f] = self.front_runner(self.looks[:, f], likely[:, f], staying[:, f], champion)
        leads = self._in_each_future(self.champions, self._alpha / self._suspects, "champion", bets=True)
        self._over_champions = np.where(self.possible, leads, -np.inf)
        unproved = (self._proved_champions == NOBODY) & self.possible.any(axis=0)
        self.champions_reached = np.where(unproved, np.inf, self._over_champions.max(axis=0, initial=self.delta))
        return float(self.champions_reached.max())

    def press_futures(self, aim: float) -> bool:
        open_, likely, futures = self._over_champions > aim, self.likely(), np.flatnonzero(self.champions != NOBODY)
        tempting = open_ & ~likely & ((self.looks > self.best_looks() + aim / 2) | (self.champions == NOBODY))
        self.want_alone(self._rows[tempting])
        self.want_alone(self._rows[self.champions[futures], futures])
        rivals, theirs = (open_ & ~tempting).nonzero()
        self.want_apart(self._rows[rivals, theirs], self._rows[self.champions[theirs], theirs])
        for f in futures.tolist():
            self.want_alone(self._rows[self.in_line(self.looks[:, f], likely[:, f]), f])
        return bool(self.counts[self.champions[futures], futures].all())

    def best_looks(self) -> Floats:
        own = self.looks[self.champions, np.arange(self._shape[1])]
        return np.where(self.champions == NOBODY, super().best_looks(), own)

    def scores(self) -> Floats:
        return np.asarray((self.looks - self.best_looks()).min(axis=1))

    def _regret_bounds(self, leader: int) -> tuple[Floats, Floats]:
        """Bound each row's lead over the leader from above, and each row's shortfall from below."""
        suspects, futures = self._suspects, self._shape[1]
        upper = self._in_each_future(np.full(futures, leader), self._level(UPPER_SHARE, suspects), "upper", bets=False)
        level = self._level(LOWER_SHARE, suspects * futures)
        lower = -self._in_each_future(self._proved_champions, level, "lower", bets=False)
        return np.where(self.possible, upper, -np.inf), lower

    def possible_leads(self, leader: int) -> Floats:
        level = self._level(DIRECT_SHARE, self._suspects)
        direct = self._in_each_future(np.full(self._shape[1], leader), level, "direct", bets=True)
        self._latest = leader, *self._regret_bounds(leader)
        _, upper, lower = self._latest
        return np.minimum(direct, upper.max(axis=0, initial=0.0) - lower.max(axis=1, initial=0.0)[:, None])

    def press(self, leader: int, open_: Mask, aim: float) -> None:
        """Test a rival directly where that has room. Otherwise each of the two regrets closes half of the gap."""
        upper, lower = self._latest[1:] if self._latest[0] == leader else self._regret_bounds(leader)
        shortfalls = self.best_looks() - self.looks
        regrets, worst = shortfalls.max(axis=1).clip(0), shortfalls.argmax(axis=1)
        room = aim + regrets[:, None] - shortfalls[leader]
        direct = open_ & (aim + shortfalls - shortfalls[leader] >= DIRECT_ROOM * room)
        rivals, futures = direct.nonzero()
        self.want_apart(self._rows[rivals, futures], self._rows[leader, futures])
        half = np.where(open_ & ~direct, room / 2, math.inf)
        loose = upper > shortfalls[leader] + half.min(axis=0)
        tempting = loose & ~self.likely() & (shortfalls < 0)
        self.want_alone(self._rows[tempting])
        others, futures = (loose & ~tempting).nonzero()
        self.want_apart(self._rows[others, futures], self._rows[leader, futures])
        rivals = np.flatnonzero(lower.max(axis=1, initial=0.0) < regrets - half.min(axis=1))
        rivals = rivals[self.champions[worst[rivals]] != NOBODY]
        self.want_apart(self._rows[rivals, worst[rivals]], self._rows[self.champions[worst[rivals]], worst[rivals]])

    def report(self) -> Report:
        """Its column `best_within` has, in the row of each future's champion, the delta that holds of it."""
        report, within, champions = super().report(), np.full(self._shape, np.nan), self._proved_champions
        futures = np.flatnonzero(champions != NOBODY)
        within[champions[futures], futures] = self.champions_reached[futures]
        report.columns["best_within"] = within.ravel()
        return report
