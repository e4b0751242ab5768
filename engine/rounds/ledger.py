"""The record of which upload brought or changed each run, by which runs are known again and uploads taken back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from shortlist.engine.replications.record import NO_KEYS
from shortlist.engine.rounds.told import Told
from shortlist.models.streams import Floats, Ints, unpack
from shortlist.tables.columns import Mask


@dataclass(frozen=True)
class Ledger:
    """An entry for each run that an upload touched, in the order of the `uploads`, which count from 1.

    `labels` are what the file called the runs (see `recognition`), and `own` says that they were its tool's numbers.
    Unless a run was `fresh`, `before` has the outputs that it had until then.
    """

    keys: Ints = field(default_factory=lambda: NO_KEYS)
    uploads: Ints = field(default_factory=lambda: NO_KEYS)
    labels: Floats = field(default_factory=lambda: np.zeros(0))
    own: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    fresh: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    before: dict[str, Floats] = field(default_factory=dict)

    @property
    def count(self) -> int:
        """Return the number of uploads that can be taken back."""
        return int(self.uploads[-1]) if len(self.uploads) else 0

    def with_upload(self, keys: Ints, labels: Floats, own: bool, told: Told) -> Ledger:
        """Record an upload that is about to bring or change the runs `keys` of `told`."""
        had, gap = told.has(keys), np.full(np.count_nonzero(~self.fresh), np.nan)
        return Ledger(
            np.append(self.keys, keys),
            np.append(self.uploads, np.full(len(keys), self.count + 1)),
            np.append(self.labels, labels),
            np.append(self.own, np.full(len(keys), own)),
            np.append(self.fresh, ~had),
            {
                name: np.append(self.before.get(name, gap), told.values(name, keys[had]))
                for name in self.before | told.outputs
            },
        )

    def taken_back(self, told: Told) -> tuple[Ledger, Told, Ints]:
        """Return the ledger and the runs as they were before the last upload, and the keys that it touched."""
        last = self.uploads == self.count
        older, kept = last[~self.fresh], ~last
        restored = Told(self.keys[last & ~self.fresh], {n: x[older] for n, x in self.before.items()}, told.booleans)
        before = {name: values[~older] for name, values in self.before.items()}
        ledger = Ledger(
            self.keys[kept], self.uploads[kept], self.labels[kept], self.own[kept], self.fresh[kept], before
        )
        return ledger, told.without(self.keys[last]).merged(restored).without_empty_outputs(), self.keys[last]

    def origins(self, keys: Ints) -> tuple[Ints, Floats, Mask]:
        """Return the upload that brought each of `keys`, its label, and whether that is a number of its tool's.

        Runs that were told before there was a ledger belong to upload 0.
        """
        uploads, labels = np.zeros(len(keys), dtype=np.int64), unpack(keys)[1].astype(float)
        own, entries = np.zeros(len(keys), dtype=bool), np.flatnonzero(self.fresh)
        _, here, there = np.intersect1d(keys, self.keys[entries], return_indices=True)
        for found, recorded in ((uploads, self.uploads), (labels, self.labels), (own, self.own)):
            found[here] = recorded[entries[there]]
        return uploads, labels, own
