"""The class of a Mesa or an AgentPy model. Each replication makes one, and runs it for `steps` steps."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import copy
from typing import Any

from shortlist.base.errors import InputError, unknown
from shortlist.models.adapters.outputs import as_number
from shortlist.models.names import match
from shortlist.models.systems import SystemTable

STEPS, SCENARIO = "steps", "scenario"
_SEEDS = ("rng", "seed")


def _is_from(model: Any, package: str) -> bool:
    base = getattr(sys.modules.get(package), "Model", None)
    return isinstance(model, type) and isinstance(base, type) and issubclass(model, base)


def is_agent_model(model: Any) -> bool:
    """One with a `simulate` method is run by that, like any other class."""
    return (_is_from(model, "mesa") or _is_from(model, "agentpy")) and not hasattr(model, "simulate")


def agent_model(kind: type, params: dict[str, object], table: SystemTable) -> Callable[..., Any]:
    given = {name: "model.params" for name in params} | {name: "systems" for name in table.parameters}
    for name in given.keys() & set(_SEEDS):
        raise InputError(f"{given[name]}.{name}", "Shortlist seeds each replication; remove this parameter")
    if STEPS not in given:
        raise InputError("model.params", 'say how long a replication runs, as in model_params={"steps": 100}')
    return _Mesa(kind, params, given, table.name_column) if _is_from(kind, "mesa") else _AgentPy(kind, params)


def _steps(values: dict[str, object]) -> int:
    steps = values.get(STEPS)
    if isinstance(steps, bool) or not isinstance(steps, int | float) or steps < 0 or steps % 1:
        raise ValueError(f"steps must be a whole number (got {steps!r:.60})")
    return int(steps)


def _attributes(model: Any) -> dict[str, object]:
    public = {name: value for name, value in vars(model).items() if not name.startswith("_")}
    return {name: value for name, value in public.items() if as_number(value) is not None}


class _Mesa:
    """The outputs are what its `datacollector` reports after the last step, or with none, its own numbers.

    If it takes a `scenario`, parameters that are not its arguments are the fields of that.
    """

    def __init__(self, kind: type, params: dict[str, object], given: dict[str, str], label: str | None) -> None:
        self.kind, self.params = kind, params
        arguments = inspect.signature(kind.__init__).parameters  # type: ignore[misc]
        named = [name for name, each in list(arguments.items())[1:] if each.kind != each.VAR_KEYWORD]
        takes_any = len(named) < len(arguments) - 1
        self.seed_name = next((name for name in _SEEDS if name in named), None)
        self.keywords: dict[str, str] = {}
        self.scenario = _scenario_class(kind, arguments[SCENARIO]) if SCENARIO in named else None
        fields = list(getattr(self.scenario, "_scenario_defaults", ()))
        self.fields: dict[str, str] = {}
        for name, field in given.items():
            if (keyword := match(name, named)) is not None:
                self.keywords[name] = keyword
            elif (keyword := match(name, fields)) is not None:
                self.fields[name] = keyword
            elif name not in (STEPS, label):
                if not (takes_any or (self.scenario and not fields)):
                    raise InputError(f"{field}.{name}", unknown(f"argument of {kind.__name__}", name, named + fields))
                (self.keywords if takes_any else self.fields)[name] = name
        self.default = arguments[SCENARIO].default if self.scenario else None

    def __call__(self, system: dict[str, object], seed: int) -> Any:
        values = self.params | system
        keywords = {keyword: values[name] for name, keyword in self.keywords.items() if name in values}
        if self.scenario:
            scenario = keywords.get(SCENARIO, self.default)
            fields = {field: values[name] for name, field in self.fields.items() if name in values}
            if hasattr(scenario, "rng") or fields or scenario is inspect.Parameter.empty:
                keywords[SCENARIO] = _seeded(scenario if hasattr(scenario, "rng") else self.scenario(), seed, fields)
        with _default_seed(seed):
            model = self.kind(**keywords, **{self.seed_name: seed} if self.seed_name else {})
        try:
            return _run(model, _steps(values))
        finally:
            getattr(sys.modules["mesa"].Agent, "_ids", {}).pop(model, None)  # or Mesa keeps every model alive


def _run(model: Any, steps: int) -> dict[str, object]:
    """A reporter that is 0 between all steps is a count that each step collects and clears: its last entry stands."""
    collected = getattr(getattr(model, "datacollector", None), "model_vars", None) or {}
    cleared = list(collected)
    for _ in range(steps):
        if not getattr(model, "running", True):
            break
        with suppress(Exception):  # before the first step a reporter may have nothing to report
            cleared = cleared and [name for name, value in _report(model, cleared).items() if as_number(value) == 0]
        model.step()
    if not collected:
        return _attributes(model)
    final = _report(model, list(collected))
    return final | {name: collected[name][-1] for name in cleared if collected[name] and as_number(final[name]) == 0}


def _report(model: Any, names: list[str]) -> dict[str, object]:
    """The present values of some of the model's reporters. Its own records stay as they are."""
    probe = copy(model.datacollector)
    vars(probe).update({name: [] for name, value in vars(probe).items() if isinstance(value, list)})
    probe.model_reporters = {name: probe.model_reporters[name] for name in names}
    probe.model_vars, probe.agent_reporters, probe.agenttype_reporters = {name: [] for name in names}, {}, {}
    probe.collect(model)
    return {name: each[-1] for name, each in probe.model_vars.items()}


def _scenario_class(kind: type, argument: inspect.Parameter) -> type | None:
    """By the argument's default or annotation, or else the only one that the constructor or its module names."""
    base = getattr(sys.modules.get("mesa.experimental.scenarios"), "Scenario", None)
    init: Any = inspect.unwrap(kind.__init__)  # type: ignore[misc]
    space, words = init.__globals__, re.findall(r"\w+", str(argument.annotation))
    for group in ([type(argument.default)], map(space.get, [*words, *init.__code__.co_names]), list(space.values())):
        found = {each for each in group if base and isinstance(each, type) and issubclass(each, base)} - {base}
        if len(found) == 1:
            return found.pop()
    return base if base and not isinstance(argument.default, str | int) and base in space.values() else None


def _seeded(scenario: Any, seed: int, fields: Mapping[str, object]) -> Any:
    """A copy, since a scenario belongs to one model."""
    fresh = object.__new__(type(scenario))
    sys.modules["mesa.experimental.scenarios"].Scenario.__init__(fresh, **{**vars(scenario), **fields, "rng": seed})
    return fresh


@contextmanager
def _default_seed(seed: int) -> Iterator[None]:
    """Seed a model that passes no seed on to Mesa, which would take one from the operating system."""
    base = sys.modules["mesa"].Model
    original = base.__init__
    name = next((name for name in _SEEDS if name in inspect.signature(original).parameters), None)

    def seeded(model: Any, *arguments: Any, **keywords: Any) -> None:
        if (scenario := keywords.get(SCENARIO)) is not None and hasattr(scenario, "rng"):
            if scenario.rng is None and all(keywords.get(each) is None for each in _SEEDS):
                keywords[SCENARIO] = _seeded(scenario, seed, {})
        elif name and all(keywords.get(each) is None for each in _SEEDS):
            keywords[name] = seed
        original(model, *arguments, **keywords)

    base.__init__ = seeded
    try:
        yield
    finally:
        base.__init__ = original


class _AgentPy:
    """The outputs are what it reports, and the last value of each variable that the model itself records."""

    def __init__(self, kind: type, params: dict[str, object]) -> None:
        self.kind, self.params = kind, params

    def __call__(self, system: dict[str, object], seed: int) -> Any:
        values = self.params | system
        model = self.kind(values | {"seed": seed, "report_seed": False, STEPS: _steps(values)})
        model.sim_setup()  # `run` would also build its DataFrames, which takes longer than many a replication
        while model.running:
            model.sim_step()
        model.end()
        recorded = {name: each[-1] for name, each in model.log.items() if name != "t" and each}
        return recorded | model.reporters or _attributes(model)
