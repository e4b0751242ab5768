"""Catalogues, the cluster, probes and metrics."""

from __future__ import annotations

from functools import cache
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from shortlist.base.errors import StorageError
from shortlist.models import builtin
from shortlist.procedures import catalogue
from shortlist.service.api.dependencies import Service, Who

router = APIRouter(tags=["service"])

_procedures, _models = cache(catalogue.describe), cache(builtin.describe)


@router.get("/v1/procedures")
def list_procedures() -> dict[str, list[dict[str, Any]]]:
    """Each procedure, with the JSON schema of its parameters."""
    return {"procedures": _procedures()}


@router.get("/v1/models")
def list_models() -> dict[str, list[dict[str, Any]]]:
    """Each built-in model, with the JSON schema of its parameters."""
    return {"models": _models()}


@router.get("/v1/cluster")
def get_cluster(service: Service, caller: Who) -> dict[str, Any]:
    """Nodes and actors, at most a second or so old, or why Ray cannot be reached; and what the caller may do."""
    link = service.runtime.link()
    seen = link.cluster if link.ready and link.cluster else {"cpus": 0, "nodes": [], "actors": []}
    about = {"connected": link.ready, "embedded": link.address is None, "error": service.runtime.trouble()}
    about |= {"caller": caller.name, "token_sends_code": caller.sends_code}
    return about | {"accepts_code": service.settings.accepts_code and caller.sends_code} | seen


@router.get("/healthz", openapi_extra={"security": []})
async def alive() -> dict[str, str]:
    """The process answers."""
    return {"status": "ok"}


@router.get("/readyz", openapi_extra={"security": []}, responses={503: {"description": "Not ready"}})
def ready(service: Service) -> Response:
    """Ray answers and the store takes a write."""
    checks = {"ray": service.runtime.link().ready, "store": True}
    try:
        service.store.check()
    except StorageError:
        checks["store"] = False
    good = all(checks.values())
    return JSONResponse({"status": "ok" if good else "unavailable", **checks}, 200 if good else 503)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    return Response(generate_latest(request.app.state.metrics.registry), media_type=CONTENT_TYPE_LATEST)
