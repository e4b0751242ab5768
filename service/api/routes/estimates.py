"""Routes that try a job's model and forecast its cost."""

from __future__ import annotations

import json
from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from shortlist.base.errors import ServiceError
from shortlist.engine.forecast.estimation import with_a_delta
from shortlist.service.api import privacy, responses
from shortlist.service.api.bodies import documented, read_json
from shortlist.service.api.dependencies import Service, Who
from shortlist.service.api.job_route import JobRoute
from shortlist.service.api.routes.jobs import Key
from shortlist.service.execution import job_for
from shortlist.service.scheduler import Scheduler, Start
from shortlist.service.store.job_status import JobStatus
from shortlist.service.store.tokens import Caller

router = APIRouter(prefix="/v1/estimates", tags=["jobs"], route_class=JobRoute)


def _submit(service: Scheduler, job: dict[str, Any], key: str | None, caller: Caller) -> JobStatus:
    job, has_delta = with_a_delta(job, partial(job_for, service.store))
    start = Start({"estimate": {"has_delta": has_delta}})
    return service.submit(job, key, caller=caller, begin=lambda _: start, purpose="estimate")


@router.post("", status_code=202, response_model=JobStatus, openapi_extra=documented("JobSpec"))
async def submit_estimate(request: Request, service: Service, caller: Who, key: Key = None) -> Response:
    """Queue a job's first stage. The job needs no delta. It is not listed, and is removed after a day."""
    job = await run_in_threadpool(_submit, service, await read_json(request), key, caller)
    return JSONResponse(job, 202, {"Location": f"{service.settings.root_path}/v1/estimates/{job['id']}"})


@router.get("/{job_id}", response_model=responses.EstimateStatus)
def get_estimate(job_id: str, service: Service, caller: Who) -> Response:
    """Its status, with the `estimate` once it has succeeded."""
    job = privacy.readable_status(caller, service.status(job_id))
    if job.get("purpose") != "estimate":
        raise ServiceError(f"there is no estimate {job_id!r:.80}", 404)
    result = json.loads(service.store.result(job_id) or "{}") if job["status"] == "succeeded" else {}
    return JSONResponse({**job, "estimate": result.get("estimate")})
