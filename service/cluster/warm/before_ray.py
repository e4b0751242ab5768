"""A local job's first seconds, which it spends on a forked simulator. A small job ends there, and never starts Ray.

Ray is started, in the background, once the job looks likely to outlast that start. The job then moves by a checkpoint.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from shortlist.engine.job.job import Job
from shortlist.engine.resuming import Checkpoint
from shortlist.engine.run import Run
from shortlist.engine.standing import Answer
from shortlist.service.cluster import runtime
from shortlist.service.cluster.warm import forked

RAY_SECONDS = 3.0  # about what a move costs
FIRST_SECONDS = 0.5  # until then the pace is mostly start-up
UNKNOWN_SECONDS, MOST_SECONDS = 2.0, 8.0  # a job with no forecast, and any job, is taken to be long after so many
REVIEW_SECONDS = 0.1
SETTLE_SECONDS = 2.0  # a move waits so long for the procedure to take in the values that have been reported


class MoveToRay(Exception):
    """`saved` is what to go on from, if the job got anywhere."""

    def __init__(self, saved: Checkpoint | None) -> None:
        self.saved = saved


class ForkedRun(Run):
    """A run whose `drive` raises `MoveToRay` unless the job ends first.

    It leaves as it would stop, with the closing check, so that `conclude` has the answer for a stop on the way.
    """

    executor: forked.ForkedExecutor

    def __init__(self, job: Job, executor: forked.ForkedExecutor, start: Checkpoint | None) -> None:
        super().__init__(job, executor, start)
        self.watchers.append(lambda _: self._review())
        self._began, self._due, self._leaving = time.perf_counter(), FIRST_SECONDS, False

    def drive(self) -> Answer:
        found = super().drive()
        if self._leaving and found.result["stopped_by"] == "user":
            raise MoveToRay(_saved(self))
        return found

    def _review(self) -> None:
        if self.executor.given_up:
            self._leave()
        elif (age := time.perf_counter() - self._began) >= self._due:
            self._due = age + REVIEW_SECONDS
            if _is_long(self, age) and runtime.shared().link().settled.is_set():
                reported, latest = self.engine.received, time.perf_counter() + SETTLE_SECONDS
                self.watchers[:] = [lambda _: self._settle(reported, latest)]

    def _settle(self, reported: int, latest: float) -> None:
        """Leave once the answer so far rests on all that the last report counted."""
        if self.engine.told >= reported or self.executor.given_up or time.perf_counter() > latest:
            self._leave()

    def _leave(self) -> None:
        self._leaving = self.stop = True

    def _close_early(self, most_seconds: float) -> None:
        super()._close_early(-1 if self.executor.given_up else most_seconds)


def suits(job: Job) -> bool:
    """Only where the user has said nothing of workers or of Ray, and a failed replication may be run again there."""
    if not job.spec.model.reproducible:
        return False
    return forked.AVAILABLE and not job.spec.workers.model_dump(exclude_defaults=True) and not runtime.is_chosen()


@contextmanager
def forked_run(job: Job, start: Checkpoint | None) -> Iterator[ForkedRun]:
    """Fork a simulator, and yield a run on it."""
    try:
        executor = forked.ForkedExecutor(job.recipe)
    except OSError:  # there is no memory for a copy of a large caller
        raise MoveToRay(None) from None
    with closing(executor):
        yield ForkedRun(job, executor, start)


def _is_long(run: Run, age: float) -> bool:
    left = run.forecaster and run.forecaster.now(run.wall_s, run.cpu_s, 0)
    if left and left["seconds"]:
        return age > MOST_SECONDS or math.sqrt(math.prod(left["seconds"])) > RAY_SECONDS
    return age > UNKNOWN_SECONDS or run.engine.open * run.dispatcher.steady_cost > RAY_SECONDS


def _saved(run: Run) -> Checkpoint | None:
    """It is marked unverified, so that a few replications are repeated to show that Ray's workers give the same."""
    if not (run.dispatcher.simulation_s and run.engine.opening.finished):
        return None
    saved = run.save()
    return saved | {"store": saved["store"] | {"verified": False}}
