"""The executor that simulates in the calling process, where a debugger can follow."""

from __future__ import annotations

from shortlist.engine.workers.executor import Event, Executor, Joined, TaskReturned
from shortlist.engine.workers.simulator import Simulator, Task


class LocalExecutor(Executor):
    depth = 1

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator
        self.looks_ahead = (
            simulator.model.vectorized or simulator.model.concurrency > 1
        )  # only then is a larger call any cheaper
        self.simulating = False
        """While true the engine is at rest, so a `KeyboardInterrupt` does it no harm."""
        self._task: Task | None = None
        self._joined = False

    def submit(self, worker: int, task: Task) -> None:
        self._task = task

    def wait(self, timeout: float) -> list[Event]:
        if not self._joined:
            self._joined = True
            return [Joined(0)]
        task, self._task = self._task, None
        assert task is not None
        self.simulating = True
        try:
            return [TaskReturned(0, self.simulator.run(task))]
        finally:
            self.simulating = False

    def close(self) -> None:
        self.simulator.model.close()
