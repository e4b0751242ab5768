"""What a job learns of its model beside the values: its outputs, and the findings of the checks.

The opening check travels with the job's first chunk, so nothing is told, and nothing claimed, until it is back.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NotRequired, Protocol, TypedDict

import numpy as np

from shortlist.base import wording
from shortlist.base.errors import JobError
from shortlist.engine.work import Slot
from shortlist.engine.workers.simulator import Columns, Done, Task
from shortlist.models.checks.examination import MOST_STREAMS
from shortlist.models.checks.findings import REDRAWN, STATE_CHANGED, Finding, to_show
from shortlist.models.periods.sketch import sketched, visible
from shortlist.procedures import Problem, Report
from shortlist.procedures.protocol.guarantees import no_claim, provided
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.statistics.arrays import Ints

MAX_LOSSES = 2  # workers that the check may take down, by the weights of `Engine.lose`
DIFFERENCE_LEVEL = 1e-3  # of the F test by which a job's own values show that its systems differ


def spread_out(size: int) -> list[int]:
    """Places among `size` for the check to try: the first, the last, and evenly between."""
    places = np.linspace(0, size - 1, min(size, MOST_STREAMS + 1)).round().astype(int).tolist()
    return list(dict.fromkeys([0, size - 1, *places]))


def seemed_alike(findings: Iterable[Finding]) -> bool:
    """Tell whether the systems that the check tried all gave the same values."""
    return any(finding.kind == "same_systems" for finding in findings)


class Sampled(Protocol):
    """A procedure, or a job's standing: what the findings are weighed against."""

    moments: Moments
    problem: Problem

    @property
    def accepts_crn(self) -> bool: ...


class SavedChecks(TypedDict):
    done: bool
    findings: list[list[str]]


class SavedFacts(TypedDict):
    warnings: list[Any]
    booleans: bool
    checks: SavedChecks | None
    boolean_outputs: NotRequired[list[str]]
    retries: NotRequired[int]


class ModelFacts:
    """`outputs` name the columns of a row after the objective: the model's other `columns`, and the job's formulas.

    A stage is given rows without the sketches of series, which `with_sketches` names too.
    """

    def __init__(self, saved: SavedFacts | None = None, outputs: Sequence[str] = ()) -> None:
        checks = saved and saved["checks"]
        self.warnings: dict[str, None] = dict.fromkeys(map(wording.load, saved["warnings"] if saved else ()))
        self.booleans = bool(saved and saved["booleans"])  # whether the model has returned any
        self.boolean_outputs = set(saved.get("boolean_outputs", ()) if saved else ())
        self.findings = {Finding(*each) for each in checks["findings"]} if checks else set[Finding]()
        self.passing = set[Finding]()  # of this run alone, and so not saved
        self.checked = bool(checks and checks["done"])
        self.unsteady = [each.output for each in self.findings if each.is_unrepeatable]
        self.retries = saved.get("retries", 0) if saved else 0
        self.seconds = 0.0  # a replication, lately
        self.with_sketches, self.outputs = tuple(outputs), visible(outputs)
        self.columns: Columns | None = None
        self._to_check: list[int] = []
        self._sent, self._losses = False, 0

    def save(self) -> SavedFacts:
        checks: SavedChecks = {"done": self.checked, "findings": [list(each) for each in sorted(self.findings)]}
        return {
            "warnings": list(map(wording.dump, self.warnings)),
            "booleans": self.booleans,
            "checks": checks,
            "boolean_outputs": sorted(self.boolean_outputs),
            "retries": self.retries,
        }

    @property
    def one_at_a_time(self) -> bool:
        """Whether the model has turned out unable to have several calls in flight."""
        return bool(self.warnings) and any(wording.Message.of(each).code == "not_concurrent" for each in self.warnings)

    @property
    def state_changed(self) -> bool:
        return any(finding.kind == STATE_CHANGED for finding in self.findings)

    def for_another_objective(self) -> None:
        self.booleans, self.checked, self.findings = False, False, self.findings & {Finding(REDRAWN)}

    @property
    def wants_aim(self) -> bool:
        return not (self.checked or self._to_check)

    def aim(self, systems: Ints) -> None:
        asked = np.unique(systems)
        self._to_check = asked[spread_out(len(asked))].tolist()

    def aim_at_slots(self, slots: Sequence[Slot]) -> None:
        """Check on systems that the procedure opens with, since it may mean never to simulate the others."""
        asked = np.concatenate([slots[place].request.system for place in spread_out(len(slots))])
        self.aim(asked if slots[0].systems is None else slots[0].systems[asked])

    def aim_again(self) -> None:
        """Failed systems have been dropped, which may have been what stopped the check."""
        self._to_check, self._losses = [], 0

    def check_due(self) -> list[int] | None:
        """The systems for the next chunk to check on, if it is to."""
        if self.checked or self._sent or self._losses >= MAX_LOSSES or not self._to_check:
            return None
        self._sent = True
        return self._to_check

    def receive(self, task: Task, done: Done, may_change: bool) -> None:
        """The outputs `may_change` from those on record while the opening stage has yet to compare them."""
        outcome = done.outcome
        self.findings.update(done.findings)
        self.checked |= task.check is not None
        self.booleans |= outcome.boolean
        self.boolean_outputs.update(outcome.boolean_outputs)
        self.retries, self.seconds = self.retries + outcome.retries, done.seconds / len(task.keys) or self.seconds
        self.columns = done.columns or self.columns
        if outcome.warnings:
            self.warnings.update(dict.fromkeys(outcome.warnings))
        if outcome.outputs and outcome.outputs != self.with_sketches:
            if self.with_sketches and not may_change:
                before, now = ([*sketched(each), *visible(each)] for each in (self.with_sketches, outcome.outputs))
                raise JobError(f"The model's outputs changed from {before} to {now}.")
            self.with_sketches, self.outputs = outcome.outputs, visible(outcome.outputs)

    def lose(self, task: Task, weight: int) -> None:
        if task.check is not None:
            self._sent, self._losses = False, self._losses + weight

    def void(self, seen: Sampled, watched: Iterable[str] = ()) -> bool:
        """Whether a finding rules out every claim."""
        findings = weighed(self.findings, seen.moments, seen.problem.crn, seen.accepts_crn, watched)
        return any(finding.reason for finding in findings)

    def judged(self, report: Report, seen: Sampled, watched: Iterable[str] = (), unlike: bool = False) -> Report:
        """Return the report with the findings, less the claim that they void.

        `watched` are other outputs that it rests on. The systems are `unlike` if the job's runs have shown that.
        """
        found = (
            self.findings
            | self.passing
            | ({Finding("unchecked")} if self._losses >= MAX_LOSSES and not self.checked else set())
        )
        if not (found := {finding for finding in found if not (unlike and finding.kind == "same_systems")}):
            return report
        findings = weighed(found, seen.moments, seen.problem.crn, seen.accepts_crn, watched)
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
    for finding in to_show(findings):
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
