"""The tail guard: a jump that any system has shown can happen to one that has not shown it yet.

`find` tells rare jumps from the ordinary spread of a sample. `margin` is how far a true mean can lie from the sample
mean through jumps that are still unseen. None of this is proved; its level is measured.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, stdtr

from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

LONE = 8.0  # a lone value is a jump at this many standard deviations of the others
LONE_PER_LOG = 0.75  # or this times ln(all values so far), if more: among millions, any mild skew reaches LONE
APART = 20.0  # several are, once the range is this many times the values' typical distance from its nearer end
RARE_END = 1 / 3  # the most weight that the far end may have and still be the exception
FALSE_ALARM = 0.005  # for each of the two tests, on normal output, over all systems together
FEWEST = 4  # values in which a jump can be told
USUAL_RANGE = 4.0  # of a sample, in standard deviations
HEADROOM = 1.25  # the next jump may be larger than the largest so far
ALIKE = 2.0  # a system this much calmer than one that jumped is taken to jump as far; a calmer one, in proportion
# A skewed tail counts as a jump of this many times skewness times sd. For a gamma 4/3 would do, if a short sample
# did not hide most of its skew. It costs normal output about 1%.
SKEW_AS_JUMP = 4.0
# A sample that has missed its long tail looks calm and nearly symmetric. So this much skewness is presumed at first,
# falling evenly to none at so many values.
UNSEEN_SKEW, SKEW_SHOWS_AT = 1.5, 60
# The more skew a sample shows, the more it hides. A test that pays little for k has no slack for that, so its jump
# grows by a share of the skewness: 0.6 at a level of 5%, falling to none where ln(1/level) reaches this.
SLACK_AT, SLACK_PER_SHARE = 6.5, 6.0


class Jumps(NamedTuple):
    """Each jump's signed size, and the standard deviation of the values that it stood out from."""

    size: Floats
    calm: Floats


def find(n: Ints, mean: Floats, m2: Floats, low: Floats, high: Floats, whole: Mask, k: int, among: int = 1) -> Jumps:
    """The jumps in some of k samples, given their moments and the extremes of their latest values.

    Where those are the `whole` sample, several jumps that would hide one another are found too. The k samples
    have `among` values in all.
    """
    usable = (n >= FEWEST) & (m2 > 0) & (m2 < np.inf)
    n, whole = n[usable], (whole & (high > low))[usable]  # rounding can give equal values a variance
    mean, m2, low, high = (each[usable] for each in (mean, m2, low, high))
    least = max(LONE, LONE_PER_LOG * math.log(among))
    found = _lone(n, m2, np.where(high - mean >= mean - low, high, low) - mean, k, least)
    several = _several(n[whole], m2[whole], (mean - low)[whole], (high - mean)[whole], k)
    return Jumps(*map(np.concatenate, zip(found, several, strict=True)))


def _lone(n: Ints, m2: Floats, deviation: Floats, k: int, least: float) -> Jumps:
    """Grubbs's test of the farthest value."""
    size = deviation * n / (n - 1)
    calm = np.sqrt(np.maximum(m2 - deviation * size, 0) / (n - 2))
    far = np.abs(size) >= least * calm
    n, size, calm = n[far], size[far], calm[far]
    t = np.abs(size) / np.maximum(calm, 1e-9 * np.abs(size)) * np.sqrt((n - 1) / n)
    real = _beyond_chance(2 * n * stdtr(n - 2, -t), k)
    return Jumps(size[real], calm[real])


def _several(n: Ints, m2: Floats, below: Floats, above: Floats, k: int) -> Jumps:
    """With each value at a share u of the range, the mean of u (1 - u) is small only if all lie near its two ends.

    The chance of that is taken as for n - 2 uniform values.
    """
    span = below + above
    middling = np.maximum(below / span * (above / span) - m2 / span / span / n, 1e-300)
    far = (middling <= 1 / APART) & (np.minimum(below, above) <= RARE_END * span)
    n, middling, size = n[far], middling[far], np.where(above > below, span, -span)[far]
    real = _beyond_chance(np.exp(np.minimum((n - 2) * np.log(2 * n * middling) - gammaln(n - 1), 0)), k)
    return Jumps(size[real], (middling * np.abs(size))[real])


def _beyond_chance(p_values: Floats, k: int) -> Mask:
    """The rule of Benjamini and Hochberg, under which many weak signs count as well as one strong one."""
    ordered = np.sort(p_values)
    passed = ordered[ordered <= FALSE_ALARM * np.arange(1, len(ordered) + 1) / k]
    return p_values <= passed.max(initial=-1.0)


def undominated(jumps: Jumps) -> Jumps:
    """Without those that another in the same direction outdoes, both in size and beside its calm."""
    order = np.argsort(-np.abs(jumps.size), kind="stable")
    size, calm = jumps.size[order], jumps.calm[order]
    keep = np.zeros(len(size), dtype=bool)
    for side in (size > 0, size < 0):
        share = calm[side] / np.abs(size[side])
        keep[side] = share < np.minimum.accumulate(np.append(np.inf, share))[:-1]
    return Jumps(size[keep], calm[keep])


def reach(jumps: Jumps, sd: Floats, direction: float) -> Floats:
    """How far systems with these standard deviations may jump up (`direction` = 1) or down (-1)."""
    found = np.zeros(np.shape(sd))
    for size, calm in zip((direction * jumps.size).tolist(), jumps.calm.tolist(), strict=True):
        if size > 0:
            found = np.maximum(found, size * np.where(sd > 0, np.minimum(ALIKE * sd, calm) / calm, 1) if calm else size)
    return HEADROOM * found


def margin(n: Any, variance: Any, jump: Any, level: float) -> Floats:
    """The m with n m^2 = ln(1/level) (2 variance + jump m), or 0 where there is no jump.

    With no variance that is jump ln(1/level)/n: jumps frequent enough to move the mean so far would have shown.
    """
    each = -math.log(level) / np.maximum(n, 1)
    half = jump * each / 2
    return np.where(jump > 0, half + np.hypot(half, np.sqrt(2 * variance * each)), 0.0)


def skewness(rows: Floats) -> tuple[Floats, Floats]:
    """Each row's skewness and standard deviation."""
    n, residuals = rows.shape[1], rows - rows.mean(axis=1, keepdims=True)
    sd = np.sqrt(np.einsum("ij,ij->i", residuals, residuals) / (n - 1))
    scaled = residuals / np.where(sd > 0, sd, 1)[:, None]
    return np.einsum("ij,ij,ij->i", scaled, scaled, scaled) * n / ((n - 1) * max(n - 2, 1)), sd


def skew_margin(n: Any, variance: Floats, skew: Floats, seen: Any, level: float) -> Floats:
    """The `margin` for a long tail, given the skewness toward it and how many values have been seen."""
    unseen = UNSEEN_SKEW * np.maximum(1 - seen / SKEW_SHOWS_AT, 0)
    hidden = 1 + max(SLACK_AT + math.log(level), 0) / SLACK_PER_SHARE * np.maximum(skew, 0)
    return margin(n, variance, SKEW_AS_JUMP * np.maximum(skew + unseen, 0) * hidden * np.sqrt(variance), level)
