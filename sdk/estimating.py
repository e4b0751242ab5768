"""`estimate`: what a job would cost, before it is run."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from shortlist.base.errors import JobError
from shortlist.drafting.draft import Draft
from shortlist.drafting.trying import draft_or_read
from shortlist.engine.job.plan import for_estimate
from shortlist.engine.workers.virtual import VirtualClock
from shortlist.local_jobs import answer_of
from shortlist.results.estimates import Estimate
from shortlist.results.progress import Progress, showing


def estimate(model: Any, systems: Any = None, **options: Any) -> Estimate:
    """Run a job's first stage, and forecast its replications and seconds, for its `delta` and for others.

    Give what `select` would be given, or a job file's path. Without a `delta` there is only the table.
    """
    progress, workers = options.pop("progress", None), options.pop("workers", None)
    drafted, clock = draft_or_read(model, systems, options), workers if isinstance(workers, VirtualClock) else None
    if workers is not None:
        drafted.job["workers"] = 0 if clock else workers
    return estimate_draft(drafted, progress, clock)


def estimate_draft(drafted: Draft, progress: Progress = None, clock: VirtualClock | None = None) -> Estimate:
    job, plan, state = for_estimate(drafted.job, lambda job: replace(drafted, job=job).plan())
    with showing(progress) as show:
        found = answer_of(replace(drafted, job=job), plan, clock, state, None, show)
    if "estimate" not in found.result:
        raise JobError("The estimate was stopped before the first stage had ended.")
    return Estimate(found.result["estimate"])
