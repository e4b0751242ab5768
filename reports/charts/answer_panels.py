"""Draws the pictures of an answer on a Matplotlib axes."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from shortlist.reports.charts.forms import Leader, Point, Row, Scatter, Strip
from shortlist.reports.charts.style import COLOURS, FADED, LEADER, MAIN, MUTED, footnote, legend, short
from shortlist.reports.words.labels import shortened

LABEL_CHARACTERS = 28
LETTER = np.array([0.0125, 0.055])  # the room that one letter of a point's label takes, as shares of the axes
DOT = np.array([0.009, 0.016])  # the radius of a point, likewise
BOX_HEIGHT, MEAN_OFFSET = 0.4, 0.36  # in rows


def _names(rows: Sequence[Row | Leader | Point]) -> list[str]:
    """On two lines if need be."""
    found = {place: str(row.get("brief") or row["label"]) for place, row in enumerate(rows, 1)}
    names = shortened(found, 2 * LABEL_CHARACTERS).values()
    return [textwrap.fill(short(name, 3 * LABEL_CHARACTERS), LABEL_CHARACTERS + 4) for name in names]


def name_rows(axes: Axes, rows: Sequence[Row | Leader]) -> None:
    axes.set_yticks(range(len(rows)), _names(rows))
    axes.set_ylim(len(rows) - 0.4, -0.6)


def strip(axes: Axes, found: Strip) -> None:
    rows = found["rows"]
    if band := found.get("band"):
        axes.axvspan(band[0], band[1], color=MUTED, alpha=0.14, lw=0)
    if found.get("mark") is not None:
        axes.axvline(found["mark"], color=MUTED, lw=1.2, ls="--")
    for place, row in enumerate(rows):
        colour, at = COLOURS[row["kind"]], place + MEAN_OFFSET * ("box" in row)
        if "box" in row:
            _box(axes, place, row["box"], colour)
        if row["low"] is not None and row["high"] is not None:
            axes.hlines(at, row["low"], row["high"], color=colour, lw=1.8)
        if row["mean"] is not None:
            axes.plot(row["mean"], at, "o", color=colour, ms=4.5)
        beside = axes.get_yaxis_transform()
        axes.text(1.02, place, short(row["text"], 36), transform=beside, va="center", fontsize=8, color=MUTED)
    name_rows(axes, rows)
    axes.set(title=short(found["title"], 44), xlabel=short(found["axis"], 60))
    axes.use_sticky_edges = False
    axes.locator_params("x", nbins=5)
    axes.grid(axis="x")
    footnote(axes, found["note"])


def _box(axes: Axes, place: int, percentiles: list[float], colour: str) -> None:
    least, low, first, median, third, high, most = percentiles
    axes.hlines([place, place], [low, third], [first, high], color=colour, lw=1)
    axes.barh(place, third - first, BOX_HEIGHT, first, color=(colour, 0.2), edgecolor=colour, lw=0.8)
    axes.vlines(median, place - BOX_HEIGHT / 2, place + BOX_HEIGHT / 2, color=colour, lw=1.4)
    axes.plot([least, most], [place, place], "|", color=colour, ms=5)


def trade_off(axes: Axes, found: Scatter) -> None:
    kept = [point for point in found["points"] if point["kind"] != "faded"]
    rest = [point for point in found["points"] if point["kind"] == "faded"]
    for points, colour in ((rest, FADED), (kept, MAIN)):
        axes.plot([point["x"] for point in points], [point["y"] for point in points], "o", color=colour, ms=5)
    axes.set(title="Trade-off", xlabel=short(found["axes"][0], 60), ylabel=short(found["axes"][1], 44))
    axes.margins(0.08)
    axes.grid()
    _name_points(axes, found["points"])
    legend(axes, {"survivor": MAIN, "set aside": FADED})
    footnote(axes, found["note"])


def _name_points(axes: Axes, points: list[Point]) -> None:
    """Name as many points as can be without covering a point or another name, each at the first corner that is free."""
    limits, named = np.array([axes.get_xlim(), axes.get_ylim()]), [point for point in points if point["brief"]]

    def place(point: Point) -> Any:
        return (np.array([point["x"], point["y"]]) - limits[:, 0]) / np.ptp(limits, axis=1)

    taken = np.array([[place(point) - DOT, place(point) + DOT] for point in points])
    for point, name in zip(named, _names(named), strict=True):
        size = LETTER * [max(map(len, name.split("\n"))) + 1, name.count("\n") + 1]
        for side in np.array([(1, 1), (-1, -1), (1, -1), (-1, 1)]):
            near = place(point) + 1.01 * side * DOT * [1, 0.3]
            start, end = box = np.sort([near, near + side * size], axis=0)
            if start.min() >= 0 and end.max() <= 1 and not ((start < taken[:, 1]) & (taken[:, 0] < end)).all(1).any():
                taken = np.concatenate([taken, [box]])
                align: dict[str, Any] = {
                    "ha": "left" if side[0] > 0 else "right",
                    "va": "bottom" if side[1] > 0 else "top",
                }
                axes.text(near[0], near[1], name, transform=axes.transAxes, fontsize=7, color=LEADER, **align)
                break
