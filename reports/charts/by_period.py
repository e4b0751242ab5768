"""Draws the leaders' means by period, with the cut."""

from __future__ import annotations

from matplotlib.axes import Axes

from shortlist.reports.charts.forms import ByPeriod
from shortlist.reports.charts.style import LEADER, MAIN, MUTED, footnote, short

LINES = (LEADER, MAIN, "#1a8a70", "#8a55c8", MUTED)


def by_period(axes: Axes, found: ByPeriod) -> None:
    cuts, drawn = {line["cut"] for line in found["lines"]}, []
    axes.axvspan(0, min(cuts), color=MUTED, alpha=0.13, lw=0)
    for place, (line, colour) in enumerate(zip(found["lines"], LINES, strict=False)):
        drawn += axes.plot(line["periods"], line["means"], color=colour, lw=1.1 if place else 2, zorder=9 - place)
        if len(cuts) > 1 and line["cut"]:
            axes.axvline(line["cut"], color=colour, lw=0.8, ls="--")
    axes.set_title(short(found["title"], 56))
    axes.set_xlabel("Period")
    axes.locator_params("y", nbins=5)  # or the ticks change once the legend has its room, and are clipped
    axes.set_xlim(left=0)
    axes.grid(axis="y")
    labels = [short(line["label"], 34) for line in found["lines"]][: len(drawn)]
    axes.legend(drawn, labels, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize=8, borderaxespad=0)
    footnote(axes, found["note"])
