"""Resample observations so that the percentiles of any smooth function of them are honest limits for its true value.

The plain bootstrap falls short on few, skewed observations: a sample that has missed the long tail has both a low mean
and a low spread. So a resample here gives each observation a random weight, in two parts.

- A lognormal weight with a variance near 1. Its third moment, 4 where the bootstrap's is 1, leans the percentiles
  towards the long tail by about as much as the bootstrap-t does, for every function at once.
- For each skewed column, a little more weight on its long side, which stands for the tail that has not been seen. The
  amount is a gamma variable that is near 0 in most resamples, so the short side keeps its limits. A sample that
  already has a far value gets less.

Systematic sampling turns the weights into as many observations as were given. The constants were fitted on the means
of normal, exponential and lognormal samples and on a stock's cost; validation/uncertain.py measures the claims.
Observations that are correlated in their order are weighted, and kept together, in blocks. A few blocks show little of
how much such a series wanders, and their weights must share one total, so those are made far more uneven.
"""

from __future__ import annotations

import math

import numpy as np

from shortlist.base.errors import InputError
from shortlist.models.streams import Floats, Ints

VARIANCE, FOR_FEW = 0.95, 8.0  # of a weight: the first, plus the second over n, or twice that over the blocks
TAIL, TAIL_SHAPE, FULL_SKEW = 1.8, 0.25, 1.4  # a column's extra weight: its mean from that skewness on, and its shape
TAIL_POWER, SEEN_FROM = 2.3, 2.5  # it goes by that power of the distance, and fades if it lies so many deviations out
MOST_TAILS = 3  # columns' worth of it in a wide table
SUSPECT = 2.2  # standard errors of a sum of autocorrelations
PLAIN = {1: 4.0, 4: 6.0, 16: 6.0}  # by the number of lags in the sum
FEWEST_BLOCKS = 8
SHORT_SERIES = 30.0  # the worth at which the variance of a block's log weight is doubled
LEAST_WORTH = 15  # of a series that is plainly correlated
MOST_LOST = 0.5  # of the variance of a mean, by the ends of blocks


class Resampler:
    """`columns` has a row for each observation, as numbers. `block` is 1 unless their order matters."""

    def __init__(self, columns: Floats, in_order: bool, field: str) -> None:
        self.columns, self.count = columns, len(columns)
        self.block, lost, worth = _block_length(columns, field) if in_order else (1, 0.0, math.inf)
        self.blocks = self.count // self.block
        variance = (VARIANCE + FOR_FEW * min(self.block, 2) / self.blocks) / (1 - lost)
        self.spread = math.sqrt(math.log1p(variance) * (1 + (self.block > 1) * (SHORT_SERIES / worth) ** 2))
        self._tails = _tails(columns)

    def draw(self, rng: np.random.Generator) -> Ints:
        """Return the places of one resample."""
        count, blocks, spread = self.count, self.blocks, self.spread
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
    beyond = np.maximum(scores * np.where(skews < 0, -1, 1), 0) ** TAIL_POWER
    shares = beyond / np.maximum(beyond.sum(axis=0), 1e-9)
    unseen = (SEEN_FROM / np.maximum(abs((shares * scores).sum(axis=0)), SEEN_FROM)) ** 2
    amounts = np.minimum(abs(skews) / FULL_SKEW, 1) * unseen
    return np.asarray(TAIL * shares * amounts / max(amounts.sum() / MOST_TAILS, 1))


def _autocorrelations(column: Floats) -> Floats:
    """Return those of the column's normal scores, from lag 1 to a quarter of its length."""
    from scipy.special import ndtri

    _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    scores = ndtri((counts.cumsum() - counts / 2) / len(column))[codes]
    sums = np.fft.irfft(abs(np.fft.rfft(scores - scores.mean(), 2 * len(column))) ** 2)
    return np.asarray(sums[1 : len(column) // 4 + 1] / sums[0])


def _memory(column: Floats) -> tuple[float, float, bool]:
    """Return G and T, which are 0 and 1 unless the column seems correlated in its order, and whether it plainly is.

    With autocorrelations r, T = 1 + 2 sum(r_k) observations are worth one independent one, and G = 2 sum(k r_k) / T.
    A short series hides its later lags, so they are taken to fade no faster than those of an AR(1).
    """
    count, found = len(column), _autocorrelations(column)
    scores = {lags: found[:lags].sum() * math.sqrt(count / lags) for lags in PLAIN if lags <= len(found)}
    if max(scores.values()) <= SUSPECT:
        return 0.0, 1.0, False
    lasting = np.maximum(found[: max(int((np.append(found[:-1] + found[1:], 0) <= 0).argmax()), 1)], 0)
    worth, first = 1 + 2 * lasting.sum(), np.clip(found[0] + (1 + 4 * found[0]) / count, 0, 0.999)  # less its bias
    reach = max(2 * lasting @ np.arange(1, len(lasting) + 1) / worth, 2 * first / (1 - first**2))
    plain = any(score > PLAIN[lags] for lags, score in scores.items())
    return float(reach), float(max(worth, (1 + first) / (1 - first))), plain


def _is_sorted(column: Floats) -> bool:
    steps = np.diff(column)
    return bool(np.count_nonzero(steps) >= FEWEST_BLOCKS and ((steps >= 0).all() or (steps <= 0).all()))


def _block_length(columns: Floats, field: str) -> tuple[int, float, float]:
    """Return the length of a block, the share of a mean's variance that such blocks lose, and the series' worth.

    Blocks of b lose G / b of it. The usual length, G^(2/3) n^(1/3), balances that against the noise of few blocks.
    The worth is in independent observations.
    A table's column that only counts up, such as a day's number, says nothing of the others.
    """
    count, varied = len(columns), columns.T[np.ptp(columns, axis=0) > 0]
    found = [_memory(column) for column in varied if not _is_sorted(column)]
    reach = max((each[0] for each in found), default=0.0)
    wanted = max(math.ceil(reach ** (2 / 3) * count ** (1 / 3)), math.ceil(reach / MOST_LOST))
    block = max(min(wanted, count // FEWEST_BLOCKS), 1)
    if not found or any(
        plain and (own > MOST_LOST * block or count < LEAST_WORTH * to_one) for own, to_one, plain in found
    ):
        raise InputError(
            field,
            f"its {count:,} observations are so like their neighbours that they cannot be resampled, even in blocks. "
            "If they were sorted, set in_order to false. If they are clock times, give the gaps between them. If they "
            "drift, give a steady stretch. Otherwise give a longer series, or a range for the level",
        )
    return block, min(reach / block, MOST_LOST), count / max(each[1] for each in found)
