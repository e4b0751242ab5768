"""Judges the claims that rest on more than the objective: limits, trade-offs, gaps and the confirmation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from shortlist.engine.results import Confirmed, Difference
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.statistics.arrays import Floats, Mask


def meeting(limits: Sequence[Limit], outputs: Mapping[str, Floats], k: int, with_margin: bool) -> Mask:
    found = np.ones(k, dtype=bool)
    for limit in limits:
        room = limit.bad_side * (limit.mark - outputs[limit.output]) - with_margin * limit.margin
        found &= room >= -1e-12 * max(abs(limit.mark), limit.margin)
    return found


def top_holds(truth: Floats, chosen: Mask, meets: Mask, roomy: Mask, top: int, slack: float) -> bool:
    """The chosen meet the limits, and each is within `slack` of the `top`-th best of those with room to spare."""
    if not meets[chosen].all():
        return False
    if np.count_nonzero(chosen) < top:
        return not (roomy & ~chosen).any()
    ranked = np.sort(truth[roomy])[::-1]
    return len(ranked) < top or bool(truth[chosen].min() >= ranked[top - 1] - slack)


def pareto_holds(
    result: Mapping[str, Any], outputs: Mapping[str, Floats], kept: Mask, meets: Mask, roomy: Mask
) -> bool:
    """Only a known objective can have no delta, and in that a tie is enough to beat a survivor."""
    objectives, whole = result["details"]["objectives"], result["guarantee"]["kind"] == "pareto"
    truth = np.stack([outputs[each["output"]] * (1 if each["goal"] == "max" else -1) for each in objectives], axis=1)
    leads = truth[roomy, None] - truth[kept] - whole * np.array([each["delta"] for each in objectives])
    covered = (leads <= 1e-12 * np.abs(truth).max(axis=0)).all(axis=2).any(axis=1).all()
    tied = (leads == 0) & np.array([not each["delta"] for each in objectives])
    beaten = ((leads > 0) | tied).all(axis=2) & ~tied.all(axis=2)
    return bool(covered and (not whole or (meets[kept].all() and not beaten.any())))


def side_claims(
    result: Mapping[str, Any], systems: Mapping[str, Any], truth: Floats, sign: float, outputs: Mapping[str, Floats]
) -> dict[str, bool]:
    """Whether each held, of those that were made. `truth` is multiplied by `sign`."""
    found, rounding = {}, 16 * float(np.spacing(np.abs(truth).max()))
    if (stated := ~np.isnan(systems["gap_low"])).any():
        gap = (truth[result["best"]["index"]] if "limits" in result else truth[stated].max()) - truth
        found["gaps"] = not ((gap < systems["gap_low"] - rounding) | (gap > systems["gap_high"] + rounding)).any()
    if confirmation := result.get("confirmation"):
        best = result["best"]["index"]
        found |= _confirmed("", confirmation, sign * truth, best)
        for name in outputs.keys() & confirmation.get("outputs", {}).keys():
            found |= _confirmed(f": {name}", confirmation["outputs"][name], outputs[name], best)
    return found


def _confirmed(suffix: str, figures: Confirmed, truth: Floats, best: int) -> dict[str, bool]:
    """An interval that claims nothing cannot fail, and one with no end on a side cannot fail there."""
    rounding = 16 * float(np.spacing(np.abs(truth).max()))

    def covers(interval: Confirmed | Difference, value: float) -> bool:
        low, high = interval["low"], interval["high"]
        inside = (low is None or low - rounding <= value) and (high is None or value <= high + rounding)
        return bool(inside or interval.get("basis") == "none")

    found = {f"confirmation{suffix}": covers(figures, truth[best])}
    if baseline := figures.get("baseline"):
        found[f"baseline{suffix}"] = covers(baseline, truth[best] - truth[baseline["index"]])
    return found
