"""The values that tests on pairs rest on, and how many more each system gets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from shortlist.procedures.protocol.kept import Kept
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.statistics.arrays import Floats, Ints, ints

# The most systems at which tests on pairs are cheaper than each system's own bounds.
MOST_PAIRWISE, MOST_PAIRWISE_UNDER_CRN = 70, 2000
MOST_PAIRS = 100_000  # leaders times systems, in the pairwise form of the top few or of limits
CATCH_UP = 2  # a system that is behind grows this much faster, since its partner's values are there already
MOST_HELD = 1 << 23
# A race that outgrows MOST_HELD starts afresh on means of REGROUP times as many values. Each such start takes half
# of what is left of a reserve of alpha.
REGROUP, RESERVE = 16, 0.02
FAR_NOISIER = 8  # times the typical variance, from which a system's values may be taken in groups
ENTRIES_EACH = 12  # about what a test takes, for a variance of 1 and a distance of 1 from its hypothesis


class Pairing(Stateful):
    """A table of entries for each of `outputs`. A pair is tested on as many entries as both its systems have."""

    def __init__(self, k: int, outputs: int, first: int) -> None:
        self.tables = [Kept(k) for _ in range(outputs)]
        self.filled: Ints = np.zeros(k, dtype=np.int64)  # the entries of each system at the last review
        self.restarts = 0
        self.make_room(np.full(k, first))

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        for table in self.tables:
            table.group = np.broadcast_to(table.group, len(self.filled))  # older states have one number

    @property
    def share(self) -> float:
        """Of the error probability, for tests on the present tables."""
        return RESERVE / 2**self.restarts if self.restarts else 1 - RESERVE

    @property
    def target(self) -> Ints:
        return self.tables[0].target

    def make_room(self, count: Ints) -> None:
        for table in self.tables:
            table.make_room(count)

    def add(self, request: Request, columns: Sequence[Floats]) -> None:
        for table, column in zip(self.tables, columns, strict=True):
            table.add(request, column)

    def note_filled(self) -> None:
        self.filled = self.tables[0].count.copy()

    def grown(self, toward: Ints, growth: float, least: int) -> Ints:
        """The next counts. `toward` is the largest count among the systems that each has yet to be told apart from.

        One that is behind catches up, one that is level grows with its partner, and one that is ahead waits.
        """
        count = self.filled
        behind = count < toward
        speed = np.where(behind, CATCH_UP, 1)
        more = count + np.maximum(ints(np.rint(growth * count * speed)), least * speed)
        return np.where(behind, np.minimum(more, toward), np.where(count == toward, more, count))

    def fits(self, count: Ints, first: int) -> bool:
        return int(count.sum()) <= max(MOST_HELD // len(self.tables), 2 * first * len(count))

    def restart(self, offset: int, first: int, factor: Ints | int = REGROUP) -> None:
        """Start afresh at replication `offset`, on groups that are `factor` times as large."""
        k, group = len(self.filled), factor * self.tables[0].group
        self.tables = [Kept(k, offset, group) for _ in self.tables]
        self.filled, self.restarts = np.zeros(k, dtype=np.int64), self.restarts + 1
        self.make_room(np.full(k, first))


def groups_for_noise(first_stage: Floats, unbeaten: Ints, delta: float) -> Ints | None:
    """Sizes of groups that even out the variances, if starting afresh on them would halve the cost.

    Against a noisy leader, every rival would need as many values as the leader does. A system counts as noisy only if
    its median deviation says so too, since one wild value says little.
    """
    (k, n0), variance = first_stage.shape, first_stage.var(axis=1, ddof=1)
    if not variance[unbeaten].max() > FAR_NOISIER * np.median(variance) > 0:
        return None
    deviation = np.median(np.abs(first_stage - np.median(first_stage, axis=1, keepdims=True)), axis=1) ** 2
    ratio = variance / np.median(variance)
    noisy = (ratio > FAR_NOISIER) & (deviation > FAR_NOISIER / 2 * np.median(deviation)) & (np.median(deviation) > 0)
    if not noisy[unbeaten].any():
        return None
    leader, means = unbeaten[(variance * noisy)[unbeaten].argmax()], first_stage.mean(axis=1)
    distance = delta + np.maximum(means[~noisy].max() - means, 0)

    def cost(group: Floats) -> float:
        entries = np.maximum(ENTRIES_EACH * (variance / group + variance[leader] / group[leader]) / distance**2, n0)
        entries[leader] = np.delete(entries, leader).max()
        return float(entries @ group)

    best = min((np.where(noisy, np.ceil(np.minimum(ratio, 1e6) / part), 1) for part in 2.0 ** np.arange(12)), key=cost)
    return ints(best) if 2 * (cost(best) + k * n0) < cost(np.ones(k)) else None
