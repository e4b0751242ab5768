"""Routes that submit, list and control jobs."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse, PlainTextResponse

from shortlist.engine.job.changes import Continuation as Continuation
from shortlist.service import ended_jobs
from shortlist.service.api import privacy, responses
from shortlist.service.api.bodies import documented, read_json
from shortlist.service.api.dependencies import Service, Who
from shortlist.service.api.job_route import JobRoute
from shortlist.service.outcomes import Shortfall, falls_short, matches, with_outcome
from shortlist.service.scheduler import Scheduler
from shortlist.service.store.job_status import JobStatus, Status

router = APIRouter(prefix="/v1/jobs", tags=["jobs"], route_class=JobRoute)

Key = Annotated[
    str | None, Header(alias="Idempotency-Key", max_length=255, description="A repeat gives the same job back.")
]
Offset = Annotated[int, Query(ge=0, le=10**12)]


def _accepted(service: Scheduler, job: JobStatus) -> Response:
    return JSONResponse(job, 202, {"Location": f"{service.settings.root_path}/v1/jobs/{job['id']}"})


@router.post("", status_code=202, response_model=JobStatus, openapi_extra=documented("JobSpec"))
async def submit_job(request: Request, service: Service, caller: Who, key: Key = None) -> Response:
    """Check a job and queue it."""
    return _accepted(service, await run_in_threadpool(service.submit, await read_json(request), key, caller=caller))


@router.get("", response_model=responses.JobPage)
def list_jobs(
    service: Service,
    caller: Who,
    status: Status | None = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    offset: Offset = 0,
    search: Annotated[
        str, Query(max_length=200, description="An id, or words of the label, model, procedure, owner or leader.")
    ] = "",
    shortfall: Annotated[Shortfall | None, Query(description="Only jobs whose `outcome` has this shortfall.")] = None,
) -> Response:
    """Newest first. A job that has its result has its `outcome` in words."""
    counts = service.store.counts()
    total = counts.get(status, 0) if status else sum(counts.values())
    if search.strip() or shortfall:
        found = [job for job in service.store.jobs(status, total, 0) if matches(job, search)]
        found = [job for job in found if shortfall is None or falls_short(service.store, job, shortfall)]
        total, jobs = len(found), found[offset : offset + limit]
    else:
        jobs = service.store.jobs(status, limit, offset)
    listed = [with_outcome(service.store, privacy.readable_status(caller, job)) for job in jobs]
    return JSONResponse({"jobs": listed, "total": total, "limit": limit, "offset": offset})


@router.get("/{job_id}", response_model=JobStatus)
async def get_job(job_id: str, service: Service, caller: Who) -> Response:
    """Status, progress and error."""
    return JSONResponse(privacy.readable_status(caller, service.status(job_id)))


@router.get("/{job_id}/spec")
def get_spec(job_id: str, service: Service, caller: Who) -> dict[str, Any]:
    """The job as submitted, with its goal and seed filled in. Another owner's comes without its code and settings."""
    return privacy.readable_spec(service, job_id, caller)


@router.get("/{job_id}/log", response_class=PlainTextResponse)
def get_log(job_id: str, service: Service, caller: Who) -> Response:
    """What the job's code has printed: the latest megabyte at most. It is for the job's owner."""
    privacy.require_whole_spec(service, job_id, caller, "read its log")
    return PlainTextResponse(service.store.log(job_id).read(), headers={"X-Content-Type-Options": "nosniff"})


@router.post("/{job_id}/stop", status_code=202, response_model=JobStatus)
def stop_job(job_id: str, service: Service, caller: Who) -> Response:
    """End with the answer so far. A job that has ended stays as it is."""
    service.check_owner(job_id, caller)
    service.stop(job_id)
    return _accepted(service, service.status(job_id))


@router.post("/{job_id}/cancel", status_code=202, response_model=JobStatus)
def cancel_job(job_id: str, service: Service, caller: Who) -> Response:
    """Abandon the job, with no result. A job that has ended stays as it is."""
    service.check_owner(job_id, caller)
    service.cancel(job_id)
    return _accepted(service, service.status(job_id))


@router.post("/{job_id}/continue", status_code=202, response_model=JobStatus, openapi_extra=documented("Continuation"))
async def continue_job(job_id: str, request: Request, service: Service, caller: Who, key: Key = None) -> Response:
    """Start a new job that reuses what this one simulated: with a larger budget, more systems or another question."""
    await run_in_threadpool(privacy.require_whole_spec, service, job_id, caller, "continue it")
    changes = await read_json(request)
    return _accepted(service, await run_in_threadpool(ended_jobs.carry_on, service, job_id, changes, key, caller))


@router.post("/{job_id}/what-if", status_code=202, response_model=JobStatus, openapi_extra=documented("FollowUp"))
async def what_if(job_id: str, request: Request, service: Service, caller: Who, key: Key = None) -> Response:
    """Start a job that compares this one's selection with changes to it, or with a step in each decision."""
    await run_in_threadpool(privacy.require_whole_spec, service, job_id, caller, "ask what if")
    asked = await read_json(request)
    return _accepted(service, await run_in_threadpool(ended_jobs.what_if, service, job_id, asked, key, caller))


@router.delete("/{job_id}", status_code=204)
def delete_job(job_id: str, service: Service, caller: Who) -> None:
    """Remove the job with its events, result, log and checkpoints, cancelling it first if need be."""
    service.check_owner(job_id, caller)
    service.delete(job_id)
