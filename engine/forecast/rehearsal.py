"""Runs a procedure to its end on imagined systems, and makes a range of several such costs."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace

import numpy as np

from shortlist.engine.claims.earlier import Earlier
from shortlist.engine.forecast.belief import Belief, Imagined, Luck, independent, paired
from shortlist.engine.job.job import Job
from shortlist.engine.results import Cost
from shortlist.engine.stages.confirmation import is_sized, values_to_show
from shortlist.engine.stages.selecting import Selecting
from shortlist.procedures import Procedure, Request
from shortlist.procedures.statistics.arrays import Floats, Ints

LEVEL = 0.8
MOST_SYSTEMS = 10_000  # a larger field is rehearsed on a sample
SURE_PLACES = 100  # of that sample go to the best-looking systems, which cost the most
MOST_STEPS, MOST_VALUES = 1500, 2_000_000  # of one rehearsal; the rest of its cost is extrapolated
MOST_READ = 300_000  # replications, beyond which only their moments are used
MISFIT = 1.1  # each end of a range is moved out by this factor, since imagined systems are not the real ones

Range = tuple[float, float]


class ImaginedField:
    """The systems to rehearse on. `systems` are in the procedure's numbering, and each stands for `weights` of them."""

    def __init__(self, stage: Selecting, rng: np.random.Generator, among: Ints | None = None) -> None:
        """`among` is a fair sample of the field, if only that was simulated."""
        procedure, self.rng = stage.procedure, rng
        problem, moments = procedure.problem, procedure.moments
        if among is None:
            self.systems, self.weights = _sample(procedure, rng)
        else:
            self.systems, self.weights = among, np.full(len(among), problem.k / len(among))
        systems, self.whole = self.systems, len(self.systems) == problem.k
        self.indices = systems if stage.systems is None else stage.systems[systems]
        self.n, self.booleans = moments.n[systems], stage.context.facts.booleans
        self.boolean_outputs, self._stage = stage.context.facts.boolean_outputs, stage
        self._marks = {limit.output: limit.mark for limit in problem.limits}
        self._traded = {each["output"] for each in stage.context.job.spec.procedure.objectives}
        self._read_values()
        self.beliefs = [self._belief(formula) for formula in ("", *problem.watched)]

    def _read_values(self) -> None:
        """The systems' own values, where they were kept and are few enough or needed for their covariance."""
        stage, problem = self._stage, self._stage.procedure.problem
        self._columns: dict[str, Floats] = {}
        self._constants: dict[str, Floats] = {}
        if not problem.crn and stage.told > MOST_READ:
            return
        earlier = Earlier.of(stage.context.store, stage.used(), stage.batch)
        if not earlier.columns:
            return
        ours = np.isin(earlier.systems, self.indices)
        self._places, self._numbers = self.indices.searchsorted(earlier.systems[ours]), earlier.numbers[ours]
        self._columns = {formula: earlier.columns[formula][ours] for formula in ("", *problem.watched)}
        self._columns[""] *= problem.sign
        for above, below in {each.parts for each in problem.statistics.values() if each.quantile is None}:
            self._steady_denominator(above, below)

    def _steady_denominator(self, above: str, below: str) -> None:
        """A ratio is imagined with a constant denominator, and all of its noise in the numerator."""
        places, a, b = self._places, self._columns[above], self._columns[below]
        size = np.bincount(places, b, len(self.n)) / np.maximum(self.n, 1)
        size = self._constants[below] = np.where(size > 0, size, np.abs(b).mean() or 1.0)
        ratio = np.bincount(places, a, len(self.n)) / np.maximum(self.n, 1) / size
        self._columns[above] = a - ratio[places] * (b - size[places])

    def _belief(self, formula: str) -> Belief | Floats:
        """Of the objective, which is "", or of a watched formula. One with no noise is simply its values."""
        stage, systems, mark, k = self._stage, self.systems, self._marks.get(formula), len(self.systems)
        problem, moments = stage.procedure.problem, stage.procedure.moments
        if formula in problem.known:
            return (1.0 if formula else problem.sign) * problem.known[formula][systems]
        if formula in self._constants:
            return self._constants[formula]
        if (values := self._columns.get(formula)) is not None:
            if problem.crn and not problem.statistics and (mark is None or formula in self._traded):
                return paired(self._places, self._numbers, values, k)
            return independent(self._places, values, k, mark, resample=bool(problem.statistics))
        if not formula:
            return Belief(self.n, moments.mean[systems], moments.m2[systems])
        assert stage.outputs.sums is not None and stage.outputs.m2 is not None
        place = stage.context.facts.outputs.index(formula)
        mean = stage.outputs.sums[systems, place] / np.maximum(self.n, 1)
        return Belief(self.n, mean, stage.outputs.m2[systems, place], mark)

    def draw(self, rng: np.random.Generator) -> list[Imagined]:
        luck, spec, problem = Luck(rng), self._stage.context.job.spec, self._stage.procedure.problem
        ends = {each["output"]: each.get("bounds") for each in spec.procedure.objectives}
        ends |= {limit.output: limit.bounds for limit in spec.subject_to if limit.bounds}
        ends |= {formula: [0.0, 1.0] for formula in (*problem.conditions, *self.boolean_outputs)}
        drawn = (
            each.draw(luck) if isinstance(each, Belief) else Imagined(each, 0 * each, luck) for each in self.beliefs
        )
        return [replace(each, ends=ends.get(name)) for each, name in zip(drawn, ("", *problem.watched), strict=True)]

    def to_confirm(self, job: Job, objective: Imagined, told: float, remaining: int) -> int:
        """Count the values that a confirmation of these imagined systems would take beyond the usual ones."""
        procedure = self._stage.procedure
        if not (self.whole and is_sized(job, procedure)) or procedure.problem.futures:
            return 0
        both = np.array([objective.mean.argmax(), procedure.problem.baseline])
        noise = objective.sd[both, None] * (np.eye(2) if objective.loadings is None else objective.loadings[both])
        gain, variance = np.ptp(objective.mean[both]), np.square(noise[0] - noise[1]).sum() * (both[0] != both[1])
        return 2 * max(values_to_show(gain, variance, job, told, remaining) - job.confirmations, 0)


def _sample(procedure: Procedure, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Survivors first. The others only fill the field, so that the procedure treats it as a large one."""
    k = procedure.problem.k
    if k <= MOST_SYSTEMS or procedure.problem.futures:
        return np.arange(k), np.ones(k)
    alive = np.flatnonzero(procedure.alive)
    sure = alive[np.argpartition(-procedure.moments.mean[alive], min(SURE_PLACES, len(alive)) - 1)[:SURE_PLACES]]
    drawn = np.setdiff1d(rng.choice(alive, min(len(alive), MOST_SYSTEMS), replace=False), sure)
    others = rng.choice(k, MOST_SYSTEMS, replace=False)
    others = others[~procedure.alive[others]][: max(MOST_SYSTEMS - len(alive), 0)]
    systems = np.concatenate([sure, drawn, others])
    weight = (len(alive) - len(sure)) / max(len(drawn), 1)
    weights, order = np.repeat([1.0, weight, 0.0], [len(sure), len(drawn), len(others)]), systems.argsort()
    return systems[order], weights[order]


def rehearse(
    procedure: Procedure, outputs: Sequence[Imagined], pending: Iterable[Request] = ()
) -> Generator[None, None, Floats]:
    """Yields after each step, and returns each system's count at the end: infinite if only a budget would end it."""
    if (planned := procedure.planned_counts()) is not None:
        return np.maximum(np.max(list(planned.values()), axis=0), procedure.asked)
    waiting, values_left = deque(pending), MOST_VALUES
    for _ in range(MOST_STEPS if procedure.ordered else 0):
        while len(waiting) < MOST_STEPS and (request := procedure.ask()) is not None:
            waiting.append(request)
        if not waiting:
            by_itself = procedure.finished and procedure.remaining
            return procedure.moments.n.astype(np.float64) + (0.0 if by_itself else np.inf)
        if (values_left := values_left - waiting[0].size) < 0:
            break
        request = waiting.popleft()
        values, *watched = (output.values(request) for output in outputs)
        if watched:
            procedure.tell_outputs(request, np.column_stack(watched))
        low, high = procedure.value_range or (-np.inf, np.inf)
        procedure.tell(request, values.clip(low, high) if procedure.value_range else values)
        yield
    return _extrapolated(procedure, outputs[0].mean)


def _extrapolated(procedure: Procedure, mean: Floats) -> Floats:
    """A survivor's count grows with the square of the precision that it still needs: delta plus its gap."""
    n, delta = procedure.moments.n.astype(float), getattr(procedure.params, "delta", None)
    if delta is not None and procedure.plan is not None:  # a stage of a known size is under way
        return procedure.asked + procedure.plan.astype(float)
    reached = procedure.report().guarantee.delta if procedure.ordered else None
    if delta is None or reached is None or len(mean) < 2:
        return np.full(len(n), np.inf)
    gaps = mean.max() - mean
    gaps[mean.argmax()] = least = np.partition(gaps, 1)[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.fmax(((reached + least) / (delta + gaps)) ** 2, 1)
    return np.where(procedure.alive, np.maximum(n * growth, procedure.asked), n)


def afresh(procedure: Procedure, field: ImaginedField) -> Procedure:
    if field.booleans:
        procedure.note_booleans(True)
    procedure.note_boolean_outputs(field.boolean_outputs)
    return procedure


def range_of(costs: Sequence[float], least: float = 0.0) -> Range:
    """Holds the next cost with probability `LEVEL`, and is widened while there are too few for that.

    `least` is the part that is certain.
    """
    beyond = np.minimum(np.maximum(np.array(costs) - least, 0), 1e300)
    low, high = np.quantile(beyond, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], method="weibull")
    factor = MISFIT + 2 / len(costs) ** 1.5
    return least + low / factor, math.inf if high > 1e100 else least + high * factor


def within_limits(replications: Range, seconds_each: Range, most_replications: float, most_seconds: float) -> Cost:
    """The JSON of a forecast. Nulls say that no end is in sight."""
    quick, slow = seconds_each
    low = min(replications[0], most_replications, most_seconds / slow)
    high = min(replications[1], most_replications, most_seconds / quick)
    if high == math.inf:
        return {"replications": None, "seconds": None}
    seconds = (
        min(min(count, most_replications) * each, most_seconds)
        for count, each in zip(replications, (quick, slow), strict=True)
    )
    return {"replications": [math.floor(low), math.ceil(high)], "seconds": [float(f"{each:.3g}") for each in seconds]}
