"""The sentence that opens a result: what to choose, what it gains, and how sure that is."""

from __future__ import annotations

from shortlist.base.wording import Message, plain_claims
from shortlist.base.wording.phrases import counted
from shortlist.reports.words.digits import half_width, rounded, span
from shortlist.reports.words.question import Asked
from shortlist.reports.words.region import Extent
from shortlist.reports.words.runners_up import Field

MOST_NAMED = 4
LONGEST_FORMULA = 40  # characters
MANY_EXCLUDED = 0.2  # the share of the systems from which the opening says so


def summary(question: Asked, choice: str) -> str:
    """Join the `choice` to how sure it is. A claim with no plain form follows in its own words."""
    guarantee = question.result["guarantee"]
    if (dropped := len(question.result.get("excluded", ()))) >= MANY_EXCLUDED * (k := question.result["k"]):
        choice = f"{dropped:,} of the {counted(k, 'system')} failed. Among the rest: {choice}"
    if question.kind == "none" and (reason := reason_for_no_claim(question)):
        return f"{choice}, {'and' if question.result['best'] is None else 'but'} nothing is promised: {reason}."
    sure = None if question.kind == "none" else plain_claims.sure(guarantee)
    return f"{choice}; {sure}." if sure else f"{choice}. {guarantee['statement']}"


def reason_for_no_claim(question: Asked) -> str | None:
    try:
        promise = question.result["guarantee"]["promise"]
        return None if promise["code"] in ("other", "own_sentence") else Message(promise["code"], **promise["figures"])
    except (KeyError, TypeError):  # it was stored by another release
        return None


def nothing_to_choose(question: Asked, names: dict[int, str]) -> str:
    """Open a result that has no selection."""
    result = question.result
    nearest = "".join(f" (the nearest is {names[each['index']]})" for each in result.get("nearest_misses", [])[:1])
    if result["stopped_by"] != "procedure":
        return f"The job stopped before it had a system to choose{nearest}"
    if result["procedure"] == "best_vs_standard" and question.kind != "none":
        return "Keep the standard, since no system was shown to beat it"
    return f"There is no system to choose{nearest}"


def some_of(count: int, k: int, names: list[str]) -> str:
    """Count some of the k systems, and name them if they are few."""
    return f"{count:,} of the {counted(k, 'system')}" + f" ({'; '.join(names)})" * (len(names) == count <= MOST_NAMED)


def what_to_choose(
    question: Asked, names: dict[int, str], survivors: list[str], region: list[Extent], field: Field | None
) -> str:
    """Open a result that has a selection. `survivors` are the labels of the first few."""
    result, kind, count = question.result, question.kind, question.result["survivor_count"]
    best, these = result["best"], some_of(count, result["k"], survivors)
    if kind == "none":
        return f"{names[best['index']]} looks best"
    if question.selects_one:
        gain = _gain(question, bool(field and field.baseline_is_worse))
        fails = f", but the baseline is not {plain_claims.CLEAR}" * bool(gain and field and field.baseline_fails)
        return f"Choose {names[best['index']]}{gain or _figure(question)}{fails}"
    if narrowed := [f"{each.decision} is {each.text}" for each in region if each.narrowed]:
        return f"Look where {' and '.join(narrowed)}, which is where {these} remain"
    if count == result["k"] > 1 and kind not in ("top_pgs", "constrained_pgs"):
        return f"None of the {count:,} systems is ruled out yet"
    return f"{'Choose' if kind in ('top_pgs', 'constrained_pgs') else 'Keep'} {these}"


def subject(question: Asked) -> str:
    """What the objective's figure is of."""
    result, name = question.result, question.objective
    if statistic := result.get("statistic"):
        return name if name and "(" in name else f"{statistic}{f' of {name}' if name else ''}"
    name = name or "output"
    return f"{'average ' * (not question.known)}{name if len(name) <= LONGEST_FORMULA else 'objective'}"


def _figure(question: Asked) -> str:
    """Give the selection's figure from fresh runs, or else a range, since its own mean was picked for being lucky."""
    best, confirmed = question.result["best"], question.result.get("confirmation")
    if question.known:
        return f", whose {subject(question)} is {rounded(best['mean'])}"
    figures = confirmed or best
    if (error := half_width(figures.get("low"), figures.get("high"))) is None:
        return ""
    if question.result.get("uncertainty"):  # the range that allows for the inputs follows, and two would confuse
        return f", whose {subject(question)} is {_about(figures.get('estimate', figures['mean']), error)}"
    if confirmed or not error:
        ends = f" ({span(figures['low'], figures['high'])})" * bool(error)
        return f", whose {subject(question)} is {_about(figures.get('estimate', figures['mean']), error)}{ends}"
    return f", whose {subject(question)} is between {span(best['low'], best['high']).replace(' to ', ' and ')}"


def _about(value: float, error: float | None) -> str:
    """To the error's first digit, but never to less than two of its own."""
    if error == 0:
        return rounded(value)
    return f"about {rounded(value, min(10 * error, abs(value) or error))}" if error else f"about {value:,.4g}"


def _gain(question: Asked, worse: bool) -> str:
    """Name a gain or a loss if its interval shows it. The race itself may have shown that the baseline is `worse`."""
    baseline = (question.result.get("confirmation") or {}).get("baseline")
    if baseline is None or baseline["difference"] is None:
        return ""
    if baseline["index"] == question.result["best"]["index"]:
        return ", which is the baseline itself"
    error = half_width(baseline["low"], baseline["high"])
    if error is None or baseline["low"] <= 0 <= baseline["high"]:
        if worse:
            return " and not the baseline, which is shown to be worse than the best, by an amount that is not yet known"
        return ", though it is not shown to differ from the baseline"
    way = "beats" if question.sign * baseline["difference"] > 0 else "trails"
    size, before = abs(baseline["difference"]), baseline.get("estimate", baseline["mean"])
    share = f" ({min(100 * size / before, 99):.2g}%)" if before and size < before and error < before / 10 else ""
    return f", whose {subject(question)} {way} the baseline's by {_about(size, error)}{share}"
