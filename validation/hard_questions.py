"""Every question on the output that is hardest for it: skewed, rare, tied or uneven, or a quantile or a ratio."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import ndtri

import shortlist
from validation.cells import Cell
from validation.claims import Claim
from validation.questions import QuestionClaim, SideClaim
from validation.variants import JUST_OUTSIDE

Job = dict[str, object]
GAP = JUST_OUTSIDE
SIGMA = 1.5  # of the lognormal, whose skewness is then 33
P90, RATIO = "quantile(y, 0.9)", "mean(y) / mean(z)"
TOO_RARE = "limits, calm days and a loss on 2%"  # measured to show where the claim ends
# Each has mean 1. The first argument is standard normal.
SHAPES = {
    "normal": lambda z, rng: 1 + z,
    "lognormal": lambda z, rng: np.exp(SIGMA * z - SIGMA**2 / 2),
    "mostly zero": lambda z, rng: (z > ndtri(0.8)) * rng.exponential(5),
    "rare": lambda z, rng: (z > ndtri(0.98)) * 50.0,
    "rare in noise": lambda z, rng: (z > ndtri(0.95)) * 20.0 + 0.1 * rng.standard_normal(),
    "rarer in noise": lambda z, rng: (z > ndtri(0.98)) * 50.0 + 0.1 * rng.standard_normal(),
    "rare and spread": lambda z, rng: (z > ndtri(0.95)) * rng.exponential(20),
}


def _normal(rng: Any) -> Any:
    """With a correlation of 0.8 between systems under CRN."""
    return 0.8**0.5 * rng.standard_normal() + 0.2**0.5 * rng.independent().standard_normal()


@shortlist.vectorized
def shaped(systems: Any, rng: Any, shape: str = "normal") -> Any:
    """y has the mean `mean` and a spread that grows with `scale`. Where `steady` is set, it is normal with that sd."""
    z = _normal(rng)
    y = systems["mean"] + systems["scale"] * (SHAPES[shape](z, rng) - 1)
    y = np.where(systems["steady"] > 0, systems["mean"] + systems["steady"] * z, y)
    return {"y": y, "z": systems["other"] + _normal(rng)}


@shortlist.vectorized
def bad_days(systems: Any, rng: Any) -> Any:
    """Every system may lose 30 on a bad day, and the one that looks best on other days has them too."""
    return systems["mean"] + 0.3 * _normal(rng) + 30 * ((rng.independent().random() < systems["p"]) - systems["p"])


@shortlist.vectorized
def per_customer(systems: Any, rng: Any) -> Any:
    """The long-run y for each z is `mean`. Quiet days have a far higher ratio, and costs are skewed."""
    served = np.where(_normal(rng) > 0, 8.0, 2.0)
    return {"y": systems["mean"] * (2.5 + served / 2) + 2 * (rng.independent().exponential() - 1), "z": served}


def _job(mean: Any, shape: str = "normal", scale: Any = 1.0, steady: Any = 0.0, other: Any = 0.0, **job: object) -> Job:
    columns = np.broadcast_arrays(np.arange(len(mean)), mean, scale, steady, other)
    rows = [
        dict(zip(("cost", "mean", "scale", "steady", "other"), map(float, row), strict=True))
        for row in zip(*columns, strict=True)
    ]
    usual = {"model": shaped, "model_params": {"shape": shape}, "systems": rows, "procedure": "race", "goal": "min"}
    truth = {"true_outputs": {"y": "mean", "z": "other"}} | (
        {} if job.get("objective") == "cost" else {"true_means": "mean"}
    )
    return usual | {"objective": "y"} | truth | job


def _limited(shape: str, mean: list[float], mark: float, margin: float, budget: int, **more: object) -> Job:
    """The budget only saves time: a system that is wrongly passed is passed early."""
    limit = {"output": "y", "at_most": mark, "margin": margin} | more
    return _job(mean, shape, mean, objective="cost", subject_to=[limit], budget=budget)


def settings() -> dict[str, tuple[Job, tuple[bool, ...]]]:
    """By row: the job, and whether it is run without CRN, with it, or both."""
    alone, both = (False,), (False, True)
    lone = {"goal": "max", "delta": 0.3, "budget": 400}
    ward = [{"mean": mean, "p": p} for mean, p in [(0, 0), (GAP, 0.05), (GAP, 0.02), *[(8, 0.15)] * 4]]
    within = [{"output": "z", "at_most": 0, "margin": 1}]
    trade = [{"output": "y", "goal": "min", "delta": 1.0}, {"output": "z", "goal": "min", "delta": 1.0}]
    tied = [{"output": "cost // 3", "goal": "min"}, trade[0]]
    pareto = {"procedure": "pareto", "objective": None, "goal": None}
    z90, spread = float(ndtri(0.9)), np.array([1.0, 0.2, 0.2])
    tails = np.array([0, GAP, GAP])
    quantile = _job(tails - z90 * spread, scale=spread, objective=P90, delta=1.0) | {"true_means": tails}
    over = np.array([0.001, -GAP])
    limit = {"output": P90, "at_most": 0, "margin": 1}
    ratios = {"model": per_customer, "goal": "min", "procedure": "race"}
    return {
        "race, a lognormal best of 2": (_job([0, -0.3 * GAP], "lognormal", 3.08, [0, 0.1], **lone), alone),
        "race, a lognormal best of 4": (
            _job([0, *[-0.3 * GAP] * 3], "lognormal", 3.08, [0, *[0.1] * 3], **lone),
            alone,
        ),
        "race, a best ten times as noisy": (_job([0, *[GAP] * 7], scale=[5, *[0.5] * 7], delta=1.0), alone),
        "race, a rival ten times as noisy": (_job([0, *[GAP] * 7], scale=[*[0.5] * 7, 5], delta=1.0), alone),
        "race, rivals with bad days": (
            {
                "model": bad_days,
                "systems": ward,
                "true_means": "mean",
                "goal": "min",
                "delta": 1.0,
                "procedure": "race",
            },
            (True,),
        ),
        "race, a budget alone": (_job([0, *[0.55] * 3], budget=200), alone),
        "limits, lognormal": (_limited("lognormal", [10.01, 2], 10, 1, 300), alone),
        "limits, zero on 80% of days": (_limited("mostly zero", [10.01, 2], 10, 1, 300), alone),
        "limits, a loss on 2% of days": (_limited("rare", [1, 0.02], 0.5, 0.1, 400), alone),
        "limits, that loss with bounds": (_limited("rare", [1, 0.02], 0.99, 0.1, 400, bounds=[0, 50]), alone),
        "limits, calm days and a loss on 5%": (_limited("rare in noise", [1, 0.02], 0.7, 0.1, 400), alone),
        TOO_RARE: (_limited("rarer in noise", [1, 0.02], 0.7, 0.1, 400), alone),
        "limits, paired": (
            _job([-2, 0, GAP, GAP], scale=2, other=[0.001, -GAP, -3, -3], delta=1.0, subject_to=within, budget=400),
            (True,),
        ),
        "limits, by bounds": (
            _job([-2, 0, GAP, GAP], other=[0.001, -GAP, -3, -3], delta=1.0, subject_to=within, form="separate"),
            alone,
        ),
        "top 2, paired": (_job([0, 0, GAP, GAP], scale=3, delta=1.0, top=2), (True,)),
        "top 2, a lognormal best": (_job([0, 0, -0.3 * GAP], "lognormal", 3.08, [0, 0.1, 0.1], **lone, top=2), alone),
        "pareto, paired": (_job([0, GAP, 3], scale=2, other=[3, 3 + GAP, 0], **pareto, objectives=trade), (True,)),
        "pareto, tied costs": (_job([3, 3 + GAP, 3 + GAP, 0, GAP, GAP], **pareto, objectives=tied), both),
        "quantile, as the objective": (quantile, both),
        "quantile, as a limit": (
            _job(over - z90, objective="cost", subject_to=[limit], true_outputs={P90: over}),
            alone,
        ),
        "ratio, as the objective": (
            ratios
            | {
                "systems": {"mean": [3, 3 + GAP / 2, 3 + GAP / 2]},
                "objective": RATIO,
                "delta": 0.5,
                "true_means": "mean",
            },
            both,
        ),
        "ratio, as a limit": (
            ratios
            | {"systems": {"mean": [3.001, 2.499]}, "objective": "-mean", "true_outputs": {RATIO: "mean"}}
            | {"subject_to": [{"output": RATIO, "at_most": 3, "margin": 0.5}]},
            alone,
        ),
    }


def confirmations() -> dict[str, tuple[Job, str]]:
    """By row: the job, and the output whose intervals are judged, if it is not the objective."""
    beside = _job([1, 4], "lognormal", [1, 4], other=[0, 100], objective="z", delta=1.0, baseline=1)
    spread = np.array([1.0, 3.0])
    return {
        "a lognormal side output": (beside | {"true_means": "other"}, "y"),
        "losses on 5% of days": (_job([5, 10], "rare and spread", [5, 10], delta=50.0, n0=200, baseline=1), ""),
        "a quantile": (
            _job([0, 9], scale=spread, objective=P90, delta=5.0, baseline=1)
            | {"true_means": [0, 9] + ndtri(0.9) * spread},
            "",
        ),
        "a ratio": (
            {"model": per_customer, "systems": {"mean": [3, 6]}, "objective": RATIO, "true_means": "mean"}
            | {"goal": "min", "procedure": "race", "delta": 2.0, "baseline": 1},
            "",
        ),
    }


def hard_question_claims(runs: int) -> list[Claim]:
    claims: list[Claim] = []
    table, columns = "questions on awkward output", {False: "independent", True: "CRN"}
    for row, (job, crns) in settings().items():
        for crn in crns:
            cell = Cell(f"awkward: {row}: {columns[crn]}", job | {"crn": crn}, runs)
            claims.append(QuestionClaim(table, row, columns[crn], cell, binding=row != TOO_RARE))
    for row, (job, output) in confirmations().items():
        for crn, column in columns.items():
            cell = Cell(f"awkward: confirm, {row}: {column}", job | {"crn": crn}, runs)
            for side, label in (("confirmation", row), ("baseline", f"the gain in {row}")):
                side += f": {output}" * bool(output)
                claims.append(SideClaim(table, f"confirm, {label}", column, cell, True, side=side))
    return claims
