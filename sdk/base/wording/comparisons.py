"""What a comparison promises, and the notes on its table."""

from __future__ import annotations

from shortlist.base.wording.phrases import Templates


def _named(outputs: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(outputs[:-1]), outputs[-1]]))


def _intervals_hold(differences: bool) -> str:
    own = "any one interval of a mean holds its true value"
    return (
        f"all the intervals of the differences from the baseline hold together; and likewise {own}"
        if differences
        else own
    )


TEMPLATES: Templates = {
    "intervals_hold": _intervals_hold,
    "share_near_zero": lambda outputs: (
        f"The precision of {_named(outputs)} was not waited for, since it is a share of a mean that is near 0 beside "
        "the noise. The intervals hold, and are wider than was asked. To narrow them, give that precision as an amount."
    ),
    "runs_without_value": lambda outputs: (
        f"Some runs had no value of {_named(outputs)}, so the figures are of the runs that had one."
    ),
    "wider_for_any_stop": "The comparison has not reached its end, so its intervals are widened to hold whenever you "
    "look at them.",
    "share_came_to": "A delta of {share} came to {amount:,.10g}: {whose} was about {size:,.10g} in a short pilot.",
}
