"""The envelopes that only the HTTP API has, for the OpenAPI document.

What a job reports is declared once, in `engine/results.py`, and routes name those types as they are.
"""

from __future__ import annotations

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from shortlist.engine.results import EstimateJson, SystemRow
from shortlist.service.outcomes import JobEnd
from shortlist.service.store.job_status import JobStatus


class EstimateStatus(JobStatus):
    """A job's status, with its `estimate` once it has succeeded."""

    estimate: EstimateJson | None


class ListedJob(JobStatus):
    """A job's status, with its `outcome` in words once it has a result."""

    outcome: JobEnd | None


class Page(TypedDict):
    total: int
    limit: int
    offset: int


class JobPage(Page):
    jobs: list[ListedJob]


class SystemPage(Page):
    systems: list[SystemRow]


class RunPage(Page):
    """Each run has `index`, the parameters, `replication`, `value` and the other outputs."""

    runs: list[dict[str, Any]]


class JobEvent(TypedDict):
    """One numbered event. Its `type` decides which other keys it has."""

    seq: int
    type: Literal["queued", "started", "progress", "waiting", "recovering", "suspended", "finished"]
    time: str
    reason: NotRequired[str]


class EventPage(TypedDict):
    events: list[JobEvent]
