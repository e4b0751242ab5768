"""Intervals for one output of several systems: for each system's own value, and for its difference from another's.

They are fixed-sample intervals, which a rule may use if it stops by their widths and never by where they lie (Chow
and Robbins 1965). Their level is then approached as the counts grow, and is measured in `make validate`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from shortlist.procedures.protocol.observed import DOWN, UP, Tails
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics import intervals, jumps
from shortlist.procedures.statistics.arrays import Floats
from shortlist.procedures.statistics.constancy import ROUNDING

# Times the Cornish-Fisher term of a t statistic, since a sample that misses the truth hides most of its skew. The short
# side is not narrowed: with heavy tails on both sides, skew is only the luck that also moved the mean.
LONG_SIDE = 2.5


class Bracket(NamedTuple):
    """An estimate, with the distances down and up to the ends of its interval.

    `slack` is the part of the half-width that falls as 1/n. The rest falls as its square root.
    """

    value: float
    below: float = math.inf
    above: float = math.inf
    slack: float = 0.0

    @property
    def half_width(self) -> float:
        return (self.below + self.above) / 2


UNKNOWN = Bracket(math.nan)


def of_mean(values: Floats, alpha: float, unseen: tuple[float, float] = (0.0, 0.0)) -> Bracket:
    """Return the t interval, widened toward a long tail and for jumps down and up that may be `unseen`."""
    if (n := len(values)) < 2:
        return Bracket(float(values[0])) if n else UNKNOWN
    mean, t = float(values.mean()), -float(stdtrit(n - 1, alpha / 2))
    skew, sd = (float(each[0]) for each in jumps.skewness(values[None]))
    if sd <= ROUNDING * abs(mean):
        skew = sd = 0.0
    hidden = jumps.UNSEEN_SKEW * max(1 - n / jumps.SKEW_SHOWS_AT, 0) / LONG_SIDE
    ends = []
    for toward, jump in zip((-skew, skew), unseen, strict=True):
        lean = LONG_SIDE * max(toward + hidden, 0) * (2 * t * t + 1) / (6 * math.sqrt(n))
        ends.append(math.hypot((t + lean) * sd / math.sqrt(n), -jump * math.log(alpha / 2) / n))
    return Bracket(mean, ends[0], ends[1], sum(ends) / 2 - t * sd / math.sqrt(n))


def of_difference(ours: Bracket, theirs: Bracket, correlation: float = 0.0) -> Bracket:
    """Combine two intervals into one for the difference."""
    below = intervals.joined(ours.below, theirs.above, correlation)
    above = intervals.joined(ours.above, theirs.below, correlation)
    return Bracket(ours.value - theirs.value, below, above, math.hypot(ours.slack, theirs.slack))


def estimator(statistic: Statistic | None, samples: Sequence[Floats]) -> Estimator:
    """Choose the intervals for an output. Each system's sample has a row for each run and a column for each part."""
    if statistic is not None:
        return OfRatios(samples) if statistic.quantile is None else OfQuantiles(samples, statistic.quantile)
    every = np.concatenate(samples)
    return OfShares(samples) if intervals.is_zero_or_one(every[np.isfinite(every)]) else OfMeans(samples)


class Estimator:
    """A run that has no value of the output is left out, and under pairing so is its partner."""

    pairs = True
    """Whether a difference gains from common random numbers."""

    def __init__(self, samples: Sequence[Floats]) -> None:
        self.samples = samples
        self.defined = [sample[np.isfinite(sample).all(axis=1)] for sample in samples]

    def own(self, system: int, alpha: float) -> Bracket:
        raise NotImplementedError

    def paired(self, system: int, baseline: int, alpha: float) -> Bracket:
        """Estimate a difference on the replications that the two systems share."""
        raise NotImplementedError

    def std_error(self, system: int) -> float:
        """Return the standard error that the usual interval implies."""
        return self.own(system, 0.05).half_width / float(-stdtrit(max(len(self.defined[system]) - 1, 1), 0.025))

    def shared(self, system: int, baseline: int) -> tuple[Floats, Floats]:
        count = min(len(self.samples[system]), len(self.samples[baseline]))
        ours, theirs = self.samples[system][:count], self.samples[baseline][:count]
        both = np.isfinite(ours + theirs).all(axis=1)
        return ours[both], theirs[both]


class OfMeans(Estimator):
    """A jump that any system has shown may be hiding in another, which has not yet ranged so far."""

    def __init__(self, samples: Sequence[Floats]) -> None:
        super().__init__(samples)
        self.tails, self.ranges = Tails(), np.zeros((len(samples), 2))
        if not (seen := [j for j, each in enumerate(self.defined) if len(each)]):
            return
        rows = [(len(y), y.mean(), y.var() * len(y), y.min(), y.max()) for y in (self.defined[j] for j in seen)]
        n, mean, m2, low, high = np.array(rows).T
        self.tails.note(jumps.find(n.astype(int), mean, m2, low, high, n > 0, len(samples), int(n.sum())))
        self.ranges[seen] = np.column_stack([mean - low, high - mean])

    def _unseen(self, system: int) -> tuple[float, float]:
        own = self.ranges[system]
        if not len(values := self.defined[system]):
            return 0.0, 0.0
        far = np.array([self.tails.reach(values.var(), side) for side in (DOWN, UP)])
        if own.sum() <= ROUNDING * abs(values[0, 0]):  # it may yet vary as the others do
            far = np.maximum(far, self.ranges.max(axis=0))
        down, up = np.maximum(far / jumps.HEADROOM - own, 0) * jumps.HEADROOM
        return float(down), float(up)

    def std_error(self, system: int) -> float:
        return _std_error(self.defined[system])

    def own(self, system: int, alpha: float) -> Bracket:
        return of_mean(self.defined[system][:, 0], alpha, self._unseen(system))

    def paired(self, system: int, baseline: int, alpha: float) -> Bracket:
        ours, theirs = self.shared(system, baseline)
        unpaired = of_difference(self.own(system, alpha), self.own(baseline, alpha))
        if len(ours) < 2 or any(len(self.defined[each]) < len(self.samples[each]) for each in (system, baseline)):
            return unpaired  # the runs in which both have a value are no fair sample of either's
        differences, (down, up) = (ours - theirs)[:, 0], np.maximum(self._unseen(system), self._unseen(baseline)[::-1])
        apart = differences - np.median(differences)
        if self.tails.seen or np.mean(np.abs(apart) <= ROUNDING * np.abs(ours).max()) > 0.5:
            # Systems that have mostly moved as one may yet part on a bad day, by as much as either ranges. They are
            # not taken to part more than independent ones do.
            far = min(self.ranges[[system, baseline]].max(), -unpaired.half_width * len(ours) / math.log(alpha / 2))
            down, up = max(down, far + apart.min()), max(up, far - apart.max())
        return of_mean(differences, alpha, (down, up))


class OfShares(Estimator):
    """Output that has only been 0 or 1 has the exact binomial interval."""

    def std_error(self, system: int) -> float:
        return _std_error(self.defined[system])

    def own(self, system: int, alpha: float) -> Bracket:
        return _of_share(self.defined[system], alpha)

    def paired(self, system: int, baseline: int, alpha: float) -> Bracket:
        ours, theirs = self.shared(system, baseline)
        more, fewer = _of_share(ours > theirs, alpha), _of_share(ours < theirs, alpha)
        return of_difference(more, fewer, intervals.exclusive_correlation(more.value, fewer.value))


def _std_error(values: Floats) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def _of_share(values: np.ndarray, alpha: float) -> Bracket:
    if not len(values):
        return UNKNOWN
    low, high = intervals.of_share(count := float(values.sum()), len(values), alpha)
    return Bracket(share := count / len(values), share - low, high - share)


class OfQuantiles(Estimator):
    """Order statistics bound a quantile for any distribution."""

    pairs = False

    def __init__(self, samples: Sequence[Floats], share: float) -> None:
        super().__init__(samples)
        self.share = share

    def own(self, system: int, alpha: float) -> Bracket:
        if not len(values := self.defined[system][:, 0]):
            return UNKNOWN
        value = float(np.quantile(values, self.share, method="median_unbiased"))
        low, high = intervals.of_quantile(values, self.share, alpha)
        return Bracket(value, value - low, high - value)


class OfRatios(Estimator):
    """A ratio of means has the interval of its residuals, widened as Fieller's is."""

    def own(self, system: int, alpha: float) -> Bracket:
        if not (found := _linearised(self.defined[system], alpha)):
            return UNKNOWN
        ratio, residuals, (down, up) = found
        _, below, above, slack = of_mean(residuals, alpha)
        return Bracket(ratio, below * down, above * up, slack) if up < math.inf else Bracket(ratio)

    def paired(self, system: int, baseline: int, alpha: float) -> Bracket:
        ours, theirs = (_linearised(each, alpha) for each in self.shared(system, baseline))
        if not (ours and theirs):
            return UNKNOWN
        (_, below, above, _), widening = of_mean(ours[1] - theirs[1], alpha), max(*ours[2], *theirs[2], 1.0)
        difference = ours[0] - theirs[0]
        return Bracket(difference, below * widening, above * widening) if widening < math.inf else Bracket(difference)


def _linearised(sample: Floats, alpha: float) -> tuple[float, Floats, list[float]] | None:
    """Return a ratio, what each run adds to its error, and the factors that widen its interval down and up."""
    if len(sample) < 2 or not sample[:, 1].mean() > 0:
        return None
    ratio, residuals, error, correlation = intervals.linearised(sample[None, :, 0], sample[None, :, 1])
    uncertainty = -stdtrit(len(sample) - 1, alpha / 2) * error
    widening = [float(intervals.fieller(uncertainty, side * correlation)[0]) for side in (DOWN, UP)]
    return float(ratio[0]), residuals[0], widening
