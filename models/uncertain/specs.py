"""How a job gives an uncertain input: by observations, by a distribution or by a range."""

from __future__ import annotations

import math
from typing import Any, Self

from pydantic import Field, model_validator

from shortlist.base.errors import InputError, unknown
from shortlist.models.names import match
from shortlist.models.spec import Strict
from shortlist.models.systems import SystemTable

FEWEST_OBSERVATIONS, MOST_CELLS, MOST_COLUMNS = 10, 200_000, 50
FORMS = ("observed", "table", "distribution", "quantiles", "low")
# Those of scipy.stats whose quantiles are quick whatever their parameters, since a service works them out.
CONTINUOUS = (
    *("norm", "lognorm", "truncnorm", "t", "uniform", "loguniform", "triang", "trapezoid", "beta", "expon", "gamma"),
    *("erlang", "invgamma", "chi2", "weibull_min", "logistic", "fisk", "laplace", "pareto", "gumbel_r"),
)
DISCRETE = ("bernoulli", "binom", "poisson", "nbinom", "geom", "randint")


class InputSpec(Strict):
    """One uncertain input. A pair of numbers stands for its `low` and `high`."""

    observed: list[Any] | dict[str, list[Any]] | None = Field(
        None, description="Observations: a list of values or of rows, or a table's columns by name."
    )
    table: str | None = Field(None, pattern=r"^[0-9a-f]{32}$", description="The id of an uploaded table of them.")
    column: str | list[str] | None = Field(None, description="The table's column, or several. Unset: all.")
    in_order: bool = Field(True, description="False: the observations are not in time order, as after sorting.")
    distribution: str | None = Field(None, description="The name of a distribution in scipy.stats, such as norm.")
    params: list[float] | dict[str, float] = Field([], description="Its parameters, in SciPy's order or by name.")
    quantiles: list[int | float] | None = Field(
        None, min_length=2, max_length=10_001, description="Any other distribution, as equally likely values."
    )
    low: float | None = Field(None, description="With `high`: a range, in which all numbers are equally likely.")
    high: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _pair(cls, given: Any) -> Any:
        if isinstance(given, dict) and "file" in given:
            raise ValueError("a service reads no file: upload it to /v1/tables, and give its id as `table`")
        if isinstance(given, dict | InputSpec):
            return given
        if isinstance(given, list) and len(given) == 2:
            return {"low": given[0], "high": given[1]}
        raise ValueError(
            'must be observations, as Observed(values) or {"observed": [...]}; a distribution; or a range (low, high)'
        )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(getattr(self, form) is not None for form in FORMS) != 1 or (self.low is None) != (self.high is None):
            raise ValueError("give exactly one of observed, table, distribution, quantiles, and low with high")
        if (self.column is not None and self.table is None) or (self.params and self.distribution is None):
            raise ValueError("column goes with a table, and params with a distribution")
        if self.low is not None and self.high is not None and not -1e100 <= self.low < self.high <= 1e100:
            raise ValueError(f"a range must be (low, high), with low below high (got {self.low:g} and {self.high:g})")
        if self.distribution is not None and self.distribution not in (*CONTINUOUS, *DISCRETE):
            raise ValueError(unknown("distribution", self.distribution, [*CONTINUOUS, *DISCRETE]))
        return self


def columns_of(observed: list[Any] | dict[str, list[Any]], field: str) -> dict[str, list[Any]]:
    """Check some observations, and return them by column. A plain list is the one column "", and rows are numbered."""
    if isinstance(observed, dict):
        columns = observed
    elif observed and isinstance(observed[0], list):
        if any(not isinstance(row, list) or len(row) != len(observed[0]) for row in observed):
            raise InputError(field, "its rows must all be of one length")
        columns = {str(j): list(cells) for j, cells in enumerate(zip(*observed, strict=True), 1)}
    else:
        columns = {"": observed}
    if len(lengths := set(map(len, columns.values()))) > 1:
        raise InputError(field, "its columns differ in length. If they were observed apart, make each an input")
    if (count := max(lengths, default=0)) < FEWEST_OBSERVATIONS:
        advice = "give a range or a distribution instead"
        raise InputError(field, f"has {count} observations, and resampling needs {FEWEST_OBSERVATIONS}: {advice}")
    check_amount(count, len(columns), field)
    for name, cells in columns.items():
        _check_cells(cells, f" of column {name!r:.60}" * bool(name), field)
    if all(len(set(cells)) == 1 for cells in columns.values()):
        advice = "give a range or a distribution for what might have been seen"
        raise InputError(field, f"its observations are all the same, so resampling would show no doubt: {advice}")
    return columns


def check_amount(rows: int, columns: int, field: str) -> None:
    """Refuse more observations than a job can carry."""
    if columns > MOST_COLUMNS:
        raise InputError(field, f"{columns:,} columns is over the limit of {MOST_COLUMNS}: name those that are needed")
    if rows * columns > MOST_CELLS:
        advice = "So many leave little doubt: pass them in model_params, or give a sample"
        raise InputError(field, f"{rows * columns:,} values is over the limit of {MOST_CELLS:,}. {advice}")


def _check_cells(cells: list[Any], column: str, field: str) -> None:
    are_text = isinstance(cells[0], str)
    for place, cell in enumerate(cells, 1):
        if cell is None or cell != cell or (isinstance(cell, str) and not cell.strip()):
            fault = "is empty. Fill it in, or leave the observation out"
        elif not isinstance(cell, str | int | float):
            fault = f"is a {type(cell).__name__}, and must be a number or text"
        elif isinstance(cell, str) != are_text:
            fault = "and the first are not both numbers or both text"
        elif not isinstance(cell, str) and abs(cell) > (2**63 - 1 if isinstance(cell, int) else 1e100):
            fault = "is infinite" if cell in (math.inf, -math.inf) else "is too large to compute with"
        else:
            continue
        raise InputError(field, f"observation {place:,}{column} {fault}")


def observed_in(table: SystemTable, column: str | list[str] | None, field: str) -> list[Any] | dict[str, list[Any]]:
    """Take the observations from a table that was read. Blank rows at the end, beside a longer column, are none."""
    found = {}
    for wanted in table.parameters if column is None else [column] if isinstance(column, str) else column:
        if (name := wanted if wanted in table.data else match(wanted, table.parameters)) is None:
            raise InputError(f"{field}.column", unknown("column", wanted, table.parameters))
        found[wanted] = name
    check_amount(len(table), len(found), field)
    whole = table.columns()
    columns = {wanted: whole[name].tolist() for wanted, name in found.items()}
    count = len(table)
    while count and all(cells[count - 1] in (None, "") for cells in columns.values()):
        count -= 1
    columns = {name: cells[:count] for name, cells in columns.items()}
    return next(iter(columns.values())) if len(columns) == 1 and not isinstance(column, list) else columns
