"""Runs a procedure to its end on imagined systems, and makes a range of several such costs."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Iterable, Sequence

import numpy as np

from shortlist.engine.forecast.belief import Belief, Imagined, paired
from shortlist.engine.results import Cost
from shortlist.engine.stages.selecting import Selecting
from shortlist.procedures import Procedure, Request
from shortlist.procedures.statistics.arrays import Floats, Ints

LEVEL = 0.8
MOST_SYSTEMS = 10_000  # a larger field is rehearsed on a sample
SURE_PLACES = 100  # of that sample go to the best-looking systems, which cost the most
MOST_STEPS, MOST_VALUES = 1500, 2_000_000  # of one rehearsal; the rest of its cost is extrapolated
MISFIT = 1.15  # each end of a range is moved out by this factor, since real output is not normal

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
        self.beliefs: list[Belief | Floats] = []  # the objective's, then those of the watched formulas
        if "" in problem.known:
            self.beliefs.append(problem.sign * problem.known[""][systems])
        elif problem.crn and stage.context.store.complete:
            runs = stage.context.store.runs()
            self.beliefs.append(paired(runs, self.indices, problem.sign, procedure.params.batch_means))
        else:
            self.beliefs.append(Belief(self.n, moments.mean[systems], moments.m2[systems]))
        marks = {limit.output: limit.mark for limit in problem.limits}
        for formula in problem.watched:
            assert stage.outputs.sums is not None and stage.outputs.m2 is not None
            place = stage.context.facts.outputs.index(formula)
            mean, m2 = stage.outputs.sums[systems, place] / np.maximum(self.n, 1), stage.outputs.m2[systems, place]
            known = problem.known.get(formula)
            self.beliefs.append(Belief(self.n, mean, m2, marks.get(formula)) if known is None else known[systems])

    def draw(self, rng: np.random.Generator) -> list[Imagined]:
        return [each.draw(rng) if isinstance(each, Belief) else Imagined(each, 0 * each, rng) for each in self.beliefs]


def _sample(procedure: Procedure, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Survivors first. The others only fill the field, so that the procedure treats it as a large one."""
    k = procedure.problem.k
    if k <= MOST_SYSTEMS:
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
