"""What the layouts with a line for each system share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from shortlist.base.wording import Message
from shortlist.models.streams import Floats
from shortlist.tables.headers import names_seeds
from shortlist.tables.readings import factors
from shortlist.tables.readings.account import Samples
from shortlist.tables.readings.refusal import UnclearTable
from shortlist.tables.readings.survey import Survey, Systems
from shortlist.tables.readings.totals import check_no_mean_among


def from_block(
    survey: Survey, layout: str, names: list[str], block: Floats, cell: Callable[[Any, Any], tuple[str, Any]]
) -> Samples:
    """`block` has a row per system, which may end early. `cell` gives the column and the place of a system's run."""
    have = ~np.isnan(block)
    used = np.asarray(have.any(axis=0))
    holes = np.argwhere(~have[:, :-1] & np.logical_or.accumulate(have[:, :0:-1], axis=1)[:, ::-1] & used[:-1])
    if len(holes):
        survey.check_gap(*cell(*holes[0]))
        survey.notes.append(Message("empty_cells", count=len(holes)))
    n, values = have.sum(axis=1), block[have]
    check_no_mean_among(survey, values, n, lambda place: survey.sheet.at(*cell(*np.argwhere(have)[place])))
    may_pair = survey.paired or (survey.paired is None and any(map(names_seeds, survey.runs)))
    return Samples(layout, names, n, values, np.nonzero(have)[1] if may_pair else None)


def one_row_each(survey: Survey, others: list[str]) -> Systems:
    """The systems, if none has two rows. `others` are the columns that might tell two such rows apart."""
    systems = survey.systems()
    if (place := systems.groups.first_repeat()) is None:
        return systems
    fault = f"row {survey.sheet.rows[place]}: {systems.names[systems.groups.codes[place]]!r:.60} has a row already"
    others = [name for name in others if name not in survey.keys]
    if apart := factors.telling_apart(survey, others, systems.groups, survey.height):
        raise factors.split_refusal(survey, apart, f" ({fault})", certain=True)
    raise UnclearTable("system", f"{fault}, and nothing tells the two apart")
