"""A model that repeats a few of its replications as a job goes on, to find state that builds up late.

What a worker repeats depends on what it was given. Only a model whose values already depend on that is found out.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress

import numpy as np

from shortlist.base.errors import JobError
from shortlist.models.adapters.adapter import Adapter
from shortlist.models.checks.examination import Examination, changed, names_of, unrepeatable
from shortlist.models.checks.findings import STATE_CHANGED, Finding
from shortlist.models.given import FIRST_BATCHES
from shortlist.models.interface import Model, Outcome
from shortlist.models.snapshot import ModelState
from shortlist.models.streams import Floats, Ints

FIRST_LOOK = 40  # replications on this worker, for each call in flight
GROWTH = 3  # from one look to the next
SAMPLED_SHARE, MOST_SAMPLED = 0.005, 32  # of the latest batch, beside the two that are always repeated
ALWAYS_REPEATED = 8  # of those asked for at once; the rest only while resetting the state is cheap
COMPARING_SHARE = 0.005  # of the time, for seeing whether the model's state has changed
SET_UP_SECONDS, SET_UP_SHARE = 0.5, 0.02  # what the first batch cached is kept, if it took longer than both to make


class Checked(Model):
    """It repeats its first replication, and the one furthest from that, which is where a rare event shows.

    `state` is a snapshot from before the first replication.
    """

    def __init__(self, model: Adapter, state: ModelState) -> None:
        self.model, self.state, self.vectorized, self.concurrency = model, state, model.vectorized, model.concurrency
        self.count, self.batches, self.next_look = 0, 0, FIRST_LOOK * model.concurrency
        self.seconds = self.first_seconds = self.next_comparison = 0.0
        self.first_count, self.set_up = 0, set[str]()  # the places that the first batch changed
        self.cause: Finding | None = None
        self.kept: list[tuple[int, Floats]] = []
        self.latest: list[tuple[int, Floats]] = []
        self.outputs: tuple[str, ...] = ()
        self.failing = False

    def run(self, keys: Ints, *, halt: bool) -> Outcome:
        start = time.perf_counter()
        outcome = self.model.run(keys, halt=halt)
        self.seconds += time.perf_counter() - start
        if not self.count:
            self.first_count, self.first_seconds = len(keys), self.seconds
            self.set_up = {place.name for place in self.state.changed()}
        self.count += len(keys)
        self.failing = halt and bool(outcome.failures)
        if not outcome.failures:
            self._remember(keys, outcome)
        return outcome

    def _remember(self, keys: Ints, outcome: Outcome) -> None:
        rows, self.outputs = outcome.values.reshape(len(keys), -1), outcome.outputs
        if not self.kept:
            self.kept = [(int(keys[0]), rows[0].copy())] * 2
        origin = self.kept[0][1][0]
        furthest = int(abs(rows[:, 0] - origin).argmax())
        if abs(rows[furthest, 0] - origin) >= abs(self.kept[1][1][0] - origin):
            self.kept[1] = int(keys[furthest]), rows[furthest].copy()
        if self.count >= self.next_look:
            places = np.linspace(len(keys) - 1, 0, min(int(SAMPLED_SHARE * self.count), MOST_SAMPLED), dtype=int)
            self.latest = [(int(keys[place]), rows[place].copy()) for place in places]

    def check(self, systems: Sequence[int] | None = None) -> list[Finding]:
        if self.failing:  # the job is about to end
            return []
        found = [] if systems is None else self._examination(systems).findings()
        self.cause = self.cause or next((each for each in found if each.is_unrepeatable and not each.output), None)
        self.batches += 1
        if self.seconds >= self.next_comparison or (self.batches <= FIRST_BATCHES and self.next_comparison < math.inf):
            places = self.state.changed()
            self.next_comparison = math.inf if places else self.seconds + self.state.seconds / COMPARING_SHARE
            found += [Finding(STATE_CHANGED, names_of(places))] if places else []
        if name := self.model.given.missed:
            found.append(Finding("unrepeatable_edit", name))
        if self.count >= self.next_look:
            self.next_look = GROWTH * self.count
            found += self.look_again()
        return found

    def _examination(self, systems: Sequence[int]) -> Examination:
        return Examination(self.model, list(systems), dict(self.kept), self.state)

    def look_again(self) -> list[Finding]:
        earlier = dict(self.kept + self.latest)
        return self._repeat(np.array(list(earlier)), np.array(list(earlier.values())), False) if earlier else []

    def repeat_alone(self, keys: Ints, expected: Floats) -> list[Finding]:
        return self._repeat(keys, expected.reshape(len(keys), -1), True)

    def _repeat(self, keys: Ints, before: Floats, untouched: bool) -> list[Finding]:
        """One at a time, which also shows rows of a batch that depend on one another. Calls that only wait, and leave
        no state to reset, go together. One that fails shows nothing.
        """
        if self.cause:
            return []
        together = self.model.concurrency > 1 and not (untouched and self.state.changed())
        usual = (self.seconds - self.first_seconds) / max(self.count - self.first_count, 1)
        extra = self.first_seconds - usual * self.first_count
        rows = np.concatenate([before[:, :1].ravel(), [row[0] for _, row in self.kept]])
        differs, spread, first = np.zeros(1, dtype=bool), np.fmax.reduce(before) - np.fmin.reduce(before), None
        spread[0] = np.ptp(rows)
        allowed = time.perf_counter() + 2 * usual * len(keys) + max(SET_UP_SECONDS, SET_UP_SHARE * self.seconds)
        for part in [np.arange(len(keys))] if together else np.arange(len(keys))[:, None]:
            if first is not None or (part[0] >= ALWAYS_REPEATED and time.perf_counter() > allowed):
                break
            costly = self.count > self.first_count and extra > max(SET_UP_SECONDS, SET_UP_SHARE * self.seconds)
            start = time.perf_counter()
            with (
                suppress(JobError),
                self.state.untouched(self.set_up if costly else ()) if untouched else nullcontext(),
            ):
                outcome = self.model.run(keys[part], halt=False)
                now, self.outputs = outcome.values.reshape(len(part), -1), outcome.outputs or self.outputs
                width = min(now.shape[1], before.shape[1])
                wrong = changed(before[part, :width], now[:, :width], spread[:width]) & ~np.isnan(
                    now[:, :1] + before[part, :1]
                )
                differs = differs | wrong.any(axis=0) if wrong.any() else differs
                if wrong[:, 0].any():
                    first = int(keys[part][wrong[:, 0].argmax()])
            extra = max(extra, time.perf_counter() - start - usual * len(part))
        if first is not None:
            self.cause = self._examination([0]).cause(first)
            return [self.cause]
        return unrepeatable(self.model, differs, self.outputs[: len(differs) - 1])

    def with_params(self, params: Mapping[str, object]) -> Model | None:
        return self.model.with_params(params)

    def forget(self) -> None:
        self.kept, self.latest = [], []

    def close(self) -> None:
        self.model.close()
