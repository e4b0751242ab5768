"""A model that repeats a few of its replications as a job goes on, to find state that builds up late.

What a worker repeats depends on what it was given. Only a model whose values already depend on that is found out.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from shortlist.base.errors import JobError
from shortlist.models.adapters.adapter import Adapter
from shortlist.models.checks.examination import Examination, changed, unrepeatable
from shortlist.models.checks.findings import Finding
from shortlist.models.interface import Model, Outcome
from shortlist.models.streams import Floats, Ints

FIRST_LOOK = 40  # replications on this worker
GROWTH = 3  # from one look to the next
SAMPLED_SHARE, MOST_SAMPLED = 0.005, 32  # of the latest batch, beside the two that are always repeated


class Checked(Model):
    """It repeats its first replication, and the one furthest from that, which is where a rare event shows."""

    def __init__(self, model: Adapter) -> None:
        self.model, self.vectorized = model, model.vectorized
        self.count, self.next_look = 0, FIRST_LOOK
        self.kept: list[tuple[int, Floats]] = []
        self.latest: list[tuple[int, Floats]] = []
        self.outputs: tuple[str, ...] = ()
        self.failing = False

    def run(self, keys: Ints, *, halt: bool) -> Outcome:
        outcome = self.model.run(keys, halt=halt)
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
        found = [] if systems is None else Examination(self.model, list(systems), dict(self.kept)).findings()
        if self.count >= self.next_look:
            self.next_look = GROWTH * self.count
            found += self.look_again()
        return found

    def look_again(self) -> list[Finding]:
        if not (earlier := dict(self.kept + self.latest)):
            return []
        before = np.array(list(earlier.values()))
        spread = np.fmax.reduce(before) - np.fmin.reduce(before)
        differs = np.zeros(before.shape[1], dtype=bool)
        for key, row in earlier.items():  # one at a time, which also shows rows of a batch that depend on one another
            try:
                outcome = self.model.run(np.array([key]), halt=True)
            except JobError:
                continue
            if not outcome.failures:
                differs |= changed(row, outcome.values.reshape(-1), spread)
        return unrepeatable(self.model, differs, self.outputs)

    def forget(self) -> None:
        self.kept, self.latest = [], []

    def close(self) -> None:
        self.model.close()
