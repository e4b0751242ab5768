"""`replay`: one replication of one system, in the foreground."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, JobError
from shortlist.base.inputs import validate
from shortlist.drafting.draft import Draft, draft_search
from shortlist.drafting.trying import draft_or_read
from shortlist.engine.job.job import systems_of
from shortlist.engine.job.objects import label
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.search.outline import Outline
from shortlist.models.interface import ModelFault, Setting
from shortlist.models.shipping.loading import load_model
from shortlist.models.spaces.designs import Designs
from shortlist.models.streams import REPLICATION_BITS, Seeds, pack

MOST_DESIGNS = 100_000  # more than any search tries


def replay(
    model: Any,
    systems: Any = None,
    *,
    system: int,
    replication: int = 0,
    seed: int | None = None,
    design: Mapping[str, object] | None = None,
    **options: Any,
) -> float | dict[str, float]:
    """Run one replication as it ran in a job, in this process, where a debugger can follow.

    Give what `select` was given, or a job file's path, with the job's `seed`. It returns the output, or a dict if there
    are several. Whatever the model raises is not caught. For a search, give its space, and the `design` that had the
    index `system`.
    """
    searches = design is not None and systems is not None
    drafted = draft_search(model, systems, **options) if searches else draft_or_read(model, systems, options)
    found = replay_draft(drafted, system, replication, seed, design=design)
    return found.get("outputs") or found["value"]


def replay_draft(
    drafted: Draft, index: int, replication: int, seed: int | None, timed: bool = True, design: object = None
) -> dict[str, Any]:
    spec = validate(JobSpec, drafted.job if seed is None else drafted.job | {"seed": seed})
    table = systems_of(spec, drafted.table)
    if not spec.model.reproducible:
        raise InputError("model.reproducible", "is false, so a replication cannot be run again as it ran")
    if spec.searches != isinstance(design, Mapping):
        raise InputError("design", "gives the decisions of a search's system, and is needed for that alone")
    if isinstance(table, Designs) and isinstance(design, Mapping) and isinstance(index, int | np.integer):
        space = Outline(spec).space
        row = space.complete(label(design), "design")
        table = Designs(space.kinds([row, *table.all_known()]), [row] * (k := min(index + 1, MOST_DESIGNS)), k)
    if spec.seed is None:
        raise InputError("seed", "is required: the job's result or its error has it")
    for field, number, end in (("system", index, len(table)), ("replication", replication, 1 << REPLICATION_BITS)):
        if not (isinstance(number, int | np.integer) and 0 <= number < end):
            raise InputError(field, f"must be a whole number from 0 to {end - 1:,} (got {number!r:.60})")
    found = {"index": int(index), "system": table.row(index), "replication": int(replication), "seed": spec.seed}
    timeout, objective = spec.model.timeout if timed else None, spec.simulated.objective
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
