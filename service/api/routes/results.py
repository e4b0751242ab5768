"""Routes that give a job's result."""

from __future__ import annotations

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from fastapi import APIRouter, Header, Query, Response
from fastapi.responses import JSONResponse, StreamingResponse

from shortlist.base import archive
from shortlist.base.errors import ServiceError
from shortlist.engine.job.job import Job
from shortlist.engine.results import Arrays, ResultJson
from shortlist.reports import exports, listing
from shortlist.reports.questions.telling import telling_of
from shortlist.service.api import privacy, responses
from shortlist.service.api.dependencies import Service, Who
from shortlist.service.api.job_route import JobRoute
from shortlist.service.api.routes.jobs import Offset
from shortlist.service.execution import job_for
from shortlist.service.scheduler import Scheduler
from shortlist.service.store.data_folder import DataFolder
from shortlist.service.store.job_status import JobStatus

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["results"], route_class=JobRoute)

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def require_result(service: Scheduler, job_id: str, caller: Who) -> JobStatus:
    job = service.status(job_id)
    if job["status"] != "succeeded":
        cause = f": {job['error']['message']}" if job["error"] and privacy.is_owner(caller, job) else ""
        raise ServiceError(f"there is no result; the job's status is {job['status']}{cause}", 409)
    return job


@lru_cache(maxsize=2)
def detail(store: DataFolder, job_id: str) -> tuple[Job, Arrays]:
    return job_for(store, store.spec(job_id)).as_run(store.systems(job_id))


@router.get("/result", response_model=ResultJson)
def get_result(job_id: str, service: Service, caller: Who) -> Response:
    """409 until there is one."""
    require_result(service, job_id, caller)
    return Response(service.store.result(job_id), media_type="application/json")


@router.get(
    "/systems",
    response_model=responses.SystemPage,
    responses={200: {"content": {"text/csv": {}, XLSX: {}, archive.MEDIA_TYPE: {}}}},
)
def get_systems(
    job_id: str,
    service: Service,
    caller: Who,
    sort: Annotated[str, Query(description="A column; with a leading minus, descending.")] = "index",
    survivors: Annotated[bool, Query(description="Only the survivors.")] = False,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    offset: Offset = 0,
    format: Annotated[Literal["json", "csv", "xlsx", "arrays"], Query(description="All but json are whole.")] = "json",
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> Response:
    """The per-system table of a job that has its result."""
    require_result(service, job_id, caller)
    plan, systems = detail(service.store, job_id)
    table = plan.table
    format = "csv" if format == "json" and accept.startswith("text/csv") else format
    download = {"Content-Disposition": f'attachment; filename="shortlist-{job_id}.{format}"'}
    if format == "csv":
        return StreamingResponse(exports.csv_chunks(table, systems), headers=download, media_type="text/csv")
    if format == "xlsx":
        result = json.loads(service.store.result(job_id) or "{}")
        book = exports.xlsx_bytes(table, systems, result, plan.spec.to_dict())
        return Response(book, headers=download, media_type=XLSX)
    if format == "arrays":
        return Response(archive.encode({"table": table.save(), "systems": systems}), media_type=archive.MEDIA_TYPE)
    result = json.loads(service.store.result(job_id) or "{}")
    field = telling_of(result, table, systems, plan.spec.to_dict()).field
    if field and field.question.known:  # then the systems that were not simulated have it too
        systems = systems | {"mean": field.mean, "std_error": np.zeros(len(table))}
    order = listing.order(table, systems, sort, survivors)
    rows = listing.page(table, systems, order[offset : offset + limit])
    return JSONResponse({"systems": rows, "total": len(order), "limit": limit, "offset": offset})


@router.get("/view")
def get_view(job_id: str, service: Service) -> Mapping[str, object] | None:
    """A small picture of all the systems, live while the job runs. Null until there is one."""
    job = service.status(job_id)
    if job["status"] == "succeeded":
        plan, systems = detail(service.store, job_id)
        result = json.loads(service.store.result(job_id) or "{}")
        return telling_of(result, plan.table, systems, plan.spec.to_dict()).overview()
    active = service.active.get(job_id)
    return active.view if active else None
