"""The route that gives a job's replications."""

from __future__ import annotations

import asyncio
import time
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse, StreamingResponse

from shortlist.base import archive
from shortlist.base.errors import ServiceError
from shortlist.engine.replications.record import NO_KEYS, Runs, checked_indices
from shortlist.service import ended_jobs
from shortlist.service.api import privacy, responses
from shortlist.service.api.dependencies import Service, Who
from shortlist.service.api.job_route import JobRoute
from shortlist.service.api.routes.jobs import Offset
from shortlist.service.api.routes.results import XLSX, detail, require_result
from shortlist.service.scheduler import Scheduler
from shortlist.service.store.job_status import JobStatus
from shortlist.tables.run_table import RunTable

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["results"], route_class=JobRoute)

MEDIA_TYPES = {"csv": "text/csv", "xlsx": XLSX, "parquet": "application/vnd.apache.parquet"}
WAIT_SECONDS, POLL_SECONDS = 30.0, 0.2


@router.get(
    "/runs",
    response_model=responses.RunPage,
    responses={
        200: {"content": {name: {} for name in (*MEDIA_TYPES.values(), archive.MEDIA_TYPE)}},
        202: {"model": JobStatus, "description": "They are being simulated again, by this job. Ask again."},
    },
)
async def get_runs(
    job_id: str,
    service: Service,
    caller: Who,
    systems: Annotated[list[int] | None, Query(description="Only the systems with these indices.")] = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    offset: Offset = 0,
    format: Annotated[
        Literal["json", "csv", "xlsx", "parquet", "arrays"], Query(description="All but json are whole.")
    ] = "json",
) -> Response:
    """Every replication that a job used. Those that were not kept are simulated again."""
    job = require_result(service, job_id, caller)
    plan, arrays = await run_in_threadpool(detail, service.store, job_id)
    table = plan.in_rows().table
    wanted = table.rows_of(checked_indices(systems or None, table.system_count, "systems"))
    runs = await run_in_threadpool(ended_jobs.kept_runs, service.store, job_id, arrays["n"], wanted)
    if runs is None:
        try:
            acting = privacy.acting_for_owner(caller, job)
            again = await run_in_threadpool(ended_jobs.recomputing, service, job_id, wanted, acting)
        except ServiceError as error:
            raise ServiceError(
                f"the replications were not kept, and must be simulated again, but {error}", error.status
            ) from None
        deadline = time.monotonic() + WAIT_SECONDS
        while not (again := service.status(again["id"]))["finished_at"]:
            if time.monotonic() > deadline:
                return JSONResponse(privacy.readable_status(caller, again), 202)
            await asyncio.sleep(POLL_SECONDS)
        runs = await run_in_threadpool(_recomputed, service, privacy.readable_status(caller, again))
    return await run_in_threadpool(_response, runs.with_table(table), job_id, format, offset, limit)


def _recomputed(service: Scheduler, again: JobStatus) -> Runs:
    record = service.store.replications(again["id"])
    if record and record.get("recomputed") and (runs := Runs.used(record, NO_KEYS)) is not None:
        return runs
    service.delete(again["id"])  # so that asking again tries again
    cause = again["error"]["message"] if again["error"] else "It was stopped."
    raise ServiceError(f"the replications were not kept, and could not be simulated again. {cause}", 409)


def _response(runs: RunTable, job_id: str, format: str, offset: int, limit: int) -> Response:
    if format == "json":
        return JSONResponse({"runs": runs.page(offset, limit), "total": len(runs), "limit": limit, "offset": offset})
    if format == "arrays":
        return Response(archive.encode(runs.save()), media_type=archive.MEDIA_TYPE)
    download = {"Content-Disposition": f'attachment; filename="shortlist-{job_id}-runs.{format}"'}
    return StreamingResponse(runs.chunks(format), headers=download, media_type=MEDIA_TYPES[format])
