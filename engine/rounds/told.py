"""The replications that have been told so far. They stand in for the job's model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from shortlist.base.errors import JobError
from shortlist.engine.replications.record import NO_KEYS
from shortlist.models.adapters.outputs import UNNAMED, Outputs
from shortlist.models.interface import Failure, Model, ModelFault, Outcome
from shortlist.models.streams import Floats, Ints
from shortlist.models.systems import SystemTable


@dataclass(frozen=True)
class Told:
    """A value of each output for each of `keys`, which ascend. `booleans` are the outputs given as true or false."""

    keys: Ints
    outputs: dict[str, Floats]
    booleans: list[str]

    @classmethod
    def nothing(cls) -> Told:
        return cls(NO_KEYS, {}, [])

    def places(self, keys: Ints) -> Ints:
        """Where each key is, or -1."""
        if not len(self.keys):
            return np.full(len(keys), -1)
        places = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        return np.where(self.keys[places] == keys, places, -1)

    def has(self, keys: Ints) -> Any:
        return self.places(keys) >= 0

    def values(self, name: str, keys: Ints) -> Floats:
        """Return an output of these runs, with NaN where there is none."""
        if name not in self.outputs or not len(self.keys):
            return np.full(len(keys), np.nan)
        places = self.places(keys)
        return np.where(places < 0, np.nan, self.outputs[name][places])

    def has_values(self, keys: Ints, names: list[str]) -> Any:
        """Mark the runs that have a finite value of each of these outputs."""
        return np.all([self.has(keys), *(np.isfinite(self.values(name, keys)) for name in names)], axis=0)

    def without_empty_outputs(self) -> Told:
        outputs = {name: values for name, values in self.outputs.items() if not np.isnan(values).all()}
        return Told(self.keys, outputs or self.outputs, self.booleans) if len(self.keys) else Told.nothing()

    def without(self, keys: Ints) -> Told:
        kept = ~np.isin(self.keys, keys)
        return Told(self.keys[kept], {name: values[kept] for name, values in self.outputs.items()}, self.booleans)

    def merged(self, new: Told) -> Told:
        """Where both have a value, the new one stands, unless only the old one is finite."""
        keys, outputs = np.union1d(self.keys, new.keys), {}
        for name in dict.fromkeys([*self.outputs, *new.outputs]):
            column = outputs[name] = np.full(len(keys), np.nan)
            for each in (self, new):
                if (values := each.outputs.get(name)) is not None:
                    places = keys.searchsorted(each.keys)
                    given = np.isfinite(values) | np.isnan(column[places])
                    column[places[given]] = values[given]
        numeric = {name for each in (self, new) for name in each.outputs if name not in each.booleans}
        return Told(keys, outputs, [name for name in outputs if name not in numeric])


class ToldModel(Model):
    """It is run only on keys that have been told."""

    def __init__(self, told: Told, objective: str | None, table: SystemTable) -> None:
        self.told, self.outputs = told, Outputs(objective, table)

    def run(self, keys: Ints, *, halt: bool) -> Outcome:
        places, outputs = self.told.places(keys), self.outputs
        named = {name: values[places] for name, values in self.told.outputs.items()}
        try:
            row = outputs.unnamed(named[UNNAMED]) if list(named) == [UNNAMED] else outputs.ordered(named)
        except ModelFault as fault:
            raise JobError(f"The simulator {fault}.") from None
        outcome = outputs.outcome(np.column_stack(row) if isinstance(row, list) else row, keys)
        sample = [name in self.told.booleans or 0.5 for name in outputs.names or named]
        outcome.boolean = outputs.is_boolean([sample if isinstance(row, list) else sample[0]])
        objective = outcome.values.reshape(len(keys), -1)[:, 0]
        outcome.failures = [Failure.of(key, "gave no value") for key in keys[np.isnan(objective)].tolist()]
        return outcome.flag_non_finite(keys)
