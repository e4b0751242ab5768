"""`screen`: a short list from replications that were run elsewhere."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.inputs import validate
from shortlist.drafting.system_forms import table_source
from shortlist.engine import screening
from shortlist.engine.replications.record import checked_indices
from shortlist.models.systems import SystemTable
from shortlist.results.result import Result
from shortlist.tables.run_table import RunTable


@dataclass
class GivenData:
    """What stands behind the result, in place of a job."""

    table: SystemTable
    answer: screening.Screened

    def run_table(self, systems: Any) -> RunTable:
        return self.answer.run_table(self.table, checked_indices(systems, len(self.table), "systems"))

    def extended_result(self, systems: Any, changes: object) -> Result:
        raise InputError("", "a result of `screen` has no model to run: add to the data, and screen them again")

    def followed_up(self, asked: object) -> Result:
        raise InputError("", "a result of `screen` has no model to run: add the other designs' runs, and compare them")

    def for_pickle(self) -> GivenData:
        return self


def screen(
    data: Any,
    *,
    goal: str | None = None,
    delta: float | None = None,
    alpha: float = 0.05,
    crn: bool | None = None,
    **options: Any,
) -> Result:
    """Keep the systems that could be the best, given replications that were run elsewhere.

    Args:
        data: A CSV, TSV, xlsx, JSON, Parquet or Feather file (a path, bytes or an open file), a DataFrame, a dict of
            each system's values, a list of dicts, or a 2-D array with a column for each system.
        goal: "min" or "max". A comparison needs none.
        delta: Also keep the systems that are this close to the best, and report in `more_replications` what each
            survivor needs before one can be selected.
        alpha: The error probability.
        crn: Whether run j of every system used the same random numbers, so that they are compared in pairs. With
            None they are paired if a column shows that the seeds are shared, and the runs move together.
        **options: `procedure` ("sttb" or "dsttb") and `setwise`; or `procedure="compare"`, with the `baseline`,
            `precision` and `outputs` of `compare`. To settle what a file leaves open, `layout`,
            `system`, `value`, `run`, `where`, `ignore`, `level`, `encoding`, `delimiter`, `decimal`, `sheet`,
            `header_row` and `allow_empty`.

    Returns:
        A `Result`, whose `reading` says how the data were read.

    Raises:
        InputError: The data cannot be read, or can be read in several ways. Each of its `candidates`, of which there
            may be none, has the `options` for one way.

    Example:
        >>> import shortlist
        >>> runs = {"One till": [7.9, 8.4, 7.1, 8.0], "Two": [4.1, 4.6, 3.7], "Self-service": [4.4, 3.9, 4.5, 4.0]}
        >>> shortlist.screen(runs, goal="min").survivor_names
        ['Two', 'Self-service']
    """
    given = {"goal": goal, "delta": delta, "alpha": alpha, "crn": crn, **options}
    checked = validate(screening.ScreenOptions, {name: value for name, value in given.items() if value is not None})
    data = table_source(data, "data")
    if isinstance(data, np.ndarray) and data.ndim == 2:
        data, checked = dict(enumerate(data.T)), checked.model_copy(update={"layout": "wide", "run": "none"})
    table, answer = screening.screen(data, checked)
    return Result(answer.result, lambda: (table, answer.systems), origin=GivenData(table, answer))
