"""Figures of a result. Matplotlib is an extra, loaded only when something is drawn."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shortlist.base import archive
from shortlist.base.errors import InputError, unknown
from shortlist.reports.charts.style import STYLE, require_matplotlib

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from shortlist.results.contents import ResultData

FilePath = str | os.PathLike[str]


def plot_result(
    result: ResultData, views: str | Sequence[str] | None = None, *, path: FilePath | None = None
) -> Figure:
    """The views of the live page in one figure, which `plt.show()` or a notebook shows.

    views: some of "region", "gain", "limits", "doubt", "trade_off", "decisions", "periods", "spread", "leaders",
        "heat_map", "survivors", "standard", "replications" and "workers". Unset: all that this result has the data
        for.
    path: also save the figure there, in the format of its suffix.
    """
    matplotlib = require_matplotlib()
    from shortlist.reports.charts.panels import VIEWS, Picture

    picture = Picture.of(result)
    names = picture.views() if views is None else [views] if isinstance(views, str) else list(views)
    for name in names:
        if name not in VIEWS:
            raise InputError("views", unknown("view", name, VIEWS))
        if reason := picture.lacks(name):
            raise InputError("views", f"there is no {name} view: {reason}")
    if not names:
        raise InputError("views", "there is nothing to draw")
    with matplotlib.rc_context(STYLE):
        panels = [draw for name in names for draw in picture.panels(name)]
        figure, axes = new_figure(len(panels), 3.6)
        for draw, each in zip(panels, axes, strict=True):
            draw(each)
        return finished(figure, path)


def new_figure(count: int, row_inches: float) -> tuple[Figure, list[Any]]:
    """Two panels a row, the last one spanning it if it is alone. Each is laid out by itself."""
    from matplotlib import pyplot

    rows = (count + 1) // 2
    figure = pyplot.figure(figsize=(11.5 if count > 1 else 6.4, row_inches * rows))
    figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.08)
    grid = figure.add_gridspec(rows, 2)
    places = [grid[j // 2, :] if j == count - 1 and count % 2 else grid[j // 2, j % 2] for j in range(count)]
    return figure, [figure.add_subfigure(place).add_subplot() for place in places]


def finished(figure: Figure, path: FilePath | None) -> Figure:
    from matplotlib import get_backend, pyplot

    if path is not None or "inline" in get_backend():  # a notebook shows what is returned, and would show it twice
        pyplot.close(figure)
    if path is not None:
        target, image = Path(path).expanduser(), io.BytesIO()
        target = target if target.suffix else target.with_suffix(".png")
        try:
            figure.savefig(image, format=target.suffix[1:].lower(), dpi=150)
        except ValueError as error:
            raise InputError("path", str(error)) from None
        archive.write(target, image.getvalue())
    return figure
