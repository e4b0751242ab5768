"""What a worker does: load the model once, then turn keys into values."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import JobError, ShortlistError
from shortlist.models.adapters.outputs import UNNAMED
from shortlist.models.checks.findings import Finding
from shortlist.models.interface import Outcome, Setting, user_traceback
from shortlist.models.shipping.loading import load_model
from shortlist.models.spec import ModelSpec
from shortlist.models.streams import Floats, Ints, Seeds, pack, unpack
from shortlist.models.systems import SystemTable
from shortlist.models.watched import Watched


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to know of a job."""

    model: ModelSpec
    table: SystemTable
    seed: int
    crn: bool
    batch_means: int = 1
    watched: tuple[str, ...] = ()
    bounds: list[float] | None = None


class Columns(NamedTuple):
    """The names of what a model returns, without the formulas that a job watches. A formula as objective has none."""

    objective: str | None = None
    others: tuple[str, ...] = ()

    @classmethod
    def load(cls, saved: Any) -> Columns | None:
        return cls(saved[0], tuple(saved[1])) if saved else None

    @property
    def width(self) -> int:
        return 1 + len(self.others)

    def listed(self) -> str:
        return ", ".join(sorted(filter(None, [self.objective, *self.others]))) or UNNAMED


class Known(NamedTuple):
    """Replications that exist already, in the order of their keys."""

    keys: Ints
    values: Floats
    columns: Columns


class Task(NamedTuple):
    """With a `floor`, each system's run ends once `sign` times its sum so far is at or below it.

    `check` lists the systems on which to make the job's opening check of the model. Under `batch_means` the keys
    are those of batches, unless the task is `unbatched`, and `singles` asks for their replications as well.
    """

    keys: Ints
    halt: bool = True
    floor: Floats | None = None
    sign: float = 1.0
    check: list[int] | None = None
    singles: bool = False
    unbatched: bool = False
    known: Known | None = None


class Done(NamedTuple):
    """`reached` marks the keys that were simulated, when a floor ended some runs early.

    `singles` has a row for each batch, with its replications one after the other.
    """

    outcome: Outcome
    seconds: float
    reached: NDArray[np.bool_] | None = None
    findings: tuple[Finding, ...] = ()
    columns: Columns | None = None
    singles: Floats | None = None


def run_starts(keys: Ints) -> Ints:
    """Where the system changes."""
    systems = unpack(keys)[0]
    return np.flatnonzero(np.concatenate(([True], systems[1:] != systems[:-1])))


def keys_in_batches(keys: Ints, m: int) -> Ints:
    if m == 1:
        return keys
    system, batch = unpack(keys)
    return np.asarray(pack(system, batch * m)[:, None] + np.arange(m)).ravel()


def batch_means_of(values: Floats, m: int, bounds: list[float] | None) -> Floats:
    """A value outside the bounds stands for its batch, or the mean would hide it from the engine."""
    means = np.add.reduceat(values, np.arange(0, len(values), m)) / m
    if bounds:
        each, objective = values.reshape(len(means), m, -1)[:, :, 0], means.reshape(len(means), -1)[:, 0]
        outside = (each < bounds[0]) | (each > bounds[1])
        batches = np.flatnonzero(outside.any(axis=1))
        objective[:] = np.clip(objective, bounds[0], bounds[1])
        objective[batches] = each[batches, outside[batches].argmax(axis=1)]
    return means


class Simulator:
    def __init__(self, recipe: Recipe, given: Any = None) -> None:
        self.batch_means, self.bounds = recipe.batch_means, recipe.bounds
        self.watched = Watched(recipe.watched, recipe.table)
        self.columns: Columns | None = None
        spec = recipe.model
        setting = Setting(recipe.table, Seeds(recipe.seed, recipe.crn), spec.timeout, spec.objective)
        try:
            self.model = load_model(spec, setting, given)
        except ShortlistError:
            raise
        except (Exception, SystemExit) as error:
            message = f"The model could not be loaded: {type(error).__name__}: {error}"
            raise JobError(message, {"traceback": user_traceback(error)}) from error

    def run(self, task: Task) -> Done:
        start = time.perf_counter()
        outcome, reached = (self._values(task.keys, task), None) if task.floor is None else self._to_floor(task)
        seconds = time.perf_counter() - start  # without the checks, which would spoil the estimate of a value's cost
        singles, width = None, 1 + len(outcome.outputs)
        if task.singles and outcome.values.ndim > 1:
            singles = outcome.values[:, width:]
            outcome.values = outcome.values[:, :width].copy() if outcome.outputs else outcome.values[:, 0].copy()
        return Done(outcome, seconds, reached, tuple(self.model.check(task.check)), self.columns, singles)

    def _values(self, keys: Ints, task: Task) -> Outcome:
        """With `task.singles`, each batch's replications follow its means in the same row."""
        m = 1 if task.unbatched else self.batch_means
        each = keys_in_batches(keys, m)
        outcome = self._replications(each, task)
        if self.columns is None and not np.isnan(outcome.values.reshape(len(each), -1)[:, 0]).all():
            self.columns = Columns(outcome.objective, outcome.outputs)
        outcome = self.watched.add_to(outcome, each)
        if m > 1:
            singles, outcome.values = outcome.values, batch_means_of(outcome.values, m, self.bounds)
            if task.singles and np.isnan(outcome.values.reshape(len(keys), -1)[:, 0]).all():
                outcome.values, outcome.outputs = np.full(len(keys), np.nan), ()
            elif task.singles:
                outcome.values = np.column_stack([outcome.values, singles.reshape(len(keys), -1)])
        return outcome

    def _replications(self, keys: Ints, task: Task) -> Outcome:
        if (known := task.known) is None:
            return self.model.run(keys, halt=task.halt)
        places = np.minimum(known.keys.searchsorted(keys), len(known.keys) - 1)
        values, new = known.values[places], known.keys[places] != keys
        outcome = self.model.run(keys[new], halt=task.halt) if new.any() else Outcome(values[new])
        values[new] = outcome.values if outcome.values.ndim > 1 else outcome.values[:, None]
        outcome.values = values if known.columns.others else values[:, 0]
        outcome.objective, outcome.outputs = known.columns
        return outcome

    def _to_floor(self, task: Task) -> tuple[Outcome, NDArray[np.bool_]]:
        """Step all runs forward together. A vectorised model is cheaper to run whole and cut afterwards."""
        keys, task = task.keys, task._replace(halt=False)
        assert task.floor is not None
        places = run_starts(keys)
        ends, sums = np.append(places[1:], len(keys)), np.zeros(len(places))
        reached = np.zeros(len(keys), dtype=bool)
        if self.model.vectorized:
            outcome = self._values(keys, task)
            objective = task.sign * outcome.values.reshape(len(keys), -1)[:, 0]
            for start, end in zip(places.tolist(), ends.tolist(), strict=True):
                low = ~(objective[start:end].cumsum() > task.floor[start:end])
                reached[start : start + low.argmax() + 1 if low.any() else end] = True
            return outcome, reached
        outcome = Outcome(np.full(len(keys), np.nan))
        while len(places):
            step = self._values(keys[places], task)
            if step.values.ndim > outcome.values.ndim:
                outcome.values, outcome.outputs = np.full((len(keys), step.values.shape[1]), np.nan), step.outputs
            if step.values.ndim == outcome.values.ndim:
                outcome.values[places] = step.values
            reached[places] = True
            outcome.failures += step.failures
            outcome.warnings += step.warnings
            outcome.boolean |= step.boolean
            sums += task.sign * step.values.reshape(len(places), -1)[:, 0]
            go_on = (sums > task.floor[places]) & (places + 1 < ends)
            places, ends, sums = places[go_on] + 1, ends[go_on], sums[go_on]
        return outcome, reached
