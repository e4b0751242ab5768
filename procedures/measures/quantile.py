"""A quantile of an output. Its bounds are order statistics, which hold at all times for any distribution."""

from __future__ import annotations

import numpy as np

from shortlist.procedures.measures.measure import Columns, Measure
from shortlist.procedures.protocol.kept import Kept, by_count
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics import bounded, intervals
from shortlist.procedures.statistics.arrays import Floats, Ints


class Quantile(Measure):
    def __init__(self, formula: str, sign: float, statistic: Statistic, k: int) -> None:
        super().__init__(formula, sign)
        assert statistic.quantile is not None
        self._part, self._share = statistic.parts[0], statistic.quantile
        self.kept = Kept(k)  # in the user's direction
        self.found: Floats = np.zeros(k)
        self.error: Floats = np.full(k, np.nan)

    def add(self, request: Request, columns: Columns) -> None:
        self.kept.append(request, columns[self._part])
        for places, count in by_count(self.kept.count[request.system]):
            systems = request.system[places]
            found, self.error[systems] = intervals.quantiles(self.kept.rows(systems, count), self._share)
            self.found[systems] = self.sign * found

    @property
    def estimates(self) -> Floats:
        return self.found

    @property
    def errors(self) -> Floats:
        return self.error

    def bound(self, systems: Ints, direction: float, level: float, rho: float) -> Floats:
        found = np.empty(len(systems))
        for places, count in by_count(self.kept.count[systems]):
            rows = self.kept.rows(systems[places], count)
            found[places] = bounded.quantile_bound(rows, self._share, self.sign * direction, level)
        return self.sign * found

    @property
    def held(self) -> int:
        return len(self.kept.values)
