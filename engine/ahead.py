"""Values that exist before the procedure asks for them."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.engine.work import Piece, Slot, keys_of
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

LARGEST_LOOK_UP = 1 << 17


class Ahead:
    """Replications simulated on a procedure's forecast, so that a one-at-a-time rule keeps many workers busy.

    It holds about as many values as the workers can take at once, however many systems there are.
    """

    def __init__(self) -> None:
        self.values: dict[int, Any] = {}
        self.flying: dict[int, tuple[Slot, int] | None] = {}  # with the place that now waits for it
        self.wanted: list[int] = []  # most urgent last

    @property
    def in_use(self) -> bool:
        return bool(self.values or self.flying)

    def serve(self, slot: Slot) -> None:
        """Fill what is known of a new slot, and mark what is on its way."""
        if not self.in_use or slot.size > LARGEST_LOOK_UP:
            self.wanted.clear()
            return
        places, found, todo = [], [], []
        keys = slot.keys.tolist()
        for place in range(slot.size) if slot.todo is None else slot.todo.tolist():
            key = keys[place]
            if key in self.values:
                places.append(place)
                found.append(self.values.pop(key))
            elif key in self.flying and self.flying[key] is None:
                self.flying[key] = slot, place
            else:
                todo.append(place)
        if len(found) == slot.size:
            slot.values, slot.missing = _stack(found), 0
        elif found:
            slot.fill(places, _stack(found))
        if len(todo) < slot.size:
            slot.todo = np.array(todo, dtype=np.int64)
        if todo:
            self.wanted.clear()

    def expect(self, forecast: Request, kept: Ints | None, memo: Memo) -> None:
        urgency = forecast.steps() / forecast.count.repeat(forecast.count)
        keys = keys_of(forecast, kept)[urgency.argsort(kind="stable")[::-1]]
        keys = keys[~memo.find(keys)[0]] if len(memo.keys) else keys
        self.wanted = [key for key in keys.tolist() if key not in self.values and key not in self.flying]

    def cut(self, size: int) -> Piece:
        keys = sorted(self.wanted[-size:])
        del self.wanted[-size:]
        self.flying.update(dict.fromkeys(keys))
        return Piece(None, slice(0, len(keys)), np.array(keys, dtype=np.int64))

    def land(self, keys: Ints, values: Floats) -> int:
        """Returns how many of the values a slot was waiting for."""
        waited: dict[Slot, list[tuple[int, int]]] = {}
        for row, (key, value) in enumerate(zip(keys.tolist(), values.tolist(), strict=True)):
            if (waiter := self.flying.pop(key, None)) is None:
                self.values[key] = value
            else:
                waited.setdefault(waiter[0], []).append((waiter[1], row))
        for slot, pairs in waited.items():
            places, rows = np.array(pairs).T
            slot.fill(places, values[rows])
        return sum(map(len, waited.values()))


def _stack(found: list[Any]) -> Floats:
    try:
        return np.array(found)
    except ValueError:  # a failure's lone NaN among rows of several outputs
        return np.stack(np.broadcast_arrays(*found))


class Memo:
    """Values that cost no simulation: an earlier job's, and under on_error="drop" this one's before it began anew."""

    def __init__(self) -> None:
        self.recent: list[tuple[Ints, Floats]] = []
        self.keys: Ints = np.empty(0, dtype=np.int64)
        self.values: Floats = np.empty(0)
        self.served = 0  # since the procedure last began

    def add(self, keys: Ints, values: Floats) -> None:
        good = ~np.isnan(values.reshape(len(keys), -1)[:, 0])
        if good.any():
            self.recent.append((keys[good], values[good]))

    def index(self) -> None:
        parts = self.recent + ([(self.keys, self.values)] if len(self.keys) else [])
        if parts:
            keys, values = map(np.concatenate, zip(*parts, strict=True))
            self.keys, first = np.unique(keys, return_index=True)
            self.values, self.recent = values[first], []

    def find(self, keys: Ints) -> tuple[Mask, Ints]:
        """Which of the keys it has, and where those are."""
        places = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        found = self.keys[places] == keys
        return found, places[found]

    def serve(self, slot: Slot) -> None:
        if len(self.keys):
            found, places = self.find(slot.keys)
            if len(places):
                self.served += len(places)
                slot.fill(found, self.values[places])
                slot.todo = np.flatnonzero(~found)
