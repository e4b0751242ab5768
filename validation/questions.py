"""The claims about limits, the top few, trade-offs, shapes and the confirmation, each in its hardest settings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import binom

import shortlist
from validation.cells import Cell
from validation.claims import FALSE_ALARM, Claim
from validation.variants import JUST_OUTSIDE

LIMIT, MARGIN, SHARE, SHARE_MARGIN = 5.0, 1.0, 0.1, 0.07
OVER, INSIDE = LIMIT + 0.001, LIMIT - MARGIN * JUST_OUTSIDE


@shortlist.vectorized
def outputs(systems: dict[str, Any], rng: Any, skew: float = 0.0, sd: float = 1.5) -> dict[str, Any]:
    """Three outputs with the means in the columns a, b and c, and one that is true with the chance p."""

    def noise() -> Any:
        z = 0.6 * rng.standard_normal() + 0.8 * rng.independent().standard_normal()
        return sd * (skew * (-log_ndtr(-z) - 1) if skew else z)

    found = {f"y{name}": systems[name] + noise() for name in "abc" if name in systems}
    return found | ({"late": rng.random() < systems["p"]} if "p" in systems else {})


@shortlist.vectorized
def bowl(systems: dict[str, Any], rng: Any, skew: float = 0.0) -> Any:
    return abs(systems["x"] - 13) + (skew * (rng.exponential() - 1) if skew else rng.standard_normal())


def _job(columns: dict[str, Any], **job: Any) -> dict[str, Any]:
    k = len(next(iter(columns.values())))
    rows = [{"cost": i, **{name: float(values[i]) for name, values in columns.items()}} for i in range(k)]
    truth = {f"y{name}": name for name in "abc" if name in columns} | ({"late": "p"} if "p" in columns else {})
    job["true_outputs"] = truth | job.get("true_outputs", {})
    if job.get("objective") == "ya":
        job["true_means"] = "a"
    return {"model": outputs, "systems": rows, "goal": "min", "procedure": "race"} | job


def _at_most(output: str, limit: float = LIMIT, margin: float = MARGIN) -> dict[str, Any]:
    return {"output": output, "at_most": limit, "margin": margin}


def _skewed(side: float) -> dict[str, Any]:
    return {"model_params": {"skew": side}}


def settings() -> dict[tuple[str, str], dict[str, Any]]:
    """By row and column. The cheapest systems are the tempting ones."""
    edge, one = [OVER] * 3 + [INSIDE, 3.0], [_at_most("yb")]
    known, noisy = {"objective": "cost", "subject_to": one}, {"objective": "ya", "subject_to": one, "delta": 1.0}
    lure = {"a": [-2, -2, -2, 0, JUST_OUTSIDE], "b": edge}
    shares = np.array([SHARE + 1e-4] * 2 + [SHARE - SHARE_MARGIN * JUST_OUTSIDE, 0.0])
    late = {"objective": "cost", "subject_to": [_at_most("late", SHARE, SHARE_MARGIN)]}
    condition = {"objective": "cost", "subject_to": [_at_most("yb > 0", SHARE, SHARE_MARGIN)]}
    below = 1.5 * ndtri(np.maximum(shares, 1e-9))
    several = {"b": [OVER, INSIDE, INSIDE, 3], "c": [-INSIDE, -OVER, -INSIDE, -3]}
    two = [*one, {"output": "yc", "at_least": -LIMIT, "margin": MARGIN}]
    slip, best = [0, 0, 0, JUST_OUTSIDE, JUST_OUTSIDE, JUST_OUTSIDE], [JUST_OUTSIDE] * 5 + [0]
    plain = {"objective": "ya", "delta": 1.0}
    objectives = [{"output": name, "goal": "min", "delta": 1.0} for name in ("ya", "yb")]
    pareto = {"procedure": "pareto", "objectives": objectives, "model_params": {"sd": 0.8}}
    front = {"a": [0, JUST_OUTSIDE, 3, 3 + JUST_OUTSIDE], "b": [3, 3 + JUST_OUTSIDE, 0, 0]}
    line = {
        "model": bowl,
        "systems": {"x": range(30)},
        "goal": "min",
        "procedure": "plausible",
        "simulated": 6,
        "n": 10,
    }
    line["true_means"] = np.abs(np.arange(30.0) - 13)
    confirm = plain | {"baseline": 0, "budget": 180}
    zero_one = _job({"p": [0.2, 0.1, 0.1]}, objective="late", true_means="p", baseline=0, procedure="equal", budget=120)
    return {
        ("limits, known objective", "at the edge"): _job({"b": edge}, **known),
        ("limits, known objective", "CRN"): _job({"b": edge}, **known, crn=True),
        ("limits, known objective", "skewed up"): _job({"b": edge}, **known, **_skewed(1)),
        ("limits, known objective", "skewed down"): _job({"b": edge}, **known, **_skewed(-1)),
        ("limits, known objective", "0/1"): _job({"p": shares}, **late),
        ("limits, a condition", "0/1"): _job({"b": below}, **condition, true_outputs={"yb > 0": ndtr(below / 1.5)}),
        ("limits, two at once", "at the edge"): _job(several, objective="cost", subject_to=two),
        ("limits, none qualifies", "at the edge"): _job({"b": [OVER] * 4}, **known),
        ("limits, noisy objective", "at the edge"): _job(lure, **noisy),
        ("limits, noisy objective", "ties"): _job({"a": [0] * 4, "b": [OVER, OVER, INSIDE, INSIDE]}, **noisy),
        ("limits, noisy objective", "skewed up"): _job(lure, **noisy, **_skewed(1)),
        ("limits, noisy objective", "cut short"): _job(lure, **noisy, budget=250),
        ("top 3", "at the edge"): _job({"a": slip}, **plain, top=3, model_params={"sd": 1.0}),
        ("top 3", "skewed down"): _job({"a": slip}, **plain, top=3, model_params={"sd": 1.0, "skew": -1}),
        ("stop_at 2", "at the edge"): _job({"a": best}, **plain, stop_at=2),
        ("delta 0", "at the edge"): _job({"a": [0.02, 0.02, 0]}, objective="ya", delta=0.0, budget=90),
        ("delta 0", "CRN"): _job({"a": [1.0, 1.0, 0]}, objective="ya", delta=0.0, crn=True),
        ("pareto", "at the edge"): _job(front, **pareto),
        ("pareto", "skewed up"): _job(front, **pareto | {"model_params": {"sd": 0.8, "skew": 1}}),
        ("pareto", "cut short"): _job(front, **pareto, budget=80),
        ("pareto, with a limit", "at the edge"): _job(
            front | {"c": [OVER, INSIDE, 3, 3]}, **pareto, subject_to=[_at_most("yc")]
        ),
        ("plausible, lipschitz", "at the edge"): line | {"lipschitz": 1.0},
        ("plausible, lipschitz", "skewed down"): line | {"lipschitz": 1.0} | _skewed(-1),
        ("plausible, convex", "at the edge"): line | {"shape": "convex"},
        ("confirm", "ties"): _job({"a": [0] * 6}, **confirm),
        ("confirm", "CRN"): _job({"a": [0] * 6}, **confirm, crn=True),
        ("confirm", "skewed up"): _job({"a": [0] * 6}, **confirm, **_skewed(1)),
        ("confirm", "0/1"): zero_one,
    }


@dataclass(frozen=True)
class QuestionClaim(Claim):
    """If it is binding it must hold, whatever its basis."""

    def fails(self, found: dict[str, Any], among: int) -> bool:
        p_value = self.judged(found)["p_value"]
        return self.binding and (p_value is None or p_value < FALSE_ALARM / among)


@dataclass(frozen=True)
class SideClaim(QuestionClaim):
    """A claim made beside the guarantee: `side` is its name among a study's `side_claims`."""

    side: str = ""

    def judged(self, found: dict[str, Any]) -> dict[str, Any]:
        coverage, runs = found["side_claims"][self.side], self.cell.runs
        p_value = float(binom.cdf(round(coverage["estimate"] * runs), runs, 0.95))
        return {"kind": self.side, "basis": "", "level": 0.95, "coverage": coverage, "p_value": p_value, "note": None}


def question_claims(runs: int) -> list[Claim]:
    claims: list[Claim] = []
    for (row, column), job in settings().items():
        cell = Cell(f"question: {row}: {column}", job, runs)
        if row != "confirm":
            claims.append(QuestionClaim("questions", row, column, cell, binding=True))
            continue
        for side, label in (("confirmation", "the selection"), ("baseline", "the gain"), ("gaps", "")):
            claims.append(SideClaim("questions", f"confirm, {label}" if label else side, column, cell, True, side=side))
    return claims
