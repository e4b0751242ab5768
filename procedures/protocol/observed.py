"""One output of all the systems, and always-valid bounds on its true means that allow for what the data show."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.procedures.protocol.moments import Moments, Skew
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.statistics import bounded, jumps, tbound
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask
from shortlist.procedures.statistics.constants import t_quantile

UP, DOWN = 1.0, -1.0
BLOCK = 1 << 16  # systems at a time, so that the gaps do not set a large job's peak of memory


class Tails(Stateful):
    """The jumps that an output has shown. `changes` counts the times that they grew."""

    def __init__(self) -> None:
        self.size: Floats = np.zeros(0)
        self.calm: Floats = np.zeros(0)
        self.changes = 0

    @property
    def seen(self) -> bool:
        return bool(self.changes)

    def note(self, found: jumps.Jumps) -> None:
        if len(found.size):
            size, calm = jumps.undominated(
                jumps.Jumps(np.append(self.size, found.size), np.append(self.calm, found.calm))
            )
            self.changes += not (np.array_equal(size, self.size) and np.array_equal(calm, self.calm))
            self.size, self.calm = size, calm

    def reach(self, variance: Any, direction: float) -> Floats:
        return jumps.reach(jumps.Jumps(self.size, self.calm), np.sqrt(variance), direction)


class OutputRecord(Stateful):
    """`bounds` is the range that no value leaves, if one is known. Then nothing is assumed of the distribution."""

    def __init__(self, moments: Moments, skew: Skew, tails: Tails, bounds: list[float] | None = None) -> None:
        self.moments, self.skew, self.tails, self.bounds = moments, skew, tails, bounds

    def add(self, request: Request, values: Floats) -> None:
        moments, system = self.moments, request.system
        at: Any = system.item(0) if len(values) == 1 else system
        before = moments.m2[at]
        moments.add(request, values)
        self.skew.add(request, values)
        # A jump adds much of LONE^2 variances to m2, which spares nearly every run the closer look.
        suspect = (moments.m2[at] - before) * moments.n[at] > jumps.LONE**2 / 2 * before
        if suspect if len(values) == 1 else suspect.any():
            n, starts = moments.n[system], request.starts
            extremes = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
            whole = n == request.count
            field = len(moments.n), int(moments.n.sum())
            self.tails.note(jumps.find(n, moments.mean[system], moments.m2[system], *extremes, whole, *field))

    def guard(self, systems: Any, direction: float, level: float) -> Floats:
        """The least margin that the tail guard allows."""
        variance = self.moments.variance(systems)
        return jumps.margin(self.moments.n[systems], variance, self.tails.reach(variance, direction), level)

    def margin(self, systems: Any, direction: float, level: float, rho: float, variance: Any = None) -> Floats:
        """From the sample means to bounds on that side, each of which holds at all times with probability 1 - level."""
        moments = self.moments
        n = moments.n[systems]
        if self.bounds is not None:
            return bounded.margin(
                n, direction * moments.mean[systems], moments.m2[systems], self._end(direction), level
            )
        q = tbound.allow_for_skew(tbound.quantile(n, level, rho), n, direction * self.skew.value)
        found = tbound.width(q, n, moments.safe_variance(systems) if variance is None else variance)
        return np.maximum(found, self.guard(systems, direction, level)) if self.tails.seen else found

    def all_bounds(self, level: float, rho: float) -> tuple[Floats, Floats]:
        """Every system's lower and upper bound."""
        lower, upper = self.moments.mean.copy(), self.moments.mean.copy()
        for start in range(0, len(lower), BLOCK):
            some = slice(start, start + BLOCK)
            lower[some] -= self.margin(some, DOWN, level, rho)
            upper[some] += self.margin(some, UP, level, rho)
        return lower, upper

    def fixed_margin(self, systems: Any, direction: float, level: float) -> Floats:
        """The same for counts that were fixed in advance, which need only a t quantile."""
        n, variance = self.moments.n[systems], self.moments.safe_variance(systems)
        q = tbound.allow_for_skew(t_quantile(level, np.maximum(n - 1, 1)), n, direction * self.skew.value)
        found = np.where(n > 1, q * np.sqrt(variance / np.maximum(n, 1)), np.inf)
        return np.maximum(found, self.guard(systems, direction, level))

    def shown_short_of(self, mark: float, systems: Ints, direction: float, level: float, rho: float) -> Mask:
        """Whether the bound on that side does not reach `mark`."""
        moments, mean = self.moments, direction * self.moments.mean[systems]
        if self.bounds is None:
            return np.asarray(mean + self.margin(systems, direction, level, rho) < direction * mark)
        n, m2 = moments.n[systems], moments.m2[systems]
        return bounded.rejects(n, mean, m2, self._end(direction), direction * mark, level)

    def _end(self, direction: float) -> float:
        assert self.bounds is not None
        return max(direction * end for end in self.bounds)
