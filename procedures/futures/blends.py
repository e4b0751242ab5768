"""Reads a table with a row for each system and future: as one row for each system, and with shared luck taken out."""

from __future__ import annotations

import numpy as np

from shortlist.procedures.protocol.kept import Kept
from shortlist.procedures.statistics.arrays import Floats, Ints


class Blend(Kept):
    """Each system's values averaged over the futures by `weights`. A single weight of 1 gives one future's."""

    def __init__(self, whole: Kept, weights: Floats) -> None:
        super().__init__(len(whole.count) // len(weights))
        self._whole, self._weights, self._futures = whole, weights, np.flatnonzero(weights)
        self.count = whole.count.reshape(-1, len(weights))[:, self._futures].min(axis=1)

    def rows(self, systems: Ints, count: int) -> Floats:
        first = systems * len(self._weights)
        return np.sum([self._weights[f] * self._whole.rows(first + f, count) for f in self._futures], axis=0)


class Couples(Kept):
    """A row for each couple of rows, one of `first` and one of `second`, with the average of their values."""

    def __init__(self, whole: Kept, first: Ints, second: Ints) -> None:
        super().__init__(len(first), group=np.full(len(first), 2))
        self._whole, self._first, self._second = whole, first, second
        self.count = np.minimum(whole.count[first], whole.count[second])

    def rows(self, systems: Ints, count: int) -> Floats:
        return (self._whole.rows(self._first[systems], count) + self._whole.rows(self._second[systems], count)) / 2


def steadied_means(kept: Kept, futures: int) -> Floats:
    """Estimate each row's mean, less the luck of its replications that its future's longest row reveals.

    Under common random numbers a short row shares its luck with the start of the longest. Regressing on that start
    makes rows of unequal length comparable, and changes little where they share nothing.
    """
    n, rows = kept.count, np.arange(len(kept.count))
    starts = n.cumsum() - n
    longest = (n.reshape(-1, futures).argmax(axis=0) * futures)[rows % futures] + rows % futures
    theirs = kept.values[np.arange(n.sum()) + (starts[longest] - starts).repeat(n)]
    own_mean, their_mean = (np.add.reduceat(each, starts) / n for each in (kept.values, theirs))
    x, y = theirs - their_mean.repeat(n), kept.values - own_mean.repeat(n)
    spread = np.add.reduceat(x * x, starts)
    slope = np.add.reduceat(x * y, starts) / np.where(spread > 0, spread, np.inf)
    # A start that happens to be calm gives a wild slope.
    sd = np.sqrt(np.add.reduceat(y * y, starts) / n)
    most = 2 * sd / np.where(sd[longest] > 0, sd[longest], np.inf)
    return np.asarray(own_mean - slope.clip(0, most) * (their_mean - own_mean[longest]))
