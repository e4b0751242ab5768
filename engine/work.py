"""The engine's records: a request being filled, and the pieces of it that are out with workers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from shortlist.engine.workers.simulator import Task, run_starts
from shortlist.models.streams import pack, unpack
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask


def keys_of(request: Request, systems: Ints | None) -> Ints:
    """One key per value. `systems` has the job's index of each of the request's, if it is among only some."""
    first = pack(request.system if systems is None else systems[request.system], request.first)
    size = request.size
    if size == len(first):
        return first
    return (first - request.starts).repeat(request.count) + np.arange(size)


def request_of(keys: Ints, systems: Ints | None) -> Request:
    starts = run_starts(keys)
    system, first = unpack(keys[starts])
    return Request(
        system if systems is None else systems.searchsorted(system), first, np.diff(starts, append=len(keys))
    )


def unbatched(request: Request, batch: int) -> Request:
    """From batches to their replications. A run may then end early only at the end of a batch."""
    if batch == 1:
        return request
    floor = None
    if request.floor is not None:
        floor = np.full(request.size * batch, -np.inf)
        floor[batch - 1 :: batch] = request.floor * batch
    return Request(request.system, request.first * batch, request.count * batch, floor)


def objective_of(rows: Floats) -> Floats:
    """A row is the objective alone, or the objective and then the other outputs."""
    return rows if rows.ndim == 1 else rows[:, 0]


class Slot:
    """A request for replications, and the rows that have come for it. Arrays are made only when work on it starts."""

    __slots__ = ("_keys", "cursor", "have", "missing", "number", "request", "rows", "size", "systems", "todo")

    def __init__(self, number: int, request: Request, systems: Ints | None) -> None:
        self.number, self.request, self.systems = number, request, systems
        self.size = self.missing = request.size
        self.rows: Any = None
        self.have: Any = None
        self.todo: Ints | None = None  # the places to simulate, if not all
        self.cursor = 0  # how many of those have been handed out
        self._keys: Ints | None = None

    @property
    def keys(self) -> Ints:
        if self._keys is None:
            self._keys = keys_of(self.request, self.systems)
        return self._keys

    @property
    def unsent(self) -> int:
        return (self.size if self.todo is None else len(self.todo)) - self.cursor

    @property
    def failed(self) -> Mask:
        return np.zeros(0, dtype=bool) if self.rows is None else np.isnan(objective_of(self.rows))

    def arrived(self) -> tuple[Ints, Floats]:
        """The keys and rows of the replications that have come and did not fail."""
        if self.rows is None:
            return np.empty(0, dtype=np.int64), np.empty(0)
        good = ~self.failed & (self.have if self.missing else True)
        return self.keys[good], self.rows[good]

    def fill(self, where: Any, rows: Floats) -> None:
        """A chunk in which everything failed has no columns for a model's other outputs, so shapes may differ."""
        if self.rows is None:
            self.rows, self.have = np.zeros((self.size, *rows.shape[1:])), np.zeros(self.size, dtype=bool)
        if rows.ndim > self.rows.ndim:
            self.rows = self.rows[:, None].repeat(rows.shape[1], axis=1)
        self.rows[where] = rows if rows.ndim == self.rows.ndim else rows[:, None]
        self.have[where] = True
        self.missing -= len(rows)

    def cut(self, size: int, whole_runs: bool) -> Piece:
        end = self.cursor + min(size, self.unsent)
        if whole_runs:
            ends = self.request.count.cumsum()
            end = int(ends[ends.searchsorted(end)])
        where = slice(self.cursor, end) if self.todo is None else self.todo[self.cursor : end]
        self.cursor = end
        return Piece(self, where, self.keys[where])


@dataclass(slots=True)
class Piece:
    """Part of a slot, or with no slot, replications simulated ahead. `losses` counts workers that died on it."""

    slot: Slot | None
    where: Any
    keys: Ints
    losses: int = 0

    @property
    def places(self) -> Ints:
        return np.arange(self.where.start, self.where.stop) if isinstance(self.where, slice) else self.where

    @property
    def order(self) -> tuple[float, int]:
        return (np.inf, 0) if self.slot is None else (self.slot.number, int(self.places[0]))

    def split(self, parts: int, whole_runs: bool) -> list[Piece]:
        starts = run_starts(self.keys) if whole_runs else np.arange(len(self.keys))
        cuts = starts[:: -(-len(starts) // parts)][1:]
        pairs = zip(np.split(self.places, cuts), np.split(self.keys, cuts), strict=True)
        return [Piece(self.slot, places, keys, 1) for places, keys in pairs]


@dataclass(slots=True, eq=False)
class Chunk:
    """One call to a worker. `copies` counts the workers that hold it."""

    pieces: list[Piece]
    task: Task
    copies: int = 0
    settled: bool = False

    def __len__(self) -> int:
        return len(self.task.keys)
