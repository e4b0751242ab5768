"""What a run tells the user: its progress, its result, or its failure."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from shortlist.base.errors import JobError
from shortlist.base.wording import Message
from shortlist.engine.claims import notes, run_checks
from shortlist.engine.engine import Engine
from shortlist.engine.job.job import Job
from shortlist.engine.long_run.results import add_series
from shortlist.engine.long_run.verdict import about_the_long_run, verdict_on
from shortlist.engine.questions.question import question_of
from shortlist.engine.replications.record import UsedBy
from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.results import Excluded, StoppedBy, Timing, number
from shortlist.engine.stages.selecting import Selecting
from shortlist.engine.standing import Answer, Standing
from shortlist.engine.uncertain.stage import add_uncertainty
from shortlist.engine.work import objective_of, request_of
from shortlist.models.expressions import Expression
from shortlist.models.interface import Failure
from shortlist.models.periods.lengths import Lengths, is_of_a_pilot, length_on
from shortlist.models.streams import pack, unpack
from shortlist.models.systems import describe
from shortlist.models.uncertain.worlds import AS_GIVEN, world_of
from shortlist.procedures.protocol.guarantees import no_claim, provided
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.statistics.arrays import Floats, Ints

OUTPUT_ROWS = 1000


def standing(engine: Engine, last: bool = False) -> Standing:
    """Return where the job stands, with no more of a claim than the checks of its model allow.

    Before the procedure has been told anything, the values that have come in stand in for its moments.
    """
    context, facts, now = engine.context, engine.facts, engine.question.standing(engine.context)
    formulas = (Expression.over(each, [*facts.outputs, *now.table.parameters]) for each in now.problem.watched)
    watched = [name for formula in formulas if formula for name in formula.used]
    judged = facts.judged(now.report, now, watched, unlike=run_checks.shown_unlike(context))
    report = run_checks.without_failed_runs(judged, now, context)
    now.void = facts.void(now, watched) or report is not judged or not engine.opening.finished
    guarantee = notes.with_survivors(report.guarantee, len(report.survivors), getattr(now.params, "top", 1))
    report.guarantee = context.exclusions.qualified(guarantee, now.table)
    if (model := context.job.spec.model).external or not model.reproducible:
        runs = context.store.runs() if (last or engine.finished) and context.store.complete else None
        runs = runs and runs.at(world_of(runs.numbers) == AS_GIVEN)
        report = run_checks.assuming_independence(report, runs, now.table, model.reproducible)
        if facts.retries:
            report = replace(report, guarantee=provided(report.guarantee, Message("failures_are_by_chance")))
    if context.job.spec.model.warmup:
        now.report = report
        verdict = verdict_on(context, engine.question.resting_on(now)) if last else None
        report, now.verdict = about_the_long_run(report, verdict, context), verdict
        now.void |= bool(verdict and verdict.doubts)
    if not engine.opening.finished:
        report = replace(report, guarantee=no_claim(Message("model_not_recognised")))
    if untold := list(_untold(engine)):
        now.moments = Moments(len(now.moments.n))
        for keys, values in untold:
            now.moments.add(request_of(keys, now.indices), context.job.sign * values)
        if not (now.problem.limits or now.statistic):
            report.best = int(np.where(now.moments.n > 0, now.moments.mean, -np.inf).argmax())
    now.report = report
    return now


def _untold(engine: Engine) -> Iterator[tuple[Ints, Floats]]:
    """Yield the keys and values of the batches that are whole, while a job's first stage has been told none."""
    stage = engine.stage
    for slot in engine.slots if isinstance(stage, Selecting) and not engine.told else ():
        keys, rows = slot.arrived()
        system, numbers = unpack(keys)
        batches, places, sizes = np.unique(
            pack(system, numbers // stage.batch), return_inverse=True, return_counts=True
        )
        if (whole := sizes == stage.batch).any():
            yield batches[whole], objective_of(rows)[whole[places]].reshape(-1, stage.batch).mean(axis=1)


def used(engine: Engine) -> dict[str, Spans]:
    """Return the replications behind the answer, by the name of their stage."""
    found = dict[str, Spans]()
    for stage in (each for each in engine.context.stages if not each.repeats):
        untold = [Spans.of_keys(keys).unbatched(stage.batch) for keys, _ in _untold(engine) if stage is engine.stage]
        found[stage.name] = Spans.joined(found.get(stage.name, NO_SPANS), stage.used(), *untold)
    return found


def used_by(engine: Engine) -> UsedBy:
    """List the replications that each stage used, as a record stores them."""
    stages = [each for each in engine.context.stages if not each.repeats]
    plain = len(stages) == 1 and not engine.context.job.table.future_count  # whose `n` is of systems, and not of rows
    if plain and isinstance(only := stages[0], Selecting) and only.told and not only.skips:
        return {only.name: None}
    found: UsedBy = {name: list(spans) for name, spans in used(engine).items()}
    return found | {Selecting.name: None} if engine.store.skips_unknown else found


def inherited_and_used(engine: Engine) -> int:
    inherited = engine.store.inherited
    if not len(inherited):
        return 0
    aside = (stage.used_aside() for stage in engine.context.stages)
    return sum(spans.count_among(inherited) for spans in (*used(engine).values(), *aside))


def conclude(engine: Engine, stopped_by: StoppedBy, timing: Timing, carried: int) -> Answer:
    """Build the result. `carried` are an earlier job's replications that are behind the stages, but not stored."""
    context, now, job = engine.context, standing(engine, True), engine.context.job
    count = engine.told or int(now.moments.n.sum()) * job.common.batch_means
    reused = min(carried + inherited_and_used(engine), count)
    answer = now.answer(stopped_by, count, max(engine.store.simulated - (count - reused), 0), timing)
    result = answer.result
    result["reused"], result["runs_kept"] = reused, engine.store.complete
    result["warnings"] += sorted(engine.facts.warnings)
    if job.spec.model.retries:
        result["retries"] = engine.facts.retries
    if stopped_by in ("time", "user"):
        result["warnings"].append(Message("cut_short"))
    if failures := context.exclusions.failures:
        result["excluded"] = [_excluded(job, failure) for failure in failures]
        best = now.report.best
        result["warnings"] += context.exclusions.warnings(job.table, None if best is None else now.moments.mean[best])
    if now.outputs.sums is not None:
        _add_outputs(answer, now, engine.facts.outputs)
    if job.spec.subject_to:
        result["limits"] = [limit.model_dump(exclude_none=True) for limit in job.spec.subject_to]
    leaders = engine.question.resting_on(now) if len(engine.facts.with_sketches) > len(engine.facts.outputs) else []
    engine.question.complete(answer, now, context)
    add_series(answer, context, now, leaders)
    if engine.question.tries_worlds:
        add_uncertainty(answer, now, context)
    for stage in context.stages:
        stage.add_to(result)
    result["notes"] += run_checks.measured_failures(now, context)
    if result.get("retries"):
        result["notes"].append(Message("retried", count=result["retries"]))
    if not engine.store.complete and engine.store.capacity:
        result["notes"].append(Message("runs_not_kept", most=engine.store.capacity))
    return answer


def _add_outputs(answer: Answer, now: Standing, names: tuple[str, ...]) -> None:
    result = answer.result
    means, errors = (
        {name: now.spread(table[:, j], np.nan) for j, name in enumerate(names)}
        for table in now.outputs.means_and_errors(now.moments.n)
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


def _excluded(job: Job, failure: Failure) -> Excluded:
    system = job.table.row(failure.system)
    return {"index": failure.system, "system": system, "replication": failure.replication, "reason": failure.reason}


def failure_error(job: Job, failure: Failure, lengths: Lengths | None = None) -> JobError:
    job = job.in_rows()
    details, which = _excluded(job, failure), job.table.identify(failure.system)
    replay = f"shortlist replay JOB --system {' --future '.join(map(str, which.values()))}"
    replay += f" --replication {failure.replication} --seed {job.seed}"
    replay += question_of(job).replay_flags(details["system"])
    model = job.spec.model
    if lengths and model.warmup and not (model.length or is_of_a_pilot(failure.replication)):
        rung = lengths.rungs(np.array([pack(failure.system, failure.replication)])).item()
        replay += f" --length {length_on(rung, model.warmup)}"
    if failure.replication and failure.traceback and not (model.retries or model.name):
        replay += "\nIf the fault passes by itself, as a busy server's does, set retries."
    return JobError(
        f"System {job.table.number_of(failure.system)} ({describe(details['system'])}), replication "
        f"{failure.replication}: the model {failure.reason}\nTo run it again alone: {replay}",
        {**details, **which, "seed": job.seed, "traceback": failure.traceback},
    )
