"""Routes of a job whose model is external: ask which runs to make, and tell their results."""

from __future__ import annotations

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse, StreamingResponse

from shortlist.base import archive
from shortlist.engine.results import Arrays, RoundJson, TellJson, UploadJson
from shortlist.engine.rounds import to_run
from shortlist.engine.rounds.logbook import Logbook
from shortlist.engine.rounds.playback import MOST_RUNS
from shortlist.engine.rounds.returned import Returned, TellOptions
from shortlist.service import file_work
from shortlist.service.api.dependencies import Service, Who
from shortlist.service.api.file_requests import answer_file, read_file
from shortlist.service.api.job_route import JobRoute
from shortlist.service.api.routes.data import RAW_BODY, Preview
from shortlist.service.api.routes.results import XLSX
from shortlist.service.scheduler import Start
from shortlist.tables.export import numbers

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["rounds"], route_class=JobRoute)


class TellPreview(Preview):
    upload: UploadJson | None = None


class Undone(RoundJson):
    """Where the rounds stand, and the id of the job that goes on."""

    job: str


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
    return _table(book, columns, format, f"shortlist-{job_id}-round-{book.number}", "To run")


@router.post("/tell/preview", openapi_extra=RAW_BODY, response_model=TellPreview)
async def preview_results(
    job_id: str, request: Request, service: Service, caller: Who, options: Annotated[TellOptions, Query()]
) -> Response:
    """Say how `/tell` would read a file and what it would take, or else why not and which options would settle it."""
    service.check_owner(job_id, caller)
    arguments = {"options": options.model_dump(), "logbook": str(service.external.path(job_id))}
    return await answer_file(request, file_work.preview_round, arguments)


@router.post("/tell", openapi_extra=RAW_BODY, response_model=TellJson)
async def tell(
    job_id: str, request: Request, service: Service, caller: Who, options: Annotated[TellOptions, Query()]
) -> Response:
    """Take results: the body is a file of the rows asked for with their outputs, or one that `/v1/screen` reads."""
    service.check_owner(job_id, caller)
    arguments = {"options": options.model_dump(), "logbook": str(service.external.path(job_id))}
    rows = Returned(**archive.decode(await read_file(request, file_work.read_round, arguments)))
    return JSONResponse(await run_in_threadpool(service.external.tell, job_id, rows))


@router.get("/told", response_model=RoundJson, responses={200: {"content": {"text/csv": {}, XLSX: {}}}})
def get_told(job_id: str, service: Service, format: Literal["json", "csv", "xlsx"] = "json") -> Response:
    """Every run that has been told, under `runs` or as a file. It can be mended and told again, with `replace`."""
    service.status(job_id)
    book = service.external.logbook(job_id)
    return _table(book, to_run.told_columns(book.told, book.playback.table), format, f"shortlist-{job_id}-told", "Told")


@router.post("/undo", response_model=Undone)
def undo(job_id: str, service: Service, caller: Who) -> Response:
    """Take back the last upload. A job that has ended stays as it is, and a new `job` goes on without that upload."""
    service.check_owner(job_id, caller)
    book, stored = service.external.undo(job_id)
    if not stored:
        job_id = service.submit(service.store.spec(job_id), None, job_id, caller, begin=lambda _: Start(rounds=book))[
            "id"
        ]
    return JSONResponse({**book.status(), "job": job_id})


def _table(book: Logbook, columns: Arrays, format: str, name: str, title: str) -> Response:
    if format == "json":
        cells = (numbers(values) if values.dtype.kind == "f" else values.tolist() for values in columns.values())
        runs = [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
        return JSONResponse({**book.status(), "columns": list(columns), "runs": runs})
    download = {"Content-Disposition": f'attachment; filename="{name}.{format}"'}
    file = to_run.as_file(columns, book.playback.table, format, title)
    return StreamingResponse(file, headers=download, media_type=XLSX if format == "xlsx" else "text/csv")
