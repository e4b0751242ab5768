"""The best on average and the best in its own worst future, and the choice among all three measures."""

from __future__ import annotations

import numpy as np

from shortlist.procedures.futures.race import FuturesRace
from shortlist.procedures.futures.regret import RegretRace
from shortlist.procedures.statistics.arrays import Floats, Mask

SAME_FUTURE = 0.25  # of delta: a rival is tested in the leader's future, which shares most noise, if about as bad there


class AverageRace(FuturesRace):
    """A replication of a system is one in every future, averaged. A wrong leader must beat the true best on those."""

    def scores(self) -> Floats:
        return np.asarray(self.looks @ self._weights)

    def possible_leads(self, leader: int) -> Floats:
        return self.leads_over(leader, self._weights, self._alpha / self._suspects, "average")[:, None]

    def press(self, leader: int, open_: Mask, aim: float) -> None:
        weighed = self._rows[:, self._weights > 0]
        self.want_apart(weighed[open_[:, 0]], weighed[leader])


class WorstCaseRace(FuturesRace):
    """A rival is beaten once, for each future of the leader's, it has some future in which it is not delta better.

    A wrong leader's true worst future is fixed, and one of the F rows of the true best must fail its test against that
    one. A future that is far from the leader's worst is done with at once, and a rival is run only in its own worst.
    """

    def scores(self) -> Floats:
        return np.asarray(self.looks.min(axis=1))

    def possible_leads(self, leader: int) -> Floats:
        level = self._alpha / (self._suspects * self._shape[1])
        leads = [self.leads_over(row, None, level, "row") for row in self._rows[leader].tolist()]
        return np.column_stack([each.reshape(self._shape).min(axis=1) for each in leads])

    def press(self, leader: int, open_: Mask, aim: float) -> None:
        rivals, futures = open_.nonzero()
        as_bad = self.looks[rivals, futures] <= self.scores()[rivals] + SAME_FUTURE * aim
        theirs = np.where(as_bad, futures, self.looks.argmin(axis=1)[rivals])
        self.want_apart(self._rows[rivals, theirs], self._rows[leader, futures])


RACES: dict[str, type[FuturesRace]] = {"regret": RegretRace, "worst": WorstCaseRace, "mean": AverageRace}
