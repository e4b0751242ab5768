"""A model with uncertain inputs: each replication gets those of its world as params."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.models.adapters.varied import joined
from shortlist.models.checks.findings import Finding
from shortlist.models.interface import Failure, Model, Outcome
from shortlist.models.streams import Floats, Ints, unpack
from shortlist.models.uncertain.worlds import AS_GIVEN, Worlds, world_of


class InWorlds(Model):
    """`load` loads the model with more params. It is checked on the inputs as given, and holds one world at a time.

    A model that takes its params as it is set up, as a class does, is set up again for each world.
    """

    def __init__(self, load: Callable[[Mapping[str, Any]], Model], worlds: Worlds) -> None:
        self.load, self.worlds = load, worlds
        try:
            self.as_given = load(worlds.values(AS_GIVEN))
        except InputError as error:
            if name := next((each for each in worlds.inputs if repr(each) in error.message), None):
                raise InputError(f"uncertain.{name}", f"is given to the model by name, but {error.message}") from None
            raise
        self.vectorized, self.concurrency = self.as_given.vectorized, self.as_given.concurrency
        self.world, self.latest = AS_GIVEN, self.as_given
        self.loaded: Model | None = None  # for the latest world, if it had to be

    def _in(self, world: int) -> Model:
        if world not in (AS_GIVEN, self.world):
            values, self.world = self.worlds.values(world), AS_GIVEN
            if (model := None if self.loaded else self.latest.with_params(values)) is None:
                self._unload()
                model = self.loaded = self.load(values)
            self.world, self.latest = world, model
        return self.as_given if world == AS_GIVEN else self.latest

    def _unload(self) -> None:
        if self.loaded:
            self.loaded.close()
        self.loaded, self.latest = None, self.as_given

    def _run_in(self, world: int, keys: Ints, halt: bool) -> Outcome:
        try:
            model = self._in(world)
        except Exception as error:
            outcome = Outcome(np.full(len(keys), np.nan), [Failure.of(key, error) for key in keys])
        else:
            outcome = model.run(keys, halt=halt)
        if outcome.failures and world != AS_GIVEN:
            where = f" (in {self.worlds.describe(world)})"
            outcome.failures = [each._replace(reason=each.reason + where) for each in outcome.failures]
        return outcome

    def run(self, keys: Ints, *, halt: bool) -> Outcome:
        worlds, parts = world_of(unpack(keys)[1]), list[tuple[Ints, Outcome]]()
        if worlds.max() == AS_GIVEN:
            return self.as_given.run(keys, halt=halt)
        for places in np.split(np.arange(len(keys)), np.flatnonzero(np.diff(worlds)) + 1):
            parts.append((places, self._run_in(worlds.item(places[0]), keys[places], halt)))
            if halt and parts[-1][1].failures:
                break
        return joined(parts, len(keys))

    def check(self, systems: Sequence[int] | None = None) -> list[Finding]:
        return self.as_given.check(systems)

    def forget(self) -> None:
        self.as_given.forget()

    def repeat_alone(self, keys: Ints, expected: Floats) -> list[Finding]:
        return self.as_given.repeat_alone(keys, expected)

    def close(self) -> None:
        self._unload()
        self.as_given.close()
