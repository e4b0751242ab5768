"""Which system holds up in all these futures? The engine has a row for every system in every future."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.engine.futures.across import crossed_table
from shortlist.engine.futures.confirming import add_confirmations, confirmations
from shortlist.engine.futures.folding import FuturesStanding, fold, fold_selection
from shortlist.engine.job.asking import USUAL_CONFIRMATION, hashed
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.questions.comparison import ComparisonQuestion
from shortlist.engine.questions.question import Question
from shortlist.engine.questions.selection import SelectionQuestion
from shortlist.engine.stages.scaling import scaled
from shortlist.engine.stages.selecting import Selecting
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.standing import Answer, Standing
from shortlist.models import builtin
from shortlist.models.futures import CrossedTable, Futures
from shortlist.models.names import match
from shortlist.models.spec import ModelSpec
from shortlist.models.systems import SystemTable

MOST_ROWS = 50_000  # systems times futures
OF_OTHER_RACES = ("top", "stop_at", "paired", "form")


class OverFutures(Question):
    """What futures add to the checks and the identity of any question."""

    @cached_property
    def futures(self) -> Futures:
        assert self.spec.futures is not None
        return Futures.of(self.spec.futures)

    def completed(self) -> JobSpec:
        if self.spec.uncertain:
            advice = (
                "list the values that matter as futures, or try one future's answer with model_params and uncertain"
            )
            raise InputError("uncertain", f"does not go with futures: {advice}")
        return super().completed()

    def simulated(self) -> ModelSpec:
        """Let a future's value take the place of one that all systems share."""
        model = super().simulated()
        params = {name: value for name, value in model.params.items() if name not in self.futures.parameters}
        return model.model_copy(update={"params": params})

    def systems(self, table: SystemTable | None = None) -> SystemTable:
        table, model, count = super().systems(table), self.spec.model, len(self.futures)
        for name in self.futures.parameters:
            if match(name, table.parameters):
                advice = "keep it in only one of them: you choose a system, and never a future"
                raise InputError(f"futures.{name}", f"is also a decision of the systems; {advice}")
        if len(table) * count > MOST_ROWS:
            raise InputError(
                "futures",
                f"{len(table):,} systems in {count} futures is over the limit of {MOST_ROWS:,} pairs; list fewer, or "
                "use shortlist.search",
            )
        for values in self.futures.values if model.name else ():
            try:
                builtin.create(model.name or "", model.params | values)
            except InputError as error:
                raise InputError((error.field or "").replace("model.params", "futures"), error.message) from None
        return table

    def rows(self, table: SystemTable) -> SystemTable:
        return table if isinstance(table, CrossedTable) else CrossedTable(table, self.futures)

    def baseline(self, table: SystemTable) -> int | None:
        """Among rows, return the baseline's in the first future."""
        if not isinstance(table, CrossedTable):
            return super().baseline(table)
        index = super().baseline(table.systems)
        return index and index * table.future_count

    def futures_digest(self) -> str:
        return hashed(self.futures.values)


class RaceOverFutures(OverFutures):
    """A question that ends on the race over futures."""

    def completed(self) -> JobSpec:
        spec = super().completed()
        if spec.procedure.code or spec.procedure.name != "race":
            name = "a trade-off" if spec.procedure.name == "pareto" else spec.procedure.name
            raise InputError("futures", f"{name} takes no futures; the default procedure (race) and compare do")
        for name in OF_OTHER_RACES:
            if spec.procedure.parameters.get(name) not in ((None, 1) if name in ("top", "stop_at") else (None,)):
                raise InputError(f"procedure.{name}", "does not go with futures, which select one system")
        return spec

    def confirmations(self) -> int:
        """Share among the futures what a budget would give to one."""
        count = super().confirmations()
        if self.spec.confirm is not None or self.spec.statistics:
            return count
        return max(count // len(self.futures), min(count, 10 if self.spends_budget else USUAL_CONFIRMATION))

    def add_futures(self, answer: Answer, now: Standing, context: Context) -> None:
        """Make an answer about rows one about systems, with its confirmation."""
        fold_selection(answer, now, crossed_table(context))
        if context.job.confirmations:
            add_confirmations(answer, now, context)

    def weights_notes(self) -> list[str]:
        return [Message("weights_unused")] * (self.futures.weighted and self.spec.across != "mean")


class FuturesQuestion(RaceOverFutures, SelectionQuestion):
    def stages(self, context: Context) -> Iterator[Stage]:
        pilots = yield from scaled(context, self.spec.procedure)
        yield (race := Selecting(context, context.job.procedure, pilots))
        yield from confirmations(context, race)

    def standing(self, context: Context) -> Standing:
        return FuturesStanding(**vars(super().standing(context)))

    def complete(self, answer: Answer, now: Standing, context: Context) -> None:
        self.add_futures(answer, now, context)
        now.add_notes(answer)
        answer.result["notes"] += self.weights_notes()


class FuturesComparisonQuestion(OverFutures, ComparisonQuestion):
    def completed(self) -> JobSpec:
        if self.spec.across is not None:
            raise InputError("across", "a comparison picks no system: it shows each one in each future")
        return super().completed()

    def standing(self, context: Context) -> Standing:
        return FuturesStanding(**vars(super().standing(context)))

    def complete(self, answer: Answer, now: Standing, context: Context) -> None:
        super().complete(answer, now, context)
        result, table = answer.result, crossed_table(context)
        fold(answer, table)
        for row in result["comparison"]:
            row["index"], row["future"] = divmod(row["index"], table.future_count)
        details = result["details"]
        details["baseline"] = details["baseline"] and details["baseline"] // table.future_count
        details["systems"] = table.systems.rows(range(len(table.systems)))
