"""What is told of a job's periods: the warm-up in a line, and each series as a picture of the leaders' means."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from shortlist.base.wording.phrases import counted
from shortlist.reports.charts.forms import ByPeriod, PeriodLine
from shortlist.reports.words.story import Fact


def _span(values: list[int]) -> str:
    low, high = min(values), max(values)
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"


def warmup_facts(result: Mapping[str, Any]) -> list[Fact]:
    """Say how long the runs were and how much was cut: of the selection, or else of all the systems."""
    found = result.get("warmup")
    if not found or not (ran := [j for j, length in enumerate(found["length"]) if length]):
        return []
    best = result["best"] and result["best"]["index"]
    own = [j for j in ran if found["index"][j] == best] or ran
    cuts, lengths = ([found[key][j] for j in own] for key in ("periods", "length"))
    text = f"the first {_span(cuts)} of {_span(lengths)} periods were cut from each run"
    if not any(cuts):
        text = f"none: each run is the mean of all its {_span(lengths)} periods"
    if others := [found["length"][j] for j in ran if found["length"][j] not in lengths]:
        text += f" (other systems ran {_span(others)})"
    return [("Warm-up", f"{text}; {counted(found['simulated'], 'period')} in all")]


def by_period(result: Mapping[str, Any], named: Callable[[list[int]], Mapping[int, str]]) -> list[ByPeriod]:
    """Draw each series. `named` gives the labels of some systems."""
    curves = result.get("series") or []
    names, pictures = named([each["index"] for each in curves]) if curves else {}, list[ByPeriod]()
    for output in dict.fromkeys(each["output"] for each in curves):
        own, lines = [each for each in curves if each["output"] == output], list[PeriodLine]()
        for each in own:
            future = f", {result['details']['futures'][each['future']]['name']}" if "future" in each else ""
            label = names[each["index"]] + future
            lines.append({"label": label, "periods": each["periods"], "means": each["means"], "cut": each["cut"]})
        counts, cuts = [each["n"] for each in own], {each["cut"] for each in own}
        note = f"Each line is a mean over {_span(counts)} runs"
        note += ", in stretches of several periods." if own[0]["length"] > len(own[0]["periods"]) else "."
        if any(cuts):
            which = "The shaded periods" if len(cuts) == 1 else "The periods left of each line's upright mark"
            note += f" {which} were cut. After them a line should have no trend."
        title = "Mean by period" if output == "output" else f"{output} by period"
        pictures.append({"title": title, "lines": lines, "note": note})
    return pictures
