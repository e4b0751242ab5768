"""The replications that an estimate rests on: the job's first stage, shared evenly among its systems."""

from __future__ import annotations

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


class FirstStage(Procedure):
    """Of a field too large to rehearse whole, it simulates only the sample that will be."""

    name = "estimate"

    def __init__(self, params: Parameters, problem: Problem, count: int, indices: Ints) -> None:
        super().__init__(params, problem)
        draws = np.random.default_rng(problem.seed).random(indices[-1] + 1)[indices]  # so that a drop changes little
        self.sample: Ints = np.sort(draws.argsort()[: None if problem.futures else MOST_SYSTEMS])
        self._target = np.zeros(problem.k, dtype=np.int64)
        self._target[self.sample] = count
        self.values: Floats = np.zeros((1 + len(problem.watched), len(self.sample), count))  # the objective's first

    def ask(self) -> Request | None:
        self.finished = self.reached(self._target)
        return None if self.finished else self.top_up(self._target)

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


def factory(job: Job) -> Factory:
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
        procedure: Procedure = kind(job.common, unlimited, count, np.arange(k) if systems is None else systems)
        procedure.load(state or {})
        return procedure

    return create
