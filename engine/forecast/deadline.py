"""The fewest workers that should finish a job by its deadline, revised as the forecast moves.

A deadline only sizes the pool. It never cuts the job short, and has no effect on the answer.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.forecast.rehearsal import Range
from shortlist.engine.forecast.remaining import Forecaster
from shortlist.engine.forecast.waits import MOST_WORKERS, Pace
from shortlist.engine.stages.selecting import Selecting
from shortlist.engine.workers.executor import FIRST_WORKERS, NODE_SECONDS, Supply
from shortlist.procedures.statistics.arrays import Floats

USUAL_ARRIVAL = 180.0  # seconds for a new node, until one has been seen to arrive
USUAL_GROWTH, USUAL_ROUNDS = 3.0, 30.0  # until there is a forecast: the job over its first stage, and its rounds
AIM, STALL_MARGIN = 0.9, 1.5  # the share of the time left that is planned on, and the allowance on the stalls
SAFETY_WASTE, MOST_WASTE = 1.0, 2.0  # of the job's work: what stalled workers may cost for safety, and at all
SURPLUS = 1.5  # workers are let go only beyond this many times the need, since getting them back takes minutes
LUCK = 1.25  # a deadline is called out of reach only if it is so with replications this much quicker


class Deadline:
    """`workers` is the present plan. `warnings` says so while the deadline is out of reach."""

    def __init__(self, seconds: float, forecaster: Forecaster) -> None:
        self.seconds, self.forecaster, self.dispatcher = seconds, forecaster, forecaster.dispatcher
        self.workers = FIRST_WORKERS
        self.warnings: list[Message] = []
        self._due: Floats = np.empty(0)  # when each worker that is asked for and absent should arrive
        self._revise_at = 0.0

    def revise(self, elapsed: float) -> int:
        if elapsed >= self._revise_at:
            self._plan(elapsed)
        return self.workers

    def _plan(self, elapsed: float) -> None:
        pace, supply = Pace.of(self.dispatcher), self.dispatcher.executor.supply()
        pace = replace(pace, seconds=pace.seconds or self.dispatcher.longest_running())
        self._revise_at = elapsed + max(pace.seconds / 10, min(self.seconds / 200, 5))
        (least, likely, most), rounds = self._left(), self.forecaster.rounds or USUAL_ROUNDS
        arrival = USUAL_ARRIVAL if supply.arrival is None else supply.arrival
        starts = self._starts(elapsed, supply, arrival)
        if pace.seconds:
            self.workers = self._size(starts, pace, (likely, most), rounds, self.seconds - elapsed, arrival)
        self._due = elapsed + starts[len(self.dispatcher.workers) : self.workers]

        soonest = starts if supply.arrival is not None else np.zeros_like(starts)
        soonest = soonest[: max(int(min(supply.most, len(starts))), len(self.dispatcher.workers), 1)]
        lucky = replace(pace, seconds=pace.seconds / LUCK)
        stalled = lucky.stalled(least, rounds if self.forecaster.totals else 1, len(soonest)) / 2
        earliest = elapsed + _finish(soonest, least * lucky.seconds, lucky.seconds) + stalled
        late = earliest > self.seconds
        self.warnings = [Message("deadline_out_of_reach", deadline=self.seconds, earliest=earliest)] if late else []

    def at_the_end(self, elapsed: float) -> list[Message]:
        return [Message("deadline_missed", deadline=self.seconds, took=elapsed)] if elapsed > self.seconds else []

    def _left(self) -> tuple[float, float, float]:
        """The replications: few, likely and many. With no forecast, they follow from the budget or the first stage."""
        engine, job = self.dispatcher.engine, self.forecaster.job
        most = max((job.spec.budget.replications or math.inf) - engine.received, 0)
        low, high = self.forecaster.replications_left()
        if high == math.inf:
            known, stage = engine.asked, engine.stage
            if isinstance(stage, Selecting):
                first = stage.procedure.first_stage(stage.procedure.params, stage.procedure.problem)
                known = max(known, first * stage.batch)
            low = max(low, known - engine.received)
            if most < math.inf and (job.delta is None or self.forecaster.totals):
                return min(low, most), most, most
            high = USUAL_GROWTH * known - engine.received
        low, high = min(low, most), min(high, most)
        return low, math.sqrt(max(low, 1) * max(high, 1)), high

    def _starts(self, elapsed: float, supply: Supply, arrival: float) -> Floats:
        """In how many seconds each worker could begin, the soonest first."""
        live = len(self.dispatcher.workers)
        absent = self._due[len(self._due) - min(max(self.workers - live, 0), len(self._due)) :] - elapsed
        coming = np.sort(np.where(absent < 0, np.minimum(-absent, arrival), absent))  # one that is late may be later
        starts = np.full(max(self.forecaster.job.spec.workers.max or MOST_WORKERS, live), arrival)
        known = np.concatenate([np.zeros(live + supply.free), coming[supply.free :]])[: len(starts)]
        starts[: len(known)] = known
        return starts

    def _size(self, starts: Floats, pace: Pace, left: Range, rounds: float, seconds: float, arrival: float) -> int:
        """Enough for the likeliest course. More for a bad one, as long as few replications are wasted for that."""
        likely, high = max(left[0], 1), max(left[1], 1)
        stalled = pace.stalled(likely, rounds, max(self.workers, 2))
        share = max(stalled / 2, pace.seconds, min(arrival, NODE_SECONDS))
        whole = (self.dispatcher.engine.received + likely) * pace.seconds
        thrifty = whole / max(stalled, 1e-9)  # so many workers would spend the whole job's work again on stalls
        needed = _fewest(starts, likely * pace.seconds, seconds - stalled, share)
        safe = _fewest(starts, high * pace.seconds, AIM * seconds - STALL_MARGIN * stalled, share)
        size = max(int(max(min(needed, MOST_WASTE * thrifty), min(safe, SAFETY_WASTE * thrifty))), 1)
        if size < self.workers and (self.workers < SURPLUS * size or seconds - stalled < arrival):
            return min(self.workers, max(size, len(self.dispatcher.workers)))
        return size


def _fewest(starts: Floats, work: float, seconds: float, share: float) -> int:
    """How many of the workers who begin at `starts` do the work in `seconds`; if none can, as soon as is worthwhile."""
    by = max(seconds, _finish(starts, work, share))
    return min(int(np.maximum(by - starts, 0).cumsum().searchsorted(work * (1 - 1e-9))) + 1, len(starts))


def _finish(starts: Floats, work: float, share: float) -> float:
    """The soonest that workers who begin at `starts` end so many seconds of work, if each must get `share` of them."""
    ends = (work + starts.cumsum()) / np.arange(1, len(starts) + 1)
    return float(ends[ends - starts >= share].min(initial=ends[0]))
