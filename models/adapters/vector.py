"""A function that runs many replications a call: `simulate(systems, rng)`, on columns and `Streams`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from shortlist.base.errors import InputError, JobError
from shortlist.models.adapters.adapter import Adapter, Bind
from shortlist.models.adapters.global_random import GlobalRandom
from shortlist.models.adapters.outputs import SET_WARMUP, by_name
from shortlist.models.adapters.timeout import limited
from shortlist.models.interface import Failure, ModelFault, Outcome, Setting, WrongOutput
from shortlist.models.names import Forgiving
from shortlist.models.periods.reading import RUNG
from shortlist.models.periods.sketch import Sketch
from shortlist.models.streams import Floats, Ints, Streams, unpack
from shortlist.models.systems import column

BLOCK = 8192  # replications a call: temporaries stay in the cache
SERIES_BLOCK = 256

F = TypeVar("F", bound=Callable[..., Any])


def vectorized(function: F) -> F:
    """Mark a model that takes a dict of arrays and a `Streams`, and returns one value per row.

    Each row is one replication. Its value must depend on that row's parameters and draws alone.

    Args:
        function: The model, as `simulate(systems, rng)`.

    Example:
        >>> import shortlist
        >>> @shortlist.vectorized
        ... def cost(systems, rng):
        ...     return rng.normal(systems["x"], 1.0)
        >>> shortlist.select(cost, {"x": [5, 0]}, goal="min", delta=1, seed=1, workers=0).best["index"]
        1
    """
    function.vectorized = True  # type: ignore[attr-defined]
    return function


class VectorModel(Adapter):
    """A function that draws from the global generators is called a row at a time, so that each row has its own seed."""

    vectorized = True

    def __init__(
        self, bind: Bind, params: Mapping[str, object], setting: Setting, shared: GlobalRandom | None = None
    ) -> None:
        super().__init__(bind, params, setting, shared)
        if setting.table.absent:
            name = next(iter(setting.table.absent))
            raise InputError(f"systems.{name}", "some systems lack it, and a vectorised model needs whole columns")
        listed = setting.table.data.items() if setting.table.grows else ()
        self._mixed = [name for name, it in listed if it.dtype == object and set(map(type, it)) <= {int, float}]
        self._streams: Streams | None = None
        self._first_rows: list[Any] = []  # of each call in a batch, with the types that the model gave

    def _run(self, keys: Ints, halt: bool, streams: Ints) -> Outcome:
        while True:
            if self.shared:
                self.shared.watch()
            values, failures = self._simulate(keys, streams, halt)
            if not (self.shared and self.shared.missed()):
                break
        outcome = self.outputs.outcome(values, keys)
        outcome.boolean_outputs = self.outputs.booleans(self._first_rows)
        outcome.boolean, outcome.failures = self.outputs.is_boolean(self._first_rows), failures
        return outcome

    def has_drawn(self, place: int = 0) -> bool:
        return self._streams is not None and self._streams.was_used

    def _simulate(self, keys: Ints, stream_keys: Ints, halt: bool) -> tuple[Floats, list[Failure]]:
        values = np.full(len(keys), np.nan)
        failures: dict[int, Failure] = {}
        self._first_rows = []
        words = self.shared.words(stream_keys, self.shared.used) if self.shared else {}
        size = 1 if words else BLOCK
        starts = set(range(0, len(keys), size))
        if self.periods:  # the rows of a call have one length, and are few enough to hold their series
            rungs = self.periods.plan.lengths.rungs(keys)
            starts |= {*range(0, len(keys), SERIES_BLOCK), *(np.flatnonzero(np.diff(rungs)) + 1).tolist()}
        blocks = list(pairwise([*sorted(starts), len(keys)]))[::-1]
        tries: Counter[tuple[int, int]] = Counter()
        while blocks and not (halt and failures):
            start, end = blocks.pop()
            if failures and set(unpack(keys[start:end])[0].tolist()) <= failures.keys():
                continue
            if self.shared:
                self.shared.seed(words, start)
            try:
                block = self._call(keys[start:end], stream_keys[start:end])
            except (Exception, ModelFault, SystemExit) as error:
                if self.setting.foreground or isinstance(error, JobError):
                    raise
                tries[start, end] += 1
                once = end - start > 1 and tries[start, end] > 1  # a block that fails again is split first
                if not once and self.tries_again(keys.item(start), error, tries[start, end]):
                    blocks.append((start, end))
                elif end - start > 1:  # bisect to find the replication at fault
                    blocks += [((start + end) // 2, end), (start, (start + end) // 2)]
                else:
                    failure = Failure.of(keys[start], error)
                    failures[failure.system] = failure
                continue
            if block.ndim > values.ndim:
                values = np.full((len(keys), block.shape[1]), np.nan)
            values[start:end] = block
        return values, list(failures.values())

    def _call(self, keys: Ints, stream_keys: Ints) -> Floats:
        setting, (system, replication) = self.setting, unpack(keys)
        columns, streams = Forgiving(setting.table.columns(system)), Streams(setting.seeds, stream_keys)
        columns.update({name: columns[name].astype(float) for name in self._mixed})  # a baseline off a search's grid
        self._streams = streams
        for name in self.given.edited & columns.keys():
            columns[name] = column([deepcopy(cell) for cell in columns[name]])
        given = {"system": columns, "rng": streams, "streams": streams, "replication": replication}
        if "seed" in self.roles:
            given["seed"] = setting.seeds.integers(stream_keys)
        if self.periods:
            RUNG.set(self.periods.plan.lengths.rungs(keys).item(0))
        with limited(self.whole_run, setting.timeout * len(keys) if setting.timeout else None) as function:
            returned = self.call.make(function, columns, given)
        if hasattr(returned, "dtype") or (outputs := by_name(returned)) is None:
            row = self.outputs.unnamed(_one_a_row(returned, len(keys)))
        else:
            named_columns = {str(name): _one_a_row(values, len(keys)) for name, values in outputs.items()}
            plain = {name: each for name, each in named_columns.items() if not isinstance(each, Sketch)}
            for name in self.outputs.statuses(plain):  # the block is then split, down to the run that failed
                for value in {named_columns[name].min().item(), named_columns[name].max().item()}:
                    self.outputs.check_status(name, value)
            row = self.outputs.ordered(named_columns)
        named = type(row) is list
        self._first_rows.append([values[0] for values in row] if named else row[0])
        return np.asarray(np.stack(row, axis=1) if named else row, float)


def _one_a_row(returned: Any, rows: int) -> Any:
    """Booleans or floats, or the sketch of a series for each row."""
    if isinstance(returned, Sketch):
        if returned.figures.shape[1:] != (rows,):
            raise WrongOutput(
                f"gave periods of shape {returned.figures.shape[1:]} for {rows} rows; give one value a row"
            )
        return returned
    values = returned.astype(float).filled(np.nan) if np.ma.is_masked(returned) else np.asarray(returned)
    if values.shape != (rows,):
        hint = f". {SET_WARMUP}" * (isinstance(returned, Iterator) or values.shape[:-1] == (rows,))
        raise WrongOutput(f"returned shape {values.shape} for {rows} rows, where one value a row is needed{hint}")
    return values if values.dtype == bool else np.asarray(values, float)
