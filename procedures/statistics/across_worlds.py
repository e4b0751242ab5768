"""Separate what uncertain inputs do to a mean from the noise of the few runs that each world has.

The worlds' means are fitted on the worlds' features, and on a bent line in the direction that this finds. What the fit
leaves is partly real and partly noise. It is shrunk until its variance is that of the real part, plus one standard
error of that, and less in worlds with little noise. So a poor fit costs precision and not coverage. With one run a
world nothing is taken away.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from shortlist.procedures.statistics.arrays import Floats

WORLDS_A_FEATURE = 8
BENDS, WORLDS_TO_BEND = (-1.5, -0.7, 0.0, 0.7, 1.5), 100
CLEARLY = 2.5  # standard errors, by which an input must show through the noise to be given a share
ROUNDING = 1e-12


class Smoothed(NamedTuple):
    """Each world's mean, and the `noise` variance of its raw mean, which is infinite if one run cannot show it.

    `unexplained` is variance that is clearly real, and that the fit missed.
    """

    values: Floats
    noise: Floats
    unexplained: float = 0.0

    def is_noisy(self, share: float) -> bool:
        """Tell whether the noise is over so large a share of the variance between worlds."""
        return bool(self.noise.mean() > share * self.values.var())


class WorldFit:
    """`features` has, for each input, a row for each world. Each input keeps its first few, as the worlds allow."""

    def __init__(self, features: Mapping[str, Floats]) -> None:
        self.count = len(next(iter(features.values())))
        each = max(self.count // WORLDS_A_FEATURE // len(features), 1)
        self.bases = {name: _basis(found, each) for name, found in features.items()}
        self.linear = _basis(np.column_stack(list(self.bases.values())), self.count // 2)

    def smooth(self, runs: Floats) -> Smoothed:
        """Estimate each world's mean, from a row of runs for each."""
        means, count = runs.mean(axis=1), self.count
        if runs.shape[1] == 1:
            return Smoothed(means, np.full(count, np.inf))
        noise = (runs - runs[:, :1]).var(axis=1, ddof=1) / runs.shape[1]
        if not (np.isfinite(means).all() and np.ptp(means)):
            return Smoothed(means, noise)
        centred, basis = means - means.mean(), self.linear
        index = basis @ (basis.T @ centred)
        if count >= WORLDS_TO_BEND and index.std():
            bent = np.maximum(index[:, None] / index.std() - BENDS, 0)
            basis = _basis(np.column_stack([basis, bent]), count)
        left = centred - basis @ (basis.T @ centred)
        squares = left**2 * count / (count - 1 - basis.shape[1])
        real, error = (squares - noise).mean(), (squares - noise).std() / math.sqrt(count)
        if not (noise.any() and squares.any()):
            return Smoothed(means, noise, real)
        allowed = max(real + error, 0.0)
        where_quiet = allowed / (allowed + _nearby_mean(noise, means - left)) if allowed else 0.0
        kept = np.sqrt(np.clip(where_quiet, min(allowed / squares.mean(), 1), 1))
        values = np.clip(means - (1 - kept) * left, runs.min(), runs.max())
        return Smoothed(values, noise, max(real - CLEARLY * error, 0.0))

    def variances(self, runs: Floats) -> Floats:
        """Split the variance between worlds among the inputs. What acts jointly is shared in proportion."""
        means, count = runs.mean(axis=1), self.count
        if not np.ptp(means) > ROUNDING * abs(means).max():
            return np.zeros(len(self.bases))
        curved = count >= WORLDS_TO_BEND * len(self.bases) / 4
        parts = [_curved(each) if curved else each for each in self.bases.values()]
        whole, centred = np.column_stack(parts), means - means.mean()
        slopes = np.linalg.lstsq(whole, centred)[0]
        left = ((centred - whole @ slopes) ** 2).sum() / max(count - 1 - whole.shape[1], 1)
        sizes = np.array([each.shape[1] for each in parts])
        seen = np.array([(each**2).sum() for each in np.split(slopes, sizes.cumsum()[:-1])]) / count
        clear = seen > (sizes + CLEARLY * np.sqrt(2 * sizes)) * left / count
        own, found = np.where(clear, seen - sizes * left / count, 0), self.smooth(runs)
        if not (own.any() or found.unexplained):
            return own
        weights = own if own.any() else seen
        total = own.sum() if runs.shape[1] == 1 else max(means.var(ddof=1) - found.noise.mean(), own.sum())
        if not found.unexplained:  # so only what the fit has shown is certain
            total = min(total, max(found.values.var() - found.noise.mean() / 4, own.sum()))
        return np.asarray(total * weights / (weights.sum() or 1))


def _nearby_mean(values: Floats, by: Floats) -> Floats:
    """Average each value with those that are nearest to it in the order of `by`."""
    order, window, found = by.argsort(kind="stable"), np.ones(len(by) // 10 * 2 + 1), np.empty(len(by))
    found[order] = np.convolve(values[order], window, "same") / np.convolve(np.ones(len(by)), window, "same")
    return found


def _curved(basis: Floats) -> Floats:
    """Add the square and the cube of an input's first feature."""
    return _basis(np.column_stack([basis, basis[:, :1] ** 2, basis[:, :1] ** 3]), len(basis))


def _basis(features: Floats, most: int) -> Floats:
    """Return orthonormal, centred columns that span the first so many features which add anything."""
    centred = features - features.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    varied = sizes > ROUNDING * np.linalg.norm(features, axis=0)
    centred = (centred[:, varied] / sizes[varied])[:, : len(features) - 1]
    new = abs(np.diagonal(np.linalg.qr(centred, mode="r"))) > 1e-6
    return np.asarray(np.linalg.qr(centred[:, new][:, :most])[0])


def quantile(values: Floats, share: float) -> float:
    """Return the value that one more world would lie below with this chance."""
    return float(np.quantile(values, share, method="weibull"))


def interval(values: Floats, alpha: float) -> tuple[float, float]:
    return quantile(values, alpha / 2), quantile(values, 1 - alpha / 2)


def joint_intervals(series: Floats, alpha: float) -> Floats:
    """Return a (low, high) for each row of worlds, all stretched alike until they hold together."""
    middle, ends = np.median(series, axis=1)[:, None], np.array([interval(each, alpha) for each in series])
    arms = np.maximum(abs(ends - middle), series.std(axis=1)[:, None] / 4)
    with np.errstate(invalid="ignore"):
        reach = np.nan_to_num(abs(series - middle) / np.where(series < middle, arms[:, :1], arms[:, 1:]))
    return np.asarray(middle + max(quantile(reach.max(axis=0), 1 - alpha), 1) * arms * [-1, 1])
