"""The claims of a search: about its finalists, about the winner's neighbours, and of the winner's mean or a curve's.

The landscape is rough: a design's mean is a broad slope plus one of a few levels just over delta apart, which no fit
can foresee. So finalists and neighbours often differ by just more than the claims allow, and the search's own values
flatter the designs that it picks.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_ndtr
from scipy.stats import t

import shortlist
from shortlist.procedures.statistics.arrays import Floats
from validation.cells import Cell
from validation.claims import Claim
from validation.counted import LEVEL, CountedClaim
from validation.variants import JUST_OUTSIDE

SIDE, DELTA = 300, 1.0
LIMIT, MARGIN = 1.0, 0.5
SHARE_OF_RUNS = 0.06  # a search costs a second or two
_LEVELS, _LOADS = (np.random.default_rng(seed).integers(3, size=(SIDE, SIDE)) for seed in (1, 2))
CLAIMS = ("finalists", "neighbours", "estimate")


def true_gain(x: Any, y: Any) -> Any:
    return JUST_OUTSIDE * DELTA * _LEVELS[x, y] - 1e-4 * np.abs(x - SIDE // 2)


def true_load(x: Any, y: Any) -> Any:
    """Well within the limit, just within its margin, or a hair over it."""
    return np.array([0.0, LIMIT - MARGIN * JUST_OUTSIDE, LIMIT + 0.001])[_LOADS[x, y]]


@shortlist.vectorized
def rough(systems: dict[str, Any], rng: Any, sd: float, skew: bool = False) -> dict[str, Floats]:
    own = rng.independent()
    z, w = (0.6 * rng.standard_normal() + 0.8 * own.standard_normal() for _ in range(2))
    noise = -log_ndtr(-z) - 1 if skew else z
    x, y = systems["x"], systems["y"]
    return {"gain": true_gain(x, y) + sd * noise, "load": true_load(x, y) + 0.3 * w}


def true_curve(x: Any, y: Any) -> Floats:
    """Give two objectives that conflict along y, each with rough levels of its own."""
    return np.array([true_gain(x, y) + 8 * y / SIDE, _LOADS[x, y] - 8 * y / SIDE])


@shortlist.vectorized
def conflicting(systems: dict[str, Any], rng: Any) -> dict[str, Floats]:
    own, means = rng.independent(), true_curve(systems["x"], systems["y"])
    return {
        name: it + 0.6 * rng.standard_normal() + 0.8 * own.standard_normal()
        for name, it in zip("ab", means, strict=True)
    }


def judged_curve(result: shortlist.Result) -> dict[str, bool]:
    """Tell whether the survivors cover the finalists and none is beaten, and whether one's interval holds."""
    if result.guarantee["kind"] != "pareto":
        return {}
    found, deltas = result.to_pandas(), list(result.guarantee["promise"]["figures"]["deltas"].values())
    raced, kept = found.loc[result.search["finalists"]], found.loc[result.survivors]
    leads = true_curve(raced.x.values, raced.y.values).T - true_curve(kept.x.values, kept.y.values).T[:, None]
    # The survivor that the search proposed last is the one that its own values flatter most.
    last = kept.index.max()
    mean, error = (result.systems[key][last] for key in ("output:a", "std_error:a"))
    miss = abs(mean - true_curve(found.x[last], found.y[last])[0])
    return {
        "finalists": (leads <= deltas).all(axis=2).any(axis=0).all() and not (leads > deltas).all(axis=2).any(),
        "estimate": miss <= t.ppf((1 + LEVEL) / 2, found.n[last] - 1) * error,
    }


def judged(result: shortlist.Result) -> dict[str, bool]:
    """Whether each claim that the result makes is true."""
    if result.best is None or result.guarantee["kind"] == "none":
        return {}
    x, y, limited = result.best["system"]["x"], result.best["system"]["y"], "limits" in result.to_dict()

    def unbeaten(xs: Any, ys: Any, delta: float) -> bool:
        rivals = true_load(xs, ys) <= LIMIT - MARGIN if limited else True
        return not (rivals & (true_gain(xs, ys) > true_gain(x, y) + delta)).any()

    finalists = result.to_pandas().loc[result.search["finalists"]]
    allowed = not limited or true_load(x, y) <= LIMIT
    found = {"finalists": allowed and unbeaten(finalists.x.values, finalists.y.values, result.guarantee["delta"])}
    if neighbours := result.search["neighbours"]:
        xs, ys = np.clip([[x - 1, x + 1, x, x], [y, y, y - 1, y + 1]], 0, SIDE - 1)
        found["neighbours"] = unbeaten(xs, ys, neighbours["delta"])
    if confirmation := result.confirmation:
        found["estimate"] = confirmation["low"] <= true_gain(x, y) <= confirmation["high"]
    return found


class SearchCell(Cell):
    def result(self, run: int) -> shortlist.Result:
        space, job = dict.fromkeys("xy", range(SIDE)), {"goal": "max", "objective": "gain", "delta": DELTA} | self.job
        model, job = (conflicting, self.job) if "objectives" in self.job else (rough, job)
        return shortlist.search(model, space, **job, seed=self.seed + run, workers=0, progress=False)

    def measure(self, workers: int = 0) -> dict[str, Any]:
        judge = judged_curve if "objectives" in self.job else judged
        runs = [judge(self.result(run)) for run in range(self.runs)]
        return {name: [sum(bool(run.get(name)) for run in runs), sum(name in run for run in runs)] for name in CLAIMS}

    def fingerprint(self) -> str:
        return str([(found.best, found.guarantee["statement"]) for found in map(self.result, range(2))])


def search_claims(runs: int) -> list[Claim]:
    limit = {"output": "load", "at_most": LIMIT, "margin": MARGIN}
    settings = {
        "CRN": {"model_params": {"sd": 0.6}},
        "independent, skewed": {"model_params": {"sd": 0.4, "skew": True}, "crn": False},
        "under a limit": {"model_params": {"sd": 0.6}, "subject_to": limit},
        "cut short": {"model_params": {"sd": 3.0}, "budget": 200},
        "a trade-off": {
            "procedure": "pareto",
            "objectives": [{"output": it, "goal": "max"} for it in "ab"],
            "budget": 500,
        },
    }
    claims: list[Claim] = []
    for column, job in settings.items():
        cell = SearchCell(
            f"search: {column}", {"procedure": "race", "budget": 2400} | job, int(SHARE_OF_RUNS * runs) or 1
        )
        names = [name for name in CLAIMS if name != "neighbours" or "budget" not in job]
        claims += [CountedClaim("search", f"search, {name}", column, cell, True, name=name) for name in names]
    return claims
