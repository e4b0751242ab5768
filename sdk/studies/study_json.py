"""The shape of a study's JSON. `Study.to_dict` says what each key means."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NotRequired, TypedDict

from shortlist.procedures.protocol.guarantees import GuaranteeJson

FigureName = Literal["pcs", "pgs", "false_eliminations", "opportunity_cost", "subset_size", "replications", "seconds"]


class Interval(TypedDict):
    estimate: float | None
    low: float | None
    high: float | None


class JudgedClaim(GuaranteeJson):
    made: int
    coverage: Interval | None
    p_value: float | None
    held: bool | None
    note: str | None
    unwarned: NotRequired[Interval | None]
    unwarned_p_value: NotRequired[float | None]


class Performance(TypedDict):
    pcs: Interval
    pgs: Interval
    false_eliminations: Interval
    opportunity_cost: Interval
    subset_size: Interval
    replications: Interval
    seconds: Interval
    warned: Interval
    side_claims: dict[str, Interval]
    stopped_by: dict[str, int]
    claim: JudgedClaim


class StudySetting(TypedDict):
    procedure: Mapping[str, object]
    budget: Mapping[str, float]
    crn: bool


class ProcedureScores(StudySetting, Performance):
    label: str


class StudyJson(TypedDict):
    model: str
    k: int
    goal: str | None
    seed: int
    macroreplications: int
    tolerance: float
    confidence: float
    procedures: list[ProcedureScores]
