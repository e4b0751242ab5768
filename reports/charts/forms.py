"""The JSON of each chart, which the page and Matplotlib both draw."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

Colour = Literal["leader", "main", "faded"]
KeptRuns = Callable[[list[int]], Any]
"""Gives some systems' replications, in columns by name: `index`, `value` and the other outputs."""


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
    """Intervals, one to a row, on a shared axis.

    `mark` is an upright line, with a `band` beside it. `columns` heads rows that are not systems.
    """

    title: str
    axis: str
    note: str
    rows: list[Row]
    mark: NotRequired[float]
    band: NotRequired[list[float]]
    columns: NotRequired[list[str]]


class Point(TypedDict):
    """Only a point with a `brief` label is named in the picture itself."""

    label: str
    brief: str | None
    kind: Colour
    x: float
    y: float


class Scatter(TypedDict):
    axes: list[str]
    points: list[Point]
    note: str


class FuturesCell(TypedDict):
    """`shade` runs from 0 for the best to 1, and is null where there is no figure."""

    text: str
    shade: float | None
    wins: bool


class FuturesLine(TypedDict):
    label: str
    chosen: bool
    cells: list[FuturesCell]


class FuturesGrid(TypedDict):
    """Some systems, each with a cell for each of the `futures`."""

    title: str
    futures: list[str]
    rows: list[FuturesLine]
    note: str


class PeriodLine(TypedDict):
    label: str
    periods: list[float]
    means: list[float]
    cut: int


class ByPeriod(TypedDict):
    """One series: a line for each leader, with the selection's first."""

    title: str
    lines: list[PeriodLine]
    note: str


class Pictures(TypedDict, total=False):
    """The pictures of an answer. Each question has some of them."""

    futures: FuturesGrid | None
    region: list[Strip]
    gain: list[Strip]
    differences: list[Strip]
    limits: list[Strip]
    doubt: list[Strip]
    trade_off: Scatter | None
    decisions: list[Strip]
    spread: list[Strip]
    periods: list[ByPeriod]


class Leader(TypedDict):
    """A row of the table of systems, of which these are the keys that are drawn."""

    index: int
    label: str
    brief: str
    survivor: bool
    mean: float
    low: float | None
    high: float | None


class MapAxis(TypedDict):
    name: str
    labels: list[str]
    binned: bool


class HeatMap(TypedDict):
    """The cells that hold systems, each numbered `column * rows + row`, with their average mean and survivors."""

    x: MapAxis
    y: MapAxis
    pooled: bool
    cells: list[int]
    names: list[str] | None
    means: list[float | None]
    survivors: list[int]


class Effort(TypedDict):
    """For each run of `width` neighbouring systems: the most replications of any one, and its survivors."""

    k: int
    width: int
    most: list[int]
    survivors: list[int]
    names: list[str] | None
    busiest: str


class Overview(TypedDict):
    """Of all the systems. `intervals` is the note that goes under the `leaders`."""

    leaders: list[Leader]
    intervals: str
    best: int | None
    survival: dict[str, list[int]]
    effort: Effort
    heat_map: HeatMap | None
