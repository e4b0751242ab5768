"""`replay`: one replication of one system, in the foreground."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.base.errors import InputError, JobError
from shortlist.base.inputs import validate
from shortlist.drafting.draft import Draft
from shortlist.drafting.trying import draft_or_read
from shortlist.engine.job.job import systems_of
from shortlist.engine.job.schemas import JobSpec
from shortlist.models.interface import ModelFault, Setting
from shortlist.models.shipping.loading import load_model
from shortlist.models.streams import REPLICATION_BITS, Seeds, pack


def replay(
    model: Any, systems: Any = None, *, system: int, replication: int = 0, seed: int | None = None, **options: Any
) -> float | dict[str, float]:
    """Run one replication as it ran in a job, in this process, where a debugger can follow.

    Give what `select` was given, or a job file's path, with the job's `seed`. It returns the output, or a dict if there
    are several. Whatever the model raises is not caught.
    """
    found = replay_draft(draft_or_read(model, systems, options), system, replication, seed)
    return found.get("outputs") or found["value"]


def replay_draft(drafted: Draft, index: int, replication: int, seed: int | None, timed: bool = True) -> dict[str, Any]:
    spec = validate(JobSpec, drafted.job if seed is None else drafted.job | {"seed": seed})
    table = systems_of(spec, drafted.table)
    if spec.seed is None:
        raise InputError("seed", "is required: the job's result or its error has it")
    for field, number, end in (("system", index, len(table)), ("replication", replication, 1 << REPLICATION_BITS)):
        if not (isinstance(number, int | np.integer) and 0 <= number < end):
            raise InputError(field, f"must be a whole number from 0 to {end - 1:,} (got {number!r:.60})")
    found = {"index": int(index), "system": table.row(index), "replication": int(replication), "seed": spec.seed}
    timeout, objective = spec.model.timeout if timed else None, spec.model.objective
    model = load_model(spec.model, Setting(table, Seeds(spec.seed, spec.crn), timeout, objective, True), drafted.model)
    try:
        outcome = model.run(np.array([pack(int(index), int(replication))]), halt=True)
    except ModelFault as fault:
        raise JobError(f"The model {fault}", found) from fault
    finally:
        model.close()
    if outcome.failures:
        raise JobError(f"The model {outcome.failures[0].reason}", found)
    values = outcome.values.ravel().tolist()
    if outcome.outputs:
        found["outputs"] = dict(zip((objective or outcome.objective, *outcome.outputs), values, strict=True))
    return found | {"value": values[0]}
