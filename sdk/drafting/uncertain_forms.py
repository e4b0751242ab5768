"""From the forms that an uncertain input may take to a job's JSON."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from shortlist.base.decoding import read_bytes
from shortlist.base.errors import InputError, unknown
from shortlist.base.inputs import validate
from shortlist.models.labels import scalar
from shortlist.models.shipping import named_code
from shortlist.models.uncertain.specs import CONTINUOUS, DISCRETE, check_amount, observed_in
from shortlist.tables.options import TableOptions
from shortlist.tables.sources import is_data_frame
from shortlist.tables.system_files import read_table

QUANTILES = 2001  # that stand for a distribution which a job cannot name


class Observed:
    """Mark the observations behind an input, for `uncertain`. The model gets them by name, and fits or draws from them.

    Args:
        data: Numbers or text, which arrive as a NumPy array; rows of numbers, which arrive as a 2-D array; a DataFrame
            or a dict of columns, which arrives as a DataFrame; or a file's path. Rows stay whole.
        column: The one column to take from a table or a file, or a list of several.
        in_order: False if the observations are not in time order, as after sorting.
        **options: For a file, those of `read_systems`, such as `sheet`.

    Example:
        >>> import numpy as np, shortlist
        >>> def cost(stock, demand, rng):
        ...     return stock + 4 * np.maximum(rng.choice(demand, 30) - stock, 0).mean()
        >>> sold = shortlist.Observed([12, 7, 15, 9, 22, 11, 8, 14, 10, 17, 6, 13])
        >>> options = {"goal": "min", "delta": 0.5, "seed": 1, "workers": 0}
        >>> result = shortlist.select(cost, {"stock": [10, 15, 20]}, uncertain={"demand": sold}, **options)
        >>> result.best["system"], result.uncertainty["shortfall"] > 0.5
        ({'stock': 15}, True)
    """

    def __init__(
        self, data: Any, column: str | Sequence[str] | None = None, *, in_order: bool = True, **options: Any
    ) -> None:
        self.data, self.in_order, self.options = data, in_order, options
        self.column = column if column is None or isinstance(column, str) else list(column)

    def as_json(self, field: str, folder: Path) -> dict[str, Any]:
        """Return the input as a job gives it. A relative path is taken from `folder`."""
        if isinstance(self.data, str | os.PathLike):
            observed = self._read(named_code.locate(str(self.data), folder), field)
        elif self.options:
            raise InputError(field, f"{next(iter(self.options))} is for reading a file, and these are not in one")
        else:
            observed = self._in_memory(field)
        return {"observed": observed} | ({} if self.in_order is True else {"in_order": self.in_order})

    def _read(self, path: Path, field: str) -> Any:
        options, notes = validate(TableOptions, self.options | {"allow_empty": True}, field), list[str]()
        try:
            table = read_table(read_bytes(path, field), options, notes)
        except InputError as error:
            raise InputError(field, f"{path.name}: {error.message}") from None
        for note in notes:
            warnings.warn(f"{path.name}: {note}", stacklevel=2)
        return observed_in(table, self.column, field)

    def _in_memory(self, field: str) -> Any:
        data, column = self.data, self.column
        if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
            data = {name: [row.get(name) for row in data] for name in dict.fromkeys(key for it in data for key in it)}
        if not (is_data_frame(data) or isinstance(data, Mapping)):
            if column is not None:
                raise InputError(field, "column is for a table or a file")
            return _cells(data, field)
        names = {str(name): name for name in (data if isinstance(data, Mapping) else data.columns)}
        wanted = list(names) if column is None else [column] if isinstance(column, str) else column
        for name in (each for each in wanted if each not in names):
            raise InputError(f"{field}.column", unknown("column", name, names))
        columns = {name: _cells(data[names[name]], field) for name in wanted}
        return columns[column] if isinstance(column, str) else columns


def _cells(values: Any, field: str) -> list[Any]:
    """Return values, or rows of them, as Python's own, with None for what is missing."""
    if isinstance(values, bytes | str | set | frozenset) or not hasattr(values, "__iter__"):
        raise InputError(field, f"observations must be a list, an array, a table or a file (got {values!r:.60})")
    if hasattr(values, "__len__"):
        check_amount(len(values), 1, field)
    if getattr(getattr(values, "dtype", None), "kind", None) in ("M", "m"):
        raise InputError(field, "holds dates or durations: turn them into numbers, such as minutes")
    if hasattr(values, "isna"):
        values = values.astype(object).where(values.notna(), None)
    listed = values.tolist() if hasattr(values, "tolist") else values
    cells = [_cells(it, field) if isinstance(it, list | tuple | np.ndarray) else scalar(it) for it in listed]
    return [None if isinstance(cell, float) and cell != cell else cell for cell in cells]


def as_inputs(given: Any, folder: Path) -> Any:
    """Return `uncertain` as JSON, with its files read. What has no known form is left for the job's own check."""
    if not isinstance(given, Mapping):
        return given
    return {name: _as_input(each, f"uncertain.{name}", folder) for name, each in given.items()}


def _as_input(given: Any, field: str, folder: Path) -> Any:
    if isinstance(given, Mapping) and "file" in given:
        given = Observed(str(given["file"]), **{str(key): each for key, each in given.items() if key != "file"})
    if isinstance(given, Observed):
        return given.as_json(field, folder)
    if isinstance(given, range) and len(given) > 1:
        if given.step == 1:
            return {"distribution": "randint", "params": [given.start, given.stop]}
        return {"quantiles": list(given[: 10 * QUANTILES])}
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _as_distribution(given, field)
    return given


def _as_distribution(given: Any, field: str) -> dict[str, Any]:
    from scipy import stats

    family, shares = getattr(given, "dist", None), (np.arange(QUANTILES) + 0.5) / QUANTILES
    quantile = given.ppf if hasattr(given, "ppf") else given.icdf
    try:
        is_one = np.ndim(quantile(0.5)) == 0
    except TypeError:
        is_one = False
    if not is_one or given is getattr(stats, str(getattr(given, "name", "")), None):
        raise InputError(field, "must be one distribution with its parameters, such as scipy.stats.norm(1.1, 0.05)")
    name = getattr(family, "name", "")
    if name in (*CONTINUOUS, *DISCRETE) and type(family) is type(getattr(stats, name)):
        order = [*(given.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        params = dict(zip(order, given.args, strict=False)) | given.kwds
        if np.isfinite(list(params.values())).all():
            return {"distribution": name, "params": {key: float(each) for key, each in params.items()}}
    if not np.isfinite(values := np.asarray(quantile(shares), dtype=float)).all():
        raise InputError(field, "its parameters do not make a distribution")
    whole = isinstance(family or given, stats.rv_discrete) and not (values % 1).any()
    return {"quantiles": values.astype(int if whole else float).tolist()}
