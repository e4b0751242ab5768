"""The search: a state machine that proposes designs in rounds, and is told their outputs.

It opens with designs that cover the space. From then on a guide fits the scores so far and proposes each round: `Climb`
for one objective, and `FrontGuide` for a trade-off. This file keeps the books and sets the pace.

All designs of a round run the same replication numbers, which no other round uses. Under limits only a few designs
share each, since a limit is about an output's level, and shared noise hides that. Rounds grow with what has been
spent, and a fit takes a bounded number of means, so the search's own work grows more slowly than its budget.

A search may also `adopt` rounds that it did not propose. That is how it goes on from an earlier job, or from a file,
without working its proposals out again.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.search.climb import Climb
from shortlist.procedures.search.domain import spread, usable
from shortlist.procedures.search.finalists import FinalistPoints
from shortlist.procedures.search.front import FrontGuide
from shortlist.procedures.search.guide import FEWEST_TO_FIT, Guide, SearchProblem
from shortlist.procedures.search.scores import FEWEST_FOR_SPREAD, Scorer
from shortlist.procedures.search.surrogate import Means
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints

SMALL_ROUND, LARGE_ROUND = 16, 64  # the fewest replications in a round
LARGE_BUDGET = 1000  # from which rounds are large and overlap, to keep many workers busy; half more under limits
UNDER_WAY, MOST_UNDER_WAY = 1 / 4, 448  # of the budget; and what keeps 64 workers busy though run times vary widely
OPENING = 64  # designs
GROUP = 4  # designs that share their random numbers, where levels matter
GROWTH = 0.1  # a round's share of what has been spent
FEWEST_DESIGNS = 8  # in a round

_ONE_AT_A_TIME = threading.RLock()
_libraries = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep linear algebra to one thread. It rounds differently on several, and a last bit can change the designs."""
    with _ONE_AT_A_TIME, _libraries().limit(limits=1, user_api="blas"):
        yield


class Round(NamedTuple):
    """Replications of distinct `points`: for each, `count` of them, numbered from its `first`."""

    points: Floats
    first: Ints
    count: Ints  # type: ignore[assignment]


class Search(Stateful):
    """Call `ask` until it returns None, then `tell` the oldest round, and so on. It maximises."""

    def __init__(self, problem: SearchProblem) -> None:
        self.problem = problem
        d, targets = len(problem.domain.cell), problem.targets
        self.guide: Guide = (FrontGuide if len(problem.objectives) > 1 else Climb)(problem)
        self.scorer = Scorer(targets, d)
        self.spent = self.told = self.next_replication = 0
        self.pending = 0  # rounds asked for and not yet told
        # Of each limited output. Under shared numbers such an output is mostly equal, which a fit takes for no slope.
        self.yes_or_no: Mask = np.ones(len(problem.limits), dtype=bool)
        self.exhausted = False  # no allowed design is left that has not failed
        # A row for each design of each round. `values` has the scores of the rounds told so far.
        self.points: Floats = np.zeros((0, d))
        self.first: Ints = ints([])
        self.count: Ints = ints([])
        self.values: Floats = np.zeros((0, len(targets)))
        self._has_quantile = any(target.quantile for target in targets)

    @property
    def finished(self) -> bool:
        return self._has_ended and not self.pending

    @property
    def left(self) -> int:
        """The values that it may still use, after those that the guide keeps back for the race."""
        return self.problem.budget - self.guide.reserve - self.spent

    @property
    def _large(self) -> bool:
        return self.problem.budget - self.problem.reserve[1] >= LARGE_BUDGET * (1 + bool(self.problem.limits) / 2)

    @property
    def _size(self) -> int:
        return max(LARGE_ROUND if self._large else SMALL_ROUND, int(GROWTH * self.spent))

    @property
    def _has_ended(self) -> bool:
        """What is left of the budget may be too little for a round that is worth its wait."""
        return self.exhausted or self.left < (max(self._size // 6, SMALL_ROUND // 2) if self.spent else 1)

    @property
    def _has_room(self) -> bool:
        """Whether to begin another round. An early one keeps workers busy, but learns nothing from those under way."""
        if not self._large:
            return not self.pending
        window = min(UNDER_WAY * (self.problem.budget - self.problem.reserve[1]), MOST_UNDER_WAY)
        return self.pending < 2 or self.spent - self.told + self._size / 2 < window

    def ask(self) -> Round | None:
        if self._has_ended or not self._has_room:
            return None
        size, least, d = self._size, FEWEST_FOR_SPREAD if self._has_quantile else 1, self.points.shape[1]
        with one_thread():
            if np.count_nonzero(~np.isnan(self.values[:, 0])) < FEWEST_TO_FIT:
                points = self._covering(max(max(size, min(OPENING, self.left // 3)) // least, FEWEST_DESIGNS))
            else:
                points = self.guide.propose(self._data, max(min(size // least, max(32, 4 * d)), FEWEST_DESIGNS))
        left = max(self.left, SMALL_ROUND // 2 if self.spent else 1)  # the fit may have raised the race's reserve
        count = min(max(round(min(size, left) / max(len(points), 1)), least), left)
        points = points[: left // count]
        if not len(points):
            self.exhausted = True
            return None
        first = self.next_replication + count * (np.arange(len(points)) // self._sharing(len(points)))
        return self.adopt(Round(points, first, np.full(len(points), count)))

    def _sharing(self, designs: int) -> int:
        """Return how many designs of a round run the same replication numbers."""
        if self.yes_or_no.any():
            return 1
        return GROUP if self.problem.limits or self._has_quantile else designs

    def adopt(self, proposed: Round) -> Round:
        """Count a round as asked for, whoever proposed it."""
        self.points = np.concatenate([self.points, proposed.points])
        self.first, self.count = np.append(self.first, proposed.first), np.append(self.count, proposed.count)
        self.next_replication = max(self.next_replication, int((proposed.first + proposed.count).max()))
        self.spent, self.pending = self.spent + int(proposed.count.sum()), self.pending + 1
        return proposed

    def tell(self, designs: int, runs: Floats) -> None:
        """Take the oldest round, which has so many `designs`. `runs` has a row of outputs for each replication.

        A design with a NaN has failed, and is not proposed again.
        """
        rows = slice(len(self.values), len(self.values) + designs)
        limited = runs[:, [limit.columns[0] for limit in self.problem.limits]]
        self.yes_or_no = self.yes_or_no & ((limited == 0) | (limited == 1) | np.isnan(limited)).all(axis=0)
        with one_thread():
            self.values = np.concatenate([self.values, self.scorer.scores(self.points[rows], self.count[rows], runs)])
        self.told, self.pending = self.told + len(runs), self.pending - 1

    def finalists(self, most: int, budget: int, included: Floats) -> FinalistPoints:
        """Choose up to `most` designs for a race of `budget` values, and add those that must be `included`."""
        data = self._data
        if len(ran := usable(data.points, data.failed)) < 2:
            return FinalistPoints(usable(np.vstack([ran, included]), data.failed))
        with one_thread():
            return self.guide.finalists(data, most, budget, included)

    @property
    def _data(self) -> Means:
        told = len(self.values)
        return Means(self.points[:told], self.values, self.first[:told], self.count[:told])

    def _covering(self, count: int) -> Floats:
        """List the designs to try first, then more of those that cover the space. A small one is gone through again."""
        used = len(self.points) - len(self.problem.start) if self.spent else 0
        fresh = spread(self.problem.domain, max(used, 0) + count, self.problem.seed)
        points = fresh[max(used, 0) :] if len(fresh) > used else fresh[:count]
        return usable(points if self.spent else np.concatenate([self.problem.start, points]), self._data.failed)
