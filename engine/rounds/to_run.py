"""A round as a table for the user to run: a row for each replication, or for each system with its count."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import InputError, unknown
from shortlist.engine.job.job import Job
from shortlist.engine.rounds.told import Told
from shortlist.models.streams import Ints, Seeds, unpack
from shortlist.models.systems import SystemTable
from shortlist.tables import export
from shortlist.tables.options import SampleOptions
from shortlist.tables.samples import open_table

OWN_COLUMNS = ("index", "replication", "seed", "first", "count")
FORMATS = ("csv", "xlsx")
_SIGNED_WORDS = re.compile(r"[-+][-+\w .,%=/]*")  # such as -O2 and +10%, which can call nothing


def own_columns(table: SystemTable) -> tuple[str, ...]:
    return (*OWN_COLUMNS, "future") if table.future_count else OWN_COLUMNS


def column_of(parameter: str, table: SystemTable) -> str:
    return f"system.{parameter}" if parameter.casefold() in own_columns(table) else parameter


def _described(rows: Ints, table: SystemTable) -> dict[str, NDArray[Any]]:
    return table.identify(rows) | {column_of(name, table): values for name, values in table.columns(rows).items()}


def columns(keys: Ints, job: Job, table: SystemTable, counts: bool) -> dict[str, NDArray[Any]]:
    """With `counts`, a row stands for `count` consecutive replications, numbered from `first`."""
    if counts:
        starts = np.flatnonzero(np.diff(keys, prepend=-2) != 1)
        own = {"first": unpack(keys[starts])[1], "count": np.diff(starts, append=len(keys))}
        keys = keys[starts]
    else:
        own = {"replication": unpack(keys)[1], "seed": Seeds(job.seed, job.spec.crn).integers(keys)}
    return _described(unpack(keys)[0], table) | own


def told_columns(told: Told, table: SystemTable) -> dict[str, NDArray[Any]]:
    """Lay out the runs that were told as `columns` does, so that they can be mended and told again."""
    index, numbers = unpack(told.keys)
    found = _described(index, table)
    return found | {"replication": numbers} | {name: x for name, x in told.outputs.items() if name not in found}


def is_unfilled(data: bytes) -> bool:
    """Tell whether a file is empty, or is a table of runs to make with nothing filled in beside them."""
    try:
        sheet = open_table(data, SampleOptions(), [])
    except InputError as error:
        return error.message.startswith(("the file is empty", "there are no rows"))
    names = [name for name, column in sheet.columns.items() if not column.blank]
    return names[:1] == ["index"] and names[-2:] in (["replication", "seed"], ["first", "count"])


def as_file(found: dict[str, NDArray[Any]], table: SystemTable, format: str, title: str = "To run") -> Iterator[bytes]:
    """Write columns as CSV or xlsx. A simulator reads them, so CSV that cannot be both safe and intact is refused."""

    def part(rows: slice) -> dict[str, NDArray[Any]]:
        return {name: values[rows] for name, values in found.items()}

    if format not in FORMATS:
        raise InputError("format", unknown("format", format, FORMATS))
    size = len(found["index"])
    if format == "xlsx":
        return iter([export.xlsx_of(part, size, title)])
    for cell in (cell for values in table.data.values() if values.dtype.kind in "OU" for cell in values.tolist()):
        if export.looks_like_formula(cell) and not _SIGNED_WORDS.fullmatch(cell):
            raise InputError("format", f"a spreadsheet would run {cell!r:.60} in a CSV file as a formula; ask for xlsx")
    return export.csv_of(part, size, table, intact=True)
