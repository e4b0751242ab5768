"""Which systems have been shown to meet a job's limits, and which to miss one.

A system has `met` them once the pessimistic bound of every limited measure is within its limit, and `missed` once the
optimistic bound of any shows that it lacks the margin. One or the other happens to every system in the end.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from shortlist.procedures.measures.measure import Measure
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

RHO_OPTIMISTIC, RHO_PESSIMISTIC = 1.0, 3.0  # most systems are dropped early; being passed takes longer
LOOKS_WITHIN = -0.5  # margins past a limit, up to which a system is more likely to be passed than dropped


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

    def judge(self, systems: Ints, optimism: float, pessimism: float, fewest: int) -> None:
        """With the error probabilities of one bound on each side, and the fewest values on which to pass."""
        for place, (limit, measure) in enumerate(zip(self._limits, self.measures, strict=True)):
            side, mark = limit.bad_side, limit.mark
            roomy = np.nextafter(mark - side * limit.margin, side * np.inf)  # the nearest value that lacks the margin
            within = measure.shown_short_of(mark, systems, side, pessimism, RHO_PESSIMISTIC)
            self.within[systems, place] |= within & measure.may_pass(systems, fewest)
            self.missed[systems] |= measure.shown_short_of(roomy, systems, -side, optimism, RHO_OPTIMISTIC)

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
