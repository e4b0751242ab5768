"""Draws the systems by the futures, on a Matplotlib axes."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from shortlist.reports.charts.forms import FuturesGrid
from shortlist.reports.charts.style import LEADER, footnote, short
from shortlist.reports.words.labels import shortened

MOST_WRITTEN, MOST_LEVEL = 9, 5  # futures whose cells have room for figures, and whose names lie level
DARK = 0.6  # the shade from which a figure is written in white


def futures_grid(axes: Axes, found: FuturesGrid) -> None:
    rows, count = found["rows"], len(found["futures"])
    shades = np.array([[cell["shade"] for cell in row["cells"]] for row in rows], dtype=float)
    axes.imshow(shades, cmap="Blues", vmin=-0.05, vmax=1.1, aspect="auto", interpolation="none")
    for y, row in enumerate(rows):
        for x, cell in enumerate(row["cells"]):
            text = cell["text"] if count <= MOST_WRITTEN or cell["shade"] is None else "•" * cell["wins"]
            colour, weight = "white" if (cell["shade"] or 0) > DARK else "black", "bold" if cell["wins"] else "normal"
            axes.text(x, y, text, ha="center", va="center", size=8, color=colour, weight=weight)
        if row["chosen"]:
            axes.add_patch(Rectangle((-0.5, y - 0.5), count, 1, fill=False, ec=LEADER, lw=2, clip_on=False, zorder=3))
    names = shortened(dict(enumerate(found["futures"])), 36).values()
    if count <= MOST_LEVEL:
        axes.set_xticks(range(count), [textwrap.fill(short(name, 48), 60 // count) for name in names])
    else:
        axes.set_xticks(range(count), [short(name, 48) for name in names], rotation=45, ha="right", size=6)
    labels = shortened({y: row["label"] for y, row in enumerate(rows)}, 36).values()
    axes.set_yticks(range(len(rows)), [short(label, 48) for label in labels])
    axes.tick_params(length=0)
    axes.set_title(short(found["title"], 50))
    footnote(axes, found["note"])
