"""The cost of a whole job, for its own delta and for others, once its first stage has been simulated."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.engine.forecast.belief import Belief
from shortlist.engine.forecast.first_stage import FirstStage
from shortlist.engine.forecast.rehearsal import LEVEL, ImaginedField, Range, afresh, range_of, rehearse, within_limits
from shortlist.engine.job.job import Job
from shortlist.engine.results import Cost, DeltaCost, EstimateJson
from shortlist.engine.stages.selecting import selection_in
from shortlist.engine.workers.dispatch import Dispatcher

MULTIPLES = (4, 2, 1, 0.5, 0.25)  # of delta, in the table
REHEARSALS, FOR_THE_TABLE, FEWEST = 19, 7, 4
STEPS, VALUES_A_STEP = 6000, 2000  # the work after which one delta has had rehearsals enough
STAND_IN_DELTA = 0.1
CLOCK_NOISE, BUSY_SHARE = 1.2, 0.8  # a replication's time is known to this factor, and a pool is at least this busy


def with_a_delta(document: dict[str, Any], job_of: Callable[[dict[str, Any]], Job]) -> tuple[dict[str, Any], bool]:
    """A job's JSON, with a stand-in for a delta that it needs and lacks; and whether it could do without that."""
    try:
        if job_of(document).spec.searches:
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
    delta = job.delta if has_delta else None
    own: Cost = costing.of(job, REHEARSALS) if has_delta else {"replications": None, "seconds": None}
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
    return {
        "delta": delta,
        **own,
        "level": LEVEL,
        "table": table,
        "first_stage": engine.told,
        "seconds_per_replication": dispatcher.steady_cost,
        "workers": workers,
        "k": len(job.table),
        "seed": job.seed,
        "outputs": [*filter(None, [columns.objective]), *columns.others] if columns else [],
        "warnings": list(map(str, warnings)),
        "warning_codes": [each.coded() for each in warnings],
    }


class _Costing:
    def __init__(self, job: Job, dispatcher: Dispatcher, workers: int) -> None:
        stage = selection_in(dispatcher.engine.context)
        assert isinstance(stage.procedure, FirstStage)
        self.field = ImaginedField(stage, np.random.default_rng(job.seed), stage.procedure.sample)
        self.real = stage.procedure.values
        self.m, self.workers, self.cpus = job.common.batch_means, workers, job.spec.workers.cpus
        self.seconds = dispatcher.steady_cost

    def of(self, job: Job, count: int) -> Cost:
        replications, own_seconds = self._rehearsed(job, count)
        budget, each = job.spec.budget, self.seconds / self.workers
        busy = BUSY_SHARE if self.workers > 1 else 1.0
        by_cpu = (budget.cpu_seconds or math.inf) / (self.seconds * self.cpus)
        quick, slow = each / CLOCK_NOISE, (each / busy + own_seconds) * CLOCK_NOISE
        most, seconds = min(budget.replications or math.inf, by_cpu), budget.seconds or math.inf
        cost = within_limits(replications, (quick, slow), most, seconds)
        if job.delta is not None and min(most, seconds) < math.inf:
            low, high = replications
            surely, hardly = high <= min(most, seconds / slow), low > min(most, seconds / quick)
            cost["within_budget"] = "yes" if surely else "no" if hardly else "maybe"
        return cost

    def _rehearsed(self, job: Job, count: int) -> tuple[Range, float]:
        """The replications, and the seconds that the procedure itself takes over each."""
        field, costs = self.field, list[float]()
        start, work, values = time.thread_time(), 0.0, 1
        while len(costs) < count and (work < STEPS or len(costs) < FEWEST):
            procedure = afresh(job.procedure(field.indices), field)
            outputs = field.draw(np.random.default_rng([job.seed, len(costs)]))
            steps = rehearse(
                procedure, [replace(each, real=real) for each, real in zip(outputs, self.real, strict=True)]
            )
            try:
                while True:
                    next(steps)
                    work += 1
            except StopIteration as end:
                costs.append(float(end.value @ field.weights))
            work, values = work + procedure.told / VALUES_A_STEP, values + procedure.told
        least = min(procedure.first_stage(procedure.params, procedure.problem) * field.weights[0], *costs)
        low, high = (self.m * (end + job.reserved) for end in range_of(costs, least))
        return (low, high), (time.thread_time() - start) / values / self.m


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
