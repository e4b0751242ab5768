"""The mean of an output, with bounds that allow for skew and for rare jumps."""

from __future__ import annotations

import numpy as np

from shortlist.base.errors import JobError
from shortlist.procedures.measures.measure import Columns, Measure
from shortlist.procedures.protocol import diagnostics
from shortlist.procedures.protocol.observed import OutputRecord
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics import jumps
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

# An output that has varied in no system is taken for noiseless at this count. One value everywhere is what a rare
# event looks like, so that case gets longer.
NOISELESS_AT, NOISELESS_AT_IF_SAME = 30, 200
PASSES_AT = 60  # values, in which a bad day that comes once in 20 has shown with a chance of 95%
OTHERS_WORTH = 0.1  # what another system's value tells of this one's skew, beside one of its own


class NearlyNormal(Measure):
    """An estimate with a t bound, widened for the skew and the jumps that `output` shows, or for its known bounds."""

    def __init__(self, formula: str, sign: float, output: OutputRecord) -> None:
        super().__init__(formula, sign)
        self.output, self._enough = output, NOISELESS_AT
        self.skewness: Floats = np.zeros(len(output.moments.n))  # of each system's own values

    @property
    def estimates(self) -> Floats:
        return self.output.moments.mean

    @property
    def errors(self) -> Floats:
        return self.output.moments.std_error()

    def margin(self, systems: Ints, direction: float, level: float, rho: float) -> Floats:
        output, n = self.output, self.output.moments.n[systems]
        if count := self.noiseless_at:
            return np.where(n >= count, 0.0, np.inf)
        margin = output.margin(systems, direction, level, rho)
        if output.bounds is not None:
            return margin
        variance, seen = output.moments.variance(systems), n + OTHERS_WORTH * (output.moments.n.sum() - n)
        return np.maximum(margin, jumps.skew_margin(n, variance, direction * self.skewness[systems], seen, level))

    def bound(self, systems: Ints, direction: float, level: float, rho: float) -> Floats:
        return self.estimates[systems] + direction * self.margin(systems, direction, level, rho)

    def shown_short_of(self, mark: float, systems: Ints, direction: float, level: float, rho: float) -> Mask:
        if self.output.bounds is None:
            return super().shown_short_of(mark, systems, direction, level, rho)
        return self.output.shown_short_of(mark, systems, direction, level, rho)

    def fewest_to_pass(self, systems: Ints) -> Ints:
        """Calm values may hide a rare loss, far larger than any that other systems have shown. Equal ones often do."""
        if self.output.bounds or self.noiseless_at:
            return np.full(len(systems), self.noiseless_at)
        return np.where(self.output.moments.m2[systems] > 0, PASSES_AT, NOISELESS_AT_IF_SAME)

    @property
    def revision(self) -> int:
        if self.output.bounds is not None:
            return 0
        return -self.noiseless_at or 1 + self.output.tails.changes

    @property
    def noiseless_at(self) -> int:
        moments = self.output.moments
        if self.output.bounds or moments.m2.any() or not moments.n.any():
            return 0
        return self._enough if np.ptp(moments.mean[moments.n > 0]) else NOISELESS_AT_IF_SAME

    def trust_constants_from(self, count: int) -> None:
        """Take the output for noiseless at this count, if it differs by system and has varied in none."""
        self._enough = count

    @property
    def distribution_free(self) -> bool:
        return self.output.bounds is not None

    @property
    def not_normal(self) -> bool:
        return diagnostics.not_normal(self.output)


class Mean(NearlyNormal):
    """`bounds` are those that the user gave, in their direction. A `shared` output is filled and saved by its owner."""

    def __init__(
        self, formula: str, sign: float, output: OutputRecord, bounds: list[float] | None = None, shared: bool = False
    ) -> None:
        super().__init__(formula, sign, output)
        self._bounds, self._shared = bounds, shared
        if bounds:
            output.bounds = sorted(sign * end for end in bounds)
        self.origin: Floats = np.zeros_like(self.skewness)  # the mean of each system's first run
        self.cubes: Floats = np.zeros_like(self.skewness)  # the sum of the cubed distances from it

    def save(self) -> dict[str, object]:
        return {name: value for name, value in super().save().items() if not (self._shared and name == "output")}

    def note_booleans(self, booleans: bool) -> None:
        """True and False lie from 0 to 1. Numbers that have only been 0 or 1 so far may yet be anything."""
        if not self._bounds:
            self.output.bounds = sorted([0.0, self.sign]) if booleans else None

    def add(self, request: Request, columns: Columns) -> None:
        values = self.sign * columns[self.formula]
        if not self._shared:
            self._check_bounds(request, values)
            self.output.add(request, values)
        systems, moments = request.system, self.output.moments
        n, mean, m2 = moments.n[systems], moments.mean[systems], moments.m2[systems]
        self.origin[systems] = origin = np.where(n == request.count, mean, self.origin[systems])
        with np.errstate(all="ignore"):
            distance, shift = values - origin.repeat(request.count), mean - origin
            self.cubes[systems] += np.add.reduceat(distance * distance * distance, request.starts)
            third = self.cubes[systems] - shift * (3 * m2 + n * shift * shift)
            skewness = third * n / ((n - 1.0) * (n - 2.0)) / (m2 / (n - 1)) ** 1.5
        self.skewness[systems] = np.where(np.isfinite(skewness), skewness, 0.0)

    def _check_bounds(self, request: Request, values: Floats) -> None:
        if (ends := self.output.bounds) is None or not (outside := (values < ends[0]) | (values > ends[1])).any():
            return
        if self._bounds is None:  # it began with booleans
            self.output.bounds = None
            return
        low, high = self._bounds
        raise JobError(
            f"{self.formula} was {self.sign * values[outside.argmax()]:.15g} in a replication, outside its "
            f"bounds=({low:.15g}, {high:.15g}). Widen them, or leave them out."
        )
