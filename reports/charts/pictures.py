"""The pictures of an answer, as JSON that the page and Matplotlib both draw."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from shortlist.base.errors import ShortlistError
from shortlist.procedures.protocol.guarantees import percent
from shortlist.reports.charts.effects import decision_effects
from shortlist.reports.charts.forms import Colour, KeptRuns, Pictures, Row, Strip
from shortlist.reports.charts.views import INTERVALS, interval
from shortlist.reports.words.digits import finite, half_width, rounded
from shortlist.reports.words.labels import brief_labels, labels
from shortlist.reports.words.question import LimitJson, limit_text
from shortlist.reports.words.region import Extent
from shortlist.reports.words.runners_up import Field, first_by

ROWS = 8
NEAREST, AS_NEAR = 3, 3.0  # a limit is drawn with so many near systems, and any within so many times their distance
MOST_SPREADS = 4
GAIN_ROWS, MOST_GAINS = 14, 12
BOX = (0, 10, 25, 50, 75, 90, 100)  # percentiles


def of_the_field(field: Field, objective: Mapping[str, Any], kept_runs: KeptRuns | None) -> Pictures:
    """Draw the limits, the effects of the decisions and the spreads. `objective` has its means, if there is one."""
    shown, limits = [i for i in field.leading(2 * ROWS) if field.systems["n"][i]][:ROWS], field.question.limits
    near = [_near(field, limit, shown) for limit in limits]
    shown = list(dict.fromkeys(i for each in near for i in each))[:ROWS] or shown
    runs, watched = runs_of(shown, kept_runs), field.question.watched[:MOST_SPREADS]
    outputs = {**objective, **{name: field.output(name)[0] for name in watched}}
    effects = (decision_effects(field.table, means, name, field.best) for name, means in outputs.items())
    return {
        "limits": [strip for each in zip(limits, near, strict=True) if (strip := _limit(field, *each))["rows"]],
        "decisions": [strip for strip in effects if strip],
        "spread": [] if runs is None else _spreads(field, shown, runs),
    }


def runs_of(shown: list[int], kept_runs: KeptRuns | None) -> Any:
    """Return some systems' replications, or None if they are not at hand."""
    try:
        return kept_runs(shown) if kept_runs and shown else None
    except ShortlistError:  # the service that holds them is gone, or the data were summaries
        return None


def region(extents: list[Extent]) -> list[Strip]:
    """Draw the range of each decision among the survivors."""
    rows = [
        Row(label=each.decision, kind="main", text=each.text, mean=None, low=100 * low, high=100 * high)
        for each in extents
        for low, high in [(each.pieces[0][0], each.pieces[-1][1])]
    ]
    note = "A line runs from the lowest to the highest value that survives. Not every combination within them does."
    axis = "Place among the decision's values, from 0 to 100%"
    strip = Strip(title="Where the survivors are", axis=axis, note=note, rows=rows, band=[0, 100])
    return [{**strip, "columns": ["Decision", "Values kept"]}] if rows else []


def _near(field: Field, limit: LimitJson, leading: list[int]) -> list[int]:
    """The leading survivors, and the systems nearest to a limit. Far ones would leave no room to see it."""
    kept, distance = [i for i in leading if field.systems["survivor"][i]], np.abs(field.beyond(limit))
    rest = first_by(-distance, field.raced & ~field.systems["survivor"] & np.isfinite(distance), ROWS).tolist()
    reach = AS_NEAR * max(distance[[*kept, *rest[:NEAREST]]], default=0.0)
    return [*kept, *(i for i in rest if not distance[i] > reach)][:ROWS]


def colour(field: Field, i: int) -> Colour:
    if i == field.best:
        return "leader"
    return "main" if field.systems["survivor"][i] else "faded"


def _rows(field: Field, shown: list[int], means: Any, errors: Any) -> tuple[list[Row], str]:
    """The rows, and what a note should add to explain their labels."""
    (names, key), batch, rows = brief_labels(field.table, shown), field.question.batch_means, list[Row]()
    for i in shown:
        if (mean := finite(means[i])) is not None:
            low, high = interval(mean, finite(errors[i]), int(field.systems["n"][i]) // batch)
            kind, text = colour(field, i), rounded(mean, errors[i])
            rows.append(Row(index=i, label=names[i], kind=kind, text=text, mean=mean, low=low, high=high))
    return rows, key and f"{key} "


def _limit(field: Field, limit: LimitJson, shown: list[int]) -> Strip:
    mark, inward = (limit["at_most"], -1) if "at_most" in limit else (limit["at_least"], 1)
    rows, key = _rows(field, shown, *field.output(limit["output"]))
    return {
        "title": f"Limit: {limit_text(limit)}",
        "axis": f"Mean of {limit['output']}",
        "rows": rows,
        "mark": mark,
        "band": sorted([mark, mark + inward * limit["margin"]]),
        "note": f"{key}The upright line is the limit, and the band its margin. {INTERVALS}",
    }


def gain(field: Field) -> list[Strip]:
    """Draw the change in every output: as shares of the baseline's, or alone if that is too near 0."""
    question = field.question
    found = question.result.get("confirmation") or {}
    if (baseline := found.get("baseline")) is None or baseline["index"] == field.best:
        return []
    names = labels(field.table, [question.result["best"]["index"], baseline["index"]])
    note = (
        f"From the baseline, {names[baseline['index']]} (the line), to {next(iter(names.values()))}. The "
        f"{percent(found['level'])} intervals come from {found['n']:,} fresh replications, and each holds on its own."
    )
    shares, alone = list[Row](), list[Row]()
    for name, each in ({question.objective or "objective": found} | found.get("outputs", {})).items():
        if (other := each["baseline"])["difference"] is None:
            continue
        error = half_width(other["low"], other["high"])
        before, after = (figures.get("estimate", figures["mean"]) for figures in (other, each))
        has_scale = abs(before) > (error or 0.0)
        scale = 100 / abs(before) if has_scale else 1.0
        mean, low, high = (other[key] and scale * other[key] for key in ("difference", "low", "high"))
        text = f"{rounded(before, error)} → {rounded(after, error)}"
        row = Row(label=name, kind="leader" if each is found else "main", text=text, mean=mean, low=low, high=high)
        (shares if has_scale else alone).append(row)
    axis = "Change, in % of the baseline's estimate"
    parts = [("Against the baseline", axis, shares[at : at + GAIN_ROWS]) for at in range(0, len(shares), GAIN_ROWS)]
    parts[1:1] = [(f"Against the baseline: {row['label']}", f"Change in {row['label']}", [row]) for row in alone]
    note += " The table has the outputs that are not drawn." * (len(parts) > MOST_GAINS)
    return [
        Strip(title=title, axis=axis, rows=rows, mark=0.0, note=note, columns=["Output", "From → to"])
        for title, axis, rows in parts[:MOST_GAINS]
    ]


def _spreads(field: Field, shown: list[int], runs: Any) -> list[Strip]:
    """Of the objective and of each watched output, unless it is known or only ever 0 or 1."""
    question, strips = field.question, list[Strip]()
    outputs = {question.objective or "the output": (runs["value"], field.mean, field.systems["std_error"])}
    if question.statistic == "ratio of means":  # whose replications hold only the numerator
        outputs = {}
    outputs |= {name: (runs[name], *field.output(name)) for name in question.watched if name in runs}
    for name, (column, means, errors) in outputs.items():
        rows, key = _rows(field, shown, means, errors)
        if strip := spread(name, rows, np.asarray(runs["index"]), column, question.batch_means, key):
            strips.append(strip)
    return strips[:MOST_SPREADS]


def spread(name: str, rows: list[Row], index: Any, column: Any, batch_means: int, key: str = "") -> Strip | None:
    """Draw an output's values from run to run beside each row's mean, unless they are constant or only 0 or 1."""
    values = np.asarray(column, dtype=float)
    own = {row["index"]: values[(index == row["index"]) & np.isfinite(values)] for row in rows}
    rows = [row for row in rows if len(own[row["index"]])]
    for row in rows:
        row["box"] = np.percentile(own[row["index"]], BOX).tolist()
    if not any(row["box"][0] < row["box"][-1] for row in rows) or np.isin(values, (0, 1)).all():
        return None
    each = "replication" if batch_means == 1 else f"mean of {batch_means:,} replications"
    note = (
        f"{key}A box holds the middle half of the values, with the median marked; its whiskers run from the "
        f"{BOX[1]}th to the {BOX[-2]}th percentile, and the ticks are the extremes. The dot is the mean, "
        "with a pointwise 95% interval."
    )
    return {"title": f"Spread of {name}", "axis": f"Value in one {each}", "rows": rows, "note": note}
