"""The JSON of a strip chart: intervals, one to a row, on a shared axis. The page and Matplotlib both draw it."""

from __future__ import annotations

from typing import Literal, NotRequired, TypedDict

Colour = Literal["leader", "main", "faded"]


class Row(TypedDict):
    """A dot at `mean` on a line from `low` to `high`, with `text` beside it. `box` has a spread's percentiles."""

    label: str
    kind: Colour
    text: str
    mean: float | None
    low: float | None
    high: float | None
    index: NotRequired[int]
    box: NotRequired[list[float]]


class Strip(TypedDict):
    """`mark` is an upright line, with a `band` beside it. `columns` heads rows that are not systems."""

    title: str
    axis: str
    note: str
    rows: list[Row]
    mark: NotRequired[float]
    band: NotRequired[list[float]]
    columns: NotRequired[list[str]]
