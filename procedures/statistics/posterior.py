"""What the data say of a selection under flat priors on each system's mean and variance.

A selection is right if each of a set of margins is positive. Under those priors a margin is close to
lead + scale T, with T a t variable. Independent margins, or margins that share only the selected system's mean,
are positively associated, so the product of their probabilities is a lower bound on the chance that all hold.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from shortlist.procedures.statistics.arrays import Floats, Ints


def log_loss(z: float) -> float:
    """ln f(-z) for z >= 0, where f(z) = z Phi(z) + phi(z). It holds long after f(-z) itself has underflowed."""
    if z < 30:
        return math.log(math.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / math.sqrt(2)) / 2)
    x = 1 / (z * z)
    series = math.log1p(x * (-3 + x * (15 + x * (-105 + x * 945))))
    return -z * z / 2 - math.log(2 * math.pi) / 2 - 2 * math.log(z) + series


def divide(mean: Floats, error: Floats, chosen: Ints) -> float:
    """The point between the worst chosen system and the best other that is as many standard errors from each."""
    others = np.delete(np.arange(len(mean)), chosen)
    low, high = others[mean[others].argmax()], chosen[mean[chosen].argmin()]
    return float(mean[low] + (mean[high] - mean[low]) * error[low] / (error[low] + error[high]))


class PosteriorMargins(NamedTuple):
    """`share` is the part of a tolerance that each margin may use. `associated` allows the product bound."""

    lead: Floats
    scale: Floats
    degrees: Ints
    share: float
    associated: bool

    @classmethod
    def of(cls, n: Ints, mean: Floats, variance: Floats, chosen: Ints, crn: bool = False) -> PosteriorMargins:
        """One chosen system is set against each other. Of several, each system is set against a dividing point.

        Under CRN the correlations are unknown, so the worst is assumed.
        """
        error = np.sqrt(variance / n)
        if len(chosen) > 1:
            return cls(np.abs(mean - divide(mean, error, chosen)), error, n - 1, 0.5, not crn)
        best = chosen[0]
        others = np.arange(len(n)) != best
        scale = error[others] + error[best] if crn else np.hypot(error[others], error[best])
        return cls(mean[best] - mean[others], scale, np.minimum(n[others], n[best]) - 1, 1.0, not crn)

    def probability(self, delta: float = 0.0) -> float:
        """The approximate lower bound on the posterior PGS, or with no delta the posterior PCS."""
        with np.errstate(divide="ignore", over="ignore"):
            tails = stdtr(self.degrees, -(self.lead + self.share * delta) / self.scale)
            return math.exp(np.log1p(-tails).sum()) if self.associated else max(1 - float(tails.sum()), 0.0)

    def opportunity_cost(self) -> float:
        """The sum of scale f(-z): about the most that is expected to be lost by this selection."""
        z = np.minimum(self.lead / self.scale, 40)
        return float((self.scale * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z))).sum())


def may_reach(n: Ints, mean: Floats, variance: Floats, delta: float, level: float) -> bool:
    """Whether the sample best's bound reaches `level` with normal tails. The t tails are heavier, and dearer."""
    best = mean.argmax()
    bound = 1.0
    for i in range(len(n)):
        if i != best:
            v = math.sqrt(variance[i] / n[i] + variance[best] / n[best])
            bound *= 1 - math.erfc((mean[best] - mean[i] + delta) / v / math.sqrt(2)) / 2
            if bound < level:
                return False
    return True
