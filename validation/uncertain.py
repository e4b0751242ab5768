"""The two claims about uncertain inputs, over repeated sets of data: the interval, and the bound on the shortfall.

Each run draws new observations from a known distribution. The system that is best on them is then tried by the job's
own stage, which is handed its values a world at a time, since that is twenty times as quick as the engine. One column
makes whole jobs instead. The true means are exact, or for the queue from 100,000 days.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from scipy import signal, special, stats

import shortlist
from shortlist.drafting.draft import draft
from shortlist.engine.claims.exclusions import Exclusions
from shortlist.engine.claims.model_checks import ModelFacts
from shortlist.engine.uncertain.choice import ChoiceInquiry
from shortlist.engine.uncertain.stage import InManyWorlds
from shortlist.models.uncertain.worlds import first_number, world_of
from shortlist.procedures.statistics.arrays import Floats, Ints
from validation.cells import Cell
from validation.claims import FALSE_ALARM, Claim
from validation.counted import CountedClaim

SHARE_OF_RUNS, SHARE_OF_WHOLE_JOBS, CLAIMS = 0.5, 0.1, ("interval", "shortfall")
TARGETS = {60: 0.92, 200: 0.94}  # by the number of observations
CUSTOMERS, DAYS, TRUE_DAYS, TO_CHOOSE = 60, 30, 100_000, 300
SERVERS, STOCKS, AGENTS = np.arange(3, 9), np.arange(4, 28, 2), np.arange(8, 20)

Inputs = Mapping[str, Floats]


@numba.njit
def _mean_waits(servers: Ints, gaps: Floats, times: Floats) -> Floats:
    """Simulate a first-come, first-served queue, for each number of servers and each day's row of customers."""
    waits, free = np.zeros((len(servers), len(gaps))), np.zeros(servers.max())
    for i, count in enumerate(servers):
        for day in range(len(gaps)):
            free[:], now = 0.0, 0.0
            for j in range(gaps.shape[1]):
                now, first = now + gaps[day, j], 0
                for other in range(1, count):
                    first = other if free[other] < free[first] else first
                waits[i, day] += max(free[first] - now, 0.0) / gaps.shape[1]
                free[first] = max(free[first], now) + times[day, j]
    return waits


def _drawn(observed: Floats, rng: np.random.Generator, *shape: int) -> Floats:
    return observed[(rng.random(shape) * len(observed)).astype(int)]


def queue(servers: Ints, inputs: Inputs, rng: np.random.Generator, runs: int) -> Floats:
    """Cost the days of a queue whose customers are drawn from the observations."""
    gaps, times = (_drawn(inputs[name], rng, runs, CUSTOMERS) for name in ("gaps", "times"))
    return servers[:, None] + 3 * _mean_waits(servers, gaps, times)


def stock(levels: Ints, inputs: Inputs, rng: np.random.Generator, runs: int) -> Floats:
    """Cost a daily stock, over months of demands that are drawn from the observations."""
    short = _drawn(inputs["demand"], rng, runs, DAYS) - levels[:, None, None]
    return np.maximum(4 * short, -short).sum(axis=2) / DAYS


def _waiting(agents: Ints, load: float) -> Floats:
    """Return Erlang's mean queue. A shift is finite, so an overloaded one is long and not endless."""
    blocked = np.exp(agents * np.log(load) - load - special.gammaln(agents + 1)) / special.pdtr(agents, load)
    spare = np.maximum(agents - load, 1e-9)
    steady = agents * blocked / (spare + load * blocked) * load / spare
    return np.minimum(steady, 8 + 10 * np.maximum(load - 0.92 * agents, 0))


def call_centre(agents: Ints, inputs: Inputs, rng: np.random.Generator, runs: int) -> Floats:
    """Cost days by a formula in the fitted means, with noise that the staffings mostly share."""
    noise = 0.9 * rng.standard_normal(runs) + 0.44 * rng.standard_normal((AGENTS[-1] + 1, runs))[agents]
    waiting = _waiting(agents, inputs["times"].sum() / inputs["gaps"].sum())
    return 2 * agents[:, None] + 3 * waiting[:, None] * (1 + 0.5 * noise)


def exact_costs(problem: DataProblem, inputs: Inputs) -> Floats:
    """Return the means of the call centre or the stock, on some observations and with no noise."""
    if problem.simulate is call_centre:
        return 2 * AGENTS + 3 * _waiting(AGENTS, inputs["times"].mean() / inputs["gaps"].mean())
    short = inputs["demand"] - STOCKS[:, None]
    return np.maximum(4 * short, -short).mean(axis=1)


@dataclass(frozen=True)
class DataProblem:
    """`inputs` have the true distributions. With `memory`, the observations follow each other as an AR(1) does."""

    simulate: Callable[[Ints, Inputs, np.random.Generator, int], Floats]
    levels: Ints
    inputs: dict[str, Any]
    delta: float
    memory: float = 0.0

    def observe(self, count: int, rng: np.random.Generator) -> Inputs:
        shocks = rng.standard_normal((len(self.inputs), count + 50)) * np.sqrt(1 - self.memory**2)
        shares = special.ndtr(signal.lfilter([1], [1, -self.memory], shocks)[:, 50:])
        return {name: each.ppf(own) for (name, each), own in zip(self.inputs.items(), shares, strict=True)}

    def job(self, observed: Inputs, seed: int) -> dict[str, Any]:
        """Return the arguments of `select`."""

        def model(level: int, rng: np.random.Generator, **inputs: Floats) -> float:
            return self.simulate(np.array([level]), inputs, rng, 1).item()

        uncertain = {name: shortlist.Observed(each) for name, each in observed.items()}
        settings = {"goal": "min", "delta": self.delta, "seed": seed, "crn": True, "workers": 0}
        return {"model": model, "systems": {"level": self.levels}, "uncertain": uncertain, **settings}

    def whole_job(self, observed: Inputs, seed: int) -> tuple[int, Any]:
        """Return the selection and its `uncertainty`."""
        result = shortlist.select(**self.job(observed, seed), progress=False)
        return result.best["index"], result.uncertainty

    def stage_alone(self, observed: Inputs, seed: int) -> tuple[int, Any]:
        """Return the system that is best on the observations, and what the stage finds of it."""
        job, rng, k = draft(**self.job(observed, seed)).checked(), np.random.default_rng(seed), len(self.levels)
        ranked = self.simulate(self.levels, observed, rng, TO_CHOOSE).mean(axis=1).argsort().tolist()
        context: Any = SimpleNamespace(job=job, facts=ModelFacts(), exclusions=Exclusions(k), stages=[])
        stage, runs = InManyWorlds(context, ChoiceInquiry(job, ranked[0], None, ranked)), dict[int, Floats]()
        while (request := stage.ask()) is not None:
            world = world_of(request.first[:1]).item()
            places = (request.first - first_number(world)).repeat(request.count) + request.steps()
            while (had := runs.get(world, np.zeros((k, 0)))).shape[1] <= places.max():
                runs[world] = np.hstack([had, self.simulate(self.levels, job.worlds.values(world), rng, 12)])
            stage.told += request.size
            stage.tell(request, had[request.system.repeat(request.count), places])
        answer: Any = SimpleNamespace(result={"best": {"n": TO_CHOOSE, "std_error": None}})
        return ranked[0], stage.summary(answer)


def _lognormal(mean: float) -> Any:
    return stats.lognorm(1, scale=mean * np.exp(-0.5))


_GAMMA = {"demand": stats.gamma(4, scale=2.5)}
PROBLEMS = {
    "call centre": DataProblem(call_centre, AGENTS, {"gaps": stats.expon(scale=0.1), "times": stats.expon()}, 0.5),
    "queue, lognormal times": DataProblem(
        queue, SERVERS, {"gaps": stats.expon(scale=0.3), "times": _lognormal(1)}, 0.1
    ),
    "stock, gamma demand": DataProblem(stock, STOCKS, _GAMMA, 0.2),
    "stock, lognormal demand": DataProblem(stock, STOCKS, {"demand": _lognormal(10)}, 0.2),
    "stock, correlated demand": DataProblem(stock, STOCKS, _GAMMA, 0.2, memory=0.5),
    "stock, sticky demand": DataProblem(stock, STOCKS, _GAMMA, 0.2, memory=0.8),
}


@cache
def true_means(name: str) -> Floats:
    problem = PROBLEMS[name]
    if problem.simulate is call_centre:
        return exact_costs(problem, {name: np.array(each.mean()) for name, each in problem.inputs.items()})
    if problem.simulate is stock:
        demand = problem.inputs["demand"]
        return np.array([5 * demand.expect(lambda x, s=s: x - s, lb=s) - (demand.mean() - s) for s in STOCKS])
    rng = np.random.default_rng(0)
    gaps, times = (each.rvs((TRUE_DAYS, CUSTOMERS), random_state=rng) for each in problem.inputs.values())
    return SERVERS + 3 * _mean_waits(SERVERS, gaps, times).mean(axis=1)


class UncertainCell(Cell):
    def run_once(self, run: int) -> tuple[bool, bool] | None:
        """Tell whether each claim held, or return None if the observations were refused as too correlated."""
        problem, truth = PROBLEMS[self.job["problem"]], true_means(self.job["problem"])
        observed = problem.observe(self.job["observations"], np.random.default_rng([self.seed, run]))
        try:
            best, found = (problem.whole_job if self.job["whole"] else problem.stage_alone)(observed, self.seed + run)
        except shortlist.InputError as error:
            if "even in blocks" not in error.message:
                raise
            return None
        return bool(found["low"] <= truth[best] <= found["high"]), bool(truth[best] - truth.min() <= found["shortfall"])

    def measure(self, workers: int = 0) -> dict[str, Any]:
        held = list(filter(None, map(self.run_once, range(self.runs))))
        return {name: [sum(each[j] for each in held), len(held)] for j, name in enumerate(CLAIMS)}

    def fingerprint(self) -> str:
        problem = PROBLEMS[self.job["problem"]]
        found = problem.stage_alone(problem.observe(400, np.random.default_rng(0)), 0)[1]
        return f"{found['low']:.9g} {found['high']:.9g} {found['shortfall']:.9g}"


class CoverageClaim(CountedClaim):
    """The level is asymptotic, so a claim fails where it is shown to be below the target for so many observations."""

    def fails(self, found: dict[str, Any], among: int) -> bool:
        held, made = found[self.name]
        return self.binding and (
            not made or stats.binom.cdf(held, made, TARGETS[self.cell.job["observations"]]) < FALSE_ALARM / among
        )


def uncertain_claims(runs: int) -> list[Claim]:
    claims: list[Claim] = []
    for problem in PROBLEMS:
        for count, whole in [(60, False), (200, False), *[(60, True)] * (problem == "call centre")]:
            column = f"{count} observations{', whole jobs' * whole}"
            job = {"procedure": "race", "problem": problem, "observations": count, "whole": whole}
            share = SHARE_OF_WHOLE_JOBS if whole else SHARE_OF_RUNS
            cell = UncertainCell(f"uncertain, {problem}: {column}", job, int(share * runs) or 1)
            enough = count > 60 or not PROBLEMS[problem].memory  # 60 correlated observations are worth 20
            for name in CLAIMS:
                claims.append(CoverageClaim("uncertain", f"{problem}, {name}", column, cell, enough, enough, name))
    return claims
