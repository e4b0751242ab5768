"""The keywords of `select`, `search`, `estimate` and `submit`, declared once."""

from __future__ import annotations

import difflib
import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Concatenate, Literal, ParamSpec, TypeVar

from shortlist.base.errors import InputError, unknown
from shortlist.engine.results import Parameters, ProgressJson
from shortlist.engine.workers.virtual import VirtualClock
from shortlist.procedures import Procedure, catalogue

Progress = bool | Callable[[ProgressJson], None] | None


def arguments(
    model: Any,
    systems: Any = None,
    *,
    procedure: str | type[Procedure] | Mapping[str, Any] = "race",
    goal: Literal["min", "max"] | None = None,
    objective: str | None = None,
    warmup: int | Literal["auto"] | None = None,
    length: int | None = None,
    delta: float | str | None = None,
    alpha: float | None = None,
    subject_to: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None,
    baseline: int | str | Mapping[str, Any] | None = None,
    confirm: int | None = None,
    futures: Any = None,
    across: Literal["regret", "worst", "mean"] | None = None,
    uncertain: Mapping[str, Any] | None = None,
    where: str | Callable[[Parameters], object] | None = None,
    budget: int | Mapping[str, float] | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    crn: bool | None = None,
    batch_means: int | None = None,
    on_error: Literal["fail", "drop"] | None = None,
    timeout: float | None = None,
    concurrency: int | None = None,
    retries: int | None = None,
    reproducible: bool | None = None,
    workers: int | Mapping[str, Any] | VirtualClock | None = None,
    deadline: float | None = None,
    ahead: bool | None = None,
    model_params: Mapping[str, Any] | None = None,
    procedure_params: Mapping[str, Any] | None = None,
    label: str | None = None,
    progress: Progress = None,
    checkpoint: str | os.PathLike[str] | None = None,
    same_model: bool | None = None,
    **procedure_parameters: Any,
) -> None:
    """Only its signature is used."""


def search_arguments(
    model: Any,
    space: Mapping[str, object],
    *,
    procedure: str | type[Procedure] | Mapping[str, Any] = "race",
    goal: Literal["min", "max"] | None = None,
    objective: str | None = None,
    warmup: int | Literal["auto"] | None = None,
    length: int | None = None,
    delta: float | str | None = None,
    alpha: float | None = None,
    subject_to: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None,
    baseline: Mapping[str, Any] | None = None,
    start: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None,
    confirm: int | None = None,
    futures: Any = None,
    across: Literal["regret", "worst", "mean"] | None = None,
    uncertain: Mapping[str, Any] | None = None,
    where: str | Callable[[Parameters], object] | None = None,
    budget: int | Mapping[str, float] | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    crn: bool | None = None,
    batch_means: int | None = None,
    on_error: Literal["fail", "drop"] | None = None,
    timeout: float | None = None,
    concurrency: int | None = None,
    retries: int | None = None,
    reproducible: bool | None = None,
    workers: int | Mapping[str, Any] | VirtualClock | None = None,
    deadline: float | None = None,
    ahead: bool | None = None,
    model_params: Mapping[str, Any] | None = None,
    procedure_params: Mapping[str, Any] | None = None,
    label: str | None = None,
    progress: Progress = None,
    checkpoint: str | os.PathLike[str] | None = None,
    same_model: bool | None = None,
    **procedure_parameters: Any,
) -> None:
    """Only its signature is used."""


KEYWORDS = [name for name, each in inspect.signature(arguments).parameters.items() if each.kind is each.KEYWORD_ONLY]
OF_THE_PROCEDURE = ("delta", "alpha", "batch_means", "on_error")
HOW_IT_RUNS = ("timeout", "concurrency", "retries", "reproducible")
MODEL_KEYS = {"model_params": "params"} | {
    name: name for name in ("objective", "warmup", "length", *HOW_IT_RUNS)
}  # with their keys in JSON
OF_THE_CALL = ("progress", "checkpoint")
ALWAYS_THE_JOBS = ("goal", "budget", "time_limit", "seed", "crn", "workers", "model_params")

P = ParamSpec("P")
R = TypeVar("R")
S = TypeVar("S")


def _signed(function: Any, source: Callable[..., None]) -> Any:
    own = inspect.signature(function)
    first = [each for name, each in own.parameters.items() if name == "self"]
    function.__signature__ = own.replace(parameters=[*first, *inspect.signature(source).parameters.values()])
    return function


def like(source: Callable[P, None]) -> Callable[[Callable[..., R]], Callable[P, R]]:
    """Give a function the arguments of `source`, for editors, type checkers and `help`."""
    return lambda function: _signed(function, source)


def method_like(
    source: Callable[P, None],
) -> Callable[[Callable[Concatenate[S, ...], R]], Callable[Concatenate[S, P], R]]:
    return lambda function: _signed(function, source)


def sort_keywords(
    keywords: Mapping[str, Any], changing: bool = False, earlier: type | None = None
) -> tuple[dict[str, Any], Parameters, type | None]:
    """The job's keywords, the procedure's JSON, and the user's own procedure class if one was given.

    A keyword that such a class declares is its own, whatever its name. One of `ALWAYS_THE_JOBS` is the job's as well.
    When `changing` a job, None removes a setting and the procedure is the `earlier` one unless given.
    """
    given = {name: value for name, value in keywords.items() if changing or value is not None or name not in KEYWORDS}
    usual = "pareto" if given.get("objectives") is not None else "race"
    named, own = given.pop("procedure", None) or ({} if changing else usual), None
    if isinstance(named, type) and (name := getattr(named, "name", "custom")) in catalogue.CLASSES:
        named = name if catalogue.find(name) is named else named
    if isinstance(named, type):
        own, named = named, {"name": getattr(named, "name", "custom"), "code": {"pickle": ""}}
    elif not isinstance(named, Mapping):
        named = {"name": named, **({"code": None} if changing else {})}
    declared = getattr(getattr(own if "name" in named else earlier, "Parameters", None), "model_fields", {})
    parameters = dict(given.pop("procedure_params", None) or {})
    for name in list(given):
        if name in declared and name in ALWAYS_THE_JOBS:
            parameters.setdefault(name, given[name])
        elif name in declared or name in OF_THE_PROCEDURE or name not in KEYWORDS:
            _check_spelling(name, declared, named)
            parameters[name] = given.pop(name)
    reserved = {name: parameters.pop(name) for name in ("name", "code") if name in parameters}
    return given, {**named, **parameters, **({"procedure_params": reserved} if reserved else {})}, own


def _check_spelling(name: str, declared: Mapping[str, object], procedure: Mapping[str, Any]) -> None:
    """Refuse a near miss of one of the job's keywords. The procedure's own check names a near miss of its own."""
    if name in declared or name in KEYWORDS or not difflib.get_close_matches(name, KEYWORDS, n=1):
        return
    if procedure.get("code") and not declared:
        return  # its parameters are known only where its code runs
    built_in = [procedure["name"]] if procedure.get("name") in catalogue.CLASSES else catalogue.CLASSES
    taken = set(declared) or {field for each in built_in for field in catalogue.find(each).Parameters.model_fields}
    nearest = difflib.get_close_matches(name, [*taken, *KEYWORDS], n=1)[0]
    if nearest not in taken:
        raise InputError(name, unknown("keyword", name, KEYWORDS))
