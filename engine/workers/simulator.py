"""What a worker does: load the model once, then turn keys into values."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import JobError, ShortlistError
from shortlist.models.adapters.outputs import UNNAMED
from shortlist.models.checks.findings import Finding
from shortlist.models.interface import Interrupted, Model, Outcome, Setting, user_traceback
from shortlist.models.periods.lengths import Lengths
from shortlist.models.periods.sketch import visible
from shortlist.models.shipping.loading import load_model
from shortlist.models.spaces.space import Design
from shortlist.models.spec import ModelSpec
from shortlist.models.streams import Floats, Ints, Seeds, unpack
from shortlist.models.systems import SystemTable
from shortlist.models.uncertain.worlds import Worlds
from shortlist.models.watched import Watched


@dataclass(frozen=True)
class Recipe:
    """All that a worker needs to know of a job."""

    model: ModelSpec
    table: SystemTable
    seed: int
    crn: bool
    watched: tuple[str, ...] = ()
    worlds: Worlds | None = None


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
        return ", ".join(sorted(filter(None, [self.objective, *visible(self.others)]))) or UNNAMED


class Task(NamedTuple):
    """With a `floor`, each system's run ends once `sign` times its sum so far is at or below it.

    `check` lists the systems on which to make the job's opening check of the model. In a search, `designs` has the
    rows of all the systems that the task names. With `expected` rows, the keys are only repeated and compared, and the
    findings are all that comes back.
    """

    keys: Ints
    halt: bool = True
    floor: Floats | None = None
    sign: float = 1.0
    check: list[int] | None = None
    designs: dict[int, Design] | None = None
    expected: Floats | None = None
    lengths: Lengths = Lengths()


class Done(NamedTuple):
    """`reached` marks the keys that were simulated, when a floor ended some runs early.

    It `is_repeat` if it answers a task with `expected` rows.
    """

    outcome: Outcome
    seconds: float
    reached: NDArray[np.bool_] | None = None
    findings: tuple[Finding, ...] = ()
    columns: Columns | None = None
    is_repeat: bool = False

    def without_sketches(self) -> Done:
        """Leave out the series, for a job whose earlier replications were kept without them."""
        names, values = self.outcome.outputs, self.outcome.values
        if (shown := visible(names)) == names:
            return self
        values = values[:, [0, *(1 + names.index(name) for name in shown)]] if shown else values[:, 0]
        columns = self.columns and self.columns._replace(others=visible(self.columns.others))
        return self._replace(outcome=replace(self.outcome, values=values, outputs=shown), columns=columns)


def run_starts(keys: Ints) -> Ints:
    """Where the system changes."""
    systems = unpack(keys)[0]
    return np.flatnonzero(np.concatenate(([True], systems[1:] != systems[:-1])))


class Simulator:
    def __init__(self, recipe: Recipe, given: Any = None) -> None:
        self.table = recipe.table.copy()
        self.watched = Watched(recipe.watched, self.table)
        self.columns: Columns | None = None
        spec = recipe.model
        setting = Setting(
            self.table, Seeds(recipe.seed, recipe.crn), spec.timeout, spec.objective, watched=recipe.watched
        )
        self.periods = spec.period_plan()
        setting = replace(setting, worlds=recipe.worlds, periods=self.periods)
        try:
            self.model = given if isinstance(given, Model) else load_model(spec, setting, given)
        except ShortlistError:
            raise
        except (Exception, SystemExit) as error:
            message = f"The model could not be loaded: {type(error).__name__}: {error}"
            raise JobError(message, {"traceback": user_traceback(error)}) from error

    def run(self, task: Task) -> Done:
        if task.designs and self.table.put(task.designs):
            self.model.forget()
        if self.periods and task.lengths != self.periods.lengths:
            self.periods.lengths = task.lengths
            self.model.forget()
        if task.expected is not None:
            findings = tuple(self.model.repeat_alone(task.keys, task.expected))
            return Done(Outcome(np.zeros(len(task.keys))), 0.0, None, findings, is_repeat=True)
        start = time.perf_counter()
        outcome, reached = (self._values(task.keys, task), None) if task.floor is None else self._to_floor(task)
        seconds = time.perf_counter() - start  # without the checks, which would spoil the estimate of a value's cost
        try:
            return Done(outcome, seconds, reached, tuple(self.model.check(task.check)), self.columns)
        except KeyboardInterrupt:  # what the checks simulate is not the job's
            raise Interrupted(task.keys, outcome) from None

    def _values(self, keys: Ints, task: Task) -> Outcome:
        outcome = self.model.run(keys, halt=task.halt)
        if self.columns is None and not np.isnan(outcome.values.reshape(len(keys), -1)[:, 0]).all():
            self.columns = Columns(outcome.objective, outcome.outputs)
        return self.watched.add_to(outcome, keys)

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
            outcome.retries += step.retries
            sums += task.sign * step.values.reshape(len(places), -1)[:, 0]
            go_on = (sums > task.floor[places]) & (places + 1 < ends)
            places, ends, sums = places[go_on] + 1, ends[go_on], sums[go_on]
        return outcome, reached
