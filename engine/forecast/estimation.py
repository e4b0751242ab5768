"""The cost of a whole job, for its own delta and for others, once its first stage has been simulated."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.engine.forecast.belief import Belief
from shortlist.engine.forecast.first_stage import FirstStage
from shortlist.engine.forecast.rehearsal import LEVEL, ImaginedField, Range, afresh, range_of, rehearse, within_limits
from shortlist.engine.forecast.waits import MOST_WORKERS, Pace, RoundCounter
from shortlist.engine.job.job import Job
from shortlist.engine.results import Cost, DeltaCost, EstimateJson, OutputCost, PoolCost
from shortlist.engine.stages.selecting import selection_in
from shortlist.engine.workers.dispatch import SLOW_SECONDS, Dispatcher
from shortlist.models.periods.sketch import visible
from shortlist.procedures.statistics.arrays import Floats

MULTIPLES = (4, 2, 1, 0.5, 0.25)  # of delta, in the table
REHEARSALS, FOR_THE_TABLE, FEWEST = 39, 7, 4
STEPS, VALUES_A_STEP = 6000, 2000  # the work after which one delta has had rehearsals enough
STAND_IN_DELTA = 0.1
STALL_NOISE = 1.3  # the factor to which the stalls between rounds are known
PLAN_NOISE, PLANNED_ROUNDS = 1.6, 5  # the factor to which a rule's own plan is known, and its usual rounds
SAVING = 0.75  # twice the workers save much if they leave less than this of the wait
CLOCK_NOISE, BUSY_SHARE = 1.2, 0.8  # a replication's time is known to this factor, and a pool is at least this busy


def with_a_delta(document: dict[str, Any], job_of: Callable[[dict[str, Any]], Job]) -> tuple[dict[str, Any], bool]:
    """A job's JSON, with a stand-in for a delta that it needs and lacks; and whether it could do without that."""
    try:
        if job_of(document).asks.spends_budget:
            raise InputError(
                "systems.space", "a search costs its budget, so there is nothing to forecast; `check` tries the model"
            )
    except InputError as error:
        procedure = document.get("procedure") or {}
        procedure = {"name": procedure} if isinstance(procedure, str) else procedure
        if error.field != "procedure.delta" or procedure.get("delta") is not None:
            raise
        return document | {"procedure": procedure | {"delta": STAND_IN_DELTA}}, False
    return document, True


@np.errstate(all="ignore")
def estimate(job: Job, dispatcher: Dispatcher, has_delta: bool, warnings: list[Message]) -> EstimateJson:
    """The JSON of an estimate. Unless it `has_delta`, the job's only stands in for one that is yet to be chosen."""
    engine = dispatcher.engine
    workers = job.spec.workers.max or dispatcher.executor.places or len(dispatcher.workers) or 1
    costing = _Costing(job, dispatcher, workers)
    job, planned = engine.context.job, costing.procedure.planned_counts()
    delta = job.delta if has_delta else None
    if planned:
        work: _Work | None = costing.planned(job, np.max(list(planned.values()), axis=0))
    else:
        work = costing.rehearsed(job, REHEARSALS) if has_delta else None
    own: Cost = costing.cost(job, work, workers) if work else {"replications": None, "seconds": None}
    deadline = job.spec.deadline
    for_deadline, unlikely = costing.for_deadline(job, work, deadline) if work and deadline else (None, [])
    warnings = warnings + unlikely
    table: list[DeltaCost] = []
    if "delta" in job.resolve()[0].Parameters.model_fields:
        middle = delta or _round_delta(costing.field)
        for each in [middle * multiple for multiple in MULTIPLES if middle] + [0.0] * (delta == 0):
            procedure = job.spec.procedure.model_copy(update={"delta": each})
            other = job.but(procedure=procedure)
            try:
                table.append({"delta": each, **(own if each == delta else costing.of(other, FOR_THE_TABLE))})
            except InputError:  # the procedure does not take that delta
                continue
    columns = engine.store.columns
    costs = {name: costing.cost(job, costing.planned(job, counts), workers) for name, counts in (planned or {}).items()}
    by_output: list[OutputCost] = [{"output": name, **cost} for name, cost in costs.items()]
    return {
        "delta": delta,
        **own,
        "level": LEVEL,
        "table": table,
        "by_output": by_output,
        "by_workers": costing.pools(job, work) if work else [],
        "workers_for_deadline": for_deadline,
        "first_stage": engine.told,
        "seconds_per_replication": dispatcher.steady_cost,
        "workers": workers,
        "k": job.table.system_count,
        "seed": job.seed,
        "outputs": [*filter(None, [columns.objective]), *visible(columns.others)] if columns else [],
        "warnings": list(map(str, warnings)),
        "warning_codes": [each.coded() for each in warnings],
    }


class _Work(NamedTuple):
    """`high` is the upper end of `replications`, within the budget. The procedure takes `own_seconds` over each."""

    replications: Range
    high: float
    rounds: float
    own_seconds: float


class _Costing:
    def __init__(self, job: Job, dispatcher: Dispatcher, workers: int) -> None:
        self.stage, self.seed = selection_in(dispatcher.engine.context), job.seed
        self.procedure = self.stage.procedure
        self.m, self.workers, self.cpus = job.common.batch_means, workers, job.spec.workers.cpus
        self.pace = Pace.of(dispatcher)
        self.before = dispatcher.engine.told - self.stage.told  # to find a warm-up, or the amount of a delta

    @cached_property
    def field(self) -> ImaginedField:
        assert isinstance(self.procedure, FirstStage)
        return ImaginedField(self.stage, np.random.default_rng(self.seed), self.procedure.sample)

    def planned(self, job: Job, counts: Floats) -> _Work:
        """Make a range of the counts that a rule has planned. They rest on variances and means from a first stage."""
        total, least = float(counts.sum()), self.procedure.first_stage(self.procedure.params, job.problem())
        low, high = self._with_other_stages(
            job, *(self.m * max(total * each, least) for each in (1 / PLAN_NOISE, PLAN_NOISE))
        )
        return _Work((low, high), min(high, job.spec.budget.replications or high), PLANNED_ROUNDS, 0.0)

    def _with_other_stages(self, job: Job, low: float, high: float) -> Range:
        """Add what the earlier stages took, and what uncertain inputs will, to a range of replications."""
        fewest, most = job.allowance.usual if job.spec.uncertain else (0, 0)
        return self.before + low + fewest, self.before + high + most

    def of(self, job: Job, count: int) -> Cost:
        return self.cost(job, self.rehearsed(job, count), self.workers)

    def pools(self, job: Job, work: _Work) -> list[PoolCost]:
        """Each pool twice the last, for as long as that saves much, and the job's own."""
        sizes = [1]
        while sizes[-1] < MOST_WORKERS / 2 and self._wait(work, 2 * sizes[-1]) < SAVING * self._wait(work, sizes[-1]):
            sizes.append(2 * sizes[-1])
        found: list[PoolCost] = []
        for workers in sorted({*sizes, 2 * sizes[-1], self.workers}):
            cost = self.cost(job, work, workers)
            if cost["replications"] and cost["seconds"]:
                low, high = (
                    self.cpus * (each * self.pace.seconds + noise * self.pace.wasted(each, work.rounds, workers))
                    for each, noise in zip(cost["replications"], (1 / STALL_NOISE, STALL_NOISE), strict=True)
                )
                most = job.spec.budget.cpu_seconds or math.inf
                cpu_seconds = [float(f"{min(each, most):.3g}") for each in (low / CLOCK_NOISE, high * CLOCK_NOISE)]
                found.append({"workers": workers, "seconds": cost["seconds"], "cpu_seconds": cpu_seconds})
        return found

    def for_deadline(self, job: Job, work: _Work, deadline: float) -> tuple[int | None, list[Message]]:
        """The fewest workers that should do, once they are there; or else a warning."""
        most, workers, earliest = job.spec.workers.max or MOST_WORKERS, 0, math.inf
        while workers < most and work.high < math.inf:
            workers = min(math.ceil(1.1 * workers) or 1, most)
            if (wait := self._wait(work, workers)) <= deadline:
                return workers, []
            earliest = min(earliest, wait)
        return None, [Message("deadline_unlikely", deadline=deadline, earliest=earliest)] if earliest < math.inf else []

    def _wait(self, work: _Work, workers: int) -> float:
        return self.pace.wait(work.high, work.rounds, workers) + work.high * work.own_seconds

    def cost(self, job: Job, work: _Work, workers: int) -> Cost:
        budget, replications, pace = job.spec.budget, work.replications, self.pace
        busy = BUSY_SHARE if workers > 1 and pace.seconds < SLOW_SECONDS else 1.0
        each = pace.seconds / workers
        by_cpu = (budget.cpu_seconds or math.inf) / (pace.seconds * self.cpus)
        most, seconds = min(budget.replications or math.inf, by_cpu), budget.seconds or math.inf
        ends = (max(min(end, most, seconds / each, 1e18), 1) for end in replications)
        brief, long = (pace.stalled(end, work.rounds, workers) / end for end in ends)
        quick = (each + brief / STALL_NOISE) / CLOCK_NOISE
        slow = (each / busy + long * STALL_NOISE + work.own_seconds) * CLOCK_NOISE
        cost = within_limits(replications, (quick, slow), most, seconds)
        if (job.delta is not None or self.procedure.takes_every_output) and min(most, seconds) < math.inf:
            low, high = replications
            surely, hardly = high <= min(most, seconds / slow), low > min(most, seconds / quick)
            cost["within_budget"] = "yes" if surely else "no" if hardly else "maybe"
        return cost

    def rehearsed(self, job: Job, count: int) -> _Work:
        assert isinstance(self.procedure, FirstStage)
        field, costs, counted = self.field, list[float](), list[float]()
        start, work, values = time.thread_time(), 0.0, 1
        while len(costs) < count and (work < STEPS or len(costs) < FEWEST):
            procedure = afresh(job.procedure(field.indices), field)
            outputs = field.draw(np.random.default_rng([job.seed, len(costs)]))
            outputs = [replace(each, real=real) for each, real in zip(outputs, self.procedure.values, strict=True)]
            steps = (rounds := RoundCounter(procedure)).counting(rehearse(procedure, outputs))
            try:
                while True:
                    next(steps)
                    work += 1
            except StopIteration as end:
                told = float(end.value @ field.weights)
                costs.append(told + field.to_confirm(job, outputs[0], told, procedure.remaining))
                counted.append(rounds.up_to(end.value.sum()))
            work, values = work + procedure.told / VALUES_A_STEP, values + procedure.told
        least = min(procedure.first_stage(procedure.params, procedure.problem) * field.weights[0], *costs)
        low, high = self._with_other_stages(job, *(self.m * (end + job.to_confirm) for end in range_of(costs, least)))
        own_seconds = (time.thread_time() - start) / values / self.m
        return _Work(
            (low, high), min(high, job.spec.budget.replications or high), float(np.median(counted)), own_seconds
        )


def _round_delta(field: ImaginedField) -> float:
    """A round number near the precision that the first stage has reached. 0 for an objective with no noise."""
    if not isinstance(belief := field.beliefs[0], Belief):
        return 0.0
    best = np.argsort(-belief.mean)[:5]
    variance = belief.m2[best] / (belief.n[best] - 1)
    if belief.noise is not None and len(best) > 1:
        variance = ((belief.noise[best[1:]] - belief.noise[best[0]]) ** 2).sum(axis=1)
    if not (error := math.sqrt(variance.mean() / belief.n[best[0]])):
        return 0.0
    power = math.floor(math.log10(error))
    return min((float(f"{digit}e{power}") for digit in (1, 2, 4, 10)), key=lambda each: abs(math.log(each / error)))
