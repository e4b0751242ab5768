"""The formulas that a job's limits and objectives name, worked out for each replication."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.models.adapters.outputs import UNNAMED
from shortlist.models.expressions import Expression
from shortlist.models.interface import Failure, Outcome
from shortlist.models.periods.sketch import visible
from shortlist.models.streams import Floats, Ints, unpack
from shortlist.models.systems import SystemTable


def known_values(formula: str, table: SystemTable, field: str) -> Floats | None:
    """Its value for each system, if it is made of parameters alone."""
    expression = Expression.over(formula, table.parameters)
    if expression is None:
        return None
    values = np.array(np.broadcast_to(expression.numbers(table.columns()), len(table)), dtype=float)
    if not np.isfinite(values).all():
        raise InputError(field, f"{formula!r:.80} is not a finite number for system {np.isfinite(values).argmin()}")
    return values


def is_condition(formula: str) -> bool:
    try:
        return Expression(formula, None, "", "output").is_condition
    except InputError:  # it may yet read, once the outputs' names are known
        return False


class Watched:
    """Adds a column for each formula, under the formula's own text, unless an output already has that name."""

    def __init__(self, formulas: Sequence[str], table: SystemTable) -> None:
        self.formulas, self.table = formulas, table
        self._read: dict[str, Expression] = {}

    def add_to(self, outcome: Outcome, keys: Ints) -> Outcome:
        values = outcome.values.reshape(len(keys), -1)
        if not self.formulas or np.isnan(values[:, 0]).all():
            return outcome
        named = {outcome.objective or UNNAMED: values[:, 0]} | dict(zip(outcome.outputs, values[:, 1:].T, strict=True))
        try:
            columns = {formula: self._column(formula, named, keys) for formula in self.formulas}
        except InputError as error:
            shown = ", ".join(visible(named))
            reason = f"returned outputs ({shown}) that do not give a limit or an objective: {error.message}"
            return Outcome(np.full(len(keys), np.nan), _first_of_each(keys, reason))
        added = [formula for formula in self.formulas if formula not in outcome.outputs]
        outcome.values = np.column_stack([values, *(columns[formula] for formula in added)])
        outcome.outputs = (*outcome.outputs, *added)
        for formula, column in columns.items():
            bad = ~np.isfinite(column) & ~np.isnan(outcome.values[:, 0])
            outcome.failures += _first_of_each(keys[bad], f"gave no finite value for {formula}")
            outcome.values[bad, 0] = np.nan
        return outcome

    def _column(self, formula: str, named: dict[str, Any], keys: Ints) -> Floats:
        if formula in named:
            return np.asarray(named[formula])
        if formula not in self._read:
            self._read[formula] = Expression(formula, dict.fromkeys([*named, *self.table.parameters]), "", "output")
        expression = self._read[formula]
        outputs = [named[name] for name in expression.used if name in named]
        columns = named if len(outputs) == len(expression.used) else self.table.columns(unpack(keys)[0]) | named
        found = np.broadcast_to(expression.numbers(columns), len(keys))
        return np.where(np.isnan(outputs).any(axis=0), np.nan, found)  # a comparison would hide a missing value


def _first_of_each(keys: Ints, reason: str) -> list[Failure]:
    return [Failure.of(key, reason) for key in keys[np.unique(unpack(keys)[0], return_index=True)[1]]]
