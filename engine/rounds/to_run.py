"""A round as a table for the user to run: a row for each replication, or for each system with its count."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import InputError, unknown
from shortlist.engine.job.job import Job
from shortlist.models.streams import Ints, Seeds, unpack
from shortlist.models.systems import SystemTable
from shortlist.tables import export

OWN_COLUMNS = ("index", "replication", "seed", "first", "count")
FORMATS = ("csv", "xlsx")


def column_of(parameter: str) -> str:
    return f"system.{parameter}" if parameter.casefold() in OWN_COLUMNS else parameter


def columns(keys: Ints, job: Job, table: SystemTable, counts: bool) -> dict[str, NDArray[Any]]:
    """With `counts`, a row stands for `count` consecutive replications, numbered from `first`."""
    if counts:
        starts = np.flatnonzero(np.diff(keys, prepend=-2) != 1)
        own = {"first": unpack(keys[starts])[1], "count": np.diff(starts, append=len(keys))}
        keys = keys[starts]
    else:
        own = {"replication": unpack(keys)[1], "seed": Seeds(job.seed, job.spec.crn).integers(keys)}
    index = unpack(keys)[0]
    return {"index": index, **{column_of(name): values for name, values in table.columns(index).items()}, **own}


def as_file(found: dict[str, NDArray[Any]], table: SystemTable, format: str) -> Iterator[bytes]:
    def part(rows: slice) -> dict[str, NDArray[Any]]:
        return {name: values[rows] for name, values in found.items()}

    if format not in FORMATS:
        raise InputError("format", unknown("format", format, FORMATS))
    size = len(found["index"])
    return export.csv_of(part, size, table) if format == "csv" else iter([export.xlsx_of(part, size, "To run")])
