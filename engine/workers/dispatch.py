"""Keeps workers supplied: how large a chunk is, who gets it, and what happens when a worker is slow or gone."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from shortlist.engine.ahead import CHEAP_WASTE
from shortlist.engine.engine import Engine
from shortlist.engine.work import Chunk
from shortlist.engine.workers.executor import Demand, Event, Executor, Joined, TaskReturned, WorkerLeft
from shortlist.engine.workers.simulator import Task
from shortlist.models.checks.examination import CHECK_TIMEOUTS
from shortlist.models.checks.findings import REDRAWN, Finding
from shortlist.models.spaces.designs import Designs
from shortlist.models.streams import Floats, Ints, unpack

CHUNK_SECONDS, LONGEST_CHUNK_SECONDS = 0.1, 10.0
LARGEST_CHUNK = 1 << 17
COORDINATOR_SECONDS = 0.001  # about what one chunk costs the coordinator
STRAGGLER_SECONDS, STRAGGLER_FACTOR = 2.0, 5.0
STALLED = 5.0  # times as late as a straggler: too late for chance, so the worker itself is suspect
TIMEOUT_GRACE = 2.0
TRUSTED_SECONDS = 2.0
AHEAD_SECONDS = 0.04  # a chunk simulated ahead that is shorter costs a tenth of itself to send
SLOW_SECONDS = 0.05  # a replication that takes this long is worth simulating on a guess
UNQUEUED_SECONDS = 0.5  # one that takes this long is not queued behind another, since the round trip is nothing to it
WAVES, WAIT_SECONDS = 10, 0.005  # with calls in flight: to a chunk, and how long a call must be to count as slow
USUAL_CV = 0.5
DRAIN_CHUNKS = 3  # the time that a stop may wait, in usual chunks
KILLED = "killed its worker process each time it ran (a crash, an exit or too much memory)"
HUNG = "ran past its time-out and could not be interrupted"


@dataclass(slots=True)
class Worker:
    chunks: deque[Chunk] = field(default_factory=deque)
    since: float = 0.0  # when it began its oldest chunk
    leaving: bool = False
    warm: bool = False  # its first chunk, which may have imported or compiled, is behind it


class Dispatcher:
    """`timeout` is the seconds one replication may take. `chunk_seconds` fixes what would follow the pool's size."""

    def __init__(
        self,
        engine: Engine,
        executor: Executor,
        timeout: float | None = None,
        chunk_seconds: float | None = None,
        duplicate_stragglers: bool = True,
    ) -> None:
        self.engine, self.executor = engine, executor
        self.timeout, self.chunk_seconds, self.duplicate_stragglers = timeout, chunk_seconds, duplicate_stragglers
        self.may_waste = engine.context.job.spec.may_waste
        self.workers: dict[int, Worker] = {}
        self.free: list[dict[int, None]] = [{} for _ in range(executor.depth)]  # workers by the chunks they hold
        self.simulation_s = 0.0
        self.chunks = 0
        self._recent_seconds = self._recent_values = 0.0
        self._warm_seconds = self._warm_values = 0.0
        self._proved = 0  # the largest chunk timed so far
        self._singles: deque[float] = deque(maxlen=256)  # the seconds of the latest chunks of one replication
        self.planned: int | None = None  # the workers that a deadline calls for

    @property
    def cost(self) -> float:
        """Seconds a replication, recently."""
        return max(self._recent_seconds / self._recent_values, 1e-9) if self._recent_values else 0.0

    @property
    def steady_cost(self) -> float:
        """Seconds a replication, over the whole job but for its start-up."""
        return max(self._warm_seconds / self._warm_values, 1e-9) if self._warm_values else self.cost

    @property
    def cost_cv(self) -> float:
        """How much the time of a replication varies, where that can be seen."""
        times = np.array(self._singles)
        return min(float(times.std() / times.mean()), 2.0) if len(times) > 4 and times.any() else USUAL_CV

    def longest_running(self) -> float:
        """The seconds since the oldest chunk under way began."""
        return max((self.executor.now() - each.since for each in self.workers.values() if each.chunks), default=0.0)

    @property
    def target_seconds(self) -> float:
        """Longer as the pool grows, so that the coordinator gets about 50 chunks a second, up to what a lost node
        may be allowed to cost. A small pool shares its cores with the coordinator, so its chunks grow with the job.
        """
        workers = max(len(self.workers), 1)
        by_age = min(self.simulation_s / workers / 10, 3 * CHUNK_SECONDS)
        return self.chunk_seconds or min(max(CHUNK_SECONDS, by_age, workers / 50), LONGEST_CHUNK_SECONDS)

    @property
    def slow(self) -> bool:
        """Whether every idle worker should simulate ahead. Not if that would use up a budget of CPU time."""
        return self.executor.looks_ahead and self.worth_guessing

    @property
    def worth_guessing(self) -> bool:
        spec = self.engine.context.job.spec
        may = spec.looks_ahead and not spec.budget.cpu_seconds
        return may and min(self.cost, self.steady_cost) >= (
            SLOW_SECONDS if self.lanes == 1 else WAIT_SECONDS / self.lanes
        )

    @property
    def lanes(self) -> int:
        """The calls that a worker has in flight."""
        return 1 if self.engine.facts.one_at_a_time else self.engine.context.job.spec.model.concurrency

    def _sizes(self) -> tuple[int, int]:
        """The next chunk's size, and how many replications may be simulated ahead."""
        if not self._proved:
            return self.lanes, 0
        engine, cost, workers = self.engine, self.cost, len(self.workers)
        places = 1 if self.executor.inline else workers * self.executor.depth
        if (lanes := self.lanes) > 1:  # whole waves of calls, and several, since a chunk ends with its slowest call
            most = max(self.target_seconds, min(WAVES * cost * lanes, LONGEST_CHUNK_SECONDS)) / cost / lanes
            waves = min(most, math.ceil(engine.open / lanes / max(workers, 1)), LARGEST_CHUNK / lanes)
            return lanes * max(int(waves), 1), lanes * workers * self.slow
        full = min(self.target_seconds / cost, 16 * self._proved, LARGEST_CHUNK)
        horizon = 0.0
        # With one place, looking ahead pays only by saving calls: not while the waste allowed is less than two rounds.
        in_vain = places == 1 and engine.open > max(engine.stage.batch, CHEAP_WASTE * engine.asked / 2)
        if self.executor.looks_ahead and not in_vain:
            # Enough for every worker; more only while the waste is a small share of the job or costs no time.
            free_of_charge = min(0.003 / cost, max(128, engine.told / 4))
            least = min(2 * places * AHEAD_SECONDS / cost, engine.told / 12)
            horizon = max(places, least, min(2 * places * full, engine.told / 25), free_of_charge)
        # A short backlog is spread so that chunks shrink toward a barrier, down to those just worth their round trip
        # and to the size at which the coordinator would take as long to send them all as a worker takes over one.
        # Work simulated ahead is cut finer than asked work, since a wrong forecast waits behind whatever was sent.
        share = max(engine.open / 1.5, horizon * engine.store.runs_ahead / 2) / places if places > 1 else full
        worthwhile = max(0.003, COORDINATOR_SECONDS * min(workers, math.sqrt(engine.open * cost / COORDINATOR_SECONDS)))
        return max(int(min(full, max(share, worthwhile / cost))), 1), int(horizon)

    def supply(self) -> None:
        (size, horizon), slow = self._sizes(), self.slow
        unqueued = not self._proved or self.cost >= UNQUEUED_SECONDS
        for held, level in enumerate(self.free[:1] if unqueued else self.free):
            while level:
                chunk = self.engine.take(size, 0 if slow and held else horizon, slow)
                if chunk is None:
                    return
                self._send(next(reversed(level)), chunk)

    def _send(self, name: int, chunk: Chunk) -> None:
        worker = self.workers[name]
        self._unlist(name)
        if not worker.chunks:
            worker.since = self.executor.now()
        worker.chunks.append(chunk)
        chunk.copies += 1
        self.chunks += 1
        self._list(name)
        self.executor.submit(name, chunk.task)

    def drain(self) -> None:
        """Before a stop, wait briefly for the chunks of several replications, some of which will have finished."""
        if self.executor.depth == 1:  # it simulates only when it is waited for
            return
        until, wait = self.executor.now() + DRAIN_CHUNKS * self.target_seconds, 0.0
        while not self.engine.finished and any(worker.chunks for worker in self.workers.values()):
            for event in self.executor.wait(wait):
                self.handle(event)
            several = any(len(chunk) > 1 for worker in self.workers.values() for chunk in worker.chunks)
            if not several or (wait := until - self.executor.now()) <= 0:
                return

    def repeat(self, keys: Ints, rows: Floats, seconds: float, cancelled: Callable[[], bool]) -> list[Finding] | None:
        """Have the workers repeat some replications once the job has ended, and return what they find.

        Other work that comes back is dropped. None means that no answer came within `seconds`.
        """
        executor, table, until = self.executor, self.engine.context.job.table, self.executor.now() + seconds
        idlest = sorted(self.workers, key=lambda name: sum(map(len, self.workers[name].chunks)))[: len(keys)]
        parts = np.array_split(np.arange(len(keys)), max(len(idlest), 1))
        unsent, sent, found = list(parts), dict[int, Ints](), list[Finding]()
        executor.alarm = math.inf
        while unsent or sent:
            while unsent and idlest:
                sent[name := idlest.pop(0)] = part = unsent.pop()
                designs = table.some(set(unpack(keys[part])[0].tolist())) if isinstance(table, Designs) else None
                executor.submit(
                    name, Task(keys[part], designs=designs, expected=rows[part], lengths=self.engine.store.lengths)
                )
            if executor.now() > until or cancelled():
                return None
            for event in executor.wait(CHUNK_SECONDS):
                if isinstance(event, Joined):
                    idlest.append(event.worker)
                elif isinstance(event, WorkerLeft):
                    idlest = [name for name in idlest if name != event.worker]
                    unsent += [sent.pop(event.worker)] if event.worker in sent else []
                elif event.done.is_repeat:
                    found += event.done.findings
                    idlest += [event.worker] * (sent.pop(event.worker, None) is not None)
        return found

    def _unlist(self, name: int) -> None:
        for level in self.free:
            level.pop(name, None)

    def _list(self, name: int) -> None:
        worker = self.workers[name]
        if worker.leaving and not worker.chunks:
            self._remove(name, None)
        elif not worker.leaving and len(worker.chunks) < len(self.free):
            self.free[len(worker.chunks)][name] = None

    def handle(self, event: Event) -> None:
        if isinstance(event, Joined):
            self.workers[event.worker] = Worker()
            self._list(event.worker)
        elif event.worker not in self.workers:
            return
        elif isinstance(event, WorkerLeft):
            self._remove(event.worker, KILLED if event.blame else None)
        else:
            self._receive(event)

    def _receive(self, event: TaskReturned) -> None:
        worker, done = self.workers[event.worker], event.done
        self._unlist(event.worker)
        chunk = worker.chunks.popleft()
        chunk.copies -= 1
        worker.since = self.executor.now()
        self._list(event.worker)
        self.simulation_s += done.seconds
        memory = 1 - 1 / (len(self.workers) + 3)
        self._recent_seconds = memory * self._recent_seconds + done.seconds
        self._recent_values = memory * self._recent_values + len(chunk)
        if worker.warm:
            self._warm_seconds, self._warm_values = self._warm_seconds + done.seconds, self._warm_values + len(chunk)
        worker.warm = True
        if len(chunk) == 1:
            self._singles.append(done.seconds)
        self._proved = max(self._proved, len(chunk))
        self.engine.give(chunk, done)
        if chunk.copies and not self.may_waste:  # the other copy must not finish, or it would be paid for twice
            for name in [name for name, each in self.workers.items() if each.chunks and each.chunks[0] is chunk]:
                self._remove(name, None)

    def _remove(self, name: int, reason: str | None) -> None:
        self._unlist(name)
        worker = self.workers.pop(name)
        self.executor.release(name)
        for chunk in worker.chunks:
            chunk.copies -= 1
            if not chunk.settled and not chunk.copies:
                if reason == HUNG and not self.engine.context.job.spec.model.reproducible:
                    self.engine.facts.findings.add(Finding(REDRAWN))
                self.engine.lose(chunk, reason, weight=2 if reason == HUNG else 1)
            reason = None  # only the oldest was running

    def review(self) -> None:
        """Duplicate late chunks on idle workers, end workers that are stuck, and resize the pool.

        Where a budget forbids waste, only a stalled worker's chunk is duplicated, so that it cannot hold the job.
        """
        now, cost = self.executor.now(), self.cost
        for name, worker in list(self.workers.items()):
            if not worker.chunks:
                continue
            oldest, waited = worker.chunks[0], now - worker.since
            allowed = STRAGGLER_FACTOR * cost * len(oldest)
            stalled = waited > STALLED * (allowed + STRAGGLER_SECONDS)
            timeouts = 1 if oldest.task.check is None and oldest.task.expected is None else CHECK_TIMEOUTS
            if self.timeout is not None and waited > allowed + timeouts * self.timeout + TIMEOUT_GRACE:
                self._remove(name, HUNG)
            elif stalled and oldest.settled and self.duplicate_stragglers:
                self._remove(name, None)
            elif cost and self.duplicate_stragglers and waited > allowed + STRAGGLER_SECONDS:
                for chunk in worker.chunks if self.may_waste else [oldest] * stalled:
                    if self.free[0] and chunk.copies == 1 and not chunk.settled:
                        self._send(next(iter(self.free[0])), chunk)
        self._shed(self.executor.scale(self.demand()._replace(planned=self.planned)))

    def _shed(self, count: int) -> None:
        """Let the idlest `count` workers go once they have finished what they hold."""
        if not count and not any(worker.leaving for worker in self.workers.values()):
            return
        by_load = sorted(
            self.workers, key=lambda name: (not self.workers[name].leaving, len(self.workers[name].chunks), -name)
        )
        for place, name in enumerate(by_load):
            self.workers[name].leaving = place < count
            self._unlist(name)
            self._list(name)

    def demand(self) -> Demand:
        """How long an adaptive job has left is unknown: take the backlog, or half of what it has used so far.

        The first small chunks are mostly start-up, so nothing is extrapolated from less than `TRUSTED_SECONDS`.
        """
        engine, cost = self.engine, self.cost
        if not cost:
            waited = self.longest_running()
            return Demand(engine.open, waited * engine.open if waited > TRUSTED_SECONDS else 0.0)
        parallel, slow = engine.open, self.slow
        if engine.store.runs_ahead and not slow:
            parallel = max(parallel + len(engine.store.flying), engine.told // 25)
        unspent = (engine.context.job.spec.budget.replications or math.inf) - engine.asked
        to_come = min(self.simulation_s / 2, engine.received * cost / 2 if slow else math.inf, unspent * cost)
        backlog = engine.open * cost if self.simulation_s > TRUSTED_SECONDS else 0.0
        ahead = 2 * engine.asked if slow else 0
        return Demand(min(parallel, math.ceil(parallel * cost / 0.01)), max(backlog, to_come), ahead)
