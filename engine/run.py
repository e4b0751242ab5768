"""One job from its first request to its result, on any executor."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

from shortlist.base.wording import Message, add_codes, messages_of
from shortlist.engine import answer, resuming
from shortlist.engine.claims.exclusions import Exclusions
from shortlist.engine.claims.model_checks import ModelFacts
from shortlist.engine.engine import Engine
from shortlist.engine.forecast import estimation, first_stage
from shortlist.engine.forecast.deadline import Deadline
from shortlist.engine.forecast.remaining import NOTHING, Forecaster
from shortlist.engine.job.job import Identity, Job
from shortlist.engine.job.schemas import BudgetSpec
from shortlist.engine.long_run.stages import chosen_lengths
from shortlist.engine.questions.question import question_of
from shortlist.engine.questions.selection import Errand
from shortlist.engine.replications import recomputation
from shortlist.engine.replications.record import ReplicationRecord
from shortlist.engine.replications.store import Store
from shortlist.engine.results import ProgressJson, StoppedBy, Timing
from shortlist.engine.resuming import Checkpoint
from shortlist.engine.stages.closing import Closing, is_due, repeats_due
from shortlist.engine.stages.opening import Opening
from shortlist.engine.stages.stage import Context, ModelFailed
from shortlist.engine.standing import Answer
from shortlist.engine.workers.dispatch import Dispatcher
from shortlist.engine.workers.executor import Executor
from shortlist.engine.workers.local import LocalExecutor
from shortlist.engine.workers.simulator import Simulator
from shortlist.engine.workers.virtual import VirtualClock, VirtualExecutor
from shortlist.models.adapters.waiting import patience
from shortlist.models.checks.findings import Finding
from shortlist.models.edits.fingerprint import Fingerprint, with_state
from shortlist.models.interface import Interrupted
from shortlist.models.periods.lengths import Lengths

REVIEW_SECONDS = 0.1
RESERVE_MARGIN, MOST_RESERVED = 1.25, 0.5  # of the time that later stages should take, and of the whole limit
WALKING_SHARE = 0.02  # of the time, for seeing what the model changes in itself
PATIENCE = 10  # times what the closing check should take
STOP_SECONDS = 3.0  # how long a stop by the user waits for the closing check


def engine_for(job: Job, saved: Checkpoint, keep: bool = True) -> Engine:
    """Build a job's engine on a checkpoint, which must be `resuming.fitted` to the job."""
    record, state, order = saved.get("store"), saved.get("state"), saved.get("recompute")
    designs = order.get("designs") if order else record.get("designs") if record else None
    job = job.in_rows()
    job = replace(job, table=job.table.restored(designs, state.get("k") if state else None if order else 0))
    question, most = question_of(job), None if keep else 0.0
    if order:
        question, most = (
            Errand(job.spec, lambda _: lambda systems, spent, own: recomputation.Listed(job, order, own)),
            math.inf,
        )
    elif "estimate" in saved:
        question, most = (
            Errand(job.spec, partial(first_stage.factory, has_delta=saved["estimate"]["has_delta"]), scales=True),
            math.inf,
        )
    store = Store(job.recipe, record, most=most, retain=job.common.on_error == "drop")
    facts = ModelFacts(record and record["facts"], state["outputs"] if state else store.outputs)
    if record and record["objective"] != job.recipe.model.objective:
        facts.for_another_objective()
    context = Context(job, store, facts, Exclusions(len(job.table), state and state["exclusions"], job.table.rows_each))
    context.lengths = Lengths.load(order.get("lengths")) if order else None
    context.trail = record and record.get("trail")
    fingerprint = job.fingerprint() if keep else None
    opening = Opening(context, fingerprint, record, state and state["stages"][0]["own"].get("witnesses"))
    try:
        return Engine(context, opening, question, state["stages"] if state else ())
    except ModelFailed as failed:
        raise answer.failure_error(job, failed.failure) from None


class Run:
    """Set `stop` from any thread or a signal handler to end with the answer so far.

    `saved` is a checkpoint to start from. `keep` is whether to keep the replications.
    """

    def __init__(self, job: Job, executor: Executor, saved: Checkpoint | None = None, keep: bool = True) -> None:
        saved = resuming.fitted(job, question_of(job).inherited(resuming.upgraded(saved, job), job)) if saved else {}
        self.job, self.executor, self.stop = job, executor, False
        self.order: Checkpoint = {}  # to do something in place of selecting
        if "estimate" in saved:
            self.order["estimate"] = saved["estimate"]
        if "recompute" in saved:
            self.order["recompute"] = saved["recompute"]
        self.pausing = False
        """Whether a stop is only a pause, whose answer nobody will read."""
        self._closes = is_due(job.spec.model) and not self.order
        self._ended, self._next_walk = False, 0.0
        self.watchers: list[Callable[[Run], None]] = []
        self.engine, model = engine_for(job, saved, keep), job.spec.model
        self.dispatcher = Dispatcher(self.engine, executor, patience(model.timeout, model.retries))
        self.dispatcher.duplicate_stragglers = model.reproducible and not model.retries  # a pause looks like one
        if isinstance(executor, VirtualExecutor):
            self.dispatcher.chunk_seconds = executor.clock.chunk_seconds
            self.dispatcher.duplicate_stragglers &= executor.clock.duplicate_stragglers
        deadline = job.spec.deadline
        in_step = deadline is not None and isinstance(executor, VirtualExecutor)
        self.forecaster = None if self.order else Forecaster(job, self.dispatcher, in_step)
        self.deadline = Deadline(deadline, self.forecaster) if deadline and self.forecaster else None
        self.waited_s = 0.0  # for the first worker
        self.wall_s, self.worker_s, self.dispatcher.simulation_s = saved.get("times", (0.0, 0.0, 0.0))
        state = saved.get("state")
        self.carried, self.diverged = (state["carried"], state["diverged"]) if state else (0, False)

    @cached_property
    def identity(self) -> Identity:
        return self.job.identity(len(self.job.table))

    @property
    def cpu_s(self) -> float:
        return self.dispatcher.simulation_s * self.job.spec.workers.cpus

    @property
    def utilization(self) -> float:
        return min(self.dispatcher.simulation_s / self.worker_s, 1.0) if self.worker_s else 0.0

    def save(self) -> Checkpoint:
        """Return a checkpoint, which shares memory with the live state."""
        engine, context = self.engine, self.engine.context
        return self.order | {
            "format": resuming.FORMAT,
            "question": self.job.question,
            "identity": self.identity,
            "seed": self.job.seed,
            "replications": engine.received,
            "times": [self.wall_s, self.worker_s, self.dispatcher.simulation_s],
            "store": self._record(),
            "state": {
                "terms": self.job.terms,
                "diverged": self.diverged,
                "stages": [stage.save() for stage in context.stages[1:]],
                "exclusions": context.exclusions.save(),
                "outputs": list(engine.facts.with_sketches),
                "carried": self.carried,
                "k": len(context.job.table),
            },
        }

    def _record(self) -> ReplicationRecord:
        engine, opening = self.engine, self.engine.opening
        fingerprint = self._fingerprint() if opening.finished else opening.earlier_fingerprint
        untold = () if engine.stage.repeats else engine.slots
        record = engine.store.save(untold, fingerprint, opening.finished, engine.facts.save())
        return record | {"trail": trail} if (trail := engine.question.trail(engine.context)) else record

    def _fingerprint(self) -> Fingerprint | None:
        """Return the model's fingerprint from the job's start, with the parts that it has been seen to change."""
        opening, later, start = self.engine.opening, None, time.perf_counter()
        if opening.fingerprint is None:
            return None
        if not self.job.packed_model and (self._ended or start >= self._next_walk):  # it may run in this process
            later = self.job.fingerprint()
            self._next_walk = start + (time.perf_counter() - start) / WALKING_SHARE
        opening.fingerprint = with_state(opening.fingerprint, later)
        return opening.fingerprint

    def progress(self, last: bool = False) -> ProgressJson:
        """An extension counts on from the earlier job's replications. Its `last` report has only those that it used."""
        engine, store, now = self.engine, self.engine.store, answer.standing(self.engine)
        at_hand = len(store.inherited) + store.simulated if len(store.inherited) and not last else 0
        spare = max(at_hand - engine.received, 0)
        remaining = self.forecaster.now(self.wall_s, self.cpu_s, spare) if self.forecaster and not last else None
        late = self.deadline.warnings if self.deadline and not last else []
        found: ProgressJson = {
            "replications": engine.received + spare,
            "reused": self.carried + answer.inherited_and_used(engine),
            "target_delta": engine.context.job.delta if self.forecaster else None,
            "remaining": NOTHING if last else remaining,
            "survivor_count": len(now.report.survivors),
            "standard": now.standard(),
            "best": now.best(),
            "guarantee": now.report.guarantee.as_json(),
            "warnings": [*now.report.warnings, *engine.facts.warnings, *late],
            "workers": len(self.dispatcher.workers),
            "utilization": round(self.utilization, 4),
            "elapsed_s": round(self.wall_s, 4),
            "cpu_s": round(self.cpu_s, 4),
        }
        if self.forecaster and not (last or remaining) and self.forecaster.sees_no_end:
            found["no_end_in_sight"] = True
        now.add_to_progress(found)
        add_codes(found)
        return found

    def drive(self) -> Answer:
        try:
            stopped_by = self._loop()
            if not (self.engine.finished or self.pausing):
                self._close_early(STOP_SECONDS if stopped_by == "user" else math.inf)
            self._ended = True
            return self.conclude(stopped_by)
        except ModelFailed as failed:
            raise answer.failure_error(
                self.engine.context.job, failed.failure, chosen_lengths(self.engine.context)
            ) from None
        finally:
            self.executor.close()

    def _close_early(self, most_seconds: float) -> None:
        """Make the closing check of a job that ends before its stages do. They stay as they are, to be continued."""
        engine, dispatcher, start = self.engine, self.dispatcher, self.executor.now()
        if not (self._closes and engine.opening.finished):
            return
        keys, values = Closing(engine.context).witnesses
        if not len(keys):
            return
        findings, expected = None, self._closing_seconds(len(keys))
        if expected <= most_seconds:
            with suppress(KeyboardInterrupt):
                seconds = min(2 * most_seconds, PATIENCE * expected + 10 * STOP_SECONDS)
                findings = dispatcher.repeat(keys, values, seconds, lambda: self.stop and most_seconds == math.inf)
        if findings is None:
            engine.facts.passing.add(Finding("closing_not_made"))
        engine.facts.findings.update(findings or ())
        self.wall_s += self.executor.now() - start

    def _repeats_due(self) -> int:
        engine = self.engine
        return min(repeats_due(engine.facts, engine.told), len(engine.context.job.table)) if self._closes else 0

    def _closing_seconds(self, count: int) -> float:
        """Estimate how long so many repeats take, behind a replication that each worker may have begun."""
        turns = math.ceil(count / max(len(self.dispatcher.workers), 1)) + self.executor.depth - 1
        return turns * self.dispatcher.steady_cost * self.dispatcher.lanes

    def conclude(self, stopped_by: StoppedBy) -> Answer:
        engine, simulation_s = self.engine, self.dispatcher.simulation_s
        timing = Timing(wall_s=self.wall_s, simulation_s=simulation_s, utilization=self.utilization, cpu_s=self.cpu_s)
        found = answer.conclude(engine, stopped_by, timing, self.carried)
        result = found.result
        result["warnings"] += [Message("continued_from_state")] * self.diverged
        if self.deadline:
            result["timing"]["waited_s"] = self.waited_s
            result["warnings"] += self.deadline.at_the_end(self.waited_s + self.wall_s)
        add_codes(result)
        if engine.store.capacity:
            found.record = record = self._record() | {"used": answer.used_by(engine)}
            if engine.finished and (order := self.order.get("recompute")):
                found.record = recomputation.checked(record, order, self.job.common.batch_means)
        if engine.finished and (wanted := self.order.get("estimate")):
            warnings = messages_of(result, "warnings")
            result["estimate"] = estimation.estimate(self.job, self.dispatcher, wanted["has_delta"], warnings)
        return found

    def _loop(self) -> StoppedBy:
        engine, executor, dispatcher = self.engine, self.executor, self.dispatcher
        budget = BudgetSpec() if self.order else self.job.spec.budget
        last, review_at, started = executor.now(), -math.inf, False
        while not engine.finished:
            if self.stop:
                dispatcher.drain()
                if engine.finished:
                    break
                return "user"
            if (budget.seconds or budget.cpu_seconds) and not engine.stage.repeats:
                if self._time_is_up(budget, 0):
                    return "time"
                if engine.stage.told and engine.stage.leaves and self._time_is_up(budget, engine.stage.leaves):
                    engine.cut_short()
                    continue
                executor.alarm = last + self._seconds_left(budget) + 1e-9
            dispatcher.supply()
            if last >= review_at:
                if self.deadline:
                    dispatcher.planned = self.deadline.revise(self.waited_s + self.wall_s)
                dispatcher.review()
                review_at = last + max(REVIEW_SECONDS, len(dispatcher.workers) / 500, min(dispatcher.cost, 1.0))
            for watcher in self.watchers:
                watcher(self)
            workers = len(dispatcher.workers)
            try:
                events = executor.wait(REVIEW_SECONDS)
            except KeyboardInterrupt as interrupt:
                self.stop, events = True, []
                if isinstance(interrupt, Interrupted):
                    engine.salvage(interrupt)
            for event in events:
                dispatcher.handle(event)
            now = executor.now()
            if started:  # the clock starts when the first worker is ready
                self.wall_s += now - last
                self.worker_s += (now - last) * workers
            else:
                self.waited_s += now - last
            last, started = now, started or bool(dispatcher.workers)
        return self.stopped_by

    @property
    def stopped_by(self) -> StoppedBy:
        """Once the stages have ended."""
        stages = self.engine.context.stages
        if any(stage.cut_short for stage in stages):
            return "time"
        return "procedure" if all(stage.finished for stage in stages) else "budget"

    def _time_is_up(self, budget: BudgetSpec, replications: int) -> bool:
        """Tell whether a limit on time leaves no more than so many replications and the closing check should take."""
        if self._seconds_left(budget, replications) <= 0:
            return True
        runs = replications + self._repeats_due()
        cpu_seconds = RESERVE_MARGIN * self.dispatcher.steady_cost * self.job.spec.workers.cpus * runs
        return bool((limit := budget.cpu_seconds) and self.cpu_s + min(cpu_seconds, MOST_RESERVED * limit) >= limit)

    def _seconds_left(self, budget: BudgetSpec, replications: int = 0) -> float:
        """Return the time until the limit, less what so many replications and the closing check should take."""
        if not (limit := budget.seconds):
            return math.inf
        turns = replications and replications / max(len(self.dispatcher.workers), 1) + self.executor.depth
        needed = self.dispatcher.steady_cost * turns
        if count := self._repeats_due():
            needed += self._closing_seconds(count)
        return limit - self.wall_s - min(RESERVE_MARGIN * needed, MOST_RESERVED * limit)


def in_process(job: Job, clock: VirtualClock | None = None, saved: Checkpoint | None = None, keep: bool = True) -> Run:
    """Make a run in this process: on the real clock, or on a virtual one."""
    simulator = Simulator(job.recipe, job.own_model)
    try:
        return Run(job, VirtualExecutor(simulator, clock) if clock else LocalExecutor(simulator), saved, keep)
    except BaseException:
        simulator.model.close()
        raise
