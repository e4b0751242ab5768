"""Intervals from samples whose size was fixed in advance, and the gaps to the best that simultaneous bounds give."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, betaincinv, stdtrit

from shortlist.procedures.statistics import jumps
from shortlist.procedures.statistics.arrays import Floats
from shortlist.procedures.statistics.constancy import ROUNDING, without_rounding

Interval = tuple[float, float]
CLEAR_SKEW, CHANCE_ERRORS = 1.0, 3  # a skewness that is both large and so many standard errors is not normal output's


def gaps(lower: Floats, upper: Floats, ceiling: Floats | None = None) -> tuple[Floats, Floats]:
    """Bounds on how far each mean is behind the largest, which hold whenever all the given ones do.

    `ceiling` has further upper bounds, of which only that of the largest mean need hold.
    """
    ceiling = upper if ceiling is None else np.minimum(upper, ceiling)
    others = np.full(len(upper), ceiling.max())
    others[ceiling.argmax()] = np.delete(ceiling, ceiling.argmax()).max(initial=-np.inf)
    least, most = lower.max() - upper, np.subtract(others, lower, out=others) if len(upper) > 1 else np.zeros(1)
    return np.maximum(least, 0.0, out=least), np.maximum(most, least, out=most)


def linearised(above: Floats, below: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """For each row: the ratio of the means, what each pair of values adds to its error, the standard error of the
    denominator as a share of its mean, and the correlation of those two errors.
    """
    size, n = below.mean(axis=1, keepdims=True), above.shape[1]
    ratio = above.mean(axis=1, keepdims=True) / size
    residuals, relative = (above - ratio * below) / size, below / size - 1
    spread = np.linalg.norm(relative, axis=1)
    scale = np.linalg.norm(residuals, axis=1) * spread
    correlation = (residuals * relative).sum(axis=1) / np.where(scale > 0, scale, 1)
    return ratio[:, 0], residuals, spread / math.sqrt(n * (n - 1)), correlation


def fieller(uncertainty: Floats, correlation: Floats) -> Floats:
    """What the margin above a ratio is multiplied by, when its denominator's margin is that share of its mean."""
    g = np.where(uncertainty < 1, uncertainty, 0.0)
    factor = (np.sqrt(1 - g * g * (1 - correlation**2)) - g * correlation) / (1 - g * g)
    return np.where(uncertainty < 1, factor, np.inf)


def is_zero_or_one(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def of_share(count: float, n: int, alpha: float) -> Interval:
    """The exact binomial interval of Clopper and Pearson."""
    low = float(betaincinv(count, n - count + 1, alpha / 2)) if count > 0 else 0.0
    return low, float(betaincinv(count + 1, n - count, 1 - alpha / 2)) if count < n else 1.0


def exclusive_correlation(first: float, second: float) -> float:
    """Return the correlation of two events that never happen together, given the chance of each."""
    return -math.sqrt(min(first * second / max((1 - first) * (1 - second), 1e-300), 1.0))


def quantiles(rows: Floats, share: float) -> tuple[Floats, Floats]:
    """Each row's quantile, and its standard error from the values up to two binomial errors to either side."""
    error = math.sqrt(share * (1 - share) / rows.shape[1])
    shares = np.clip([share - 2 * error, share, share + 2 * error], 0, 1)
    low, found, high = np.quantile(rows, shares, axis=1, method="median_unbiased")
    return found, (high - low) * error / (shares[2] - shares[0])


def of_quantile(values: Floats, share: float, alpha: float) -> Interval:
    """Between two order statistics, for any distribution. An end is infinite if too few values lie beyond it."""
    ordered, n = np.concatenate([[-np.inf], np.sort(values), [np.inf]]), len(values)
    at_most = bdtr(np.arange(n + 1), n, share)  # the chance that so many values or fewer lie below the quantile
    return float(ordered[np.count_nonzero(at_most <= alpha / 2)]), float(
        ordered[np.count_nonzero(at_most < 1 - alpha / 2) + 1]
    )


class Margins(NamedTuple):
    """From an estimate down and up to the ends of its interval, and whether the output is plainly not normal."""

    below: float
    above: float
    guarded: bool = False


def of_mean(values: Floats, alpha: float, earlier: Floats, reach: Interval = (0.0, 0.0)) -> Margins:
    """The t interval, widened for skew and for jumps.

    The same system's `earlier` values join these in showing the spread and the shape, since a short sample often misses
    a long tail. `reach` is how far down and up the output has been seen to jump in any system.
    """
    n, every = len(values), np.append(values, earlier)
    count, mean = np.array([len(every)]), every.mean(keepdims=True)
    m2 = without_rounding(((every - mean) ** 2).sum(keepdims=True), count, np.abs(mean))
    variance = max(values.var(ddof=1), every.var(ddof=1)) if m2[0] else 0.0
    skew = float(jumps.skewness(every[None])[0][0]) if variance else 0.0
    own = jumps.find(count, mean, m2, every.min(keepdims=True), every.max(keepdims=True), np.ones(1, bool), 1)
    t, sd, ends, guarded = -float(stdtrit(n - 1, alpha / 2)), math.sqrt(variance), [], False
    for side, far in zip((-1.0, 1.0), reach, strict=True):
        half = jumps.SKEW_AS_JUMP * max(side * skew, 0) * sd * t * t / (4 * n)  # with no skew, this is the t interval
        far = max(far, float(jumps.reach(own, np.array([sd]), side)[0]))
        ends.append(
            max(half + math.hypot(half, t * sd / math.sqrt(n)), float(jumps.margin(n, variance, far, alpha / 2)))
        )
        guarded |= far > 0 or side * skew > max(CLEAR_SKEW, CHANCE_ERRORS * math.sqrt(6 / len(every)))
    return Margins(ends[0], ends[1], guarded)


def joined(ours: float, theirs: float, correlation: float = 0.0) -> float:
    """Combine the margins of two estimates into one for their difference (Zou and Donner 2008)."""
    return math.sqrt(ours**2 + theirs**2 - 2 * correlation * ours * theirs) if correlation else math.hypot(ours, theirs)


def of_difference(ours: Margins, theirs: Margins, correlation: float = 0.0) -> Margins:
    """Give the margins of a difference. For independent samples they add in squares."""
    below, above = joined(ours.below, theirs.above, correlation), joined(ours.above, theirs.below, correlation)
    return Margins(below, above, ours.guarded or theirs.guarded)


def of_paired_difference(pairs: Floats, alpha: float, earlier: Floats, reach: float = 0.0) -> Margins:
    """`pairs` and `earlier` have a row for each of the two systems.

    Differences that are mostly equal may yet jump by `reach`, or as far as either output ranges.
    """
    differences, both = pairs[0] - pairs[1], np.hstack([pairs, earlier])
    atom = (np.abs(differences - np.median(differences)) <= ROUNDING * np.abs(pairs).max()).mean() > 0.5
    far = max(reach, float(np.ptp(both, axis=1).max())) if atom else 0.0
    return of_mean(differences, alpha, earlier[0] - earlier[1], (far, far))
