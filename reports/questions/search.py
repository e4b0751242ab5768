"""The words of a search: those of its finalists' race, and how the finalists were found."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from shortlist.base.wording.phrases import counted
from shortlist.reports.charts.forms import KeptRuns, Pictures
from shortlist.reports.questions.selection import SelectionTelling
from shortlist.reports.questions.trade_off import Front, TradeOffTelling
from shortlist.reports.words.digits import rounded
from shortlist.reports.words.runners_up import Field
from shortlist.reports.words.story import Fact


class Finalists(Field):
    """The designs of a search, of which only those that were raced are ranked."""

    noun, of_the_best = "finalists", "the best finalist"

    @property
    def raced(self) -> Any:
        return self.systems["finalist"] | self.systems["survivor"]

    def better_looking(self) -> tuple[list[str], list[str]]:
        """A neighbour that won was never raced against the other finalists."""
        return ([], []) if self.question.result["search"]["moves"] else super().better_looking()


class SearchTelling(SelectionTelling):
    title, noun = "Search report", "finalist"
    field_type: type[Field] = Finalists

    def mentioned(self) -> dict[int, Mapping[str, Any]]:
        likely = self.result.get("unconfirmed")
        return super().mentioned() | ({likely["index"]: likely["system"]} if likely else {})

    def summary(self) -> str:
        """Add a better design that is only unproved, and what it would take to settle it."""
        if not (likely := self.result.get("unconfirmed")):
            return super().summary()
        gain, more, objective = likely["gain"], likely["more_replications"], self.question.objective or "the output"
        way = "lower" if self.result["goal"] == "min" else "raise"
        worth = "" if gain is None else f" and would {way} {objective} by about {rounded(gain, gain)} more"
        budget = max(self.question.job.get("budget", {}).get("replications") or 0, self.result["replications"]) + more
        return (
            f"{super().summary()} Not yet proved: {self.names[likely['index']]} looks within the limits{worth}. "
            f"About {more:,} more replications would settle it: extend the job with a budget of {budget:,}."
        )

    def survivor_facts(self) -> list[Fact]:
        return []

    def later_facts(self) -> list[Fact]:
        search = self.result["search"]
        tried = f"{counted(search['tried'], 'design')} tried, on {counted(search['replications'], 'replication')}"
        raced = f"then {counted(len(search['finalists']), 'finalist')} raced on fresh ones"
        return [*super().later_facts(), ("Search", f"{tried}; {raced}")]

    def pictures(self, kept_runs: KeptRuns | None = None) -> Pictures:
        """Most designs have one run, which says too little of what a decision does: `sensitivity` shows that."""
        return super().pictures(kept_runs) | {"decisions": []}

    def way_on(self) -> list[str]:
        """The result has notes of its own."""
        return []


class FrontOfFinalists(Finalists, Front):
    pass


class TradeOffSearchTelling(SearchTelling, TradeOffTelling):
    field_type = FrontOfFinalists

    @property
    def has_an_end(self) -> bool:
        """Tell whether a tolerance was asked for. Without one, the job only set out to spend its budget."""
        return any(each.get("delta") for each in self.objectives)
