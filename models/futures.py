"""A job's futures, and the table that has each of its systems in each of them."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from shortlist.base.errors import InputError
from shortlist.models.spec import Strict
from shortlist.models.systems import SystemTable, column, describe, is_json

MOST_FUTURES = 50
NAME, WEIGHT = "name", "weight"  # the columns that are about a future, and do not reach the model


class FuturesSpec(Strict):
    """`name` and `weight` are not given to the model. In a grid each has one entry for every combination."""

    grid: dict[str, list[Any]] | None = Field(None, description="Every combination; the last key varies fastest.")
    rows: list[dict[str, Any]] | None = Field(None, description="One object per future.")

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, given: Any) -> Any:
        """A list stands for rows, and an object of lists for a grid."""
        if isinstance(given, list):
            return {"rows": given}
        return {"grid": given} if isinstance(given, dict) and not given.keys() & {"grid", "rows"} else given

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.grid is None) == (self.rows is None):
            raise ValueError("give exactly one of grid and rows")
        return self


@dataclass(frozen=True)
class Futures:
    """The `values` of the parameters in each future, and each one's label. The `weights` add up to 1."""

    values: list[dict[str, Any]]
    names: list[str]
    weights: tuple[float, ...]
    weighted: bool = False

    def __len__(self) -> int:
        return len(self.values)

    @property
    def parameters(self) -> list[str]:
        return list(self.values[0])

    @classmethod
    def of(cls, spec: FuturesSpec) -> Futures:
        """Read and check a job's futures."""
        rows = _combinations(spec.grid) if spec.grid is not None else spec.rows or []
        _check_count(len(rows))
        columns = {key: _cells(key, rows) for key in dict.fromkeys(key for row in rows for key in row)}
        own = {key.lower(): columns.pop(key) for key in list(columns) if key.lower() in (NAME, WEIGHT)}
        if not columns:
            raise InputError("futures", 'name a parameter of the model that differs, as in {"demand": [1.0, 1.2]}')
        values = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        names = list(map(str, own[NAME])) if NAME in own else list(map(describe, values))
        for texts in ([json.dumps(each) for each in values], names):
            if twice := [names[f] for f, text in enumerate(texts) if text in texts[:f]]:
                raise InputError("futures", f"{twice[0]:.100} is the same as an earlier future; list each once")
        return cls(values, names, _shares(own.get(WEIGHT, [1] * len(rows))), WEIGHT in own)


def _check_count(count: int) -> None:
    if not count:
        raise InputError("futures", 'there are none: list some, as in {"demand": [1.0, 1.2]}, or leave futures out')
    if count > MOST_FUTURES:
        raise InputError("futures", f"{count:,} futures is over the limit of {MOST_FUTURES}; keep the most different")


def _combinations(grid: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    axes = {key: values for key, values in grid.items() if key.lower() not in (NAME, WEIGHT)}
    _check_count(count := math.prod(map(len, axes.values())) if axes else 0)
    rows = SystemTable(axes, grid=True).rows(range(count))
    for key in [key for key in grid if key not in axes]:
        if len(grid[key]) != count:
            raise InputError(
                f"futures.{key}", f"needs one entry for each of the {count} futures (got {len(grid[key])})"
            )
        rows = [row | {key: cell} for row, cell in zip(rows, grid[key], strict=True)]
    return rows


def _cells(key: str, rows: list[dict[str, Any]]) -> list[Any]:
    cells = [row.get(key) for row in rows]
    for place, cell in enumerate(cells):
        if cell is None or cell == "" or cell != cell:
            raise InputError(f"futures.{key}", f"is empty in future {place}; every future needs a value")
        if not is_json(cell):
            advice = "give a finite number, text or a list, and let the model build what it needs from that"
            raise InputError(f"futures.{key}", f"holds {cell!r:.60}: {advice}")
    return cells


def _shares(weights: list[Any]) -> tuple[float, ...]:
    if odd := [each for each in weights if type(each) not in (int, float) or not 0 <= each < 1e100]:
        raise InputError("futures.weight", f"must be numbers from 0 up, such as probabilities (got {odd[0]!r:.40})")
    if not (total := math.fsum(weights)):
        raise InputError("futures.weight", "is 0 for every future; at least one must count")
    return tuple(each / total for each in weights)


class CrossedTable(SystemTable):
    """Each of `systems` in each of F `futures`: row i F + f has the parameters of system i and of future f.

    The engine simulates its rows as it does any systems. It grows with `systems`, if they do.
    """

    def __init__(self, systems: SystemTable, futures: Futures) -> None:
        self.systems, self.futures, self.future_count = systems, futures, len(futures)
        self.grid, self.grows = False, systems.grows
        self.absent = {name: gaps.repeat(len(futures)) for name, gaps in systems.absent.items()}
        self._own = {name: column([each[name] for each in futures.values]) for name in futures.parameters}

    def __bool__(self) -> bool:
        return True

    @property
    def k(self) -> int:  # type: ignore[override]
        return len(self.systems) * self.future_count

    @property
    def data(self) -> dict[str, NDArray[Any]]:  # type: ignore[override]
        return self.columns()

    @property
    def parameters(self) -> list[str]:
        return [*self.systems.parameters, *self._own]

    @property
    def name_column(self) -> str | None:
        return self.systems.name_column

    def columns(self, indices: Any = None) -> dict[str, NDArray[Any]]:
        rows = np.arange(self.k) if indices is None else np.asarray(indices, dtype=np.int64)
        system, future = np.divmod(rows, self.future_count)
        return self.systems.columns(system) | {name: values[future] for name, values in self._own.items()}

    def without(self, names: Collection[str]) -> CrossedTable:
        """Return a view that lacks some of the futures' parameters."""
        values = [{key: cell for key, cell in each.items() if key not in names} for each in self.futures.values]
        return CrossedTable(self.systems, replace(self.futures, values=values))

    def with_columns(self, columns: Mapping[str, Any]) -> SystemTable:
        """Return a view with other values in some columns of the systems."""
        return CrossedTable(self.systems.with_columns(columns), self.futures)

    def dumps(self) -> str | None:
        return self.systems.dumps()

    def restored(self, text: str | None, k: int | None = None) -> SystemTable:
        return CrossedTable(self.systems.restored(text, k and k // self.future_count), self.futures)

    def misfits(self) -> list[int]:
        return list(self.rows_of(self.systems.misfits()).tolist())

    def copy(self) -> SystemTable:
        return CrossedTable(self.systems.copy(), self.futures)

    def snapshot(self) -> SystemTable:
        return SystemTable(self.columns(), absent=self.absent)

    def some(self, indices: Iterable[int]) -> dict[int, dict[str, Any]] | None:
        return self.systems.some({row // self.future_count for row in indices})

    def put(self, designs: Mapping[int, dict[str, Any]]) -> bool:
        return self.systems.put(designs)
