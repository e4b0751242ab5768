"""`estimate`: what a job would cost, before it is run."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from shortlist.base.errors import JobError
from shortlist.drafting.draft import Draft
from shortlist.drafting.keywords import arguments, like
from shortlist.drafting.trying import draft_or_read
from shortlist.engine.forecast.estimation import with_a_delta
from shortlist.engine.workers.virtual import VirtualClock
from shortlist.local_jobs import answer_of, clock_in
from shortlist.results.estimates import Estimate
from shortlist.results.progress import Progress, showing


@like(arguments)
def estimate(model: Any, systems: Any = None, **options: Any) -> Estimate:
    """Run a job's first stage, and forecast its replications and seconds, for its `delta` and for others.

    Args:
        model, systems, **options: What `select` would be given, or a job file's path alone. Without a `delta` there is
            only the table.

    Returns:
        An `Estimate`, with 80% ranges.

    Example:
        >>> import shortlist
        >>> found = shortlist.estimate(lambda x, rng: rng.normal(x), {"x": [0, 1]}, goal="min", delta=1, workers=0)
        >>> [row["delta"] for row in found.table]
        [4.0, 2.0, 1.0, 0.5, 0.25]
    """
    return estimate_draft(draft_or_read(model, systems, options), options.get("progress"), clock_in(options))


def estimate_draft(drafted: Draft, progress: Progress = None, clock: VirtualClock | None = None) -> Estimate:
    document, has_delta = with_a_delta(drafted.job, lambda document: replace(drafted, job=document).checked())
    job = replace(drafted, job=document).checked()
    with showing(progress) as show:
        found = answer_of(job, clock, {"estimate": {"has_delta": has_delta}}, None, show)
    if "estimate" not in found.result:
        raise JobError("The estimate was stopped before the first stage had ended.")
    return Estimate(found.result["estimate"])
