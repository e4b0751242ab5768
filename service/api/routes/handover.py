"""Routes that give a job to its readers: the answer in words and pictures, the report, and a job that runs anywhere."""

from __future__ import annotations

import json
from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse, JSONResponse

from shortlist.engine.results import ProgressJson
from shortlist.reports.questions.telling import telling_of
from shortlist.reports.report import report_html
from shortlist.reports.reproduction import with_systems
from shortlist.service.api import privacy
from shortlist.service.api.dependencies import Service, Who
from shortlist.service.api.job_route import JobRoute
from shortlist.service.api.routes.results import detail, require_result
from shortlist.service.ended_jobs import kept_runs
from shortlist.service.scheduler import Scheduler

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["results"], route_class=JobRoute)

ALL_EVENTS = -1  # SQLite's limit for none


class StoredResult:
    """A job that has its result, as a report reads it."""

    model_source = None

    def __init__(self, service: Scheduler, job_id: str, caller: Who) -> None:
        require_result(service, job_id, caller)
        self._store, self._id = service.store, job_id
        plan, self.systems = detail(service.store, job_id)
        self.table, self.job = plan.table, privacy.readable_spec(service, job_id, caller)
        self._rows = plan.in_rows().table
        self._data = dict(json.loads(service.store.result(job_id) or "{}"))

    @property
    def history(self) -> list[ProgressJson]:
        events = (json.loads(text) for _, text in self._store.events(self._id, 0, ALL_EVENTS))
        return [event["progress"] for event in events if event["type"] == "progress"]

    def to_dict(self) -> dict[str, Any]:
        return self._data

    def runs(self, systems: list[int]) -> Any:
        runs = kept_runs(self._store, self._id, self.systems["n"], self._rows.rows_of(systems))
        return None if runs is None else runs.with_table(self._rows).columns()


def _attachment(job_id: str, ending: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="shortlist-{job_id}{ending}"'}


@router.get("/story")
def get_story(job_id: str, service: Service, caller: Who) -> dict[str, object]:
    """The result in the words and tables that a terminal shows, and the figures behind its `pictures`."""
    result = StoredResult(service, job_id, caller)
    data = result.to_dict()
    telling = telling_of(data, result.table, result.systems, result.job)
    return telling.for_the_page(result.runs if data.get("runs_kept") else None)


@router.get("/report", response_class=HTMLResponse)
def get_report(job_id: str, service: Service, caller: Who) -> Response:
    """The report: one HTML file, with no script."""
    return HTMLResponse(report_html(StoredResult(service, job_id, caller)), headers=_attachment(job_id, ".html"))


@router.get("/portable", response_model=dict[str, Any])
def get_portable(job_id: str, service: Service, caller: Who) -> Response:
    """The job with its uploaded table written out, for `shortlist run` or another service."""
    privacy.require_whole_spec(service, job_id, caller, "copy it")
    job = service.store.spec(job_id)
    if table_id := (job.get("systems") or {}).get("table"):
        job = with_systems(job, service.store.tables.get(table_id))
    return JSONResponse(job, headers=_attachment(job_id, "-job.json"))
