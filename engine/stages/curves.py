"""What a stage keeps of its replications' series: sums to draw them by, and the parts of some runs to test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from shortlist.engine.workers.simulator import run_starts
from shortlist.models.periods.sketch import CUT, LENGTH, MEAN, STRETCHES, WIDTH, edges_of, sketched, visible
from shortlist.models.streams import unpack
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.procedures.statistics.settling import PARTS

MOST_DRAWN = 2000  # systems in a request. Of a larger one that is not tested, nothing is kept: its leaders come again.
MOST_NUMBERS, FEWEST_RUNS, MOST_RUNS = 3_000_000, 20, 2000  # kept to test: in all, and of each system


class Curves:
    """`sums` has, by system, the sum of each sketch's figures and the count of those that had a value.

    A kept run has a row for each series and for each other output: the means of its eight parts, and its value.
    """

    def __init__(self, saved: Any = None) -> None:
        self.series: list[str] = saved["series"] if saved else []
        self.names: list[str] = saved["names"] if saved else []  # of a kept run's rows, with "" for the objective
        self.sums: dict[int, Floats] = dict(zip(saved["systems"].tolist(), saved["sums"], strict=True)) if saved else {}
        self._kept: list[tuple[Ints, Floats]] = [tuple(each) for each in saved["kept"]] if saved else []
        self._sorted = False

    def save(self) -> dict[str, Any]:
        return {
            "series": self.series,
            "names": self.names,
            "systems": np.array(list(self.sums), dtype=np.int64),
            "sums": np.array(list(self.sums.values())),
            "kept": [list(self._joined())] if self._kept else [],
        }

    def take(self, keys: Ints, rows: Floats, columns: Sequence[str], tested: int) -> Floats:
        """Keep what is needed of some rows, and return them without their sketches.

        `columns` name those after the objective. Runs are kept only if some systems are to be `tested`.
        """
        if rows.ndim == 1:  # all of them failed
            return rows
        starts, shown = sketched(columns), visible(columns)
        plain = rows[:, [0, *(1 + columns.index(name) for name in shown)]]
        ran = ~np.isnan(rows[:, 0])
        if ran.any() and (tested or len(run_starts(keys)) <= MOST_DRAWN):
            self.series, self.names = list(starts), [*starts, "", *(name for name in shown if name not in starts)]
            sketches = np.stack([rows[ran, 1 + start : 1 + start + WIDTH] for start in starts.values()], axis=1)
            others = plain[ran][:, [True, *(name not in starts for name in shown)]]
            self._add(keys[ran], sketches, others, tested)
        return plain if shown else plain[:, 0]

    def _add(self, keys: Ints, sketches: Floats, others: Floats, tested: int) -> None:
        starts, known = run_starts(keys), np.isfinite(sketches)
        sums = np.add.reduceat(np.stack([np.where(known, sketches, 0.0), known], axis=1), starts)
        had = np.zeros(len(starts))
        for place, system in enumerate(unpack(keys[starts])[0].tolist()):
            had[place] = self.count(system)
            self.sums[system] = self.sums.get(system, 0.0) + sums[place]
        if tested:
            most = np.clip(MOST_NUMBERS // (tested * len(self.names) * (PARTS + 1)), FEWEST_RUNS, MOST_RUNS)
            wanted = (had - starts).repeat(np.diff(starts, append=len(keys))) + np.arange(len(keys)) < most
            if wanted.any():
                constant = others[wanted, :, None].repeat(PARTS + 1, axis=2)
                self._kept.append((keys[wanted], np.concatenate([_parts(sketches[wanted]), constant], axis=1)))
                self._sorted = False

    def count(self, system: int) -> int:
        """Count a system's runs."""
        return int(self.sums[system][1, :, LENGTH].max()) if system in self.sums else 0

    def sketches(self, system: int) -> Floats:
        """Return a system's mean sketch of each series."""
        with np.errstate(invalid="ignore"):
            return np.asarray(self.sums[system][0] / self.sums[system][1])

    def window(self, system: int) -> tuple[int, int]:
        """Return the mean cut and length of a system's runs, by its longest series."""
        sketches = np.nan_to_num(self.sketches(system))
        longest = sketches[sketches[:, LENGTH].argmax()]
        return round(longest[CUT]), round(longest[LENGTH])

    @property
    def periods(self) -> int:
        """The periods of all the runs."""
        return int(sum(each[0, :, LENGTH].max() for each in self.sums.values()))

    def _joined(self) -> tuple[Ints, Floats]:
        if not self._sorted:
            keys, runs = map(np.concatenate, zip(*self._kept, strict=True))
            order = keys.argsort(kind="stable")
            self._kept, self._sorted = [(keys[order], runs[order])], True
        return self._kept[0]

    def runs(self, start: int, end: int) -> tuple[Ints, Floats]:
        """Return the kept runs whose keys lie from `start` up to `end`, with those keys."""
        keys, runs = self._joined()
        within = slice(*keys.searchsorted([start, end]))
        return keys[within], runs[within]


def _parts(sketches: Floats) -> Floats:
    """Join stretches into parts, by their sizes, and append the mean."""
    means = sketches[..., :STRETCHES]
    sizes = np.diff(edges_of(np.nan_to_num(sketches[..., LENGTH]).astype(np.int64))) * ~np.isnan(means)
    shape = (*means.shape[:-1], PARTS, -1)
    with np.errstate(invalid="ignore"):
        parts = (np.where(sizes > 0, means, 0.0) * sizes).reshape(shape).sum(-1) / sizes.reshape(shape).sum(-1)
    return np.concatenate([parts, sketches[..., MEAN, None]], axis=-1)
