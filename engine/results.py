"""The shapes of what a job reports, as JSON. docs/http.md says what each key means."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Literal, NotRequired

from numpy.typing import NDArray
from typing_extensions import TypedDict

from shortlist.base.wording import Coded
from shortlist.engine.uncertain.figures import UncertaintyJson
from shortlist.procedures.protocol.guarantees import Basis, GuaranteeJson

StoppedBy = Literal["procedure", "budget", "time", "user"]
Parameters = dict[str, Any]
"""One system's, by name."""
Arrays = dict[str, NDArray[Any]]
"""An array over all systems for each of `n`, `mean`, `std_error`, `eliminated_at` (the job's replications at that
moment, or -1), `survivor`, `gap_low` and `gap_high`; `output:NAME` and `std_error:NAME` for other outputs; and under
limits `meets_limits`, which is 1, 0 or NaN. An objective that is not a mean adds `estimate` and `estimate_error`."""


class SystemRow(TypedDict):
    index: int
    system: Parameters
    n: int
    mean: float | None
    std_error: float | None
    estimate: NotRequired[float | None]
    estimate_error: NotRequired[float | None]
    low: NotRequired[float | None]  # an interval for the selection's true value, which allows for its being picked
    high: NotRequired[float | None]
    level: NotRequired[float]
    outputs: NotRequired[dict[str, float | None]]
    output_errors: NotRequired[dict[str, float | None]]


class Excluded(TypedDict):
    index: int
    future: NotRequired[int]
    system: Parameters
    replication: int
    reason: str


class Difference(TypedDict):
    """The baseline's own estimate, and the selection's less that, with its interval."""

    index: int
    system: NotRequired[Parameters]
    mean: float | None
    estimate: NotRequired[float | None]
    difference: float | None
    low: float | None
    high: float | None
    basis: NotRequired[Basis]


class Confirmed(TypedDict):
    """The selection's estimate from fresh replications, with its interval. That is the mean, unless a statistic was
    asked for. The interval is `distribution_free` for a probability or a quantile.
    """

    mean: float | None
    estimate: NotRequired[float | None]
    low: float | None
    high: float | None
    basis: NotRequired[Basis]
    distribution_free: NotRequired[bool]
    baseline: NotRequired[Difference]


class ConfirmationJson(Confirmed):
    n: int
    level: float
    outputs: NotRequired[dict[str, Confirmed]]
    futures: NotRequired[list[dict[str, Any]]]  # the same keys for each future, of which the rest are the average


class FutureRow(TypedDict):
    """One system in one future, which is its place in `details.futures`. `mean` may be a quantile or a ratio.

    `shortfall` estimates how far it is behind that future's own best. `meets_limits` is null until that is settled.
    """

    index: int
    future: int
    n: int
    mean: float | None
    low: float | None
    high: float | None
    shortfall: float | None
    meets_limits: NotRequired[bool | None]
    outputs: NotRequired[dict[str, float | None]]


class FutureBest(TypedDict):
    """The system that is within `delta` of the best in one future. It is null if none has met the limits there."""

    future: int
    index: int | None
    system: Parameters | None
    mean: float | None
    delta: float | None


class ComparisonRow(TypedDict):
    """One output of one system. `mean` is the quantile or the ratio, if that is what the output's formula names.

    The differences and the verdict are null for the baseline, or without one. `more_replications` should make the row
    precise, and is null for a share of a mean near 0.
    """

    index: int
    future: NotRequired[int]
    output: str
    n: int
    mean: float | None
    low: float | None
    high: float | None
    difference: float | None
    difference_low: float | None
    difference_high: float | None
    verdict: Literal["higher", "lower", "same", "undecided"] | None
    more_replications: int | None


class WarmupJson(TypedDict):
    """Columns, with a row for each system: the `periods` that were cut from a run of its `length`, and whether that had
    `settled`. Null stands for not run, or not tested.

    `simulated` counts the periods of all runs. `needed` is a length that should do, if these were too short.
    """

    index: list[int]
    future: NotRequired[list[int]]
    periods: list[int | None]
    length: list[int | None]
    settled: list[bool | None]
    simulated: int
    needed: int | None


class CurveJson(TypedDict):
    """One system's `means` of an output over `n` runs, in up to 32 stretches whose middles are at `periods`."""

    output: str
    index: int
    future: NotRequired[int]
    n: int
    cut: int
    length: int
    periods: list[float]
    means: list[float | None]


class Timing(TypedDict):
    wall_s: float
    simulation_s: float
    utilization: float
    cpu_s: float
    checkpoint_s: NotRequired[float]
    waited_s: NotRequired[float]


class Cost(TypedDict):
    """80% ranges, as [low, high]. Nulls say that no end is in sight."""

    replications: list[float] | None
    seconds: list[float] | None
    within_budget: NotRequired[Literal["yes", "maybe", "no"]]  # whether the delta is reached, if there is a budget


class DeltaCost(Cost):
    delta: float | None


class OutputCost(Cost):
    """What a comparison would take for one output alone."""

    output: str


class PoolCost(TypedDict):
    """The job on so many workers. The others are 80% ranges."""

    workers: int
    seconds: list[float]
    cpu_seconds: list[float]


class EstimateJson(DeltaCost):
    level: float
    table: list[DeltaCost]
    by_output: NotRequired[list[OutputCost]]
    by_workers: list[PoolCost]
    workers_for_deadline: int | None
    first_stage: int
    seconds_per_replication: float
    workers: int
    k: int
    seed: int
    outputs: list[str]
    warnings: list[str]
    warning_codes: NotRequired[list[Coded]]


class Course(TypedDict):
    """The latest estimate of the mean of the design that led after each round. Null if it looks beyond a limit."""

    replications: list[int]
    means: list[float | None]


class UnconfirmedJson(TypedDict):
    """A system that looks within the limits, and is not shown to be. It would `gain` so much on the selection, if there
    is one, and about `more_replications` would settle it.
    """

    index: int
    system: dict[str, object]
    gain: float | None
    more_replications: int


class NeighboursJson(TypedDict):
    """None of these `systems` gains more than `delta` on the selection."""

    systems: list[int]
    delta: float


class SearchJson(TypedDict):
    """`replications` are those of the search alone. `edges` names the decisions at their "low" or "high" end."""

    stage: str
    tried: int
    replications: int
    course: Course | None  # None for a trade-off, which has no leader
    finalists: list[int]
    moves: int
    neighbours: NeighboursJson | None
    edges: dict[str, str]


class Left(TypedDict):
    """Rough ranges, as [low, high], that count the present round. Nulls say that no end is in sight."""

    rounds: list[int] | None
    runs: list[int] | None


class RoundJson(TypedDict):
    """Where a job in rounds stands. `uploads` is the number of uploads that can be taken back."""

    done: bool
    number: int
    told: int
    owed: int
    uploads: int
    left: Left
    statement: str


class UploadJson(TypedDict):
    """How many of an upload's runs were new, known already, changed or failed or blank, and how many are still owed."""

    new: int
    known: int
    changed: int
    failed: int
    blank: int
    owed: int
    statement: str


class TellJson(RoundJson):
    """Where a job in rounds stands after an `upload`."""

    upload: UploadJson


class ProgressJson(TypedDict):
    replications: int
    reused: int
    target_delta: float | None
    remaining: Cost | None
    no_end_in_sight: NotRequired[bool]
    survivor_count: int
    standard: float | None
    best: SystemRow | None
    guarantee: GuaranteeJson
    warnings: list[str]
    warning_codes: NotRequired[list[Coded]]
    workers: int
    utilization: float
    elapsed_s: float
    cpu_s: float
    search: NotRequired[SearchJson]


class ResultJson(TypedDict):
    """The keys that are not required come with a feature, or are missing from what earlier releases stored."""

    procedure: str
    goal: Literal["min", "max"] | None
    seed: int | None
    k: int
    stopped_by: StoppedBy
    best: SystemRow | None
    survivors: list[int]
    survivor_count: int
    replications: int
    discarded: int
    guarantee: GuaranteeJson
    standard: float | None
    details: dict[str, Any]
    warnings: list[str]
    timing: Timing
    statistic: NotRequired[str]
    retries: NotRequired[int]
    notes: NotRequired[list[str]]
    warning_codes: NotRequired[list[Coded]]
    note_codes: NotRequired[list[Coded]]
    reused: NotRequired[int]
    runs_kept: NotRequired[bool]
    survivor_names: NotRequired[list[str]]
    nearest_misses: NotRequired[list[SystemRow]]
    unconfirmed: NotRequired[UnconfirmedJson]
    outputs: NotRequired[dict[str, list[float | None]]]
    limits: NotRequired[list[dict[str, Any]]]
    excluded: NotRequired[list[Excluded]]
    confirmation: NotRequired[ConfirmationJson | None]
    search: NotRequired[SearchJson]
    comparison: NotRequired[list[ComparisonRow]]
    futures: NotRequired[list[FutureRow]]
    best_by_future: NotRequired[list[FutureBest]]
    warmup: NotRequired[WarmupJson]
    series: NotRequired[list[CurveJson]]
    uncertainty: NotRequired[UncertaintyJson | None]
    estimate: NotRequired[EstimateJson]
    reading: NotRequired[Mapping[str, Any]]
    more_replications: NotRequired[list[int]]


def number(value: Any) -> float | None:
    """A float that JSON can hold."""
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None
