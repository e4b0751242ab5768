"""A result and its systems as CSV, a workbook or JSON."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from shortlist.engine.results import Arrays, ResultJson
from shortlist.models.systems import SystemTable
from shortlist.reports.listing import columns, page
from shortlist.reports.questions.telling import Telling, telling_of
from shortlist.tables.export import BLOCK, CELL_CHARACTERS, Columns, csv_of, write_row, xlsx_of


def _listed(table: SystemTable, systems: Arrays) -> Columns:
    def part(rows: slice) -> Arrays:
        found = columns(table, systems, np.arange(*rows.indices(len(table))))
        return found | {"eliminated_at": np.ma.masked_equal(found["eliminated_at"], -1)}

    return part


def csv_chunks(table: SystemTable, systems: Arrays) -> Iterator[bytes]:
    return csv_of(_listed(table, systems), len(table), table)


def xlsx_bytes(table: SystemTable, systems: Arrays, result: ResultJson, job: Mapping[str, Any] | None = None) -> bytes:
    """A sheet of systems (more, if they overflow one), one that tells the result, and one for each of its tables."""
    write_story = partial(_write_story, telling_of(result, table, systems, job))
    return xlsx_of(_listed(table, systems), len(table), "Systems", write_story)


def json_chunks(table: SystemTable, systems: Arrays, result: ResultJson) -> Iterator[bytes]:
    """The result, with one object per system under `systems`."""
    yield f'{json.dumps(result)[:-1]}, "systems": [\n'.encode()
    for start in range(0, len(table), BLOCK):
        rows = page(table, systems, np.arange(start, min(start + BLOCK, len(table))))
        yield ((",\n" if start else "") + ",\n".join(map(json.dumps, rows))).encode()
    yield b"\n]}\n"


def _write_story(telling: Telling, book: Any, bold: Any) -> None:
    story, sheet = telling.story(plain=True), book.add_worksheet("Summary")
    sheet.set_column(0, 0, 16, book.add_format({"bold": True, "valign": "top"}))
    sheet.set_column(1, 1, 110, book.add_format({"text_wrap": True, "align": "left", "valign": "top"}))
    lines = [*story.lines(), *(("Detail", text) for text in story.caveats)]
    for place, (name, value) in enumerate([*lines, *telling.figures()]):
        write_row(sheet, place, (name.lower(), value[:CELL_CHARACTERS] if isinstance(value, str) else value))
    for title, header, rows in telling.sheets():
        sheet = book.add_worksheet(title)
        sheet.set_column(0, len(header) - 1, 16)
        for place, cells in enumerate([header, *rows]):
            write_row(sheet, place, cells, None if place else bold)
    for each in story.tables:
        sheet = book.add_worksheet(each.title)
        sheet.set_column(0, len(each.header) - 1, 26)
        for place, row in enumerate([each.header, *each.rows, [], [each.caption]]):
            write_row(sheet, place, [cell[:CELL_CHARACTERS] for cell in row], None if place else bold)
