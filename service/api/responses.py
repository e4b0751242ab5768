"""The shapes of the answers, for the OpenAPI document."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from shortlist.base.wording import Coded
from shortlist.engine.job.schemas import BudgetSpec
from shortlist.engine.results import SearchJson
from shortlist.procedures.protocol.guarantees import GuaranteeJson
from shortlist.service.store.job_status import Status as Status


class Open(BaseModel):
    model_config = ConfigDict(extra="allow")


class System(Open):
    index: int
    system: dict[str, Any]
    n: int
    mean: float | None
    std_error: float | None


class Cost(Open):
    """80% ranges, as [low, high]."""

    replications: list[int] | None
    seconds: list[float] | None


class Progress(Open):
    replications: int
    reused: int = 0
    target_delta: float | None = Field(None, description="The delta asked for. `guarantee` has the one reached.")
    remaining: Cost | None = None
    survivor_count: int
    standard: float | None
    best: System | None
    guarantee: GuaranteeJson
    warnings: list[str]
    warning_codes: list[Coded] = Field([], description="The code and figures of each warning.")
    workers: int
    utilization: float
    elapsed_s: float
    cpu_s: float


class Job(Open):
    id: str
    status: Status
    owner: str = Field(description="The name of the token that submitted it; `service` for the service's own.")
    label: str | None
    model: str
    procedure: str
    goal: Literal["min", "max"]
    k: int
    seed: int
    budget: BudgetSpec
    continues: str | None
    created_at: str
    started_at: str | None
    finished_at: str | None
    progress: Progress | None
    error: dict[str, Any] | None


class DeltaCost(Cost):
    delta: float | None


class PoolCost(Open):
    workers: int
    seconds: list[float]
    cpu_seconds: list[float]


class Estimate(DeltaCost):
    level: float
    table: list[DeltaCost]
    by_workers: list[PoolCost] = Field([], description="The job's own delta on several numbers of workers.")
    workers_for_deadline: int | None = Field(None, description="The fewest that should meet the job's deadline.")
    first_stage: int = Field(description="The replications that the estimate took.")
    seconds_per_replication: float
    workers: int
    k: int
    seed: int
    outputs: list[str]
    warnings: list[str]
    warning_codes: list[Coded] = Field([], description="The code and figures of each warning.")


class Estimating(Job):
    estimate: Estimate | None


class Page(BaseModel):
    total: int
    limit: int
    offset: int


class JobPage(Page):
    jobs: list[Job]


class SystemPage(Page):
    systems: list[System]


class RunPage(Page):
    runs: list[dict[str, Any]] = Field(description="`index`, the parameters, `replication`, `value`, other outputs.")


class Event(Open):
    seq: int
    type: Literal["queued", "started", "progress", "waiting", "recovering", "suspended", "finished"]
    time: str


class EventPage(BaseModel):
    events: list[Event]


class Result(Open):
    procedure: str
    goal: Literal["min", "max"]
    seed: int | None
    k: int
    stopped_by: Literal["procedure", "budget", "time", "user"]
    best: System | None = Field(description="The selection, or the best-looking survivor.")
    survivors: list[int]
    survivor_count: int
    replications: int
    discarded: int = Field(description="Replications simulated but not used. It varies with the workers.")
    reused: int = Field(0, description="Those of `replications` that an earlier job had simulated.")
    retries: int = Field(0, description="Replications that failed and were tried again, if the model has `retries`.")
    runs_kept: bool = Field(False, description="If not, asking for the replications simulates them again.")
    guarantee: GuaranteeJson
    warnings: list[str]
    warning_codes: list[Coded] = Field([], description="The code and figures of each warning.")
    notes: list[str] = []
    note_codes: list[Coded] = Field([], description="The code and figures of each note.")
    timing: dict[str, float]
    search: SearchJson | None = Field(None, description="Only for a job whose systems are a space.")
