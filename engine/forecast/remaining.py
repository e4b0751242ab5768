"""What a running job has left, from rehearsals that go on from its present state in a small share of the time."""

from __future__ import annotations

import logging
import math
import time
from collections import deque
from collections.abc import Generator

import numpy as np

from shortlist.engine.forecast.rehearsal import ImaginedField, Range, afresh, range_of, rehearse, within_limits
from shortlist.engine.forecast.waits import RoundCounter
from shortlist.engine.job.job import Job
from shortlist.engine.results import Cost
from shortlist.engine.stages.confirmation import Confirmation
from shortlist.engine.stages.selecting import Selecting, selection_in
from shortlist.engine.workers.dispatch import Dispatcher

log = logging.getLogger(__name__)

KEPT = 12  # the latest rehearsals, which make the range
FIRST_SHARE, FIRST_FEW, LATER_SHARE = 0.05, 3, 0.015  # of the real time, until there are a few and from then on
SHORTEST_TURN, LONGEST_TURN = 0.005, 0.1  # seconds
FIRST_TURN = 0.01  # which a job earns in 0.2 s, by its second report: one that ends sooner rehearses nothing
IN_STEP_GROWTH, IN_STEP_FEW = 1.15, 3  # in step: so many rehearsals each time that the job has grown by this factor
PACE_NOISE = 1.25
BEYOND_REHEARSALS = 20  # a tie that costs so many times their most is one that they cannot imagine or finish
NOTHING: Cost = {"replications": [0, 0], "seconds": [0.0, 0.0]}


class Forecaster:
    """A user's own procedure is not rehearsed, since its code may count on being run once: only a budget bounds it.

    One that is `in_step` rehearses by the job's progress and not by the real clock, which a virtual one outruns.
    """

    def __init__(self, job: Job, dispatcher: Dispatcher, in_step: bool = False) -> None:
        self.in_step, self.rounds = in_step, 0.0  # the rounds that are left, by the latest rehearsals
        self.job, self.dispatcher, self.engine = job, dispatcher, dispatcher.engine
        self.totals: deque[tuple[int, float]] = deque(
            maxlen=KEPT
        )  # the replications told then, and at the imagined end
        self._rng = np.random.default_rng(job.seed)
        self._rehearsing: Generator[None, None, None] | None = None
        self._able = job.spec.procedure.code is None and not job.asks.spends_budget
        self._credit, self._last = 0.0, time.perf_counter()
        self._marks: deque[tuple[float, int]] = deque()  # the job's seconds, and the replications that it had simulated

    @np.errstate(all="ignore")
    def work(self, wall_s: float) -> None:
        """Rehearse for the CPU time that has been earned since the last call."""
        if self.in_step:
            return self._catch_up(wall_s)
        now = time.perf_counter()
        share = FIRST_SHARE if len(self.totals) < FIRST_FEW else LATER_SHARE
        self._credit, self._last = min(self._credit + share * (now - self._last), LONGEST_TURN), now
        if self._credit < (SHORTEST_TURN if self._marks else FIRST_TURN):
            return
        self._mark(wall_s)
        start = time.thread_time()
        try:
            while time.thread_time() < start + self._credit and (self._rehearsing or self._is_due()):
                self._rehearsing = self._rehearsing or self._rehearsal()
                if next(self._rehearsing, True):
                    self._rehearsing = None
        except Exception:  # a forecast is never worth the job
            log.debug("the forecast was given up", exc_info=True)
            self._able, self._rehearsing = False, None
        self._credit -= max(time.thread_time() - start, SHORTEST_TURN)

    @np.errstate(all="ignore")
    def rehearsed(self, count: int) -> list[float]:
        """The replications at the end of `count` rehearsals from here, or of none if it is too soon to rehearse."""
        while len(self.totals) < count and self._is_due():
            list(self._rehearsal())
        return [total for _, total in self.totals]

    def _catch_up(self, wall_s: float) -> None:
        self._mark(wall_s)
        if (self.totals and self.engine.told < IN_STEP_GROWTH * self.totals[-1][0]) or not self._is_due():
            return
        try:
            for _ in range(IN_STEP_FEW if self.totals else 2 * IN_STEP_FEW):
                deque(self._rehearsal(), maxlen=0)
        except Exception:
            log.debug("the forecast was given up", exc_info=True)
            self._able = False

    def _is_due(self) -> bool:
        stage = self.engine.stage
        if not (self._able and isinstance(stage, Selecting)):
            return False
        procedure, told = stage.procedure, stage.told // stage.batch
        if len(self.totals) == KEPT and self.totals[0][0] == self.engine.told:
            return False
        if procedure.problem.crn and not self.engine.store.complete:
            return False  # the covariance is not known
        return told >= procedure.first_stage(procedure.params, procedure.problem) and bool(
            procedure.moments.n.max() > 1
        )

    def _rehearsal(self) -> Generator[None, None, None]:
        stage, told = selection_in(self.engine.context), self.engine.told
        field = ImaginedField(stage, self._rng)
        outputs = field.draw(self._rng)
        if field.whole:
            procedure = stage.create(stage.systems, stage.spent, stage.procedure.save())
        else:
            procedure = afresh(stage.create(field.indices, 0, None), field)
        rounds = RoundCounter(procedure)
        counts = yield from rounds.counting(rehearse(procedure, outputs, stage.pending if field.whole else ()))
        self.rounds = (rounds.up_to(counts.sum()) + (self.rounds or rounds.up_to(counts.sum()))) / 2
        counted = field.weights > 0
        more = float(np.maximum(counts - field.n, 0)[counted] @ field.weights[counted])
        more += field.to_confirm(self.engine.context.job, outputs[0], counts.sum(), procedure.remaining)
        self.totals.append((told, told + more * stage.batch))

    def _mark(self, wall_s: float) -> None:
        marks = self._marks
        if not marks or wall_s > 1.1 * marks[-1][0]:
            marks.append((wall_s, self.engine.received - self.engine.store.served))
        while len(marks) > 1 and marks[1][0] < wall_s / 2:
            marks.popleft()

    def _pace(self, wall_s: float) -> float:
        """Seconds a replication, over the later half of the job."""
        then, had = self._marks[0] if self._marks else (wall_s, 0)
        if wall_s > then and (count := self.engine.received - self.engine.store.served - had) > 0:
            return (wall_s - then) / count
        return self.dispatcher.steady_cost / max(len(self.dispatcher.workers), 1)

    def replications_left(self) -> Range:
        """Whatever the budget. The upper end is infinite while nothing is known."""
        engine, later = self.engine, self.engine.stage.leaves
        totals = [total - engine.received for _, total in self.totals if total >= engine.received]
        job = engine.context.job
        if (own := engine.stage.left()) is not None:
            return max(own[0] - engine.received + engine.told, 0), own[1] - engine.received + engine.told
        fewest, most = job.allowance.usual if job.spec.uncertain else (0, 0)
        if isinstance(engine.stage, Confirmation):
            return engine.open + fewest, engine.open + most
        if not self.totals:
            return engine.open, math.inf
        low, high = range_of(totals, engine.open) if totals else (engine.open, 0.0)  # or it has outrun them all
        high = tied if (tied := self._cost_of_a_tie()) > BEYOND_REHEARSALS * high else high
        return low + min(later, job.to_confirm * engine.stage.batch + fewest), high + later

    def _cost_of_a_tie(self) -> float:
        """Estimate the replications left if the two leaders are tied, from the delta that has been reached."""
        engine, delta = self.engine, self.engine.context.job.delta
        stage, least = engine.stage, engine.open + engine.received
        if not isinstance(stage, Selecting) or delta is None or not stage.procedure.ordered:
            return least
        counts, reached = stage.procedure.moments.n[stage.procedure.alive], stage.procedure.report().guarantee.delta
        if not reached or len(counts) < 2:
            return least
        leaders = float(np.partition(counts, -2)[-2:].sum()) * stage.batch
        return max(leaders * (reached / delta) ** 2, least) if delta else math.inf

    @property
    def sees_no_end(self) -> bool:
        """Tell whether rehearsals have been made, and leave it open that the job goes on for ever."""
        return bool(self.totals) and self.replications_left()[1] == math.inf

    def now(self, wall_s: float, cpu_s: float, spare: int) -> Cost | None:
        """`spare` are an earlier job's replications, which may save as many."""
        engine, budget = self.engine, self.job.spec.budget
        if not (pace := self._pace(wall_s)):
            return None
        low, high = self.replications_left()
        seconds = (budget.seconds or math.inf) - wall_s
        if budget.cpu_seconds and cpu_s:
            seconds = min(seconds, (budget.cpu_seconds - cpu_s) * wall_s / cpu_s)
        found = within_limits(
            (max(low - spare, engine.open), high),
            (pace / PACE_NOISE, pace * PACE_NOISE),
            max((budget.replications or math.inf) - engine.received, 0),
            max(seconds, 0),
        )
        return found if found["replications"] else None
