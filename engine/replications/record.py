"""The record of a job's replications, as a checkpoint and a finished job store it, and the ways to read it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from shortlist.base.errors import InputError, JobError, StorageError
from shortlist.engine.claims.model_checks import SavedFacts
from shortlist.engine.replications.spans import Spans
from shortlist.engine.workers.simulator import Columns, Recipe
from shortlist.models.adapters.outputs import UNNAMED, Outputs, is_every_output
from shortlist.models.edits.fingerprint import Fingerprint
from shortlist.models.interface import ModelFault
from shortlist.models.periods.sketch import visible
from shortlist.models.streams import pack, unpack
from shortlist.models.systems import SystemTable
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.tables.run_table import RunTable

FORMAT = 3
NO_KEYS: Ints = np.empty(0, dtype=np.int64)

Block = tuple[Ints, Floats]
UsedBy = dict[str, list[Ints] | None]
"""Each stage's spans of replications. None stands for the first `systems.n` of every system."""


class ReplicationRecord(TypedDict):
    """Arrays plus JSON. A row of `blocks` has the `objective` and then the other outputs that `columns` names.

    A record that is not `complete` is that of a job too large to keep. `inherited` are the keys that an earlier job
    simulated. `fingerprint` is that of the model that made the values, which is `verified` to be the job's own.
    """

    format: int
    objective: str | None
    columns: list[Any] | None
    blocks: Sequence[Block]
    complete: bool
    inherited: Ints
    simulated: int
    verified: bool
    facts: SavedFacts
    fingerprint: NotRequired[Fingerprint | None]  # from 0.3.0 on
    designs: NotRequired[str | None]  # of a search: those that its keys name, as `Designs.dumps` gives them
    trail: NotRequired[Any]  # what the question needs to go on from these replications
    window: NotRequired[list[Any]]  # the job's warmup and length
    lengths: NotRequired[list[Any]]  # those of its runs, as `Lengths.save` gives them
    used: NotRequired[UsedBy]
    recomputed: NotRequired[bool]
    skips_unknown: NotRequired[bool]  # the job began under database schema 1, which did not note skipped numbers


def upgraded(stored: Mapping[str, Any]) -> ReplicationRecord:
    """A record of any format so far."""
    if stored["format"] > FORMAT:
        raise StorageError(f"the kept replications have format {stored['format']}: upgrade Shortlist")
    if stored["format"] > 1:  # format 3 added only keys that are not required, and the columns of sketches
        return {**stored, "format": FORMAT}  # type: ignore[typeddict-item]
    inherited = stored["inherited"]
    record: ReplicationRecord = {
        "format": FORMAT,
        "objective": stored["objective"],
        "columns": stored["columns"],
        "blocks": [*filter(None, [inherited]), *(stored["blocks"] or ())],
        "complete": stored["blocks"] is not None,
        "inherited": inherited[0] if inherited else NO_KEYS,
        "simulated": 0,
        "verified": stored.get("verified", True),
        "facts": {"warnings": stored["warnings"], "booleans": stored["booleans"], "checks": stored["checks"]},
        "recomputed": stored.get("settled", False),
    }
    if "used" in stored:
        confirmed = {"confirmation": stored["confirmed"]} if len(stored["confirmed"][0]) else {}
        record["used"] = {"procedure": stored["used"], **confirmed}
    return record


def used_spans(used: UsedBy, n: Ints) -> dict[str, Spans]:
    """`n` is the result's `systems.n`."""
    return {stage: Spans.from_zero(n) if spans is None else Spans(*spans) for stage, spans in used.items()}


@dataclass(frozen=True)
class Runs:
    """Replications in the order of their keys, with a row of `values` each. `stages` has each one's, if they differ."""

    keys: Ints
    values: Floats
    columns: Columns
    stages: Any = None
    has_objective: bool = True

    @classmethod
    def of(cls, blocks: Sequence[Block], columns: Columns | None) -> Runs:
        columns = columns or Columns()
        if not blocks:
            return cls(NO_KEYS, np.empty((0, columns.width)), columns)
        keys, values = map(np.concatenate, zip(*blocks, strict=True))
        keys, first = np.unique(keys, return_index=True)
        return cls(keys, values[first], columns)

    @classmethod
    def held(cls, record: ReplicationRecord) -> Runs:
        """All that a job holds, used or not."""
        return cls.of(record["blocks"], Columns.load(record["columns"]))

    @classmethod
    def used(cls, record: ReplicationRecord | None, n: Ints) -> Runs | None:
        """Those behind the result, whose `systems.n` is given. None if they were not kept."""
        if record is None or not record["complete"]:
            return None
        spans = used_spans(record["used"], n)
        runs = cls.held(record).within(Spans.joined(*spans.values())).without_sketches()
        runs = replace(runs, has_objective=not (is_every_output(record["objective"]) and runs.columns.others))
        if len(spans) == 1:
            return runs
        stages = np.empty(len(runs), dtype=object)
        for name, each in spans.items():
            stages[runs.keys.searchsorted(each.keys())] = name
        return replace(runs, stages=stages)

    def without_sketches(self) -> Runs:
        others = self.columns.others
        if (shown := visible(others)) == others:
            return self
        values = self.values[:, [0, *(1 + others.index(name) for name in shown)]]
        return replace(self, values=values, columns=self.columns._replace(others=shown))

    def within(self, spans: Spans) -> Runs:
        wanted = spans.keys()
        places = self.keys.searchsorted(wanted)
        if places.max(initial=-1) >= len(self.keys) or (self.keys[places] != wanted).any():
            raise StorageError("some of the job's kept replications are missing")
        return self.at(places)

    def at(self, places: Any) -> Runs:
        stages = None if self.stages is None else self.stages[places]
        return replace(self, keys=self.keys[places], values=self.values[places], stages=stages)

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
        """Make the table for users. Where there is no objective, the first output stands in."""
        names, futures = (self.columns.objective, *self.columns.others), table.future_count
        table, values = table.snapshot() if futures else table, self.values[:, 0 if self.has_objective else 1 :]
        first, *others = names if self.has_objective else names[1:]
        return RunTable(table, self.keys, values, tuple(map(str, others)), self.stages, first, futures)

    def of_systems(self, indices: Ints | None) -> Runs:
        return self if indices is None else self.at(np.isin(self.systems, indices))

    def of_system(self, index: int) -> Floats:
        """One system's values of the objective."""
        start, end = self.keys.searchsorted([pack(int(index), 0), pack(int(index) + 1, 0)])
        return self.values[start:end, 0]

    def with_objective(self, recipe: Recipe) -> Runs:
        """For a job with another objective. There are none if the outputs do not give it, as a fresh job will find."""
        named = self.outputs
        if self.columns.objective is not None or not visible(named):
            named[self.columns.objective or UNNAMED] = self.values[:, 0]
        outputs = Outputs(recipe.model.objective, recipe.table)
        try:
            row = outputs.unnamed(named[UNNAMED]) if list(named) == [UNNAMED] else outputs.ordered(named)
            outcome = outputs.outcome(np.column_stack(row) if isinstance(row, list) else row, self.keys)
        except (ModelFault, JobError):
            return Runs.of([], None)
        runs = Runs(self.keys, outcome.values.reshape(len(self), -1), Columns(outcome.objective, outcome.outputs))
        return runs.at(np.isfinite(runs.values[:, 0]))


def checked_indices(systems: Sequence[int] | int | None, k: int, field: str) -> Ints | None:
    if systems is None:
        return None
    given = np.atleast_1d(systems).tolist()
    if odd := [each for each in given if type(each) is not int or not 0 <= each < k]:
        raise InputError(field, f"must be indices of systems, from 0 to {k - 1:,} (got {odd[0]!r:.60})")
    return np.array(given, dtype=np.int64)
