"""Bisection parallel adaptive survivor selection."""

from __future__ import annotations

import numpy as np
from pydantic import Field

from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import Guarantee, goal_of, provided
from shortlist.procedures.protocol.observed import UP
from shortlist.procedures.standards.sampling import AgainstStandard, StandardParameters
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

LUCK = 3.0  # the margin of the standard itself, in its standard errors


class BiPassParameters(StandardParameters):
    top: int = Field(1, ge=1, description="Protect this many of the best systems.")
    target: float | None = Field(None, description="Also protect every system whose mean is as good as this.")


class BiPass(AgainstStandard):
    """Cut a very large field down to a short list within a budget.

    PSS against a learned standard: the average of the survivors' means, without the `top` - 1 best-looking and
    capped at `target`. Three of its own standard errors are added, in quadrature, to each system's margin, so that a
    noisy rival's luck cannot lift it over the best; the published `lil` form lacks this. Its cost per system does not
    grow with k. The error rate is proved only for a stylised version (Pei, Nelson and Hunter 2018) and measured for
    this one.
    """

    name = "bipass"
    Parameters = BiPassParameters
    basis = "empirical"

    def current_standard(self) -> float:
        means = self._means_below_top()
        return self._capped(means[0] + (means - means[0]).mean())

    def _below(self, lane: Ints, standard: float) -> Mask:
        if self.params.boundary == "lil":
            return super()._below(lane, standard)
        margin = self.observed_output.margin(lane, UP, self.params.alpha, self.params.rho)
        return np.asarray(self.moments.mean[lane] + np.hypot(margin, self._luck()) < standard)

    def _margin(self, n: Ints, variance: Floats) -> Floats:
        margin = super()._margin(n, variance)
        return margin if self.params.boundary == "lil" else np.hypot(margin, self._luck())

    def _luck(self) -> float:
        squares = self.moments.variance(self.members) / self.moments.n[self.members]
        return LUCK * float(np.sqrt(squares.sum())) / self._averaged

    @property
    def _averaged(self) -> int:
        return int(max(len(self.members) - self.params.top + 1, 1))

    def guarantee(self) -> Guarantee:
        if self.params.boundary == "t":
            return super().guarantee()
        return provided(super().guarantee(), Message("no_noisy_rival"))

    def deterministic_standard(self) -> float:
        return self._capped(self._means_below_top().max())

    def _means_below_top(self) -> np.ndarray:
        means, keep = self.moments.mean[self.members], self._averaged
        return means if keep == len(means) else np.partition(means, keep - 1)[:keep]

    def _capped(self, standard: float) -> float:
        target = self.params.target
        return float(standard if target is None else min(standard, self.problem.sign * target))

    def fewest(self) -> int:
        return int(self.params.top)

    def promise(self) -> Message:
        return Message("each_top_kept", goal=goal_of(self.problem.sign), top=self.params.top, target=self.params.target)
