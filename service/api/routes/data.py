"""Routes that take a user's data."""

from __future__ import annotations

from typing import Annotated, Any, NotRequired

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from shortlist.base import archive
from shortlist.engine.results import ResultJson, SystemRow
from shortlist.service import file_work
from shortlist.service.api.dependencies import Service
from shortlist.service.api.file_requests import answer_file
from shortlist.service.api.routes.results import XLSX
from shortlist.service.file_work import PreviewQuery, ScreenQuery
from shortlist.tables.options import TableOptions

router = APIRouter(prefix="/v1", tags=["data"])

RAW_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


class StoredTable(BaseModel):
    id: str
    k: int
    columns: list[str]
    preview: list[dict[str, Any]] = Field(description="The first systems, as they were read.")
    warnings: list[str]


class ReadingJson(BaseModel, extra="allow"):
    statement: str = Field(description="How the file was read, in one sentence.")
    layout: str
    tool: str | None = Field(description="The program whose output it was taken for.")
    system: list[str]
    value: list[str]
    run: str | None
    systems: int
    replications: int
    fewest: int
    most: int
    rows_left_out: list[dict[str, Any]] = Field(description="Each with a count, a reason and the first rows' numbers.")
    columns_left_out: list[str]


class ScreenedJson(ResultJson):
    """A result with its `reading`. Given delta, `more_replications` has what each survivor still needs."""

    systems: NotRequired[list[SystemRow]]
    view: NotRequired[dict[str, Any]]


class Preview(BaseModel):
    columns: list[str]
    rows: list[list[str]] = Field(description="The table's first rows.")
    row_count: int
    column_count: int
    reading: ReadingJson | None
    systems: list[dict[str, Any]] = Field(description="The first systems, each with its name, n and mean.")
    problem: dict[str, str | None] | None = Field(
        description="With no `reading`: the `detail` of why, and its `field`."
    )
    candidates: list[dict[str, Any]] = Field(
        description="Each has `options` that settle the problem, and what it `gives`."
    )
    sheets: list[str] = Field([], description="A workbook's sheets, when the `problem` is which one to read.")
    warnings: list[str]


@router.post("/tables", status_code=201, openapi_extra=RAW_BODY, response_model=StoredTable)
async def upload_table(request: Request, service: Service, options: Annotated[TableOptions, Query()]) -> Response:
    """Store a table of systems: the body is a CSV, TSV, xlsx, JSON, Parquet or Feather file, with one row per system.

    A job names it as `{"systems": {"table": ID}}`. A table of observations is stored likewise, and named as
    `{"uncertain": {NAME: {"table": ID, "column": COLUMN}}}`.
    """
    from_sdk = request.headers.get("content-type", "").partition(";")[0].strip() == archive.MEDIA_TYPE
    arguments = {"options": options.model_dump(), "folder": str(service.store.tables.folder), "from_sdk": from_sdk}
    return await answer_file(request, file_work.store_table, arguments, packed=not from_sdk, status_code=201)


@router.post(
    "/screen",
    openapi_extra=RAW_BODY,
    response_model=ScreenedJson,
    responses={200: {"content": {"text/csv": {}, XLSX: {}}}},
)
async def screen_data(request: Request, query: Annotated[ScreenQuery, Query()]) -> Response:
    """Screen replications that were run elsewhere: the body is the file. Nothing is stored."""
    download: dict[str, Any] = {}
    if query.format != "json":
        headers = {"Content-Disposition": f'attachment; filename="shortlist-screen.{query.format}"'}
        download = {"headers": headers, "media_type": XLSX if query.format == "xlsx" else "text/csv"}
    return await answer_file(request, file_work.screen_file, {"options": query.model_dump()}, **download)


@router.post("/screen/preview", openapi_extra=RAW_BODY, response_model=Preview)
async def preview_data(request: Request, query: Annotated[PreviewQuery, Query()]) -> Response:
    """Say how `/v1/screen` would read a file, or else why not and which options would settle it."""
    return await answer_file(request, file_work.preview_file, {"options": query.model_dump()})
