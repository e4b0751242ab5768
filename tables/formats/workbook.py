"""Spreadsheets: xlsx, and through the same reader xlsm, xlsb, xls and ods."""

from __future__ import annotations

import marshal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, unknown
from shortlist.models.names import match
from shortlist.tables.cells import is_number, listed
from shortlist.tables.grid import TITLE_ROWS, Framing, Grid, find_table
from shortlist.tables.options import ReadOptions
from shortlist.tables.sheet import MAX_CELLS, Sheet

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MOST_MEMORY = 2**33
_SCRIPT = str(Path(__file__).with_name("workbook_process.py"))


def read_workbook(data: bytes, options: ReadOptions, framing: Framing = find_table) -> Sheet:
    rows = _choose(_parse(data), options.sheet)
    cells = np.array(rows, dtype=object).reshape(len(rows), len(rows[0]) if rows else 0)
    return framing(Grid.of(cells, np.arange(1, len(rows) + 1)).filled(), options)


def sheet_names(data: bytes) -> list[str]:
    """Of the sheets that are visible and hold something."""
    return [name for name, visible, rows in _parse(data) if visible and rows]


def _parse(data: bytes) -> list[tuple[str, bool, list[list[Any]]]]:
    memory, seconds = min(2**29 + 150 * len(data), _spare_memory(len(data))), 30 + len(data) / 200_000
    command = [sys.executable, "-P", _SCRIPT, str(memory), str(MAX_CELLS), str(TITLE_ROWS + 1)]
    try:
        done = subprocess.run(command, input=data, capture_output=True, timeout=seconds, check=True)
    except subprocess.SubprocessError:
        raise InputError(
            "", "the workbook is damaged, or unpacks to far more than its size; save the sheet as CSV"
        ) from None
    sheets = marshal.loads(done.stdout)
    if isinstance(sheets, str):
        raise InputError("", f"could not be read as a workbook: {sheets[:200]}")
    return sheets


def _spare_memory(held: int) -> int:
    """If this process has a limit on its memory, it and the parser, whose rows it takes in, keep within it together."""
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_DATA)[0]) != resource.RLIM_INFINITY:
            return min(max(limit - held, 0) * 2 // 3, MOST_MEMORY)
    return MOST_MEMORY


def _choose(sheets: list[tuple[str, bool, list[list[Any]]]], wanted: str | None) -> list[list[Any]]:
    by_name = {name: rows for name, _, rows in sheets}
    if wanted is not None:
        numbered = {str(number): name for number, name in enumerate(by_name, 1)}
        if (name := match(wanted, by_name) or numbered.get(wanted)) is None:
            raise InputError("sheet", unknown("sheet", wanted, by_name))
        return by_name[name]
    filled = [name for name, visible, rows in sheets if visible and rows]
    tables = [name for name in filled if any(is_number(cell) for row in by_name[name][:200] for cell in row[:200])]
    if len(choices := tables or filled) > 1:
        raise InputError("sheet", f"several sheets hold data ({listed(choices)}); set `sheet` to one")
    return by_name[choices[0]] if choices else []
