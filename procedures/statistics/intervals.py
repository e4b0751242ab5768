"""Intervals from samples whose size was fixed in advance, and the gaps to the best that simultaneous bounds give."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import betaincinv, stdtrit

from shortlist.procedures.statistics import jumps, tbound
from shortlist.procedures.statistics.arrays import Floats
from shortlist.procedures.statistics.constancy import ROUNDING

Interval = tuple[float, float]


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


def of_mean(values: Floats, alpha: float, reach: Interval = (0.0, 0.0)) -> Interval:
    """The t interval, widened for skew and for jumps. `reach` is how far down and up others have been seen to go."""
    n, mean = len(values), float(values.mean())
    if is_zero_or_one(values):
        return of_share(values.sum(), n, alpha)
    residuals = values - mean
    variance = float(residuals @ residuals) / (n - 1)
    if math.sqrt(variance) <= ROUNDING * abs(mean):
        variance = 0.0
    skew = float(((residuals / math.sqrt(variance)) ** 3).sum()) * n / max((n - 1) * (n - 2), 1) if variance else 0.0
    extremes = values.min(keepdims=True), values.max(keepdims=True)
    own = jumps.find(np.array([n]), np.array([mean]), np.array([variance * (n - 1)]), *extremes, np.ones(1, bool), 1)
    q, ends = np.array([-stdtrit(n - 1, alpha / 2)]), []
    for side, far in zip((-1.0, 1.0), reach, strict=True):
        # A t interval has no slack in which to absorb skew.
        widened = tbound.allow_for_skew(q, n, side * skew + tbound.ABSORBED_SKEW)[0] * math.sqrt(variance / n)
        far = max(far, float(jumps.reach(own, np.sqrt([variance]), side)[0]))
        ends.append(mean + side * max(widened, float(jumps.margin(n, variance, far, alpha / 2))))
    return ends[0], ends[1]


def of_difference(ours: Floats, theirs: Floats, of_ours: Interval, of_theirs: Interval) -> Interval:
    """For independent samples, from the interval of each: the distances to their ends add in squares."""
    a, b = float(ours.mean()), float(theirs.mean())
    return a - b - math.hypot(a - of_ours[0], of_theirs[1] - b), a - b + math.hypot(of_ours[1] - a, b - of_theirs[0])


def of_paired_difference(ours: Floats, theirs: Floats, alpha: float, reach: float = 0.0) -> Interval:
    """Differences that are mostly equal may yet jump by `reach`, or as far as either output ranges."""
    differences, n = ours - theirs, len(ours)
    if is_zero_or_one(ours) and is_zero_or_one(theirs):
        more, fewer = (differences > 0).astype(float), (differences < 0).astype(float)
        return of_difference(more, fewer, of_share(more.sum(), n, alpha), of_share(fewer.sum(), n, alpha))
    size = max(np.abs(ours).max(), np.abs(theirs).max())
    atom = (np.abs(differences - np.median(differences)) <= ROUNDING * size).mean() > 0.5
    far = max(reach, np.ptp(ours), np.ptp(theirs)) if atom else 0.0
    shift = 2.0 if is_zero_or_one(differences) else 0.0  # such differences are no share
    low, high = of_mean(differences + shift, alpha, (far, far))
    return low - shift, high - shift
