"""A picture of all the systems that stays small however many there are. The page and the plots both draw it.

A coordinator makes it as the job runs, so every part takes time linear in k at most.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from shortlist.engine.results import Arrays
from shortlist.models.systems import SystemTable
from shortlist.procedures.statistics.arrays import Ints
from shortlist.procedures.statistics.constants import t_quantile
from shortlist.reports import listing
from shortlist.reports.charts.forms import Effort, Leader, Overview
from shortlist.reports.charts.heat_map import heat_map
from shortlist.reports.words.labels import brief_labels, labels
from shortlist.reports.words.runners_up import Field, as_asked, first_by

LEADERS = 12
STEPS = 240
BARS = 160
MOST_NAMED = 160  # systems whose names go with the charts of all of them
INTERVALS = (
    "A line shows the noise in one average: a 95% interval, not simultaneous with the others, and no part of the "
    "guarantee."
)


def overview(
    table: SystemTable, systems: Arrays, sign: float, batch_means: int = 1, best: int | None = None
) -> Overview:
    """`batch_means` is the job's. `best`, if given, is among the leaders whatever its mean."""
    systems = as_asked(systems)
    rows, note = _rows(table, systems, leaders(systems, sign, best), batch_means)
    names = list(labels(table, range(len(table))).values()) if table.name_column and len(table) <= MOST_NAMED else None
    return {
        "leaders": rows,
        "intervals": note,
        "best": best,
        "survival": survival(systems),
        "effort": effort(table, systems, names),
        "heat_map": heat_map(table, systems, names),
    }


def final_overview(field: Field) -> Overview:
    """Of a result, whose leaders are those of its table of runners-up."""
    question, table, systems = field.question, field.table, field.systems
    shown = [i for i in field.leading(2 * LEADERS) if np.isfinite(systems["mean"][i])][:LEADERS]
    found = overview(table, systems, question.sign, question.batch_means, field.best)
    found["leaders"], found["intervals"] = _rows(table, systems, np.array(shown, dtype=np.int64), question.batch_means)
    return found


def interval(mean: float, std_error: float | None, values: int) -> tuple[float, float] | tuple[None, None]:
    """The pointwise t interval of a mean of so many values."""
    if values < 2 or std_error is None:
        return None, None
    half = float(t_quantile(0.025, [values - 1])[0]) * std_error
    return mean - half, mean + half


def leaders(systems: Arrays, sign: float, best: int | None) -> Ints:
    """The best-looking survivors and then, if there is room, the best-looking of the rest."""
    score = sign * systems["mean"]
    sampled = np.isfinite(score) & systems.get("finalist", True)
    shown = first_by(score, sampled & systems["survivor"], LEADERS)
    if len(shown) < LEADERS:
        shown = np.append(shown, first_by(score, sampled & ~systems["survivor"], LEADERS - len(shown)))
    if best is not None and sampled[best] and best not in shown:
        shown[-1] = best
    return np.asarray(shown)


def _rows(table: SystemTable, systems: Arrays, shown: Ints, batch_means: int) -> tuple[list[Leader], str]:
    """The `leaders`, and the note on their `intervals`."""
    brief, key = brief_labels(table, shown.tolist())
    rows, names = listing.page(table, systems, shown), labels(table, shown)
    for row in rows:
        row["label"], row["brief"] = names[row["index"]], brief[row["index"]]
        row["low"], row["high"] = interval(row["mean"], row["std_error"], row["n"] // batch_means)
    return cast(list[Leader], rows), f"{key} {INTERVALS}".lstrip()


def survival(systems: Arrays) -> dict[str, list[int]]:
    """The exact count of survivors at evenly spaced counts of replications."""
    at = systems["eliminated_at"][~systems["survivor"]]
    total = max(int(systems["n"].sum()), int(at.max(initial=0)))
    marks = np.unique(np.linspace(0, total, STEPS + 1).round().astype(np.int64))
    dropped = np.bincount(marks.searchsorted(np.where(at < 0, total, at)), minlength=len(marks))
    return {"replications": marks.tolist(), "survivors": (len(systems["n"]) - dropped.cumsum()).tolist()}


def effort(table: SystemTable, systems: Arrays, names: list[str] | None) -> Effort:
    k, busiest = len(systems["n"]), int(systems["n"].argmax())
    width = -(-k // BARS)
    starts = np.arange(0, k, width)
    return {
        "k": k,
        "width": width,
        "most": np.maximum.reduceat(systems["n"], starts).tolist(),
        "survivors": np.add.reduceat(systems["survivor"], starts, dtype=np.int64).tolist(),
        "names": names,
        "busiest": labels(table, [busiest])[busiest],
    }
