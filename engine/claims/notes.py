"""What every result says of how to read it. Unlike a warning, a note marks nothing as wrong."""

from __future__ import annotations

import math

from shortlist.base.wording import Message
from shortlist.engine.results import Arrays, ResultJson
from shortlist.procedures import Guarantee, Procedure
from shortlist.procedures.protocol.guarantees import provided, qualified
from shortlist.procedures.statistics.arrays import Ints

ONE_SELECTED = ("pcs", "pgs", "posterior_pgs", "constrained_pgs")
_SURVIVORS = {
    "top_pgs": "survivors_unranked",
    "pareto": "survivors_by_preference",
    "posterior_pgs": "posterior_is_no_error_rate",
    "none": "survivors_unpromised",
}


def with_survivors(guarantee: Guarantee, survivor_count: int, top: int = 1) -> Guarantee:
    """A claim about one selected system must not be read as a claim about a list that is shown beside it."""
    if guarantee.kind not in ONE_SELECTED or survivor_count <= top:
        return guarantee
    return qualified(guarantee, Message("not_of_survivors"))


def with_condition(guarantee: Guarantee, n: Ints, survivors: Ints, alpha: float) -> Guarantee:
    """State how rare an event the `n` replications of each system may have missed, unless known bounds allow for it."""
    if getattr(guarantee.caveat, "code", "").startswith("any_output") or not n.any():
        return guarantee

    def one_in(counts: Ints) -> int:
        """An event this common would have shown in the fewest of these, with probability 1 - alpha."""
        return max(int(float(f"{-1 / math.expm1(math.log(min(alpha, 0.5)) / counts[counts > 0].min()):.2g}")), 2)

    kept = n[survivors] if n[survivors].any() else n
    return provided(guarantee, Message("no_rare_events", one_in=one_in(kept), least=one_in(n)))


def notes(result: ResultJson, systems: Arrays, procedure: Procedure | None) -> list[str]:
    if result["k"] == 1 or not systems["n"].any():
        return []
    skew = result["guarantee"]["basis"] == "exact" and procedure is not None and procedure.may_hide_skew()
    others = "searched_means" if "finalist" in systems else _survivors(result)
    return [*_optimism(result), Message(others), *[Message("unchecked_skew")] * skew]


def _optimism(result: ResultJson) -> list[str]:
    if result["best"] is None:
        return []
    if "objectives" in result["details"]:
        return [Message("optimistic_survivors")]
    known, confirmed = bool(result["details"].get("known_objective")), "confirmation" in result
    return [Message("optimistic_mean", known=known, confirmed=confirmed)]


def _survivors(result: ResultJson) -> str:
    kind = result["guarantee"]["kind"]
    if kind in _SURVIVORS:
        return _SURVIVORS[kind]
    if "limits" in result:
        return "set_aside_under_limits"
    return "promise_is_of_selection" if kind in ONE_SELECTED else "survivors_need_not_be_good"
