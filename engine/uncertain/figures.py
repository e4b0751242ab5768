"""The shape of a result's `uncertainty`, as JSON. docs/uncertain-inputs.md says what each key means."""

from __future__ import annotations

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from shortlist.procedures.protocol.guarantees import Basis


class LimitChance(TypedDict):
    """The share of the worlds in which a system meets a limit, and an interval for that output's true mean."""

    output: str
    chance: float
    low: float | None
    high: float | None


class Safer(TypedDict):
    """The safest system against the selection. It `costs` so much on the inputs as given, and over the worlds `saves`
    so much on average, and `saves_up_to` at the job's level.
    """

    system: dict[str, Any]
    costs: float | None
    saves: float | None
    saves_up_to: float | None
    limits: list[LimitChance]


class RealGain(TypedDict):
    """An interval for the selection's mean less that of the baseline, which has this `index`."""

    index: int
    low: float | None
    high: float | None


class UncertainRow(TypedDict):
    """A row of a comparison under the true inputs. The intervals of the differences hold together."""

    index: int
    output: str
    low: float | None
    high: float | None
    difference_low: float | None
    difference_high: float | None
    verdict: Literal["higher", "lower", "undecided"] | None


class InputSummary(TypedDict, total=False):
    """An input's number of `observations`, and how many were resampled as a `block`; or else its `median`."""

    observations: int
    block: int
    median: float


class UncertaintyJson(TypedDict):
    """The answer under the true inputs. `systems` ran in the worlds. A comparison has only its rows and the shares."""

    low: float | None
    high: float | None
    shortfall: float | None
    limits: list[LimitChance]
    safest: int | None
    shares: dict[str, float]
    level: float
    basis: Basis
    inputs: dict[str, InputSummary]
    worlds: int
    systems: list[int]
    replications: int
    safer: NotRequired[Safer]
    baseline: NotRequired[RealGain]
    comparison: NotRequired[list[UncertainRow]]
