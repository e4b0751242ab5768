"""Where a job stands, and its translation into the user's units, direction and numbering."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from shortlist.engine.claims import notes
from shortlist.engine.replications.record import ReplicationRecord
from shortlist.engine.results import Arrays, ProgressJson, ResultJson, StoppedBy, SystemRow, Timing, number
from shortlist.engine.stages.output_moments import OutputMoments
from shortlist.models.systems import SystemTable
from shortlist.procedures import Parameters, Problem, Procedure, Report
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics.arrays import Floats, Ints


@dataclass
class Answer:
    result: ResultJson
    systems: Arrays
    record: ReplicationRecord | None = None


@dataclass
class Standing:
    """A report and the figures behind it, over some of a job's systems. `indices` has the job's index of each.

    `procedure` is the one whose claim the report makes, once there is one.
    """

    name: str
    params: Parameters
    problem: Problem
    table: SystemTable
    report: Report
    moments: Moments
    eliminated_at: Ints
    procedure: Procedure | None
    outputs: OutputMoments = field(default_factory=OutputMoments)
    indices: Ints | None = None
    void: bool = False  # the model was found to be broken, so nothing may be claimed
    verdict: Any = None  # on whether the runs have settled, once a job with a warm-up has ended

    @staticmethod
    def of(
        procedure: Procedure,
        table: SystemTable,
        indices: Ints | None = None,
        outputs: OutputMoments | None = None,
        report: Report | None = None,
    ) -> Standing:
        """Return the standing of one procedure, by its own report unless one is given."""
        about = procedure.name, procedure.params, procedure.problem, table, report or procedure.report()
        return Standing(
            *about, procedure.moments, procedure.eliminated_at, procedure, outputs or OutputMoments(), indices
        )

    @property
    def accepts_crn(self) -> bool:
        return self.procedure is None or self.procedure.accepts_crn

    @property
    def statistic(self) -> Statistic | None:
        """What the systems are compared by, if that is not the objective's mean."""
        return self.procedure.statistic if self.procedure else self.problem.statistics.get("")

    def gap_bounds(self) -> tuple[Floats, Floats] | None:
        """Bound how far each system is behind the best."""
        return self.procedure.gaps(self.report) if self.procedure else None

    def interval(self, i: int) -> tuple[float, float] | None:
        """Bound one system's true value, maximised, in a way that holds however it was picked."""
        return self.procedure.interval(i) if self.procedure else None

    def claimed_counts(self) -> Ints:
        """Return each system's replications, as far as the claim rests on them."""
        return self.moments.n * self.params.batch_means

    def contenders(self) -> Ints:
        """Return the places of the systems that the claim is about."""
        return np.arange(len(self.moments.n))

    def _state_condition(self) -> None:
        """Add to the claim the rare events that it cannot have seen."""
        report, n = self.report, self.claimed_counts()
        kept = report.survivors if report.best is None or len(report.survivors) > 1 else np.array([report.best])
        report.guarantee = notes.with_condition(report.guarantee, n, kept, self.params.alpha)

    def add_to_progress(self, progress: ProgressJson) -> None:
        """Add the question's own keys to a progress report."""

    def live_view(self) -> tuple[SystemTable, Arrays, int | None]:
        """Return the systems, their arrays and the leader's index, as the charts of a running job show them."""
        best = self.best()
        return self.table.snapshot(), self.live_systems(), best["index"] if best else None

    def live_systems(self) -> Arrays:
        """Return the arrays that the charts of a running job are drawn from."""
        return self.systems()

    def index(self, index: Any) -> Any:
        """Return the job's index of one of these systems, or of several."""
        return index if self.indices is None else self.indices[index]

    def spread(self, values: Any, blank: Any) -> Any:
        if self.indices is None:
            return values
        full = np.full(len(self.table), blank, dtype=values.dtype)
        full[self.indices] = values
        return full

    def best(self) -> SystemRow | None:
        return None if self.report.best is None else self.row(self.report.best)

    def row(self, i: int) -> SystemRow:
        index, n = int(self.index(i)), int(self.moments.n[i])
        row: SystemRow = {
            "index": index,
            "system": self.table.row(index),
            "n": n * self.params.batch_means,
            "mean": number(self.problem.sign * self.moments.mean[i] + 0.0) if n else None,
            "std_error": number(math.sqrt(self.moments.m2[i] / (n - 1) / n)) if n > 1 else None,
        }
        row["estimate"] = row["mean"]
        if statistic := self.report.estimates.get(""):
            row["estimate"], row["estimate_error"] = (number(each[i]) for each in statistic)
        return row

    def standard(self) -> float | None:
        standard = self.report.standard
        return None if standard is None else number(self.problem.sign * standard)

    def systems(self) -> Arrays:
        moments, m, sign = self.moments, self.params.batch_means, self.problem.sign
        survivor = np.zeros(len(moments.n), dtype=bool)
        survivor[self.report.survivors] = True
        at = self.eliminated_at
        return {
            "n": self.spread(moments.n * m, 0),
            "mean": self.spread(np.where(moments.n > 0, sign * moments.mean + 0.0, np.nan), np.nan),
            "std_error": self.spread(moments.std_error(), np.nan),
            "eliminated_at": self.spread(np.where(survivor | (at < 0), -1, at * m), -1),
            "survivor": self.spread(survivor, False),
        }

    def gaps(self) -> dict[str, Floats]:
        gaps = None if self.void else self.gap_bounds()
        low, high = gaps or np.full((2, len(self.moments.n)), np.nan)
        return {"gap_low": self.spread(low, np.nan), "gap_high": self.spread(high, np.nan)}

    def add_notes(self, answer: Answer) -> None:
        answer.result["notes"] = notes.notes(answer.result, answer.systems, self.procedure)

    def answer(self, stopped_by: StoppedBy, replications: int, discarded: int, timing: Timing) -> Answer:
        self._state_condition()
        problem, report = self.problem, self.report
        survivors = self.index(report.survivors)
        result: ResultJson = {
            "procedure": self.name,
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
        if result["best"] and report.best is not None and not self.void and (ends := self.interval(report.best)):
            low, high = sorted(problem.sign * end for end in ends)
            result["best"] |= {"low": number(low), "high": number(high), "level": 1 - self.params.alpha}
        if name := self.table.name_column:
            result["survivor_names"] = list(map(str, self.table.columns(survivors)[name].tolist()))
        if report.nearest:
            result["nearest_misses"] = list(map(self.row, report.nearest))
        columns = dict(report.columns)
        if (statistic := self.statistic) and "" in report.estimates:
            result["statistic"] = statistic.name
            columns["estimate"], columns["estimate_error"] = report.estimates[""]
        more = {name: self.spread(values, np.nan) for name, values in columns.items()}
        return Answer(result, self.systems() | self.gaps() | more)
