"""A quantile of an output. Its bounds are order statistics, which hold at all times for any distribution."""

from __future__ import annotations

import numpy as np

from shortlist.procedures.measures.measure import Columns, Measure
from shortlist.procedures.protocol.kept import Kept, by_count
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics import bounded
from shortlist.procedures.statistics.arrays import Floats, Ints


class Quantile(Measure):
    def __init__(self, formula: str, sign: float, statistic: Statistic, k: int) -> None:
        super().__init__(formula, sign)
        self._statistic = statistic
        self.kept = Kept(k)  # in the user's direction
        self.found: Floats = np.zeros(k)

    def add(self, request: Request, columns: Columns) -> None:
        self.kept.append(request, columns[self._statistic.parts[0]])
        for places, count in by_count(self.kept.count[request.system]):
            systems = request.system[places]
            self.found[systems] = self.sign * self._statistic.of(self.kept.rows(systems, count))

    @property
    def estimates(self) -> Floats:
        return self.found

    def bound(self, systems: Ints, direction: float, level: float, rho: float) -> Floats:
        side, share, found = self.sign * direction, self._statistic.quantile, np.full(len(systems), np.inf)
        assert share is not None
        for places, count in by_count(self.kept.count[systems]):
            beyond = bounded.too_few_beyond(count, 1 - share if side > 0 else share, level)
            if beyond >= 0:
                rows = side * self.kept.rows(systems[places], count)
                found[places] = np.partition(rows, -1 - beyond, axis=1)[:, -1 - beyond]
        return direction * found

    @property
    def held(self) -> int:
        return len(self.kept.values)
