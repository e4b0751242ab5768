"""A job's first moments on a service, which it spends on a process that is ready and reserves no CPU.

A small job ends there, having taken no worker from another job.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from shortlist.engine.workers.executor import Demand, Event, Executor, Joined, Supply, TaskReturned, WorkerLeft
from shortlist.service.cluster.messages import (
    Briefing,
    Orders,
)
from shortlist.service.cluster.simulators.pool import RayPool

if TYPE_CHECKING:
    from shortlist.engine.workers.simulator import Simulator, Task

OPENING_SECONDS = 0.3
LOADING_SECONDS = 3.0  # a model that takes longer to load is not part of a small job
BUSY_SECONDS = 15.0
OVERTIME_SECONDS = 3.0  # a borrowed simulator works on for so long while the job's own are starting
OPENER = -1  # its name as a worker


class OnBorrowedSimulator(RayPool):
    """Works on `job["simulator"]` for `OPENING_SECONDS`, then starts its own, and ends that one when they join.

    A process takes a CPU-second to start. So a job that is late only because the machine is busy, with a simulator that
    is still starting or hardly any time spent simulating, gets up to `BUSY_SECONDS` more.
    """

    def __init__(self, job: Briefing, orders: Orders, post: Callable[[str, Any], None]) -> None:
        self._ends, self._latest = self.now() + LOADING_SECONDS, self.now() + BUSY_SECONDS
        self._ready = job["simulator"].prepare.remote()
        self._started = self._ready.future()
        self._simulated = 0.0  # seconds
        super().__init__(job, orders, post)

    def begin(self, job: Briefing) -> None:
        self.admit(OPENER, job["simulator"])

    def wait(self, timeout: float) -> list[Event]:
        events = super().wait(timeout)
        joined = {event.worker for event in events if isinstance(event, Joined)}
        if OPENER in joined and self.now() < self._ends:
            self._ends = self.now() + OPENING_SECONDS
        for event in events if len(self.members) == 1 and OPENER in self.members else ():
            if isinstance(event, TaskReturned):
                self._simulated += event.done.seconds
                if self._simulated < OPENING_SECONDS / 3 and self.now() < self._latest:
                    self._ends = self.now() + OPENING_SECONDS
        if not self._started.done() and self.now() < self._latest:
            self._ends = self.now() + LOADING_SECONDS
        if OPENER in self.members and (joined - {OPENER} or self.now() > self._ends + OVERTIME_SECONDS):
            self.release(OPENER)
            events.append(WorkerLeft(OPENER, blame=False))
        return events

    def scale(self, demand: Demand) -> int:
        if OPENER not in self.members:
            return super().scale(demand)
        if self.now() > self._ends:
            borrowed = self.members.pop(OPENER)  # it counts for nothing
            try:
                super().scale(demand)
            finally:
                self.members[OPENER] = borrowed
        return 0


class InTheCoordinator(Executor):
    """Simulates a built-in model here for `OPENING_SECONDS` of CPU time, and only then makes a pool.

    Its clock stands still until the pool's first simulator is ready, so a wait for nodes uses none of a time limit.
    """

    def __init__(self, simulator: Simulator, make_pool: Callable[[], Executor]) -> None:
        self.simulator, self.make_pool = simulator, make_pool
        self.pool: Executor | None = None
        self._tasks: list[Task] = []
        self._joined, self.inline = False, True
        self._ends = math.inf
        self._stopped_at: float | None = None
        self._waited = 0.0

    def now(self) -> float:
        return (super().now() if self._stopped_at is None else self._stopped_at) - self._waited

    def submit(self, worker: int, task: Task) -> None:
        if self.pool is None:
            self._tasks.append(task)
        else:
            self.pool.submit(worker, task)

    def wait(self, timeout: float) -> list[Event]:
        if self.pool is not None:
            events = self.pool.wait(timeout)
            if events and self._stopped_at is not None:
                self._waited, self._stopped_at = super().now() - self._stopped_at, None
            return events
        if not self._joined:
            self._joined, self._ends = True, time.thread_time() + OPENING_SECONDS
            return [Joined(OPENER)]
        if self._tasks and time.thread_time() < self._ends:
            return [TaskReturned(OPENER, self.simulator.run(self._tasks.pop(0)))]
        self.pool, self._stopped_at, self.inline = self.make_pool(), self.now(), False
        return [WorkerLeft(OPENER, blame=False)]

    def scale(self, demand: Demand) -> int:
        return self.pool.scale(demand) if self.pool else 0

    def supply(self) -> Supply:
        return self.pool.supply() if self.pool else Supply(0, None, math.inf)

    def release(self, worker: int) -> None:
        if self.pool:
            self.pool.release(worker)

    def close(self) -> None:
        self.simulator.model.close()
        if self.pool:
            self.pool.close()
