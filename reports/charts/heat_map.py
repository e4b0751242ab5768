"""The sample means laid out over two parameters, when the systems differ in exactly two."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from shortlist.engine.results import Arrays, number
from shortlist.models.systems import SystemTable
from shortlist.reports.charts.forms import HeatMap

SIDE = 80  # the most cells along an axis


@dataclass
class Axis:
    """`place` is the cell of each value. A binned axis has `SIDE` equal ranges, labelled by their middles."""

    name: str
    labels: list[str]
    place: Any
    binned: bool = False


_Layout = tuple[Axis, Axis, Any]
_layouts: WeakKeyDictionary[SystemTable, _Layout | None] = WeakKeyDictionary()


def heat_map(table: SystemTable, systems: Arrays, names: list[str] | None = None) -> HeatMap | None:
    """`names` are those of all the systems, if they are to be shown."""
    if table not in _layouts:
        _layouts[table] = _layout(table)
    if (layout := _layouts[table]) is None:
        return None
    x, y, cell = layout
    size, sampled = len(x.labels) * len(y.labels), np.isfinite(systems["mean"])
    members = np.bincount(cell, minlength=size)
    counts = np.bincount(cell[sampled], minlength=size)
    sums = np.bincount(cell[sampled], systems["mean"][sampled], size)
    cells = np.flatnonzero(members)
    means = (sums / np.maximum(counts, 1))[cells]
    return {
        "x": {"name": x.name, "labels": x.labels, "binned": x.binned},
        "y": {"name": y.name, "labels": y.labels, "binned": y.binned},
        "pooled": bool(members.max() > 1),
        "cells": cells.tolist(),
        "names": [", ".join(names[i] for i in np.flatnonzero(cell == each)) for each in cells] if names else None,
        "means": list(map(number, np.where(counts[cells] > 0, means, np.nan).tolist())),
        "survivors": np.bincount(cell[systems["survivor"]], minlength=size)[cells].tolist(),
    }


def _layout(table: SystemTable) -> _Layout | None:
    varying = [
        name for name, values in table.data.items() if (table.grid or name != table.name_column) and _varies(values)
    ]
    if len(varying) != 2:
        return None
    x, y = (_axis(name, table.data[name]) for name in varying)
    if x is None or y is None:
        return None
    column = x.place[:, None] if table.grid else x.place
    cell = (column * len(y.labels) + y.place).ravel()
    if np.count_nonzero(np.bincount(cell)) <= max(len(x.labels), len(y.labels)):  # a line, not a plane
        return None
    return x, y, cell


def _varies(values: Any) -> bool:
    return bool((values[1:] != values[:-1]).any())


def _axis(name: str, values: Any) -> Axis | None:
    if values.dtype == object and all(type(value) in (int, float) and abs(value) < 1e300 for value in values):
        values = values.astype(float)
    if values.dtype.kind not in "iuf":
        return _named_axis(name, values)
    if not np.isfinite(values).all():
        return None
    levels, rest = values[:0], values
    while len(rest) and len(levels) <= SIDE:  # the distinct values, if they are few, without sorting them all
        levels = np.union1d(levels, rest[:: len(rest) // 4096 + 1])
        rest = rest[levels[levels.searchsorted(rest).clip(max=len(levels) - 1)] != rest]
    if len(levels) <= SIDE:
        return Axis(name, [f"{level:.10g}" for level in levels], levels.searchsorted(values))
    low, step = float(values.min()), float(values.max()) / SIDE - float(values.min()) / SIDE
    decimals = 1 - math.floor(math.log10(step))
    labels = [f"{round(low + (j + 0.5) * step, decimals):.15g}" for j in range(SIDE)]
    return Axis(name, labels, np.minimum(((values - low) / step).astype(np.int64), SIDE - 1), binned=True)


def _named_axis(name: str, values: Any) -> Axis | None:
    levels: dict[str, int] = {}
    place = np.empty(len(values), dtype=np.int64)
    for j, value in enumerate(values):
        place[j] = levels.setdefault(str(value), len(levels))
        if len(levels) > SIDE:
            return None
    return Axis(name, [label[:80] for label in levels], place)
