"""What a run tells the user: its progress, its result, or its failure."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from shortlist.base.errors import JobError
from shortlist.base.wording import Message
from shortlist.engine.claims import notes, ratios, run_checks
from shortlist.engine.claims.earlier import Earlier
from shortlist.engine.engine import Engine
from shortlist.engine.job.job import DESIGNS, Job
from shortlist.engine.replications.record import UsedBy
from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.results import Excluded, ResultJson, StoppedBy, Timing, number
from shortlist.engine.search.search_standing import Summary, summary_of
from shortlist.engine.stages.confirmation import Confirmation
from shortlist.engine.stages.selecting import Selecting, selection_in
from shortlist.engine.stages.stage import Context
from shortlist.engine.standing import Answer, Standing
from shortlist.engine.work import objective_of, request_of
from shortlist.models.expressions import Expression
from shortlist.models.interface import Failure
from shortlist.models.streams import pack, unpack
from shortlist.models.systems import describe
from shortlist.procedures.protocol.guarantees import no_claim
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.statistics.arrays import Floats, Ints

OUTPUT_ROWS = 1000


def _answering(context: Context) -> Selecting:
    """The stage whose report is the job's answer."""
    return summary_of(context) or selection_in(context)


def standing(engine: Engine, last: bool = False) -> Standing:
    """Before the procedure has been told anything, the values that have come in stand in for its moments."""
    context, stage, facts = engine.context, _answering(engine.context), engine.facts
    procedure, table = stage.procedure, context.job.table
    formulas = (Expression.over(each, [*facts.outputs, *table.parameters]) for each in procedure.problem.watched)
    watched = [name for formula in formulas if formula for name in formula.used]
    report, moments = facts.judged(procedure.report(), procedure, watched), procedure.moments
    guarantee = notes.with_survivors(report.guarantee, len(report.survivors), getattr(procedure.params, "top", 1))
    report.guarantee = context.exclusions.qualified(guarantee, table)
    if (model := context.job.spec.model).external or not model.reproducible:
        runs = context.store.runs() if (last or engine.finished) and context.store.complete else None
        report = run_checks.assuming_independence(report, runs, table, model.reproducible)
    if not engine.opening.finished:
        report = replace(report, guarantee=no_claim(Message("model_not_recognised")))
    if untold := list(_untold(engine, stage)):
        moments = Moments(len(moments.n))
        for keys, values in untold:
            moments.add(request_of(keys, stage.systems), context.job.sign * values)
        if not (procedure.problem.limits or procedure.statistic):
            report.best = int(np.where(moments.n > 0, moments.mean, -np.inf).argmax())
    void = facts.void(procedure, watched) or not engine.opening.finished
    return Standing(procedure, table, report, moments, stage.systems, void)


def _untold(engine: Engine, stage: Selecting) -> Iterator[tuple[Ints, Floats]]:
    """The keys and values of the batches that are whole, while the stage has been told none."""
    for slot in engine.slots if engine.stage is stage and not stage.told else ():
        keys, rows = slot.arrived()
        system, numbers = unpack(keys)
        batches, places, sizes = np.unique(
            pack(system, numbers // stage.batch), return_inverse=True, return_counts=True
        )
        if (whole := sizes == stage.batch).any():
            yield batches[whole], objective_of(rows)[whole[places]].reshape(-1, stage.batch).mean(axis=1)


def used(engine: Engine) -> dict[str, Spans]:
    """The replications behind the answer, by the name of their stage."""
    selecting, found = _answering(engine.context), dict[str, Spans]()
    for stage in (each for each in engine.context.stages if not each.repeats):
        untold = (Spans.of_keys(keys).unbatched(stage.batch) for keys, _ in _untold(engine, selecting))
        found[stage.name] = Spans.joined(
            found.get(stage.name, NO_SPANS), stage.used(), *(untold if stage is selecting else ())
        )
    return found


def used_by(engine: Engine) -> UsedBy:
    """`used`, as a record has it."""
    stages = [each for each in engine.context.stages if not each.repeats]
    if len(stages) == 1 and isinstance(only := stages[0], Selecting) and only.told and not only.skips:
        return {only.name: None}
    found: UsedBy = {name: list(spans) for name, spans in used(engine).items()}
    return found | {Selecting.name: None} if engine.store.skips_unknown else found


def inherited_and_used(engine: Engine) -> int:
    inherited = engine.store.inherited
    return sum(spans.count_among(inherited) for spans in used(engine).values()) if len(inherited) else 0


def conclude(engine: Engine, stopped_by: StoppedBy, timing: Timing, carried: int) -> Answer:
    """`carried` are replications of an earlier job that are behind the stages' states, and not in the store."""
    context, stage, now, job = engine.context, _answering(engine.context), standing(engine, True), engine.context.job
    count = engine.told - stage.told + (stage.told or int(now.moments.n.sum()) * stage.batch)
    reused = min(carried + inherited_and_used(engine), count)
    answer = now.answer(stopped_by, count, max(engine.store.simulated - (count - reused), 0), timing)
    result = answer.result
    result["reused"], result["runs_kept"] = reused, engine.store.complete
    result["warnings"] += sorted(engine.facts.warnings) + run_checks.failed_runs(stage, job)
    if job.spec.model.retries:
        result["retries"] = engine.facts.retries
    if stopped_by in ("time", "user"):
        result["warnings"].append(Message("cut_short"))
    if failures := context.exclusions.failures:
        result["excluded"] = [_excluded(job, failure) for failure in failures]
        best = now.report.best
        result["warnings"] += context.exclusions.warnings(job.table, None if best is None else now.moments.mean[best])
    if stage.outputs.sums is not None:
        _add_outputs(answer, stage, now)
        result["warnings"] += _other_ranking(answer, stage)
    if job.spec.subject_to:
        result["limits"] = [limit.model_dump(exclude_none=True) for limit in job.spec.subject_to]
    if stage.leaves:
        _add_confirmation(result, engine, now.void)
    if isinstance(stage, Summary):
        answer.systems["finalist"] = np.isin(np.arange(len(job.table)), stage.finalists())
    now.add_notes(answer)
    if isinstance(stage, Summary):
        stage.add_to(result, now.void)
        answer.systems[DESIGNS] = np.array(json.dumps(job.table.rows(range(len(job.table)))))
    if result.get("retries"):
        result["notes"].append(Message("retried", count=result["retries"]))
    if not engine.store.complete and engine.store.capacity:
        result["notes"].append(Message("runs_not_kept", most=engine.store.capacity))
    return answer


def _add_outputs(answer: Answer, stage: Selecting, now: Standing) -> None:
    result = answer.result
    means, errors = (
        {name: now.spread(table[:, j], np.nan) for j, name in enumerate(stage.context.facts.outputs)}
        for table in stage.outputs.means_and_errors(now.moments.n)
    )
    for name, (estimates, their_errors) in now.report.estimates.items():
        if name:
            means[name], errors[name] = now.spread(estimates, np.nan), now.spread(their_errors, np.nan)
    for name in means:
        answer.systems |= {f"output:{name}": means[name], f"std_error:{name}": errors[name]}
    shown = result["survivors"][:OUTPUT_ROWS]
    result["outputs"] = {name: [number(value) for value in values[shown]] for name, values in means.items()}
    for row in filter(None, [result["best"], *result.get("nearest_misses", [])]):
        row["outputs"] = {name: number(values[row["index"]]) for name, values in means.items()}
        row["output_errors"] = {name: number(values[row["index"]]) for name, values in errors.items()}


def _other_ranking(answer: Answer, stage: Selecting) -> list[str]:
    context, best, systems = stage.context, answer.result["best"], answer.systems
    if best is None or context.job.spec.objectives or stage.procedure.statistic:
        return []
    rivals = ~systems["survivor"] & (systems.get("meets_limits", np.ones(1)) != 0)
    outputs = list(context.facts.outputs)
    return ratios.other_ranking(
        context.job, outputs, lambda: Earlier.of(context.store, stage.used()), best["index"], rivals
    )


def _add_confirmation(result: ResultJson, engine: Engine, void: bool) -> None:
    job, stage = (
        engine.context.job,
        next((each for each in engine.context.stages if isinstance(each, Confirmation)), None),
    )
    found = result["confirmation"] = None if void or stage is None else stage.summary()
    if result["stopped_by"] in ("time", "user") and not (stage and stage.finished):
        done, wanted = found["n"] if found else 0, job.confirmations * job.common.batch_means
        result["warnings"].append(Message("confirmation_cut_short", done=done, wanted=wanted))
    if found and job.baseline in engine.context.exclusions:
        result["warnings"].append(Message("baseline_excluded"))


def _excluded(job: Job, failure: Failure) -> Excluded:
    system = job.table.row(failure.system)
    return {"index": failure.system, "system": system, "replication": failure.replication, "reason": failure.reason}


def failure_error(job: Job, failure: Failure) -> JobError:
    details = _excluded(job, failure)
    replay = f"shortlist replay JOB --system {failure.system} --replication {failure.replication} --seed {job.seed}"
    if job.spec.searches:
        replay += f" --design {shlex.quote(json.dumps(details['system']))}"
    model = job.spec.model
    if failure.replication and failure.traceback and not (model.retries or model.name):
        replay += "\nIf the fault passes by itself, as a busy server's does, set retries."
    return JobError(
        f"System {failure.system} ({describe(details['system'])}), replication {failure.replication}: "
        f"the model {failure.reason}\nTo run it again alone: {replay}",
        {**details, "seed": job.seed, "traceback": failure.traceback},
    )
