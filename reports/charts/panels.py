"""Draws each view of a result on a Matplotlib axes, from the overview that the live page draws too."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, NullFormatter

from shortlist.engine.results import SearchJson
from shortlist.reports.charts.answer_panels import name_rows, strip, trade_off
from shortlist.reports.charts.by_period import by_period
from shortlist.reports.charts.forms import Overview, Pictures, Strip
from shortlist.reports.charts.futures_grid import futures_grid
from shortlist.reports.charts.style import FADED, LEADER, MAIN, footnote, legend, short
from shortlist.reports.finished import Finished
from shortlist.reports.questions.telling import telling_of

# The pictures of an answer, each with why a result may lack it.
OF_THE_ANSWER = {
    "futures": "the job made no choice among futures",
    "region": "the answer is not a region",
    "gain": "there is no baseline, other than the selection, with confirmed figures",
    "differences": "the job was no comparison",
    "limits": "there are no limits",
    "doubt": "there are no uncertain inputs that were tried",
    "trade_off": "there is one objective",
    "decisions": "the systems do not tell the effects of two or more decisions apart",
    "periods": "the model gives no series",
    "spread": "no replications that vary were kept",
}
MOST_NAMES = 36  # that fit along an axis, or in the cells of a map
OF_SAMPLE_MEANS = ("leaders", "heat_map", "standard")


@dataclass
class Picture:
    """`history` is the progress reports that still count."""

    view: Overview
    answer: Pictures
    history: list[Mapping[str, Any]]
    goal: str | None
    simulated: bool
    known: bool = False  # the objective has no noise
    search: SearchJson | None = None

    @classmethod
    def of(cls, result: Finished) -> Picture:
        data = result.to_dict()
        telling = telling_of(data, result.table, result.systems, result.job)
        history: list[Mapping[str, Any]] = []
        for now in result.history:
            while history and history[-1]["replications"] > now["replications"]:  # back at a checkpoint
                history.pop()
            history.append(now)
        at_hand = data.get("runs_kept") or "reading" in data
        view, answer = telling.overview(), telling.all_pictures(result.runs if at_hand else None)
        return cls(
            view, answer, history, data["goal"], data["seed"] is not None, telling.question.known, data.get("search")
        )

    def means(self) -> list[Mapping[str, Any]]:
        return [now for now in self.history if now["best"] and now["best"]["mean"] is not None]

    def lacks(self, name: str) -> str | None:
        """Why a view cannot be drawn, if it cannot."""
        if self.goal is None and name not in (*OF_THE_ANSWER, "workers"):
            return "a comparison has no leaders"
        if not (self.view["leaders"] or self.answer.get("differences")):
            return "nothing was simulated"
        if name in OF_THE_ANSWER and not self.answer.get(name):
            return OF_THE_ANSWER[name]
        course = self.search and self.search["course"]
        if name == "search" and not any(mean is not None for mean in (course["means"] if course else ())):
            return "no search has followed a leading design"
        if name in ("survivors", "standard") and self.search:
            return "a search is drawn by the view 'search'"
        if name == "heat_map" and self.view["heat_map"] is None:
            return "the systems do not form a grid of two parameters"
        if name in ("survivors", "standard", "workers") and not self.simulated:
            return "these replications were run elsewhere"
        if name in ("standard", "workers") and len(self.means()) < 2:
            return "the job ended before its second progress report"
        return None

    def views(self) -> list[str]:
        """Those that are worth drawing unasked."""
        left_out = OF_SAMPLE_MEANS * self.known + ("heat_map",) * bool(self.answer.get("region"))  # a region has it
        return [name for name in VIEWS if not (self.lacks(name) or name in left_out)]

    def panels(self, name: str) -> list[Callable[[Axes], None]]:
        """What draws a view. Some take a panel for each output."""
        if name in PANELS:
            return [lambda axes: PANELS[name](axes, self)]
        if name == "trade_off" and (front := self.answer.get("trade_off")):
            return [partial(trade_off, found=front)]
        if name == "futures" and (grid := self.answer.get("futures")):
            return [partial(futures_grid, found=grid)]
        if name == "periods":
            return [partial(by_period, found=each) for each in self.answer.get("periods", ())]
        plane = self.panels("heat_map") if name == "region" and not self.lacks("heat_map") else []
        return [*plane, *(partial(strip, found=each) for each in cast(list[Strip], self.answer.get(name)))]


def _counts(axis: Any, log: bool = False) -> None:
    axis.set_major_formatter(EngFormatter(sep=""))
    axis.set_minor_formatter(NullFormatter())
    if not log:
        axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def leaders(axes: Axes, picture: Picture) -> None:
    rows = picture.view["leaders"]
    for place, row in enumerate(rows):
        colour = LEADER if row["index"] == picture.view["best"] else MAIN if row["survivor"] else FADED
        if row["low"] is not None and row["high"] is not None:
            axes.hlines(place, row["low"], row["high"], color=colour, lw=1.8)
        axes.plot(row["mean"], place, "o", color=colour, ms=5)
    name_rows(axes, rows)
    axes.set_title("Leaders")
    axes.set_xlabel(f"Sample mean ({'higher' if picture.goal == 'max' else 'lower'} is better)")
    axes.locator_params("x", nbins=5)
    axes.grid(axis="x")
    legend(axes, {"leader": LEADER, "survivor": MAIN, "set aside": FADED})
    footnote(axes, picture.view["intervals"])


def heat_map(axes: Axes, picture: Picture) -> None:
    found, sign = picture.view["heat_map"], 1 if picture.goal == "max" else -1
    assert found
    x, y = found["x"], found["y"]
    means = np.array(found["means"], dtype=float)
    column, row = np.divmod(found["cells"], len(y["labels"]))
    ranked = np.sort(sign * means[np.isfinite(means)])
    image = np.full((len(y["labels"]), len(x["labels"])), np.nan)
    image[row, column] = np.where(np.isfinite(means), ranked.searchsorted(sign * means, "right") - 1, np.nan)
    top = max(len(ranked) - 1, 1)
    drawn = axes.imshow(image, cmap="viridis", origin="lower", aspect="auto", interpolation="none", vmin=0, vmax=top)
    kept = np.array(found["survivors"]) > 0
    size = np.clip(110 / max(image.shape), 1.8 if kept.sum() > 200 else 3.5, 8)
    axes.plot(column[kept], row[kept], "o", ms=size, mfc="white", mec=LEADER, mew=size / 5)
    ranks = np.unique(np.linspace(0, len(ranked) - 1, 5).round().astype(int))
    levels = sign * ranked[ranks]
    gap = np.ptp(levels[len(levels) // 2 :]) or np.ptp(levels) or np.abs(levels).max() or 1.0
    digits = int(np.clip(np.log10((np.abs(levels).max() or 1.0) / gap) + 3, 4, 15))
    axes.figure.colorbar(drawn, ax=axes, pad=0.02).set_ticks(ranks.tolist(), labels=[f"{v:.{digits}g}" for v in levels])
    for axis, about in ((axes.xaxis, x), (axes.yaxis, y)):
        labels = [short(label, 14) for label in about["labels"]]
        room = 12 if axis is axes.yaxis else min(50 // (max(map(len, labels)) + 2), 10)
        places = range(0, len(labels), -(-len(labels) // room))
        axis.set_ticks(places, [labels[j] for j in places])
        axis.set_label_text(short(about["name"]))
    for name, at in zip(found["names"] or [], zip(column, row, strict=True), strict=False):
        if image.size <= MOST_NAMES:
            box = {"fc": "white", "alpha": 0.8, "lw": 0, "pad": 1}
            axes.annotate(short(name, 18), at, (0, 7), textcoords="offset points", ha="center", size=7, bbox=box)
    axes.set_title("Sample means")
    pooled = " A cell averages the systems in it." if found["pooled"] else ""
    footnote(axes, f"Brighter is better; colour follows rank. Dots mark survivors.{pooled}")


def survivors(axes: Axes, picture: Picture) -> None:
    curve = picture.view["survival"]
    axes.step(curve["replications"], np.maximum(curve["survivors"], 0.8), where="post", color=MAIN, clip_on=False)
    axes.set(title="Survivors", xlabel="Replications", ylabel="Systems (log scale)", yscale="log")
    axes.set(xlim=(0, None), ylim=(0.8, 1.25 * max(picture.view["effort"]["k"], 8)))
    _counts(axes.xaxis)
    _counts(axes.yaxis, log=True)
    axes.grid(axis="y")


def standard(axes: Axes, picture: Picture) -> None:
    reports = picture.means()
    known = [now for now in reports if now["standard"] is not None]
    if len(known) > 1:  # before there is a standard, the leader is the best of a partial first stage
        reports = reports[reports.index(known[0]) :]
    axes.plot([now["replications"] for now in known], [now["standard"] for now in known], color=MAIN)
    axes.plot([now["replications"] for now in reports], [now["best"]["mean"] for now in reports], color=LEADER)
    axes.set(title="Leader's mean", xlabel="Replications", xlim=(0, None))
    _counts(axes.xaxis)
    axes.grid(axis="y")
    legend(axes, {"leader": LEADER} | ({"standard": MAIN} if known else {}))


def search(axes: Axes, picture: Picture) -> None:
    assert picture.search and picture.search["course"]
    course = picture.search["course"]
    axes.plot(course["replications"], np.array(course["means"], dtype=float), "o-", ms=3, color=LEADER)
    axes.set(title="Progress of the search", xlabel="Replications", xlim=(0, None))
    axes.set_ylabel(f"Mean ({'higher' if picture.goal == 'max' else 'lower'} is better)")
    _counts(axes.xaxis)
    axes.grid(axis="y")
    footnote(
        axes, "The design that led after each round, as the search last estimated it. It is no part of the guarantee."
    )


def replications(axes: Axes, picture: Picture) -> None:
    effort = picture.view["effort"]
    width = effort["width"]
    starts = np.arange(0, effort["k"], width)
    sizes = np.minimum(width, effort["k"] - starts)
    colours = [MAIN if kept else FADED for kept in effort["survivors"]]
    axes.bar(starts + (sizes - 1) / 2, effort["most"], 0.85 * sizes, color=colours, log=True, snap=False)
    axes.set(title="Replications per system", xlabel="System number", ylabel="Replications (log scale)")
    axes.set_ylim(0.8, 1.25 * max(*effort["most"], 8))
    _counts(axes.xaxis)
    _counts(axes.yaxis, log=True)
    axes.grid(axis="y")
    legend(axes, {"survivor": MAIN, "set aside": FADED})
    if effort["names"] and effort["k"] <= MOST_NAMES:
        axes.set_xticks(starts, [short(name, 24) for name in effort["names"]], rotation=45, ha="right", size=7)
        axes.set_xlabel("")
    pooled = f" Each bar is the most among {width:,} neighbouring systems, blue if any of them survives."
    footnote(axes, f"The most went to {short(effort['busiest'], 120)}.{pooled * (width > 1)}")


def workers(axes: Axes, picture: Picture) -> None:
    reports = [now for now in picture.history if now["elapsed_s"] or now["workers"]] or picture.history
    seconds = [0, *(now["elapsed_s"] for now in reports)]  # the clock starts with the first worker
    counts = [now["workers"] for now in [reports[0], *reports]]
    axes.step(seconds, counts, where="post", color=MAIN)
    axes.fill_between(seconds, counts, step="post", color=MAIN, alpha=0.1, lw=0)
    axes.set(title="Workers", xlabel="Seconds", xlim=(0, None), ylim=(0, 1.15 * max(*counts, 1)))
    _counts(axes.yaxis)
    axes.grid(axis="y")


PANELS: dict[str, Callable[[Axes, Picture], None]] = {
    draw.__name__: draw for draw in (search, leaders, heat_map, survivors, standard, replications, workers)
}
VIEWS = [*OF_THE_ANSWER, *PANELS]
