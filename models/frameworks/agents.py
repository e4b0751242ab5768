"""The class of a Mesa or an AgentPy model. Each replication makes one, and runs it for `steps` steps."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from shortlist.base.errors import InputError, unknown
from shortlist.models.frameworks import mesa_internals, mesa_running
from shortlist.models.frameworks.mesa_internals import SCENARIO, SEEDS
from shortlist.models.frameworks.mesa_running import SIMULATOR
from shortlist.models.names import match
from shortlist.models.periods.reading import Bounded
from shortlist.models.systems import SystemTable

STEPS = "steps"


def _is_from(model: Any, package: str) -> bool:
    base = getattr(sys.modules.get(package), "Model", None)
    return isinstance(model, type) and isinstance(base, type) and issubclass(model, base)


def is_agent_model(model: Any) -> bool:
    """One with a `simulate` method is run by that, like any other class."""
    return (_is_from(model, "mesa") or _is_from(model, "agentpy")) and not hasattr(model, "simulate")


def agent_model(kind: type, params: dict[str, object], table: SystemTable, by_step: bool = False) -> Callable[..., Any]:
    """Return the function that runs a replication. `by_step` makes each step a period."""
    given = {name: "model.params" for name in params} | {name: "systems" for name in table.parameters}
    for name in given.keys() & set(SEEDS):
        raise InputError(f"{given[name]}.{name}", "Shortlist seeds each replication; remove this parameter")
    if STEPS not in given and not by_step:
        raise InputError("model.params", 'say how long a replication runs, as in model_params={"steps": 100}')
    model = _Mesa(kind, params, given, table.name_column) if _is_from(kind, "mesa") else _AgentPy(kind, params)

    def periods(system: dict[str, object], seed: int) -> Any:
        values = params | system
        return Bounded(model.periods(system, seed), _steps(values)) if STEPS in values else model.periods(system, seed)

    return periods if by_step else model


def _steps(values: dict[str, object]) -> int:
    steps = values.get(STEPS)
    if isinstance(steps, bool) or not isinstance(steps, int | float) or steps < 0 or steps % 1:
        raise ValueError(f"steps must be a whole number (got {steps!r:.60})")
    return int(steps)


class _Mesa:
    """The outputs are what its `datacollector` reports at the end, or with none, its own numbers.

    If it takes a `scenario`, parameters that are not its arguments are the fields of that.
    """

    def __init__(self, kind: type, params: dict[str, object], given: dict[str, str], label: str | None) -> None:
        self.kind, self.params = kind, params
        arguments = inspect.signature(kind.__init__).parameters  # type: ignore[misc]
        named = [name for name, each in list(arguments.items())[1:] if each.kind != each.VAR_KEYWORD]
        takes_any = len(named) < len(arguments) - 1
        self.seed_name = next((name for name in SEEDS if name in named), None)
        self.keywords: dict[str, str] = {}
        self.scenario = _scenario_class(kind, arguments[SCENARIO]) if SCENARIO in named else None
        fields = mesa_internals.fields_of(self.scenario)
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
        self.simulator = arguments.get(SIMULATOR) if mesa_running.takes_simulator(kind) else None
        self.default = arguments[SCENARIO].default if self.scenario else None

    def __call__(self, system: dict[str, object], seed: int) -> Any:
        with self._made(system, seed) as (model, simulators):
            return mesa_running.run(model, _steps(self.params | system), simulators)

    def periods(self, system: dict[str, object], seed: int) -> Iterator[dict[str, object]]:
        with self._made(system, seed) as (model, simulators):
            for reader in mesa_running.each_step(model, simulators):
                yield reader.outputs()

    @contextmanager
    def _made(self, system: dict[str, object], seed: int) -> Iterator[tuple[Any, list[Any]]]:
        values = self.params | system
        keywords = {keyword: values[name] for name, keyword in self.keywords.items() if name in values}
        if self.scenario:
            scenario = keywords.get(SCENARIO, self.default)
            fields = {field: values[name] for name, field in self.fields.items() if name in values}
            if hasattr(scenario, "rng") or fields or scenario is inspect.Parameter.empty:
                keywords[SCENARIO] = mesa_internals.seeded(
                    scenario if hasattr(scenario, "rng") else self.scenario(), seed, fields
                )
        if self.simulator is not None:
            given = keywords.get(SIMULATOR, self.simulator.default)
            keywords[SIMULATOR] = mesa_running.new_simulator(given, self.simulator.annotation)
        with mesa_internals.default_seed(seed), mesa_running.simulators_set_up() as simulators:
            model = self.kind(**keywords, **{self.seed_name: seed} if self.seed_name else {})
        try:
            yield model, simulators
        finally:
            mesa_internals.forget(model)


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
        return _recorded(model) | model.reporters or mesa_running.attributes(model)

    def periods(self, system: dict[str, object], seed: int) -> Iterator[dict[str, object]]:
        model = self.kind(self.params | system | {"seed": seed, "report_seed": False})
        model.sim_setup()
        while model.running:
            model.sim_step()
            yield _recorded(model) or mesa_running.attributes(model)


def _recorded(model: Any) -> dict[str, object]:
    return {name: each[-1] for name, each in model.log.items() if name != "t" and each}
