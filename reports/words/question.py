"""What was asked, as far as a result and its job say. A result of the first release lacks many of the keys."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NotRequired, TypedDict

SELECTS_ONE = ("pcs", "pgs", "posterior_pgs", "constrained_pgs")


class LimitJson(TypedDict):
    output: str
    margin: float
    at_most: NotRequired[float]
    at_least: NotRequired[float]


@dataclass
class Table:
    """Cells are text. `numeric` has the places of the columns that hold figures, and `spare` of those that a narrow
    screen can do without.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""
    numeric: list[int] = field(default_factory=list)
    spare: list[int] = field(default_factory=list)


class Asked:
    """The settings that the words of every question need, read from a result and its job."""

    def __init__(self, result: Mapping[str, Any], job: Mapping[str, Any] | None = None) -> None:
        self.result, self.job, details = result, job or {}, result.get("details") or {}
        self.sign = 1.0 if result["goal"] == "max" else -1.0
        self.kind: str = result["guarantee"]["kind"]
        self.limits: list[LimitJson] = result.get("limits", [])
        self.statistic: str = result.get("statistic", "mean")
        self.known = bool(details.get("known_objective"))
        self.paired = bool(self.job.get("crn") or details.get("paired"))
        self.top: int = self.job.get("procedure", {}).get("top") or 1
        self.batch_means: int = self.job.get("procedure", {}).get("batch_means") or 1

    @property
    def objective(self) -> str | None:
        """Its name or formula. A model with one output gives it none."""
        columns = (self.result.get("reading") or {}).get("value") or []
        return self.job.get("model", {}).get("objective") or (columns[0] if len(columns) == 1 else None)

    @property
    def target_delta(self) -> float | None:
        """The delta that was asked for, as an amount."""
        came_to = (self.result.get("details") or {}).get("deltas", {})
        given = came_to.get("objective", self.job.get("procedure", {}).get("delta"))
        return given if isinstance(given, int | float) else None

    @property
    def selects_one(self) -> bool:
        return self.kind in SELECTS_ONE and (self.top == 1 or self.result["survivor_count"] == 1)

    @property
    def watched(self) -> list[str]:
        """The outputs that are traded off or limited."""
        traded = (self.result.get("details") or {}).get("objectives", [])
        return list(dict.fromkeys(each["output"] for each in (*traded, *self.limits)))


def limit_text(limit: LimitJson) -> str:
    side, mark = ("at most", limit["at_most"]) if "at_most" in limit else ("at least", limit["at_least"])
    return f"{limit['output']} {side} {mark:,.10g}"
