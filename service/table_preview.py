"""A glimpse of a table and of what a reading makes of it, for a user to check before it is used."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.engine.rounds.returned import Returned
from shortlist.models.systems import SystemTable
from shortlist.reports.words.labels import labels
from shortlist.tables.cells import is_missing, label
from shortlist.tables.formats import workbook
from shortlist.tables.options import SampleOptions
from shortlist.tables.readings.account import Samples
from shortlist.tables.samples import open_table
from shortlist.tables.sheet import Sheet

ROWS = 6
COLUMNS = 200
SYSTEMS = 8
CELL_CHARACTERS = 60


def preview(body: bytes, options: SampleOptions, read: Callable[[Sheet], dict[str, Any]]) -> dict[str, Any]:
    """Give a file's first rows with what `read` makes of them, or else with the problem and the ways to settle it."""
    notes: list[str] = []
    found: dict[str, Any] = {name: [] for name in ("columns", "rows", "systems", "candidates", "warnings")}
    found |= {"row_count": 0, "column_count": 0, "reading": None, "problem": None}
    try:
        sheet = open_table(body, options, notes)
    except InputError as error:
        if error.field != "sheet" or not body.startswith(workbook.SIGNATURES):
            raise
        return found | {"problem": {"field": "sheet", "detail": error.message}, "sheets": workbook.sheet_names(body)}
    try:
        found |= read(sheet)
    except InputError as error:
        found["problem"] = {"field": error.field or None, "detail": getattr(error, "reason", error.message)}
        found["candidates"] = list(map(asdict, error.candidates))
    return found | first_rows(sheet) | {"warnings": notes + found["warnings"]}


def first_told(rows: Returned, table: SystemTable) -> list[dict[str, Any]]:
    """Give the count and the mean of the first systems in a round's results."""
    values = rows.outputs[rows.needed[0]]
    shown = np.unique(rows.systems[np.isfinite(values)])[:SYSTEMS].tolist()
    names, runs = labels(table, shown), [values[np.isfinite(values) & (rows.systems == index)] for index in shown]
    return [
        {"name": names[j], "n": len(x), "mean": float((x / len(x)).sum())} for j, x in zip(shown, runs, strict=True)
    ]


def first_rows(sheet: Sheet) -> dict[str, Any]:
    names, places = list(sheet.columns)[:COLUMNS], range(min(ROWS, len(sheet.rows)))
    cells = zip(*(sheet.columns[name].at(places) for name in names), strict=True)
    rows = [[_text(cell) for cell in row] for row in cells]
    return {"columns": names, "rows": rows, "row_count": len(sheet.rows), "column_count": len(sheet.columns)}


def _text(cell: Any) -> str:
    return "" if not isinstance(cell, str) and is_missing(cell) else label(cell)[:CELL_CHARACTERS]


def first_systems(samples: Samples) -> list[dict[str, Any]]:
    found, start = [], 0
    for j, n in enumerate(samples.n[:SYSTEMS].tolist()):
        mean = samples.values[start : start + n].mean() if samples.mean is None else samples.mean[j]  # type: ignore[index]
        found.append({"name": samples.names[j], "n": n, "mean": float(mean)})
        start += n
    return found
