"""The per-system table: each system's parameters beside its statistics."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.base.errors import InputError, unknown
from shortlist.engine.results import Arrays
from shortlist.models.systems import SystemTable


def columns(table: SystemTable, systems: Arrays, indices: Any = None) -> Arrays:
    """`index`, the parameters, then the statistics. A parameter named like one of those becomes `system.NAME`."""
    statistics = {name: values if indices is None else values[indices] for name, values in systems.items()}
    found = {"index": np.arange(len(table)) if indices is None else np.asarray(indices)}
    for name, values in table.columns(indices).items():
        found[f"system.{name}" if name == "index" or name in statistics else name] = values
    return found | statistics


def order(table: SystemTable, systems: Arrays, sort: str, survivors: bool = False) -> Any:
    """System indices by the column `sort`, descending if it starts with "-". Missing values come last."""
    name = sort.removeprefix("-")
    indices = np.flatnonzero(systems["survivor"]) if survivors else np.arange(len(table))
    if name == "index":
        return indices[::-1] if sort[0] == "-" else indices
    available = systems if name in systems else columns(table, systems)
    if name not in available:
        raise InputError("sort", unknown("column", name, available))
    values = available[name][indices]
    if values.dtype.kind not in "fiub":
        numeric = all(isinstance(value, int | float) for value in values)
        values = (
            values.astype(float) if numeric else np.unique([str(value) for value in values], return_inverse=True)[1]
        )
    values = values.astype(float)
    return indices[np.argsort(-values if sort[0] == "-" else values, kind="stable")]


def page(table: SystemTable, systems: Arrays, indices: Any) -> list[dict[str, Any]]:
    """JSON rows, with null for a statistic that has no value."""
    statistics = {name: values[indices].tolist() for name, values in systems.items()}
    rows = []
    for j, (index, system) in enumerate(zip(indices.tolist(), table.rows(indices), strict=True)):
        row = {name: values[j] if np.isfinite(values[j]) else None for name, values in statistics.items()}
        if row["eliminated_at"] == -1:
            row["eliminated_at"] = None
        rows.append({"index": index, "system": system, **row})
    return rows
