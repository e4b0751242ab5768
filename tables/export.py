"""Tables as files. Users' text stays text: a spreadsheet never takes it for a formula."""

from __future__ import annotations

import codecs
import csv
import io
import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import InputError
from shortlist.models.systems import SystemTable

BLOCK = 20_000
SHEET_ROWS = 1_048_575  # below the header
SHEET_COLUMNS = 16_384
CELL_CHARACTERS = 32_767

Columns = Callable[[slice], dict[str, NDArray[Any]]]  # gives some rows of a table


def csv_of(part: Columns, size: int, table: SystemTable, intact: bool = False) -> Iterator[bytes]:
    """Write UTF-8, with a byte-order mark only if there is text beyond ASCII, which Excel would garble without one.

    Text that looks like a formula gets a leading apostrophe, unless the cells are to stay `intact`.
    """
    header = list(part(slice(0)))
    texts: list[Any] = [header, *(values for values in table.data.values() if values.dtype.kind in "OU")]
    plain = all(str(value).isascii() for values in texts for value in values)
    yield (b"" if plain else codecs.BOM_UTF8) + _csv([map(_inert, header)])
    for block in _blocks(part, size):
        yield _csv(
            zip(*(list(map(_inert, cells)) if text and not intact else cells for cells, text in block), strict=True)
        )


def xlsx_of(part: Columns, size: int, title: str, add_more: Callable[[Any, Any], None] | None = None) -> bytes:
    import xlsxwriter

    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"constant_memory": True, "use_zip64": True}) as book:
        bold, header = book.add_format({"bold": True}), list(part(slice(0)))
        rows = (row for block in _blocks(part, size) for row in zip(*(cells for cells, _ in block), strict=True))
        for index, row in enumerate(rows):
            number, place = divmod(index, SHEET_ROWS)
            if not place:
                sheet = book.add_worksheet(f"{title} {number + 1}" if number else title)
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, len(header) - 1, 14)
                write_row(sheet, 0, header, bold)
            write_row(sheet, place + 1, row)
        if add_more:
            add_more(book, bold)
    return file.getvalue()


def _blocks(part: Columns, size: int) -> Iterator[list[tuple[list[Any], bool]]]:
    """For each block of rows, each column's cells (None for no value) and whether any may be text."""
    for start in range(0, size, BLOCK):
        yield [
            (_texts(values), True) if values.dtype.kind in "OU" else (numbers(values), False)
            for values in part(slice(start, start + BLOCK)).values()
        ]


def _texts(values: Any) -> list[Any]:
    return [json.dumps(cell) if isinstance(cell, list | dict) else cell for cell in values.tolist()]


def numbers(values: Any) -> list[Any]:
    """With None for one that is masked or not finite."""
    return list(np.ma.masked_invalid(values).tolist())


def looks_like_formula(cell: Any) -> bool:
    return isinstance(cell, str) and (cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@")))


def _inert(cell: Any) -> Any:
    return f"'{cell}" if looks_like_formula(cell) else cell


def without_apostrophe(text: str) -> str:
    """Undo what `csv_of` did to text that looks like a formula."""
    return text[1:] if text[:1] == "'" and looks_like_formula(text[1:]) else text


def _csv(rows: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


def write_row(sheet: Any, place: int, cells: Any, style: Any = None) -> None:
    if len(cells) > SHEET_COLUMNS:  # XlsxWriter would leave the rest out, and say nothing
        raise InputError(
            "", f"there are {len(cells):,} columns, and a sheet holds {SHEET_COLUMNS:,}; export CSV instead"
        )
    for j, cell in enumerate(cells):
        if isinstance(cell, bool):
            sheet.write_boolean(place, j, cell)
        elif isinstance(cell, float) or (isinstance(cell, int) and abs(cell) < 10**15):
            sheet.write_number(place, j, cell)
        elif cell is not None:  # text, or an integer with more digits than a spreadsheet keeps
            text = str(cell).encode(errors="backslashreplace").decode()
            if len(text) > CELL_CHARACTERS:
                raise InputError("", f"{text[:40]!r}... is too long for a spreadsheet's cell; export CSV or JSON")
            if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would write this as raw XML
                sheet.write_rich_string(place, j, text[:1], text[1:2], text[2:])
            else:
                sheet.write_string(place, j, text, style)
