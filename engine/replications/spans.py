"""Which replications a job has used. It takes no memory unless the procedure skips replication numbers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from shortlist.models.streams import pack, unpack
from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Ints


class Spans(NamedTuple):
    """`lengths[j]` consecutive keys from `starts[j]`."""

    starts: Ints
    lengths: Ints

    @classmethod
    def from_zero(cls, n: Ints) -> Spans:
        systems = np.flatnonzero(n)
        return cls(pack(systems, 0), n[systems])

    @classmethod
    def of_keys(cls, keys: Ints) -> Spans:
        return cls(keys, np.ones(len(keys), dtype=np.int64))

    @classmethod
    def joined(cls, *parts: Spans) -> Spans:
        """In the order of their keys."""
        starts, lengths = (np.concatenate(each) for each in zip(*parts, strict=True))
        order = starts.argsort(kind="stable")
        return cls(starts[order], lengths[order])

    @property
    def systems(self) -> Ints:
        return np.asarray(unpack(self.starts)[0])

    def keys(self) -> Ints:
        before = self.lengths.cumsum() - self.lengths
        return (self.starts - before).repeat(self.lengths) + np.arange(self.lengths.sum())

    def where(self, wanted: Any) -> Spans:
        return Spans(self.starts[wanted], self.lengths[wanted])

    def unbatched(self, batch_means: int) -> Spans:
        """From the numbers of batches to those of their replications."""
        system, batch = unpack(self.starts)
        return Spans(pack(system, batch * batch_means), self.lengths * batch_means)

    def count_among(self, sorted_keys: Ints) -> int:
        return int((sorted_keys.searchsorted(self.starts + self.lengths) - sorted_keys.searchsorted(self.starts)).sum())


NO_SPANS = Spans.of_keys(np.empty(0, dtype=np.int64))


class Skips:
    """Each place where a system's numbers jump, as a column of (system, its values so far, the next number)."""

    def __init__(self, saved: Ints | None = None) -> None:
        self._jumps = [] if saved is None else [saved]
        self._skipped: Ints | None = None  # by system, so far

    def __bool__(self) -> bool:
        return bool(self._jumps)

    def note(self, request: Request, before: Ints) -> None:
        """`before` is every system's count without these values."""
        system = request.system
        skipped = request.first - before[system]
        if not self._jumps and not np.count_nonzero(skipped):
            return
        if self._skipped is None:
            self._skipped = np.zeros(len(before), dtype=np.int64)
            for systems, had, first in self._jumps:
                self._skipped[systems] = first - had
        if (jumped := skipped != self._skipped[system]).any():
            self._jumps.append(np.stack([system, before[system], request.first])[:, jumped])
            self._skipped[system] = skipped

    def save(self) -> Ints | None:
        self._jumps = [np.concatenate(self._jumps, axis=1)] if len(self._jumps) > 1 else self._jumps
        return self._jumps[0] if self._jumps else None

    def spans(self, n: Ints, kept: Ints | None) -> Spans:
        """Of the `n` values of each system. `kept` maps the procedure's systems to the job's."""
        sampled = np.flatnonzero(n)
        columns = np.concatenate([np.stack([sampled, 0 * sampled, 0 * sampled]), *self._jumps], axis=1)
        system, had, first = columns[:, columns[0].argsort(kind="stable")]
        lengths = np.where(system == np.append(system[1:], -1), np.roll(had, -1), n[system]) - had
        return Spans(pack(system if kept is None else kept[system], first), lengths).where(lengths > 0)
