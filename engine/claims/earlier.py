"""The replications that the procedure was told, for a second look at the shape of each output."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shortlist.engine.replications.spans import Spans
from shortlist.engine.replications.store import Store
from shortlist.models.interface import Outcome
from shortlist.models.watched import Watched
from shortlist.procedures.statistics.arrays import Floats, Ints


@dataclass(frozen=True)
class Earlier:
    """Values in the order of their systems and numbers. `columns` has them by output, with "" for the objective."""

    systems: Ints
    numbers: Ints
    columns: dict[str, Floats]

    @classmethod
    def of(cls, store: Store, used: Spans, batch: int = 1) -> Earlier:
        """As means of `batch` replications. There are none if the job was too large to keep them."""
        runs = store.runs() if store.complete else None
        if not runs or used.count_among(runs.keys) < used.lengths.sum() or not used.lengths.sum():
            return cls(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), {})
        runs = runs.within(used)
        outcome = Outcome(runs.values.copy(), outputs=runs.columns.others, objective=runs.columns.objective)
        outcome = Watched(store.recipe.watched, store.recipe.table).add_to(outcome, runs.keys)
        values = outcome.values.reshape(len(runs) // batch, batch, -1).mean(axis=1)
        columns = dict(zip(("", *outcome.outputs), values.T, strict=True))
        return cls(runs.systems[::batch], runs.numbers[::batch], columns)

    def column(self, name: str) -> Floats:
        return self.columns.get(name, np.full(len(self.systems), np.nan))

    def places(self, system: int) -> Ints:
        return np.arange(*self.systems.searchsorted([system, system + 1]))

    def paired_places(self, first: int, second: int) -> tuple[Ints, Ints]:
        """Of the replication numbers that two systems share."""
        ours, theirs = self.places(first), self.places(second)
        _, a, b = np.intersect1d(self.numbers[ours], self.numbers[theirs], assume_unique=True, return_indices=True)
        return ours[a], theirs[b]
