"""The engine's records: a request being filled, and the pieces of it that are out with workers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from shortlist.engine.workers.simulator import Task, run_starts
from shortlist.models.streams import pack, unpack
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats, Ints


def keys_of(request: Request, kept: Ints | None) -> Ints:
    """One key per value. `kept` maps the procedure's systems to the job's, once some have been excluded."""
    first = pack(request.system if kept is None else kept[request.system], request.first)
    size = request.size
    if size == len(first):
        return first
    return (first - request.starts).repeat(request.count) + np.arange(size)


def request_of(keys: Ints, kept: Ints | None) -> Request:
    starts = run_starts(keys)
    system, first = unpack(keys[starts])
    return Request(system if kept is None else kept.searchsorted(system), first, np.diff(starts, append=len(keys)))


class Slot:
    """A request and the values that have come for it. Arrays are made only when work on it starts."""

    __slots__ = ("_keys", "cursor", "have", "kept", "missing", "number", "request", "size", "todo", "values")

    def __init__(self, number: int, request: Request, kept: Ints | None) -> None:
        self.number, self.request, self.kept = number, request, kept
        self.size = self.missing = request.size
        self.values: Any = None
        self.have: Any = None
        self.todo: Ints | None = None  # the places to simulate, if not all
        self.cursor = 0  # how many of those have been handed out
        self._keys: Ints | None = None

    @property
    def keys(self) -> Ints:
        if self._keys is None:
            self._keys = keys_of(self.request, self.kept)
        return self._keys

    @property
    def unsent(self) -> int:
        return (self.size if self.todo is None else len(self.todo)) - self.cursor

    @property
    def objective(self) -> Floats:
        return self.values if self.values.ndim == 1 else self.values[:, 0]

    def fill(self, where: Any, values: Floats) -> None:
        """A batch in which everything failed has no columns for a model's other outputs, so shapes may differ."""
        if self.values is None:
            self.values, self.have = np.zeros((self.size, *values.shape[1:])), np.zeros(self.size, dtype=bool)
        if values.ndim > self.values.ndim:
            self.values = self.values[:, None].repeat(values.shape[1], axis=1)
        self.values[where] = values if values.ndim == self.values.ndim else values[:, None]
        self.have[where] = True
        self.missing -= len(values)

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
    copies: int = field(default=0)
    settled: bool = False

    def __len__(self) -> int:
        return len(self.task.keys)
