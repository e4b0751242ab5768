"""What is said of a search: how far its claims reach, and what to try next."""

from __future__ import annotations

from shortlist.base.wording.phrases import Templates, amount, counted


def _finalists(count: int, tried: int) -> str:
    return (
        f"This compares only the {counted(count, 'finalist')} of the search, which tried {counted(tried, 'design')}. "
        "A design that was not raced may be better."
    )


def _neighbours(delta: float, count: int, limited: bool) -> str:
    steps = f"no single step in one decision ({counted(count, 'neighbour')})"
    within = " to a design that meets every limit with its margin" * limited
    gain = f"more than {amount(delta)}" if delta else "anything"
    return f"With the same confidence, {steps}{within} gains {gain}."


def _edges(edges: dict[str, str]) -> str:
    ends = [f"{name} is at the {'bottom' if end == 'low' else 'top'} of its range" for name, end in edges.items()]
    return f"The selected design is on an edge: {', and '.join(ends)}. A wider range may hold a better one."


def _tuple_read(name: str, low: float, high: float, step: float | None, given: bool) -> str:
    ends = f"from {low:.15g} to {high:.15g}"
    if given:
        return f"{name} was searched {ends} in steps of {step:.15g}. For just three values, put them in a list."
    if step is None:
        return f"{name} was searched over every number {ends}. For whole numbers, write range({low}, {high + 1})."
    return f"{name} was searched over the whole numbers {ends}. For every number, write ({low:.1f}, {high:.1f})."


TEMPLATES: Templates = {
    "tuple_read": _tuple_read,
    "only_finalists": _finalists,
    "no_step_gains": _neighbours,
    "not_yet_raced": "the search's finalists have not been raced",
    "on_an_edge": _edges,
    "moved_to_neighbour": lambda moves: (
        f"The selected design is {counted(moves, 'step')} from the winner of the finalists. At each step a neighbour "
        "was shown, on fresh replications, to be at least as good."
    ),
    "search_continued": "This search went on from an earlier job's replications. A fresh job with the same seed and "
    "budget would spend them differently, and may select another design.",
    "finalists_unsettled": lambda target: (
        f"The job ended before the finalists were told apart to within {amount(target)}. Extending it with a larger "
        "budget keeps what it has found, and narrows that."
    ),
    "neighbours_unsettled": "The job ended before the selected design's neighbours were settled, so one of them may "
    "be better. A larger budget races them.",
    "none_within_limits": "No finalist was shown to meet the limits. That does not show that no design does: try a "
    "larger budget, wider ranges or wider margins.",
    "tuple_of_floats": "{name}={values} was taken as just those two values. For every number between them, use "
    "shortlist.search; to say that you mean two, put them in a list.",
}
STANDING = ("searched_means",)
