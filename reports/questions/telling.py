"""What the telling of every result has: the order of its parts, and the facts that all questions share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from functools import cached_property
from importlib import import_module
from typing import Any

from shortlist.base.wording import Message, messages_of, plain_claims
from shortlist.base.wording.message import STANDING
from shortlist.base.wording.phrases import counted
from shortlist.engine.results import Arrays, Excluded
from shortlist.models.systems import SystemTable
from shortlist.reports.charts.forms import KeptRuns, Overview, Pictures
from shortlist.reports.charts.views import final_overview
from shortlist.reports.words.labels import labels, labels_of
from shortlist.reports.words.periods import by_period, warmup_facts
from shortlist.reports.words.question import Asked, Table
from shortlist.reports.words.runners_up import Field
from shortlist.reports.words.story import EXACT, USUAL_ROWS, Fact, Story
from shortlist.reports.words.uncertainty import InputWords

MOST_EXCLUDED = 200
ENDINGS = {"budget": "stopped by the budget", "time": "stopped by the time limit", "user": "stopped by hand"}


def telling_of(
    result: Mapping[str, Any],
    table: SystemTable | None = None,
    systems: Arrays | None = None,
    job: Mapping[str, Any] | None = None,
) -> Telling:
    """Return the telling that suits a result's question. This is the only place that tells them apart.

    Without the `table` and the arrays of `systems` it has no runners-up and no pictures.
    """
    trades = "objectives" in (result.get("details") or {})
    if "comparison" in result and "futures" in result["details"]:
        module, name = "futures_comparison", "FuturesComparisonTelling"
    elif "futures" in result:
        module, name = "futures", "FuturesSearchTelling" if "search" in result else "FuturesTelling"
    elif "comparison" in result:
        module, name = "comparison", "ComparisonTelling"
    elif "search" in result:
        module, name = "search", "TradeOffSearchTelling" if trades else "SearchTelling"
    elif trades:
        module, name = "trade_off", "TradeOffTelling"
    else:
        module, name = "selection", "SelectionTelling"
    kind: type[Telling] = getattr(import_module(f"shortlist.reports.questions.{module}"), name)
    return kind(Asked(result, job), table, systems)


class Telling:
    """One result's words and pictures. A question writes the methods that raise `NotImplementedError`."""

    title = "Selection report"
    field_type: type[Field] = Field

    def __init__(self, question: Asked, table: SystemTable | None, systems: Arrays | None) -> None:
        self.question, self.result, self.table = question, question.result, table
        self.field = None if table is None or systems is None else self.field_type(question, table, systems)

    def summary(self) -> str:
        """Give the answer in a sentence, or in one line for each of its parts."""
        raise NotImplementedError

    def decision(self) -> Fact:
        """Say what kind of answer this is, and give it in a few words."""
        raise NotImplementedError

    def facts(self) -> list[Fact]:
        """List the facts behind the decision, up to the exact guarantee."""
        raise NotImplementedError

    def tables(self, rows: int) -> list[Table | None]:
        raise NotImplementedError

    def shortfall(self) -> str | None:
        """Say in a word or two why this is less than the answer that was asked for, if it is."""
        raise NotImplementedError

    def pictures(self, kept_runs: KeptRuns | None = None) -> Pictures:
        """Return the pictures of the answer. `kept_runs` gives some systems' replications."""
        raise NotImplementedError

    def later_facts(self) -> list[Fact]:
        """List the facts that follow the exact guarantee."""
        return [("Data", self.result["reading"]["statement"])] if self.result.get("reading") else []

    def remarks(self) -> tuple[list[str], list[str]]:
        """Return the question's own notes on this result, and its caveats that bear on most."""
        return [], []

    def figures(self) -> Iterator[tuple[str, Any]]:
        """Yield what a formula in a workbook reads, under the result's own keys."""
        for key in ("procedure", "goal", "k", "survivor_count", "replications", "stopped_by", "seed"):
            yield key, self.result.get(key)
        yield from self.inputs.figures() if self.inputs else ()

    def sheets(self) -> Iterator[tuple[str, list[str], list[list[Any]]]]:
        """Yield the tables that a workbook has as numbers, each as its title, its header and its rows."""
        yield from ()

    def mentioned(self) -> dict[int, Mapping[str, Any]]:
        """Return the parameters of the systems that the result itself names, by index."""
        found = self.result.get("uncertainty") or {}
        safer = {found["safest"]: found["safer"]["system"]} if "safer" in found else {}
        return {each["index"]: each["system"] for each in self._excluded} | safer

    @cached_property
    def inputs(self) -> InputWords | None:
        """The words on the job's uncertain inputs, if its answer was tried on them."""
        found = self.result.get("uncertainty")
        return InputWords(self.question, found, self.names) if found else None

    @cached_property
    def names(self) -> dict[int, str]:
        """The label of each system that is mentioned."""
        return labels_of(self.mentioned()) if self.table is None else labels(self.table, self.mentioned())

    def runners_up(self, rows: int) -> Table | None:
        return self.field.runners_up(rows) if self.field else None

    def overview(self) -> Overview:
        """Return the small picture of all the systems."""
        assert self.field is not None
        return final_overview(self.field)

    def story(self, rows: int = USUAL_ROWS, plain: bool = False) -> Story:
        """Tell the result with at most so many `rows` in a table. `plain` leaves out the terms of code."""
        result, (heading, decision), (notes, caveats) = self.result, self.decision(), self.remarks()
        for note in messages_of(result, "notes"):
            standing = note.code in STANDING or "note_codes" not in result
            (caveats if standing else notes).append(note.plain if plain else str(note))
        return Story(
            summary=self.summary(),
            condition=plain_claims.condition(result["guarantee"]),
            heading=heading,
            decision=decision,
            facts=[
                *self.facts(),
                *(self.inputs.facts() if self.inputs else ()),
                *warmup_facts(result),
                (EXACT, result["guarantee"]["statement"]),
                *self.later_facts(),
                self._work(),
            ],
            tables=[each for each in (*self.tables(rows), self._failures(rows)) if each],
            notes=notes,
            warnings=[each.plain if plain else str(each) for each in messages_of(result, "warnings")],
            caveats=caveats,
            shortfall=self.shortfall(),
            region=self.is_a_region,
        )

    def all_pictures(self, kept_runs: KeptRuns | None = None) -> Pictures:
        """Return the question's pictures, and those of any series that the model gives."""
        found, table = self.pictures(kept_runs), self.table
        if table is not None and (drawn := by_period(self.result, lambda indices: labels(table, indices))):
            found["periods"] = drawn
        return found

    def for_the_page(self, kept_runs: KeptRuns | None) -> dict[str, object]:
        """Return the plain story with its pictures, as JSON."""
        return asdict(self.story(plain=True)) | {"pictures": self.all_pictures(kept_runs)}

    @property
    def is_a_region(self) -> bool:
        """Whether a picture shows the answer best."""
        return False

    @property
    def in_rounds(self) -> bool:
        """Whether the job waits for its next round, and so has not been stopped."""
        return any(each["code"] == "rounds_unfinished" for each in self.result.get("warning_codes", ()))

    def ended_early(self, target: float | None = None) -> list[str]:
        """Say how to go on, if the job was cut short of its end or of a `target` for delta."""
        if self.result["stopped_by"] == "procedure" or self.in_rounds:
            return []
        return [Message("ended_early", target=target, by_hand=self.result["stopped_by"] == "user")]

    def _work(self) -> Fact:
        result = self.result
        simulated = result["seed"] is not None
        took = f" in {result['timing']['wall_s']:,.2f} s" if simulated and result["timing"]["wall_s"] else ""
        parts = [
            f"{counted(result['replications'], 'replication')} of {counted(result['k'], 'system')}{took}",
            result.get("reused") and f"{result['reused']:,} reused",
            None if self.in_rounds else ENDINGS.get(result["stopped_by"]),
            f"seed {result['seed']}" if simulated else None,
        ]
        return "Work", f"{result['procedure']}: {', '.join(filter(None, parts))}"

    @property
    def _excluded(self) -> list[Excluded]:
        return list(self.result.get("excluded", [])[:MOST_EXCLUDED])

    def _failures(self, most: int) -> Table | None:
        rows = [[self.names[each["index"]], str(each["replication"]), each["reason"]] for each in self._excluded[:most]]
        if not rows:
            return None
        count = len(self.result["excluded"])
        caption = f"These are {len(rows)} of {count:,}." if count > len(rows) else ""
        return Table("Excluded", ["System", "Replication", "The model"], rows, caption, [1])
