"""What a choice among futures promises, exactly and plainly, and the notes on it."""

from __future__ import annotations

from shortlist.base.wording.claims import ROOMY
from shortlist.base.wording.phrases import Templates, amount, extreme

CLEAR = "clearly within the limits in every future"


def _promise(across: str, futures: int, delta: float, goal: str, measure: str, form: str | None) -> str:
    if form == "undecided":
        return f"the survivors include the best of the systems that {ROOMY} in every future, if there are any"
    if form == "none":
        return "no system meets every limit with its margin to spare in every future"
    listed, best = f"the {futures} listed futures" if futures > 1 else "the one listed future", extreme(goal)
    what = {
        "regret": f"largest shortfall in {measure}, over {listed}, from each future's own best",
        "worst": f"{measure} in its worst of {listed}",
        "mean": f"{measure}, averaged over {listed},",
    }[across]
    side = "below" if goal == "max" and across != "regret" else "above"
    near = f"at most {amount(delta)} {side}" if delta else "no worse than"
    claim = f"{what} is {near} the {'least' if across == 'regret' else best}"
    if form is None:
        return f"the selected system's {claim} of any system"
    return f"the selected system meets every limit in every future, and its {claim} among those that {ROOMY} in all"


def plainly(across: str, delta: float, form: str | None, **_: object) -> str:
    """Give the promise to a reader who has never met a confidence interval."""
    if form == "undecided":
        return f"the best system that is {CLEAR}, if there is one, is still in the running"
    if form == "none":
        return f"no system is {CLEAR}"
    by = f" by more than {amount(delta)}" if delta else ""
    beats = {
        "regret": f"is safer{by}",
        "worst": f"does better{by} in its own worst future",
        "mean": f"is better on average{by}",
    }[across]
    if form is None:
        return f"no other system {beats}"
    return f"it meets the limits in every future, and that no system clearly within them {beats}"


TEMPLATES: Templates = {
    "good_across_futures": _promise,
    "futures_alike": "Every system gave the same values in all the futures, so they made no difference. Check that the "
    "model reads the futures' parameters.",
    "weights_unused": 'The futures\' weights play no part in this choice. They do with across="mean".',
}
