"""The table of a search, which grows as designs are proposed."""

from __future__ import annotations

import copy
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shortlist.models.spaces.space import Design
from shortlist.models.streams import Ints
from shortlist.models.systems import SystemTable


def identity(value: object) -> str:
    """The same for two designs, or two values, only if a model cannot tell them apart."""
    return json.dumps(value, sort_keys=True)


class Designs(SystemTable):
    """The first `k` rows are the job's systems. It may know later rows too: those of an earlier job, whose replications
    are stored under their numbers. A worker's copy knows only the rows that it has been sent.

    `kinds` has each column's type, so that a model sees the same types whichever designs share its call.
    """

    grows = True

    def __init__(self, kinds: Mapping[str, np.dtype[Any]], known: Sequence[Design] = (), k: int = 0) -> None:
        self.kinds, self.grid, self.absent, self.k = dict(kinds), False, {}, k
        self.known = dict(enumerate(known))
        self._numbers = {identity(design): index for index, design in enumerate(known[:k])}
        self._objects: dict[str, Mapping[str, object]] = {}

    def __bool__(self) -> bool:
        return True

    def dumps(self) -> str:
        """All the rows that it knows, as JSON."""
        return json.dumps(self.all_known())

    def restored(self, text: str | None, k: int | None = None) -> Designs:
        """A table of these columns that knows the rows of `dumps`. Unless `k` says otherwise, all are its systems."""
        known = json.loads(text or "[]")
        return Designs(self.kinds, known, len(known) if k is None else k)

    def misfits(self) -> list[int]:
        """The rows of an earlier job that these columns cannot hold, such as a baseline between two whole numbers."""
        typed = {name: kind for name, kind in self.kinds.items() if kind != np.dtype(object)}
        return [i for i, row in self.known.items() if any(np.dtype(type(row[n])) != it for n, it in typed.items())]

    def copy(self) -> Designs:
        return Designs(self.kinds, self.all_known(), self.k)

    def all_known(self) -> list[Design]:
        return [self.known[index] for index in range(len(self.known))]

    def add(self, designs: Iterable[Design]) -> tuple[Ints, list[int]]:
        """The index of each design, which is appended if it is new, and the indices that were another design's."""
        indices, replaced = [], []
        for design in designs:
            if (key := identity(design)) not in self._numbers:
                replaced += [self.k] * self.put({self.k: design})
                self._numbers[key], self.k = self.k, self.k + 1
            indices.append(self._numbers[key])
        return np.array(indices, dtype=np.int64), replaced

    def put(self, designs: Mapping[int, Design]) -> bool:
        """Learn some rows. Returns whether any takes the place of another design."""
        differs = any(identity(self.known[i]) != identity(design) for i, design in designs.items() if i in self.known)
        self.known.update(designs)
        return differs

    def index_of(self, design: Design) -> int | None:
        """Return the index of a design, if it is one of the job's systems."""
        return self._numbers.get(identity(design))

    def some(self, indices: Iterable[int]) -> dict[int, Design]:
        return {index: self.known[index] for index in indices}

    def snapshot(self) -> SystemTable:
        return SystemTable(self.columns())

    def with_columns(self, columns: Mapping[str, Any]) -> SystemTable:
        """A view that grows with this table. Each of `columns` maps the `identity` of labels to their objects."""
        view = copy.copy(self)
        view._objects = dict(columns)
        return view

    @property
    def parameters(self) -> list[str]:
        return list(self.kinds)

    @property
    def name_column(self) -> None:
        """A decision called "name" does not label a design."""

    @property
    def data(self) -> dict[str, NDArray[Any]]:  # type: ignore[override]
        return self.columns()

    def columns(self, indices: Any = None) -> dict[str, NDArray[Any]]:
        wanted, places = np.unique(np.arange(self.k) if indices is None else indices, return_inverse=True)
        rows, found = [self.known[index] for index in wanted.tolist()], {}
        for name, kind in self.kinds.items():
            values = [row[name] for row in rows]
            if objects := self._objects.get(name):
                values, kind = [objects.get(identity(value), value) for value in values], np.dtype(object)
            found[name] = np.fromiter(values, kind, len(values))[places]
        return found
