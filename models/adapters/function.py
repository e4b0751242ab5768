"""A Python function that runs one replication, such as `simulate(system, rng)`."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from shortlist.base.errors import JobError
from shortlist.base.wording import Message
from shortlist.models.adapters import substreams
from shortlist.models.adapters.adapter import Adapter, Bind
from shortlist.models.adapters.global_random import GlobalRandom
from shortlist.models.adapters.outputs import NUMBER
from shortlist.models.adapters.timeout import limited
from shortlist.models.adapters.waiting import Threads, abandoned_after
from shortlist.models.interface import Failure, Interrupted, ModelFault, Outcome, Setting
from shortlist.models.names import Forgiving, needs_forgiving
from shortlist.models.periods.reading import RUNG
from shortlist.models.streams import Floats, Ints, MovableGenerator, Seeds, unpack

CACHED_CELLS = 1 << 16  # a table up to this size is turned into dicts once


PLACE: ContextVar[int] = ContextVar("place", default=0)  # in its batch, of a replication that runs beside others


class _Lane:
    """The generators of one call in flight."""

    def __init__(self, seeds: Seeds) -> None:
        self.generator, self.streams = MovableGenerator(), substreams.Substreams(seeds)

    def has_drawn(self) -> bool:
        return self.generator.has_drawn() or substreams.were_used(self.streams)


class FunctionModel(Adapter):
    def __init__(
        self, bind: Bind, params: Mapping[str, object], setting: Setting, shared: GlobalRandom | None = None
    ) -> None:
        super().__init__(bind, params, setting, shared)
        self.concurrency = setting.concurrency
        self.lanes, self.threads = [_Lane(setting.seeds)], Threads()
        self.lane_of: dict[int, _Lane] = {}  # by place in the latest batch, if that ran side by side
        forgiving = "system" in self.roles and needs_forgiving(setting.table.parameters)
        self.copy: Callable[[Any], Any] = Forgiving if forgiving else dict.copy
        cached = len(setting.table) * len(setting.table.parameters) <= CACHED_CELLS and not setting.table.grows
        self._all_rows = self._rows(np.arange(len(setting.table))) if cached else None
        self.plain = self.call.plain and setting.objective is None and not self.periods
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

    def _run(self, keys: Ints, halt: bool, streams: Ints) -> Outcome:
        while True:
            batch, timeout = _Batch(self, keys, streams), None if self.keeps_time else self.setting.timeout
            if self.shared:
                self.shared.watch()
            try:
                if self.concurrency > 1:
                    batch.side_by_side(abandoned_after(self.whole_run, timeout) if timeout else self.whole_run, halt)
                else:
                    with limited(self.whole_run, timeout) as function:
                        batch.in_turn(function, halt)
            except KeyboardInterrupt:
                if not batch.returned or (self.shared and self.shared.missed()) or self.given.were_edited():
                    raise
                done = keys[: len(batch.returned)]
                raise Interrupted(done, self._outcome(batch, done).flag_non_finite(done)) from None
            missed = self.shared and self.shared.missed()
            if self.shared and self.shared.used and self.concurrency > 1:
                self.concurrency = 1
                self.call.warnings.append(Message("not_concurrent", generators=sorted(self.shared.used)))
            if not (self.shared and missed) or self.setting.foreground:
                return self._outcome(batch, keys)
            self.plain = self.plain and not self.shared.used

    def _outcome(self, batch: _Batch, keys: Ints) -> Outcome:
        returned = batch.returned
        outcome = self.outputs.outcome(self._numbers(returned, keys, batch), keys)
        outcome.boolean_outputs = self.outputs.booleans(returned)
        outcome.boolean, outcome.failures = self.outputs.is_boolean(returned), batch.failures
        return outcome

    def _copy_what_is_edited(self) -> None:
        super()._copy_what_is_edited()
        kind = Forgiving if isinstance(self.copy({}), Forgiving) else dict
        self.copy = lambda row: kind(self.given.copied(row))

    def has_drawn(self, place: int = 0) -> bool:
        return self.lane_of.get(place, self.lanes[0]).has_drawn()

    def close(self) -> None:
        self.threads.close()
        super().close()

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

    def __init__(self, model: FunctionModel, keys: Ints, stream_keys: Ints) -> None:
        self.model, self.function, self.keys, self.stream_keys = model, model.function, keys, stream_keys
        model.lane_of = {}
        self.states = model.setting.seeds.states(stream_keys)
        self.seeds = model.setting.seeds.integers(stream_keys).tolist() if "seed" in model.roles else []
        self.rungs = model.periods.plan.lengths.rungs(keys).tolist() if model.periods else []
        self.words: dict[str, Any] = {}
        self.failures: list[Failure] = []
        self.checked: list[int] = []
        self.returned: list[Any] = []

    def side_by_side(self, function: Callable[..., Any], halt: bool) -> None:
        """Each lane takes the next replication, so all before one that fails have at least been started."""
        model, size, self.function = self.model, len(self.keys), function
        rows, seeds, count = model.rows(unpack(self.keys)[0]), model.setting.seeds, min(model.concurrency, size)
        returned: list[Any] = [np.nan] * size
        places, first_failed = iter(range(count, size)), dict[int, int]()  # by system, as its row
        self.checked = list(range(size))
        model.lanes += [_Lane(seeds) for _ in range(count - len(model.lanes))]

        def replicate(lane: int, place: int) -> None:
            key = self.keys.item(place)
            for tries in itertools.count(1):
                try:
                    model.lane_of[place] = model.lanes[lane]
                    returned[place] = self._replicate(model.copy(rows[place]), place, model.lanes[lane])
                    return
                except (Exception, ModelFault, SystemExit) as error:
                    model.lanes[lane] = _Lane(seeds)  # a call that was abandoned may still draw
                    if isinstance(error, JobError):
                        raise
                    if ended or not model.tries_again(key, error, tries):
                        first_failed.setdefault(id(rows[place]), place)
                        return self.failures.append(Failure.of(key, error))

        def work(lane: int) -> None:
            for place in itertools.chain([lane], places):
                PLACE.set(place)
                if first_failed.get(id(rows[place]), size) > place:
                    replicate(lane, place)
                if ended or (halt and first_failed):
                    return

        ended = False
        try:
            model.threads.side_by_side([partial(work, lane) for lane in range(count)])
        finally:
            ended, self.returned = True, returned.copy()  # after Ctrl-C, calls still in flight are lost
        self.failures.sort(key=lambda failure: failure[:2])

    def in_turn(self, function: Callable[..., Any], halt: bool) -> None:
        model, keys, states, self.function = self.model, self.keys, self.states, function
        rows, size, generator = model.rows(unpack(keys)[0]), len(keys), model.lanes[0].generator
        rng, memory, spawner = generator.rng, generator.memory, generator.spawner
        latest, tries = -1, 0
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
                latest, tries = len(returned), tries + 1 if latest == len(returned) else 1
                if model.tries_again(keys.item(latest), error, tries):
                    generator.move(states[latest])
                    continue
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

    def _replicate(self, system: Any, place: int, lane: _Lane | None = None) -> Any:
        model, roles, lane = self.model, self.model.roles, lane or self.model.lanes[0]
        given = {"system": system, "rng": lane.generator.move(self.states[place])}
        if self.seeds:
            given["seed"] = self.seeds[place]
        if "replication" in roles:
            given["replication"] = unpack(self.keys.item(place))[1]
        if "streams" in roles:
            substreams.move(lane.streams, self.stream_keys, place)
            given["streams"] = lane.streams
        if self.rungs:
            RUNG.set(self.rungs[place])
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
