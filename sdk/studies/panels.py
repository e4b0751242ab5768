"""Draws the figures of a study on Matplotlib axes: a row for each procedure, with its estimate and interval."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from shortlist.reports.charts.style import LEADER, MAIN, MUTED, short
from shortlist.studies.study_json import FigureName, Interval, ProcedureScores, StudyJson

FAILED = "#b92a25"


def heading(data: StudyJson) -> str:
    return (
        f"{data['macroreplications']:,} macroreplications of {short(data['model'])} ({data['k']:,} systems). "
        f"Lines are pointwise {100 * data['confidence']:g}% intervals."
    )


def panels(data: StudyJson) -> list[Callable[[Axes], None]]:
    entries = data["procedures"]
    good = f"Selection within {data['tolerance']:g} of the best" if data["tolerance"] else "Selection is the best"
    found: list[Callable[[Axes], None]] = [
        partial(_figure, entries, "pgs" if data["tolerance"] else "pcs", good, "Share of runs"),
        partial(_figure, entries, "replications", "Cost", "Mean replications"),
    ]
    if any(entry["claim"]["coverage"] for entry in entries):
        found.append(partial(_claims, entries))
    if any(entry["subset_size"]["estimate"] != 1 for entry in entries):
        found.append(partial(_figure, entries, "subset_size", "Survivors", "Mean number of systems"))
    return found


def _row(axes: Axes, place: int, figure: Interval, colour: str = MAIN) -> None:
    if figure["low"] is not None and figure["high"] is not None:
        axes.hlines(place, figure["low"], figure["high"], color=colour, lw=1.8)
    if figure["estimate"] is not None:
        axes.plot(figure["estimate"], place, "o", color=colour, ms=5)


def _frame(axes: Axes, entries: list[ProcedureScores], title: str, label: str) -> None:
    axes.set_yticks(range(len(entries)), [short(entry["label"]) for entry in entries])
    axes.set(title=title, xlabel=label, ylim=(len(entries) - 0.5, -0.5))
    axes.grid(axis="x")


def _figure(entries: list[ProcedureScores], name: FigureName, title: str, label: str, axes: Axes) -> None:
    for place, entry in enumerate(entries):
        _row(axes, place, entry[name])
    _frame(axes, entries, title, label)
    if name in ("replications", "subset_size"):
        axes.set_xlim(0, 1.08 * max(entry[name]["high"] or entry[name]["estimate"] or 1 for entry in entries))
    if name == "replications":
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def _claims(entries: list[ProcedureScores], axes: Axes) -> None:
    for place, claim in enumerate(entry["claim"] for entry in entries):
        if claim["coverage"] and claim["level"] is not None:
            _row(axes, place, claim["coverage"], FAILED if claim["held"] is False else MAIN)
            axes.vlines(claim["level"], place - 0.35, place + 0.35, color=LEADER, lw=1.5)
        note = "did not hold" if claim["held"] is False else "not judged" if claim["made"] else "no claim"
        if not claim["held"]:
            axes.text(1.01, place, note, transform=axes.get_yaxis_transform(), va="center", color=MUTED, fontsize=8)
    _frame(
        axes, entries, "Each procedure's own claim", "Share of runs with no false claim (the bar is the level claimed)"
    )
