"""What a job takes over from the one that it extends.

The new job starts from nothing, as a fresh one would, and is served the values that already exist. A replication is a
function of its key alone, so the answer is the fresh job's. Before any is served, a worker repeats a few of them: that
is what shows the model to be the same one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.base.errors import InputError, JobError
from shortlist.engine.kept.ledger import MOST_REPLICATIONS
from shortlist.engine.kept.replications import Record, Runs
from shortlist.engine.workers.simulator import Columns, Known, Recipe, batch_means_of, keys_in_batches
from shortlist.models.adapters.outputs import UNNAMED, Outputs
from shortlist.models.checks.examination import changed
from shortlist.models.interface import ModelFault, Outcome
from shortlist.models.streams import pack, unpack
from shortlist.models.watched import Watched
from shortlist.procedures.statistics.arrays import Floats, Ints

MOST_HANDED_ON = 2 * MOST_REPLICATIONS  # a chain of extensions holds what each job used, and would grow without end


class ModelChanged(InputError):
    def __init__(self, evidence: str) -> None:
        super().__init__("model", f"the model has changed: {evidence}. Its earlier replications cannot be reused")


class Inheritance:
    """`runs` have the new job's objective. `unsteady` are outputs known not to repeat, such as a running time."""

    def __init__(self, runs: Runs, recipe: Recipe, unsteady: list[str], verified: bool = False) -> None:
        self.recipe, self.unsteady, self.verified = recipe, unsteady, verified
        outcome = Outcome(runs.values.copy(), outputs=runs.columns.others, objective=runs.columns.objective)
        rows = Watched(recipe.watched, recipe.table).add_to(outcome, runs.keys).values.reshape(len(runs), -1)
        good = np.isfinite(rows[:, 0])  # the others fail this job, which must find that out as a fresh one would
        self.runs, self._rows = runs.at(good), rows[good]

    @classmethod
    def from_earlier(cls, record: Record, recipe: Recipe) -> Inheritance | None:
        """None if there is nothing that the new job can use."""
        runs: Runs | None = Runs.held(record)
        if runs and record["objective"] != recipe.model.objective:
            runs = _with_objective(runs, recipe)
        if not runs:
            return None
        findings = record["checks"]["findings"]
        unsteady = [output for kind, _, output in findings if kind.startswith("unrepeatable")]
        found = cls(runs.at(slice(MOST_HANDED_ON)), recipe, unsteady)
        return found if found.runs else None

    @classmethod
    def from_checkpoint(cls, record: Record, recipe: Recipe) -> Inheritance | None:
        if record["inherited"] is None:
            return None
        keys, values = record["inherited"]
        runs = Runs(keys, values, Columns.load(record["columns"]) or Columns())
        return cls(runs, recipe, record["unsteady"], record["verified"])

    def save(self) -> dict[str, Any]:
        block = [self.runs.keys, self.runs.values]
        saved = {"columns": list(self.runs.columns), "unsteady": self.unsteady, "verified": self.verified}
        return saved | {"inherited": block}

    def probes(self) -> Ints:
        """The keys to repeat, one a system: the extremes, where a rare event shows, and the last."""
        objective = self.runs.values[:, 0]
        keys = self.runs.keys[np.array([objective.argmin(), objective.argmax(), -1])]
        return keys[np.unique(unpack(keys)[0], return_index=True)[1]]

    def verify(self, keys: Ints, values: Floats, columns: Columns | None) -> None:
        had = self.runs.columns
        if columns != had:
            raise ModelChanged(f"its outputs were {had.listed()} and now are {(columns or Columns()).listed()}")
        before, now = self.runs.values[self.runs.keys.searchsorted(keys)], values.reshape(len(keys), -1)[:, : had.width]
        differs = changed(before, now, np.zeros(1))
        differs[:, [name in self.unsteady for name in (had.objective, *had.others)]] = False
        if differs.any():
            row, column = np.argwhere(differs)[0]
            system, replication = unpack(int(keys[row]))
            name = f" for {had.others[column - 1]}" if column else ""
            raise ModelChanged(
                f"replication {replication:,} of system {system:,} gave {before[row, column]:.15g}{name} "
                f"and now gives {now[row, column]:.15g}"
            )
        self.verified = True

    def values(self) -> tuple[Ints, Floats]:
        """The keys and values of the batches that are whole, as a worker would return them. It may be called once."""
        m, keys, rows = self.recipe.batch_means, self.runs.keys, self._rows
        del self._rows
        rows = rows[:, 0] if rows.shape[1] == 1 else rows
        if m == 1:
            return keys, rows
        system, number = unpack(keys)
        batches, inverse, sizes = np.unique(pack(system, number // m), return_inverse=True, return_counts=True)
        whole = sizes == m
        return batches[whole], batch_means_of(rows[whole[inverse]], m, self.recipe.bounds) if whole.any() else rows[:0]

    def known(self, keys: Ints) -> Known | None:
        """What a worker need not simulate of these batches."""
        wanted = keys_in_batches(keys, self.recipe.batch_means)
        places = np.minimum(self.runs.keys.searchsorted(wanted), len(self.runs) - 1)
        runs = self.runs.at(np.unique(places[self.runs.keys[places] == wanted]))
        return Known(runs.keys, runs.values, runs.columns) if runs else None


def _with_objective(runs: Runs, recipe: Recipe) -> Runs | None:
    """None if the outputs do not give it, which the new job's first replication will say."""
    named = runs.outputs
    if runs.columns.objective is not None or not named:
        named[runs.columns.objective or UNNAMED] = runs.values[:, 0]
    outputs = Outputs(recipe.model.objective, recipe.table)
    try:
        row = outputs.unnamed(named[UNNAMED]) if list(named) == [UNNAMED] else outputs.ordered(named)
        outcome = outputs.outcome(np.column_stack(row) if isinstance(row, list) else row, runs.keys)
    except (ModelFault, JobError):
        return None
    return Runs(runs.keys, outcome.values.reshape(len(runs), -1), Columns(outcome.objective, outcome.outputs))
