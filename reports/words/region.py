"""Where the survivors lie: the range of each decision among them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shortlist.reports.words.digits import decision_text
from shortlist.reports.words.labels import comparable, varying
from shortlist.reports.words.runners_up import Field

MOST_LISTED = 12  # survivors that are named one by one; more of them are a region
MOST_PIECES = 4
# The claims about survivors that are still to be chosen among. The top few and a trade-off are the answer itself.
SHORT_LISTS = ("setwise_pgs", "systemwise_pgs", "efer", "pgi", "constrained_pgi")


class Extent(NamedTuple):
    """`pieces` are the runs of a decision's values that survive, as shares of all its values in order."""

    decision: str
    text: str
    whole: str
    pieces: list[tuple[float, float]]

    @property
    def narrowed(self) -> bool:
        return self.pieces != [(0.0, 1.0)]


def extents(field: Field) -> list[Extent]:
    """Give each decision's range among the survivors, if they are those of `plausible` or too many to name."""
    question, kept = field.question, np.flatnonzero(field.systems["survivor"])
    many = len(kept) > (1 if question.result["procedure"] == "plausible" else MOST_LISTED)
    if not many or question.kind not in SHORT_LISTS:
        return []
    table, found = field.table, []
    columns = table.columns(kept)
    for name in varying(table):
        both = comparable(np.concatenate([columns[name], table.data[name]]))
        levels, ordered = np.unique(both[len(kept) :]), both.dtype.kind in "iuf"
        places = levels.searchsorted(np.unique(both[: len(kept)]))
        found.append(_extent(name, levels.tolist(), places.tolist(), ordered))
    return found


def _extent(name: str, levels: list[object], places: list[int], ordered: bool) -> Extent:
    def span(first: int, last: int) -> str:
        return " to ".join(dict.fromkeys(decision_text(levels[j]) for j in (first, last)))

    breaks = np.flatnonzero(np.diff(places) > (1 if ordered else 0)) + 1
    runs = [(int(run[0]), int(run[-1])) for run in np.split(np.array(places), breaks)]
    text = " or ".join(span(*run) for run in runs[:MOST_PIECES])
    if len(runs) > MOST_PIECES:
        text = f"{span(places[0], places[-1])}, with gaps" if ordered else f"{text} or {len(runs) - MOST_PIECES:,} more"
    if len(places) == len(levels) or (ordered and len(runs) > MOST_PIECES):
        runs = [(places[0], places[-1])]
    whole = span(0, len(levels) - 1) if ordered else f"{len(levels):,} kinds"
    return Extent(name, text, whole, [(first / len(levels), (last + 1) / len(levels)) for first, last in runs])


def where(found: list[Extent]) -> str:
    return "; ".join(f"{each.decision} {each.text} (of {each.whole})" for each in found)
