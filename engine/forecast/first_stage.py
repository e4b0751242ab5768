"""The replications that an estimate rests on: the job's first stage, shared evenly among its systems."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.forecast.rehearsal import MOST_SYSTEMS
from shortlist.engine.job.job import Job
from shortlist.engine.stages.selecting import Factory
from shortlist.procedures import Parameters, Problem, Procedure, Request
from shortlist.procedures.protocol.guarantees import Guarantee, no_claim
from shortlist.procedures.protocol.request import store
from shortlist.procedures.statistics.arrays import Floats, Ints

TO_PLAN = 30  # values of each system
FEWEST, MOST = 5, 50  # values of each system, whatever the procedure opens with
MOST_DOUBLED = 160  # values of each system, after the stage has grown
TOO_WIDE = 2.5  # the factor by which the doubt about the gaps may move the cost
SHARE = 0.6  # of the job's likely cost, or of its budget, that the stage may grow to


class FirstStage(Procedure):
    """Of a field too large to rehearse whole, it simulates only the sample that will be.

    With a `delta` it doubles while the gaps are too much in doubt for a useful range, and a `budget` of values allows.
    """

    name = "estimate"

    def __init__(
        self, params: Parameters, problem: Problem, count: int, indices: Ints, delta: float | None, budget: int | None
    ) -> None:
        super().__init__(params, problem)
        self._delta, self._budget = delta, budget or math.inf
        draws = np.random.default_rng(problem.seed).random(indices[-1] + 1)[indices]  # so that a drop changes little
        self.sample: Ints = np.sort(draws.argsort()[: None if problem.futures else MOST_SYSTEMS])
        self.values: Floats = np.zeros((1 + len(problem.watched), len(self.sample), count))  # the objective's first

    def ask(self) -> Request | None:
        target = np.zeros(self.problem.k, dtype=np.int64)
        target[self.sample] = self.values.shape[2]
        if self.reached(target) and self._should_double():
            self.values, target = np.concatenate([self.values, np.zeros_like(self.values)], axis=2), 2 * target
        self.finished = self.reached(target)
        return None if self.finished else self.top_up(target)

    def _should_double(self) -> bool:
        """Cost the job roughly, with each gap to the leader at either end of its doubt."""
        values, problem = self.values[0], self.problem
        k, n = values.shape
        if not self._delta or k < 2 or 2 * n > MOST_DOUBLED or problem.statistics or "" in problem.known:
            return False
        behind = values[values.mean(axis=1).argmax()] - values
        gaps, variances = behind.mean(axis=1), behind.var(axis=1, ddof=1)
        variances[gaps.argmin()] = variances.mean()  # the leader runs as long as its rivals
        doubt, strictness = np.sqrt(variances / n), math.log(k / self.params.alpha)
        low, high = (
            np.maximum(strictness * variances / (self._delta + np.maximum(ends, 0)) ** 2, n).sum()
            for ends in (np.maximum(gaps, 2 * doubt) + doubt, gaps - 2 * doubt)
        )
        return bool(high > TOO_WIDE * low and 2 * values.size <= SHARE * min(math.sqrt(low * high), self._budget))

    def update(self, request: Request, values: Floats) -> None:
        store(self.values[0], self._in_sample(request), values)

    def tell_outputs(self, request: Request, values: Floats) -> None:
        for table, column in zip(self.values[1:], values.T, strict=True):
            store(table, self._in_sample(request), column)

    def _in_sample(self, request: Request) -> Request:
        return request._replace(system=self.sample.searchsorted(request.system))

    def _checked(self, guarantee: Guarantee) -> tuple[Guarantee, list[str]]:
        return (guarantee, []) if "" in self.problem.known else super()._checked(guarantee)

    def guarantee(self) -> Guarantee:
        return no_claim(Message("only_an_estimate"))


def factory(job: Job, has_delta: bool) -> Factory:
    real, params = job.resolve()
    traits = {name: getattr(real, name) for name in ("accepts_crn", "assumes_normal", "_guards_tails")}
    kind = type("FirstStage", (FirstStage,), traits)  # so that it has the job's warnings

    def create(systems: Ints | None, spent: int, state: Any) -> Procedure:
        problem = job.checked_problem(real, params, systems)
        if real.takes_every_output:  # it plans by itself, on a first stage of its own
            first = replace(problem, budget=min(real.first_stage(params, problem), TO_PLAN * problem.k))
            return real.create(params, first) if state is None else real.from_state(params, first, state)
        k = problem.k
        count = int(np.clip(real.first_stage(params, problem) // k, FEWEST, MOST))
        unlimited = replace(problem, budget=None)
        procedure: Procedure = kind(
            job.common,
            unlimited,
            count,
            np.arange(k) if systems is None else systems,
            job.delta if has_delta and real.name == "race" else None,
            problem.budget,
        )
        procedure.load(state or {})
        return procedure

    return create
