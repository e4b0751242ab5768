"""The means and errors of a model's other outputs."""

from __future__ import annotations

import numpy as np

from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.procedures.statistics.constancy import without_rounding


class OutputMoments:
    """A row per system and a column per output. A checkpoint that has only the sums gives no errors."""

    def __init__(self, sums: Floats | None = None, m2: Floats | None = None) -> None:
        self.sums = sums
        self.m2 = np.full(sums.shape, np.nan) if m2 is None and sums is not None else m2

    def add(self, request: Request, values: Floats, before: Ints) -> None:
        """`before` is every system's count without these values."""
        if self.sums is None or self.m2 is None:
            self.sums, self.m2 = np.zeros((len(before), values.shape[1])), np.zeros((len(before), values.shape[1]))
        system, count, had = request.system, request.count[:, None], before[request.system, None]
        with np.errstate(invalid="ignore", over="ignore"):
            sums = np.add.reduceat(values, request.starts)
            within = np.add.reduceat((values - (sums / count).repeat(request.count, axis=0)) ** 2, request.starts)
            step = sums / count - self.sums[system] / np.maximum(had, 1)
            self.m2[system] += within + step * step * (had * count / (had + count))
            self.sums[system] += sums

    def means_and_errors(self, n: Ints) -> tuple[Floats, Floats]:
        assert self.sums is not None and self.m2 is not None
        count = n[:, None]
        means = self.sums / np.where(count > 0, count, np.nan)
        m2 = without_rounding(self.m2, count, np.abs(means))
        return means, np.sqrt(m2 / np.where(count > 1, count * (count - 1.0), np.nan))
