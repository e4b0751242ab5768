"""What a job's own values show of its runs: that some failed, or that they are not independent."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.claims.earlier import Earlier
from shortlist.engine.claims.exclusions import NAMED
from shortlist.engine.claims.model_checks import seemed_alike
from shortlist.engine.replications.record import Runs
from shortlist.engine.stages.selecting import Selecting
from shortlist.engine.stages.stage import Context
from shortlist.engine.standing import Standing
from shortlist.models.adapters.outputs import is_asked_about
from shortlist.models.names import names_status
from shortlist.models.run_status import is_about_the_run, systems_with_failures
from shortlist.models.systems import SystemTable, describe
from shortlist.procedures import Report
from shortlist.procedures.protocol.guarantees import no_claim, provided
from shortlist.procedures.statistics.constancy import ROUNDING
from shortlist.tables.independence import PLAIN, dependence


def assuming_independence(report: Report, runs: Runs | None, table: SystemTable, seeded: bool) -> Report:
    """The report of a job whose replications cannot be repeated. The assumption is tested on `runs`, if given.

    Of runs that were asked for with seeds, it is stated only if the test puts it in doubt. A sound model fails the
    test about once in a hundred jobs, so only a plain failure withdraws the claim.
    """
    guarantee = provided(report.guarantee, Message("independent_runs"))
    if runs:
        systems, counts = np.unique(runs.systems, return_counts=True)
        if found := dependence(runs.values[:, 0], counts):
            name = f"{describe(table.row(int(systems[found.system]))):.80}"
            warning = Message(
                "not_independent" if seeded else "dependent_runs", kind=found.kind, system=name, size=found.size
            )
            guarantee = no_claim(Message("runs_not_independent")) if found.chance < PLAIN else guarantee
            return replace(report, guarantee=guarantee, warnings=[warning, *report.warnings])
    return report if seeded else replace(report, guarantee=guarantee)


def shown_unlike(context: Context) -> bool:
    """Tell whether two systems gave different values on common random numbers.

    The opening check tries only a few, which in a large field may well be equal.
    """
    races = [stage for stage in context.stages if isinstance(stage, Selecting) and stage.told]
    if not (races and context.job.spec.crn and seemed_alike(context.facts.findings)):
        return False
    earlier = Earlier.of(context.store, races[-1].used(), races[-1].batch)
    order = earlier.numbers.argsort(kind="stable")
    numbers, values = earlier.numbers[order], earlier.column("")[order]
    return bool(((np.diff(numbers) == 0) & (np.abs(np.diff(values)) > ROUNDING * np.abs(values[1:]))).any())


def _marked_failed(now: Standing, context: Context, of_the_run: bool) -> Iterator[dict[str, Any]]:
    """Yield the figures of each output whose numbers mark runs as failed, unless the job measures that output."""
    spec, sums, m2, n = context.job.spec, now.outputs.sums, now.outputs.m2, now.moments.n
    for j, name in enumerate(context.facts.outputs):
        if sums is None or m2 is None or not names_status(name) or is_about_the_run(name) != of_the_run:
            continue
        if is_asked_about(name, [spec.model.objective, *spec.watched]) or not len(seen := np.flatnonzero(n)):
            continue
        marks = systems_with_failures(name, sums[seen, j] / n[seen], m2[seen, j] / n[seen], now.params.batch_means)
        if len(marked := seen[marks] if now.indices is None else now.indices[seen[marks]]):
            names = [f"{describe(now.table.row(index)):.80}" for index in marked[:NAMED].tolist()]
            yield {"output": name, "count": len(marked), "names": names}


def without_failed_runs(report: Report, now: Standing, context: Context) -> Report:
    """Withdraw the claim if failed runs were averaged in. It takes a whole job to tell a 0 or a 1 from a count."""
    if warnings := [Message("runs_marked_failed", **each) for each in _marked_failed(now, context, True)]:
        return replace(
            report, guarantee=no_claim(Message("failed_runs_counted")), warnings=[*warnings, *report.warnings]
        )
    return report


def measured_failures(now: Standing, context: Context) -> list[str]:
    """Say which outputs, such as `pump_failed`, were taken for something simulated and not for a failed run."""
    return [Message("taken_for_outcome", output=each["output"]) for each in _marked_failed(now, context, False)]
