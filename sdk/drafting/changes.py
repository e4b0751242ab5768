"""From the arguments of `extend` to the changes that make a new job of an earlier one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from shortlist.base.errors import InputError
from shortlist.base.inputs import validate
from shortlist.drafting import system_forms
from shortlist.drafting.draft import Draft, plain
from shortlist.engine.job import extension
from shortlist.models.shipping.loading import WithObjects
from shortlist.models.spec import CodeSpec
from shortlist.models.systems import SystemTable

JOB_KEYS = ("objective", "goal", "subject_to", "baseline", "confirm", "workers", "label")


@dataclass
class Changes:
    """`job` is a `Continuation` without its `systems`, which may hold any Python objects."""

    job: dict[str, Any]
    systems: SystemTable | None = None
    procedure: type | None = None

    def applied_to(self, drafted: Draft, table: SystemTable) -> Draft:
        """`table` is the earlier job's, as it ran."""
        job = extension.changed(drafted.job, self.job)
        own = (self.procedure or drafted.procedure) if "code" in job["procedure"] else None
        new = Draft(job, drafted.table, drafted.model, own)
        if self.systems is not None:
            job.pop("systems", None)
            objects = drafted.model.columns if isinstance(drafted.model, WithObjects) else {}
            whole = extension.joined(table.with_columns(objects), self.systems)
            new.table, objects = system_forms.split_objects(whole)
            if objects:
                _carry(new, objects)
        return new


def _carry(drafted: Draft, columns: dict[str, Any]) -> None:
    spec, model = drafted.job["model"], drafted.model
    if model is None and ("source" in spec or "entry" in spec):
        model = validate(CodeSpec, {name: spec.pop(name) for name in CodeSpec.model_fields if name in spec}, "model")
    if model is not None:
        drafted.model = replace(model if isinstance(model, WithObjects) else WithObjects(model), columns=columns)
        spec["pickle"] = ""


def read_changes(systems: Any, given: dict[str, Any], budget: Mapping[str, Any]) -> Changes:
    """`budget` is the earlier job's, of which `budget=` and `time_limit=` each change their own part."""
    given = dict(given)
    extension.refuse_fixed(given)
    if odd := sorted(given.keys() & {"model", "timeout"}):
        raise InputError(odd[0], "cannot change in an extension: start a new job")
    table, where = None if systems is None else system_forms.as_table(systems), given.pop("where", None)
    if where is not None:
        if table is None:
            raise InputError("where", "filters the systems that are added, and there are none")
        table = system_forms.filtered(table, where)
    job = {name: given.pop(name) for name in JOB_KEYS if name in given}
    if hasattr(job.get("baseline"), "items"):
        job["baseline"] = system_forms.label(dict(job["baseline"].items()))
    if given.keys() & {"budget", "time_limit"}:
        limits = given.pop("budget", budget)
        limits = dict(limits) if isinstance(limits, Mapping) else {**budget, "replications": limits}
        job["budget"] = limits | ({"seconds": given.pop("time_limit")} if "time_limit" in given else {})
    procedure, own = given.pop("procedure", None) or {}, None
    if isinstance(procedure, type):
        own, procedure = procedure, {"name": getattr(procedure, "name", "custom"), "code": {"pickle": ""}}
    elif not isinstance(procedure, Mapping):
        procedure = {"name": procedure, "code": None}
    return Changes(plain(job | {"procedure": {**procedure, **given}}), table, own)
