"""A procedure's report in the user's units, direction and numbering."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from shortlist.engine.claims import notes
from shortlist.engine.replications.record import Record
from shortlist.engine.results import Arrays, ResultJson, StoppedBy, SystemRow, Timing, number
from shortlist.models.systems import SystemTable
from shortlist.procedures import Procedure, Report
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.statistics.arrays import Floats, Ints


@dataclass
class Answer:
    result: ResultJson
    systems: Arrays
    record: Record | None = None


@dataclass
class Standing:
    """A procedure's report, translated back. `indices` has the job's index of each of the procedure's systems."""

    procedure: Procedure
    table: SystemTable
    report: Report
    moments: Moments
    indices: Ints | None = None
    void: bool = False  # the model was found to be broken, so nothing may be claimed

    def _index(self, index: Any) -> Any:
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
        index, n = int(self._index(i)), int(self.moments.n[i])
        row: SystemRow = {
            "index": index,
            "system": self.table.row(index),
            "n": n * self.procedure.params.batch_means,
            "mean": number(self.procedure.problem.sign * self.moments.mean[i] + 0.0) if n else None,
            "std_error": number(math.sqrt(self.moments.m2[i] / (n - 1) / n)) if n > 1 else None,
        }
        row["estimate"] = row["mean"]
        if statistic := self.report.estimates.get(""):
            row["estimate"], row["estimate_error"] = (number(each[i]) for each in statistic)
        return row

    def standard(self) -> float | None:
        standard = self.report.standard
        return None if standard is None else number(self.procedure.problem.sign * standard)

    def systems(self) -> Arrays:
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

    def answer(self, stopped_by: StoppedBy, replications: int, discarded: int, timing: Timing) -> Answer:
        problem, report = self.procedure.problem, self.report
        survivors = self._index(report.survivors)
        result: ResultJson = {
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
        columns = dict(report.columns)
        if (statistic := self.procedure.statistic) and "" in report.estimates:
            result["statistic"] = statistic.name
            columns["estimate"], columns["estimate_error"] = report.estimates[""]
        more = {name: self.spread(values, np.nan) for name, values in columns.items()}
        return Answer(result, self.systems() | self.gaps() | more)
