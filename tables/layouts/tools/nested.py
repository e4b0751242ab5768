"""JSON reports such as those of hyperfine, Google Benchmark and pytest-benchmark, whose records lie under one key."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.models.names import match
from shortlist.models.systems import column as typed_array
from shortlist.tables.cells import listed
from shortlist.tables.columns import Column
from shortlist.tables.options import SampleOptions
from shortlist.tables.sheet import Origin, Sheet, check_cells


def records(source: Any) -> tuple[Any, Origin]:
    """The records in a report, with inner objects' keys joined by dots; or the source itself if it is no report."""
    if not isinstance(source, Mapping) or source.keys() & {"rows", "columns", "systems", "data"}:
        return source, Origin()
    keys = [key for key, x in source.items() if isinstance(x, list) and x and all(isinstance(r, Mapping) for r in x)]
    if not keys:
        return source, Origin()
    if len(keys) > 1:
        raise InputError("", f"records are nested under each of {listed(map(str, keys))}; give one of those lists")
    return list(map(_flat, source[keys[0]])), Origin(remark=f"the records under {keys[0]!r:.60}")


def _flat(record: Mapping[Any, Any], prefix: str = "") -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in record.items():
        found |= _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return found


def recognise(sheet: Sheet, options: SampleOptions) -> Sheet | None:
    """If `value` names a column of lists, each item is a replication of its record."""
    name = match(options.value, sheet.columns) if options.value and sheet.typed else None
    if name is None or not isinstance(sheet.columns[name][0], list):
        return None
    lists = [cell if isinstance(cell, list) else [cell] for cell in sheet.columns[name].array().tolist()]
    counts = list(map(len, lists))
    check_cells(sum(counts), len(sheet.columns))
    if not all(counts):
        raise InputError("", f"{sheet.at(name, counts.index(0))} has no values")
    columns = {key: Column(column.array().repeat(counts)) for key, column in sheet.columns.items()}
    for key, column in sheet.columns.items():  # other lists may have an item for each replication, as exit codes do
        cells = lists if key == name else column.array().tolist()
        if [len(cell) if isinstance(cell, list) else None for cell in cells] == counts:
            columns[key] = Column(typed_array([value for each in cells for value in each]))
    origin = replace(sheet.origin, layout="long")
    return replace(sheet, columns=columns, rows=np.repeat(sheet.rows, counts), origin=origin)
