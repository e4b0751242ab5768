"""Routes of a job whose model is external: ask which runs to make, and tell their results."""

from __future__ import annotations

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse, StreamingResponse

from shortlist.base import archive
from shortlist.engine.results import RoundJson
from shortlist.engine.rounds import to_run
from shortlist.engine.rounds.playback import MOST_RUNS
from shortlist.engine.rounds.returned import Returned, TellOptions
from shortlist.service import file_work
from shortlist.service.api.dependencies import Service, Who
from shortlist.service.api.file_requests import read_file
from shortlist.service.api.job_route import JobRoute
from shortlist.service.api.routes.data import RAW_BODY
from shortlist.service.api.routes.results import XLSX

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["rounds"], route_class=JobRoute)


@router.get("/round", response_model=RoundJson)
def get_round(job_id: str, service: Service) -> Response:
    """The round's number, the runs told and owed, and how many rounds and runs are likely to be left."""
    service.status(job_id)
    return JSONResponse(service.external.logbook(job_id).status())


@router.post("/ask", response_model=RoundJson, responses={200: {"content": {"text/csv": {}, XLSX: {}}}})
def ask(
    job_id: str,
    service: Service,
    caller: Who,
    size: Annotated[int | None, Query(ge=1, le=MOST_RUNS, description="The runs in the round. Unset: chosen.")] = None,
    counts: Annotated[bool, Query(description="A row for each system, with the count of its runs.")] = False,
    format: Literal["json", "csv", "xlsx"] = "json",
) -> Response:
    """The runs to make next, under `runs` or as a file. It repeats what is still owed."""
    service.check_owner(job_id, caller)
    book = service.external.ask(job_id, size)
    columns = to_run.columns(book.owed, book.job, book.playback.table, counts)
    if format == "json":
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        runs = [dict(zip(columns, row, strict=True)) for row in rows]
        return JSONResponse({**book.status(), "columns": list(columns), "runs": runs})
    download = {"Content-Disposition": f'attachment; filename="shortlist-{job_id}-round-{book.number}.{format}"'}
    file = to_run.as_file(columns, book.playback.table, format)
    return StreamingResponse(file, headers=download, media_type=XLSX if format == "xlsx" else "text/csv")


@router.post("/tell", openapi_extra=RAW_BODY, response_model=RoundJson)
async def tell(
    job_id: str, request: Request, service: Service, caller: Who, options: Annotated[TellOptions, Query()]
) -> Response:
    """Take results: the body is a file of the rows asked for with their outputs, or one that `/v1/screen` reads."""
    service.check_owner(job_id, caller)
    arguments = {"options": options.model_dump(), "logbook": str(service.external.path(job_id))}
    rows = Returned(**archive.decode(await read_file(request, file_work.read_round, arguments)))
    return JSONResponse(await run_in_threadpool(lambda: service.external.tell(job_id, rows).status()))
