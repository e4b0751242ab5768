"""The words and pictures of a choice among futures: what is safe in all, what that costs, and who wins in each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from shortlist.base.wording.phrases import amount, percent
from shortlist.engine.results import Arrays, FutureRow
from shortlist.models.systems import SystemTable, describe
from shortlist.reports.charts.forms import FuturesCell, FuturesGrid, KeptRuns, Overview, Pictures
from shortlist.reports.questions.search import SearchTelling
from shortlist.reports.questions.selection import SelectionTelling
from shortlist.reports.words.digits import UNKNOWN, half_width, rounded, span
from shortlist.reports.words.labels import labels
from shortlist.reports.words.question import Asked, Table, limit_text
from shortlist.reports.words.region import Extent
from shortlist.reports.words.runners_up import Field
from shortlist.reports.words.story import USUAL_ROWS, Fact, Story

MOST_NAMED, MOST_DRAWN = 5, 14  # futures in a sentence, and systems in the picture
MEASURES = {"regret": "Largest shortfall", "worst": "In its worst future", "mean": "Average"}
ONLY_THOSE_LISTED = "A future that is not listed is not covered."


def joined(parts: list[str], last: str = " and ") -> str:
    """List the first few parts of a sentence."""
    if len(parts) > MOST_NAMED:
        parts = [*parts[: MOST_NAMED - 1], f"{len(parts) - MOST_NAMED + 1} more"]
    return last.join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def future_names(result: Mapping[str, Any]) -> list[str]:
    return [each["name"] for each in result["details"]["futures"]]


def where(result: Mapping[str, Any], names: list[str]) -> str:
    """Say "in Boom and Bust", or of futures that go by their values, "with demand=1 or demand=2"."""
    first = result["details"]["futures"][0]
    if first["name"] != describe(first["parameters"]):
        return f"in {joined(names)}"
    return "with " + joined([f"({name})" if ", " in name else name for name in names], " or ")


def by_verdict(result: Mapping[str, Any], verdicts: list[str]) -> list[str]:
    """Group the futures by their verdicts, as in "better in Boom" or "worse in every future"."""
    found: dict[str, list[str]] = {}
    for name, verdict in zip(future_names(result), verdicts, strict=True):
        found.setdefault(verdict, []).append(name)
    return [f"{it} {where(result, names) if len(found) > 1 else 'in every future'}" for it, names in found.items()]


class FuturesField(Field):
    """The systems, ranked by the measure that chooses among them."""

    def __init__(self, question: Asked, table: SystemTable, systems: Arrays) -> None:
        super().__init__(question, table, systems)
        sign = -1.0 if question.result["details"]["across"] == "regret" else question.sign
        measure = systems["measure"]
        self.score = np.where(np.isfinite(measure) & self.raced & (systems["n"] > 0), sign * measure, -np.inf)

    @property
    def raced(self) -> Any:
        return self.systems.get("finalist", super().raced)

    def verdict(self, i: int) -> list[str]:
        return ["survivor" if self.systems["survivor"][i] else "set aside"]


class FuturesTelling(SelectionTelling):
    title = "Report on futures"
    field_type: type[Field] = FuturesField

    @cached_property
    def futures(self) -> list[str]:
        return future_names(self.result)

    @cached_property
    def rows(self) -> dict[tuple[int, int], FutureRow]:
        return {(row["index"], row["future"]): row for row in self.result["futures"]}

    @cached_property
    def own(self) -> list[FutureRow]:
        """The selection's rows, by future, once it has been judged in all."""
        index = (self.result["best"] or {}).get("index", -1)
        found = [self.rows.get((index, f)) for f in range(len(self.futures))]
        known = [row for row in found if row and row["shortfall"] is not None]
        return known if len(known) == len(found) else []

    @property
    def across(self) -> str:
        return str(self.result["details"]["across"])

    @property
    def subject(self) -> str:
        name = self.question.objective or "output"
        return name if len(name) <= 40 else "objective"

    @cached_property
    def winners(self) -> list[int | None]:
        """Each future's best: as it was shown under regret, and else as it looks."""
        if "best_by_future" in self.result:
            return [each["index"] for each in self.result["best_by_future"]]
        level = [
            row for row in self.result["futures"] if row["shortfall"] == 0 and row.get("meets_limits") is not False
        ]
        found = {row["future"]: row["index"] for row in (*level, *(row for row in self.own if row in level))}
        return [found.get(f) for f in range(len(self.futures))]

    @cached_property
    def region(self) -> list[Extent]:
        return []

    def mentioned(self) -> dict[int, Mapping[str, Any]]:
        winners = {each["index"]: each["system"] for each in self.result.get("best_by_future", ()) if each["system"]}
        if self.table is not None:
            shown = [*self.drawn, *(each for each in self.winners if each is not None)]
            winners = dict(zip(shown, self.table.rows(shown), strict=True))
        return super().mentioned() | winners

    @cached_property
    def drawn(self) -> list[int]:
        """The selection, the winners and the baseline, and then the runners-up."""
        if (field := self.field) is None:
            return []
        wanted = dict.fromkeys([field.best, *self.winners, field.baseline, *field.leading(MOST_DRAWN)])
        run = {index for index, _ in self.rows}
        return [each for each in wanted if each is not None and each in run][:MOST_DRAWN]

    def _figure(self, value: float | None) -> str:
        """Write a figure in the objective's units, as finely as the choice was made."""
        fine = self.result["guarantee"]["delta"] or self.question.target_delta
        if self.question.known or not value:
            return rounded(value)
        return rounded(value, min(5 * fine, 10 * abs(value)) if fine else abs(value) / 10)

    def _about(self, value: float | None) -> str:
        return "about " * (not self.question.known) + self._figure(value)

    def summary(self) -> str:
        return "\n".join(filter(None, [super().summary(), self._costs(), self._switches()]))

    def choice(self) -> str:
        best, count = self.result["best"], len(self.futures)
        name, every = self.names[best["index"]], f"the {count} futures" if count > 1 else "the one future"
        if self.question.kind == "none" or not self.own:
            return f"{name} looks best"
        if self.across == "mean":
            return f"Choose {name}, whose {self.subject} averages {self._about(best['estimate'])} over {every}"
        if self.across == "worst":
            worst = min(self.own, key=lambda row: self.question.sign * (row["mean"] or 0))["future"]
            figure = f"{self._about(best['estimate'])} in the worst of {every} ({self.futures[worst]})"
            return f"Choose {name}, whose {self.subject} is {figure}"
        if not best["estimate"]:
            verb = "is" if self.question.known else "looks"
            return f"Choose {name}, which {verb} the best in {'each of ' * (count > 1)}{every}"
        near = f"at most {self._about(best['estimate'])} from the best that each allows"
        return f"Choose {name}, the safest over {every}: its {self.subject} is {near}"

    def _costs(self) -> str:
        """Say what the selection gives up in each future, the dearest first."""
        dear = sorted(
            (row for row in self.own if (row["shortfall"] or 0) > 0), key=lambda row: -(row["shortfall"] or 0)
        )
        if not dear:
            return ""
        parts = [
            f"{self._figure(row['shortfall'])} {where(self.result, [self.futures[row['future']]])}" for row in dear
        ]
        more = f", and less in {len(parts) - MOST_NAMED} more" * (len(parts) > MOST_NAMED)
        free = [self.futures[row["future"]] for row in self.own if row not in dear and not more]
        text = f"Against each future's own best it gives up {'about ' * (not self.question.known)}"
        return f"{text}{joined(parts[:MOST_NAMED])}{more}{f', but nothing {where(self.result, free)}' * bool(free)}."

    def _switches(self) -> str:
        """Say which system wins where. Only under regret has that been shown."""
        wins: dict[int, list[str]] = {}
        for name, winner in zip(self.futures, self.winners, strict=True):
            if winner in self.names:
                wins.setdefault(winner or 0, []).append(name)
        best = (self.result["best"] or {}).get("index")
        if not wins or (list(wins) == [best] and None not in self.winners):
            return ""
        deltas = [each["delta"] for each in self.result.get("best_by_future", ()) if each["index"] is not None]
        shown = bool(deltas) and None not in deltas and self.question.kind != "none"
        parts = [f"{self.names[i]} {where(self.result, names)}" for i, names in wins.items()]
        listed = "; ".join(parts[:MOST_NAMED]) + f"; and {len(parts) - MOST_NAMED} more" * (len(parts) > MOST_NAMED)
        who = f"{self.noun} that meets the limits" if self.question.limits else self.noun
        if not shown:
            return f"The best-looking {who}, with no promise, is {listed}."
        within = f", each to within {amount(max(deltas))}" * bool(max(deltas))
        return f"{'The winner switches. ' * (len(wins) > 1)}The best {who} is {listed}{within}."

    def facts(self) -> list[Fact]:
        how = {
            "regret": "by the least of the largest shortfalls from each future's own best",
            "worst": "by each system's own worst future",
            "mean": f"by the {'weighted ' * ('weight' in self.result['details']['futures'][0])}average",
        }[self.across]
        return [
            ("Objective", self._objective()),
            ("Futures", f"{len(self.futures)}, judged {how}"),
            *self._limit_facts(),
            *self._baseline_facts(),
            *self.survivor_facts(),
        ]

    def _limit_facts(self) -> list[Fact]:
        facts = []
        for limit in self.question.limits:
            side, text = 1 if "at_most" in limit else -1, f"{limit_text(limit)} (margin {limit['margin']:,.10g})"
            seen = [(it, row["future"]) for row in self.own if (it := row["outputs"].get(limit["output"])) is not None]
            if seen:
                value, future = max(seen, key=lambda each: side * each[0])
                tightest = where(self.result, [self.futures[future]])
                text += f": nearest {tightest}, at about {rounded(value, limit['margin'])}"
            facts.append(("Limit", text))
        return facts

    @property
    def _confirmed(self) -> list[Mapping[str, Any]]:
        return list((self.result.get("confirmation") or {}).get("futures", ()))

    def _baseline_facts(self) -> list[Fact]:
        if not self._confirmed or not (baseline := self.result["confirmation"].get("baseline")):
            return []
        name = self.names[baseline["index"]]
        if baseline["index"] == self.result["best"]["index"]:
            return [("Gain", f"none: the baseline, {name}, is itself the choice")]
        told = "; ".join(by_verdict(self.result, [self._verdict(each["baseline"]) for each in self._confirmed]))
        fails = "; the baseline fails a limit or its margin" * bool(self.field and self.field.baseline_fails)
        return [("Gain", f"against the baseline, {name}, it is {told}{fails}")]

    def _verdict(self, difference: Mapping[str, Any]) -> str:
        low, high = difference["low"], difference["high"]
        if low is None or high is None or low <= 0 <= high:
            return "the same" if low == high == 0 else "not shown to differ"
        return "better" if self.question.sign * low > 0 else "worse"

    def tables(self, rows: int) -> list[Table | None]:
        return [self._by_future(), self._fresh(), self.runners_up(rows)]

    def _with_interval(self, value: float | None, ends: Mapping[str, Any]) -> str:
        if error := half_width(ends["low"], ends["high"]):
            return f"{rounded(value, error)} ({span(ends['low'], ends['high'])})"
        return self._figure(value)

    def _by_future(self) -> Table | None:
        if not self.own:
            return None
        limited, rows = [name for name in self.question.watched if name != self.question.objective], []
        margins = {limit["output"]: limit["margin"] for limit in self.question.limits}
        for name, row, winner in zip(self.futures, self.own, self.winners, strict=True):
            outputs = [rounded(row["outputs"].get(each), margins[each]) for each in limited]
            best = UNKNOWN if winner is None else self.names.get(winner, f"no. {winner}")
            figures = self._with_interval(row["mean"], row), *outputs, self._figure(row["shortfall"]), f"{row['n']:,}"
            rows.append([name, *figures, best])
        last = "Best there" if self.across == "regret" else "Looks best there"
        header = ["Future", self.subject, *limited, "Shortfall", "Runs", last]
        caption = "A shortfall is how far it is behind that future's own best."
        if self.question.kind != "none" and not self.question.known:
            caption += f" The {percent(self.result['guarantee']['level'])} intervals hold for all systems at once."
        title = f"{self.names[self.result['best']['index']]} in each future"
        return Table(title, header, rows, caption, list(range(1, len(header) - 1)))

    def _fresh(self) -> Table | None:
        if not self._confirmed or (self.question.known and "baseline" not in self.result["confirmation"]):
            return None
        found, best, rows = self.result["confirmation"], self.result["best"]["index"], []
        compared = found.get("baseline", {}).get("index", best) != best
        for name, each in zip(self.futures, self._confirmed, strict=True):
            rows.append([name, self._with_interval(each["estimate"], each)])
            if compared:
                other = each["baseline"]
                error = half_width(other["low"], other["high"])
                rows[-1] += [rounded(other["estimate"], error), self._with_interval(other["difference"], other)]
        header = ["Future", self.names[best], *(["Baseline", "Difference"] * compared)]
        caption = (
            f"From {found['n']:,} fresh replications in each future. The {percent(found['level'])} intervals of a "
        )
        title = "Against the baseline" if compared else "Confirmation"
        return Table(title, header, rows, caption + "column hold together.", [1, 2, 3])

    def runners_up(self, rows: int) -> Table | None:
        field = self.field
        shown = [] if field is None else [i for i in field.leading(rows) if field.score[i] > -np.inf]
        if field is None or len(shown) < 2:
            return None
        names, systems = labels(field.table, shown), field.systems
        cells = [
            [names[i], self._figure(systems["measure"][i]), f"{systems['n'][i]:,}", field.status(i)] for i in shown
        ]
        caption = "These are estimates, and rough for a system that was set aside early."
        caption += (
            f" They are {len(shown)} of {count:,} {self.noun}s." if (count := field.raced.sum()) > len(shown) else ""
        )
        return Table(field.title(), ["System", MEASURES[self.across], "Runs", "Status"], cells, caption, [1, 2])

    def remarks(self) -> tuple[list[str], list[str]]:
        return self.way_on(), []

    def story(self, rows: int = USUAL_ROWS, plain: bool = False) -> Story:
        found = super().story(rows, plain)
        return replace(found, condition=f"{found.condition} {ONLY_THOSE_LISTED}")

    def sheets(self) -> Iterator[tuple[str, list[str], list[list[Any]]]]:
        keys = ["index", "future", "n", "mean", "low", "high", "shortfall"]
        rows = [[*(row[key] for key in keys), self.futures[row["future"]]] for row in self.result["futures"]]
        yield "Futures", [*keys, "name of the future"], rows

    def overview(self) -> Overview:
        found = super().overview()
        return found | {"intervals": f"Each is an average over the futures. {found['intervals']}"}

    def pictures(self, kept_runs: KeptRuns | None = None) -> Pictures:
        return {"futures": self._grid()}

    def _grid(self) -> FuturesGrid | None:
        if not any(row["shortfall"] is not None for row in self.rows.values()) or not (shown := sorted(self.drawn)):
            return None
        best, limited = (self.result["best"] or {}).get("index"), bool(self.question.limits)
        within = [row for row in self.rows.values() if row["index"] in shown and row.get("meets_limits") is not False]
        sizes = np.unique([0.0, *(max(row["shortfall"] or 0, 0) for row in within)])

        def cell(index: int, future: int) -> FuturesCell:
            row, wins = self.rows.get((index, future)), self.winners[future] == index
            if row is None or row["shortfall"] is None or row.get("meets_limits") is False:
                return {"text": "×" if row and row.get("meets_limits") is False else "", "shade": None, "wins": False}
            shade = float(sizes.searchsorted(row["shortfall"]) / max(len(sizes) - 1, 1))
            return {"text": "best" if wins else self._figure(row["shortfall"]), "shade": shade, "wins": wins}

        note = "A figure is how far a system is behind that future's best, and darker is further."
        return {
            "title": f"Shortfall in {self.subject}, by future",
            "futures": self.futures,
            "rows": [
                {"label": self.names[i], "chosen": i == best, "cells": [cell(i, f) for f in range(len(self.futures))]}
                for i in shown
            ],
            "note": note
            + " × fails a limit or its margin." * limited
            + " The choice is outlined." * (best is not None),
        }


class FuturesSearchTelling(FuturesTelling, SearchTelling):
    title = SearchTelling.title
    field_type: type[Field] = FuturesField
