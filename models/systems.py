"""Tables of systems, held as columns. A grid is never expanded."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import InputError

MAX_SYSTEMS = 20_000_000
MAX_COLUMNS = 1000
MAX_SPARSE_CELLS = 20_000_000  # systems times parameters, when rows have different keys
TRY_A_SEARCH = "For more designs than can each be simulated, use shortlist.search (in a job file, systems.space)"
_ALWAYS_JSON = {str, int, bool, type(None)}


def column(values: Any) -> NDArray[Any]:
    """An array that gives back each value with the type it came with: mixed and text columns hold objects."""
    if isinstance(values, np.ndarray):
        return values
    kinds = set(map(type, values))
    if kinds in ({int}, {float}, {bool}):
        array = np.array(values)
        if array.dtype.kind == {int: "i", float: "f", bool: "b"}[kinds.pop()]:
            return array
    return np.fromiter(values, dtype=object, count=len(values))


def check_size(k: int, field: str) -> None:
    if k < 1:
        raise InputError(field, "there are no systems")
    if k > MAX_SYSTEMS:
        shown = f"{k:,}" if k < 10**18 else "over 10^18"
        raise InputError(field, f"{shown} systems is over the limit of {MAX_SYSTEMS:,}. {TRY_A_SEARCH}")


class SystemTable:
    """k systems, numbered from 0. With `grid`, the columns are axes and the last one varies fastest.

    `absent` marks, for a parameter that only some systems have, those that lack it. Its column holds None there, and
    their rows leave it out.
    """

    grows = False
    """Whether systems are added as the job runs. Such a table overrides the methods under "Growth"."""
    future_count = 0
    """Above 0, the rows are each system in each of so many futures, as in `futures.CrossedTable`."""

    def __init__(
        self, columns: Mapping[str, Any], *, grid: bool = False, absent: Mapping[str, Any] | None = None
    ) -> None:
        field = "systems.grid" if grid else "systems"
        if len(columns) > MAX_COLUMNS:
            raise InputError(field, f"{len(columns):,} parameters is over the limit of {MAX_COLUMNS:,}")
        lengths = [len(values) for values in columns.values()]
        for name, length in zip(columns, lengths, strict=True):
            if grid and not length:
                raise InputError(f"{field}.{name}", "has no values, so there are no systems")
            if not grid and length != lengths[0]:
                raise InputError(f"{field}.{name}", f"has {length:,} values where others have {lengths[0]:,}")
        self.k = 0 if not lengths else math.prod(lengths) if grid else lengths[0]
        check_size(self.k, field)
        self.grid = grid
        self.data = {name: column(values) for name, values in columns.items()}
        self.absent = {name: np.asarray(gaps, bool) for name, gaps in (absent or {}).items() if np.any(gaps)}
        if any(grid or name not in self.data or gaps.shape != (self.k,) for name, gaps in self.absent.items()):
            raise InputError(field, "its gaps do not fit its columns")

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, Any]]) -> SystemTable:
        check_size(len(rows), "systems.rows")
        names = dict.fromkeys(name for row in rows for name in row)
        if not names:
            raise InputError("systems.rows.0", "a system needs at least one parameter")
        if all(len(row) == len(names) for row in rows):
            return cls({name: [row[name] for row in rows] for name in names})
        if len(names) > MAX_COLUMNS or len(names) * len(rows) > MAX_SPARSE_CELLS:
            raise InputError("systems.rows", f"{len(names):,} different keys are too many for {len(rows):,} systems")
        absent = {name: np.array([name not in row for row in rows]) for name in names}
        return cls({name: [row.get(name) for row in rows] for name in names}, absent=absent)

    def with_columns(self, columns: Mapping[str, Any]) -> SystemTable:
        """The same systems, with other values in some columns."""
        return SystemTable(self.data | dict(columns), grid=self.grid, absent=self.absent)

    def take(self, indices: Any) -> SystemTable:
        """Those systems, in order and numbered afresh from 0."""
        return SystemTable(self.columns(indices), absent={name: gaps[indices] for name, gaps in self.absent.items()})

    def __len__(self) -> int:
        return self.k

    @property
    def parameters(self) -> list[str]:
        return list(self.data)

    @property
    def name_column(self) -> str | None:
        """The column that labels the systems, if there is one."""
        return next((name for name in self.data if name.lower() == "name"), None)

    def columns(self, indices: Any = None) -> dict[str, NDArray[Any]]:
        """Each parameter's values for the systems at `indices`, or for all."""
        if not self.grid:
            return {name: values if indices is None else values[indices] for name, values in self.data.items()}
        rest = np.arange(self.k) if indices is None else np.asarray(indices, dtype=np.int64)
        found = {}
        for name, axis in reversed(self.data.items()):
            rest, place = np.divmod(rest, len(axis))
            found[name] = axis[place]
        return dict(reversed(found.items()))

    def rows(self, indices: Any) -> list[dict[str, Any]]:
        columns = self.columns(np.asarray(indices, dtype=np.int64))
        lists = [values.tolist() for values in columns.values()]
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
        for name, gaps in self.absent.items():
            for place in np.flatnonzero(gaps[np.asarray(indices, dtype=np.int64)]).tolist():
                del rows[place][name]
        return rows

    def row(self, index: int) -> dict[str, Any]:
        return self.rows([index])[0]

    @property
    def rows_each(self) -> int:
        """The rows that one system has."""
        return self.future_count or 1

    @property
    def system_count(self) -> int:
        return self.k // self.rows_each

    def identify(self, rows: Any) -> dict[str, Any]:
        """Return the `index` of each row's system, as users know it, and its `future` if there are futures."""
        return identified(rows, self.future_count)

    def rows_of(self, systems: Any) -> Any:
        """Return the rows of these systems, in order. None stands for all."""
        if systems is None:
            return None
        return (np.asarray(systems, dtype=np.int64)[:, None] * self.rows_each + np.arange(self.rows_each)).ravel()

    def number_of(self, row: int) -> str:
        """Give a row's number for a sentence: "3", or "3 in future 1"."""
        return " in future ".join(map(str, self.identify(row).values()))

    def save(self) -> dict[str, Any]:
        """Arrays plus JSON. A column of objects is one JSON text."""
        data = [json.dumps(values.tolist()) if values.dtype == object else values for values in self.data.values()]
        absent = {"absent": [list(pair) for pair in self.absent.items()]} if self.absent else {}
        return {"grid": self.grid, "names": self.parameters, "data": data} | absent

    @classmethod
    def load(cls, state: dict[str, Any]) -> SystemTable:
        data = [json.loads(values) if isinstance(values, str) else values for values in state["data"]]
        return cls(
            dict(zip(state["names"], data, strict=True)), grid=state["grid"], absent=dict(state.get("absent", ()))
        )

    # Growth. A table of listed systems is the same everywhere and at all times, so these do nothing.

    def dumps(self) -> str | None:
        """Return the rows that were added, as JSON, to be stored beside their replications."""
        return None

    def restored(self, text: str | None, k: int | None = None) -> SystemTable:
        """Return the table that a run goes on with, from what `dumps` gave."""
        return self

    def misfits(self) -> list[int]:
        """List the restored rows that this job cannot use."""
        return []

    def copy(self) -> SystemTable:
        """Return a table that a worker may add to."""
        return self

    def snapshot(self) -> SystemTable:
        """Return a table that stays as this one is now."""
        return self

    def some(self, indices: Iterable[int]) -> dict[int, dict[str, Any]] | None:
        """Return the rows that a worker must be sent to simulate these systems."""
        return None

    def put(self, designs: Mapping[int, dict[str, Any]]) -> bool:
        """Learn the rows that `some` gave. Return whether any takes the place of another."""
        return False

    def digest(self) -> str:
        state = self.save()
        digest = hashlib.sha256(json.dumps([state["grid"], state["names"]]).encode())
        for values in state["data"]:
            digest.update(values.encode() if isinstance(values, str) else values.tobytes())
        for name, gaps in self.absent.items():
            digest.update(name.encode() + gaps.tobytes())
        return digest.hexdigest()


def identified(rows: Any, futures: int) -> dict[str, Any]:
    """Split the numbers of rows into those of their systems and, with any `futures`, of those."""
    return {"index": rows // futures, "future": rows % futures} if futures else {"index": rows}


def describe(system: Mapping[str, Any]) -> str:
    """One system on one line."""
    return ", ".join(
        f"{name}={value:.10g}" if isinstance(value, float) else f"{name}={value}" for name, value in system.items()
    )


def is_json(value: Any) -> bool:
    """Whether JSON gives the value back as it is: no tuple, enum, date, NaN or infinity at any depth."""
    kind = type(value)
    if kind is list:
        return set(map(type, value)) <= _ALWAYS_JSON or all(map(is_json, value))
    if kind is dict:
        return all(type(key) is str and is_json(item) for key, item in value.items())
    return kind in _ALWAYS_JSON or (kind is float and math.isfinite(value))


def is_json_column(values: NDArray[Any]) -> bool:
    if values.dtype.kind == "f":
        return bool(np.isfinite(values).all())
    return values.dtype.kind in "biuU" or (values.dtype == object and is_json(values.tolist()))


def check_json(table: SystemTable) -> SystemTable:
    for name, values in table.data.items():
        if not is_json_column(values):
            odd = next((value for value in values.tolist() if not is_json(value)), values.dtype)
            raise InputError(f"systems.{name}", f"holds {odd!r:.60}, which JSON cannot; use a finite number or text")
    return table
