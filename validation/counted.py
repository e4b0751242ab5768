"""A claim whose cell counts for itself how often it was made, and how often it was true."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from scipy.stats import binom

from shortlist.studies.scoring import share_interval
from validation.questions import QuestionClaim

LEVEL = 0.95


@dataclass(frozen=True)
class CountedClaim(QuestionClaim):
    """Its coverage is among the runs that made it."""

    name: str = ""

    def judged(self, found: dict[str, Any]) -> dict[str, Any]:
        true, made = found[self.name]
        coverage = share_interval(true, made, 0.95) if made else None
        p_value = float(binom.cdf(true, made, LEVEL)) if made else None
        return {"kind": self.name, "basis": "", "level": LEVEL, "coverage": coverage, "p_value": p_value, "note": None}
