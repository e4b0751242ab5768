"""From a job's description of its model to something that runs."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from shortlist.base.errors import InputError
from shortlist.models import builtin
from shortlist.models.adapters.adapter import Adapter
from shortlist.models.adapters.event_loop import Loop, is_async
from shortlist.models.adapters.function import FunctionModel
from shortlist.models.adapters.future_params import OnePerFuture, check_taken, taken_as_params
from shortlist.models.adapters.global_random import GlobalRandom
from shortlist.models.adapters.in_worlds import InWorlds
from shortlist.models.adapters.varied import Varied, objects_by_label
from shortlist.models.adapters.vector import VectorModel
from shortlist.models.checks.watch import Checked
from shortlist.models.frameworks.agents import agent_model, is_agent_model
from shortlist.models.frameworks.pyprs import from_pyprs, is_pyprs
from shortlist.models.frameworks.simopt import SimOptModel, find_simopt, is_simopt
from shortlist.models.futures import CrossedTable
from shortlist.models.interface import Model, Setting
from shortlist.models.labels import label
from shortlist.models.shipping.unpacking import load_object
from shortlist.models.snapshot import ModelState
from shortlist.models.spec import CodeSpec, ModelSpec
from shortlist.models.streams import REPLICATION_BITS

SET_UP_KEY = (1 << REPLICATION_BITS) - 1  # a replication that no job reaches


@dataclass
class WithObjects:
    """A model, with the Python objects that its job shows only by their labels: params, and columns of the table.

    They travel in one pickle, so an object that the model also refers to is the same object on a worker.
    """

    model: Any
    params: dict[str, object] = field(default_factory=dict)
    columns: dict[str, object] = field(default_factory=dict)

    @property
    def __name__(self) -> str:
        return getattr(self.model, "__name__", "your model")


def load_model(spec: ModelSpec, setting: Setting, given: Any = None) -> Model:
    """`given` is the user's own object, when the model runs in their process."""
    if spec.external:
        raise InputError("model", "is external, so run the job in rounds: with shortlist.Rounds, or `shortlist ask`")
    if isinstance(rows := setting.table, CrossedTable) and (names := _futures_as_params(spec, rows, given)):

        def in_future(own: Mapping[str, Any], setting: Setting) -> Model:
            return load_model(spec.model_copy(update={"params": {**spec.params, **own}}), setting, given)

        return OnePerFuture(in_future, names, setting, rows)
    if spec.varied:

        def load(own: Mapping[str, Any], setting: Setting) -> Model:
            changed = {name: value for name, value in own.items() if value != spec.params.get(name)}
            one = spec.model_copy(update={"params": spec.params | changed, "varied": []})
            return load_model(one, setting, given)

        return Varied(load, spec.varied, setting)
    if setting.worlds:

        def load_with(inputs: Mapping[str, Any]) -> Model:
            one = spec.model_copy(update={"params": {**spec.params, **inputs}})
            return load_model(one, replace(setting, worlds=None), given)

        return InWorlds(load_with, setting.worlds)
    if spec.name is not None:
        known = builtin.create(spec.name, spec.params)
        known.warm_up()
        return VectorModel(lambda _: lambda system, rng: known.simulate(system, rng), {}, setting)
    if not setting.foreground:
        setting = replace(setting, concurrency=spec.concurrency, retries=spec.retries)
    with ExitStack() as held:
        model, subject = (_program(spec, setting, held), None) if spec.command else _python(spec, setting, given, held)
        if setting.foreground or spec.reproducible:
            loaded = model if setting.foreground else Checked(model, ModelState({"self": subject}))
        else:
            loaded = _unseeded(model, ModelState({"self": subject if given is None else None}))
        model.release = held.pop_all().close
    return loaded


def _futures_as_params(spec: ModelSpec, table: CrossedTable, given: Any) -> list[str]:
    """List the futures' parameters that the model cannot read among a system's own."""
    if spec.name is not None or not table.futures.parameters:
        return table.futures.parameters
    if spec.command or spec.simopt:
        return []
    found = load_object(spec, "model") if given is None else given
    found = found.model if isinstance(found, WithObjects) else found
    found = load_object(found, "model") if isinstance(found, CodeSpec) else found
    return [] if is_simopt(found) or is_agent_model(found) else taken_as_params(found, table)


def _unseeded(model: Adapter, state: ModelState) -> Adapter:
    """A model that is not reproducible. Workers got copies of its generators, which must not give the same numbers."""
    if model.shared:
        model.shared.seed_afresh()
    model.shared = None
    if isinstance(model, FunctionModel):
        model.observed = True
    for generator in filter(None, (place.generator for place in state.places)):
        if hasattr(generator, "seed"):
            generator.seed()
        else:
            generator.bit_generator.state = type(generator.bit_generator)().state
    return model


def _program(spec: ModelSpec, setting: Setting, held: ExitStack) -> Adapter:
    from shortlist.models.adapters.program import LinesProgram, Program

    program = (LinesProgram if spec.mode == "lines" else Program)(spec, setting)
    held.callback(program.close)
    model = FunctionModel(lambda each: partial(program, _as_json(each)), spec.params, setting)
    model.is_program = model.keeps_time = True
    return model


def _as_json(params: Mapping[str, Any]) -> dict[str, Any]:
    """Give a program observations as lists, and a table of them as lists by column."""
    tables = {name: each.to_dict("list") for name, each in params.items() if hasattr(each, "to_dict")}
    return {name: each.tolist() if hasattr(each, "tolist") else each for name, each in params.items()} | tables


def _python(spec: ModelSpec, setting: Setting, given: Any, held: ExitStack) -> tuple[Adapter, object]:
    """The adapter, and the user's own object."""
    shared = GlobalRandom(setting.seeds)
    held.callback(shared.restore)
    shared.seed_all(SET_UP_KEY)  # whatever the set-up draws is the same on every worker
    found, params = given, spec.params
    if found is None:
        found = find_simopt(spec.simopt) if spec.simopt else load_object(spec, "model")
    if isinstance(found, WithObjects):
        columns, objects = found.columns, found.params
        if spec.varied is not None:  # the pickle is an earlier job's
            columns = objects_by_label(setting.table, columns)
            objects = {name: each for name, each in objects.items() if label(each) == params.get(name)}
        table = setting.table.with_columns(columns)
        found, params, setting = (
            found.model,
            params | objects,
            replace(setting, table=table, labelled=setting.table),
        )
        if isinstance(found, CodeSpec):
            found = load_object(found, "model")
    shared.seed_all(SET_UP_KEY)  # an import may have drawn, and in the user's process it did so long ago
    if is_simopt(found) or is_agent_model(found):
        make: Any = SimOptModel if is_simopt(found) else partial(agent_model, by_step=spec.warmup is not None)
        _check_one_at_a_time(setting, "a SimOpt, Mesa or AgentPy model")
        return FunctionModel(lambda each: make(found, each, setting.table), params, setting, shared), found
    loop = Loop(getattr(found, "__module__", None))
    held.callback(loop.close)
    if isinstance(found, type):
        found, params = _with_params(found, params)(), {}
        if callable(close := getattr(found, "close", None)):
            held.callback(lambda: loop.finish(close()))
    if not inspect.isroutine(found) and callable(setup := getattr(found, "setup", None)):
        loop.finish(setup())
    function = getattr(found, "simulate", found)
    if not callable(function):
        raise InputError("model", f"a {type(found).__name__} cannot be called, and has no method `simulate`")
    vectorized = any(getattr(each, "vectorized", False) for each in (found, function, type(function).__call__))
    waits, pyprs = is_async(function), is_pyprs(function)

    def bind(each: Mapping[str, Any]) -> Callable[..., Any]:
        bound = _with_params(function, each)
        bound = loop.blocking(bound, None if vectorized else setting.timeout) if waits else bound
        return from_pyprs(bound) if pyprs and not vectorized else bound

    if vectorized:
        _check_one_at_a_time(setting, "a vectorised model")
    if isinstance(setting.table, CrossedTable):
        check_taken(bind(params), setting.table)
    model = (VectorModel if vectorized else FunctionModel)(bind, params, setting, shared)
    model.keeps_time = waits
    return model, (found, function)


def _check_one_at_a_time(setting: Setting, what: str) -> None:
    if setting.concurrency > 1:
        raise InputError("model.concurrency", f"is for a model that waits; give {what} more workers instead")


def _with_params(function: Callable[..., Any], params: Mapping[str, Any]) -> Callable[..., Any]:
    if not params:
        return function
    signature = None
    with suppress(TypeError, ValueError):
        signature = inspect.signature(function)
    try:
        if signature:
            signature.bind_partial(**params)
    except TypeError as error:
        raise InputError("model.params", f"the model {error}") from None
    return partial(function, **params)
