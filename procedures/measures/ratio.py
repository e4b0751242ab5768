"""The ratio r of the means of two outputs a and b, such as the long-run cost of a customer.

At the true r, a - r b has mean 0, so a bound on that mean is a bound on r (Fieller 1954). The allowances for skew
and for jumps are those of the residuals a - r b at the estimate.
"""

from __future__ import annotations

import numpy as np

from shortlist.base.errors import JobError
from shortlist.procedures.measures.mean import NOISELESS_AT_IF_SAME, NearlyNormal
from shortlist.procedures.measures.measure import Columns
from shortlist.procedures.protocol.kept import Kept, by_count
from shortlist.procedures.protocol.moments import Moments, Skew
from shortlist.procedures.protocol.observed import OutputRecord, Tails
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics import intervals, jumps, tbound
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.procedures.statistics.constancy import without_rounding


class Ratio(NearlyNormal):
    def __init__(self, formula: str, sign: float, statistic: Statistic, k: int, crn: bool) -> None:
        super().__init__(formula, sign, OutputRecord(Moments(k), Skew(crn), Tails()))
        self._parts = statistic.parts
        self.above, self.below = Kept(k), Kept(k)
        self.error: Floats = np.full(k, np.inf)  # the denominator's standard error, as a share of its mean
        self.correlation: Floats = np.zeros(k)  # of the residuals with the denominator

    def add(self, request: Request, columns: Columns) -> None:
        self.above.append(request, self.sign * columns[self._parts[0]])
        self.below.append(request, columns[self._parts[1]])
        for places, count in by_count(self.above.count[request.system]):
            self._estimate(request.system[places], count)

    def _estimate(self, systems: Ints, n: int) -> None:
        moments, above, below = self.output.moments, self.above.rows(systems, n), self.below.rows(systems, n)
        positive = below.mean(axis=1) > 0
        if n >= NOISELESS_AT_IF_SAME and not positive.all():
            raise JobError(
                f"The mean of {self._parts[1]} is not above 0 in {n:,} replications of a system, so a ratio to it "
                "cannot be bounded. Leave that system out, or compare something else."
            )
        first, moments.n[systems], self.error[systems] = not moments.n[systems].any(), n, np.inf
        systems, above, below = systems[positive], above[positive], below[positive]
        if n < 2 or not len(systems):
            return
        ratio, residuals, self.error[systems], self.correlation[systems] = intervals.linearised(above, below)
        m2 = without_rounding((residuals**2).sum(axis=1), n, np.abs(ratio))
        moments.mean[systems], moments.m2[systems] = ratio, m2
        self.skewness[systems] = jumps.skewness(residuals)[0] * (m2 > 0)
        counts, whole = np.full(len(systems), n), np.ones(len(systems), dtype=bool)
        if first:
            self.output.skew.add(Request(systems, 0 * counts, counts), (residuals * (m2 > 0)[:, None]).ravel())
        extremes, field = (residuals.min(axis=1), residuals.max(axis=1)), (len(moments.n), int(moments.n.sum()))
        self.output.tails.note(jumps.find(counts, 0 * ratio, m2, *extremes, whole, *field))

    def margin(self, systems: Ints, direction: float, level: float, rho: float) -> Floats:
        q, error = tbound.quantile(self.output.moments.n[systems], level, rho), self.error[systems]
        uncertainty = np.where(error > 0, q * np.maximum(error, 1e-300), 0.0)
        widening = intervals.fieller(uncertainty, direction * self.correlation[systems])
        return np.where(widening < np.inf, super().margin(systems, direction, level, rho), np.inf) * widening

    @property
    def held(self) -> int:
        return 2 * len(self.above.values)
