"""What every result says of how to read it. Unlike a warning, a note marks nothing as wrong."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from shortlist.procedures import Guarantee, Procedure

ONE_SELECTED = ("pcs", "pgs", "posterior_pgs", "constrained_pgs")
UNCHECKED_SKEW = (
    "The first replications were too few to tell whether the output is skewed. If it is strongly so, the true level "
    "may be lower than stated. Use race, which allows for skew, or start with more replications."
)
_NOT_ALL_GOOD = "A survivor need not be good, and a system that was set aside is not shown to be worse"
_SURVIVORS = {
    "top_pgs": "The survivors are not ranked among themselves, and a system that was set aside may be as good as one.",
    "pareto": "Choosing among the survivors is a matter of preference. One that was set aside may be nearly as good.",
    "posterior_pgs": "A posterior probability is no error rate: where rivals lie just beyond delta, the selection is "
    "wrong more often. Nothing is promised of the other systems. Use race for a level that holds whatever the means.",
    "none": "The survivors are only the procedure's choice: nothing is promised of them or of those set aside.",
}


def with_survivors(guarantee: Guarantee, survivor_count: int, top: int = 1) -> Guarantee:
    """A claim about one selected system must not be read as a claim about a list that is shown beside it."""
    if guarantee.kind not in ONE_SELECTED or survivor_count <= top:
        return guarantee
    more = "The other survivors are only those not yet ruled out: the very best need not be among them."
    return replace(guarantee, statement=f"{guarantee.statement} {more}")


def notes(result: dict[str, Any], systems: dict[str, Any], procedure: Procedure) -> list[str]:
    if result["k"] == 1 or not systems["n"].any():
        return []
    unseen = _unseen(systems, procedure.params.alpha, bounded=procedure.value_range is not None)
    skew = [UNCHECKED_SKEW] if result["guarantee"]["basis"] == "exact" and procedure.may_hide_skew() else []
    return [*unseen, *_optimism(result), _survivors(result), *skew]


def _unseen(systems: dict[str, Any], alpha: float, bounded: bool) -> list[str]:
    n = systems["n"]
    aside = n[~systems["survivor"] & (n > 0)]
    fewest = int((aside if len(aside) else n[n > 0]).min())
    opening = "A system was set aside on as few as" if len(aside) else "Some systems have as few as"
    chance = 1 - min(alpha, 0.5) ** (1 / fewest)
    allowed = (
        "The known bounds allow for such events." if bounded else "Only known bounds can allow for what is unseen."
    )
    return [
        f"{opening} {fewest:,} replications, in which an event with a chance below {100 * chance:.2g}% may never have "
        f"shown. {allowed}"
    ]


def _optimism(result: dict[str, Any]) -> list[str]:
    if result["best"] is None:
        return []
    if "objectives" in result["details"]:
        return ["The survivors' own means are optimistic, since they were picked for looking good."]
    whose = (
        "The selected system's other outputs are"
        if result["details"].get("known_objective")
        else "The best system's own mean is"
    )
    remedy = "fresh replications give" if result["seed"] is None else "confirm=30 gives"
    remedy = "the confirmation is" if result.get("confirmation") else remedy
    return [f"{whose} optimistic, since it was picked for looking good; {remedy} an unbiased estimate."]


def _survivors(result: dict[str, Any]) -> str:
    kind = result["guarantee"]["kind"]
    if kind in _SURVIVORS:
        return _SURVIVORS[kind]
    if "limits" in result:
        return "A system that was set aside lacked a limit's margin, or could not beat the survivors by delta."
    if kind in ONE_SELECTED:
        return (
            "The promise is about the selected system, not the survivors. A system that was set aside could not "
            "beat it by delta; it is shown to be worse only where its gap is above 0."
        )
    return f"The survivors are promised only what the guarantee says. {_NOT_ALL_GOOD} unless its gap is above 0."
