"""Finds today's design among a job's systems."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, unknown
from shortlist.models.expressions import ROUNDING
from shortlist.models.names import match
from shortlist.models.systems import SystemTable, describe

MOST_SUGGESTED = 1000  # names among which a near one is sought


def find_baseline(table: SystemTable, given: int | str | Mapping[str, object]) -> int:
    """`given` is an index, a name, or enough of the parameters to tell one system."""
    if isinstance(given, int):
        if not 0 <= given < len(table):
            raise InputError("baseline", f"as an index it must be from 0 to {len(table) - 1:,} (got {given})")
        return given
    if isinstance(given, str) and table.name_column is None:
        raise InputError("baseline", f"the systems have no names, so give {given!r:.60} by its parameters or its index")
    wanted = {table.name_column or "": given} if isinstance(given, str) else given
    columns, same = table.columns(), np.ones(len(table), dtype=bool)
    for key, value in wanted.items():
        if (name := match(key, table.parameters)) is None:
            raise InputError("baseline", unknown("parameter", key, table.parameters))
        same &= _equal(columns[name], value)
    if (count := np.count_nonzero(same)) == 1:
        return int(same.argmax())
    if count:
        raise InputError(
            "baseline", f"{count:,} systems have {describe(wanted):.200}; give more parameters, or an index"
        )
    if isinstance(given, str):
        raise InputError(
            "baseline", unknown("system", given, map(str, columns[table.name_column or ""][:MOST_SUGGESTED]))
        )
    raise InputError("baseline", f"{describe(wanted):.200} is not among the systems; add it to them")


def _equal(column: Any, value: Any) -> Any:
    if column.dtype.kind not in "iufb":
        return np.array([each == value for each in column.tolist()])
    if not isinstance(value, int | float) or abs(value) > 1e300:
        return False
    return np.isclose(column, float(value), rtol=ROUNDING, atol=0) if column.dtype.kind == "f" else column == value
