"""The claims about long-run means, on models that never end.

With `warmup="auto"` the selection must be good, and its interval must hold its true mean. A fixed run that is long
enough must keep its claim. One that is too short must not make a claim that is false.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

import shortlist
from validation.cells import Cell
from validation.claims import Claim
from validation.counted import CountedClaim
from validation.endless import PROBLEMS, Endless

SHARE_OF_RUNS = 0.1
DEAR = {"centres": 0.04, "slower approach": 0.03, "SimPy job shop": 0.01, "Ciw network": 0.01}  # their shares
FIXED = {  # a length that is too short, and one that is long enough
    "busy": (50, 1600),
    "centres": (16, 400),
    "too full": (100, 1600),
    "week of hours": (150, 672),
    "slow approach": (100, 6400),
}


class Judged(NamedTuple):
    claimed: bool
    good: bool
    covered: bool
    periods: int


def judged(problem: Endless, seed: int, model: Any = None, **settings: Any) -> Judged:
    """Run one job, on the problem's model unless another stands in, and hold its answer against the truth."""
    job = {"objective": problem.objective, "goal": "min", "delta": problem.delta, "seed": seed, "workers": 0}
    result = shortlist.select(model or problem.model, problem.systems, progress=False, **job | settings)
    best, truth = result.best, problem.means[result.best["index"]]
    covered = "low" in best and best["low"] <= truth <= best["high"]
    periods = result.warmup["simulated"] if "warmup" in settings else result.replications
    return Judged(result.guarantee["kind"] != "none", truth <= min(problem.means) + problem.delta, covered, periods)


class LongRunCell(Cell):
    def _run(self, run: int) -> Judged:
        return judged(PROBLEMS[self.job["problem"]], self.seed + run, **self.job["window"])

    def measure(self, workers: int = 0) -> dict[str, Any]:
        claimed, good, covered, _ = np.array([self._run(run) for run in range(self.runs)]).T
        held = {
            "good pick": claimed & good,
            "interval": covered,
            "no alarm": claimed,
            "no false claim": good | 1 - claimed,
        }
        return {name: [int(each.sum()), self.runs] for name, each in held.items()}

    def fingerprint(self) -> str:
        return str(self._run(0))


class LongRunClaim(CountedClaim):
    """Its column says what is counted."""

    def judged(self, found: dict[str, Any]) -> dict[str, Any]:
        return super().judged(found) | {"kind": "pgs"}


def long_run_claims(runs: int) -> list[Claim]:
    claims: list[Claim] = []
    for name in PROBLEMS:
        windows: dict[str, tuple[dict[str, Any], list[str]]] = {"auto": ({"warmup": "auto"}, ["good pick", "interval"])}
        if name in FIXED:
            short, long = ({"warmup": length // 4, "length": length} for length in FIXED[name])
            windows |= {"too short": (short, ["no false claim"]), "long enough": (long, ["no alarm"])}
        for kind, (window, figures) in windows.items():
            job = {"procedure": "race", "problem": name, "window": window}
            cell = LongRunCell(f"long run, {name}: {kind}", job, int(DEAR.get(name, SHARE_OF_RUNS) * runs) or 1)
            claims += [LongRunClaim("long-run", name, f"{kind}: {each}", cell, True, name=each) for each in figures]
    return claims
