"""`replay`: one replication of one system, in the foreground."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, JobError
from shortlist.drafting.draft import Draft, draft_search
from shortlist.drafting.trying import draft_or_read
from shortlist.engine.job.asking import asking_of
from shortlist.engine.job.job import Job, read_spec, with_default_crn
from shortlist.models.interface import ModelFault, Setting
from shortlist.models.periods.lengths import is_of_a_pilot
from shortlist.models.periods.sketch import STOPPED, sketched, visible
from shortlist.models.shipping.loading import load_model
from shortlist.models.streams import REPLICATION_BITS, Seeds, pack


def replay(
    model: Any,
    systems: Any = None,
    *,
    system: int,
    replication: int = 0,
    future: int | None = None,
    seed: int | None = None,
    design: Mapping[str, object] | None = None,
    **options: Any,
) -> float | dict[str, float]:
    """Run one replication as it ran in a job, in this process, where a debugger can follow.

    Args:
        model, systems, **options: What `select` or `search` was given, or a job file's path alone.
        system: The system's index.
        replication: Its number, from 0.
        future: In a job with futures, the number of the one to run it in, from 0.
        seed: The job's seed.
        design: For a search, the decisions of the system that had that index.

    Returns:
        The output, or a dict if there are several. Whatever the model raises is not caught.

    Example:
        >>> import shortlist
        >>> job = lambda x, rng: rng.normal(x), {"x": [0, 5]}
        >>> runs = shortlist.select(*job, goal="min", delta=1, seed=1, workers=0).runs([1])
        >>> shortlist.replay(*job, system=1, replication=3, seed=1) == runs["value"].tolist()[3]
        True
    """
    searches = design is not None and systems is not None
    drafted = draft_search(model, systems, **options) if searches else draft_or_read(model, systems, options)
    found = replay_draft(drafted, system, replication, seed, design=design, future=future)
    return found.get("outputs") or found["value"]


def replay_draft(
    drafted: Draft,
    index: int,
    replication: int,
    seed: int | None,
    timed: bool = True,
    design: Any = None,
    future: int | None = None,
) -> dict[str, Any]:
    spec = read_spec(drafted.job if seed is None else drafted.job | {"seed": seed})
    question, place = asking_of(spec), int(index) if isinstance(index, int | np.integer) else 0
    table = question.systems_to_replay(question.systems(drafted.table), max(place, 0), design)
    spec = with_default_crn(Job(spec, table)).spec
    if not spec.model.reproducible:
        raise InputError("model.reproducible", "is false, so a replication cannot be run again as it ran")
    if spec.seed is None:
        raise InputError("seed", "is required: the job's result or its error has it")
    table = question.rows(table)
    if (future is None) == bool(table.future_count):
        raise InputError("future", "is needed, since the job has futures" if future is None else "the job has none")
    numbers = [("system", index, table.system_count), ("future", future or 0, table.rows_each)]
    for field, number, end in (*numbers, ("replication", replication, 1 << REPLICATION_BITS)):
        if not (isinstance(number, int | np.integer) and 0 <= number < end):
            raise InputError(field, f"must be a whole number from 0 to {end - 1:,} (got {number!r:.60})")
    row = int(index * table.rows_each + (future or 0))
    found = {**table.identify(row), "system": table.row(row), "replication": int(replication), "seed": spec.seed}
    simulated = question.simulated()
    timeout, objective = spec.model.timeout if timed else None, simulated.objective
    setting = Setting(table, Seeds(spec.seed, spec.crn), timeout, objective, True, worlds=Job(spec, table).worlds)
    model = load_model(simulated, replace(setting, periods=simulated.period_plan()), drafted.model)
    try:
        outcome = model.run(np.array([pack(row, int(replication))]), halt=True)
    except ModelFault as fault:
        raise JobError(f"The model {fault}", found) from fault
    finally:
        model.close()
    if outcome.failures:
        raise JobError(f"The model {outcome.failures[0].reason}", found)
    values = outcome.values.ravel().tolist()
    stopped = any(values[1 + start + STOPPED] == 1 for start in sketched(outcome.outputs).values())
    if stopped and not is_of_a_pilot(replication):
        raise InputError("length", "is required, since the job chose it: the result's `warmup` or the error has it")
    if shown := visible(outcome.outputs):
        named = dict(zip(outcome.outputs, values[1:], strict=True))
        found["outputs"] = {objective or outcome.objective: values[0]} | {name: named[name] for name in shown}
    return found | {"value": values[0]}
