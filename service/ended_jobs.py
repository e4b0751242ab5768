"""What the service does with a job that has ended: go on from it, or give its replications."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, ServiceError
from shortlist.base.inputs import validate
from shortlist.base.wording import Message
from shortlist.engine import resuming
from shortlist.engine.job.changes import Changes, Continuation, changed
from shortlist.engine.job.follow_ups import FollowUp, follow_up
from shortlist.engine.job.job import Job
from shortlist.engine.job.schemas import OF_THE_RUN, SystemsSpec
from shortlist.engine.replications import recomputation
from shortlist.engine.replications.record import Runs
from shortlist.engine.results import ProgressJson
from shortlist.models import filters
from shortlist.models.systems import SystemTable, check_json
from shortlist.procedures.protocol.guarantees import no_claim
from shortlist.procedures.statistics.arrays import Ints
from shortlist.service.execution import job_for
from shortlist.service.scheduler import Scheduler, Start
from shortlist.service.store.data_folder import DataFolder
from shortlist.service.store.job_status import JobStatus
from shortlist.service.store.tokens import SERVICE, Caller

INLINE_VALUES = 10_000  # a larger joined table is stored like an upload


def carry_on(
    service: Scheduler, job_id: str, body: Mapping[str, Any], key: str | None, caller: Caller = SERVICE
) -> JobStatus:
    """A new job of the caller's, which runs on this one's replications. `body` is a `Continuation`."""
    store, earlier = service.store, service.status(job_id)
    changes = Changes(settings := {name: value for name, value in body.items() if name != "systems"})
    if (added := validate(Continuation, body).systems) is not None:
        changes = Changes(settings, _table_of(store, added))
    if not earlier["finished_at"]:
        raise ServiceError("the job has not ended yet", 409)
    if earlier.get("purpose") == "estimate":
        if (estimate := json.loads(store.result(job_id) or "{}").get("estimate")) is None:
            raise ServiceError("the estimate did not finish, so submit the job itself", 409)
        if estimate["delta"] is None:  # the job's is only a stand-in
            given = settings.get("procedure") or {}
            settings["procedure"] = {"delta": None} | ({"name": given} if isinstance(given, str) else given)
    job = changed(before := job_for(store, store.spec(job_id)), changes)
    if added is not None and not settings and len(job.table) == len(before.table):
        raise InputError("systems", "the job has all of these already; add another, or change something else")
    document, table = job.spec.to_dict(), job.table
    if added is not None:
        small = len(table) * len(table.data) <= INLINE_VALUES
        document["systems"] = {"rows": table.rows(range(len(table)))} if small else {"table": store.tables.add(table)}
    if job.spec.model.external:
        start = Start(rounds=service.external.logbook(job_id))
        return service.submit(document, key, job_id, caller, begin=lambda _: start)
    if job.spec.crn != before.spec.crn:  # so none of its replications is this job's
        return service.submit(document, key, job_id, caller)
    resumes = body.keys() <= set(OF_THE_RUN) and not earlier.get("purpose")
    return service.submit(document, key, job_id, caller, begin=lambda job: _start(store, earlier, job, resumes))


def what_if(service: Scheduler, job_id: str, body: Mapping[str, Any], key: str | None, caller: Caller) -> JobStatus:
    """Start a job of the caller's that compares this one's selection with some changes. `body` is a `FollowUp`."""
    store, asked = service.store, validate(FollowUp, body)
    if service.status(job_id)["status"] != "succeeded":
        raise ServiceError("the job has no result to compare with", 409)
    job, _ = job_for(store, store.spec(job_id)).as_run(store.systems(job_id))
    made = follow_up(job, json.loads(store.result(job_id) or "{}"), asked)
    title = asked.label or ("Sensitivity" if asked.changes is None else "What if")
    return service.submit(made.spec.to_dict() | {"label": title}, key, job_id, caller)


def _table_of(store: DataFolder, given: SystemsSpec) -> SystemTable:
    if given.space is not None:
        raise InputError("systems.space", "cannot be appended to a job's systems: start a new search")
    if given.table is not None:
        table = store.tables.get(given.table)
    elif given.grid is not None:
        table = check_json(SystemTable(given.grid, grid=True))
    else:
        table = check_json(SystemTable.from_rows(given.rows or []))
    return table if given.where is None else filters.subset(table, filters.meeting(table, given.where))


def _start(store: DataFolder, earlier: JobStatus, job: Job, resumes: bool) -> Start:
    """A job that `resumes` keeps the question, so there must be something left to do."""
    if stored := store.checkpoints(earlier["id"]).read():  # it was cut short, failed or was cancelled
        last = resuming.upgraded(stored, job)
    elif resumes and not job.asks.spends_budget:
        raise ServiceError(
            "there is nothing to continue: the procedure finished, or the job never ran. "
            "To extend it, give more systems or another delta",
            409,
        )
    else:
        last = {"store": record} if (record := store.replications(earlier["id"])) else {}
    used, limit = last.get("replications", 0), job.spec.budget.replications
    ran_out = json.loads(store.result(earlier["id"]) or "{}").get("stopped_by") == "budget"
    if resumes and limit is not None and limit < used + ran_out:
        raise InputError("budget.replications", f"is the new total, so it must exceed the {used:,} already used")
    if not resumes:
        last.pop("times", None)
    first = resuming.handed_on(last)
    if resumes and earlier["progress"]:
        return Start(first, earlier["progress"] | {"remaining": None, "workers": 0})
    if "store" not in first or not (inherited := len(first["store"]["inherited"])):
        return Start(first)
    progress: ProgressJson = {
        "replications": inherited,
        "reused": 0,
        "target_delta": job.delta,
        "remaining": None,
        "survivor_count": len(job.table),
        "standard": None,
        "best": None,
        "guarantee": no_claim(Message("not_started")).as_json(),
        "warnings": [],
        "workers": 0,
        "utilization": 0.0,
        "elapsed_s": 0.0,
        "cpu_s": 0.0,
    }
    return Start(first, progress)


def kept_runs(store: DataFolder, job_id: str, n: Ints, wanted: Ints | None) -> Runs | None:
    """Of a job that has its result, whose `systems.n` is given. None if they were not kept."""
    runs = Runs.used(store.replications(job_id), n)
    return None if runs is None else runs.of_systems(wanted)


def recomputing(service: Scheduler, job_id: str, wanted: Ints | None, caller: Caller) -> JobStatus:
    """The status of the job that simulates these systems' replications again, which is made if there is none."""
    store = service.store

    def begin(job: Job) -> Start:
        result = json.loads(store.result(job_id) or "{}")
        order = recomputation.order(job, store.replications(job_id), result, store.systems(job_id), wanted)
        return Start({"recompute": order})

    which = "all" if wanted is None else hashlib.sha256(np.unique(wanted).tobytes()).hexdigest()
    return service.submit(store.spec(job_id), f"\nruns {job_id} {which}", job_id, caller, begin=begin, purpose="runs")
