"""`select`: one call from a model to an answer, with no service."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from shortlist.drafting.draft import draft
from shortlist.engine.workers.virtual import VirtualClock
from shortlist.local_jobs import run_draft
from shortlist.results.progress import Progress
from shortlist.results.result import Result


def select(
    model: Any,
    systems: Any = None,
    *,
    procedure: Any = "race",
    goal: str | None = None,
    budget: int | Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    seed: int | None = None,
    crn: bool = False,
    workers: int | Mapping[str, Any] | VirtualClock | None = None,
    model_params: Mapping[str, Any] | None = None,
    progress: Progress = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **procedure_parameters: Any,
) -> Result:
    """Find the best system, or a short list that holds it.

    model: `simulate(system, rng)` returning one replication's output, or a built-in model's name.
    systems: a dict of lists (a grid, last key fastest), a list of dicts, a DataFrame or a file's path.
    procedure: a name from `shortlist procedures`, or your own `Procedure` class. Its parameters, such as `delta`
        and `alpha`, are further keywords.
    goal: "min" or "max". A built-in model has its own.
    budget, time_limit: the most replications, and the most seconds.
    seed: drawn and reported if missing. The same job and seed give the same answer on any number of workers.
    crn: use common random numbers.
    workers: None for all cores, on an embedded Ray or the one in RAY_ADDRESS; a number; a dict of the job's
        `workers` settings; 0 for this process; or a `VirtualClock`.
    model_params: a built-in model's parameters, or keywords for your function.
    progress: True or False for the live bar (None shows it on a terminal), or a function given each report.
    checkpoint: a file to save to as the job runs, and to resume from, with a larger budget or with any change that
        `Result.extend` allows.

    subject_to: limits on outputs, such as [{"output": "mean_wait", "at_most": 12, "margin": 1}].
    baseline, confirm: today's design (its parameters, name or index), and the fresh replications of it and of the
        selection that give an unbiased estimate of the gain.
    `timeout` (seconds a replication), `objective` (one of several outputs) and `label` are keywords too.
    Ctrl-C returns the answer so far.
    """
    clock = workers if isinstance(workers, VirtualClock) else None
    drafted = draft(
        model,
        systems,
        procedure=procedure,
        goal=goal,
        budget=budget,
        time_limit=time_limit,
        seed=seed,
        crn=crn,
        workers=0 if clock else workers,
        model_params=model_params,
        **procedure_parameters,
    )
    return run_draft(drafted, progress, checkpoint, clock)
