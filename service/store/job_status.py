"""What the service says of a job, as JSON."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from shortlist.engine.results import ProgressJson

Status = Literal["queued", "running", "waiting", "succeeded", "failed", "cancelled"]


class Summary(TypedDict):
    """What is fixed when the job is made. One with a `purpose` is an estimate or a recomputation."""

    label: str | None
    model: str
    procedure: str
    goal: str | None
    k: int
    seed: int | None
    budget: dict[str, float | None]
    continues: str | None
    purpose: NotRequired[str]


class JobStatus(Summary):
    """A job as it stands. `owner` names the token that submitted it: `service` for the service's own."""

    id: str
    status: Status
    owner: str
    created_at: str
    started_at: str | None
    finished_at: str | None
    progress: ProgressJson | None
    error: Mapping[str, Any] | None
