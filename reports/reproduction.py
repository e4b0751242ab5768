"""The job that reproduces a result on any machine, as text, and what that text cannot carry."""

from __future__ import annotations

import copy
import json
import re
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from shortlist.models import builtin
from shortlist.models.systems import SystemTable
from shortlist.reports.finished import Finished
from shortlist.reports.redaction import LEFT_OUT, Redactor, without_observations

MOST_CELLS = 200_000
_PACKED = ("pickle", "python", "modules")
_FOLDERS = re.compile(r"""(?<=['"])(?:/|[A-Za-z]:\\)[^'"\n]*[/\\]|(?<![^\s(])(?:/|[A-Za-z]:\\)[^\s'"]*[/\\](?=\w)""")


def reproduction(result: Finished) -> tuple[dict[str, Any] | None, list[str]]:
    """The job, if there was one, and a sentence for each thing that a rerun needs besides."""
    if result.job is None:
        return None, ["These replications were run elsewhere, so there is no job. Screen the same data to repeat this."]
    job, notes = copy.deepcopy(Redactor().job(without_observations(result.job))), []
    if names := [name for name, given in job.get("uncertain", {}).items() if "observed" in given]:
        notes.append(f"The observations of {', '.join(names)} are left out, since they may be private. Fill them in.")
    model, code = job["model"], job.get("procedure", {}).get("code")
    where = (job.get("systems") or {}).get("where_code")
    for what, spec, kind in (("model", model, "function"), ("procedure", code, "class"), ("filter", where, "function")):
        if spec:
            notes += _as_text(spec, what, kind)
            notes += _drop_paths(spec, what)
    runtime = job.get("workers", {}).get("runtime_env") or {}
    for variables in filter(None, (model.get("env"), runtime.get("env_vars"))):
        variables.update(dict.fromkeys(variables, ""))
        notes.append(f"The values of {', '.join(variables)} are left out, since they may be secret. Fill them in.")
    if LEFT_OUT in json.dumps([model, code, where, runtime], default=str):
        notes.append(f"Whatever looks like a key or a password is left out. Fill in each {LEFT_OUT} in the job.")
    if not _has_systems(job, result.table):
        too_many = sum(map(len, result.table.data.values())) > MOST_CELLS
        job["systems"] = {"rows": []} if too_many else _listed(result.table)
        if too_many:
            notes.append(f"The {len(result.table):,} systems are too many to list. Give the same table as the systems.")
    if result.to_dict()["stopped_by"] in ("time", "user"):
        notes.append("The job was cut short by the clock or by hand, so a rerun may end elsewhere.")
    if job.get("procedure", {}).get("order") == "arrival":
        notes.append("Results were taken in order of arrival, so a rerun may differ.")
    return job, notes


def with_systems(job: dict[str, Any], table: SystemTable) -> dict[str, Any]:
    """A job with its uploaded table written out, so that it needs no particular service."""
    return job | {"systems": {key: value for key, value in job["systems"].items() if key != "table"} | _listed(table)}


def without_folders(text: str) -> str:
    """A message with each of its absolute paths, quoted or not, cut to the file's name."""
    return _FOLDERS.sub("", text)


def sources(job: dict[str, Any]) -> dict[str, str]:
    """The code that a job holds as text, by file name."""
    found = {}
    for title, code in (("The model", job["model"]), ("The procedure", job.get("procedure", {}).get("code") or {})):
        if code.get("source"):
            found[PureWindowsPath(code.get("filename") or title).name] = code["source"]
        found |= {_path(name, module): module["source"] for name, module in code.get("modules", {}).items()}
    return found


def _path(name: str, module: dict[str, Any]) -> str:
    return name.replace(".", "/") + ("/__init__.py" if module.get("package") else ".py")


def _as_text(spec: dict[str, Any], what: str, kind: str) -> list[str]:
    notes = []
    if spec.pop("state", None):
        spec.pop("python", None)
        notes.append(f"Whatever was changed in the {what}'s modules after their import is left out. Set it again.")
    if spec.get("pickle") is not None:
        for key in _PACKED:
            spec.pop(key, None)
        spec["entry"] = f"your_module:your_{kind}"
        notes.append(
            f"The {what} was a Python {kind}, which a job cannot carry as text. Put its module and name in place "
            f"of {spec['entry']}, and keep that code with this report."
        )
    elif not (spec.get("name") or spec.get("source")):
        notes.append(f"The job names its {what} but does not hold it. Keep that code with this report.")
    return notes


def _drop_paths(spec: dict[str, Any], what: str) -> list[str]:
    """A path says who ran the job and where, and leads nowhere on the reader's machine."""
    if spec.get("filename"):
        spec["filename"] = PureWindowsPath(spec["filename"]).name  # which knows both kinds of slash
    for name, module in spec.get("modules", {}).items():
        module["path"] = _path(name, module)
    command = spec.get("command") or []
    rooted = [part for part in command if PureWindowsPath(part).root and PureWindowsPath(part).parent.name]
    command[:] = [PureWindowsPath(part).name if part in rooted else part for part in command]
    if spec.pop("cwd", None) or rooted:
        return [f"The folders of the {what}'s program and files are left out. Run the job from where they are."]
    return []


def _has_systems(job: dict[str, Any], table: SystemTable) -> bool:
    """Whether the job itself says what its systems are."""
    if systems := job.get("systems"):
        return not systems.get("table")
    name = job["model"].get("name")
    return bool(name) and builtin.create(name, job["model"].get("params")).systems().digest() == table.digest()


def _listed(table: SystemTable) -> dict[str, Any]:
    if table.grid:
        return {"grid": {name: values.tolist() for name, values in table.data.items()}}
    return {"rows": table.rows(np.arange(len(table)))}
