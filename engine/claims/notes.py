"""What every result says of how to read it. Unlike a warning, a note marks nothing as wrong."""

from __future__ import annotations

from shortlist.base.wording import Message
from shortlist.engine.results import Arrays, ResultJson
from shortlist.procedures import Guarantee, Procedure
from shortlist.procedures.protocol.guarantees import qualified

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


def notes(result: ResultJson, systems: Arrays, alpha: float, procedure: Procedure | None) -> list[str]:
    if result["k"] == 1 or not systems["n"].any():
        return []
    unseen = _unseen(systems, alpha, bounded=procedure is not None and procedure.value_range is not None)
    skew = result["guarantee"]["basis"] == "exact" and procedure is not None and procedure.may_hide_skew()
    others = "searched_means" if "finalist" in systems else _survivors(result)
    return [*unseen, *_optimism(result), Message(others), *[Message("unchecked_skew")] * skew]


def _unseen(systems: Arrays, alpha: float, bounded: bool) -> list[str]:
    n = systems["n"] * systems.get("finalist", 1)
    if not n.any():
        return []
    aside = n[~systems["survivor"] & (n > 0)]
    fewest = int((aside if len(aside) else n[n > 0]).min())
    chance = 1 - min(alpha, 0.5) ** (1 / fewest)
    return [Message("unseen_events", fewest=fewest, chance=chance, set_aside=bool(len(aside)), bounded=bounded)]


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
