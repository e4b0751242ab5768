"""Which decisions matter: how far an output moves over each decision's values, with the other decisions held level.

The sample means are fitted by least squares as a sum of one effect for each decision. On a full grid that gives the
plain average at each value. Unlike that average, it stays fair when the systems are uneven, as after a filter.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import fdtrc

from shortlist.models.systems import SystemTable
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.reports.charts.forms import Row, Strip
from shortlist.reports.words.digits import decision_text
from shortlist.reports.words.labels import comparable

GROUPS = (12, 6, 3, 2)  # a number's values fall into the most groups that the systems can tell apart
MOST_NAMED_VALUES, MOST_TERMS, MOST_SYSTEMS, MOST_ROWS = 30, 300, 5000, 12
POOR_FIT = 0.6  # the share of the variation below which one effect for each decision is a rough summary
CLEAR_AT, LESSER = 0.01, 1 / 3  # a p-value that shows an effect; the share of the largest below which one is needed


class Effect(NamedTuple):
    """The fitted mean `at` each group of a decision, and the `p_value` of their being equal."""

    at: Floats
    p_value: float


class Levels(NamedTuple):
    """A decision's values in groups: each system's group, and each group's label."""

    group: Ints
    labels: list[str]


def decision_effects(table: SystemTable, means: Floats, output: str, chosen: int | None = None) -> Strip | None:
    """`means` is NaN for a system that was not simulated. None unless two decisions or more can be told apart."""
    used = np.flatnonzero(np.isfinite(means))
    if len(used) > MOST_SYSTEMS:  # at random, since a stride could fall in step with an axis of the grid
        used = np.random.default_rng(0).choice(used, MOST_SYSTEMS, replace=False)
    if chosen is not None and np.isfinite(means[chosen]):
        used = np.append(chosen, used[used != chosen])
    if len(used) < 4 or not 0 < np.ptp(means[used]) < 1e150:
        return None
    columns = {name: values for name, values in table.columns(used).items() if name != table.name_column}
    for most in GROUPS:
        levels = {name: found for name, values in columns.items() if (found := _levels(values, most))}
        if len(levels) > 1 and (fit := _fit(levels, means[used])):
            return _strip(levels, *fit, output, bool(used[0] == chosen), len(used))
    return None


def _levels(values: NDArray[Any], most: int) -> Levels | None:
    """None for a decision that does not vary, or is text of too many kinds."""
    values = comparable(values)
    numeric = values.dtype.kind in "iuf"
    distinct, group = np.unique(values, return_inverse=True)
    if len(distinct) < 2 or (not numeric and len(distinct) > MOST_NAMED_VALUES):
        return None
    if not numeric or len(distinct) <= most:
        return Levels(group, list(map(decision_text, distinct.tolist())))
    runs = np.array_split(distinct, most)
    labels = [" to ".join(dict.fromkeys(map(decision_text, run[[0, -1]].tolist()))) for run in runs]
    return Levels(np.arange(most).repeat(list(map(len, runs)))[group], labels)


def _fit(levels: Mapping[str, Levels], means: Floats) -> tuple[dict[str, Effect], float] | None:
    """Fit each decision's effect, and give the share of the variation that they explain."""
    sizes = [len(each.labels) - 1 for each in levels.values()]
    if sum(sizes) > min(MOST_TERMS, len(means) - 2):
        return None
    design = np.hstack([each.group[:, None] == np.arange(1, len(each.labels)) for each in levels.values()])
    design, centred = design - design.mean(axis=0), means - means.mean()
    terms, _, rank, _ = np.linalg.lstsq(design.T @ design, design.T @ centred, rcond=1e-9)
    if rank < sum(sizes):  # some decisions move together, so nothing says which of them has the effect
        return None
    fitted, inverse, free = {}, np.linalg.inv(design.T @ design), len(means) - 1 - sum(sizes)
    left = max(float(np.sum((centred - design @ terms) ** 2)), 1e-20 * float(centred @ centred), 1e-300)
    for (name, each), own in zip(levels.items(), np.split(np.arange(len(terms)), np.cumsum(sizes)[:-1]), strict=True):
        effect, explained = np.append(0.0, terms[own]), terms[own] @ np.linalg.solve(inverse[own][:, own], terms[own])
        # A sum of effects can leave the range of the means, and so come to a wait below 0.
        at = np.clip(means.mean() + effect - effect[each.group].mean(), means.min(), means.max())
        fitted[name] = Effect(at, float(fdtrc(len(own), free, explained / len(own) / (left / free))))
    return fitted, 1 - left / max(float(centred @ centred), 1e-300)


def _strip(
    levels: Mapping[str, Levels], fitted: Mapping[str, Effect], share: float, output: str, marked: bool, count: int
) -> Strip:
    """If `marked`, the first system is the chosen one."""
    rows: list[Row] = []
    largest = max(np.ptp(each.at) for each in fitted.values())
    for name in sorted(fitted, key=lambda name: -np.ptp(fitted[name].at))[:MOST_ROWS]:
        (at, p_value), (group, labels) = fitted[name], levels[name]
        dot = float(at[group[0]]) if marked else None
        ends = f"{labels[at.argmin()]} → {labels[at.argmax()]}"
        if np.ptp(at) <= 1e-9 * np.abs(at).max():
            ends = "no effect"
        elif p_value > CLEAR_AT and np.ptp(at) < LESSER * largest:
            ends = "no clear effect"
        low, high = float(at.min()), float(at.max())
        rows.append({"label": name, "kind": "main", "text": ends, "mean": dot, "low": low, "high": high})
    note = [
        "A longer line is a decision that matters more. Its ends are at the values beside it"
        + (", and the dot is at the leading system's value." if marked else "."),
        f"These are averages over {count:,} systems: the best one need not have each decision's best value.",
        "The decisions interact or the runs are noisy, so take it as a rough guide." * (share < POOR_FIT),
        f"{len(fitted) - MOST_ROWS:,} lesser decisions are left out." * (len(fitted) > MOST_ROWS),
    ]
    return {
        "title": f"What moves {output}",
        "axis": f"Average of {output}, other decisions held level",
        "columns": ["Decision", "Lowest → highest at"],
        "rows": rows,
        "note": " ".join(filter(None, note)),
    }
