"""The confirmation: fresh figures for the selection, and its gain over the baseline."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from shortlist.base.wording.claims import BASES, CAVEATS
from shortlist.procedures.protocol.guarantees import percent
from shortlist.reports.words.digits import half_width, rounded, span
from shortlist.reports.words.question import Asked, Table
from shortlist.reports.words.runners_up import Field

MOST_CHANGES = 4


def gain_facts(question: Asked, names: dict[int, str], field: Field | None) -> list[tuple[str, str]]:
    """State the selection's confirmed figure, its gain over the baseline, and what else changes."""
    if "confirmation" not in question.result or question.result["best"] is None:
        return []
    if (found := question.result["confirmation"]) is None:
        return [("Confirmed", "no: the fresh replications gave no figures")]
    best, level, facts = question.result["best"]["index"], percent(found["level"]), []
    whose = "" if question.selects_one else f" for {names[best]}"
    if not question.known:
        text = f"{_interval(found, _own(found), f'{level} interval ')}{whose}, from {found['n']:,} fresh replications"
        text += _basis(found)
        facts.append(("Confirmed", text))
    if baseline := found.get("baseline"):
        name = names[baseline["index"]]
        text = f"none: the baseline, {name}, is itself the choice"
        if baseline["index"] != best:
            text = _gain(question, baseline, name, level, bool(field and field.baseline_is_worse)) + whose
            text += _basis(baseline) * (baseline.get("basis") != found.get("basis"))
        facts.append(
            ("Gain", text + "; the baseline fails a limit or its margin" * bool(field and field.baseline_fails))
        )
        if changes := other_changes(question):
            facts.append(("Changes", "; ".join(changes)))
    return facts


def other_changes(question: Asked) -> list[str]:
    """The outputs that are shown to differ from the baseline's, for better or worse, by the largest share first."""
    changes = []
    for name, each in (question.result.get("confirmation") or {}).get("outputs", {}).items():
        other = each["baseline"]
        error = half_width(other["low"], other["high"])
        if name != question.objective and error is not None and other["low"] * other["high"] > 0:
            before, after = (figures.get("estimate", figures["mean"]) for figures in (other, each))
            share = abs(other["difference"]) / max(abs(before), abs(after), abs(other["difference"]))
            way = "rises" if other["difference"] > 0 else "falls"
            changes.append((-share, f"{name} {way} from {rounded(before, error)} to {rounded(after, error)}"))
    more = [f"and {len(changes) - MOST_CHANGES:,} more"] * (len(changes) > MOST_CHANGES)
    return [text for _, text in sorted(changes)[:MOST_CHANGES]] + more


def _own(figures: Mapping[str, object]) -> str:
    """The key of the estimate, which results stored under database schemas 1 and 2 may have only as a mean."""
    return "estimate" if "estimate" in figures else "mean"


def _basis(figures: Mapping[str, object]) -> str:
    words = CAVEATS["any_output"] if figures.get("distribution_free") else BASES.get(str(figures.get("basis")))
    return f" ({words})" if words else ""


def _gain(question: Asked, baseline: dict[str, Any], name: str, level: str, worse: bool) -> str:
    """State the gain. If the race has shown that the baseline is `worse`, only the size is in doubt."""
    doubt = "of uncertain size" if worse else "not shown"
    if baseline["difference"] is None:
        return f"unknown, against the baseline, {name}"
    gain, error = question.sign * baseline["difference"], half_width(baseline["low"], baseline["high"])
    if error is None:
        return f"{doubt}: {gain:,.4g} over the baseline, {name}, with no interval"
    low, high = sorted(question.sign * baseline[end] for end in ("low", "high"))
    interval = f" ({level} interval {span(low, high)})" if error else ""
    if low > 0:
        share = f", or {100 * gain / baseline['mean']:,.3g}%," if baseline["mean"] > 0 and not error else ""
        return f"{rounded(gain, error)}{share} better than the baseline, {name}{interval}"
    if high < 0:
        interval = f" ({level} interval {span(-high, -low)})" if error else ""
        return f"none: {rounded(-gain, error)} worse than the baseline, {name}{interval}"
    if not error:
        return f"none: the same as the baseline, {name}"
    return f"{doubt}: {rounded(gain, error)} over the baseline, {name}{interval}"


def _interval(figures: dict[str, Any], key: str, words: str = "") -> str:
    error = half_width(figures["low"], figures["high"])
    open_ended = (figures["low"] is None) != (figures["high"] is None)
    interval = f" ({words}{span(figures['low'], figures['high'])})" if error or open_ended else ""
    if open_ended and figures[key] is not None:
        error = abs(figures[key] - (figures["high"] if figures["low"] is None else figures["low"]))
    return rounded(figures[key], error) + interval


def confirmation_table(question: Asked, names: dict[int, str]) -> Table | None:
    """Every output, if there is more than the objective."""
    found = question.result.get("confirmation")
    if not found or not found.get("outputs"):
        return None
    best, baseline = question.result["best"]["index"], found.get("baseline")
    compared = baseline is not None and baseline["index"] != best
    rows = []
    for name, each in ({question.objective or "Objective": found} | found["outputs"]).items():
        rows.append([name, _interval(each, _own(each))])
        if compared:
            other = each["baseline"]
            rows[-1] += [
                rounded(other[_own(other)], half_width(other["low"], other["high"])),
                _interval(other, "difference"),
            ]
    header = ["Output", names[best], *(["Baseline", "Difference"] if compared else [])]
    caption = f"From {found['n']:,} fresh replications, with {percent(found['level'])} intervals, each on its own."
    return Table("Against the baseline" if compared else "Confirmation", header, rows, caption, [1, 2, 3])
