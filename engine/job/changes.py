"""The one way to change a job. The model, the seed and the random numbers stay, so its replications stay good.

The exception is a change to a procedure that needs independent systems, which ends common random numbers.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Optional

import numpy as np
from pydantic import Field, create_model

from shortlist.base.errors import InputError
from shortlist.base.inputs import validate
from shortlist.engine.job.digests import gaps
from shortlist.engine.job.job import Job, prepare, read_spec, refuses_crn
from shortlist.engine.job.objects import split_objects
from shortlist.engine.job.schemas import FIXED, BudgetSpec, JobSpec, SystemsSpec, WorkersSpec
from shortlist.models.shipping.loading import WithObjects
from shortlist.models.spec import CodeSpec, ModelSpec, Strict
from shortlist.models.systems import SystemTable, check_size, column
from shortlist.procedures import Parameters, catalogue
from shortlist.procedures.protocol.limits import Limit


class _Reworded(Strict):
    """The settings that an extension gives in another form than a job does."""

    budget: BudgetSpec | None = Field(
        None, description="The new totals, counting what the job has used. Those that it leaves unset are lifted."
    )
    systems: SystemsSpec | None = Field(None, description="Appended, but for those that the job has already.")
    procedure: dict[str, Any] | str | None = Field(
        None, description="Parameters to change. With another `name`, the earlier ones that it takes are kept."
    )
    objective: str | None = None
    warmup: int | str | None = Field(None, description="With another cut or length, no earlier run is reused.")
    length: int | None = None
    subject_to: list[Limit] | Limit | None = Field(None, description="In place of the earlier limits.")
    workers: WorkersSpec | int | None = None
    model: ModelSpec | None = Field(
        None, description="The same model, packed again with the Python objects of the appended systems."
    )


_AS_IN_A_JOB: dict[str, Any] = {
    name: (Optional[field.annotation], Field(None, description=field.description))  # noqa: UP045
    for name, field in JobSpec.model_fields.items()
    if name not in (*FIXED, *_Reworded.model_fields)
}
Continuation = create_model(
    "Continuation",
    __base__=_Reworded,
    __doc__="What differs from the earlier job. Null removes a setting.",
    **_AS_IN_A_JOB,
)


@dataclass(frozen=True)
class Changes:
    """`settings` are a `Continuation` as JSON. Its systems are read into `systems`, and may be any Python objects."""

    settings: Mapping[str, Any]
    systems: SystemTable | None = None
    own_procedure: type | None = None

    def __post_init__(self) -> None:
        for name in (*FIXED, "model_params"):
            if name in self.settings:
                raise InputError(name, "cannot change in an extension, since every replication would: start a new job")


def changed(job: Job, changes: Changes) -> Job:
    """Make the checked job that follows from some changes to an earlier one."""
    settings = dict(changes.settings)
    if changes.systems is not None:
        job.asks.check_more_systems()
    if repacked := settings.pop("model", None):
        job = job.but(model=_same_model(job.spec.model, validate(ModelSpec, repacked, "model"), changes))
    if changes.systems is not None:
        job = with_systems(job, changes.systems)
    document = job.spec.to_dict()
    document.pop("same_model", None)  # it was said of an earlier edit
    before, model = document.get("procedure", {}), document["model"]
    procedure = _procedure(before, settings.pop("procedure", None) or {})
    if procedure.get("objectives") not in (None, before.get("objectives")) and "name" not in model:
        model.pop("objective", None)  # a trade-off's first stands in
    model |= {name: settings.pop(name) for name in ("objective", "warmup", "length") if name in settings}
    document = _without_nulls(document | settings) | {"procedure": procedure, "model": _without_nulls(model)}
    own = (changes.own_procedure or job.own_procedure) if "code" in procedure else None
    if job.spec.crn and not job.spec.model.external:
        unseen = own is None and procedure.get("code") != before.get("code") and "code" in procedure
        document["crn"] = not (unseen or refuses_crn(Job(read_spec(document), job.table, own)))
    found = prepare(document, job.table, own, job.own_model)
    if found.asks.futures_digest() != job.asks.futures_digest():
        raise InputError("futures", "only their names and weights can change in an extension: start a new job")
    return found


def with_systems(job: Job, added: SystemTable) -> Job:
    """Append systems to a job, unchecked. Python objects among the systems go with the model."""
    document, model = job.spec.to_dict(), job.own_model
    document.pop("systems", None)
    whole = job.table.with_columns(model.columns if isinstance(model, WithObjects) else {})
    table, objects = split_objects(_joined(whole, added))
    spec = document["model"]
    if objects and model is None and ("source" in spec or "entry" in spec):
        model = validate(CodeSpec, {name: spec.pop(name) for name in CodeSpec.model_fields if name in spec}, "model")
    if objects and model is not None:
        model = replace(model if isinstance(model, WithObjects) else WithObjects(model), columns=objects)
        spec["pickle"] = ""
    return Job(validate(JobSpec, document), table, job.own_procedure, model)


def _same_model(old: ModelSpec, new: ModelSpec, changes: Changes) -> ModelSpec:
    """A pickle cannot be compared without running it, so the job's opening stage does that, by its values."""
    repacked = changes.systems is not None and new.pickle is not None
    free = {"objective", "warmup", "length", *(CodeSpec.model_fields if repacked else ())}
    if old.model_dump(exclude=free) != new.model_dump(exclude=free):
        raise InputError("model", "the model has changed, and so would every replication: start a new job")
    return new.model_copy(
        update={"objective": new.objective or old.objective, "warmup": old.warmup, "length": old.length}
    )


def _procedure(before: dict[str, Any], changes: dict[str, Any] | str) -> dict[str, Any]:
    changes = {"name": changes} if isinstance(changes, str) else changes
    if changes.get("code"):
        before = {name: value for name, value in before.items() if name in Parameters.model_fields}
    elif (name := changes.get("name")) is not None and name != before.get("name", "race"):
        taken = catalogue.find(str(name)).Parameters.model_fields
        before = {name: value for name, value in before.items() if name in taken}
    nested = {name: value for name, value in before.get("procedure_params", {}).items() if name not in changes}
    nested = _without_nulls(nested | changes.get("procedure_params", {}))
    return _without_nulls(before | changes | {"procedure_params": nested or None})


def _without_nulls(settings: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _joined(table: SystemTable, added: SystemTable) -> SystemTable:
    """`table`, then those of `added` that it lacks, so that a wider grid may be given whole."""
    names = list(dict.fromkeys([*table.parameters, *added.parameters]))
    had = set(_signatures(table, names))
    new = np.flatnonzero([each not in had for each in _signatures(added, names)])
    if not len(new):
        return table
    check_size(len(table) + len(new), "systems")
    parts = table, added.take(new)
    columns = {name: column([cell for part in parts for cell in _cells(part, name)]) for name in names}
    return SystemTable(columns, absent={name: np.concatenate([gaps(part, name) for part in parts]) for name in names})


def _cells(table: SystemTable, name: str) -> list[Any]:
    return list(table.columns()[name].tolist()) if name in table.data else [None] * len(table)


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
