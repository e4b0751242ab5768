"""The least regret: the system whose largest shortfall from each future's own best is least.

Write r(i, f) for system i's shortfall in future f, and R(i) for its largest. The leader s has beaten a rival i once
r(s, f) <= R(i) + delta is shown in every future f. That is so directly, if i is not delta better than s there. It is
also so if no system j leads s there by delta more than the champion c of some future g leads i. For each j, that is
shown by an upper bound on the first lead and a lower bound on the second, which serve all rivals at once; or, for the
closest rivals, by one test of the difference of the two leads, which takes about half the runs.

Take a wrong leader in its true worst future, with j the true best there and i the true best by regret. One of these
must fail: a direct test or an upper bound (one for each wrong leader), a lower bound (one for each c and g), or a test
of the difference (one for each wrong leader, c and g). The four kinds share alpha.

Under limits a future's best is the best within its limits there, and a system within a limit's margin may or may not
count. So j is the best with its margins to spare, and c must have met the limits.

Each future's champion is also raced for its own sake, at the job's level, as a job for that future alone would race it.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from shortlist.procedures.futures.blends import Couples
from shortlist.procedures.futures.race import NOBODY, FuturesRace, in_all
from shortlist.procedures.protocol.procedure import Problem, Report
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

DIRECT_SHARE, UPPER_SHARE, LOWER_SHARE, CLOSE_SHARE = 0.3, 0.15, 0.15, 0.4  # of alpha
DIRECT_ROOM = 0.5  # of the room that regrets leave, from which the direct test is the cheaper: it takes only two rows
MOST_CLOSE = 24  # pairs of a rival and a future that get a test of their own
CLEARLY_WORSE = 0.25  # of delta, by which another future must look worse for a rival before it is tested there


class RegretBounds(NamedTuple):
    """`upper` bounds each row's lead over a leader, and `lower` each system's regret.

    For the `close` pairs of a rival and a future, it has the rival's possible lead by way of each system as the best.
    """

    upper: Floats
    lower: Floats
    close: dict[tuple[int, int], Floats]


class RegretRace(FuturesRace):
    def __init__(self, params: Any, problem: Problem) -> None:
        futures = len(problem.futures)
        self.champions: Ints = np.full(futures, NOBODY)
        self.champions_reached: Floats = np.full(futures, np.inf)  # the delta that holds of each
        self.worst: Ints = np.zeros(problem.k // futures, dtype=np.int64)  # the future in which each is tested
        self._bounds_of: dict[int, RegretBounds] = {}  # by leader, in this review
        self._alone = np.eye(futures)
        super().__init__(params, problem)

    def rows_to_keep(self) -> int:
        """Count each future's best too."""
        return 2 * self._shape[1]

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
        shortfalls, self._bounds_of = self.best_looks() - self.looks, {}
        worse = shortfalls.max(axis=1) - shortfalls[np.arange(self._shape[0]), self.worst]
        self.worst = np.where(worse > CLEARLY_WORSE * self.delta, shortfalls.argmax(axis=1), self.worst)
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

    def _rooms(self, leader: int, aim: float) -> tuple[Floats, Mask]:
        """Estimate by how much each rival is short of leading by `aim`, by future, and mark where to test directly."""
        shortfalls = self.best_looks() - self.looks
        room = aim + shortfalls[np.arange(self._shape[0]), self.worst].clip(0)[:, None] - shortfalls[leader]
        return room, aim + shortfalls - shortfalls[leader] >= DIRECT_ROOM * room

    def possible_leads(self, leader: int) -> Floats:
        suspects, futures, champions = self._suspects, self._shape[1], self._proved_champions
        leaders, level = np.full(futures, leader), self._alpha / suspects
        direct = self._in_each_future(leaders, DIRECT_SHARE * level, "direct", bets=True)
        upper = self._in_each_future(leaders, UPPER_SHARE * level, "upper", bets=False)
        lower = -self._in_each_future(champions, LOWER_SHARE * level / futures, "lower", bets=False)
        found = RegretBounds(np.where(self.possible, upper, -np.inf), lower.max(axis=1, initial=0.0), {})
        leads = np.minimum(direct, found.upper.max(axis=0, initial=0.0) - found.lower[:, None])
        room, is_direct = self._rooms(leader, self.delta)
        testable = in_all(self.possible) & (champions[self.worst] != NOBODY) & self.on_pairs
        testable &= (champions[self.worst] != np.arange(self._shape[0])) & (np.arange(self._shape[0]) != leader)
        rivals, theirs = ((leads > self.delta) & ~is_direct & testable[:, None]).nonzero()
        for place in np.argsort(room[rivals, theirs], kind="stable")[:MOST_CLOSE].tolist():
            i, f = int(rivals[place]), int(theirs[place])
            found.close[i, f] = np.minimum(self._by_way_of_each(leader, f, i), found.upper[:, f] - found.lower[i])
            leads[i, f] = min(leads[i, f], found.close[i, f].max())
        self._bounds_of[leader] = found
        return leads

    def _by_way_of_each(self, leader: int, f: int, rival: int) -> Floats:
        """Bound each system's lead over the leader in f, less the champion's over a rival in the rival's worst."""
        k, g = self._shape[0], int(self.worst[rival])
        champion = int(self.champions[g])
        first = np.append(self._rows[:, f], self._rows[leader, f])
        second = np.append(np.full(k, self._rows[rival, g]), self._rows[champion, g])
        level = CLOSE_SHARE * self._alpha / (self._suspects**2 * self._shape[1])
        role = f"close {leader} {f} {rival} {g} {champion}"
        return 2 * self.tested(Couples(self.pairing.tables[0], first, second), k, level, role, 0.5)[:k]

    def press(self, leader: int, open_: Mask, aim: float) -> None:
        """Test a rival directly where that has room. Else the two regrets are run in step, or each closes half."""
        (upper, lower, close), rows, worst = self._bounds_of[leader], self._rows, self.worst
        (room, is_direct), shortfalls = self._rooms(leader, aim), self.best_looks() - self.looks
        rivals, futures = (open_ & is_direct).nonzero()
        self.want_apart(rows[rivals, futures], rows[leader, futures])
        half, loose = np.where(open_ & ~is_direct, room / 2, math.inf), np.zeros(self._shape, dtype=bool)
        tempting = ~self.likely() & (shortfalls < 0)
        for (i, f), leads in close.items():
            if half[i, f] < math.inf:
                half[i, f], loose[:, f] = math.inf, loose[:, f] | ((leads > aim) & tempting[:, f])
                three = np.array([rows[leader, f], rows[i, worst[i]], rows[self.champions[worst[i]], worst[i]]])
                self.want_in_step(rows[(leads > aim) & ~tempting[:, f], f], three)
        loose |= upper > shortfalls[leader] + half.min(axis=0)
        self.want_alone(rows[loose & tempting])
        others, futures = (loose & ~tempting).nonzero()
        self.want_apart(rows[others, futures], rows[leader, futures])
        everyone = np.arange(self._shape[0])
        wide = (lower < shortfalls[everyone, worst] - half.min(axis=1)) & (self.champions[worst] != NOBODY)
        self.want_apart(rows[everyone, worst][wide], rows[self.champions[worst], worst][wide])

    def want_in_step(self, others: Ints, three: Ints) -> None:
        """Ask for more of each of `others` together with `three` rows: of whichever of the four are behind."""
        n = self.pairing.filled
        if len(others):
            behind = three[n[three] == n[three].min()]
            self.want_apart(others[:, None], behind)

    def report(self) -> Report:
        """Its column `best_within` has, in the row of each future's champion, the delta that holds of it."""
        report, within, champions = super().report(), np.full(self._shape, np.nan), self._proved_champions
        futures = np.flatnonzero(champions != NOBODY)
        within[champions[futures], futures] = self.champions_reached[futures]
        report.columns["best_within"] = within.ravel()
        return report
