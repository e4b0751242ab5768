"""Jobs with no service: running one here or on Ray, from its checkpoint, and going on from its result."""

from __future__ import annotations

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

from shortlist.base import archive
from shortlist.base.errors import InputError, JobError
from shortlist.base.inputs import validate
from shortlist.drafting.draft import Draft, plain
from shortlist.drafting.extending import read_changes
from shortlist.engine import resuming, watchers
from shortlist.engine.checkpoints import Checkpoints
from shortlist.engine.job.changes import changed
from shortlist.engine.job.follow_ups import FollowUp, follow_up
from shortlist.engine.job.job import Job, refuses_crn
from shortlist.engine.replications import recomputation
from shortlist.engine.replications.record import Runs, checked_indices, upgraded
from shortlist.engine.results import ProgressJson
from shortlist.engine.resuming import Checkpoint
from shortlist.engine.run import Run, in_process
from shortlist.engine.stages.opening import CHANGED
from shortlist.engine.standing import Answer
from shortlist.engine.workers.virtual import VirtualClock
from shortlist.models.shipping.loading import WithObjects
from shortlist.results.progress import Progress, on_interrupt, showing
from shortlist.results.result import Result
from shortlist.tables.run_table import RunTable

CHECKPOINT_SECONDS = 2.0

Report = Callable[[ProgressJson], None]
FilePath = str | os.PathLike[str]


def clock_in(keywords: Mapping[str, Any]) -> VirtualClock | None:
    return workers if isinstance(workers := keywords.get("workers"), VirtualClock) else None


def run_draft(
    drafted: Draft, progress: Progress = None, checkpoint: FilePath | None = None, clock: VirtualClock | None = None
) -> Result:
    job, file = drafted.checked(), None if checkpoint is None else Checkpoints(Path(checkpoint))
    last = file.read() if file else None
    if last and drafted.job.get("seed") is None:
        job = job.but(seed=last.get("seed"))
    if last and "crn" not in drafted.job:
        had = last.get("identity", {}).get("crn", False)  # the first format is from before CRN was ever a default
        job = job.but(crn=had and job.spec.model.reproducible and not refuses_crn(job))
    return run_job(job, progress, clock, file, _to_go_on_from(job, file, last))


def _to_go_on_from(job: Job, file: Checkpoints | None, stored: Mapping[str, Any] | None) -> Checkpoint | None:
    """Return what a job may use of a checkpoint. One whose procedure refuses the checkpoint's CRN starts afresh."""
    if not (file and stored):
        return None
    last = resuming.upgraded(stored, job)
    if "identity" in last and last["identity"]["crn"] and not job.spec.crn and refuses_crn(job):
        resuming.check_shared(job.but(crn=True), last)
        file.set_aside("with-crn")
        return None
    resuming.check_shared(job, last)
    return resuming.handed_on(last)


def run_job(
    job: Job, progress: Progress, clock: VirtualClock | None, file: Checkpoints | None, start: Checkpoint | None
) -> Result:
    history: list[ProgressJson] = []
    source = _source_of(job.own_model)
    with showing(progress, job.spec.budget.replications) as show:

        def report(now: ProgressJson) -> None:
            history.append(now)
            show(now)

        found = answer_of(job, clock, start, file, report)
    job, found.systems = job.as_run(found.systems)
    origin = LocalJob(job, found, clock, progress if isinstance(progress, bool) else None)
    result = Result(found.result, lambda: (job.table, found.systems), job.spec.to_dict(), history, origin)
    result.model_source = source
    if (best := found.result["best"]) and isinstance(job.own_model, WithObjects) and (objects := job.own_model.columns):
        columns = job.table.with_columns(objects).columns([best["index"]])
        result.best_objects = {name: columns[name][0] for name in best["system"] if name in objects}
    return result


def _source_of(model: Any) -> str | None:
    """Read before the job, since its file may be edited while it runs. A lambda's line holds more than the model."""
    if not inspect.isfunction(model) or model.__name__ == "<lambda>":
        return None
    try:
        return textwrap.dedent(inspect.getsource(model))
    except (OSError, TypeError, SyntaxError, TokenError):
        return None


@dataclass
class LocalJob:
    """What a result needs to give its replications, or to be extended."""

    job: Job
    found: Answer
    clock: VirtualClock | None
    progress: bool | None

    def for_pickle(self) -> LocalJob:
        """Without the user's objects, which may not pickle."""
        return replace(self, job=Job(self.job.spec, self.job.table))

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        job, found = state.get("job") or state["plan"], state["found"]
        record = vars(found).get("record") or vars(found).get("kept")  # the older names are in older pickles
        self.job = Job(type(job.spec).model_validate(job.spec.to_dict() | {"crn": job.spec.crn}), job.table)
        self.found = Answer(found.result, found.systems, record and upgraded(record))
        self.clock, self.progress = state["clock"], state["progress"]

    def _runnable(self) -> Job:
        job, code = self.job, self.job.spec.procedure.code
        if (job.spec.model.pickle == "" and job.own_model is None) or (
            code and code.pickle == "" and not job.own_procedure
        ):
            raise InputError("model", "a pickled result does not hold your model; keep a job in a `checkpoint` instead")
        return job

    def run_table(self, systems: Any) -> RunTable:
        found, table = self.found, self.job.in_rows().table
        wanted = table.rows_of(checked_indices(systems, table.system_count, "systems"))
        if (runs := Runs.used(found.record, found.systems["n"])) is None:
            order = recomputation.order(self._runnable(), found.record, found.result, found.systems, wanted)
            with showing(self.progress, int(order["n"].sum())) as show:
                again = answer_of(self.job, None, {"recompute": order}, None, show)
            if again.result["stopped_by"] != "procedure" or (runs := Runs.used(again.record, order["n"])) is None:
                raise KeyboardInterrupt
        return runs.of_systems(wanted).with_table(table)

    def followed_up(self, asked: Mapping[str, Any]) -> Result:
        job = follow_up(self._runnable(), self.found.result, validate(FollowUp, plain(asked)))
        return run_job(job, self.progress, None if "workers" in asked else self.clock, None, None)

    def extended_result(self, systems: Any, changes: Mapping[str, Any]) -> Result:
        earlier, record, path = self._runnable(), self.found.record, changes.get("checkpoint")
        budget = earlier.spec.budget.model_dump(exclude_none=True)
        job = changed(earlier, read_changes(systems, changes, budget, earlier.own_procedure))
        file = None if path is None else Checkpoints(Path(path))
        start = _to_go_on_from(job, file, file.read() if file else None) or resuming.handed_on(
            {"store": record} if record and job.spec.crn == earlier.spec.crn else {}
        )
        clock = clock_in(changes) if "workers" in changes else self.clock
        return run_job(job, changes.get("progress", self.progress), clock, file, start)


class _CtrlC:
    """One Ctrl-C for the whole of a job, whichever part of it has the work at that moment."""

    def __init__(self) -> None:
        self._pressed = False
        self._stop: Callable[[], None] = lambda: None

    def press(self) -> None:
        self._pressed = True
        self._stop()

    def stops(self, stop: Callable[[], None]) -> None:
        """Name what Ctrl-C calls from now on, and call it if Ctrl-C has already come."""
        self._stop = stop
        if self._pressed:
            stop()


def answer_of(
    job: Job, clock: VirtualClock | None, start: Checkpoint | None, file: Checkpoints | None, report: Report
) -> Answer:
    """Run a job in this process, in a fork of it or on Ray, as its `workers` say. Ctrl-C gives the answer so far."""
    start, ctrl_c = start and start | {"format": resuming.FORMAT}, _CtrlC()
    if job.spec.workers.max == 0:
        run = in_process(job, clock, start)
        with on_interrupt(ctrl_c.press):
            return _run_here(run, file, report, ctrl_c)

    from shortlist.service.cluster.warm import before_ray

    own_procedure, job = job.own_procedure, job.portable()
    with on_interrupt(ctrl_c.press):
        if before_ray.suits(job):
            try:
                with before_ray.forked_run(replace(job, own_procedure=own_procedure), start) as run:
                    return _run_here(run, file, report, ctrl_c)
            except before_ray.MoveToRay as moving:
                saved = moving.saved
            if saved is not None:
                try:
                    found = _run_on_ray(job, saved, file, report, ctrl_c, moving=True)
                    return found or _ended(run, run.conclude("user"), file, report)
                except (
                    InputError
                ) as error:  # if the fork saw state of the caller's that Ray's workers lack, start again
                    if not error.message.startswith(CHANGED):
                        raise
        found = _run_on_ray(job, start, file, report, ctrl_c)
    assert found is not None
    return found


def _run_here(run: Run, file: Checkpoints | None, report: Report, ctrl_c: _CtrlC) -> Answer:
    run.watchers += [watchers.forecasts, watchers.reports(report)]
    if file:
        run.watchers.append(
            watchers.checkpoints(lambda run: file.write(archive.encode(run.save())), run.job, CHECKPOINT_SECONDS)
        )

    def stop() -> None:
        run.stop = True
        if getattr(run.executor, "simulating", False):
            raise KeyboardInterrupt

    ctrl_c.stops(stop)
    return _ended(run, run.drive(), file, report)


def _ended(run: Run, found: Answer, file: Checkpoints | None, report: Report) -> Answer:
    """Give a run's last report, and write its last checkpoint."""
    report(run.progress(last=True))
    if file and run.engine.opening.finished:
        file.write(archive.encode(run.save()))
    return found


def _run_on_ray(
    job: Job, start: Checkpoint | None, file: Checkpoints | None, report: Report, ctrl_c: _CtrlC, moving: bool = False
) -> Answer | None:
    """Run a job on Ray. Return None for one that is `moving` there and is stopped before Ray has taken it over.

    Until Ray's first report, its workers have not confirmed the earlier values, so it could claim nothing of them.
    """
    from shortlist.service.cluster import runtime
    from shortlist.service.cluster.supervisor import Supervisor

    def hear(kind: str, payload: Any) -> None:
        nonlocal moving
        if kind == "progress":
            moving = False
            report(payload)
        elif kind == "checkpoint" and file:
            file.write(payload)

    supervisor = Supervisor(
        runtime.shared((job.spec.workers.max or 0) * job.spec.workers.cpus),
        job,
        hear,
        archive.encode(start) if start else None,
        checkpoint_seconds=CHECKPOINT_SECONDS,
        final_checkpoint=file is not None,
    )
    ctrl_c.stops(lambda: supervisor.order("cancel" if moving else "stop"))
    try:
        outcome = supervisor.run()
    except JobError as error:
        if error.message.startswith(f"model: {CHANGED}"):
            raise InputError("model", error.message.removeprefix("model: ")) from None
        raise
    if outcome is None:
        return None
    return Answer(
        outcome[0], archive.decode(outcome[1]), archive.decode(supervisor.record) if supervisor.record else None
    )
