"""Opens any source of data as a `Sheet`. A file's format is told from its content, never from its name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from shortlist.base.decoding import as_utf8
from shortlist.base.documents import check_depth, parse_json, without_markdown
from shortlist.base.errors import InputError
from shortlist.models.systems import column
from shortlist.tables.columns import Cells, Column
from shortlist.tables.formats.columnar import is_columnar, read_columnar
from shortlist.tables.formats.delimited import read_delimited
from shortlist.tables.formats.workbook import SIGNATURES, read_workbook
from shortlist.tables.grid import Framing, find_table
from shortlist.tables.options import ReadOptions
from shortlist.tables.sheet import Sheet, check_cells

_JSON = re.compile(r'\s*(\{\s*["}“\'/]|\[\s*([]{["/]|[-0-9.]+\s*[],]))')
_JSON_SHOWS_WITHIN = 2**16
_NOT_TABLES = {
    rb"%PDF-": "a PDF document",
    rb"\s*<(!doctype html|html|\?xml)": "an HTML or XML document",
    rb"SQLite format 3\0": "an SQLite database",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ": "a compressed file",
    rb"\x89HDF": "an HDF5 file",
    rb"version [23]\r?\nrun \S+\r?\n": "an OMNeT++ result file",
    rb'"export-(world|plot|plots) data \(NetLogo': "NetLogo's export of a world or a plot",
}


def open_bytes(data: bytes, options: ReadOptions, notes: list[str], framing: Framing = find_table) -> Any:
    """A `Sheet`, or the value of a JSON file."""
    return open_binary(data, options, framing) or open_text(as_utf8(data, options.encoding, notes), options, framing)


def open_binary(data: bytes, options: ReadOptions, framing: Framing = find_table) -> Sheet | None:
    """None if the file is to be taken for text."""
    if data.startswith(SIGNATURES):
        return read_workbook(data, options, framing)
    if is_columnar(data):
        return read_columnar(data, options)
    for start, what in _NOT_TABLES.items():
        if re.match(start, data[:1000], re.IGNORECASE):
            raise InputError("", f"this is {what}, not a table. Save the table as CSV, xlsx, JSON, Parquet or Feather")
    return None


def open_text(text: str | bytes, options: ReadOptions, framing: Framing = find_table) -> Any:
    """Bytes are UTF-8."""
    data = text.encode() if isinstance(text, str) else text
    if re.search(rb"```|\|[: ]*--", data[:2000]):
        data = without_markdown(data.decode()).encode()
    if not _JSON.match(data[:_JSON_SHOWS_WITHIN].decode(errors="ignore")):
        return read_delimited(data, options, framing)
    value = parse_json(data.decode(), lines=True)
    check_depth(value)
    return value


def is_data_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "iloc")


def frame_columns(frame: Any) -> dict[str, Cells]:
    """A DataFrame's columns as arrays. An index of text, or one with a name, comes first."""
    index = frame.index
    if any(name is not None for name in index.names) and not set(index.names) & set(frame.columns):
        frame = frame.reset_index()
    elif index.inferred_type == "string" and "name" not in (str(name).lower() for name in frame.columns):
        frame = frame.rename_axis("name").reset_index()
    found = {}
    for name, series in frame.items():
        if (name := str(name).strip()) in found:
            raise InputError("", f"two columns are named {name!r:.60}; rename one")
        if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
            found[name] = series.to_numpy(copy=True)
        elif series.dtype.name in ("str", "string"):  # one Python string for each distinct text, not for each cell
            codes, texts = series.factorize()
            found[name] = np.array([*texts.tolist(), None], dtype=object)[codes]
        else:
            found[name] = column(series.astype(object).where(series.notna(), None).tolist())
    return found


def as_sheet(source: Any, options: ReadOptions) -> Sheet:
    """From a DataFrame, a list of objects, an object of columns, or the JSON that pandas writes."""
    if isinstance(source, Sheet):
        return source
    if is_data_frame(source):
        source = frame_columns(source)
    elif isinstance(source, Mapping):
        source = _unwrap(source)
    if isinstance(source, list | tuple) and source and all(isinstance(row, Mapping) for row in source):
        names = dict.fromkeys(name for row in source for name in row)
        check_cells(len(source), len(names))
        source = {name: [row.get(name) for row in source] for name in names}
    if not (isinstance(source, Mapping) and source and all(map(_is_sequence, source.values()))):
        raise InputError("", "must be a table: a list of objects, or an object with a list for each column")
    height = max(map(len, source.values()))
    check_cells(height, len(source))
    if not height:
        raise InputError("", "there are no rows")
    columns = {str(name).replace("\xa0", " ").strip(): Column(_padded(cells, height)) for name, cells in source.items()}
    if len(columns) < len(source):
        raise InputError("", "two columns have the same name, but for spaces; rename one")
    return Sheet(columns, np.arange(1, height + 1), options, typed=True)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Iterable) and hasattr(value, "__len__") and not isinstance(value, str | bytes | Mapping)


def _unwrap(source: Mapping[Any, Any]) -> Any:
    values = list(source.values())
    if len(source) == 1 and next(iter(source)) in ("rows", "columns", "systems", "data"):
        inner = values[0]
        if isinstance(inner, Mapping):
            return _unwrap(inner)
        if isinstance(inner, list) and inner and isinstance(inner[0], Mapping):
            return inner
    if "schema" in source and "data" in source:
        return source["data"]
    if {"columns", "data"} <= source.keys() <= {"columns", "data", "index"}:
        names, rows = source["columns"], source["data"]
        if isinstance(names, list) and isinstance(rows, list) and len(set(map(str, names))) == len(names):
            if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
                raise InputError("", "each row of `data` must have one value for each of `columns`")
            return {str(name): [row[j] for row in rows] for j, name in enumerate(names)}
    if values and all(isinstance(value, Mapping) for value in values):
        if all(str(key).isdigit() for key in values[0]) and all(value.keys() == values[0].keys() for value in values):
            return {name: [value[key] for key in values[0]] for name, value in source.items()}
        return [{"name": name, **value} for name, value in source.items()]
    return source


def _padded(values: Any, height: int) -> Any:
    full = isinstance(values, np.ndarray) and values.shape == (height,)
    if full and (values.dtype.kind in "biuf" or set(map(type, values)) <= {str, type(None)}):
        return values
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in values]
    return column(cells + [None] * (height - len(cells)))
