"""Jobs with no service: running one here or on Ray, from its checkpoint, and going on from its result."""

from __future__ import annotations

import inspect
import os
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

from shortlist.base import archive
from shortlist.base.errors import InputError
from shortlist.drafting.changes import read_changes
from shortlist.drafting.draft import Draft
from shortlist.engine import answer
from shortlist.engine.checkpoints import Checkpoints
from shortlist.engine.job.plan import Plan
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.kept import recomputation
from shortlist.engine.kept.replications import Runs, checked_indices
from shortlist.engine.run import check_same_model, checkpoints, forecasts, in_process, reports
from shortlist.engine.workers.virtual import VirtualClock
from shortlist.results.progress import Progress, on_interrupt, showing
from shortlist.results.result import Result
from shortlist.service.cluster import runtime
from shortlist.service.cluster.supervisor import Supervisor
from shortlist.tables.run_table import RunTable

CHECKPOINT_SECONDS = 2.0
MUST_MATCH = {
    "model": "it has another model",
    "seed": "it has another seed",
    "crn": "it has another setting of crn",
    "systems": "its systems are not the first of these, in the same order",
}


def run_draft(
    drafted: Draft,
    progress: Progress = None,
    checkpoint: str | os.PathLike[str] | None = None,
    clock: VirtualClock | None = None,
    state: dict[str, Any] | None = None,
) -> Result:
    """`state` says how to start, if there is no checkpoint yet."""
    plan, source = drafted.plan(), _source_of(drafted.model)
    saved = None if checkpoint is None else Checkpoints(Path(checkpoint))
    if saved and (last := saved.read()):
        plan, state = _resumed(drafted, plan, last)
    history: list[dict[str, Any]] = []
    with showing(progress, plan.spec.budget.replications) as show:

        def report(now: dict[str, Any]) -> None:
            history.append(now)
            show(now)

        found = answer_of(drafted, plan, clock, state, saved, report)
    origin = LocalJob(drafted, plan, found, clock, progress if isinstance(progress, bool) else None)
    result = Result(found.result, lambda: (plan.table, found.systems), plan.spec.to_dict(), history, origin)
    result.model_source = source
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

    drafted: Draft | None
    plan: Plan
    found: answer.Answer
    clock: VirtualClock | None
    progress: bool | None

    def for_pickle(self) -> LocalJob:
        """Without the user's objects, which may not pickle."""
        if self.drafted and self.drafted.model is None and self.drafted.procedure is None:
            return self
        return replace(self, drafted=None, plan=replace(self.plan, own_procedure=None))

    def _draft(self) -> Draft:
        if self.drafted is None:
            raise InputError("model", "a pickled result does not hold your model; keep a job in a `checkpoint` instead")
        job = self.drafted.job
        model = {"name": job["model"]} if isinstance(job["model"], str) else job["model"]
        return replace(self.drafted, job=job | {"model": model, "seed": self.plan.seed, "goal": self.plan.spec.goal})

    def run_table(self, systems: Any) -> RunTable:
        plan, found = self.plan, self.found
        wanted = checked_indices(systems, len(plan.table), "systems")
        if (runs := Runs.used(found.kept, found.systems["n"])) is None:
            order = recomputation.order(plan, found.kept, found.result, found.systems, wanted)
            with showing(self.progress, int(order["n"].sum())) as show:
                again = answer_of(self._draft(), plan, None, {"recompute": order}, None, show)
            if again.kept is None or again.result["stopped_by"] != "procedure":
                raise KeyboardInterrupt
            runs = recomputation.recomputed(again.kept)
        return runs.of_systems(wanted).with_table(plan.table)

    def extended_result(self, systems: Any, changes: dict[str, Any]) -> Result:
        progress, checkpoint = changes.pop("progress", self.progress), changes.pop("checkpoint", None)
        clock = changes.get("workers", self.clock)
        if clock := clock if isinstance(clock, VirtualClock) else None:
            changes["workers"] = 0
        budget = self.plan.spec.budget.model_dump(exclude_none=True)
        drafted = read_changes(systems, changes, budget).applied_to(self._draft(), self.plan.table)
        return run_draft(drafted, progress, checkpoint, clock, {"earlier": self.found.kept})


def _resumed(drafted: Draft, plan: Plan, state: dict[str, Any]) -> tuple[Plan, dict[str, Any]]:
    """The checkpoint's own job goes on from where it was. One that differs starts over, on its replications."""
    if drafted.job.get("seed") is None:
        plan = replace(plan, spec=plan.spec.model_copy(update={"seed": state.get("seed")}))
    if state.get("fingerprint") == plan.fingerprint():
        if drafted.model is not None or plan.spec.workers.max == 0:
            check_same_model(plan, drafted.model, state)
        return plan, state
    if not state.get("kept") or state["kept"]["blocks"] is None:
        raise InputError(
            "checkpoint",
            "it was saved by another job, and does not hold its replications: only the budget and the workers may "
            "change. Name another file to start afresh",
        )
    theirs = state["identity"]
    ours = plan.identity(theirs["k"])
    for name, difference in MUST_MATCH.items():
        if ours[name] != theirs[name]:
            raise InputError("checkpoint", f"it was saved by another job: {difference}. Name another file")
    return plan, {"earlier": state["kept"]}


def answer_of(
    drafted: Draft,
    plan: Plan,
    clock: VirtualClock | None,
    state: dict[str, Any] | None,
    saved: Checkpoints | None,
    report: Callable[[dict[str, Any]], None],
) -> answer.Answer:
    if plan.spec.workers.max == 0:
        return _run_here(plan, drafted.model, clock, state, saved, report)
    return _run_on_ray(drafted, plan, state, saved, report)


def _run_here(
    plan: Plan,
    model: Any,
    clock: VirtualClock | None,
    state: dict[str, Any] | None,
    saved: Checkpoints | None,
    report: Callable[[dict[str, Any]], None],
) -> answer.Answer:
    run = in_process(plan, model, clock, state, keep=True)
    run.watchers += [forecasts, reports(report)]
    if saved:
        run.watchers.append(checkpoints(lambda run: saved.write(archive.encode(run.save())), plan, CHECKPOINT_SECONDS))

    def stop() -> None:
        run.stop = True
        if getattr(run.executor, "simulating", False):
            raise KeyboardInterrupt

    with on_interrupt(stop):
        found = run.drive()
    report(answer.progress(run, last=True))
    if saved:
        saved.write(archive.encode(run.save()))
    return found


def _run_on_ray(
    drafted: Draft,
    plan: Plan,
    state: dict[str, Any] | None,
    saved: Checkpoints | None,
    report: Callable[[dict[str, Any]], None],
) -> answer.Answer:
    if drafted.model is not None or drafted.procedure is not None or plan.spec.model.modules:
        packed = drafted.portable() | {"goal": plan.spec.goal, "seed": plan.seed}
        plan = Plan(JobSpec.model_validate(packed), plan.table)

    def hear(kind: str, payload: Any) -> None:
        if kind == "progress":
            report(payload)
        elif kind == "checkpoint" and saved:
            saved.write(payload)

    supervisor = Supervisor(
        runtime.shared((plan.spec.workers.max or 0) * plan.spec.workers.cpus),
        plan,
        hear,
        archive.encode(state) if state else None,
        checkpoint_seconds=CHECKPOINT_SECONDS,
        final_checkpoint=saved is not None,
    )
    with on_interrupt(lambda: supervisor.order("stop")):
        outcome = supervisor.run()
    assert outcome is not None
    return answer.Answer(
        outcome[0], archive.decode(outcome[1]), archive.decode(supervisor.kept) if supervisor.kept else None
    )
