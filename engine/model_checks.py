"""The engine's side of the model checks: which chunk carries the opening one, and what findings do to a report.

The check travels with the job's first chunk, so nothing is told, and nothing claimed, until it is back.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.engine.work import Slot
from shortlist.engine.workers.simulator import Done, Task
from shortlist.models.checks.examination import MOST_STREAMS
from shortlist.models.checks.findings import Finding
from shortlist.procedures import Procedure, Report
from shortlist.procedures.protocol.guarantees import no_claim, provided
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.statistics.arrays import Ints

MAX_LOSSES = 2  # workers that the check may take down, by the weights of `Engine.lose`
DIFFERENCE_LEVEL = 1e-3  # of the F test by which a job's own values show that its systems differ


def spread_out(size: int) -> list[int]:
    """Places among `size` for the check to try: the first, the last, and evenly between."""
    places = np.linspace(0, size - 1, min(size, MOST_STREAMS + 1)).round().astype(int).tolist()
    return list(dict.fromkeys([0, size - 1, *places]))


class ModelChecks:
    def __init__(self, state: dict[str, Any] | None = None) -> None:
        self.findings = {Finding(*each) for each in state["findings"]} if state else set[Finding]()
        self.done = bool(state and state["done"])
        self.systems: list[int] = []
        self.kept: Ints | None = None
        self.sent = False
        self.losses = 0

    def aim(self, slots: Sequence[Slot], kept: Ints | None) -> None:
        """Check on systems that the procedure opens with, since it may mean never to simulate the others.

        `kept` changes when failed systems are dropped, which may have been what stopped the check.
        """
        if slots and not self.done and (not self.systems or kept is not self.kept):
            asked = np.unique(np.concatenate([slots[place].request.system for place in spread_out(len(slots))]))
            self.systems = (asked if kept is None else kept[asked])[spread_out(len(asked))].tolist()
            self.kept, self.losses = kept, 0

    def due(self) -> list[int] | None:
        """The systems for the next chunk to check on, if it is to."""
        if self.done or self.sent or self.losses >= MAX_LOSSES or not self.systems:
            return None
        self.sent = True
        return self.systems

    def receive(self, task: Task, done: Done) -> None:
        self.findings.update(done.findings)
        self.done |= task.check is not None

    def lose(self, task: Task, weight: int) -> None:
        if task.check is not None:
            self.sent, self.losses = False, self.losses + weight

    def save(self) -> dict[str, Any]:
        return {"done": self.done, "findings": [list(finding) for finding in sorted(self.findings)]}

    def void(self, procedure: Procedure, watched: Iterable[str] = ()) -> bool:
        """Whether a finding rules out every claim."""
        findings = weighed(self.findings, procedure.moments, procedure.problem.crn, procedure.accepts_crn, watched)
        return any(finding.reason for finding in findings)

    def judged(self, report: Report, procedure: Procedure, watched: Iterable[str] = ()) -> Report:
        """The report with the findings, less the claim that they void. `watched` are other outputs that it rests on."""
        found = self.findings | ({Finding("unchecked")} if self.losses >= MAX_LOSSES and not self.done else set())
        if not found:
            return report
        findings = weighed(found, procedure.moments, procedure.problem.crn, procedure.accepts_crn, watched)
        guarantee = report.guarantee
        if reasons := [finding.reason for finding in findings if finding.reason]:
            guarantee = no_claim(reasons[0])
        else:
            guarantee = provided(guarantee, *(finding.condition for finding in findings))
        return replace(report, guarantee=guarantee, warnings=[*(each.text for each in findings), *report.warnings])


def weighed(
    findings: Iterable[Finding], moments: Moments, crn: bool, accepts_crn: bool, watched: Iterable[str] = ()
) -> list[Finding]:
    """The findings as they bear on one job, whose own values may settle what a few replications left open."""
    varied, outputs, standing = bool(moments.m2.any()), {"", *watched}, []
    for finding in sorted(findings):
        if finding.output not in outputs or (finding.kind == "ignored_seed" and varied):
            continue
        if finding.kind == "same_systems" and _systems_differ(moments):
            continue
        if finding.kind == "fixed_seed" and varied:
            finding = finding._replace(kind="partly_fixed_seed")
        elif finding.kind == "replication_as_seed" and (crn or not accepts_crn):
            finding = finding._replace(kind="replication_as_common_seed" if crn else "shared_numbers")
        standing.append(finding)
    return standing


def _systems_differ(moments: Moments) -> bool:
    from scipy.special import fdtrc

    seen = moments.n > 0
    n, mean, within = moments.n[seen], moments.mean[seen], moments.m2[seen].sum()
    if len(n) < 2 or not within:
        return False
    among, residual = len(n) - 1, n.sum() - len(n)
    between = (n * (mean - np.average(mean, weights=n)) ** 2).sum()
    return bool(fdtrc(among, residual, (between / among) / (within / residual)) < DIFFERENCE_LEVEL)
