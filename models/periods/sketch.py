"""What is kept of a series: the means of 32 stretches, with its own mean, its cut and its length.

A sketch has the same size whatever the length. It travels as further columns of its replication's row, under names that
no output can have, so it is stored and reused with the row. Stages and users never see those columns.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from shortlist.models.streams import Floats, Ints

STRETCHES = 32
MEAN, CUT, LENGTH, STOPPED = range(STRETCHES, STRETCHES + 4)  # STOPPED: whether the model could have gone on
WIDTH = STRETCHES + 4
MOST_SUMS = 2048  # running sums kept of a series whose end is not known
_MARK = "\U0010ffff"  # which sorts last, so that a row without its sketches is the start of one with them


class Sketch(NamedTuple):
    """`figures` has `WIDTH` rows, and a column a replication if vectorised. Unless it `counts`, it is only drawn."""

    figures: Floats
    counts: bool


@cache
def sketch_names(output: str) -> tuple[str, ...]:
    return tuple(f"{_MARK}{output}{_MARK}{place:02}" for place in range(WIDTH))


def visible(names: Iterable[str]) -> tuple[str, ...]:
    """Leave out the columns of sketches."""
    return tuple(name for name in names if not name.startswith(_MARK))


def sketched(names: Sequence[str]) -> dict[str, int]:
    """Return the outputs that have a sketch among these columns, each with the place where that begins."""
    return {name[1:-3]: place for place, name in enumerate(names) if name.startswith(_MARK) and name.endswith("00")}


def with_columns(outputs: dict[str, Any]) -> dict[str, Any]:
    """Return outputs with each sketch as its columns, and as its mean if that counts."""
    found: dict[str, Any] = {}
    for name, value in outputs.items():
        if isinstance(value, Sketch):
            found |= dict(zip(sketch_names(name), value.figures, strict=True))
            found |= {name: value.figures[MEAN]} if value.counts else {}
        else:
            found[name] = value
    return found


def edges_of(length: Any) -> Ints:
    """Return the periods at which the stretches begin, and the end. An array of lengths gives a row for each."""
    return np.asarray(np.multiply.outer(length, np.arange(STRETCHES + 1)) // STRETCHES, dtype=np.int64)


class RunningSums:
    """The sum and the count of a series' values up to some of its periods, in memory that does not grow.

    Those are the `marks`, and every so many periods in case the series ends before it is expected to.
    """

    def __init__(self, marks: Iterable[int] = ()) -> None:
        self.marks, self.step, self.length = np.array(list(marks), dtype=np.int64), 1, 0
        self.at: Ints = np.zeros(1, dtype=np.int64)
        self.sums: Any = None
        self.has_gaps = False

    def add(self, block: Floats) -> None:
        """Take further periods, a row each. NaN is a period with no value."""
        gaps = np.isnan(block)
        self.has_gaps |= bool(gaps.any())
        both = np.stack([np.where(gaps, 0.0, block), ~gaps], axis=1)
        if self.sums is None:
            self.sums = np.zeros((1, *both.shape[1:]))
        self.sums = np.concatenate([self.sums, self.sums[-1] + both.cumsum(axis=0)])
        self.at = np.append(self.at, self.length + 1 + np.arange(len(block)))
        self.length += len(block)
        if len(self.at) > MOST_SUMS + 1:
            while self.length > self.step * MOST_SUMS // 2:
                self.step *= 2
            kept = (self.at % self.step == 0) | np.isin(self.at, self.marks) | (self.at == self.length)
            self.at, self.sums = self.at[kept], self.sums[kept]

    def figures(self, cut: int, stopped: bool) -> Floats:
        """Return the sketch of the periods so far. A cut that was not marked moves on to the next sum that was kept."""
        places = self.at.searchsorted(np.append(edges_of(self.length), min(cut, self.length)))
        sums = self.sums[places]
        found = np.empty((WIDTH, *sums.shape[2:]))
        with np.errstate(invalid="ignore", divide="ignore"):
            within = np.concatenate([np.diff(sums[:-1], axis=0), sums[-2:-1] - sums[-1:]])
            found[:CUT] = within[:, 0] / within[:, 1]
        found[CUT], found[LENGTH], found[STOPPED] = self.at[places[-1]], self.length, stopped
        return found


def is_series(value: Any) -> bool:
    """Tell whether a value is a list, or an array or a column of other than one value."""
    if isinstance(value, list | tuple):
        return not hasattr(value, "_asdict")
    return len(getattr(value, "shape", ())) == 1 and len(value) != 1


def only_drawn(series: Any) -> Sketch:
    """Sketch a series that no mean is taken of. One that is empty, or is not of numbers, has a blank sketch."""
    sums = RunningSums(edges_of(len(series)))
    try:
        values = np.asarray(series, dtype=float)
    except (TypeError, ValueError, OverflowError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values):
        return Sketch(np.full(WIDTH, np.nan), False)
    sums.add(values)
    return Sketch(sums.figures(0, False), False)
