"""The look of every figure."""

from __future__ import annotations

import textwrap
from importlib import import_module
from typing import TYPE_CHECKING, Any

from shortlist.base.errors import ShortlistError
from shortlist.base.printable import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAIN, LEADER, FADED, MUTED = "#1660c4", "#b8500a", "#aab4c1", "#586576"
COLOURS = {"leader": LEADER, "main": MAIN, "faded": FADED}
FOOTNOTE_CHARACTERS = 88

# Users' names are text: with parse_math, "$5 to $6" would be set as a formula, and "$\x$" would fail.
STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#aab4c1",
    "axes.axisbelow": True,
    "grid.color": "#e6eaef",
    "legend.frameon": False,
}


def require_matplotlib() -> Any:
    try:
        return import_module("matplotlib")
    except ImportError:
        raise ShortlistError("plots and reports need Matplotlib: pip install 'shortlist[plot]'") from None


def short(text: str, most: int = 32) -> str:
    text = printable(" ".join(text.split()))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def legend(axes: Axes, colours: dict[str, str]) -> None:
    from matplotlib.lines import Line2D

    dots = [Line2D([], [], color=colour, marker="o", ms=5, ls="", label=name) for name, colour in colours.items()]
    axes.legend(
        handles=dots, ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, borderaxespad=0.4,
        handletextpad=0, columnspacing=0.5, fontsize=8,
    )  # fmt: skip


def footnote(axes: Axes, text: str) -> None:
    axes.figure.supxlabel(textwrap.fill(text, FOOTNOTE_CHARACTERS), fontsize=7.5, color=MUTED)
