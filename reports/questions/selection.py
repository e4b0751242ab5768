"""The words and pictures of a selection: the best system, the top few, or a short list."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from shortlist.base.wording import Message
from shortlist.base.wording.phrases import counted, extreme, percent
from shortlist.engine.results import SystemRow
from shortlist.models.systems import describe
from shortlist.reports.charts import pictures
from shortlist.reports.charts.forms import KeptRuns, Pictures
from shortlist.reports.questions.telling import Telling
from shortlist.reports.words.digits import half_width, rounded, span, with_error
from shortlist.reports.words.gain import confirmation_table, gain_facts
from shortlist.reports.words.question import Table, limit_text
from shortlist.reports.words.region import MOST_LISTED, Extent, extents, where
from shortlist.reports.words.runners_up import first_by
from shortlist.reports.words.story import Fact
from shortlist.reports.words.summary import nothing_to_choose, summary, what_to_choose


class SelectionTelling(Telling):
    noun = "system"

    @cached_property
    def listed(self) -> list[int]:
        """The best-looking few of the survivors."""
        field = self.field
        return [] if field is None else list(first_by(field.score, field.systems["survivor"], MOST_LISTED).tolist())

    @cached_property
    def region(self) -> list[Extent]:
        return extents(self.field) if self.field else []

    @property
    def is_a_region(self) -> bool:
        return bool(self.region)

    @property
    def share(self) -> str:
        return f"{self.result['survivor_count']:,} of {counted(self.result['k'], 'system')}"

    @property
    def missed_delta(self) -> float | None:
        """The delta that was asked for, if the guarantee is for a larger one."""
        target = self.question.target_delta
        return target if target is not None and (self.result["guarantee"]["delta"] or 0) > target else None

    def mentioned(self) -> dict[int, Mapping[str, Any]]:
        result = self.result
        named = [result["best"], (result.get("confirmation") or {}).get("baseline")]
        named += result.get("nearest_misses", [])[:1]
        listed = dict(zip(self.listed, self.table.rows(self.listed), strict=True)) if self.table else {}
        return {each["index"]: each["system"] for each in named if each} | super().mentioned() | listed

    def summary(self) -> str:
        chosen = self.result["best"] is not None
        text = summary(self.question, self.choice() if chosen else nothing_to_choose(self.question, self.names))
        return self.inputs.added_to(text) if self.inputs else text

    def choice(self) -> str:
        """Open the summary of a result that has something to choose."""
        return what_to_choose(self.question, self.names, [self.names[i] for i in self.listed], self.region, self.field)

    def decision(self) -> Fact:
        question, result = self.question, self.result
        if result["best"] is not None:
            return self.chosen()
        if result["stopped_by"] != "procedure":
            reached = "any system was shown to meet the limits" if question.limits else "it had one"
            return "No answer", f"The job was stopped before {reached}"
        if question.kind == "none":
            return "No answer", "No system is chosen, and nothing is claimed"
        lack = "meets the limits with their margins" if question.limits else "qualifies"
        return "Selected", f"None: no {self.noun} {lack}"

    def chosen(self) -> Fact:
        """Give the decision of a result that has something to choose."""
        kind, count, best = self.question.kind, self.result["survivor_count"], self.names[self.result["best"]["index"]]
        if self.question.selects_one:
            return "Selected", best
        if kind in ("top_pgs", "constrained_pgs"):
            return f"Top {count:,}", self._survivor_names() or self.share
        return ("Best seen", best) if kind == "none" else ("Short list", self._named(self.share))

    def _survivor_names(self) -> str:
        return _listed([self.names[i] for i in self.listed], self.result["survivor_count"])

    def _named(self, share: str) -> str:
        few = self.listed and self.result["survivor_count"] <= MOST_LISTED
        return f"{share}: {self._survivor_names()}" if few else share

    def facts(self) -> list[Fact]:
        return [
            *([("Where", where(self.region))] if self.region else []),
            ("Objective", self._objective()),
            *self._estimates(),
            *self.limit_facts(self.result["best"]),
            *gain_facts(self.question, self.names, self.field),
            *self.survivor_facts(),
        ]

    def _objective(self) -> str:
        question, model = self.question, self.question.job.get("model", {}).get("name")
        name = question.objective or (f"output of {model}" if model else "output")
        if "statistic" in self.result and "statistic" in self.result["details"]:  # given as a parameter
            name = f"{question.statistic} ({name})"
        return f"{extreme(self.result['goal'])} {name}"

    def _estimates(self) -> list[Fact]:
        if (best := self.result["best"]) is None:
            return []
        question, name, facts = self.question, self.names[best["index"]], []
        if self.decision()[0] not in ("Selected", "Best seen"):
            facts.append(("Best seen", name))
        parameters = describe({key: value for key, value in best["system"].items() if key.lower() != "name"})
        if parameters not in name and parameters != describe(best["system"]):  # it goes by a name
            facts.append(("Parameters", parameters))
        if question.known:
            facts.append(("Value", f"{rounded(best['mean'])}, known from the parameters"))
        elif best["n"]:
            facts.append(("Estimate", self._estimate(best)))
        if others := [name for name in best.get("outputs", {}) if name not in (*question.watched, question.objective)]:
            facts.append(("Outputs", "; ".join(f"{name} {_output(best, name)}" for name in others)))
        return facts

    def _estimate(self, best: SystemRow) -> str:
        value, error = best.get("estimate", best["mean"]), best.get("estimate_error", best["std_error"])
        runs = f"from {counted(best['n'], 'replication')}"
        if not half_width(best.get("low"), best.get("high")):
            return f"{with_error(value, error)}{' (standard error)' * bool(error)} {runs}"
        interval = f"{percent(best['level'])} interval {span(best['low'], best['high'])}"
        allowing = ", which allows for the luck of being picked" * (self.result["k"] > 1)
        return f"{rounded(value, error)} {runs} ({interval}{allowing})"

    def limit_facts(self, best: SystemRow | None) -> list[Fact]:
        """State each limit, with the estimate of the `best` system if there is one."""
        facts = []
        for limit in self.question.limits:
            figure = f": estimated at {_output(best, limit['output'])}" if best else ""
            facts.append(("Limit", f"{limit_text(limit)} (margin {limit['margin']:,.10g}){figure}"))
        return facts

    def survivor_facts(self) -> list[Fact]:
        """Name the survivors, unless the decision has done so."""
        count = self.result["survivor_count"]
        if count < 2 or self.decision()[0] not in ("Selected", "Best seen", "No answer"):
            return []
        return [("Survivors", self._named(f"{count:,} of {self.result['k']:,}"))]

    def later_facts(self) -> list[Fact]:
        if "more_replications" not in self.result:
            return super().later_facts()
        needs = zip(self.result["survivor_names"], self.result["more_replications"], strict=True)
        wanted = [f"{name} +{count:,}" for name, count in needs if count]
        to_run = [("To run", _listed(wanted[:MOST_LISTED], len(wanted)))] if wanted else []
        return [("Next", self.result["details"]["selection"]["statement"]), *to_run, *super().later_facts()]

    def tables(self, rows: int) -> list[Table | None]:
        return [confirmation_table(self.question, self.names), self.runners_up(rows)]

    @property
    def has_an_end(self) -> bool:
        """Whether the procedure would have ended by itself, had it not been cut short."""
        return self.missed_delta is not None or self.question.known

    def shortfall(self) -> str | None:
        if self.decision()[0] == "No answer":
            return "no answer"
        if self.result["best"] is None:
            return "none qualifies"
        if self.question.kind == "none":
            return "no guarantee"
        stopped_by = self.result["stopped_by"]
        return "stopped early" if stopped_by == "user" or (stopped_by != "procedure" and self.has_an_end) else None

    def remarks(self) -> tuple[list[str], list[str]]:
        notes, caveats = self.field.better_looking() if self.field else ([], [])
        return [*self.way_on(), *notes], caveats

    def way_on(self) -> list[str]:
        """Say what to do about an answer that is less than was asked for."""
        if (shortfall := self.shortfall()) == "none qualifies" and self.question.limits:
            return [Message("none_qualifies")]
        return self.ended_early(self.missed_delta) if shortfall in ("stopped early", "no answer") else []

    def figures(self) -> Iterator[tuple[str, Any]]:
        if best := self.result["best"]:
            yield "best", describe(best["system"])
            keys = ("index", "n", "mean", "std_error", "estimate", "estimate_error", "low", "high")
            yield from ((f"best {key}", best[key]) for key in keys if key in best)
        if statistic := self.result.get("statistic"):
            yield "statistic", statistic
        if selection := self.result.get("details", {}).get("selection"):
            yield "selection", selection["statement"]
        yield from super().figures()

    def pictures(self, kept_runs: KeptRuns | None = None) -> Pictures:
        field = self.field
        assert field is not None
        objective = {self.question.objective or "the output": field.mean}
        found = pictures.of_the_field(field, objective, kept_runs)
        found["doubt"] = self.inputs.pictures() if self.inputs else []
        return found | {"region": pictures.region(self.region), "gain": pictures.gain(field)}


def _listed(names: list[str], count: int) -> str:
    return "; ".join(names) + ("; ..." if count > len(names) > 0 else "")


def _output(row: SystemRow, name: str) -> str:
    mean, errors = row.get("outputs", {}).get(name), row.get("output_errors")
    return f"{mean:,.5g}" if errors is None and mean is not None else with_error(mean, (errors or {}).get(name))
