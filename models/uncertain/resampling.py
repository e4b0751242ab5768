"""Resample observations so that the percentiles of any smooth function of them are honest limits for its true value.

The plain bootstrap falls short on few, skewed observations: a sample that has missed the long tail has both a low mean
and a low spread. So a resample here gives each observation a random weight, in two parts.

- A lognormal weight with a variance near 1. Its third moment, 4 where the bootstrap's is 1, leans the percentiles
  towards the long tail by about as much as the bootstrap-t does, for every function at once.
- For each skewed column, a little more weight on its long side, which stands for the tail that has not been seen. The
  amount is a gamma variable that is near 0 in most resamples, so the short side keeps its limits.

Systematic sampling turns the weights into as many observations as were given. The constants were fitted on the means
of normal, exponential and lognormal samples; validation/uncertain.py measures the claims on other problems.
Observations that are correlated in their order are weighted, and kept together, in blocks.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from shortlist.base.errors import InputError
from shortlist.models.streams import Floats, Ints

VARIANCE, FOR_FEW = 0.95, 8.0  # of a weight: the first, plus the second over the number of blocks
MOST_TAIL, TAIL_SHAPE = 1.5, 0.3  # the mean of a column's extra weight is its skewness, up to the first
SUSPECT, PLAIN = 2.2, 3.5  # standard errors of a sum of autocorrelations
LAGS = (1, 4, 16)
FEWEST_BLOCKS = 8
MOST_LOST = 0.5  # of the variance of a mean, by the ends of blocks


class Resampler:
    """`columns` has a row for each observation, as numbers. `block` is 1 unless their order matters."""

    def __init__(self, columns: Floats, in_order: bool, field: str) -> None:
        self.columns, self.count = columns, len(columns)
        self.block, lost = _block_length(columns, field) if in_order else (1, 0.0)
        self.blocks = self.count // self.block
        self.variance = (VARIANCE + FOR_FEW / self.blocks) / (1 - lost)
        self._tails = _tails(columns)

    def draw(self, rng: np.random.Generator) -> Ints:
        """Return the places of one resample."""
        count, blocks, spread = self.count, self.blocks, math.sqrt(math.log1p(self.variance))
        weights = rng.lognormal(-(spread**2) / 2, spread, blocks)
        extra = self._tails @ rng.gamma(TAIL_SHAPE, 1 / TAIL_SHAPE, self._tails.shape[1])
        if self.block == 1:
            return rng.permutation(_systematic(weights + extra, rng))
        ends, around = np.arange(blocks + 1) * count // blocks, np.roll(np.arange(count), rng.integers(count))
        picked = rng.permutation(_systematic(weights + np.add.reduceat(extra[around], ends[:-1]), rng))
        return np.resize(np.concatenate([around[ends[each] : ends[each + 1]] for each in picked]), count)


def _systematic(weights: Floats, rng: np.random.Generator) -> Ints:
    """Pick as many places as there are weights, each as nearly in proportion to its weight as whole numbers allow."""
    ends, count = weights.cumsum(), len(weights)
    return np.minimum(ends.searchsorted((np.arange(count) + rng.random()) * (ends[-1] / count)), count - 1)


def _tails(columns: Floats) -> Floats:
    """Share out each column's extra weight among the observations on its long side, by their distance."""
    varied = columns[:, columns.std(axis=0) > 0]
    scores = (varied - varied.mean(axis=0)) / varied.std(axis=0)
    skews = (scores**3).mean(axis=0)
    beyond = np.maximum(scores * np.where(skews < 0, -1, 1), 0)
    return np.asarray(beyond / np.maximum(beyond.sum(axis=0), 1e-9) * np.minimum(abs(skews), MOST_TAIL))


def _autocorrelations(column: Floats) -> Floats:
    """Return those of the column's normal scores, from lag 1 to a quarter of its length."""
    _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    scores = ndtri((counts.cumsum() - counts / 2) / len(column))[codes]
    sums = np.fft.irfft(abs(np.fft.rfft(scores - scores.mean(), 2 * len(column))) ** 2)
    return np.asarray(sums[1 : len(column) // 4 + 1] / sums[0])


def _block_length(columns: Floats, field: str) -> tuple[int, float]:
    """Choose the length of a block, and return it with the share of a mean's variance that such blocks lose.

    With autocorrelations r, blocks of b lose G / b of it, where G = 2 sum(k r_k) / (1 + 2 sum(r_k)). The usual
    length, G^(2/3) n^(1/3), balances that against the noise of having few blocks.
    """
    count, reach, evidence = len(columns), 0.0, 0.0
    for column in columns.T[np.ptp(columns, axis=0) > 0]:
        found = _autocorrelations(column)
        score = max(found[:lag].sum() * math.sqrt(count / lag) for lag in LAGS if lag <= len(found))
        if score > SUSPECT:
            pairs = np.append(found[:-1] + found[1:], 0)
            lasting = np.maximum(found[: max(int((pairs <= 0).argmax()), 1)], 0)
            own = 2 * lasting @ np.arange(1, len(lasting) + 1) / (1 + 2 * lasting.sum())
            reach, evidence = max(reach, float(own)), max(evidence, score)
    if not reach:
        return 1, 0.0
    wanted = max(math.ceil(reach ** (2 / 3) * count ** (1 / 3)), math.ceil(reach / MOST_LOST), 2)
    block = max(min(wanted, count // FEWEST_BLOCKS), 1)
    is_sorted = columns.shape[1] == 1 and any((sign * np.diff(columns[:, 0]) >= 0).all() for sign in (1, -1))
    if is_sorted or (evidence > PLAIN and reach / block > MOST_LOST):
        raise InputError(
            field,
            f"its {count:,} observations are so like their neighbours that they cannot be resampled, even in blocks. "
            "If they were sorted, set in_order to false. If they are clock times, give the gaps between them. If they "
            "drift, give a steady stretch, or a range for the level",
        )
    return block, min(reach / block, MOST_LOST)
