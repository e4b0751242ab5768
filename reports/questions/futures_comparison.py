"""The words and pictures of a comparison in several futures: one comparison for each, and what holds in them all."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from shortlist.base.wording.phrases import counted
from shortlist.engine.results import ComparisonRow
from shortlist.reports.charts.forms import KeptRuns, Pictures, Strip
from shortlist.reports.questions.comparison import MOST_DRAWN, MOST_PICTURES, ComparisonTelling
from shortlist.reports.questions.futures import ONLY_THOSE_LISTED, by_verdict, future_names, where
from shortlist.reports.words.question import Asked, Table
from shortlist.reports.words.story import USUAL_ROWS, Fact, Story

MOST_CLAUSES = 6
WORDS = {"same": "about the same", "undecided": "not shown to differ"}


class FuturesComparisonTelling(ComparisonTelling):
    @cached_property
    def parts(self) -> dict[str, ComparisonTelling]:
        """The comparison in each future, by the future's name."""
        found = {}
        for f, name in enumerate(future_names(self.result)):
            rows = [row for row in self.result["comparison"] if row["future"] == f]
            part = ComparisonTelling(Asked({**self.result, "comparison": rows}, self.question.job), None, None)
            found[name], part.names = part, self.names
        return found

    def _alone(self, i: int) -> str:
        """Give the range of each output over the futures."""
        clauses = []
        for output in self.outputs[:MOST_CLAUSES]:
            rows = {name: part.rows[i][output] for name, part in self.parts.items()}
            ranked = sorted(
                (name for name in rows if rows[name]["mean"] is not None), key=lambda it: rows[it]["mean"] or 0
            )
            ends = [
                f"{self.interval_text(rows[name])} {where(self.result, [name])}"
                for name in dict.fromkeys(ranked[:1] + ranked[-1:])
            ]
            clauses += [f"{output} {'runs from' if len(ends) > 1 else 'is'} {' to '.join(ends)}"] * bool(ends)
        return f"{self.names[i]}: {'; '.join(clauses)}."

    def _against_baseline(self, i: int) -> str:
        """Say of each output whether its verdict is the same in all futures, and else where it is which."""
        clauses = []
        for output in self.outputs:
            verdicts = [self._verdict(part.rows[i][output]) for part in self.parts.values()]
            told = by_verdict(self.result, [WORDS.get(each, each) for each in verdicts])
            clauses.append((-len(told), f"{output} is {', but '.join(told)}"))
        shown = [text for _, text in sorted(clauses, key=lambda each: each[0])[:MOST_CLAUSES]]
        more = f"; and {len(clauses) - MOST_CLAUSES:,} more" * (len(clauses) > MOST_CLAUSES)
        return f"{self.names[i]}, against {self.names[self.baseline or 0]}: {'; '.join(shown)}{more}."

    def decision(self) -> Fact:
        heading, text = super().decision()
        return heading, text + f", in {counted(len(self.parts), 'future')}" * bool(self.rows)

    @cached_property
    def _more(self) -> dict[int, int]:
        return {i: sum(part._more[i] for part in self.parts.values()) for i in self.rows}

    def tables(self, rows: int) -> list[Table | None]:
        found = [(name, each) for name, part in self.parts.items() for each in part.tables(rows) if each]
        last = {each.title: each for _, each in found}
        return [
            replace(
                each,
                title=f"{each.title} {where(self.result, [name])}",
                caption=each.caption * (last[each.title] is each),
            )
            for name, each in found
        ]

    def story(self, rows: int = USUAL_ROWS, plain: bool = False) -> Story:
        found = super().story(rows, plain)
        return replace(found, condition=f"{found.condition} {ONLY_THOSE_LISTED}")

    def sheets(self) -> Iterator[tuple[str, list[str], list[list[Any]]]]:
        keys, futures = list(ComparisonRow.__annotations__), list(self.parts)
        rows = self.result["comparison"]
        cells = [[self.names[row["index"]], futures[row["future"]], *(row[key] for key in keys)] for row in rows]
        yield "Comparison", ["system", "name of the future", *keys], cells

    def pictures(self, kept_runs: KeptRuns | None = None) -> Pictures:
        """Draw each output of each system, with a row for each future."""
        drawn = {name: part.pictures()["differences"] for name, part in list(self.parts.items())[:MOST_DRAWN]}
        strips: list[Strip] = []
        for j, first in enumerate(next(iter(drawn.values()))):
            for place, own in enumerate(first["rows"]):
                rows = [each[j]["rows"][place] | {"label": name} for name, each in drawn.items()]
                strip = first | {"title": f"{own['label']}: {self.outputs[j]}", "rows": rows}
                strip["columns"] = ["Future", first["columns"][1]]
                if strip.pop("band", None):  # which differs by future
                    strip["note"] = f"The {self.level} intervals all hold together."
                strips.append(strip)
        return {"differences": strips[:MOST_PICTURES]}
