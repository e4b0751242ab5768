"""A model whose `params` differ by system, as after `what_if`: one copy is loaded for each set of them."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.models.checks.findings import Finding
from shortlist.models.interface import Model, Outcome, Setting
from shortlist.models.labels import label
from shortlist.models.spaces.designs import identity
from shortlist.models.streams import Floats, Ints, unpack
from shortlist.models.systems import SystemTable

Loader = Callable[[Mapping[str, Any], Setting], Model]
"""Loads the model with some of its params replaced."""


def objects_by_label(table: SystemTable, columns: Mapping[str, Any]) -> dict[str, Any]:
    """Return the columns of a table with the objects that its labels stand for, from an earlier job's `columns`."""
    found = {}
    for name, objects in columns.items():
        known: dict[str, dict[str, object]] = {}
        for each in objects.values() if isinstance(objects, Mapping) else objects.tolist():
            known.setdefault(identity(label(each)), {})[repr(each)] = each
        meant = [list(known.get(identity(cell), {"": cell}).values()) for cell in table.data[name].tolist()]
        if any(len(alike) > 1 for alike in meant):
            raise InputError(f"systems.{name}", "has several objects of one name, so a what-if cannot tell them apart")
        found[name] = np.fromiter((alike[0] for alike in meant), dtype=object, count=len(meant))
    return found


def joined(parts: Sequence[tuple[Ints, Outcome]], size: int) -> Outcome:
    """Join the outcomes of the parts of a batch, each given with its places."""
    widest = max((outcome for _, outcome in parts), key=lambda each: each.values.shape[1:])
    values = np.full((size, *widest.values.shape[1:]), np.nan)
    for places, outcome in parts:
        if outcome.values.shape[1:] == values.shape[1:]:  # else none of its replications has succeeded yet
            values[places] = outcome.values
    failures = [each for _, outcome in parts for each in outcome.failures]
    warnings = [each for _, outcome in parts for each in outcome.warnings]
    retries = sum(outcome.retries for _, outcome in parts)
    return replace(widest, values=values, failures=failures, warnings=warnings, retries=retries)


class Varied(Model):
    """The columns called `names` are given to the model as its params are, and are no part of a system."""

    def __init__(self, load: Loader, names: Sequence[str], setting: Setting) -> None:
        table = setting.table
        own = SystemTable({name: it for name, it in table.columns().items() if name not in names}, absent=table.absent)
        settings = [json.dumps({name: row[name] for name in names}) for row in table.rows(range(len(table)))]
        kinds, self.copy_of = np.unique(settings, return_inverse=True)
        with ExitStack() as held:
            self.copies = []
            for each in kinds.tolist():
                self.copies.append(load(json.loads(each), replace(setting, table=own)))
                held.callback(self.copies[-1].close)
            self.release = held.pop_all().close
        self.vectorized, self.concurrency = self.copies[0].vectorized, self.copies[0].concurrency

    def _parts(self, systems: Ints) -> list[tuple[Model, Ints]]:
        """Return each copy that some of these systems belong to, with their places."""
        copy_of = self.copy_of[systems]
        return [(self.copies[each], np.flatnonzero(copy_of == each)) for each in np.unique(copy_of).tolist()]

    def run(self, keys: Ints, *, halt: bool) -> Outcome:
        parts = [(places, model.run(keys[places], halt=False)) for model, places in self._parts(unpack(keys)[0])]
        return joined(parts, len(keys))

    def check(self, systems: Sequence[int] | None = None) -> list[Finding]:
        if systems is None:
            return [each for model in self.copies for each in model.check()]
        wanted = np.array(systems)
        return [each for model, places in self._parts(wanted) for each in model.check(wanted[places].tolist())]

    def forget(self) -> None:
        for model in self.copies:
            model.forget()

    def repeat_alone(self, keys: Ints, expected: Floats) -> list[Finding]:
        parts = self._parts(unpack(keys)[0])
        return [each for model, places in parts for each in model.repeat_alone(keys[places], expected[places])]
