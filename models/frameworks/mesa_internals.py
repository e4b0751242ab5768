"""All that reaches into Mesa's private parts. Where one of them changes, only its own feature is lost."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import Any

SCENARIO = "scenario"
SEEDS = ("rng", "seed")


def forget(model: Any) -> None:
    """Remove a model from the register of agents' ids, by which Mesa keeps every model alive."""
    if isinstance(ids := getattr(sys.modules["mesa"].Agent, "_ids", None), dict):
        ids.pop(model, None)


def fields_of(scenario: type | None) -> list[str]:
    """List the fields that a scenario's class declares. With none, any parameter is taken for a field."""
    return list(getattr(scenario, "_scenario_defaults", ()))


def present_values(model: Any) -> dict[str, object]:
    """Return what the model's reporters give now, leaving its own records as they are."""
    probe = copy(model.datacollector)
    vars(probe).update({name: [] for name, value in vars(probe).items() if isinstance(value, list)})
    probe.model_vars, probe.agent_reporters, probe.agenttype_reporters = {name: [] for name in probe.model_vars}, {}, {}
    probe.collect(model)
    return {name: each[-1] for name, each in probe.model_vars.items()}


def seeded(scenario: Any, seed: int, fields: Mapping[str, object]) -> Any:
    """Return a seeded copy, since a scenario belongs to one model."""
    fresh = object.__new__(type(scenario))
    sys.modules["mesa.experimental.scenarios"].Scenario.__init__(fresh, **{**vars(scenario), **fields, "rng": seed})
    return fresh


@contextmanager
def default_seed(seed: int) -> Iterator[None]:
    """Seed a model that passes no seed on to Mesa, which would take one from the operating system."""
    base = sys.modules["mesa"].Model
    original = base.__init__
    name = next((name for name in SEEDS if name in inspect.signature(original).parameters), None)

    def initialise(model: Any, *arguments: Any, **keywords: Any) -> None:
        if (scenario := keywords.get(SCENARIO)) is not None and hasattr(scenario, "rng"):
            if scenario.rng is None and all(keywords.get(each) is None for each in SEEDS):
                keywords[SCENARIO] = seeded(scenario, seed, {})
        elif name and all(keywords.get(each) is None for each in SEEDS):
            keywords[name] = seed
        original(model, *arguments, **keywords)

    base.__init__ = initialise
    try:
        yield
    finally:
        base.__init__ = original
