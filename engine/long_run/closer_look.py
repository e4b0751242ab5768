"""The stage that gives the test of a fixed length enough runs.

A race stops as soon as the systems look different, which in runs that are too short can be long before a drift would
show. So the systems are run on until a drift of a quarter of what matters would, within a limit on the cost.
"""

from __future__ import annotations

import math

import numpy as np

from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.stages.stage import Context, Stage
from shortlist.models.periods.lengths import pilot_number
from shortlist.models.streams import pack
from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Floats, ints

FIRST_NUMBER = pilot_number(0, 100)  # past the pilot's own
MOST_SYSTEMS, MOST_RUNS, MOST_PERIODS = 12, 150, 15_000  # the last two are of one system, with those of the race
SHOWN_SHARE = 0.25  # of what matters: the standard error that is wanted of a drift


def runs_lacking(runs: int, length: int, spread: float) -> int:
    """Count the further runs of a system, whose drift in one run has this `spread` as a share of what matters."""
    wanted = min((spread / SHOWN_SHARE) ** 2, MOST_RUNS, MOST_PERIODS / length)
    return max(math.ceil(wanted) - runs, 0)


class CloserLook(Stage):
    """Makes so many further runs of some systems, or a share of them all if the budget has no more."""

    name = "warm-up"

    def __init__(self, context: Context, lacking: dict[int, int]) -> None:
        super().__init__(context)
        job, systems, self.batch = context.job, sorted(list(lacking)[:MOST_SYSTEMS]), 1
        counts = ints([lacking[each] for each in systems])
        raced = sum(each.told for each in context.stages if not (each.repeats or each.name == self.name))
        room = (job.spec.budget.replications or math.inf) - raced - job.reserved * job.common.batch_means
        if counts.sum() > room:
            counts = counts * max(int(room), 0) // max(counts.sum(), 1)
        self.request = Request(
            ints(systems)[counts > 0], np.full_like(counts, FIRST_NUMBER)[counts > 0], counts[counts > 0]
        )

    @property
    def tested(self) -> int:
        return MOST_SYSTEMS

    def ask(self) -> Request | None:
        return None if self.pending or self.told or not self.request.size else self.request

    def tell(self, request: Request, values: Floats) -> None:
        """The stage's curves have kept what is needed."""

    def used_aside(self) -> Spans:
        return Spans(pack(self.request.system, FIRST_NUMBER), self.request.count) if self.told else NO_SPANS
