"""A column of cells, and what readers ask of a whole column at once.

Readers look at single cells only among a column's distinct ones or in a small sample, so their cost in Python does not
grow with its length. `formats/arrow_text.py` answers the same questions for text that never becomes Python strings.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shortlist.tables import cells as cell_text

Cells = NDArray[Any]
Mask = NDArray[np.bool_]

SAMPLE_CELLS = 200
LONG_COLUMN = 50_000
GLANCE_CELLS = 1000
DISTINCT_SHARE = 0.98  # a glance at a column with under 25,000 values has fewer
TABLE_FACTOR = 4  # keys that span up to this many times their count are looked up in a table; others are sorted
_PLAIN = {point: re.compile(rf"[-+0-9eE{point}\n]*") for point in ".,"}


class Groups(NamedTuple):
    """Each row's group, numbered from 0 in order of first appearance, and each group's first row."""

    codes: NDArray[Any]
    firsts: NDArray[Any]

    @property
    def size(self) -> int:
        return len(self.firsts)

    @classmethod
    def of(cls, keys: NDArray[Any]) -> Groups:
        """Rows with equal numbers form a group."""
        count = len(keys)
        if keys.dtype.kind == "i" and count and (span := int(keys.max()) - int(keys.min()) + 1) <= TABLE_FACTOR * count:
            keys = keys - keys.min() if keys.min() else keys
            first: NDArray[Any] = np.full(span, count, dtype=np.int32)
            np.minimum.at(first, keys, np.arange(count, dtype=np.int32))
            firsts = np.sort(first[first < count])
        else:
            _, first, keys = np.unique(keys, return_index=True, return_inverse=True)
            firsts = np.sort(first)
        numbers = np.empty(len(first), dtype=np.int32)
        numbers[keys[firsts]] = np.arange(len(firsts), dtype=np.int32)
        return cls(numbers[keys], firsts)

    @classmethod
    def single(cls, count: int) -> Groups:
        return cls(np.zeros(count, dtype=np.int32), np.zeros(1, dtype=np.int32))

    def split_by(self, *others: Groups) -> Groups:
        groups = self
        for other in others:
            groups = Groups.of(groups._pairs(other)) if groups.size > 1 else other
        return groups

    def count_with(self, other: Groups) -> int:
        """The size of `split_by(other)`, at less cost."""
        pairs = self._pairs(other)
        if self.size * other.size > 8 * TABLE_FACTOR * len(pairs):
            pairs.sort()
            return int(np.count_nonzero(pairs[1:] != pairs[:-1])) + 1
        seen = np.zeros(self.size * other.size, dtype=bool)
        seen[pairs] = True
        return int(np.count_nonzero(seen))

    def _pairs(self, other: Groups) -> NDArray[np.int64]:
        pairs = self.codes.astype(np.int64)
        pairs *= other.size
        pairs += other.codes
        return pairs

    def counts(self) -> NDArray[np.int64]:
        counts = np.zeros(self.size, dtype=np.int64)
        np.add.at(counts, self.codes, 1)  # bincount would first widen the codes
        return counts

    def order(self) -> NDArray[np.int64]:
        """The rows group after group, each in its own order."""
        narrow = self.codes.astype(np.uint16) if self.size <= 2**16 else self.codes  # NumPy sorts these by radix
        return narrow.argsort(kind="stable")

    def places(self) -> NDArray[np.int64]:
        """Each row's place among the rows of its group."""
        counts, places = self.counts(), np.empty(len(self.codes), dtype=np.int64)
        places[self.order()] = np.arange(len(places)) - (counts.cumsum() - counts).repeat(counts)
        return places

    def leading(self) -> Mask:
        """Whether a row is the first of its group."""
        mask = np.zeros(len(self.codes), dtype=bool)
        mask[self.firsts] = True
        return mask

    def first_repeat(self) -> int | None:
        return None if self.size == len(self.codes) else int(self.leading().argmin())

    def fix(self, values: NDArray[Any]) -> bool:
        """Whether each group has one value throughout."""
        return np.array_equal(values[self.firsts][self.codes], values, equal_nan=True)


class Column:
    """A cell is text ("" if empty), or a value that its source had typed."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, place: Any) -> Any:
        return self.at([place])[0]

    @property
    def holds_numbers(self) -> bool:
        """Whether the source typed the whole column as numbers or booleans."""
        return self._cells.dtype != object

    def array(self) -> Cells:
        return self._cells

    def at(self, places: Iterable[Any]) -> list[Any]:
        return self._cells[np.fromiter(places, np.int64)].tolist()

    def keep(self, mask: Mask) -> Column:
        return Column(self._cells[mask])

    def emptied(self, mask: Mask) -> Column:
        """Return a copy with nothing in the cells of `mask`."""
        return Column(np.where(mask, np.nan if self.holds_numbers else "", self.array()))

    def equals(self, cell: Any) -> Mask:
        return np.zeros(len(self), dtype=bool) if self.holds_numbers else np.asarray(self._cells == cell, dtype=bool)

    @cached_property
    def spellings(self) -> Groups:
        """Rows whose cells are the very same."""
        if self.holds_numbers:
            return Groups.of(self._cells)
        keys = self._cells.tolist()
        if not set(map(type, keys)) <= {str, float, int, type(None)}:  # a list has no hash, and True equals 1
            keys = list(map(repr, keys))
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        return Groups.of(np.fromiter(map(numbers.__getitem__, keys), np.int32, len(keys)))

    def levels(self) -> list[Any]:
        """The cell of each of `spellings`."""
        return self._cells[self.spellings.firsts].tolist()

    @cached_property
    def groups(self) -> Groups:
        """Rows with the same value. Whole numbers are not compared as text, which is slow when most differ."""
        numbers = None if self.has_marks() else self.plain(".")
        return self.spellings if numbers is None or numbers.dtype.kind != "i" else Groups.of(numbers)

    def plain(self, point: str) -> Cells | None:
        """An array of integers or floats, if every cell is a number with nothing but digits, signs and `point`."""
        if self.holds_numbers:
            return self._cells
        cells = self._cells.tolist()
        with suppress(TypeError, ValueError, OverflowError):
            text = "\n".join(cells)
            if _PLAIN[point].fullmatch(text) and len(parts := text.replace(",", ".").split("\n")) == len(cells):
                kind = float if any(sign in text for sign in ".,eE") else int
                return np.fromiter(map(kind, parts), kind, len(parts))
        return None

    def plain_part(self, point: str) -> tuple[Cells, Mask]:
        """Floats for cells that are quickly read, and a mask of the others, which have NaN."""
        if (numbers := self.plain(point)) is not None:
            return numbers.astype(float, copy=False), np.zeros(len(self), dtype=bool)
        return self._some_plain(point)

    def _some_plain(self, point: str) -> tuple[Cells, Mask]:
        odd = np.fromiter((type(cell) is not float for cell in self._cells), bool, len(self))
        return np.where(odd, np.nan, self._cells).astype(float), odd

    def has_marks(self) -> bool:
        """Whether any text holds a point or a comma."""
        return next(self.marked(), None) is not None

    def marked(self) -> Iterator[tuple[int, str]]:
        """The places and cells that hold a point or a comma. Those that repeat an earlier doubt may be passed over."""
        if not self.holds_numbers:
            yield from ((j, x) for j, x in enumerate(self._cells) if isinstance(x, str) and ("." in x or "," in x))

    def has_codes(self) -> bool:
        """Whether a cell has digits only and a leading zero, as 007 has."""
        return any(type(cell) is str and cell[:1] == "0" and cell[1:].isdecimal() for cell in self.levels())

    def sample(self) -> list[Any]:
        """A few hundred of the filled cells, evenly spread, less any that say that they are missing."""
        empty = self.equals("")
        filled: Any = np.flatnonzero(~empty) if empty.any() else range(len(self))
        return [cell for cell in self.at(filled[:: len(filled) // SAMPLE_CELLS + 1]) if not cell_text.is_missing(cell)]

    @cached_property
    def numeric(self) -> bool:
        """Whether at least half the filled cells are numbers."""
        return self.holds_numbers or cell_text.mostly(cell_text.stands_for_number, self.sample())

    @cached_property
    def mostly_distinct(self) -> bool:
        """Whether it is too long to group idly, and a glance at its start and another throughout show few repeats."""
        if len(self) <= LONG_COLUMN:
            return False
        scattered = np.random.default_rng(0).choice(len(self), GLANCE_CELLS, replace=False)
        glances = (self.at(places) for places in (range(GLANCE_CELLS), scattered))
        return all(len(set(map(str, cells))) > DISTINCT_SHARE * GLANCE_CELLS for cells in glances)

    @cached_property
    def blank(self) -> bool:
        return not self.sample() and all(map(cell_text.is_missing, self.levels()))
