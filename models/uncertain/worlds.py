"""The worlds of a job with uncertain inputs. A world resamples each set of observations and draws each distribution.

It is a function of the seed and its number. A stretch of replication numbers is set aside for each world, so a
replication is still a function of its key alone. All other numbers have the inputs as given.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.models.streams import Floats, Ints
from shortlist.models.uncertain.resampling import Resampler
from shortlist.models.uncertain.specs import DISCRETE, InputSpec, columns_of

FIRST_NUMBER, RUNS, MOST_WORLDS = 1_500_000_000, 64, 2000  # each world has so many numbers, from the first on
AS_GIVEN = -1  # in place of a world's number
STRATA = 200  # so many worlds in a row draw once from each of so many slices of a distribution
MOST_REMEMBERED = 500_000  # places of one input's resamples, since each pass asks for them again
MOST_KINDS = 4  # of a column of text, whose frequencies describe it
MOST_PAIRED = 4  # columns, whose products describe how they go together


def first_number(world: Any) -> Any:
    """Return the number of a world's first replication."""
    return FIRST_NUMBER + RUNS * world


def world_of(numbers: Ints) -> Ints:
    """Return the world of each replication number, or `AS_GIVEN`."""
    worlds = (numbers - FIRST_NUMBER) // RUNS
    return np.where((worlds >= 0) & (worlds < MOST_WORLDS), worlds, AS_GIVEN)


class UncertainInput:
    """One input's value in each world. Its random numbers follow from its name, whatever other inputs there are."""

    def __init__(self, name: str, seed: int) -> None:
        self.name, self.field, self._entropy = name, f"uncertain.{name}", [seed, zlib.crc32(name.encode())]

    def _rng(self, number: int) -> np.random.Generator:
        return np.random.default_rng([*self._entropy, number])

    def value(self, world: int) -> Any:
        """Return what the model is given."""
        raise NotImplementedError

    def features(self, count: int) -> Floats:
        """Describe the first so many worlds, by a few numbers each. Those that tend to matter most come first."""
        raise NotImplementedError


class ObservedInput(UncertainInput):
    def __init__(self, name: str, seed: int, observed: list[Any] | dict[str, list[Any]], in_order: bool) -> None:
        super().__init__(name, seed)
        self.columns = {name: np.array(cells) for name, cells in columns_of(observed, self.field).items()}
        self._places: dict[int, Ints] = {}
        self.is_table = isinstance(observed, dict)
        if not self.is_table and len({cells.dtype.kind == "U" for cells in self.columns.values()}) > 1:
            raise InputError(self.field, "has rows of both numbers and text: give a table with named columns")
        self.resampler = Resampler(np.column_stack(list(map(_numbers, self.columns.values()))), in_order, self.field)

    def places(self, world: int) -> Ints:
        if (found := self._places.get(world)) is None:
            found = np.arange(self.resampler.count) if world == AS_GIVEN else self.resampler.draw(self._rng(world))
            if len(self._places) * len(found) < MOST_REMEMBERED:
                self._places[world] = found
        return found

    def value(self, world: int) -> Any:
        places = self.places(world)
        columns = {name: cells[places] for name, cells in self.columns.items()}
        if self.is_table:
            import pandas as pd

            return pd.DataFrame(columns)
        return columns[""] if "" in columns else np.column_stack(list(columns.values()))

    def features(self, count: int) -> Floats:
        """Give the columns' means, then their spreads, the means of their ranks, and how they go together."""
        numbers = self.resampler.columns
        scores = (numbers - numbers.mean(axis=0)) / np.where(numbers.std(axis=0) > 0, numbers.std(axis=0), 1)
        ranks = np.column_stack([np.sort(each).searchsorted(each) for each in numbers.T])
        first, second = np.triu_indices(min(scores.shape[1], MOST_PAIRED), 1)
        terms = np.column_stack([scores, scores**2, ranks, scores[:, first] * scores[:, second]])
        return np.array([np.bincount(self.places(world), minlength=len(terms)) @ terms for world in range(count)])


def _numbers(cells: Any) -> Floats:
    """Return a column as numbers. Text becomes a column of 0 and 1 for each of its commonest values."""
    if cells.dtype.kind != "U":
        return np.asarray(cells, dtype=float)
    kinds, counts = np.unique(cells, return_counts=True)
    return np.asarray(cells[:, None] == kinds[np.argsort(-counts, kind="stable")[:MOST_KINDS]], dtype=float)


class DrawnInput(UncertainInput):
    """An input with a distribution. As given, it has the median."""

    def __init__(self, name: str, seed: int, spec: InputSpec) -> None:
        super().__init__(name, seed)
        self.quantile, self._drawn = _quantile_function(spec, self.field), dict[int, Any]()

    def _slice(self, group: int) -> Any:
        if group not in self._drawn:
            rng = self._rng(group)
            self._drawn[group] = self.quantile((rng.permutation(STRATA) + rng.uniform(1e-6, 1, STRATA)) / STRATA)
        return self._drawn[group]

    def value(self, world: int) -> Any:
        found = self.quantile(np.array([0.5]))[0] if world == AS_GIVEN else self._slice(world // STRATA)[world % STRATA]
        return found.item()

    def features(self, count: int) -> Floats:
        values = np.array([self.value(world) for world in range(count)], dtype=float)
        return np.column_stack([values, np.sort(values).searchsorted(values)])


def _quantile_function(spec: InputSpec, field: str) -> Callable[[Floats], Any]:
    if spec.quantiles is not None:
        values = np.sort(spec.quantiles)
        return lambda shares: values[np.minimum((shares * len(values)).astype(int), len(values) - 1)]
    if spec.distribution is None:
        low, high = spec.low or 0.0, spec.high or 0.0
        return lambda shares: (1 - shares) * low + shares * high
    from scipy import stats

    family, params = getattr(stats, spec.distribution), spec.params
    names = ", ".join(filter(None, [family.shapes, "loc" if spec.distribution in DISCRETE else "loc, scale"]))
    try:
        frozen = family(**params) if isinstance(params, dict) else family(*params)
    except TypeError:
        raise InputError(field, f"{spec.distribution} takes these parameters: {names}") from None
    with np.errstate(all="ignore"):
        ends = abs(frozen.ppf([1e-9, 0.5, 1 - 1e-9]))
    if not (ends < (1e15 if spec.distribution in DISCRETE else 1e100)).all():
        raise InputError(field, f"{params} do not make a {spec.distribution} distribution, which takes {names}")
    return lambda shares: frozen.ppf(shares).astype(int if spec.distribution in DISCRETE else float)


class Worlds:
    """A job's uncertain inputs. Making one checks them."""

    def __init__(self, specs: Mapping[str, InputSpec], seed: int) -> None:
        self._made_from = specs, seed
        self.inputs: dict[str, UncertainInput] = {}
        for name, spec in specs.items():
            if spec.table is not None:
                raise InputError(f"uncertain.{name}.table", "an upload is known only to the service that holds it")
            if spec.observed is None:
                self.inputs[name] = DrawnInput(name, seed, spec)
            else:
                self.inputs[name] = ObservedInput(name, seed, spec.observed, spec.in_order)

    def __bool__(self) -> bool:
        return bool(self.inputs)

    def __reduce__(self) -> tuple[Any, ...]:
        return Worlds, self._made_from

    @cached_property
    def observed(self) -> dict[str, Resampler]:
        return {name: each.resampler for name, each in self.inputs.items() if isinstance(each, ObservedInput)}

    def values(self, world: int) -> dict[str, Any]:
        return {name: each.value(world) for name, each in self.inputs.items()}

    def describe(self, world: int) -> str:
        """Describe a world for an error message, without any observation."""
        parts = (
            f"{name} resampled" if name in self.observed else f"{name}={each.value(world):.6g}"
            for name, each in self.inputs.items()
        )
        return f"world {world} of the uncertain inputs, with {', '.join(parts)}"
