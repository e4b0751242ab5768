"""From the forms that `systems` may take to a table."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from shortlist.base.decoding import read_bytes
from shortlist.base.errors import InputError
from shortlist.engine.job.objects import labelled
from shortlist.models import filters
from shortlist.models.labels import label, scalar
from shortlist.models.spaces.decisions import Real, is_interval
from shortlist.models.systems import SystemTable, check_size
from shortlist.tables.sources import frame_columns, is_data_frame
from shortlist.tables.system_files import from_file


def as_table(systems: Any, pyprs: bool = False) -> SystemTable:
    """The table may hold any Python objects."""
    if isinstance(systems, SystemTable):
        return systems
    if isinstance(systems, str | os.PathLike):
        return from_file(Path(systems), {}, pyprs)
    if is_data_frame(systems):
        return SystemTable(frame_columns(systems))
    if isinstance(systems, Mapping):
        return SystemTable({str(name): _listed(name, values) for name, values in systems.items()}, grid=True)
    if isinstance(systems, Iterable) and not isinstance(systems, bytes):
        rows = list(systems)
        if all(isinstance(row, Mapping) for row in rows):
            return SystemTable.from_rows([{str(name): scalar(value) for name, value in row.items()} for row in rows])
    raise InputError("systems", "must be a dict of lists, a list of dicts, a DataFrame or a file's path")


def _listed(name: str, values: Any) -> Any:
    """Return the values of one parameter of a grid, refusing what `search` would take for a continuous range."""
    if is_interval(values) and any(isinstance(end, float | np.floating) for end in values):
        low, high = map(scalar, values)
        raise InputError(
            f"systems.{name}",
            f"({low}, {high}) reads as a range. For every number in it, use shortlist.search; to compare just those "
            f"two values, write [{low}, {high}]",
        )
    return axis(name, values)


def axis(name: str, values: Any) -> Any:
    if isinstance(values, Real):
        raise InputError(f"systems.{name}", "a Real is a range for shortlist.search; here, list the values to compare")
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"systems.{name}", f"must be a list of values (got {values!r:.60})")
    if isinstance(values, range):
        check_size(max(-((values.start - values.stop) // values.step), 0), f"systems.{name}")
        return np.arange(values.start, values.stop, values.step)
    if isinstance(values, set | frozenset):  # their order differs from one process to the next
        values = sorted(values, key=lambda value: (0, value) if type(value) in (int, float) else (1, str(label(value))))
    return list(map(scalar, values))


def filtered(table: SystemTable, where: Any) -> SystemTable:
    """`where` is an expression, which sees objects by their labels, or a function of a system."""
    if isinstance(where, str):
        plain = {name: values if values.dtype.kind == "f" else labelled(values) for name, values in table.data.items()}
        return filters.subset(table, filters.meeting(table.with_columns(plain), where))
    if not callable(where):
        raise InputError("where", f"must be an expression such as 's < S', or a function (got {where!r:.60})")
    blocks = (range(start, min(start + filters.BLOCK, len(table))) for start in range(0, len(table), filters.BLOCK))
    return filters.subset(table, np.flatnonzero([bool(where(row)) for block in blocks for row in table.rows(block)]))


def table_source(given: Any, field: str) -> Any:
    """A file's bytes, or the table in memory that was given."""
    if isinstance(given, str | os.PathLike):
        return read_bytes(Path(given), field)
    if hasattr(given, "read"):
        given = given.read()
        return given.encode() if isinstance(given, str) else given
    return given
