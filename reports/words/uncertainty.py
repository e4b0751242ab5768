"""What uncertain inputs do to an answer, in words and in a picture of each input's share of the doubt."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from shortlist.base.wording import plain_claims
from shortlist.base.wording.phrases import counted, percent
from shortlist.engine.job.uncertain import SIMULATION
from shortlist.engine.results import ComparisonRow
from shortlist.engine.uncertain.figures import InputSummary, LimitChance, UncertainRow, UncertaintyJson
from shortlist.reports.charts.forms import Row, Strip
from shortlist.reports.words.digits import UNKNOWN, decision_text, rounded, span
from shortlist.reports.words.question import Asked, limit_text
from shortlist.reports.words.story import Fact
from shortlist.reports.words.summary import subject

LITTLE, MOST = 0.15, 0.7  # shares of the doubt
MOST_CLAUSES = 4
NO_SPREAD = 1e-9  # of an interval's ends


class InputWords:
    """`names` has the labels of the systems that the result mentions."""

    def __init__(self, question: Asked, found: UncertaintyJson, names: Mapping[int, str]) -> None:
        self.question, self.found, self.names = question, found, names

    @property
    def allowing(self) -> str:
        """Say what leaves room for another answer."""
        observed = all("observations" in each for each in self.found["inputs"].values())
        return "the data allow" if observed else "the uncertain inputs allow"

    @property
    def _varies(self) -> bool:
        low, high = self.found["low"], self.found["high"]
        return low is not None and high is not None and high - low > NO_SPREAD * abs(high)

    @property
    def _rivals(self) -> str:
        """Name what the shortfall is against."""
        result, count = self.question.result, len(self.found["systems"])
        chosen_from = len(result["search"]["finalists"]) if "search" in result else result["k"]
        if count < chosen_from - len(result.get("excluded", ())):
            return f"the best of {counted(count - 1, 'close rival')}"
        return "the best finalist" if "search" in result else "the best system"

    def added_to(self, summary: str) -> str:
        """Carry the opening sentence on, from what the model says to what the inputs allow."""
        found, parts, question = self.found, list[str](), self.question
        name = "it" if question.selects_one else self.names[question.result["best"]["index"]]
        whose = f"its {subject(question)}" if question.selects_one else f"the {subject(question)} of {name}"
        if self._varies:
            parts.append(f"{whose} to be anywhere from {span(found['low'], found['high'])}")
        if found["shortfall"]:
            parts.append(f"{'it' if parts else name} to trail {self._rivals} by up to {_size(found['shortfall'])}")
        room = self.allowing
        if not any(found["shares"][each] for each in found["inputs"]):
            room = "the uncertain inputs showed no effect, and the noise in trying them allows"
        clauses = [f"{room} {', and '.join(parts)}"] if parts else []
        if not found["shortfall"] and len(found["systems"]) > 1:
            clauses.append("no other comes out better" if parts else f"{self.allowing} no better choice")
        if limits := [f"{text} is {self._chance(each)}" for text, each in self._limits(found["limits"])]:
            clauses.append(f"the chance that {', and that '.join(limits)}")
        ending = "; ".join(clauses) or "the uncertain inputs make no difference"
        if self.question.kind == "none" or not plain_claims.sure(self.question.result["guarantee"]):
            return f"{summary} That is on the inputs as given, and {ending}."
        return (
            f"{summary.removesuffix('.')}, if the inputs are as given; {'but' if parts or limits else 'and'} {ending}."
        )

    @cached_property
    def _rows(self) -> dict[tuple[int, str], UncertainRow]:
        return {(row["index"], row["output"]): row for row in self.found.get("comparison", ())}

    def added_to_row(self, sentence: str, index: int, rows: Mapping[str, ComparisonRow]) -> str:
        """Carry on a comparison's sentence about one system."""
        own = [self._rows[index, name] for name in rows if (index, name) in self._rows]
        if not any(row["verdict"] for row in own):
            parts = [
                f"{row['output']} from {span(row['low'], row['high'])}" for row in own if row["low"] != row["high"]
            ]
        else:
            own.sort(key=lambda row: rows[row["output"]]["verdict"] not in ("higher", "lower"))
            parts = [_real_change(row) for row in own if row["difference_low"] != row["difference_high"]]
        ending = f"but {self.allowing} {'; '.join(parts[:MOST_CLAUSES])}" if parts else "and the inputs do not matter"
        more = f"; and {len(parts) - MOST_CLAUSES} more" * (len(parts) > MOST_CLAUSES)
        return f"{sentence.removesuffix('.')}, if the inputs are as given; {ending}{more}." if own else sentence

    def own_range(self, row: ComparisonRow) -> str:
        found = self._rows.get((row["index"], row["output"]))
        return span(found["low"], found["high"]) if found else UNKNOWN

    def difference_range(self, row: ComparisonRow) -> str:
        found = self._rows.get((row["index"], row["output"]))
        return f"{span(found['difference_low'], found['difference_high'])} {found['verdict']}" if found else UNKNOWN

    def sheet(self) -> tuple[str, list[str], list[list[Any]]]:
        """Return a comparison's rows for a workbook."""
        rows = [[self.names[row["index"]], *row.values()] for row in self._rows.values()]
        return "Allowing for the inputs", ["system", *UncertainRow.__annotations__], rows

    def _limits(self, chances: list[LimitChance]) -> list[tuple[str, LimitChance]]:
        """Pair each chance with the words of its limit."""
        found = []
        for limit, each in zip(self.question.limits, chances, strict=True):
            bound = limit_text(limit).removeprefix(each["output"])
            found.append((f"{each['output']} is really{bound}", each))
        return found

    def _chance(self, limit: LimitChance) -> str:
        """Claim no more than so many worlds can show."""
        least = 1 if self.found["worlds"] >= 200 else 5
        chance = round(100 * limit["chance"])
        return f"under {least}%" if chance < least else f"over {100 - least}%" if chance > 100 - least else f"{chance}%"

    def facts(self) -> list[Fact]:
        found = self.found
        inputs = "; ".join(f"{name} ({_source(each)})" for name, each in found["inputs"].items())
        tried = f"{counted(len(found['systems']), 'system')} ran in {counted(found['worlds'], 'world')}"
        facts = [("Uncertain", f"{inputs}. {tried}, each with other values of {'these' if ';' in inputs else 'it'}")]
        level = f"{percent(found['level'])} interval"
        if gap := found.get("baseline"):
            low, high = sorted(self.question.sign * (end or 0.0) for end in (gap["low"], gap["high"]))
            facts.append(("Real gain", f"{_either_way(low, high, 'worse', 'better')} than the baseline ({level})"))
        for text, each in self._limits(found["limits"]):
            ends = f"{level} of its mean {span(each['low'], each['high'])}"
            facts.append(("Real limit", f"The chance that {text} is {self._chance(each)} ({ends})"))
        if found["safest"] is not None and len(found["systems"]) > 1:
            facts.append(("Safest", self._safest()))
        return [*facts, ("Advice", self._advice())]

    def _safest(self) -> str:
        found = self.found
        if (safer := found.get("safer")) is None:
            unsafe = any(each["chance"] < found["level"] for each in found["limits"])
            way = "meets the limits more often" if unsafe else "is clearly better on average over the worlds"
            within = " that is as sure to meet the limits" * bool(found["limits"] and not unsafe)
            return f"The same: no other{within} {way}"
        costs, saves, parts = safer["costs"], safer["saves"] or 0.0, list[str]()
        if costs is not None and costs > 0:
            parts.append(f"is worse by about {_size(costs)} on the inputs as given")
        if saves > 0:
            most = max(safer["saves_up_to"] or 0.0, saves)
            at_most = f", and by up to {_size(most)} in the bad ones" * (most > saves)
            parts.append(f"is better by {_size(saves)} on average over the worlds{at_most}")
        elif saves and not parts:
            parts.append(f"is worse by {_size(-saves)} on average over the worlds")
        for (text, each), ours in zip(self._limits(safer["limits"]), found["limits"], strict=True):
            parts += [f"raises the chance that {text} to {self._chance(each)}"] * (each["chance"] > ours["chance"])
        turn = ", but " if parts and "worse" in parts[0] else ", and "
        told = turn.join(filter(None, [*parts[:1], ", and ".join(parts[1:])]))
        return self.names[found["safest"] or 0] + f", which {told}" * bool(told)

    def _advice(self) -> str:
        """Say whether more data or more runs would help."""
        shares, inputs = self.found["shares"], self.found["inputs"]
        if not any(shares.values()):
            return "Neither more data nor more runs would change these figures"
        name, noise = max(inputs, key=shares.__getitem__), shares[SIMULATION]
        more = f"more observations of {name}" if "observations" in inputs[name] else f"a closer estimate of {name}"
        runs = f"more runs (a smaller {'precision' if 'comparison' in self.found else 'delta'} or a larger budget)"
        if noise >= MOST:
            return f"Get {runs}: the simulation brings {noise:.0%} of the doubt. More data would hardly help"
        first = f"Get {more}, which brings {shares[name]:.0%} of the doubt"
        if noise < LITTLE:
            return f"{first}. More runs would hardly help"
        return f"{first}, and {runs}: the simulation brings {noise:.0%}"

    def pictures(self) -> list[Strip]:
        shares = sorted(self.found["shares"].items(), key=lambda each: -each[1])
        rows = [
            Row(
                label="the simulation's noise" if name == SIMULATION else name,
                kind="faded" if name == SIMULATION else "main",
                text=f"{share:.0%}",
                mean=100 * share,
                low=0.0,
                high=100 * share,
            )
            for name, share in shares
        ]
        strip: Strip = {
            "title": "Where the doubt comes from",
            "axis": "Share of the doubt (%)",
            "rows": rows,
            "columns": ["Source", "Share"],
            "mark": 0.0,
            "note": "More data shrink an input's share. More runs shrink only the simulation's.",
        }
        return [strip] if shares[0][1] else []

    def figures(self) -> Iterator[tuple[str, Any]]:
        """Yield what a formula in a workbook reads."""
        found: Mapping[str, Any] = self.found
        yield from ((f"uncertainty {key}", found[key]) for key in ("low", "high", "shortfall", "safest", "worlds"))
        yield from ((f"chance that {text}", each["chance"]) for text, each in self._limits(found["limits"]))
        yield from ((f"share of {name}", share) for name, share in found["shares"].items())


def _real_change(row: UncertainRow) -> str:
    low, high, name = row["difference_low"], row["difference_high"], row["output"]
    if low is None or high is None:
        return f"any difference in {name}"
    return f"{name} to be {_either_way(low, high, 'lower', 'higher')}"


def _either_way(low: float, high: float, below: str, above: str) -> str:
    """Put the interval of a difference in words, with no negative number."""
    if low < 0 < high:
        return f"anywhere from {_size(-low)} {below} to {_size(high)} {above}"
    least, most = sorted((abs(low), abs(high)))
    size = span(least, most) if most - least > NO_SPREAD * most else rounded(most)
    return f"{size} {above if high > 0 else below}"


def _size(value: float) -> str:
    return rounded(value, abs(value)).removesuffix(".0")


def _source(summary: InputSummary) -> str:
    if "observations" in summary:
        return counted(summary["observations"], "observation")
    return f"median {decision_text(summary['median'], 4)}"
