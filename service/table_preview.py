"""A glimpse of a table and of what a reading makes of it, for a user to check before screening."""

from __future__ import annotations

from typing import Any

from shortlist.tables.cells import is_missing, label
from shortlist.tables.readings.account import Samples
from shortlist.tables.sheet import Sheet

ROWS = 6
COLUMNS = 200
SYSTEMS = 8
CELL_CHARACTERS = 60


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
