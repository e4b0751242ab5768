"""A guarantee for a reader who has never met a confidence interval. It says no more than the exact statement does."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from shortlist.base.wording import futures
from shortlist.base.wording.phrases import amount, percent, rarer_than

SCOPES = {
    "all": "that {}",
    "not_excluded": "that {}, leaving aside the systems that failed",
    "finalists": "that, among the search's finalists, {} (a design that was not raced may be better)",
}
UNSEEN = "no_rare_events"
CLEAR = "clearly within the limits"  # that is, by their margins


def sure(guarantee: Mapping[str, Any]) -> str | None:
    """Such as "we are 95% sure that no other system is better". None for a claim that has only its own words."""
    code, scope = guarantee.get("promise", {}).get("code"), guarantee.get("scope", "all")
    if code not in PROMISES or scope not in SCOPES:
        return None
    level, doubted = percent(guarantee["level"]), (guarantee.get("caveat") or {}).get("code") == "not_normal"
    how = f"we are {'about ' * (guarantee['basis'] != 'exact')}{level} sure{' (perhaps less)' * doubted}"
    if guarantee["kind"] == "posterior_pgs":
        how = f"these runs put the odds at {level} or more"
    figures = guarantee["promise"]["figures"]
    lead = f", provided that the best leads the rest by {amount(figures['delta'])}" if figures.get("needs_lead") else ""
    unsettled = any(each["code"] == "leaves_out_unsettled" for each in guarantee.get("qualifiers", ()))
    among = "that {}, leaving aside the systems that never settled" if unsettled and scope == "not_excluded" else None
    return f"{how} {(among or SCOPES[scope]).format(PROMISES[code](**figures) + lead)}{_assuming(guarantee)}"


def _assuming(guarantee: Mapping[str, Any]) -> str:
    """Join the assumptions, but for the one that `condition` states."""
    pairs = zip(guarantee["assumptions"], guarantee["assumption_codes"], strict=True)
    assumptions = [text for text, coded in pairs if coded["code"] != UNSEEN]
    return f", assuming that {' and that '.join(assumptions)}" if assumptions else ""


def condition(guarantee: Mapping[str, Any]) -> str:
    """Say in one line what no number of replications can check."""
    figures = next((each["figures"] for each in guarantee.get("assumption_codes", ()) if each["code"] == UNSEEN), None)
    missed = f", and may have missed events {rarer_than(**figures)}" if figures else ""
    return f"This is about the model as written{missed}."


def _by(delta: float, needs_lead: bool = False) -> str:
    return f" by more than {amount(delta)}" if delta and not needs_lead else ""


def _good(text: str, best: str) -> Callable[..., str]:
    return lambda delta, needs_lead, **_: text.format(amount(delta)) if delta and not needs_lead else best


def _top(delta: float, top: int, **_: object) -> str:
    return f"each is among the {top:,} best" + f", or within {amount(delta)} of being so" * bool(delta)


def _within_limits(form: str, delta: float, top: int, **_: object) -> str:
    unbeaten = f"no system that is {CLEAR} is better{_by(delta)}"
    among = f"fewer than {top:,} systems that are {CLEAR} beat it{_by(delta)}"
    return {
        "undecided": f"the best system that is {CLEAR}, if there is one, is still in the running",
        "none": f"no system is {CLEAR}",
        "some": f"one of them meets the limits, and {unbeaten if top == 1 else among}",
        "too_few": f"all that are chosen meet the limits, and no other system is {CLEAR}",
        "each": f"it meets the limits, and {unbeaten}" if top == 1 else f"each meets the limits, and {among}",
    }[form]


def _trade_off(form: str, deltas: Mapping[str, float], limited: bool, **_: object) -> str:
    if form == "none":
        return f"no system is {CLEAR}"
    within = " and ".join(f"{amount(delta)} in {output}" for output, delta in deltas.items() if delta)
    text = f"any other system{f' that is {CLEAR}' * limited} is matched or beaten on every count by one of these"
    if form == "undecided":
        return text
    return "they meet the limits, and " * limited + text + f", give or take {within}" * bool(within)


PROMISES: dict[str, Callable[..., str]] = {
    "selected_is_good": lambda delta, needs_lead, **_: f"no other system is better{_by(delta, needs_lead)}",
    "a_good_one_kept": _good("one of them is within {} of the best", "the best is among them"),
    "all_good_kept": _good("they include every system within {} of the best", "the best is among them"),
    "each_good_kept": _good("any one system within {} of the best is among them", "the best is among them"),
    "share_of_good_kept": _good("a typical system within {} of the best is among them", "the best is among them"),
    "top_are_good": _top,
    "top_unbeaten": lambda delta, **_: f"no other system beats one of them{_by(delta)}",
    "best_within_limits": _within_limits,
    "good_across_futures": futures.plainly,
    "trade_off": _trade_off,
    "selected_is_likeliest": lambda ratio, **_: (
        f"it comes out best most often, provided that some system does so {ratio:.15g} times as often as any other"
    ),
    "each_top_kept": lambda top, **_: f"{'the best' if top == 1 else f'any one of the {top:,} best'} is among them",
    "each_above_standard_kept": lambda standard, **_: f"any one system as good as {standard:.15g} is among them",
}
