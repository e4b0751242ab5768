"""A Python function that runs one replication, such as `simulate(system, rng)`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from shortlist.base.errors import JobError
from shortlist.models.adapters import substreams
from shortlist.models.adapters.adapter import Adapter
from shortlist.models.adapters.global_random import GlobalRandom
from shortlist.models.adapters.outputs import NUMBER
from shortlist.models.adapters.timeout import limited
from shortlist.models.interface import Failure, Interrupted, ModelFault, Outcome, Setting
from shortlist.models.names import Forgiving, needs_forgiving
from shortlist.models.streams import Floats, Ints, MovableGenerator, unpack

CACHED_CELLS = 1 << 16  # a table up to this size is turned into dicts once


class FunctionModel(Adapter):
    def __init__(self, function: Callable[..., Any], setting: Setting, shared: GlobalRandom | None = None) -> None:
        super().__init__(function, setting, shared)
        self.generator = MovableGenerator()
        self.streams = substreams.Substreams(setting.seeds)
        forgiving = "system" in self.roles and needs_forgiving(setting.table.parameters)
        self.copy: Callable[[Any], Any] = Forgiving if forgiving else dict.copy
        cached = len(setting.table) * len(setting.table.parameters) <= CACHED_CELLS and not setting.table.grows
        self._all_rows = self._rows(np.arange(len(setting.table))) if cached else None
        self.plain = self.call.plain and setting.objective is None
        """Whether the hot loop will do: the function takes (system, rng), returns a number and needs no seeding."""
        self.observed = shared is None

    def _rows(self, systems: Ints) -> Any:
        return np.fromiter(self.setting.table.rows(systems), object, len(systems))

    def rows(self, systems: Ints) -> list[dict[str, Any]]:
        """Each replication's parameters. Neighbours of one system share a dict."""
        if self._all_rows is not None:
            return self._all_rows[systems].tolist()
        new = np.diff(systems, prepend=-1) != 0
        return self._rows(systems[new])[new.cumsum() - 1].tolist()

    def run(self, keys: Ints, *, halt: bool, streams: Ints | None = None) -> Outcome:
        with limited(self.function, self.setting.timeout) as function:
            while True:
                batch = _Batch(self, function, keys, keys if streams is None else streams)
                if self.shared:
                    self.shared.watch()
                try:
                    batch.simulate(halt)
                except KeyboardInterrupt:
                    if not batch.returned or (self.shared and self.shared.missed()):
                        raise
                    raise Interrupted(done := keys[: len(batch.returned)], self._outcome(batch, done)) from None
                if not (self.shared and self.shared.missed()) or self.setting.foreground:
                    break
                self.plain = self.plain and not self.shared.used
        return self._outcome(batch, keys)

    def _outcome(self, batch: _Batch, keys: Ints) -> Outcome:
        returned = batch.returned
        outcome = self.outputs.outcome(self._numbers(returned, keys, batch), keys)
        outcome.boolean = self.outputs.is_boolean(returned)
        outcome.boolean_outputs = self.outputs.booleans(returned)
        outcome.failures, outcome.warnings = batch.failures, list(self.call.warnings)
        return outcome.flag_non_finite(keys)

    def has_drawn(self) -> bool:
        return self.generator.has_drawn() or substreams.were_used(self.streams)

    def _numbers(self, returned: list[Any], keys: Ints, batch: _Batch) -> Floats:
        if all(issubclass(kind, NUMBER) for kind in set(map(type, returned))):
            try:
                return np.array(returned, dtype=float)
            except OverflowError:
                pass
        for place in batch.unchecked(len(returned)):
            try:
                returned[place] = self.outputs.row(returned[place])
            except ModelFault as fault:
                batch.failures.append(Failure.of(keys[place], fault))
                returned[place] = np.nan
        gap = [np.nan] * len(self.outputs.names)
        return np.array([row if type(row) is list else gap for row in returned] if gap else returned, dtype=float)


class _Batch:
    """One pass over some keys.

    A worker's first replication is observed closely, to learn which global generators it uses before time is spent.
    """

    def __init__(self, model: FunctionModel, function: Callable[..., Any], keys: Ints, stream_keys: Ints) -> None:
        self.model, self.function, self.keys, self.stream_keys = model, function, keys, stream_keys
        self.states = model.setting.seeds.states(stream_keys)
        self.seeds = model.setting.seeds.integers(stream_keys).tolist() if "seed" in model.roles else []
        self.words: dict[str, Any] = {}
        self.failures: list[Failure] = []
        self.checked: list[int] = []
        self.returned: list[Any] = []

    def simulate(self, halt: bool) -> None:
        model, keys, function, states = self.model, self.keys, self.function, self.states
        rows, size = model.rows(unpack(keys)[0]), len(keys)
        rng, memory, spawner = model.generator.rng, model.generator.memory, model.generator.spawner
        observe = 0 if model.observed else 1
        returned = self.returned
        keep, copy = returned.append, model.copy
        while len(returned) < size:
            try:
                while (place := len(returned)) < size and (place < observe or not model.plain):
                    fresh = partial(copy, rows[place])
                    keep(self._observed(fresh, place) if place < observe else self._seeded(fresh(), place))
                    self.checked.append(place)
                for j in range(place, size):  # the hot loop: MovableGenerator.move, inlined
                    memory[:] = spawner.state = states[j]
                    keep(function(copy(rows[j]), rng))
            except (Exception, ModelFault, SystemExit) as error:
                if model.setting.foreground or isinstance(error, JobError):
                    raise
                failed = rows[len(returned)]
                self.failures.append(Failure.of(keys[len(returned)], error))
                while (place := len(returned)) < size and (halt or rows[place] is failed):
                    keep(np.nan)
                    self.checked.append(place)

    def unchecked(self, size: int) -> list[int]:
        """The places that hold what the function returned, as it returned it."""
        return sorted(set(range(size)).difference(self.checked))

    def _seeded(self, system: Any, place: int) -> Any:
        if (shared := self.model.shared) and shared.used:
            if len(self.words) < len(shared.used):
                self.words = shared.words(self.stream_keys, shared.used)
            shared.seed(self.words, place)
        return self._replicate(system, place)

    def _replicate(self, system: Any, place: int) -> Any:
        model, roles = self.model, self.model.roles
        given = {"system": system, "rng": model.generator.move(self.states[place])}
        if self.seeds:
            given["seed"] = self.seeds[place]
        if "replication" in roles:
            given["replication"] = unpack(self.keys.item(place))[1]
        if "streams" in roles:
            substreams.move(model.streams, self.stream_keys, place)
            given["streams"] = model.streams
        value = model.call.make(self.function, system, given)
        if type(value) is float and model.outputs.objective is None and not model.outputs.names:
            return value
        model.plain = model.plain and isinstance(value, NUMBER)
        return model.outputs.row(value)  # at once: a model may fill the same dict again

    def _observed(self, copy: Callable[[], Any], place: int) -> Any:
        """A replication's value with every global generator seeded, noting those that it moves."""
        model, shared = self.model, self.model.shared
        assert shared is not None
        try:
            while True:
                shared.seed_all(self.stream_keys.item(place))
                shared.watch(everything=True)
                value = self._replicate(copy(), place)
                if not shared.found_more() or model.setting.foreground:
                    return value
        finally:
            shared.moved()
            shared.watch()
            model.observed, model.plain = True, model.plain and not shared.used
