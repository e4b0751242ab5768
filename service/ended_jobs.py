"""What the service does with a job that has ended: go on from it, or give its replications."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, ServiceError
from shortlist.base.inputs import validate
from shortlist.base.wording import Message
from shortlist.engine.job import extension
from shortlist.engine.job.plan import Plan
from shortlist.engine.job.schemas import SystemsSpec
from shortlist.engine.kept import recomputation
from shortlist.engine.kept.replications import Runs
from shortlist.models import filters
from shortlist.models.systems import SystemTable, check_json
from shortlist.procedures.protocol.guarantees import no_claim
from shortlist.procedures.statistics.arrays import Ints
from shortlist.service.execution import plan_for
from shortlist.service.scheduler import Scheduler, Start
from shortlist.service.store.data_folder import Store
from shortlist.service.store.tokens import SERVICE, Caller

INLINE_VALUES = 10_000  # a larger joined table is stored like an upload


def carry_on(
    service: Scheduler, job_id: str, changes: dict[str, Any], key: str | None, caller: Caller = SERVICE
) -> dict[str, Any]:
    """A new job of the caller's. With the same question it resumes this one's checkpoint, and else it extends it."""
    store, earlier = service.store, service.status(job_id)
    extension.refuse_fixed(changes)
    added = validate(extension.Continuation, changes).systems
    if not earlier["finished_at"]:
        raise ServiceError("the job has not ended yet", 409)
    job = store.spec(job_id)
    if earlier.get("purpose") == "estimate":
        estimate = json.loads(store.result(job_id) or "{}").get("estimate")
        if estimate is None:
            raise ServiceError("the estimate did not finish, so submit the job itself", 409)
        job = extension.changed(job, {"procedure": {"delta": estimate["delta"]}})  # not the stand-in for none
    job = extension.changed(job, changes)
    if added is not None:
        table = extension.joined(plan_for(store, store.spec(job_id)).table, _table_of(store, added))
        small = len(table) * len(table.data) <= INLINE_VALUES
        job["systems"] = {"rows": table.rows(range(len(table)))} if small else {"table": store.tables.add(table)}
    resumes = changes.keys() <= extension.OF_THE_RUN and not earlier.get("purpose")
    begin = _resumption if resumes else _extension
    return service.submit(job, key, job_id, caller, begin=lambda plan: begin(store, earlier, plan))


def _table_of(store: Store, given: SystemsSpec) -> SystemTable:
    if given.table is not None:
        table = store.tables.get(given.table)
    elif given.grid is not None:
        table = check_json(SystemTable(given.grid, grid=True))
    else:
        table = check_json(SystemTable.from_rows(given.rows or []))
    return table if given.where is None else filters.subset(table, filters.meeting(table, given.where))


def _resumption(store: Store, earlier: dict[str, Any], plan: Plan) -> Start:
    state = store.checkpoints(earlier["id"]).read()
    if state is None:
        raise ServiceError(
            "there is nothing to continue: the procedure finished, or the job never ran. "
            "To extend it, give more systems or another delta",
            409,
        )
    used, limit = state.get("replications", 0), plan.spec.budget.replications
    if limit is not None and limit <= used:
        raise InputError("budget.replications", f"is the new total, so it must exceed the {used:,} already used")
    progress = earlier["progress"]
    return Start(state | {"continued": True}, progress and progress | {"remaining": None, "workers": 0})


def _extension(store: Store, earlier: dict[str, Any], plan: Plan) -> Start:
    record = store.kept(earlier["id"])
    if record is None and (state := store.checkpoints(earlier["id"]).read()):  # it failed, or was cancelled
        record = state.get("kept") or state.get("earlier")
    if record is None or not earlier["progress"] or (record["blocks"] is None and not record["inherited"]):
        return Start({"earlier": record} if record else None)
    progress: dict[str, Any] = {
        "reused": 0,
        "best": None,
        "standard": None,
        "remaining": None,
        "warnings": [],
        "warning_codes": [],
        "workers": 0,
    }
    progress |= dict.fromkeys(("utilization", "elapsed_s", "cpu_s"), 0.0)
    progress |= {
        "replications": len(Runs.held(record)),
        "survivor_count": len(plan.table),
        "target_delta": plan.delta,
        "guarantee": no_claim(Message("not_started")).as_json(),
    }
    return Start({"earlier": record}, progress)


def kept_runs(store: Store, job_id: str, n: Ints, wanted: Ints | None) -> Runs | None:
    """Of a job that has its result, whose `systems.n` is given. None if they were not kept."""
    runs = Runs.used(store.kept(job_id), n)
    return None if runs is None else runs.of_systems(wanted)


def recomputing(service: Scheduler, job_id: str, wanted: Ints | None, caller: Caller) -> dict[str, Any]:
    """The status of the job that simulates these systems' replications again, which is made if there is none."""
    store = service.store

    def begin(plan: Plan) -> Start:
        result = json.loads(store.result(job_id) or "{}")
        order = recomputation.order(plan, store.kept(job_id), result, store.systems(job_id), wanted)
        return Start({"recompute": order})

    which = "all" if wanted is None else hashlib.sha256(np.unique(wanted).tobytes()).hexdigest()
    return service.submit(store.spec(job_id), f"\nruns {job_id} {which}", job_id, caller, begin=begin, purpose="runs")
