"""Reads what a job has kept, which `Keeper.record` wrote."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, StorageError
from shortlist.engine.kept.ledger import FORMAT
from shortlist.engine.kept.numbering import Spans
from shortlist.engine.workers.simulator import Columns, keys_in_batches
from shortlist.models.streams import pack, unpack
from shortlist.models.systems import SystemTable
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.tables.run_table import RunTable

Record = dict[str, Any]


@dataclass(frozen=True)
class Runs:
    """Replications in the order of their keys, with a row of `values` each."""

    keys: Ints
    values: Floats
    columns: Columns

    @classmethod
    def held(cls, record: Record) -> Runs:
        """All that a job holds, used or not, but for what it only simulated ahead."""
        if record["format"] > FORMAT:
            raise StorageError(f"the kept replications have format {record['format']}: upgrade Shortlist")
        columns = Columns.load(record["columns"]) or Columns()
        blocks = [*filter(None, [record["inherited"]]), *(record["blocks"] or ())]
        if not blocks:
            return cls(np.empty(0, dtype=np.int64), np.empty((0, columns.width)), columns)
        keys, values = map(np.concatenate, zip(*blocks, strict=True))
        unasked = np.isin(keys, keys_in_batches(record["unasked"], record["batch_means"]))
        unasked[: len(record["inherited"][0]) if record["inherited"] else 0] = False
        keys, first = np.unique(keys[~unasked], return_index=True)
        return cls(keys, values[np.flatnonzero(~unasked)[first]], columns)

    @classmethod
    def used(cls, record: Record | None, n: Ints) -> Runs | None:
        """Those behind the result, whose `systems.n` is given. None if they were not kept."""
        if record is None or record["blocks"] is None:
            return None
        return cls.held(record).within(Spans.joined(*used_spans(record, n)))

    def within(self, spans: Spans) -> Runs:
        wanted = spans.keys()
        places = self.keys.searchsorted(wanted)
        if places.max(initial=-1) >= len(self.keys) or (self.keys[places] != wanted).any():
            raise StorageError("some of the job's kept replications are missing")
        return self.at(places)

    def at(self, places: Any) -> Runs:
        return replace(self, keys=self.keys[places], values=self.values[places])

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def systems(self) -> Ints:
        return np.asarray(unpack(self.keys)[0])

    @property
    def numbers(self) -> Ints:
        return np.asarray(unpack(self.keys)[1])

    @property
    def outputs(self) -> dict[str, Floats]:
        return dict(zip(self.columns.others, self.values[:, 1:].T, strict=True))

    def with_table(self, table: SystemTable) -> RunTable:
        return RunTable(table, self.keys, self.values, self.columns.others)

    def of_systems(self, indices: Ints | None) -> Runs:
        return self if indices is None else self.at(np.isin(self.systems, indices))

    def of_system(self, index: int) -> Floats:
        """One system's values of the objective."""
        start, end = self.keys.searchsorted([pack(int(index), 0), pack(int(index) + 1, 0)])
        return self.values[start:end, 0]


def used_spans(record: Record, n: Ints) -> tuple[Spans, Spans]:
    """The replications that the procedure used, and those of the confirmation."""
    return Spans(*record["used"]) if record["used"] else Spans.from_zero(n), Spans(*record["confirmed"])


def checked_indices(systems: Sequence[int] | int | None, k: int, field: str) -> Ints | None:
    if systems is None:
        return None
    given = np.atleast_1d(systems).tolist()
    if odd := [each for each in given if type(each) is not int or not 0 <= each < k]:
        raise InputError(field, f"must be indices of systems, from 0 to {k - 1:,} (got {odd[0]!r:.60})")
    return np.array(given, dtype=np.int64)
