"""Every system's values so far, for a rule that must look at them again."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from shortlist.procedures.protocol.request import Request
from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.statistics.arrays import Floats, Ints


class Kept(Stateful):
    """One flat array, system after system. An entry is the mean of its system's `group` values, from `offset` on."""

    def __init__(self, k: int, offset: int = 0, group: Ints | None = None) -> None:
        self.offset = offset
        self.group: Ints = np.ones(k, dtype=np.int64) if group is None else group
        self.count: Ints = np.zeros(k, dtype=np.int64)
        self.values: Floats = np.zeros(0)

    @property
    def target(self) -> Ints:
        """The replication number that each system must reach to fill its entries."""
        return self.offset + self.group * self.count

    def make_room(self, count: Ints) -> None:
        self.values = np.insert(self.values, self.count.cumsum().repeat(count - self.count), 0.0)
        self.count = count

    def add(self, request: Request, values: Floats) -> None:
        """Into room that has been made."""
        group = self.group[request.system].repeat(request.count)
        entries = ((request.first - self.offset).repeat(request.count) + request.steps()) // group
        np.add.at(self.values, self._starts()[request.system].repeat(request.count) + entries, values / group)

    def append(self, request: Request, values: Floats) -> None:
        """After each system's last entry, whatever the replications' numbers."""
        self.values = np.insert(self.values, self.count.cumsum()[request.system].repeat(request.count), values)
        self.count[request.system] += request.count

    def rows(self, systems: Ints, count: int) -> Floats:
        """The first `count` entries of each."""
        return self.values[self._starts()[systems, None] + np.arange(count)]

    def first(self, count: Ints) -> Kept:
        """Return a table of only so many entries of each system."""
        found = Kept(len(count), self.offset, self.group)
        shift = (self._starts() - (count.cumsum() - count)).repeat(count)
        found.count, found.values = count, self.values[np.arange(len(shift)) + shift]
        return found

    def means(self, paired: bool) -> Floats:
        """If `paired`, less the same entries of the longest row, so that rows of unequal length can be compared."""
        starts = self._starts()
        places = np.arange(len(self.values)) - starts.repeat(self.count) if paired else 0
        return np.add.reduceat(self.values - self.values[starts[self.count.argmax()] + places], starts) / self.count

    def _starts(self) -> Ints:
        return self.count.cumsum() - self.count


def by_count(counts: Ints) -> Iterator[tuple[Ints, int]]:
    """The places that share each count, with that count."""
    for count in np.unique(counts).tolist():
        yield np.flatnonzero(counts == count), count
