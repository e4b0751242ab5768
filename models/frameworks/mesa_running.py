"""Run one Mesa model as Mesa would, with its scheduled events, and read its outputs."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import import_module
from itertools import islice
from types import ModuleType
from typing import Any

from shortlist.models.adapters.outputs import as_number
from shortlist.models.adapters.signature import codes_of
from shortlist.models.frameworks.mesa_internals import present_values
from shortlist.models.interface import WrongOutput

SIMULATOR = "simulator"
_DRIVING = {"run_for", "run_until", "run_next_event"}


@cache
def _simulators() -> ModuleType | None:
    with suppress(ImportError):
        return import_module("mesa.experimental.devs.simulator")
    return None


def _names_in(function: Any) -> set[str]:
    return {name for code in codes_of(function) for name in code.co_names}


def takes_simulator(kind: Any) -> bool:
    """Tell whether a model's constructor is handed one of Mesa's simulators, and sets it up."""
    takes = SIMULATOR in inspect.signature(kind.__init__).parameters
    return takes and _simulators() is not None and "setup" in _names_in(kind.__init__)


def new_simulator(given: object, annotation: object) -> object:
    """Make a replication's own simulator, of the kind that was given or that the argument's annotation names."""
    module: Any = _simulators()
    if isinstance(given, module.Simulator):
        return type(given)()
    if given is not None and given is not inspect.Parameter.empty:
        return given
    return module.DEVSimulator() if "DEVS" in str(annotation) else module.ABMSimulator()


@contextmanager
def simulators_set_up() -> Iterator[list[Any]]:
    """List the simulators that are set up meanwhile, wherever the model keeps them."""
    found: list[Any] = []
    if (module := _simulators()) is None:
        yield found
        return
    original = module.Simulator.setup

    def setup(simulator: Any, *arguments: Any, **keywords: Any) -> Any:
        found.append(simulator)
        return original(simulator, *arguments, **keywords)

    module.Simulator.setup = setup
    try:
        yield found
    finally:
        module.Simulator.setup = original


def attributes(model: Any) -> dict[str, object]:
    """Return a model's public attributes that are numbers."""
    public = {name: value for name, value in vars(model).items() if not name.startswith("_")}
    return {name: value for name, value in public.items() if as_number(value) is not None}


def run(model: Any, steps: int, simulators: list[Any]) -> dict[str, object]:
    """Run a model for so many steps or units of time, or until it stops itself, and return its outputs."""
    reader = _Reader(model)
    for _ in islice(each_step(model, simulators, reader), steps):
        pass
    return reader.outputs()


def each_step(model: Any, simulators: list[Any], reader: _Reader | None = None) -> Iterator[_Reader]:
    """Step a model until it stops itself, and after each step yield the reader of its outputs."""
    advance: Callable[[], object] = model.step
    simulator: Any = next((each for each in simulators if each.model is model), None)
    if by_events := simulator is not None and not _DRIVING & _names_in(type(model).step):
        advance = partial(simulator.run_for, 1)
    reader, has_step = reader or _Reader(model), not type(model).step.__module__.startswith("mesa.model")
    while getattr(model, "running", True):
        reader.around(advance)
        if by_events and has_step and simulator.time >= 1 and not model.steps:
            raise WrongOutput(
                "has a `step` that its simulator never calls, so it is not clear how to run it. Give the class a "
                "method `simulate`, or wrap it in a function, that runs it and returns its outputs"
            )
        yield reader


class _Reader:
    """Reads a model's outputs: the last entries of its `datacollector`, unless it has moved on since it made them.

    That is so if it collects before each step's work, or only now and then. Then its reporters are read once more. But
    a model that collects in the middle of a step may clear its counts afterwards, so its own entries always stand.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.entries = getattr(getattr(model, "datacollector", None), "model_vars", None) or {}
        self.works_before = self.works_after = self.has_collected = False

    def around(self, advance: Callable[[], object]) -> None:
        """Make one step, noting where in it the model collects."""
        before = self._present() if self.entries and not self.works_before else None
        count, had_collected = sum(map(len, self.entries.values())), self.has_collected
        advance()
        self.has_collected = sum(map(len, self.entries.values())) > count
        if self.has_collected:
            self.works_before = self.works_before or self._differs(before)
            if self.works_before and not (had_collected or self.works_after):
                self.works_after = self._differs(self._present())

    def _present(self) -> dict[str, object] | None:
        with suppress(Exception):  # before the first step a reporter may have nothing to report
            return present_values(self.model)
        return None

    def _differs(self, values: Mapping[str, object] | None) -> bool:
        """Tell whether the last entries differ from these values, other than by Mesa's own count of the step."""
        if values is None:
            return False
        pairs = ((as_number(values[name]), as_number(each[-1])) for name, each in self.entries.items() if each)
        step = getattr(self.model, "steps", 0)
        return any(
            one != other and (one == one or other == other) and (one, other) != (step - 1, step) for one, other in pairs
        )

    def outputs(self) -> dict[str, object]:
        if not self.entries:
            return attributes(self.model)
        if self.works_before and (self.has_collected or self.works_after):
            return {name: each[-1] for name, each in self.entries.items()}
        return present_values(self.model)
