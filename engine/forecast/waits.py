"""How long replications take on a pool of workers, and what they cost there.

The wait is the work divided among the workers, plus stalls that no number of workers removes. A procedure asks in
rounds, and each round stalls until its slowest replication is back. Looking ahead overlaps the rounds, so that about
the logarithm of their number stall, and the workers spend the stalls on replications that are never used.
The factors were fitted on the virtual clock; `python -m benchmarks waiting` checks them.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Self

from scipy.special import gammainccinv

from shortlist.engine.ahead import FURTHEST
from shortlist.engine.workers.dispatch import Dispatcher
from shortlist.procedures import Procedure
from shortlist.procedures.statistics.arrays import Floats

MOST_WORKERS = 10_000  # that are planned for
STALL = 0.85  # of the slowest replication's time, since some of it overlaps the work
STALLS_AHEAD = 1.1  # times the logarithm of the rounds
WASTED = 0.85  # of the stalled workers' time, when they look ahead


@dataclass(frozen=True)
class Pace:
    """A replication takes `seconds` on average, with coefficient of variation `cv`.

    With `lanes` calls in flight in each worker, one lasts so many times as long.
    """

    seconds: float
    cv: float
    ahead: bool
    lanes: int = 1

    @classmethod
    def of(cls, dispatcher: Dispatcher) -> Self:
        return cls(dispatcher.steady_cost, dispatcher.cost_cv, dispatcher.worth_guessing, dispatcher.lanes)

    def stalled(self, replications: float, rounds: float, workers: int) -> float:
        """The seconds of the wait that are not the work's."""
        if not 1 <= replications < math.inf:
            return 0.0
        rounds = min(max(rounds, 1), replications)
        calls = workers * self.lanes
        together, shape = min(calls, replications / rounds), 1 / max(self.cv, 0.01) ** 2
        slowest = max(float(gammainccinv(shape, 0.56 / together)) / shape, 1)  # the expected most of so many gammas
        stalls = min(STALLS_AHEAD * math.log1p(rounds), rounds) if self.ahead else rounds
        return stalls * STALL * slowest * (1 - 1 / calls) * self.seconds * self.lanes

    def wait(self, replications: float, rounds: float, workers: int) -> float:
        return replications * self.seconds / workers + self.stalled(replications, rounds, workers)

    def wasted(self, replications: float, rounds: float, workers: int) -> float:
        """The seconds spent on replications that are never used."""
        idle = workers * self.stalled(replications, rounds, workers) if self.ahead else 0.0
        return min(WASTED * idle, FURTHEST * replications * self.seconds)


class RoundCounter:
    """Counts a rehearsal's rounds: each is all that the procedure asks for before it must be told something new."""

    def __init__(self, procedure: Procedure) -> None:
        self.procedure, self.count = procedure, 0
        self._first = self._round_ends = procedure.told

    def counting(self, rehearsal: Generator[None, None, Floats]) -> Generator[None, None, Floats]:
        while True:
            try:
                next(rehearsal)
            except StopIteration as end:
                counts: Floats = end.value
                return counts
            if self.procedure.told > self._round_ends:
                self.count, self._round_ends = self.count + 1, self.procedure.spent
            yield

    def up_to(self, values: float) -> float:
        """The rounds until it has been told so many in all. Past the rehearsal's end they go on at the same rate."""
        rehearsed = self.procedure.told - self._first
        return (
            self.count * max((values - self._first) / rehearsed, 1) if rehearsed and values < math.inf else self.count
        )
