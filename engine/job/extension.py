"""A job made from an earlier one: the same model, seed and random numbers, with more systems or another question."""

from __future__ import annotations

import hashlib
import json
from typing import Any, Literal

import numpy as np
from pydantic import Field, StrictInt

from shortlist.base.errors import InputError
from shortlist.engine.job.schemas import BudgetSpec, SystemsSpec, WorkersSpec
from shortlist.models.spec import ModelSpec, Strict
from shortlist.models.systems import SystemTable, check_size, column
from shortlist.procedures import Parameters, catalogue
from shortlist.procedures.protocol.limits import Limit

FIXED = ("seed", "crn", "model_params")
OF_THE_RUN = {"budget", "workers", "label"}  # changes that leave the question as it was


class Continuation(Strict):
    """What differs from the earlier job. Null removes a setting."""

    budget: BudgetSpec | None = Field(
        None, description="The new totals, counting what the job has used. Those that it leaves unset are lifted."
    )
    systems: SystemsSpec | None = Field(None, description="Appended, but for those that the job has already.")
    procedure: dict[str, Any] | str | None = Field(
        None, description="Parameters to change. With another `name`, the earlier ones that it takes are kept."
    )
    objective: str | None = None
    goal: Literal["min", "max"] | None = None
    subject_to: list[Limit] | Limit | None = Field(None, description="In place of the earlier limits.")
    baseline: StrictInt | str | dict[str, Any] | None = None
    confirm: int | None = None
    workers: WorkersSpec | int | None = None
    label: str | None = None
    model: ModelSpec | None = Field(
        None, description="The same model, packed again with the Python objects of the appended systems."
    )


def refuse_fixed(changes: dict[str, Any]) -> None:
    for name in FIXED:
        if name in changes:
            raise InputError(name, "cannot change in an extension, since every replication would: start a new job")


def changed(job: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The job with the changes of a `Continuation`, all but its systems."""
    before = job.get("procedure") or {}
    before = {"name": before} if isinstance(before, str) else before
    new = job | {name: value for name, value in changes.items() if name not in ("systems", "objective", "model")}
    new["procedure"] = _procedure(before, changes.get("procedure") or {})
    model = dict(changes.get("model") or job["model"])
    if new["procedure"].get("objectives") not in (None, before.get("objectives")) and "name" not in model:
        model.pop("objective", None)  # a trade-off's first stands in
    if "objective" in changes:
        model["objective"] = changes["objective"]
    return _without_nulls(new) | {"model": _without_nulls(model)}


def _procedure(before: dict[str, Any], changes: dict[str, Any] | str) -> dict[str, Any]:
    changes = {"name": changes} if isinstance(changes, str) else changes
    if changes.get("code"):
        before = {name: value for name, value in before.items() if name in Parameters.model_fields}
    elif (name := changes.get("name")) is not None and name != before.get("name", "race"):
        taken = catalogue.find(str(name)).Parameters.model_fields
        before = {name: value for name, value in before.items() if name in taken}
    return _without_nulls(before | changes)


def _without_nulls(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def joined(table: SystemTable, added: SystemTable) -> SystemTable:
    """`table`, then those of `added` that it lacks, so that a wider grid may be given whole."""
    names = list(dict.fromkeys([*table.parameters, *added.parameters]))
    had = set(_signatures(table, names))
    new = np.flatnonzero([each not in had for each in _signatures(added, names)])
    if not len(new):
        return table
    check_size(len(table) + len(new), "systems")
    parts = table, added.take(new)
    columns = {name: column([cell for part in parts for cell in _cells(part, name)]) for name in names}
    return SystemTable(columns, absent={name: np.concatenate([_gaps(part, name) for part in parts]) for name in names})


def _cells(table: SystemTable, name: str) -> list[Any]:
    return list(table.columns()[name].tolist()) if name in table.data else [None] * len(table)


def _gaps(table: SystemTable, name: str) -> Any:
    return table.absent.get(name, np.full(len(table), name not in table.data))


def _signatures(table: SystemTable, names: list[str]) -> Any:
    return zip(*(map(_signature, _cells(table, name)) for name in names), strict=True)


def _signature(cell: Any) -> object:
    """Equal for equal values. An object that cannot be hashed equals only itself."""
    if isinstance(cell, list | tuple):
        return tuple(map(_signature, cell))
    if isinstance(cell, dict):
        return frozenset((key, _signature(item)) for key, item in cell.items())
    if isinstance(cell, float) and cell != cell:
        return None
    try:
        hash(cell)
    except TypeError:
        return type(cell), id(cell)
    return cell


def leading_digest(table: SystemTable, k: int) -> str:
    """Of the first k systems, whatever form the table has and whatever follows them."""
    digest, part = hashlib.sha256(), table.take(np.arange(min(k, len(table))))
    for name in sorted(part.data):
        values, gaps = part.data[name], _gaps(part, name)
        if not gaps.all():
            values = values if values.dtype in (np.int64, np.float64) else column(values.tolist())
            text = json.dumps(values.tolist()).encode() if values.dtype == object else values.tobytes()
            digest.update(json.dumps([name, values.dtype.kind]).encode() + gaps.tobytes() + text)
    return digest.hexdigest()
