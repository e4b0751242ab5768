"""Which systems have been shown to meet a job's limits, and which to miss one.

A system has `met` them once the pessimistic bound of every limited measure is within its limit, and `missed` once the
optimistic bound of any shows that it lacks the margin. One or the other happens to every system in the end.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from shortlist.procedures.measures.measure import Measure
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.protocol.procedure import Hints
from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.statistics import tbound
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

RHO_OPTIMISTIC, RHO_PESSIMISTIC = 1.0, 3.0  # most systems are dropped early; being passed takes longer
LOOKS_WITHIN = -0.5  # margins past a limit, up to which a system is more likely to be passed than dropped
SURPRISE = 1.15  # widens a forecast, since the variance behind it is itself an estimate
SPARE = 0.85  # of a system's room, which its bound should come to for the forecast of a proof's cost


class Feasibility(Stateful):
    """There is one of `measures` for each of the limits. The systems that have `passed` need no test."""

    def __init__(self, limits: Sequence[Limit], measures: list[Measure], k: int, passed: Sequence[int]) -> None:
        self._limits, self.measures, self._passed = limits, measures, list(passed)
        self.within: Mask = np.zeros((k, len(limits)), dtype=bool)
        self.missed: Mask = np.zeros(k, dtype=bool)
        self.forget()

    def forget(self) -> None:
        self.within[:], self.missed[:] = False, False
        self.within[self._passed] = True

    def judge(self, systems: Ints, optimism: float, pessimism: float, counts: Ints) -> None:
        """Pass or rule out `systems`, given the error probability of one bound on each side and everyone's count."""
        for place, (limit, measure) in enumerate(zip(self._limits, self.measures, strict=True)):
            side, mark = limit.bad_side, limit.mark
            roomy = np.nextafter(mark - side * limit.margin, side * np.inf)  # the nearest value that lacks the margin
            within = measure.shown_short_of(mark, systems, side, pessimism, RHO_PESSIMISTIC)
            self.within[systems, place] |= within
            self.missed[systems] |= measure.shown_short_of(roomy, systems, -side, optimism, RHO_OPTIMISTIC)
        self.hold_to_floor(systems, counts)

    def floor(self) -> Ints:
        """Return the fewest values with which each system could pass every limit."""
        everyone = np.arange(len(self.missed))
        return np.max([0 * everyone, *(measure.fewest_to_pass(everyone) for measure in self.measures)], axis=0)

    def hold_to_floor(self, systems: Ints, counts: Ints) -> None:
        """Withhold the pass of each system that has too few values for one."""
        for place, measure in enumerate(self.measures):
            self.within[systems, place] &= counts[systems] >= measure.fewest_to_pass(systems)
        self.within[self._passed] = True

    @property
    def met(self) -> Mask:
        return np.asarray(self.within.all(axis=1))

    @property
    def possible(self) -> Mask:
        """The systems that their limits have not ruled out."""
        return self.met | ~self.missed

    def excess(self) -> Floats:
        """How far each estimate is past its worst limit, in margins."""
        worst = np.full(len(self.missed), -np.inf)
        for limit, measure in zip(self._limits, self.measures, strict=True):
            worst = np.maximum(worst, limit.bad_side * (measure.estimates - limit.mark) / limit.margin)
        return worst

    def likely(self, most: float = LOOKS_WITHIN) -> Mask:
        """The systems that have met the limits or look as if they will."""
        return self.met | (~self.missed & (self.excess() <= most))

    def chances(self, systems: Ints, counts: Ints, more: Floats, level: float, hints: Hints | None) -> Floats:
        """Forecast the probability that each system has met the limits after each number of `more` values.

        `counts` are the systems' own, and `level` is the error probability of a pessimistic bound.
        """
        n, found = counts[:, None], np.ones((len(systems), len(more)))
        for place in range(len(self._limits)):
            room, sd, margin, allowed = self._outlook(place, systems, n, more, level)
            believed, worth = room, np.zeros(n.shape)
            if hints and hints.room is not None and hints.worth is not None:
                worth = hints.worth[systems, place, None]
                believed = (n * room + worth * hints.room[systems, place, None]) / (n + worth)
            doubt = SURPRISE * sd * np.sqrt(more**2 / (n + worth) + more) / (n + more)
            ahead = (n * room + more * believed) / (n + more) - margin
            with np.errstate(all="ignore"):
                chance = np.where(doubt > 0, ndtr(ahead / doubt), ahead >= 0) * allowed * (more > 0)
            found *= np.where(self.within[systems, place, None], 1.0, chance)
        return found

    def values_to_settle(self, system: int, count: int, level: float) -> int:
        """Forecast how many more values would pass a system or rule it out, if its estimates are about right."""
        more, most = np.unique(np.ceil(np.geomspace(1, 1e9, 500))), 1.0
        for place in np.flatnonzero(~self.within[system]).tolist():
            room, _, margin, allowed = self._outlook(place, np.array([system]), np.array([[count]]), more, level)
            enough = (allowed & (margin <= SPARE * np.maximum(room, self._limits[place].margin / 2)))[0]
            most = max(most, more[enough.argmax()] if enough.any() else more[-1])
        return int(most)

    def _outlook(
        self, place: int, systems: Ints, n: Ints, more: Floats, level: float
    ) -> tuple[Floats, Floats, Floats, Mask]:
        """Describe one limit, with a row for each system: its estimated room and the standard deviation of a value;
        and after each number of `more` values, the distance to its bound and whether it may pass.

        What the bound adds to a t bound, for skew, jumps or known ends, is taken to fall in proportion to the count.
        """
        limit, measure, total = self._limits[place], self.measures[place], n + more
        side, estimates = limit.bad_side, measure.estimates[systems, None]
        error = np.nan_to_num(measure.errors[systems, None], nan=limit.margin)
        now = side * (measure.bound(systems, side, level, RHO_PESSIMISTIC)[:, None] - estimates)
        q, later = (
            np.minimum(tbound.quantile(each.astype(np.int64), level, RHO_PESSIMISTIC), 1e9) for each in (n, total)
        )
        added = np.where(np.isfinite(now), np.maximum(now - q * error, 0), 0.0)
        fewest = np.maximum(measure.fewest_to_pass(systems)[:, None], np.where(np.isfinite(now), 0, 2 * n))
        margin = later * error * np.sqrt(n / total) + added * n / total
        return side * (limit.mark - estimates), error * np.sqrt(n), margin, total >= fewest
