"""What a job's own values show of its runs: that some failed, or that they are not independent."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.claims.exclusions import NAMED
from shortlist.engine.job.job import Job
from shortlist.engine.replications.record import Runs
from shortlist.engine.stages.selecting import Selecting
from shortlist.models.run_status import systems_with_failures
from shortlist.models.systems import SystemTable, describe
from shortlist.procedures import Report
from shortlist.procedures.protocol.guarantees import no_claim, provided
from shortlist.tables.independence import PLAIN, dependence


def assuming_independence(report: Report, runs: Runs | None, table: SystemTable, seeded: bool) -> Report:
    """The report of a job whose replications cannot be repeated. The assumption is tested on `runs`, if given.

    Of runs that were asked for with seeds, it is stated only if the test puts it in doubt.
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


def failed_runs(stage: Selecting, job: Job) -> list[str]:
    """A warning for each output such as `success` that marks runs as failed, unless the job already asks about it."""
    sums, m2, n, found = stage.outputs.sums, stage.outputs.m2, stage.procedure.moments.n, list[str]()
    asked, seen = " ".join([job.spec.model.objective or "", *job.spec.watched]), np.flatnonzero(n)
    for j, name in enumerate(stage.context.facts.outputs):
        if sums is None or m2 is None or name in asked:
            continue
        marked = seen[systems_with_failures(name, sums[seen, j] / n[seen], m2[seen, j] / n[seen], stage.batch)]
        if len(marked):
            names = [f"{describe(job.table.row(stage.index(place))):.80}" for place in marked[:NAMED].tolist()]
            found.append(Message("runs_marked_failed", output=name, count=len(marked), names=names))
    return found
