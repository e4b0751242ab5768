"""A local job's first seconds, which it spends on a forked simulator. A small job ends there, and never starts Ray.

Ray is started, in the background, once the job looks likely to outlast that start. The job then moves by a checkpoint.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial

from shortlist.engine.job.job import Job
from shortlist.engine.resuming import Checkpoint
from shortlist.engine.run import Run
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


def suits(job: Job) -> bool:
    """Only where the user has said nothing of workers or of Ray, and a failed replication may be run again there."""
    if not job.spec.model.reproducible:
        return False
    return forked.AVAILABLE and not job.spec.workers.model_dump(exclude_defaults=True) and not runtime.is_chosen()


@contextmanager
def forked_run(job: Job, start: Checkpoint | None) -> Iterator[Run]:
    """A run whose `drive` raises `MoveToRay` unless it ends first."""
    try:
        executor = forked.ForkedExecutor(job.recipe)
    except OSError:  # there is no memory for a copy of a large caller
        raise MoveToRay(None) from None
    began, due = time.perf_counter(), FIRST_SECONDS

    def review(run: Run) -> None:
        nonlocal due
        if executor.given_up:
            raise MoveToRay(_saved(run))
        if (age := time.perf_counter() - began) >= due:
            due = age + REVIEW_SECONDS
            if _is_long(run, age) and runtime.shared().link().settled.is_set():
                run.watchers[:] = [partial(move, run.engine.received, time.perf_counter() + SETTLE_SECONDS)]

    def move(reported: int, latest: float, run: Run) -> None:
        """Leave once the answer, which a stop in mid-move would give, rests on all that the last report counted."""
        if run.engine.told >= reported or executor.given_up or time.perf_counter() > latest:
            raise MoveToRay(_saved(run))

    with closing(executor):
        run = Run(job, executor, start)
        run.watchers.append(review)
        yield run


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
