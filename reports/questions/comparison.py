"""The words and pictures of a comparison: a sentence for each system, a table of outputs, and their differences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from shortlist.base.wording.phrases import counted, percent
from shortlist.engine.results import ComparisonRow
from shortlist.reports.charts import pictures
from shortlist.reports.charts.forms import Colour, KeptRuns, Overview, Pictures, Row, Strip
from shortlist.reports.questions.telling import Telling
from shortlist.reports.words.digits import UNKNOWN, half_width, rounded, span
from shortlist.reports.words.labels import shortened
from shortlist.reports.words.question import Table
from shortlist.reports.words.story import Fact
from shortlist.reports.words.summary import reason_for_no_claim

MOST_SENTENCES = 12
MOST_CLAUSES = 6  # outputs that one sentence names
MOST_COLUMNS = 5  # systems side by side in one table
MOST_TABLED = 40  # systems; the exports have them all
MOST_DRAWN, MOST_PICTURES, LABEL = 14, 12, 40


class ComparisonTelling(Telling):
    title = "Comparison report"

    @cached_property
    def rows(self) -> dict[int, dict[str, ComparisonRow]]:
        """Each system's rows by output, with the baseline first."""
        found: dict[int, dict[str, ComparisonRow]] = {}
        for row in sorted(self.result["comparison"], key=lambda row: row["index"] != self.baseline):
            found.setdefault(row["index"], {})[row["output"]] = row
        return found

    @property
    def baseline(self) -> int | None:
        index: int | None = self.result["details"]["baseline"]
        return index

    @property
    def outputs(self) -> list[str]:
        return list(next(iter(self.rows.values()), ()))

    @property
    def others(self) -> list[int]:
        """The systems that have differences from the baseline."""
        return [] if self.baseline is None else [i for i in self.rows if i != self.baseline]

    @property
    def level(self) -> str:
        return percent(self.result["guarantee"]["level"] or 0.95)

    def mentioned(self) -> dict[int, Mapping[str, Any]]:
        return dict(enumerate(self.result["details"]["systems"]))

    def summary(self) -> str:
        if not self.rows:
            return "The job stopped before it had any figures."
        told = self.others or list(self.rows)
        lines = [(self._against_baseline if self.others else self._alone)(i) for i in told[:MOST_SENTENCES]]
        if self.inputs:
            lines = [self.inputs.added_to_row(line, i, self.rows[i]) for i, line in zip(told, lines, strict=False)]
        if len(told) > MOST_SENTENCES:
            lines.append(f"The table has {counted(len(told) - MOST_SENTENCES, 'more system')}.")
        if self.question.kind == "none":
            return "\n".join([*lines, f"Nothing is promised: {reason_for_no_claim(self.question) or 'see below'}."])
        sure = "of all these differences together" if self.others else "of each of these ranges"
        return "\n".join([*lines, f"We are about {self.level} sure {sure}."])

    @staticmethod
    def interval_text(row: ComparisonRow) -> str:
        return _interval(row)

    def _alone(self, i: int) -> str:
        figures = [f"{name} is {_interval(row)}" for name, row in self.rows[i].items()]
        return f"{self.names[i]}: {_joined(figures)}."

    def _against_baseline(self, i: int) -> str:
        """Name the differences that are shown, the largest first, and then group the other outputs by verdict."""
        rows = self.rows[i].values()
        shown = [row for row in rows if row["verdict"] in ("higher", "lower")]
        shown.sort(key=lambda row: -abs(row["difference"] or 0) / (abs(self._base(row)["mean"] or 0) or 1))
        clauses = [_joined([self._change(row) for row in shown], "; ")] * bool(shown)
        for verdict, one, several in (
            ("same", "is about the same", "are about the same"),
            ("undecided", "is not shown to differ", "are not shown to differ"),
        ):
            if names := [row["output"] for row in rows if row["verdict"] == verdict]:
                clauses.append(f"{_joined(names)} {one if len(names) == 1 else several}")
        return f"{self.names[i]}, against {self.names[self.baseline or 0]}: {'; '.join(clauses)}."

    def _base(self, row: ComparisonRow) -> ComparisonRow:
        return self.rows[self.baseline or 0][row["output"]]

    def _change(self, row: ComparisonRow) -> str:
        size, error = abs(row["difference"] or 0), half_width(row["difference_low"], row["difference_high"])
        base, share = self._base(row), ""
        if base["low"] is not None and base["low"] > 0 and (ratio := 100 * size / (base["mean"] or 1)) < 1000:
            share = f" ({float(f'{ratio:.2g}'):g}%)"
        return f"{row['output']} is {self._verdict(row)} by {rounded(size, min(10 * (error or 0), size))}{share}"

    def _verdict(self, row: ComparisonRow) -> str:
        """Return a row's verdict, as better or worse if its output has a goal."""
        goal, verdict = self.result["details"]["goals"].get(row["output"]), row["verdict"] or ""
        if goal is None or verdict not in ("higher", "lower"):
            return verdict
        return "better" if (verdict == "higher") == (goal == "max") else "worse"

    def decision(self) -> Fact:
        if not self.rows:
            return "No answer", "The job was stopped before it had any figures"
        against = "" if self.baseline is None or not self.others else f", against {self.names[self.baseline]}"
        return "Compared", f"{counted(len(self.rows), 'system')} on {counted(len(self.outputs), 'output')}{against}"

    def facts(self) -> list[Fact]:
        precision = self.result["details"]["precision"]
        wanted = {name: f"±{each if isinstance(each, str) else rounded(each)}" for name, each in precision.items()}
        asked = "; ".join(f"{name} {text}" for name, text in wanted.items())
        if len(set(wanted.values())) == 1:
            asked = next(iter(wanted.values()))
        short = [f"{self.names[i]} +{count:,}" for i, count in self._more.items() if count]
        facts = [("Precision", f"{asked}{', not yet reached' * bool(short)}")] * bool(wanted)
        return facts + [("To run", f"about {_joined(short, '; ')}")] * bool(short)

    @cached_property
    def _more(self) -> dict[int, int]:
        """The further replications that would make each system's rows precise."""
        return {i: max(row["more_replications"] or 0 for row in rows.values()) for i, rows in self.rows.items()}

    def shortfall(self) -> str | None:
        if not self.rows:
            return "no answer"
        if self.question.kind == "none":
            return "no guarantee"
        return "stopped early" if self.result["stopped_by"] != "procedure" and any(self._more.values()) else None

    def remarks(self) -> tuple[list[str], list[str]]:
        return (self.ended_early() if self.shortfall() in ("stopped early", "no answer") else []), []

    def tables(self, rows: int) -> list[Table | None]:
        own = f"Each is a mean, or the quantile or ratio that was named, with its {self.level} interval."
        found = self._side_by_side("Outputs", list(self.rows), _interval, own, runs=True)
        if self.others:
            caption = f"Each is the system's less the baseline's. The {self.level} intervals all hold together."
            if self.result["details"]["paired"] and len({self._runs(i) for i in self.rows}) > 1:
                caption += " They pair the runs that both have, so may differ a little from the gap between the means."
            found += self._side_by_side("Differences", self.others, self._difference, caption)
        if inputs := self.inputs:
            caption = f"These {self.level} intervals allow for the uncertain inputs."
            found += self._side_by_side("Outputs, allowing for the inputs", list(self.rows), inputs.own_range, caption)
            title, caption = "Differences, allowing for the inputs", f"{caption} They all hold together."
            found += self._side_by_side(title, self.others, inputs.difference_range, caption)
        return list(found)

    def _runs(self, i: int) -> int:
        return next(iter(self.rows[i].values()))["n"]

    def _side_by_side(self, title: str, systems: list[int], cell: Any, caption: str, runs: bool = False) -> list[Table]:
        """Make tables with a row for each output and a column for each of a few systems."""
        starts, tables = range(0, min(len(systems), MOST_TABLED), MOST_COLUMNS), []
        for start in starts:
            some = systems[start : start + MOST_COLUMNS]
            header = ["Output", *(self.names[i] + " (baseline)" * (i == self.baseline) for i in some)]
            rows = [[name, *(cell(self.rows[i][name]) for i in some)] for name in self.outputs]
            rows += [["Runs", *(f"{self._runs(i):,}" for i in some)]] * runs
            part = f", {start + 1} to {start + len(some)}" * (len(starts) > 1)
            tables.append(Table(title + part, header, rows, "", list(range(1, len(header)))))
        if tables:
            tables[-1].caption = caption + f" These are {MOST_TABLED} of {len(systems):,}." * (
                len(systems) > MOST_TABLED
            )
        return tables

    def _difference(self, row: ComparisonRow) -> str:
        if row["difference"] is None:
            return UNKNOWN
        low, high = row["difference_low"], row["difference_high"]
        size = rounded(row["difference"], _error(row["difference"], low, high))
        ends = f" ({span(low, high)})" * (low != high)
        return f"{'+' * (row['difference'] > 0)}{size}{ends} {self._verdict(row)}"

    def sheets(self) -> Iterator[tuple[str, list[str], list[list[Any]]]]:
        keys = [key for key in ComparisonRow.__annotations__ if key != "future"]
        rows = [[self.names[row["index"]], *(row[key] for key in keys)] for row in self.result["comparison"]]
        yield "Comparison", ["system", *keys], rows
        yield from [self.inputs.sheet()] if self.inputs else ()

    def overview(self) -> Overview:
        """There are no leaders, and no one output to map."""
        return super().overview() | {"leaders": [], "heat_map": None}

    def pictures(self, kept_runs: KeptRuns | None = None) -> Pictures:
        outputs, shown = self.outputs[:MOST_PICTURES], list(self.rows)[:MOST_DRAWN]
        runs = pictures.runs_of(shown, kept_runs)
        spreads = (self._spread(name, shown, runs) for name in outputs if runs is not None)
        draw = self._draw_differences if self.others else self._draw_means
        doubt = self.inputs.pictures() if self.inputs else []
        return {"differences": list(map(draw, outputs)), "spread": [each for each in spreads if each], "doubt": doubt}

    def _row(self, i: int, value: Any, low: Any, high: Any, text: str, kind: Colour) -> Row:
        label = shortened(self.names, LABEL)[i] if len(self.names[i]) > LABEL else self.names[i]
        return Row(index=i, label=label, kind=kind, text=text, mean=value, low=low, high=high)

    def _mean_rows(self, name: str, shown: list[int]) -> list[Row]:
        rows = ((i, self.rows[i][name]) for i in shown)
        return [
            self._row(i, row["mean"], row["low"], row["high"], _figure(row), "leader" if i == self.baseline else "main")
            for i, row in rows
        ]

    def _draw_means(self, name: str) -> Strip:
        rows = self._mean_rows(name, list(self.rows)[:MOST_DRAWN])
        note = f"A line is a {self.level} interval."
        return {"title": name, "axis": name, "rows": rows, "note": note, "columns": ["System", "Estimate"]}

    def _draw_differences(self, name: str) -> Strip:
        rows, given = list[Row](), self.result["details"]["precision"][name]
        for i in self.others[:MOST_DRAWN]:
            row = self.rows[i][name]
            ends = row["difference"], row["difference_low"], row["difference_high"]
            kind: Colour = "main" if row["verdict"] in ("higher", "lower") else "faded"
            rows.append(self._row(i, *ends, self._verdict(row), kind))
        base = abs(self.rows[self.baseline or 0][name]["mean"] or 0)
        wanted = float(given[:-1]) / 100 * base if isinstance(given, str) else given
        return {
            "title": f"Difference in {name}",
            "axis": f"From {self.names[self.baseline or 0]}",
            "rows": rows,
            "columns": ["System", "Verdict"],
            "mark": 0.0,
            "band": [-wanted, wanted],
            "note": f"The {self.level} intervals all hold together. The band is the precision that was asked.",
        }

    def _spread(self, name: str, shown: list[int], runs: Any) -> Strip | None:
        column = runs.get(name, runs.get("value") if len(self.outputs) == 1 and name == "output" else None)
        if column is None:  # a formula, which the runs do not hold
            return None
        rows = self._mean_rows(name, shown)
        strip = pictures.spread(name, rows, np.asarray(runs["index"]), column, self.question.batch_means)
        return strip and strip | {"columns": ["System", "Mean"]}


def _error(value: float, low: float | None, high: float | None) -> float:
    """Return the error to whose second digit a figure is written."""
    return abs(value) / 100 if (error := half_width(low, high)) is None else error


def _figure(row: ComparisonRow) -> str:
    return UNKNOWN if row["mean"] is None else rounded(row["mean"], _error(row["mean"], row["low"], row["high"]))


def _interval(row: ComparisonRow) -> str:
    return _figure(row) + f" ({span(row['low'], row['high'])})" * (row["low"] != row["high"])


def _joined(parts: list[str], between: str = ", ") -> str:
    """List the first few, with "and" before the last unless they are whole clauses."""
    if len(parts) > MOST_CLAUSES:
        return f"{between.join(parts[:MOST_CLAUSES])}{between}and {len(parts) - MOST_CLAUSES:,} more"
    if between != ", " or len(parts) < 2:
        return between.join(parts)
    return f"{', '.join(parts[:-1])} and {parts[-1]}"
