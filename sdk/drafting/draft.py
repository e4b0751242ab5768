"""From the arguments of `select`, or a job file, to a job."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.inputs import validate
from shortlist.drafting import future_forms, space_forms, system_forms
from shortlist.drafting.job_files import read_document
from shortlist.drafting.keywords import MODEL_KEYS, OF_THE_CALL, sort_keywords
from shortlist.drafting.uncertain_forms import as_inputs
from shortlist.engine.job.job import Job, prepare
from shortlist.engine.job.objects import label, packed, split_objects
from shortlist.engine.job.schemas import SystemsSpec
from shortlist.engine.workers.virtual import VirtualClock
from shortlist.models.frameworks.pyprs import is_pyprs
from shortlist.models.frameworks.simopt import is_simopt
from shortlist.models.shipping import named_code
from shortlist.models.shipping.loading import WithObjects
from shortlist.models.shipping.packing import pack_object
from shortlist.models.shipping.unpacking import PYPRS_FUNCTION
from shortlist.models.spec import CodeSpec
from shortlist.models.systems import SystemTable, is_json
from shortlist.tables.system_files import from_file


@dataclass
class Draft:
    """A job that is yet to be checked: its JSON, beside its table and the user's own objects.

    `job` names those objects by a placeholder until `portable` packs them, so a run in this process needs no pickle.
    """

    job: dict[str, Any]
    table: SystemTable | None = None
    model: Any = None
    procedure: type | None = None

    def checked(self) -> Job:
        return prepare(self.job, self.table, self.procedure, self.model)

    def portable(self) -> dict[str, Any]:
        """The JSON with the user's objects packed, for a service to check."""
        return packed(self.job, self.model, self.procedure)


def draft(model: Any, systems: Any = None, **keywords: Any) -> Draft:
    """`keywords` are those of `select`."""
    drafted, where = _drafted(model, keywords)
    _attach_table(drafted, None if systems is None else system_forms.as_table(systems, _is_pyprs(drafted)), where)
    return drafted


def draft_search(model: Any, space: object, start: object = None, **keywords: Any) -> Draft:
    """`keywords` are those of `search`."""
    (drafted, where), (decisions, objects) = _drafted(model, keywords), space_forms.as_space(space)
    if callable(where):
        where = {"where_code": pack_object(space_forms.OnObjects(where, objects), "where")}
    else:
        where = _given(where=where)
    drafted.job |= {"systems": {"space": decisions} | where} | _given(start=space_forms.as_designs(start))
    _attach_objects(drafted, objects)
    return drafted


def _drafted(model: Any, keywords: Mapping[str, Any]) -> tuple[Draft, Any]:
    """A draft without its systems, and the `where` that goes with them."""
    given, procedure, own = sort_keywords(keywords)
    drafted = Draft({}, procedure=own)
    if callable(model) or hasattr(model, "simulate") or is_simopt(model):
        drafted.model, model = model, {"pickle": ""}
    elif not isinstance(model, str | os.PathLike | list | tuple | Mapping):
        raise InputError(
            "model",
            f"must be a function, a class, a command's arguments or a built-in model's name (got {model!r:.60})",
        )
    of_the_model = {key: given.pop(name, None) for name, key in MODEL_KEYS.items()}
    model, where = _model(model, Path.cwd()) | _given(**of_the_model), given.pop("where", None)
    drafted.job = {"model": model} | plain(_given(**job_keys(given, {}), procedure=procedure))
    return drafted, where


def job_keys(given: Mapping[str, Any], budget: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords as the job's JSON has them. `budget=` and `time_limit=` each change their own part of `budget`."""
    job = {name: value for name, value in given.items() if name not in OF_THE_CALL}
    if hasattr(job.get("baseline"), "items"):  # a dict, or a row of a DataFrame
        job["baseline"] = label(dict(job["baseline"].items()))
    if job.get("start") is not None:
        job["start"] = space_forms.as_designs(job["start"])
    if job.get("uncertain") is not None:
        job["uncertain"] = as_inputs(job["uncertain"], Path.cwd())
    if job.get("futures") is not None:
        job["futures"] = future_forms.as_futures(job["futures"])
    if isinstance(job.get("workers"), VirtualClock):
        job["workers"] = 0
    if job.keys() & {"budget", "time_limit"}:
        limits = job.pop("budget", budget)
        limits = dict(limits) if isinstance(limits, Mapping) else {**budget, "replications": limits}
        if (seconds := job.pop("time_limit", limits.get("seconds"))) is not None or budget:
            limits["seconds"] = seconds
        job["budget"] = _given(**limits)
    return job


def read_job(path: Path, document: dict[str, Any] | None = None) -> Draft:
    """A JSON, TOML or YAML file, or its `document` if that is at hand. The files that it names are read too."""
    drafted, folder = Draft(read_document(path) if document is None else document), path.absolute().parent
    job, table, where = drafted.job, None, None
    if isinstance(job.get("model"), str | list | dict):
        job["model"] = _model(job["model"], folder)
    if isinstance(job.get("procedure"), dict) and isinstance(job["procedure"].get("code"), dict):
        job["procedure"]["code"] = named_code.carry(job["procedure"]["code"], folder, "procedure.code")
    if "uncertain" in job:
        job["uncertain"] = as_inputs(job["uncertain"], folder)
    futures = job.get("futures")
    if isinstance(file := futures.get("file") if isinstance(futures, dict) else futures, str):
        job["futures"] = plain(future_forms.as_futures(named_code.locate(file, folder)))
    systems = job.get("systems")
    systems = {"file": systems} if isinstance(systems, str) else {"rows": systems} if type(systems) is list else systems
    if isinstance(systems, dict) and "file" in systems:
        options = {name: value for name, value in systems.items() if name not in ("file", "where")}
        table = from_file(named_code.locate(str(systems["file"]), folder), options, _is_pyprs(drafted))
        where = systems.get("where")
        del job["systems"]
    elif isinstance(systems, dict) and "space" in systems:
        job["systems"] = label(systems)
    elif not is_json(systems):  # TOML and YAML have dates and infinities
        given = validate(SystemsSpec, systems, "systems")
        del job["systems"]
        table, where = system_forms.as_table(given.rows if given.grid is None else given.grid), given.where
    elif systems is not None:
        job["systems"] = systems
    if isinstance(job.get("model"), dict):
        _attach_table(drafted, table, where)
    return drafted


def _model(model: Any, folder: Path) -> dict[str, Any]:
    """The job's `model`, from any of its short forms, with the code that it names."""
    if isinstance(model, str | os.PathLike):
        model = named_code.from_text(str(model))
    spec = {"command": model} if isinstance(model, list | tuple) else dict(model)
    if isinstance(spec.get("command"), list | tuple):
        spec["command"] = [os.fspath(each) if isinstance(each, os.PathLike) else each for each in spec["command"]]
        spec["cwd"] = str(named_code.locate(str(spec.get("cwd") or ""), folder))
    return named_code.carry(spec, folder, "model")


def _is_pyprs(drafted: Draft) -> bool:
    spec = drafted.job.get("model")
    named = isinstance(spec, dict) and PYPRS_FUNCTION in f"{spec.get('source')} {spec.get('entry')}"
    return named or (drafted.model is not None and is_pyprs(drafted.model))


def _attach_table(drafted: Draft, table: SystemTable | None, where: Any) -> None:
    """Filter the table, and move the objects that JSON cannot hold out of it."""
    columns: Mapping[str, object] = {}
    if table is not None:
        drafted.table, columns = split_objects(table if where is None else system_forms.filtered(table, where))
    elif callable(where):
        raise InputError("where", "must be an expression, to filter a built-in model's own systems")
    elif where is not None:
        drafted.job["systems"] = {"where": where}
    _attach_objects(drafted, columns)


def _attach_objects(drafted: Draft, columns: Mapping[str, object]) -> None:
    """The objects of the systems and of the params go with the model."""
    spec, params = drafted.job["model"], {}
    is_python = drafted.model is not None or "source" in spec or "entry" in spec
    if isinstance(given := spec.get("params"), Mapping):
        params = {name: value for name, value in given.items() if not is_json(value)}
        spec["params"] = {name: label(value if is_python else plain(value)) for name, value in given.items()}
    if is_python and (columns or params):
        code = {name: spec.pop(name) for name in CodeSpec.model_fields if name in spec}
        model = validate(CodeSpec, code, "model") if drafted.model is None else drafted.model
        drafted.model, spec["pickle"] = WithObjects(model, params, dict(columns)), ""
    drafted.job["model"] = plain(spec)


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def plain(value: Any) -> Any:
    """NumPy values, tuples and ranges as the JSON types that they stand for."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value
