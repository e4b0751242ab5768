"""What a job would cost."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from shortlist.base.printable import for_terminal
from shortlist.base.wording.phrases import counted, duration
from shortlist.engine.results import EstimateJson
from shortlist.reports.words.markup import render
from shortlist.reports.words.question import Table
from shortlist.results.records import Record

if TYPE_CHECKING:
    import pandas as pd

RANGES = ("replications", "seconds", "cpu_seconds")
LONG_SECONDS = 600  # the choice of workers is shown for a job that may take this long on one
NO_END = "no end in sight"
REACH = {"no": "the budget ends first", "maybe": "the budget may end first"}


def _counts(ends: Sequence[int]) -> str:
    """To two digits, rounded outward."""
    if ends[0] == ends[1]:
        return f"{ends[0]:,}"
    low, high = (10 ** max(len(str(end)) - 2, 0) for end in ends)
    return f"{ends[0] // low * low:,} to {math.ceil(ends[1] / high) * high:,}"


def _with_ranges(data: Mapping[str, Any]) -> Record:
    return Record({**data} | {name: data[name] and tuple(data[name]) for name in RANGES if name in data})


class Estimate:
    """`replications` and `seconds` are 80% ranges, `(low, high)`, of the whole job. `table` has a row of the same for
    each of several deltas. A range is None without a `delta` that the procedure needs, or with no end in sight.
    Under a budget, `within_budget` says whether a delta will be reached: "yes", "maybe" or "no".

    For a comparison, `by_output` has a row for each `output`, with what its precision alone would take.

    `by_workers` has a row for each of several numbers of `workers`, with the ranges of `seconds` and `cpu_seconds`.
    `workers_for_deadline` is the fewest that should meet the job's `deadline`, once they are there.

    The other keys of `to_dict()` are attributes too: `delta`, `first_stage`, `seconds_per_replication`, `workers`,
    `outputs`, `warnings` and `seed`.
    """

    def __init__(self, data: EstimateJson) -> None:
        self._data = data
        vars(self).update(_with_ranges(data))
        self.table = list(map(_with_ranges, data["table"]))
        self.by_workers = list(map(_with_ranges, data.get("by_workers", [])))  # an older service sends neither
        self.by_output = list(map(_with_ranges, data.get("by_output", [])))
        self.workers_for_deadline = data.get("workers_for_deadline")

    def __setstate__(self, state: dict[str, EstimateJson]) -> None:
        """Every attribute is made again, since an older pickle lacks some."""
        Estimate.__init__(self, state["_data"])

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"an estimate has no {name!r}")

    def to_dict(self) -> EstimateJson:
        return copy.deepcopy(self._data)

    def to_pandas(self) -> pd.DataFrame:
        """The table."""
        import pandas as pd

        if self.by_output:
            return pd.DataFrame(self.by_output, columns=["output", "replications", "seconds"])
        budgeted = any("within_budget" in row for row in self.table)
        return pd.DataFrame(self.table, columns=["delta", "replications", "seconds", *["within_budget"] * budgeted])

    def _sentences(self) -> list[str]:
        workers = f"{self.workers:,} worker{'s' * (self.workers > 1)}"
        if self.replications:
            job = "The job" if self.delta is None else f"With delta={self.delta:g} the job"
            cost = f"{job} should take {_counts(self.replications)} replications and {duration(*self.seconds)}"
        elif self.delta is None and self.table:
            cost = "Choose a delta, the smallest difference that matters, by what it would cost"
        else:
            cost = f"The job has {NO_END}, so give it a budget. It would run"
        basis = f"{self.first_stage:,} replications of {duration(self.seconds_per_replication)} each"
        short = REACH.get(self._data.get("within_budget", ""))
        cost += f" on {workers}" + (f", but {short}, so it would promise less." if short else ".")
        if needed := self.workers_for_deadline:
            cost += f" Its deadline needs about {counted(needed, 'worker')}."
        return [cost, f"The ranges are {self.level:.0%} ones, from {basis} (seed {self.seed})."]

    def _rows(self) -> list[tuple[str, ...]]:
        rows = [
            (f"{row.delta:g}", _counts(row.replications), duration(*row.seconds))
            if row.replications
            else (f"{row.delta:g}", NO_END, "")
            for row in self.table
        ]
        marks = [REACH.get(row.get("within_budget", ""), "") for row in self.table]
        marked = zip([("delta", "replications", "time"), *rows], ["", *marks], strict=True)
        return [(*row, mark)[: 3 + any(marks)] for row, mark in marked] if rows else []

    def _tables(self) -> list[list[tuple[str, ...]]]:
        pools: list[tuple[str, ...]] = [
            (f"{row.workers:,}", duration(*row.seconds), duration(*row.cpu_seconds)) for row in self.by_workers
        ]
        long = bool(pools) and self.by_workers[0].seconds[1] >= LONG_SECONDS
        costed = [row for row in self.by_output if row.replications]
        outputs: list[tuple[str, ...]] = [(it.output, _counts(it.replications), duration(*it.seconds)) for it in costed]
        first = [("output", "replications", "time"), *outputs] if outputs else self._rows()
        return [rows for rows in (first, [("workers", "time", "CPU time"), *pools] * long) if rows]

    def __repr__(self) -> str:
        lines = self._sentences()
        for rows in self._tables():
            widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
            lines += ["", *("   ".join(map(str.rjust, row, widths)).rstrip() for row in rows)]
        return "\n".join([*lines, *(for_terminal(f"Warning: {text}") for text in self.warnings)])

    def _repr_html_(self) -> str:
        tables = [Table("", list(header), list(map(list, rows))) for header, *rows in self._tables()]
        warnings = [f"Warning: {text}" for text in self.warnings]
        return render("tables.html", opening=" ".join(self._sentences()), tables=tables, closing=warnings)
