"""What a run tells the user, in their units, direction and numbering: progress, the result, a failure."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from shortlist.base.errors import JobError
from shortlist.base.wording import Message, add_codes
from shortlist.engine.claims import notes
from shortlist.engine.engine import Engine
from shortlist.engine.forecast.remaining import NOTHING, Forecaster
from shortlist.engine.job.plan import Plan
from shortlist.engine.kept.numbering import NO_SPANS, Spans
from shortlist.engine.work import Slot, request_of
from shortlist.engine.workers.dispatch import Dispatcher
from shortlist.models.expressions import Expression
from shortlist.models.interface import Failure
from shortlist.models.streams import unpack
from shortlist.models.systems import SystemTable, describe
from shortlist.procedures import Procedure, Report
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.statistics.arrays import Floats, Ints

OUTPUT_ROWS = 1000


class Running(Protocol):
    """What an answer reads of a `Run`."""

    plan: Plan
    engine: Engine
    dispatcher: Dispatcher
    batch_means: int
    wall_s: float
    carried: int
    forecaster: Forecaster | None

    @property
    def cpu_s(self) -> float: ...

    @property
    def utilization(self) -> float: ...

    def record(self) -> dict[str, Any] | None: ...


@dataclass
class Answer:
    """`result` is the JSON result. `systems` has an array over all systems for each of `n`, `mean`, `std_error`,
    `eliminated_at` (the job's replications at that moment, or -1), `survivor`, `gap_low` and `gap_high`;
    `output:NAME` and `std_error:NAME` for other outputs; and under limits `meets_limits`, which is 1, 0 or NaN.
    `kept` is the record of its replications.
    """

    result: dict[str, Any]
    systems: dict[str, Any]
    kept: dict[str, Any] | None = None


def number(value: Any) -> float | None:
    """A float that JSON can hold."""
    return float(value) if value is not None and math.isfinite(value) else None


@dataclass
class Standing:
    """A procedure's report, translated back. `kept` is the job's index of each of the procedure's systems."""

    procedure: Procedure
    table: SystemTable
    report: Report
    moments: Moments
    kept: Ints | None = None
    void: bool = False  # the model was found to be broken, so nothing may be claimed

    def _index(self, index: Any) -> Any:
        return index if self.kept is None else self.kept[index]

    def spread(self, values: Any, blank: Any) -> Any:
        if self.kept is None:
            return values
        full = np.full(len(self.table), blank, dtype=values.dtype)
        full[self.kept] = values
        return full

    def best(self) -> dict[str, Any] | None:
        return None if self.report.best is None else self.row(self.report.best)

    def row(self, i: int) -> dict[str, Any]:
        index, n = int(self._index(i)), int(self.moments.n[i])
        return {
            "index": index,
            "system": self.table.row(index),
            "n": n * self.procedure.params.batch_means,
            "mean": number(self.procedure.problem.sign * self.moments.mean[i] + 0.0) if n else None,
            "std_error": number(math.sqrt(self.moments.m2[i] / (n - 1) / n)) if n > 1 else None,
        }

    def standard(self) -> float | None:
        standard = self.report.standard
        return None if standard is None else number(self.procedure.problem.sign * standard)

    def systems(self) -> dict[str, Any]:
        moments, m, sign = self.moments, self.procedure.params.batch_means, self.procedure.problem.sign
        survivor = np.zeros(len(moments.n), dtype=bool)
        survivor[self.report.survivors] = True
        at = self.procedure.eliminated_at
        return {
            "n": self.spread(moments.n * m, 0),
            "mean": self.spread(np.where(moments.n > 0, sign * moments.mean + 0.0, np.nan), np.nan),
            "std_error": self.spread(moments.std_error(), np.nan),
            "eliminated_at": self.spread(np.where(survivor | (at < 0), -1, at * m), -1),
            "survivor": self.spread(survivor, False),
        }

    def gaps(self) -> dict[str, Floats]:
        gaps = None if self.void else self.procedure.gaps(self.report)
        low, high = gaps or np.full((2, len(self.moments.n)), np.nan)
        return {"gap_low": self.spread(low, np.nan), "gap_high": self.spread(high, np.nan)}

    def add_notes(self, answer: Answer) -> None:
        answer.result["notes"] = notes.notes(answer.result, answer.systems, self.procedure)

    def answer(self, stopped_by: str, replications: int, discarded: int, timing: dict[str, float]) -> Answer:
        problem, report = self.procedure.problem, self.report
        survivors = self._index(report.survivors)
        result = {
            "procedure": self.procedure.name,
            "goal": "max" if problem.sign > 0 else "min",
            "seed": problem.seed,
            "k": len(self.table),
            "stopped_by": stopped_by,
            "best": self.best(),
            "survivors": survivors.tolist(),
            "survivor_count": len(survivors),
            "replications": replications,
            "discarded": discarded,
            "guarantee": report.guarantee.as_json(),
            "standard": self.standard(),
            "details": report.details,
            "warnings": list(report.warnings),
            "timing": timing,
        }
        if name := self.table.name_column:
            result["survivor_names"] = list(map(str, self.table.columns(survivors)[name].tolist()))
        if report.nearest:
            result["nearest_misses"] = list(map(self.row, report.nearest))
        more = {name: self.spread(values, np.nan) for name, values in report.columns.items()}
        return Answer(result, self.systems() | self.gaps() | more)


def standing(run: Running) -> Standing:
    """Before the procedure has been told anything, the values that have come in stand in for its moments."""
    engine = run.engine
    procedure, table = engine.procedure, run.plan.table
    formulas = (Expression.over(each, [*engine.output_names, *table.parameters]) for each in procedure.problem.watched)
    watched = [name for formula in formulas if formula for name in formula.used]
    report, moments = engine.checks.judged(procedure.report(), procedure, watched), procedure.moments
    guarantee = notes.with_survivors(report.guarantee, len(report.survivors), getattr(procedure.params, "top", 1))
    report.guarantee = engine.exclusions.qualified(guarantee, table)
    if not engine.told and engine.received:
        moments = Moments(len(moments.n))
        for keys, values in _untold(engine):
            moments.add(request_of(keys, engine.kept), run.plan.sign * values)
        if moments.n.any() and not procedure.problem.limits:
            report.best = int(np.where(moments.n > 0, moments.mean, -np.inf).argmax())
    return Standing(procedure, table, report, moments, engine.kept, engine.checks.void(procedure, watched))


def _untold(engine: Engine) -> Iterator[tuple[Ints, Floats]]:
    for slot in engine.slots:
        if slot.values is not None and (have := slot.have & ~np.isnan(slot.objective)).any():
            yield slot.keys[have], slot.objective[have]


def _used(run: Running) -> Spans:
    """The replications behind `standing`."""
    engine = run.engine
    if engine.told and engine.keeper:
        return engine.keeper.used(engine.procedure.moments.n, engine.kept)
    return Spans.joined(NO_SPANS, *(Spans.of_keys(keys) for keys, _ in _untold(engine))).unbatched(run.batch_means)


def _confirmed(run: Running) -> Spans:
    """None of a confirmation that failed: how far it got depends on how it was shared among workers."""
    slot = run.engine.confirming
    if slot is None or slot.missing or np.isnan(slot.objective).any():
        return NO_SPANS
    return Spans.of_keys(slot.keys).unbatched(run.batch_means)


def inherited_and_used(run: Running) -> int:
    keeper = run.engine.keeper
    return keeper.reused(_used(run), _confirmed(run)) if keeper and keeper.inheritance else 0


def _spare(run: Running) -> int:
    """An earlier job's replications that have yet to be asked for."""
    engine = run.engine
    return max(len(engine.inheritance.runs) - engine.memo.served * run.batch_means, 0) if engine.inheritance else 0


def progress(run: Running, now: Standing | None = None, last: bool = False) -> dict[str, Any]:
    """An extension counts on from the earlier job's replications. Its `last` report has only those that it used."""
    now, spare = now or standing(run), 0 if last else _spare(run)
    remaining = NOTHING if last else run.forecaster and run.forecaster.now(run.wall_s, run.cpu_s, spare)
    found = {
        "replications": run.engine.received * run.batch_means + spare,
        "reused": run.carried + inherited_and_used(run),
        "target_delta": run.plan.delta if run.forecaster else None,
        "remaining": remaining,
        "survivor_count": len(now.report.survivors),
        "standard": now.standard(),
        "best": now.best(),
        "guarantee": now.report.guarantee.as_json(),
        "warnings": [*now.report.warnings, *run.engine.warnings],
        "workers": len(run.dispatcher.workers),
        "utilization": round(run.utilization, 4),
        "elapsed_s": round(run.wall_s, 4),
        "cpu_s": round(run.cpu_s, 4),
    }
    add_codes(found)
    return found


def conclude(run: Running, stopped_by: str) -> Answer:
    engine, m, now = run.engine, run.batch_means, standing(run)
    confirmed = engine.confirming if engine.confirming and not engine.confirming.missing else None
    used = (engine.told or int(now.moments.n.sum())) + (confirmed.size if confirmed else 0)
    timing = {
        "wall_s": run.wall_s,
        "simulation_s": run.dispatcher.simulation_s,
        "utilization": run.utilization,
        "cpu_s": run.cpu_s,
    }
    answer = now.answer(stopped_by, used * m, max(engine.simulated - used, 0) * m, timing)
    result = answer.result
    result["warnings"] += sorted(engine.warnings)
    if stopped_by in ("time", "user"):
        result["warnings"].append(Message("cut_short"))
    if engine.excluded:
        result["excluded"] = [_failure_details(run.plan, failure) for failure in engine.excluded]
        best = now.report.best
        result["warnings"] += engine.exclusions.warnings(
            run.plan.table, None if best is None else now.moments.mean[best]
        )
    if engine.outputs.sums is not None:
        _add_outputs(answer, engine, now)
    if run.plan.spec.subject_to:
        result["limits"] = [limit.model_dump(exclude_none=True) for limit in run.plan.spec.subject_to]
    if engine.confirmation.count:
        _add_confirmation(result, run, None if now.void else confirmed)
    now.add_notes(answer)
    _add_kept(answer, run)
    add_codes(result)
    return answer


def _add_kept(answer: Answer, run: Running) -> None:
    engine, result, record = run.engine, answer.result, run.record()
    inherited = inherited_and_used(run)
    result["reused"], result["runs_kept"] = min(run.carried + inherited, result["replications"]), False
    if inherited and engine.procedure.ordered:
        result["discarded"] = max((engine.simulated + engine.memo.served) * run.batch_means - result["replications"], 0)
    if record is None or (keeper := engine.keeper) is None:
        return
    plain = engine.told and not keeper.skips  # then `systems.n` says it all
    answer.kept = record | {"used": None if plain else list(_used(run)), "confirmed": list(_confirmed(run))}
    result["runs_kept"] = keeper.ledger.is_open
    if not keeper.ledger.is_open:
        result["notes"].append(Message("runs_not_kept", most=keeper.ledger.capacity))


def _add_outputs(answer: Answer, engine: Engine, now: Standing) -> None:
    result = answer.result
    means, errors = (
        {name: now.spread(table[:, j], np.nan) for j, name in enumerate(engine.output_names)}
        for table in engine.outputs.means_and_errors(now.moments.n)
    )
    for name in means:
        answer.systems |= {f"output:{name}": means[name], f"std_error:{name}": errors[name]}
    shown = result["survivors"][:OUTPUT_ROWS]
    result["outputs"] = {name: [number(value) for value in values[shown]] for name, values in means.items()}
    for row in filter(None, [result["best"], *result.get("nearest_misses", [])]):
        for key, columns in (("outputs", means), ("output_errors", errors)):
            row[key] = {name: number(values[row["index"]]) for name, values in columns.items()}


def _add_confirmation(result: dict[str, Any], run: Running, slot: Slot | None) -> None:
    engine, result["confirmation"] = run.engine, None
    if slot is None:
        if result["stopped_by"] == "user":
            result["warnings"].append(Message("stopped_before_confirmation"))
    elif (failed := np.isnan(slot.objective)).any():
        failure = engine.failures[unpack(int(slot.keys[failed.argmax()]))[0]]
        if not engine.drops:
            raise failure_error(run.plan, failure)
        result["warnings"].append(Message("confirmation_failed", failure=failure_error(run.plan, failure).message))
    else:
        found = result["confirmation"] = engine.confirmation.summary(slot.values, engine.output_names, engine.procedure)
        if baseline := found.get("baseline"):
            baseline["system"] = run.plan.table.row(baseline["index"])


def _failure_details(plan: Plan, failure: Failure) -> dict[str, Any]:
    system = plan.table.row(failure.system)
    return {"index": failure.system, "system": system, "replication": failure.replication, "reason": failure.reason}


def failure_error(plan: Plan, failure: Failure) -> JobError:
    details = _failure_details(plan, failure)
    replay = f"shortlist replay JOB --system {failure.system} --replication {failure.replication} --seed {plan.seed}"
    return JobError(
        f"System {failure.system} ({describe(details['system'])}), replication {failure.replication}: "
        f"the model {failure.reason}\nTo run it again alone: {replay}",
        details | {"seed": plan.seed, "traceback": failure.traceback},
    )
