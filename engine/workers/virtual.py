"""An executor on a virtual clock: real values, imagined workers."""

from __future__ import annotations

import heapq
import math
from collections import deque
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from shortlist.base.errors import InputError
from shortlist.engine.workers.executor import Demand, Event, Executor, Joined, Supply, TaskReturned
from shortlist.engine.workers.simulator import Done, Simulator, Task

_SECONDS = Real, 0, 10**9
_RANGES: dict[str, tuple[type, float, float]] = {
    "workers": (Integral, 1, 10**6),
    "cv": (Real, 0, 100),
    "depth": (Integral, 1, 100),
    "seed": (Integral, 0, 2**64),
    **dict.fromkeys(
        ("seconds", "overhead", "overhead_per_value", "latency", "chunk_seconds", "node_seconds"), _SECONDS
    ),
}


@dataclass(frozen=True)
class VirtualClock:
    """A cluster to imagine. Given as `workers`, it computes the real answer here and reports the cluster's timing.

    Args:
        workers: How many there are. A job asks for all at its start, or with a deadline for as many as it needs.
        seconds, cv: The mean time of a replication, which is gamma-distributed, and its coefficient of variation.
        overhead, overhead_per_value: The coordinator's seconds for each chunk, and for each value in it.
        latency: The seconds that a message takes each way.
        depth, chunk_seconds: The chunks that a worker holds, and their length. 1 and a tiny length give single runs.
        duplicate_stragglers: Whether a late chunk is also given to an idle worker.
        seed: Drives the times alone.
        node_seconds: How long after it is asked for a worker comes.

    Example:
        >>> import shortlist
        >>> clock = shortlist.VirtualClock(10, seconds=60)
        >>> shortlist.select("normal", delta=1, seed=1, workers=clock).timing["wall_s"] > 60
        True
    """

    workers: int = 100
    seconds: float = 0.01
    cv: float = 1.0
    overhead: float = 0.0
    overhead_per_value: float = 0.0
    latency: float = 0.0
    depth: int = 2
    chunk_seconds: float | None = None
    duplicate_stragglers: bool = True
    seed: int = 0
    node_seconds: float = 0.0

    def __post_init__(self) -> None:
        for name, (kind, least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is None and name == "chunk_seconds":
                continue
            if not isinstance(value, kind) or isinstance(value, bool) or not least <= value <= most:  # type: ignore[operator]
                what = "a whole number" if kind is Integral else "a number"
                raise InputError(
                    f"VirtualClock.{name}", f"must be {what} from {least:,} to {most:,} (got {value!r:.40})"
                )


class VirtualExecutor(Executor):
    def __init__(self, simulator: Simulator, clock: VirtualClock) -> None:
        self.simulator, self.clock, self.depth = simulator, clock, clock.depth
        self.time = 0.0
        self._rng = np.random.default_rng(clock.seed)
        self.places = clock.workers
        self._free_at: dict[int, float] = {}  # of each worker
        self._coming: deque[float] = deque()  # when those that are asked for will join
        self._named = 0
        self._events: list[tuple[float, int, int, float]] = []  # arrival, number, worker, seconds
        self._waiting: dict[int, Task] = {}  # not yet simulated
        self._done: dict[int, Done] = {}
        self._sent = 0

    def now(self) -> float:
        return self.time

    def submit(self, worker: int, task: Task) -> None:
        clock, size = self.clock, len(task.keys)
        self._sent += 1
        if task.floor is None and task.check is None and task.expected is None:
            self._waiting[self._sent] = task
        else:
            done = self._done[self._sent] = self.simulator.run(task)
            size = size if done.reached is None else int(done.reached.sum())
        seconds = clock.seconds * (self._rng.gamma(size / clock.cv**2, clock.cv**2) if clock.cv > 1e-9 else size)
        self.time += clock.overhead + clock.overhead_per_value * size
        self._free_at[worker] = max(self._free_at[worker], self.time + clock.latency) + seconds
        arrival = self._free_at[worker] + clock.latency
        heapq.heappush(self._events, (arrival, self._sent, worker, seconds))

    def wait(self, timeout: float) -> list[Event]:
        joins, returns = self._coming[0] if self._coming else math.inf, self._events[0][0] if self._events else math.inf
        if self._free_at and self.time < self.alarm < min(joins, returns):
            self.time = self.alarm
            return []
        if joins <= returns:
            self.time, first = max(self.time, joins), self._named
            while self._coming and self._coming[0] <= self.time:
                self._free_at[self._named] = self._coming.popleft()
                self._named += 1
            assert self._named > first, "nothing is under way"
            return [Joined(worker) for worker in range(first, self._named)]
        arrival, number, worker, seconds = heapq.heappop(self._events)
        self.time = max(self.time, arrival)
        if number in self._waiting:
            self._simulate()
        return [TaskReturned(worker, self._done.pop(number)._replace(seconds=seconds))]

    def scale(self, demand: Demand) -> int:
        lacking = min(demand.planned or self.clock.workers, self.clock.workers) - len(self._free_at)
        self._coming.extend([self.time + self.clock.node_seconds] * (lacking - len(self._coming)))
        while len(self._coming) > max(lacking, 0):
            self._coming.pop()
        return max(-lacking, 0)

    def supply(self) -> Supply:
        return Supply(0, self.clock.node_seconds, self.clock.workers)

    def release(self, worker: int) -> None:
        del self._free_at[worker]

    def _simulate(self) -> None:
        """All waiting tasks in one call, which is far cheaper in real time. A failure makes each run alone."""
        tasks, self._waiting = self._waiting, {}
        designs = {index: row for task in tasks.values() for index, row in (task.designs or {}).items()}
        keys, latest = np.concatenate([task.keys for task in tasks.values()]), tasks[max(tasks)]
        done = self.simulator.run(Task(keys, designs=designs, lengths=latest.lengths))  # older lengths are not wanted
        whole, start = done.outcome, 0
        for number, task in tasks.items():
            values = whole.values[start : start + len(task.keys)]
            part = replace(whole, values=values, retries=0 if start else whole.retries)
            self._done[number] = self.simulator.run(task) if whole.failures else done._replace(outcome=part)
            start += len(task.keys)

    def close(self) -> None:
        self.simulator.model.close()
