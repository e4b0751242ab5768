"""Always-valid tests and bounds for the mean of values that never exceed `top`, whatever their distribution.

If the mean is at least m, then for a fixed stake s below 1 the product of 1 + s (m - y)/(top - m) is a
supermartingale (Waudby-Smith and Ramdas 2024), and so is an average over stakes. Given the sample's mean and
variance, the product is least when the values take just two levels, one of them `top`. That least product is used
here, so the moments are enough; for 0/1 output it is the product itself.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from functools import lru_cache
from typing import Any

import numpy as np

from shortlist.procedures.statistics.arrays import Floats, Mask

STAKES = 0.9 / 2.0 ** np.arange(20)
WEIGHTS = 1 / (np.arange(20) + 3.0) ** 2  # small stakes suit long runs, which can spare the most
WEIGHTS /= WEIGHTS.sum()
NARROWEST = 1e-9  # of the room above the mean; no margin is sought below it
HALVINGS = 14  # of the margin's logarithm, which leaves it at most 0.13% too wide
BLOCK = 1 << 13  # samples at a time


def _evidence(n: Floats, room: Floats, spread: Floats, gap: Floats) -> Floats:
    """The log of the average product against mean + gap. `room` is top - mean, and `spread` is m2/n."""
    at_top = (spread / (spread + room * room))[:, None]
    others = ((gap + spread / room) / (room - gap))[:, None]
    logs = n[:, None] * (at_top * np.log1p(-STAKES) + (1 - at_top) * np.log1p(STAKES * others))
    largest = logs.max(axis=1)
    return np.asarray(largest + np.log((np.exp(logs - largest[:, None]) * WEIGHTS).sum(axis=1)))


def rejects(n: Any, mean: Floats, m2: Floats, top: float, claimed: float, level: float) -> Mask:
    """Whether the data show that the true mean is below `claimed`."""
    if claimed >= top:
        return np.asarray((mean < claimed) & (n > 0))
    found, open_ = np.zeros(len(mean), dtype=bool), np.flatnonzero((mean < claimed) & (n > 0))
    for start in range(0, len(open_), BLOCK):
        i = open_[start : start + BLOCK]
        found[i] = _evidence(n[i], top - mean[i], m2[i] / n[i], claimed - mean[i]) >= -math.log(level)
    return found


def margin(n: Any, mean: Floats, m2: Floats, top: float, level: float) -> Floats:
    """The distance from the sample mean up to a bound that holds at all times with probability 1 - level."""
    found = np.where(n > 0, np.maximum(top - mean, 0.0), np.inf)
    open_ = np.flatnonzero((found > 0) & (n > 0))
    for start in range(0, len(open_), BLOCK):
        i = open_[start : start + BLOCK]
        room, ones = found[i], np.ones(len(i))
        spread, low, high = m2[i] / room / room / n[i], math.log(NARROWEST) * ones, 0 * ones
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            enough = _evidence(n[i], ones, spread, np.exp(middle)) >= -math.log(level)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        found[i] = room * np.exp(high)
    return found


@lru_cache(maxsize=4096)
def too_few_beyond(n: int, share: float, level: float) -> int:
    """The most of n values that may lie beyond a point and still show that less than `share` of all do; -1 if none."""

    def plausible(count: int) -> bool:
        seen = np.array([count / n])
        return not rejects(np.array([n]), seen, n * seen * (1 - seen), 1.0, share, level)[0]

    return bisect_left(range(math.ceil(n * share)), True, key=plausible) - 1


def quantile_bound(rows: Floats, share: float, direction: float, level: float) -> Floats:
    """For each row, the value in it that bounds the true quantile on that side at all times."""
    beyond = too_few_beyond(rows.shape[1], 1 - share if direction > 0 else share, level)
    if beyond < 0:
        return np.full(len(rows), direction * np.inf)
    return direction * np.partition(direction * rows, -1 - beyond, axis=1)[:, -1 - beyond]
