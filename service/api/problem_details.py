"""Errors as RFC 9457 problem details."""

from __future__ import annotations

import json
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from shortlist.base.errors import InputError, ServiceError, StorageError

MEDIA_TYPE = "application/problem+json"


class ProblemDetails(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    field: str | None = Field(None, description="Where the bad input is, such as procedure.alpha.")


DOCUMENTED: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "A problem", "content": {MEDIA_TYPE: {"schema": ProblemDetails.model_json_schema()}}}
}


def problem(status: int, detail: str, field: str | None = None, headers: Any = None) -> Response:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    usual = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}}.get(status)
    return Response(json.dumps(body | {"field": field or None}), status, headers or usual, MEDIA_TYPE)


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, InputError):
        return problem(422, str(error), error.field)
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"][1:]))
        return problem(422, f"{field}: {first['msg']}", field)
    if isinstance(error, ServiceError):
        return problem(error.status or 503, str(error))
    if isinstance(error, StorageError):
        return problem(507, str(error))
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail, headers=error.headers)
    if isinstance(error, ClientDisconnect):
        return problem(400, "the request was cut off")
    return problem(500, "the service failed; its log has the cause")


def install(app: FastAPI) -> None:
    kinds = InputError, RequestValidationError, ServiceError, StorageError, HTTPException, ClientDisconnect, Exception
    for kind in kinds:
        app.add_exception_handler(kind, _answer)
