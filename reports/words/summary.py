"""The sentence that opens a result: what to choose, what it gains, and how sure that is."""

from __future__ import annotations

from shortlist.base.wording import Message, plain_claims
from shortlist.base.wording.phrases import counted
from shortlist.reports.words.digits import half_width, rounded
from shortlist.reports.words.question import Question
from shortlist.reports.words.region import Extent

MOST_NAMED = 4
LONGEST_FORMULA = 40  # characters
MANY_EXCLUDED = 0.2  # the share of the systems from which the opening says so


def summary(
    question: Question, names: dict[int, str], survivors: list[str], region: list[Extent], baseline_fails: bool
) -> str:
    """`survivors` are the labels of the first few. A claim that has no plain form follows in its own words."""
    guarantee, choice = question.result["guarantee"], _choice(question, names, survivors, region)
    if baseline_fails and question.selects_one and "baseline" in _gain(question):
        choice += f", but the baseline is not {plain_claims.CLEAR}"
    if (dropped := len(question.result.get("excluded", ()))) >= MANY_EXCLUDED * (k := question.result["k"]):
        choice = f"{dropped:,} of the {counted(k, 'system')} failed. Among the rest: {choice}"
    if question.kind == "none" and (reason := _reason(question)):
        return f"{choice}, {'and' if question.result['best'] is None else 'but'} nothing is promised: {reason}."
    sure = None if question.kind == "none" else plain_claims.sure(guarantee)
    return f"{choice}; {sure}." if sure else f"{choice}. {guarantee['statement']}"


def _reason(question: Question) -> str | None:
    try:
        promise = question.result["guarantee"]["promise"]
        return None if promise["code"] in ("other", "own_sentence") else Message(promise["code"], **promise["figures"])
    except (KeyError, TypeError):  # it was stored by another release
        return None


def _choice(question: Question, names: dict[int, str], survivors: list[str], region: list[Extent]) -> str:
    result, kind, count = question.result, question.kind, question.result["survivor_count"]
    if (best := result["best"]) is None:
        nearest = "".join(f" (the nearest is {names[each['index']]})" for each in result.get("nearest_misses", [])[:1])
        if result["stopped_by"] != "procedure":
            return f"The job stopped before it had a system to choose{nearest}"
        if result["procedure"] == "best_vs_standard" and kind != "none":
            return "Keep the standard, since no system was shown to beat it"
        return f"There is no system to choose{nearest}"
    these = f"{count:,} of the {counted(result['k'], 'system')}"
    these += f" ({'; '.join(survivors)})" if len(survivors) == count <= MOST_NAMED else ""
    if question.objectives:
        first, *others = (each["output"] for each in question.objectives)
        return f"Choose among {these}, by how you weigh {first} against {' and '.join(others)}"
    if kind == "none":
        return f"{names[best['index']]} looks best"
    if question.selects_one:
        return f"Choose {names[best['index']]}{_gain(question) or _figure(question)}"
    if narrowed := [f"{each.decision} is {each.text}" for each in region if each.narrowed]:
        return f"Look where {' and '.join(narrowed)}, which is where {these} remain"
    if count == result["k"] > 1 and kind not in ("top_pgs", "constrained_pgs"):
        return f"None of the {count:,} systems is ruled out yet"
    return f"{'Choose' if kind in ('top_pgs', 'constrained_pgs') else 'Keep'} {these}"


def _subject(question: Question) -> str:
    """What the objective's figure is of."""
    result, name = question.result, question.objective
    if statistic := result.get("statistic"):
        return name if name and "(" in name else f"{statistic}{f' of {name}' if name else ''}"
    name = name or "output"
    return f"{'average ' * (not question.known)}{name if len(name) <= LONGEST_FORMULA else 'objective'}"


def _figure(question: Question) -> str:
    best, confirmed = question.result["best"], question.result.get("confirmation")
    if question.result["details"].get("statistic", "mean") != "mean" and "estimate" not in best:
        return ""  # an earlier release kept only the mean
    value, error = best.get("estimate", best["mean"]), best.get("estimate_error", best["std_error"])
    if confirmed:
        value, error = confirmed.get("estimate", confirmed["mean"]), half_width(confirmed["low"], confirmed["high"])
    if value is None:
        return ""
    return f", whose {_subject(question)} is {_about(value, 0.0 if question.known else error)}"


def _about(value: float, error: float | None) -> str:
    """To the error's first digit, but never to less than two of its own."""
    if error == 0:
        return rounded(value)
    return f"about {rounded(value, min(10 * error, abs(value) or error))}" if error else f"about {value:,.4g}"


def _gain(question: Question) -> str:
    """A gain or a loss is named only if its interval shows it."""
    baseline = (question.result.get("confirmation") or {}).get("baseline")
    if baseline is None or baseline["difference"] is None:
        return ""
    if baseline["index"] == question.result["best"]["index"]:
        return ", which is the baseline itself"
    error = half_width(baseline["low"], baseline["high"])
    if error is None or baseline["low"] <= 0 <= baseline["high"]:
        return ", though it is not shown to differ from the baseline"
    way = "beats" if question.sign * baseline["difference"] > 0 else "trails"
    size, before = abs(baseline["difference"]), baseline.get("estimate", baseline["mean"])
    share = f" ({min(100 * size / before, 99):.2g}%)" if before and size < before and error < before / 10 else ""
    return f", whose {_subject(question)} {way} the baseline's by {_about(size, error)}{share}"
