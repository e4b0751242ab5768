"""The figure of a study."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from shortlist.reports.charts.style import STYLE, require_matplotlib
from shortlist.results.plots import FilePath, finished, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_study(study: Any, *, path: FilePath | None = None) -> Figure:
    """How often each procedure was right, what it cost, and how its claim held, with the study's intervals."""
    matplotlib = require_matplotlib()
    from shortlist.studies.panels import heading, panels

    data = study.to_dict()
    draws = panels(data)
    with matplotlib.rc_context(STYLE):
        figure, axes = new_figure(len(draws), 1.3 + 0.32 * len(data["procedures"]))
        figure.suptitle(heading(data), x=0.01, ha="left", fontsize=9)
        for draw, each in zip(draws, axes, strict=True):
            draw(each)
        return finished(figure, path)
