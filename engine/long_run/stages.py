"""Puts the pilot before a question's stages, and starts them over on longer runs if their own show the need."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Protocol

import numpy as np

from shortlist.base.errors import InputError
from shortlist.engine.job.job import Job
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.long_run.closer_look import CloserLook
from shortlist.engine.long_run.pilot import RUNS, LengthPilot
from shortlist.engine.long_run.verdict import verdict_on
from shortlist.engine.stages.stage import Context, Stage, StartOver
from shortlist.engine.standing import Standing
from shortlist.models.periods.lengths import Lengths, length_on
from shortlist.procedures.statistics.arrays import Ints

PILOT_SHARE, IN_A_SEARCH = 0.5, 0.2  # of a budget of replications
FINALISTS_TRIED, FEWEST_RACED = 3, 5  # rows, and the values of every finalist that are left for the race
FEWEST_TRIED, MOST_TRIED, RUNS_OF_EACH = (
    3,
    500,
    1 + 3 * RUNS,
)  # of more systems than it can afford, the pilot tries a sample


class OfLongRuns(Protocol):
    """What these stages need of a question."""

    spec: JobSpec

    @property
    def ranks_by_objective(self) -> bool: ...
    def to_find_lengths(self, context: Context) -> Ints: ...
    def standing(self, context: Context) -> Standing: ...
    def resting_on(self, now: Standing) -> list[int]: ...


def with_lengths(
    context: Context, question: OfLongRuns, stages: Callable[[], Iterator[Stage]], tested: bool = False
) -> Iterator[Stage]:
    """Yield a pilot, if the job must find its lengths, and then the `stages` on the budget that it leaves.

    If they are `tested`, their own runs are looked at once they have ended. Should those prove too short, they start
    over on longer ones. A length that is fixed gets further runs instead, if the test needs them.
    """
    model, budget, pilot = question.spec.model, question.spec.budget, None
    if model.length and budget.periods:
        context.job = _within(context.job, context.job.but(budget=budget), 0, 0, model.length)
    elif not model.length and (model.warmup or budget.periods):
        pilot = yield from _finding_lengths(context, question)
    yield from stages()
    if not (tested and model.warmup) or context.job.table.grows:  # a search leaves no budget for more
        return
    verdict = verdict_on(context, question.resting_on(question.standing(context)))
    if pilot is None or pilot.own_length:
        if not verdict.doubts and any((lacking := verdict.lacking).values()):
            yield CloserLook(context, lacking)
        return
    later = [each for each in context.stages if not (each.repeats or each is pilot)]
    if verdict.doubts and _can_start_over(context, later) and pilot.lengthen(verdict.doubts, verdict.front):
        pilot.abandoned[0] += sum(stage.told for stage in later)
        pilot.abandoned[1] += sum(stage.curves.periods for stage in later)
        raise StartOver


def _finding_lengths(context: Context, question: OfLongRuns) -> Generator[Stage, None, LengthPilot]:
    """Yield the pilot, which stands when the stages start over, and then give the job its lengths and what is left."""
    asked = context.job.but(budget=question.spec.budget)
    pilot = next((each for each in context.stages if isinstance(each, LengthPilot)), None)
    yield (pilot := pilot or _pilot(context, asked, question))
    context.lengths = _lengths(pilot, context)
    spent = pilot.told + pilot.abandoned[0], pilot.curves.periods + pilot.abandoned[1]
    longest = pilot.own_length or length_on(max(context.lengths.usual, *context.lengths.own, 0), pilot.warmup)
    context.job = _within(context.job, asked, *spent, longest)
    return pilot


def _can_start_over(context: Context, stages: Sequence[Stage]) -> bool:
    """Tell whether these stages ran to their end, and the budget would bear them again on runs four times as long."""
    budget, told = context.job.spec.budget, sum(stage.told for stage in stages)
    ended = all(stage.finished and not stage.cut_short for stage in stages)
    return ended and (budget.replications or math.inf) >= (5 if budget.periods else 2) * told


def _pilot(context: Context, asked: Job, question: OfLongRuns) -> LengthPilot:
    budget, among, (kind, params) = asked.spec.budget, question.to_find_lengths(context), asked.resolve()
    whole, periods = budget.replications or math.inf, budget.periods or math.inf
    if asked.table.grows:
        return LengthPilot(context, among, question.ranks_by_objective, IN_A_SEARCH * whole, IN_A_SEARCH * periods)
    needed = (kind.first_stage(params, asked.problem()) + asked.reserved) * params.batch_means
    replications, each = min(PILOT_SHARE * whole, whole - needed), -(-needed // len(asked.table))
    if len(among) > (most := max(int(min(MOST_TRIED, replications / RUNS_OF_EACH)), FEWEST_TRIED)):
        among = np.sort(np.random.default_rng(asked.seed).choice(among, most, replace=False))
    return LengthPilot(context, among, question.ranks_by_objective, replications, periods, each)


def _lengths(pilot: LengthPilot, context: Context) -> Lengths:
    """A search's designs all get one length: that of the pilot's best, or of the search that it continues."""
    if context.job.table.grows:
        rung = pilot.usual if (earlier := context.store.lengths.searched) is None else earlier
        return Lengths(rung, searched=rung)
    if pilot.own_length:
        return Lengths(pilot.usual)
    own = np.full(len(context.job.table), pilot.usual, dtype=np.uint8)
    own[pilot.among] = pilot.rungs
    return Lengths(pilot.usual, own.tobytes())


def chosen_lengths(context: Context) -> Lengths | None:
    """Return the lengths of the runs, if it was the job that chose them."""
    return (
        None if any(isinstance(each, LengthPilot) and each.own_length for each in context.stages) else context.lengths
    )


def _within(job: Job, asked: Job, replications: int, periods: int, length: int) -> Job:
    """Return the job with the replications that its budget has left, for runs of this length."""
    budget = asked.spec.budget
    left = (budget.replications or math.inf) - replications
    if budget.periods:
        left = min(left, (budget.periods - periods) // length)
        kind, params = asked.resolve()
        if not asked.table.grows and left < (needed := kind.first_stage(params, asked.problem()) + asked.reserved):
            raise InputError(
                "budget.periods", f"is too few: the first {needed:,} runs take {needed * length:,} periods"
            )
    return job if left == math.inf else job.but(budget=budget.model_copy(update={"replications": max(int(left), 1)}))


def for_finalists(
    context: Context, rows: Ints, searched: tuple[int, int], budget: int
) -> Generator[Stage, None, list[Stage]]:
    """Yield a pilot of a search's best finalists, since good designs often settle more slowly than those tried first.

    Their `rows` are best first, and `searched` is the range of the search's replication numbers. It takes a share of
    the races' `budget`. Returns what it yielded.
    """
    first, job = next((each for each in context.stages if isinstance(each, LengthPilot)), None), context.job
    if first is None or first.own_length or not first.warmup or job.spec.budget.periods:
        return []
    usual, among = (context.lengths or Lengths()).usual, np.sort(rows[: max(FINALISTS_TRIED, job.table.rows_each)])
    allowed = min(2 * IN_A_SEARCH * budget, budget - FEWEST_RACED * len(rows) * job.common.batch_means)
    yield (pilot := LengthPilot(context, among, first.by_objective, allowed, lowest=usual, first=2 * RUNS))
    context.lengths = Lengths(max(pilot.usual, usual), b"", *searched, usual)
    return [pilot]
