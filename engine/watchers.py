"""What is done now and then while a job runs: checkpoints, forecasts and progress reports."""

from __future__ import annotations

import time
from collections.abc import Callable

from shortlist.engine.job.job import Job
from shortlist.engine.results import ProgressJson
from shortlist.engine.run import Run

BYTES_A_SECOND = 2e6  # that checkpoints may send to a disk, on average


class Periodic:
    """Calls `action` now and then: at most once in `seconds`, and for about `share` of the real time at most.

    One slow call, which may only have met a cold cache or a busy disk, does not put off the next: it takes two.
    """

    def __init__(self, action: Callable[[Run], None], seconds: float, share: float, first: float = 0.0) -> None:
        self.action, self.seconds, self.share = action, seconds, share
        self.due = time.perf_counter() + first
        self.spent = self._took = 0.0

    def __call__(self, run: Run) -> None:
        start = time.perf_counter()
        if start >= self.due:
            self.action(run)
            took = time.perf_counter() - start
            self.spent += took
            self.due = start + max(self.seconds, min(took, self._took) / self.share)
            self._took = took


def checkpoints(save: Callable[[Run], None], job: Job, seconds: float) -> Periodic:
    """Checkpoints take at most 2% of the time. The first one's cost is estimated from k."""

    def checkpoint(run: Run) -> None:
        if run.engine.opening.finished:  # until the model is shown to be the same, the earlier checkpoint stands
            save(run)
        periodic.seconds = max(seconds, run.engine.store.size_in_bytes / BYTES_A_SECOND)

    periodic = Periodic(checkpoint, seconds, 0.02, first=max(seconds, 1e-5 * len(job.table)))
    return periodic


def forecasts(run: Run) -> None:
    if run.forecaster:
        run.forecaster.work(run.wall_s)


def reports(show: Callable[[ProgressJson], None]) -> Callable[[Run], None]:
    """Progress five times a second at first, and more rarely as the job grows old, down to once in five seconds.

    That a deadline is out of reach is reported at once.
    """
    was_late = False

    def report(run: Run) -> None:
        periodic.seconds = 0.0
        if run.engine.opening.finished:  # an extension's first report has what it reuses
            periodic.seconds = min(max(0.2, min(run.wall_s / 10, 0.5), run.wall_s / 200), 5.0)
            show(run.progress())

    def watch(run: Run) -> None:
        nonlocal was_late
        if not was_late and run.deadline and run.deadline.warnings:
            was_late, periodic.due = True, 0.0
        periodic(run)

    periodic = Periodic(report, 0.2, 0.02)
    return watch
