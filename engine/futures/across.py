"""Runs a stage that knows only systems: each value that it asks for is simulated in several futures, and combined."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.engine.claims.exclusions import Exclusions
from shortlist.engine.replications.spans import Spans
from shortlist.engine.results import ResultJson
from shortlist.engine.stages.stage import Context, Stage
from shortlist.models.futures import CrossedTable
from shortlist.models.streams import pack, unpack
from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Floats, Ints

Combine = Callable[[Floats], Floats]
"""From values by future, replication and output, to values by replication and output."""


def crossed_table(context: Context) -> CrossedTable:
    assert isinstance(context.job.table, CrossedTable)
    return context.job.table


def averaging(table: CrossedTable) -> Combine:
    """Return the way to average values over all the futures, by their weights."""
    weights = np.array(table.futures.weights)[:, None, None]
    return lambda values: (weights * values).sum(axis=0)


class AcrossFutures(Stage):
    """Runs `inner` in some `futures`, on replication numbers that are moved on by `offset`."""

    def __init__(self, context: Context, inner: Stage, futures: Ints, combine: Combine, offset: int = 0) -> None:
        super().__init__(context)
        self.inner, self.futures, self.combine, self.offset = inner, futures, combine, offset

    def in_the_job(self, systems: Ints) -> Ints:
        """Return the job's index of each of the inner stage's systems."""
        return systems

    def _expanded(self, systems: Ints, first: Ints, count: Ints) -> Request:
        rows = self.in_the_job(systems) * self.context.job.table.future_count + self.futures[:, None]
        return Request(rows.ravel(), np.tile(first, len(self.futures)), np.tile(count, len(self.futures)))

    def ask(self) -> Request | None:
        if (request := self.inner.ask()) is None:
            return None
        self.inner.pending.append(request)
        return self._expanded(request.system, request.first + self.offset, request.count)

    def tell(self, request: Request, values: Floats) -> None:
        own = self.inner.pending.popleft()
        self.inner.told += own.size * self.batch
        self.inner.tell(own, self.combine(values.reshape(len(self.futures), own.size, -1)))

    def used(self) -> Spans:
        spans = self.inner.used()
        systems, first = unpack(spans.starts)
        rows = self._expanded(systems, first + self.offset * self.batch, spans.lengths)
        return Spans.joined(Spans(pack(rows.system, rows.first), rows.count))

    def add_to(self, result: ResultJson) -> None:
        self.inner.add_to(result)

    def own_state(self) -> Any:
        return self.inner.save()

    def load_own(self, state: Any) -> None:
        self.inner.load(state)


class AveragedPilot(AcrossFutures):
    name = "pilot"


def on_average(context: Context, make: Callable[[Context, Ints | None], Stage], rows: Ints | None) -> AveragedPilot:
    """Make a pilot among the systems of these `rows`, which sees each system's average over the futures."""
    table, budget = crossed_table(context), context.job.spec.budget
    count, exclusions = table.future_count, Exclusions(len(table.systems))
    exclusions.failures = [each._replace(system=each.system // count) for each in context.exclusions.failures]
    budget = budget.model_copy(update={"replications": budget.replications and budget.replications // count})
    job = replace(context.job, table=table.systems).but(futures=None, across=None, budget=budget)
    inner = make(replace(context, job=job, exclusions=exclusions), None if rows is None else rows[::count] // count)
    return AveragedPilot(context, inner, np.arange(count), averaging(table))
