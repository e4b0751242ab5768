"""One job from its first request to its result, on any executor."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import messages_of
from shortlist.engine import answer
from shortlist.engine.claims.confirmation import Confirmation
from shortlist.engine.engine import Engine, ModelFailed
from shortlist.engine.forecast import estimation, first_stage
from shortlist.engine.forecast.remaining import Forecaster
from shortlist.engine.job.plan import Plan
from shortlist.engine.job.schemas import BudgetSpec
from shortlist.engine.kept import recomputation
from shortlist.engine.kept.keeper import Keeper
from shortlist.engine.workers.dispatch import Dispatcher
from shortlist.engine.workers.executor import Executor
from shortlist.engine.workers.local import LocalExecutor
from shortlist.engine.workers.simulator import Simulator, Task
from shortlist.engine.workers.virtual import VirtualClock, VirtualExecutor

REVIEW_SECONDS = 0.1
KEPT_BYTES_A_SECOND = 2e6  # that checkpoints may send to a disk, on average


class Periodic:
    """Calls `action` now and then: at most once in `seconds`, and for about `share` of the real time at most.

    One slow call, which may only have met a cold cache or a busy disk, does not put off the next: it takes two.
    """

    def __init__(self, action: Callable[[Run], None], seconds: float, share: float, first: float = 0.0) -> None:
        self.action, self.seconds, self.share = action, seconds, share
        self.due = time.perf_counter() + first
        self.spent = self._took = 0.0

    def __call__(self, run: Run) -> None:
        start = time.perf_counter()
        if start >= self.due:
            self.action(run)
            took = time.perf_counter() - start
            self.spent += took
            self.due = start + max(self.seconds, min(took, self._took) / self.share)
            self._took = took


def checkpoints(save: Callable[[Run], None], plan: Plan, seconds: float) -> Periodic:
    """Checkpoints take at most 2% of the time. The first one's cost is estimated from k."""

    def checkpoint(run: Run) -> None:
        if not run.engine.probing:  # until the model is shown to be the same, the earlier checkpoint stands
            save(run)
        keeper = run.engine.keeper
        periodic.seconds = max(seconds, keeper.ledger.size_in_bytes / KEPT_BYTES_A_SECOND if keeper else 0.0)

    periodic = Periodic(checkpoint, seconds, 0.02, first=max(seconds, 1e-5 * len(plan.table)))
    return periodic


def forecasts(run: Run) -> None:
    if run.forecaster:
        run.forecaster.work(run.wall_s)


def reports(show: Callable[[dict[str, Any]], None]) -> Periodic:
    """Progress five times a second at first, and more rarely as the job grows old, down to once in five seconds."""

    def report(run: Run) -> None:
        periodic.seconds = min(max(0.2, min(run.wall_s / 10, 0.5), run.wall_s / 200), 5.0)
        if not run.engine.probing:  # an extension's first report has what it reuses
            show(answer.progress(run))

    periodic = Periodic(report, 0.2, 0.02)
    return periodic


class Run:
    """Set `stop` from any thread or a signal handler to end with the answer so far.

    `state` is what `save` gave, or else says how to start: from the record of an `earlier` job, or with the order to
    `recompute` one's replications or only to `estimate` the cost. `keep` is whether to keep the replications. A state
    that is `continued` was saved by another job, whose replications are `carried`.
    """

    def __init__(self, plan: Plan, executor: Executor, state: dict[str, Any] | None = None, keep: bool = False) -> None:
        self.plan, self.executor, state = plan, executor, state or {}
        self.recompute: dict[str, Any] | None = state.get("recompute")
        self.estimate: dict[str, Any] | None = state.get("estimate")
        self.is_errand = bool(self.recompute or self.estimate)
        self.stop = False
        self.watchers: list[Callable[[Run], None]] = []
        self.engine = self._engine(state, keep)
        self.batch_means = self.engine.procedure.params.batch_means
        timeout = plan.spec.model.timeout
        self.dispatcher = Dispatcher(self.engine, executor, timeout and timeout * self.batch_means)
        if isinstance(executor, VirtualExecutor):
            self.dispatcher.chunk_seconds = executor.clock.chunk_seconds
            self.dispatcher.duplicate_stragglers = executor.clock.duplicate_stragglers
        self.forecaster = None if self.is_errand else Forecaster(plan, self.dispatcher)
        self.wall_s = self.worker_s = 0.0
        if "times" in state:
            self.wall_s, self.worker_s, self.dispatcher.simulation_s = state["times"]
        self.carried: int = state.get("carried", 0)
        if state.get("continued") and "engine" in state:
            self.carried = max(self.engine.received * self.batch_means - answer.inherited_and_used(self), 0)

    def _engine(self, state: dict[str, Any], keep: bool) -> Engine:
        plan, saved, keeper = self.plan, state.get("engine"), None
        if keep and (saved is None or state.get("kept")):  # an older checkpoint lacks the replications so far
            keeper = Keeper(plan.recipe, state.get("kept"), state.get("earlier"), unlimited=self.is_errand)
        if self.is_errand:
            create = recomputation.factory(plan, self.recompute) if self.recompute else first_stage.factory(plan)
            return Engine(create, len(plan.table), saved, Confirmation(), keeper)
        return Engine(plan.factory(), len(plan.table), saved, plan.confirmation, keeper)

    @cached_property
    def fingerprint(self) -> str:
        return self.plan.fingerprint()

    @cached_property
    def identity(self) -> dict[str, Any]:
        return self.plan.identity(len(self.plan.table))

    @property
    def cpu_s(self) -> float:
        return self.dispatcher.simulation_s * self.plan.spec.workers.cpus

    @property
    def utilization(self) -> float:
        return min(self.dispatcher.simulation_s / self.worker_s, 1.0) if self.worker_s else 0.0

    def save(self) -> dict[str, Any]:
        return {
            "fingerprint": self.fingerprint,
            "seed": self.plan.seed,
            "replications": self.engine.asked * self.batch_means,
            "engine": self.engine.save(),
            "times": [self.wall_s, self.worker_s, self.dispatcher.simulation_s],
            "kept": self.record(),
            "carried": self.carried,
            "identity": self.identity,
            "recompute": self.recompute,
            "estimate": self.estimate,
        }

    def record(self) -> dict[str, Any] | None:
        engine = self.engine
        return engine.keeper.record(engine.learnt(), engine.unasked()) if engine.keeper else None

    def drive(self) -> answer.Answer:
        try:
            found = answer.conclude(self, self._loop())
            if self.recompute and found.kept and self.engine.finished:
                found.kept = recomputation.settled(found.kept, self.recompute)
            if self.estimate and self.engine.finished:
                has_delta, result = self.estimate["has_delta"], found.result
                result["estimate"] = estimation.estimate(
                    self.plan, self.dispatcher, has_delta, messages_of(result, "warnings")
                )
            return found
        except ModelFailed as failed:
            raise answer.failure_error(self.plan, failed.failure) from None
        finally:
            self.executor.close()

    def _loop(self) -> str:
        engine, executor, dispatcher = self.engine, self.executor, self.dispatcher
        budget = BudgetSpec() if self.is_errand else self.plan.spec.budget
        seconds, cpu_seconds = budget.seconds or np.inf, budget.cpu_seconds or np.inf
        last, review_at, started = executor.now(), -np.inf, False
        out_of_time = False
        while not engine.finished:
            if self.stop:
                return "user"
            if not engine.halted and (self.wall_s >= seconds or self.cpu_s >= cpu_seconds):
                out_of_time = True
                if not engine.confirm():
                    break
            dispatcher.supply()
            if last >= review_at:
                dispatcher.review()
                review_at = last + max(REVIEW_SECONDS, len(dispatcher.workers) / 500, min(dispatcher.cost, 1.0))
            for watcher in self.watchers:
                watcher(self)
            workers = len(dispatcher.workers)
            try:
                events = executor.wait(REVIEW_SECONDS)
            except KeyboardInterrupt:
                self.stop, events = True, []
            for event in events:
                dispatcher.handle(event)
            now = executor.now()
            if started:  # the clock starts when the first worker is ready
                self.wall_s += now - last
                self.worker_s += (now - last) * workers
            last, started = now, started or bool(dispatcher.workers)
        return "time" if out_of_time else "procedure" if engine.procedure.finished else "budget"


def in_process(
    plan: Plan, given: Any = None, clock: VirtualClock | None = None, state: Any = None, keep: bool = False
) -> Run:
    """A run in this process: on the real clock, or on a virtual one. `given` is the user's model, if at hand."""
    simulator = Simulator(plan.recipe, given)
    return Run(plan, VirtualExecutor(simulator, clock) if clock else LocalExecutor(simulator), state, keep)


def check_same_model(plan: Plan, given: Any, state: dict[str, Any]) -> None:
    """Refuse a checkpoint if the model no longer gives a value that it gave then."""
    if probe := state["engine"]["probe"]:
        simulator = Simulator(plan.recipe, given)
        value = simulator.run(Task(np.array([probe[0]]))).outcome.values.flat[0]
        simulator.model.close()
        if value != probe[1]:
            raise InputError(
                "checkpoint", f"the model has changed: a replication that gave {probe[1]} now gives {value}"
            )
