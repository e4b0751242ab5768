"""Systems from a file: one row each, with text, booleans and numbers keeping their types."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from shortlist.base.decoding import as_utf8, read_bytes
from shortlist.base.errors import InputError
from shortlist.base.inputs import validate
from shortlist.base.wording import Message
from shortlist.models.names import fold
from shortlist.models.systems import MAX_COLUMNS, SystemTable, column
from shortlist.tables import cells as cell_text
from shortlist.tables.grid import COMMENTS
from shortlist.tables.headers import AVERAGES, TOTALS, is_statistic, words
from shortlist.tables.options import TableOptions
from shortlist.tables.sheet import Sheet, check_cells, has_units
from shortlist.tables.sources import as_sheet, open_binary, open_text
from shortlist.tables.units import split_header

MOST_BOOLEAN_SPELLINGS = 100
_ALTERNATIVES = re.compile(rb"\s*1(?:\.0*)?[ \t][-+.0-9eE\s]*")


def read_table(data: bytes, options: TableOptions, notes: list[str], *, pyprs: bool = False) -> SystemTable:
    """`notes` receives what the user should check. `pyprs` says that a file of bare numbers has no header."""
    if sheet := open_binary(data, options):
        return _table(sheet, options, notes)
    text = as_utf8(data, options.encoding, notes)
    if options.header_row is None and (table := _alternatives(text, pyprs)) is not None:
        return table
    source = open_text(text, options)
    if isinstance(source, dict):
        source = source["systems"] if source.keys() == {"systems"} else source
        if (grid := _grid(source)) is not None:
            return SystemTable(grid, grid=True)
    return _table(as_sheet(source, options), options, notes)


def _grid(source: Any) -> dict[str, list[Any]] | None:
    if not isinstance(source, dict) or not source or source.keys() & {"rows", "data"}:
        return None
    axes = source["grid"] if source.keys() == {"grid"} else source
    if not (isinstance(axes, dict) and all(isinstance(values, list) for values in axes.values())):
        return None
    lengths = set(map(len, axes.values()))
    if axes is source and len(axes) > 1 and len(lengths) == 1 and lengths != {1}:
        raise InputError(
            "", 'lists of one length may be a grid or columns; wrap them as {"grid": ...} or {"columns": ...}'
        )
    return axes


def _alternatives(text: bytes, certain: bool) -> SystemTable | None:
    """PyPRS's alternatives file: on each line an index, then the parameters, with spaces between and no header."""
    if not (re.fullmatch(rb"[-+.0-9eE\s]+", text) if certain else _ALTERNATIVES.fullmatch(text)):
        return None
    spaces = np.frombuffer(text, np.uint8) <= ord(" ")
    check_cells(int(np.count_nonzero(spaces[:-1] & ~spaces[1:])), 1)
    lines = filter(str.strip, text.decode().split("\n"))
    rows = [[cell_text.number(word, ".") for word in line.split()] for line in lines]
    if not rows or any(None in row for row in rows):
        return None
    if not certain and (len(rows) < 2 or any(row[0] != index for index, row in enumerate(rows, 1))):
        return None
    width = max(map(len, rows))
    check_cells(len(rows), width)
    return SystemTable(
        {f"x{j}" if j else "id": [row[j] if j < len(row) else None for row in rows] for j in range(width)}
    )


def _table(sheet: Sheet, options: TableOptions, notes: list[str]) -> SystemTable:
    if len(sheet.columns) > MAX_COLUMNS:
        raise InputError("", f"{len(sheet.columns):,} columns is over the limit of {MAX_COLUMNS:,}")
    if "" in sheet.columns:  # the index that pandas and R write: row numbers, or else names
        index = sheet.columns.pop("")
        if not index.numeric:
            named = any(fold(name) == "name" for name in sheet.columns)
            sheet.columns = {"row" if named else "name": index, **sheet.columns}
    sheet.text_columns = {sheet.find(name, "text") for name in options.text}
    if sheet.typed:
        _check_names(sheet)
        return SystemTable({name: _typed_column(sheet, name) for name in sheet.columns})
    sheet.text_columns |= {name for name in sheet.columns if fold(name) == "name"}
    comments = [each for each in sheet.left_out if each.reason == COMMENTS]
    notes += [Message("comments_left_out", row=each.rows[0], count=each.count) for each in comments]
    _check_names(sheet := _without_total(sheet, notes))
    return SystemTable({name: _column(sheet, name) for name in sheet.columns})


def _check_names(sheet: Sheet) -> None:
    """Refuse a blank name, or one that two systems have: a result would not say which system it means."""
    for name, names in [each for each in sheet.columns.items() if fold(each[0]) == "name"]:
        if (blank := names.equals("") | names.equals(None)).any():
            raise InputError("", f"{sheet.at(name, blank.argmax())} is blank; name that system, or delete the row")
        if (place := names.spellings.first_repeat()) is not None:
            first = sheet.rows[names.spellings.firsts[names.spellings.codes[place]]]
            fault = f"{sheet.at(name, place)}: {names[place]!r:.60} is in row {first} too"
            raise InputError("", f"{fault}. Give each system its own name, or the column another header")


def _without_total(sheet: Sheet, notes: list[str]) -> Sheet:
    """A last row that is called a total and is one is no system. One called an average may be a middling plan."""
    last = len(sheet.rows) - 1
    labels = [cell for column in sheet.columns.values() if isinstance(cell := column[last], str) and is_statistic(cell)]
    if last < 2 or not (label := next((each for each in labels if words(each) & (TOTALS | AVERAGES)), None)):
        return sheet
    numeric = [name for name, column in sheet.columns.items() if column.numeric and name not in sheet.text_columns]
    summed = any(
        np.count_nonzero(values[:-1]) > 1 and np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-3, atol=0)
        for values in (sheet.floats(name, None) for name in numeric)
    )
    place = f"Row {sheet.rows[last]}, {label!r:.40},"
    if any(np.count_nonzero(column.equals(label)) > 1 for column in sheet.columns.values()):
        return sheet  # a setting that other systems have too
    if summed and words(label) & TOTALS:
        notes.append(Message("total_left_out", what=place))
        return sheet.without(np.arange(last + 1) == last, "of totals")
    notes.append(Message("total_taken_for_system", what=place))
    return sheet


def _typed_column(sheet: Sheet, name: str) -> Any:
    cells = sheet.columns[name].array()
    if name in sheet.text_columns:
        return list(map(str, cells.tolist()))
    if cells.dtype == object:
        values = cells.tolist()
        if None in values and set(map(type, values)) - {type(None)} <= {int, float, bool} and any(values):
            _check_filled(sheet, name, values)
    return cells


def _column(sheet: Sheet, name: str) -> Any:
    cells = sheet.columns[name]
    if name not in sheet.text_columns:
        if cells.numeric:
            if not cells.has_codes():
                plain = cells.plain(sheet.point_for(name))
                return _number_column(sheet, name) if plain is None else plain
        elif (booleans := _booleans(sheet, name)) is not None:
            return booleans
        elif (unit := split_header(name)[1]) and str(cells[0]).endswith(unit) and has_units(cells):
            return sheet.floats(name, "mend it")
    if sheet.delimiter is not None:
        return cells.array()
    return np.array(list(map(cell_text.label, cells.levels())), dtype=object)[cells.spellings.codes]


def _number_column(sheet: Sheet, name: str) -> Any:
    values = sheet.numbers(name, f"mend it, or set `text` to {name!r:.60} to read the column as text")
    if None in values:
        _check_filled(sheet, name, values)
    kinds = set(map(type, values))
    if float not in kinds:
        return values
    from_workbook = sheet.delimiter is None and float in map(type, sheet.columns[name].levels())
    if from_workbook and all(value is None or (abs(value) < 2**53 and value % 1 == 0) for value in values):
        return [value if value is None else int(value) for value in values]  # a workbook has floats only
    if kinds == {float}:
        return np.array(values)
    return [float(value) if value is not None and abs(value) < 2**53 else value for value in values]


def _booleans(sheet: Sheet, name: str) -> Any:
    """The column as booleans, or None if it is not mostly those."""
    cells = sheet.columns[name]
    if cells.mostly_distinct or cells.spellings.size >= MOST_BOOLEAN_SPELLINGS:
        return None
    levels, spellings = cells.levels(), cells.spellings
    meanings = [cell_text.BOOLEANS.get(str(cell).casefold()) for cell in levels]
    unread = [j for j, meaning in enumerate(meanings) if meaning is None]
    others = [j for j in unread if not cell_text.is_missing(levels[j])]
    if 2 * spellings.counts()[unread].sum() >= len(cells) and (others or len(unread) == len(levels)):
        return None
    if others:
        raise InputError(
            "",
            f"{sheet.at(name, spellings.firsts[others[0]])}: {levels[others[0]]!r:.60} is neither true nor false; mend "
            f"it, or set `text` to {name!r:.60} to read the column as text",
        )
    found = column(meanings)[spellings.codes]
    if unread:
        _check_filled(sheet, name, found.tolist())
    return found


def _check_filled(sheet: Sheet, name: str, values: list[Any]) -> None:
    if not sheet.options.allow_empty:
        raise InputError(
            "allow_empty",
            f"{sheet.at(name, values.index(None))} has no value. Fill it in or delete the row, or set `allow_empty` "
            "to give the model None there",
        )


def read_systems(path: str | os.PathLike[str], **options: Any) -> SystemTable:
    """Read the systems in a CSV, TSV, xlsx, JSON, Parquet or Feather file, to pass as `systems`.

    Args:
        path: The file. That alone will do for most.
        **options: To settle what it leaves open: `encoding`, `delimiter`, `decimal`, `sheet`, `header_row`, `text`
            (columns to keep as text) and `allow_empty`.

    Example:
        >>> import pathlib, shortlist
        >>> _ = pathlib.Path("plans.csv").write_text("name;price\\nToday;2,5\\nDearer;3,0\\n")
        >>> shortlist.read_systems("plans.csv").row(0)
        {'name': 'Today', 'price': 2.5}
    """
    return from_file(Path(path), options)


def from_file(path: Path, options: Mapping[str, Any], pyprs: bool = False) -> SystemTable:
    checked, data, notes = validate(TableOptions, options, "systems"), read_bytes(path, "systems"), list[str]()
    try:
        table = read_table(data, checked, notes, pyprs=pyprs)
    except InputError as error:
        field = error.field if error.field.startswith("systems") else f"systems.{error.field}".rstrip(".")
        raise InputError(field, f"{path.name}: {error.message}") from None
    for note in notes:
        warnings.warn(f"{path.name}: {note}", UnicodeWarning if "`encoding`" in note else UserWarning, stacklevel=3)
    return table
