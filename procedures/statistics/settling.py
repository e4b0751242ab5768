"""Tests of whether runs have settled, on the means of their eight parts.

A drift can hide in noise that has a long memory, so a run must also forget: neighbouring parts may correlate only
weakly. Noise without memory says nothing of a slow approach, so each test covers for the other.

Every function takes `parts` with a row for each run: its eight parts, and then its own value, after the cut.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from shortlist.procedures.statistics.arrays import Floats

PARTS = 8
FIRST = 2  # the first part after a cut of a quarter
OF_THE_RUN, STEADY_STEPS = 0.6, 0.25  # a correlation above the first is of a whole run if steps grow less than this
AS_SPREAD = 1.6  # the most by which chance makes eight runs spread more than their parts imply
FADED = 0.3  # a trend that is this share of the change before it falls by half or more with each quarter of the run


class Shift(NamedTuple):
    """The mean of a contrast over runs, its standard error, and the chance of one so large if its true mean were 0."""

    size: float
    error: float
    chance: float

    @classmethod
    def of(cls, contrasts: Floats) -> Shift:
        n = len(contrasts)
        error = float(contrasts.std(ddof=1)) / math.sqrt(n) if n > 1 else math.inf
        return cls.with_error(float(contrasts.mean()) if n else 0.0, error, n - 1)

    @classmethod
    def with_error(cls, size: float, error: float, freedom: int) -> Shift:
        if not size or not math.isfinite(error):
            return cls(size, error, 1.0)
        return cls(size, error, 2 * float(stdtr(freedom, -abs(size) / error)) if error else 0.0)

    def shows(self, level: float, least: float) -> bool:
        """Tell whether the shift is beyond chance at this level, and larger than the least that matters."""
        return self.chance < level and abs(self.size) > least


def memory(parts: Floats) -> float:
    """Estimate the rank correlation of neighbouring parts, after the first quarter.

    Each part is ranked among the runs, which removes whatever all runs share, such as a cycle. A level that a run draws
    once and keeps is no memory of its start: it shows as parts that are as near to far ones as to their neighbours.
    """
    later = parts[:, FIRST:PARTS]
    ranks = np.stack([_ranks(column) for column in later.T], axis=1) - (len(later) - 1) / 2
    if not (spread := math.sqrt((ranks[:, 1:] ** 2).sum() * (ranks[:, :-1] ** 2).sum())):
        return 0.0
    correlation = float((ranks[:, 1:] * ranks[:, :-1]).sum()) / spread
    if correlation > OF_THE_RUN:
        centred = later - later.mean(axis=0)
        near, far = (float(np.mean((centred[:, lag:] - centred[:, :-lag]) ** 2)) for lag in (1, 4))
        if near >= (1 - STEADY_STEPS) * far:
            return 1 - near / far if far else 0.0
    return correlation


def _ranks(values: Floats) -> Floats:
    """Rank values from 0, with the mean rank for ties."""
    ordered = np.sort(values)
    return (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right") - 1) / 2


def memory_error(runs: int) -> float:
    """Return about the standard error of `memory` where it is near its limits."""
    return 0.9 / math.sqrt((PARTS - FIRST - 1) * max(runs - 1, 1))


def rise(parts: Floats) -> Floats:
    """Return how far each run's later half lies above its first part, which shows the side that it starts on."""
    return np.asarray(parts[:, PARTS // 2 : PARTS].mean(axis=1) - parts[:, 0])


def trend(parts: Floats, cut: float) -> Floats:
    """Return how far the later half of what each run keeps lies above the earlier. `cut` is the share that is cut."""
    half = (PARTS - min(max(2 * math.ceil(cut * PARTS / 2 - 1e-9), FIRST), PARTS - 2)) // 2
    later, earlier = parts[:, PARTS - half : PARTS], parts[:, PARTS - 2 * half : PARTS - half]
    return np.asarray(later.mean(axis=1) - earlier.mean(axis=1))


def left_by_the_cut(parts: Floats) -> Floats:
    """Return how far each run's value would rise if a quarter were cut."""
    return np.asarray(parts[:, FIRST:PARTS].mean(axis=1) - parts[:, PARTS])


def gain_on_half(parts: Floats) -> Floats:
    """Return how far each run's value lies above that of a run of half the length, both without their first quarter."""
    return np.asarray(parts[:, FIRST:PARTS].mean(axis=1) - parts[:, FIRST // 2 : PARTS // 2].mean(axis=1))


def beside_far_run(parts: Floats, far: float, times: float) -> Shift:
    """Compare the runs' values with that of one run that keeps so many `times` the periods.

    The values of a few runs say little of their own spread, so the parts are used too, where they give about the same.
    """
    own, later = Shift.of(parts[:, PARTS]), parts[:, FIRST:PARTS]
    runs, count = later.shape
    error, freedom = own.error, runs - 1
    if (by_parts := math.sqrt(later.var(axis=0, ddof=1).mean() / count / runs)) > error / AS_SPREAD:
        error, freedom = by_parts, freedom * count
    return Shift.with_error(far - own.size, error * math.sqrt(1 + runs / times), freedom)


def is_fading(parts: Floats, small: float) -> bool:
    """Tell whether the trend that is left is `small`, and far less than the change before the cut."""
    means = parts.mean(axis=0)
    left, before = trend(parts, FIRST / PARTS).mean(), means[FIRST:PARTS].mean() - means[0]
    return bool(abs(left) < min(small, FADED * abs(before)))


def times_longer(correlation: float, wanted: float) -> float:
    """Estimate by what factor runs must grow for parts to correlate as `wanted`, if memory fades geometrically."""
    sizes = np.geomspace(0.05, 50, 200)  # of a part, in relaxation times
    correlations = np.expm1(-sizes) ** 2 / (2 * (sizes + np.expm1(-sizes)))
    now, then = np.interp([-correlation, -wanted], -correlations, sizes)
    return float(then / now)
