"""Gives each replication its system and the model's params as they were given, though the model edits them in place.

Copying them for every call would cost more than many a replication. So they are compared after a batch. One that was
edited is put back, the batch is run again, and from then on each call gets a copy of its own.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from time import perf_counter

from shortlist.models.snapshot import ModelState
from shortlist.models.systems import SystemTable

FIRST_BATCHES = 20  # are all compared, however long that takes
FREE_SECONDS, SHARE = 5e-6, 0.02  # later, a comparison that is not free takes at most this share of the time


class Given:
    """`edited` are the names of the params and columns to copy. `missed` is one that earlier batches may have seen."""

    def __init__(self, params: Mapping[str, object], table: SystemTable | None) -> None:
        columns = {name: it for name, it in table.data.items() if it.dtype == object} if table else {}
        states = {name: ModelState({name: value}, code=False) for name, value in {**params, **columns}.items()}
        self._states = {name: state for name, state in states.items() if state.places}
        self._seconds = sum(state.seconds for state in self._states.values())
        self.edited: set[str] = set()
        self.missed: str | None = None
        self._batches, self._compared, self._skipped = 0, perf_counter(), False

    def were_edited(self) -> bool:
        """Whether one more has been edited, which is then as it was given again."""
        if not self._states:
            return False
        self._batches += 1
        costly = self._batches > FIRST_BATCHES and self._seconds > FREE_SECONDS
        if costly and self._seconds > SHARE * (perf_counter() - self._compared):
            self._skipped = True
            return False
        names = [name for name, state in self._states.items() if state.changed()]
        for name in names:
            self._states.pop(name).restore()
            self.missed = self.missed or (name if self._skipped else None)
        self.edited.update(names)
        self._compared, self._skipped = perf_counter(), False
        return bool(names)

    def of_others(self, params: Mapping[str, object]) -> Given:
        """Watch some new params alone, and go on copying whatever has been found to be edited."""
        found = Given({name: value for name, value in params.items() if name not in self.edited}, None)
        found.edited.update(self.edited)
        return found

    def copied(self, values: Mapping[str, object]) -> dict[str, object]:
        return {name: deepcopy(value) if name in self.edited else value for name, value in values.items()}
