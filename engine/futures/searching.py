"""The stages of a search over futures. Each is an ordinary search, on designs of its own, with part of the budget.

The joint search runs each design in every future, and is steered by the measure of each replication: its average, its
worst, or its largest shortfall. A limit steers by its worst future. A shortfall needs each future's own best, so under
regret every future is first searched alone, and its best design is run a few times to find its level. None of this
bears on the claim, which comes from a race of the finalists of all these searches, on replications that none has seen.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.engine.claims.exclusions import Exclusions
from shortlist.engine.futures.across import AcrossFutures, Combine, averaging, crossed_table
from shortlist.engine.futures.confirming import confirmations
from shortlist.engine.job.asking import hashed
from shortlist.engine.job.job import Job
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.long_run.stages import for_finalists
from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.replications.store import Store
from shortlist.engine.results import ResultJson
from shortlist.engine.search.plan import FEWEST_TO_RACE, FEWEST_TO_SEARCH, SearchPlan
from shortlist.engine.search.searching import Searching
from shortlist.engine.stages.scaling import scaled
from shortlist.engine.stages.selecting import Selecting
from shortlist.engine.stages.stage import Context, ModelFailed, Stage
from shortlist.models.spaces.designs import Designs
from shortlist.models.streams import pack
from shortlist.procedures import Procedure, Request
from shortlist.procedures.statistics.arrays import Floats, Ints, ints

NUMBERS = 10**7  # replication numbers for each search. The race has the first block, and never outgrows it.
JOINT, LEVELS, FIRST_ALONE = 1, 2, 3  # the later blocks
# Of the budget, for the searches. Each leaves a fifth or more of its part for a race, which the one race then has.
SEARCH_SHARE, SHARE_UNDER_LIMITS = 0.8, 0.65
ALONE_SHARE, LEVELS_SHARE = 0.45, 0.05  # of that, under regret
FEWEST_EACH = 5  # values of each finalist in each future
MOST_JOINT, MOST_ALONE = 8, 2  # finalists of one search
GROWTH = 0.3  # of the race's rounds, which are few since each ends in a wait


def finalists_at_most(spec: JobSpec, futures: int) -> int:
    alone = futures * (MOST_ALONE if spec.subject_to else 1) * (spec.across in (None, "regret"))
    return MOST_JOINT + 1 + alone


def budgets(spec: JobSpec, futures: int, batch: int, reserved: int) -> tuple[int, int, int]:
    """Divide the budget: the values in each future of the joint search, of its own search, and of its level."""
    SearchPlan(spec).shares(1, 0)  # which refuses a job with no budget
    total, regret = (spec.budget.replications or 0) // batch - reserved, spec.across in (None, "regret")
    least = max(FEWEST_TO_SEARCH, 2 * len(SearchPlan(spec).space.free)) + len(spec.start) + 1 + FEWEST_TO_RACE
    share, to_race = (
        SHARE_UNDER_LIMITS if spec.subject_to else SEARCH_SHARE,
        finalists_at_most(spec, futures) * FEWEST_EACH,
    )
    smallest = ALONE_SHARE if regret else 1.0
    needed = int(np.ceil(futures * max(least / (share * smallest), least / smallest + to_race))) + futures
    if total < needed:
        raise InputError(
            "budget.replications",
            f"{spec.budget.replications:,} is too small to search {futures} futures: it takes at least "
            f"{(needed + reserved) * batch:,} replications",
        )
    each = min(share * total / futures, total / futures - to_race)
    alone, levels = (int(ALONE_SHARE * each), int(LEVELS_SHARE * each)) if regret else (0, 0)
    return int(each) - alone - levels, alone, levels


def in_the_table(context: Context, designs: list[Any]) -> Ints:
    """Return the job's index of each design, where those that are new join its table."""
    table = crossed_table(context)
    assert isinstance(table.systems, Designs)
    indices, replaced = table.systems.add(designs)
    if replaced:
        context.store.forget(table.rows_of(replaced).tolist())
    context.exclusions.grow(len(table))
    return indices


class PartSearch(AcrossFutures):
    """A search in some `futures`, with so many `values` in each. `key` names its part of the job's trail."""

    name = "search"
    takes_failures = True
    inner: Searching

    def __init__(self, context: Context, key: str, block: int, values: int, futures: Ints, combine: Combine) -> None:
        job, self.key = context.job, key
        trail, plan = (context.trail or {}).get(key) or {}, SearchPlan(job.spec)
        budget = job.spec.budget.model_copy(update={"replications": values * job.common.batch_means})
        start = [*job.spec.start, *(it.design for it in [plan.baseline] if it and it.point is not None)]
        procedure = job.spec.procedure.model_copy(update={"delta": None})
        own = replace(job, table=crossed_table(context).systems.restored(trail.get("designs"), 0)).but(
            futures=None, across=None, budget=budget, baseline=None, start=start, confirm=0, procedure=procedure
        )
        exclusions = Exclusions(0)
        exclusions.failures = context.exclusions.failures
        inner = Searching(Context(own, Store(own.recipe), context.facts, exclusions, trail=trail.get("trail")))
        super().__init__(context, inner, futures, combine, block * NUMBERS)

    @property
    def leaves(self) -> int:  # type: ignore[override]
        """All that the budget has for the later stages, so that a limit on time is shared in the same way."""
        before = sum(stage.told for stage in self.context.stages if stage is not self and not stage.repeats)
        own = (self.inner.shares.total - self.inner.shares.races[0]) * self.batch * len(self.futures)
        return max((self.context.job.spec.budget.replications or 0) - before - own, 0)

    def in_the_job(self, systems: Ints) -> Ints:
        return in_the_table(self.context, [self.inner.table.known[index] for index in systems.tolist()])

    def finalists(self, most: int) -> list[int]:
        """List the job's indices of the best designs, once the stage has ended."""
        if not self.inner.moments.n.any():
            return []
        ending = self.inner.ending()  # whose last fit may change the leader
        found = [each for each in (self.inner.leader(), *ending["finalists"]) if each is not None]
        return list(self.in_the_job(ints(list(dict.fromkeys(found))[:most])).tolist())

    def trail_so_far(self) -> dict[str, Any]:
        return {"designs": self.inner.table.dumps(), "trail": self.inner.trail_so_far()}

    def add_to(self, result: ResultJson) -> None:
        """The question describes all its searches as one."""


class LevelPilot(Stage):
    """Runs some rows on the same replication numbers, to learn the mean objective of each."""

    name = "search"

    def __init__(self, context: Context, rows: Ints, count: int) -> None:
        super().__init__(context)
        self.rows, self.count = rows, count
        self.means: Floats = np.zeros(len(rows))

    def ask(self) -> Request | None:
        if self.pending or self.told:
            return None
        return Request(self.rows, np.full_like(self.rows, LEVELS * NUMBERS), np.full_like(self.rows, self.count))

    def tell(self, request: Request, values: Floats) -> None:
        self.means = values.reshape(len(self.rows), self.count, -1)[:, :, 0].mean(axis=1)

    def used(self) -> Spans:
        spans = Spans(pack(self.rows, LEVELS * NUMBERS), np.full_like(self.rows, self.count))
        return Spans.joined(spans.unbatched(self.batch)) if self.told else NO_SPANS

    def own_state(self) -> Floats:
        return self.means

    def load_own(self, state: Floats) -> None:
        self.means = state


def _steering(context: Context, levels: Floats) -> Combine:
    """Return the way to make one replication of those in all futures. The objective is measured from `levels`."""
    job, average = context.job, averaging(crossed_table(context))

    def combine(values: Floats) -> Floats:
        found = average(values)
        if job.spec.across != "mean":
            found[:, 0] = job.sign * (job.sign * (values[:, :, 0] - levels[:, None])).min(axis=0)
        sides = [(limit.output, limit.bad_side) for limit in job.spec.subject_to]
        for output, side in (each for each in sides if each[0] in context.facts.outputs):
            if (output, -side) not in sides:  # an output that is limited on both sides steers by its average
                place = 1 + context.facts.outputs.index(output)
                found[:, place] = side * (side * values[:, :, place]).max(axis=0)
        return found

    return combine


def over_futures(context: Context, spec: JobSpec) -> Iterator[Stage]:
    """Yield the searches, the race of their finalists, and the confirmations. `spec` is the job as it was asked."""
    job, table, plan = context.job, crossed_table(context), SearchPlan(spec)
    count, stages, finalists = table.future_count, list[Stage](), list[int]()
    assert isinstance(table.systems, Designs)
    joint, alone, to_level = budgets(job.spec, count, job.common.batch_means, job.reserved)
    if context.trail and not table.misfits():  # so that every design keeps the index that its replications have
        in_the_table(context, table.systems.all_known())
    if plan.baseline:
        baseline = in_the_table(context, [plan.baseline.design]).tolist()
        finalists += baseline * (plan.baseline.point is not None)
    bests, levels = list[int](), np.zeros(count)
    for f in range(count * bool(alone)):
        yield (part := PartSearch(context, f"future {f}", FIRST_ALONE + f, alone, ints([f]), lambda values: values[0]))
        found = part.finalists(MOST_ALONE if spec.subject_to else 1)
        stages, finalists = [*stages, part], finalists + found
        bests += [index * count + f for index in found[:1] if index * count not in context.exclusions]
    if len(bests) == count and not plan.known[0]:
        yield (levelling := LevelPilot(context, ints(bests), max(to_level, 1)))
        stages, levels = [*stages, levelling], levelling.means - levelling.means.mean()
    key = hashed([spec.across or "regret", spec.across == "mean" and table.futures.weights])
    yield (part := PartSearch(context, key, JOINT, joint, np.arange(count), _steering(context, levels)))
    stages, finalists = [*stages, part], finalists + (boldest := part.finalists(MOST_JOINT))
    if not (finalists := [index for index in sorted(set(finalists)) if index * count not in context.exclusions]):
        if context.exclusions.failures:
            raise ModelFailed(context.exclusions.failures[-1])
        return
    rows = table.rows_of(finalists)
    ranked, batch = sorted(finalists, key=lambda index: [*boldest, index].index(index)), job.common.batch_means
    left = (job.spec.budget.replications or 0) - job.reserved * batch - sum(stage.told for stage in stages)
    searched = JOINT * NUMBERS * batch, (FIRST_ALONE + count) * NUMBERS * batch
    stages += yield from for_finalists(context, table.rows_of(ranked), searched, left)
    stages += yield from scaled(context, spec.procedure, rows)
    yield (race := FinalistsOverFutures(context, rows, stages))
    yield from confirmations(context, race)


class FinalistsOverFutures(Selecting):
    """The race among the `rows` of the finalists."""

    def __init__(self, context: Context, rows: Ints, after: list[Stage]) -> None:
        super().__init__(context, self._create, after)
        self.systems = rows

    def _create(self, systems: Ints | None, spent: int, state: Any) -> Procedure:
        job: Job = self.context.job
        if job.spec.procedure.parameters.get("growth") is None:
            job = job.but(procedure=job.spec.procedure.model_copy(update={"growth": GROWTH}))
        return job.procedure(systems, spent, state)
