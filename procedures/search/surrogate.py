"""A Gaussian process for one output, fitted to noisy means of designs that were run in rounds.

The truth is a sum of four parts, whose variances are fitted, so that those which the output lacks vanish:

- any smooth function: a Matern 5/2 correlation M, with a length for each decision;
- a parabola in each decision, and products of pairs of decisions, which follow a ridge from few designs;
- a rough function of each decision alone, so that what is learnt about a value holds wherever it is used.

Two means of m replications each have the further covariance (level + tilt M) / m if they are of one round, since
common random numbers shift a round and bend it smoothly. Each mean has its own noise / m besides.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from shortlist.procedures.statistics.arrays import Floats, Ints

# The variances of smooth, parabolas, pairs, rough, level, tilt and noise, where the values have variance 1.
USUAL = np.log([0.3, 0.1, 0.05, 0.02, 0.02, 0.005, 0.1])
PARTS = len(USUAL)
VARIANCE_DOUBT, LENGTH_DOUBT = 3.0, 1.2  # standard deviations of the priors of the logarithms
LEAST_VARIANCE = 1e-7
WAVES = 16  # cosines in the rough part of a decision
MOST_TUNED = 160  # means from which the settings are estimated
JITTER = 1e-10


class Means(NamedTuple):
    """Each is of `count` replications of a point. Those of one `round` began at the same replication number."""

    points: Floats
    values: Floats
    round: Ints
    count: Ints  # type: ignore[assignment]

    @property
    def failed(self) -> Floats:
        """The points at which the model failed."""
        return self.points[np.isnan(self.values[:, 0])]

    def take(self, places: Ints) -> Means:
        return Means(self.points[places], self.values[places], self.round[places], self.count[places])


class _Features(NamedTuple):
    embedded: Floats
    standard: Floats
    additive: Floats


def first_settings(d: int) -> Floats:
    """Return the logarithms of the lengths, in standard deviations of the points, and of the variances."""
    return np.concatenate([np.full(d, np.log(1.5 * d**0.5)), USUAL])


class Surrogate:
    """`effort` steps up the likelihood improve on `settings`, which are those of the last round's fit."""

    def __init__(
        self, means: Means, choices: Ints, cell: Floats, settings: Floats, effort: int, rng: np.random.Generator
    ) -> None:
        self._choices, self._middle = choices, np.where(choices > 0, 0.0, means.points.mean(axis=0))
        self._spread = np.where(choices > 0, 0.5, np.sqrt(means.points.var(axis=0) + (cell / 2) ** 2 + 1e-10))
        self._offset, self.scale = float(means.values.mean()), float(means.values.std()) or 1.0
        means = means._replace(values=(means.values - self._offset) / self.scale)
        some = np.sort(rng.permutation(len(means.values))[:MOST_TUNED])
        self.settings = _descend(self._slope(means.take(some)), settings, effort) if effort else settings.copy()
        self.lengths: Floats = np.exp(self.settings[:-PARTS]) * self._spread
        self._variances = np.exp(self.settings[-PARTS:])
        level, tilt, noise = self._variances[-3:]
        self.noise = float(np.sqrt(level + tilt + noise)) * self.scale  # of one replication
        self._known = self._features(means.points)
        correlation = _matern(self._known.embedded, self._known.embedded)
        covariance = (level + tilt * correlation) * _shared(means)
        covariance += self._prior(self._known, self._known, correlation)
        covariance.flat[:: len(covariance) + 1] += noise / means.count
        self._factor = _cholesky(covariance)
        self._weights = lapack.dpotrs(self._factor, means.values, lower=True)[0]
        self._additive_weights = self._weights @ self._known.additive
        self._pair_weights = (self._known.standard.T * self._weights) @ self._known.standard

    def mean(self, points: Floats) -> Floats:
        """Return the posterior mean. Only the smooth part needs each pair of points."""
        at, weights = self._features(points), self._weights
        smooth = self._variances[0] * (_matern(at.embedded, self._known.embedded) @ weights)
        pairs = ((at.standard @ self._pair_weights) * at.standard).sum(axis=1)
        return self._offset + self.scale * (weights.sum() + smooth + pairs + at.additive @ self._additive_weights)

    def mean_and_doubt(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the posterior mean and standard deviation."""
        at = self._features(points)
        cross = self._prior(at, self._known)
        explained = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        prior = 1 + self._variances[0] + (at.standard**2).sum(axis=1) ** 2 + (at.additive**2).sum(axis=1)
        doubt = np.sqrt(np.maximum(prior - (explained**2).sum(axis=0), 0))
        return self._offset + self.scale * (cross @ self._weights), self.scale * doubt

    def posterior(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the mean at the points, and a factor F of their covariance F @ F.T."""
        features = self._features(points)
        cross, prior = self._prior(features, self._known), self._prior(features, features)
        explained = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        prior.flat[:: len(points) + 1] *= 1 + JITTER
        prior -= explained.T @ explained
        factor = _cholesky(prior)
        return self._offset + self.scale * (cross @ self._weights), self.scale * factor

    def _parts(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the standardised points, and the features of the parabolas and of the rough part."""
        d, ordered = points.shape[1], self._choices == 0
        standard = embed(points - self._middle, self._choices, self._spread) / d**0.5
        z = ((points - self._middle) / self._spread)[:, ordered]
        parabolas = np.hstack([standard, (z * z - 1) / (2 * d) ** 0.5])
        waves = np.arange(1, WAVES + 1)
        angles = (z[:, :, None] * (waves * np.pi / 3.5) + waves**2).reshape(len(z), -1).astype(np.float32)
        return standard, parabolas, np.hstack([np.cos(angles), np.sin(angles)]).astype(float) / (WAVES * d) ** 0.5

    def _features(self, points: Floats) -> _Features:
        standard, parabolas, rough = self._parts(points)
        _, by_parabola, by_pair, by_rough = np.sqrt(self._variances[:4])
        additive = np.hstack([by_parabola * parabolas, by_rough * rough])
        return _Features(embed(points - self._middle, self._choices, self.lengths), by_pair**0.5 * standard, additive)

    def _prior(self, a: _Features, b: _Features, correlation: Floats | None = None) -> Floats:
        """Return the prior covariance. It overwrites the `correlation`, since fresh memory costs more than sums do."""
        found = _matern(a.embedded, b.embedded) if correlation is None else correlation
        found *= self._variances[0]
        found += 1
        part = a.standard @ b.standard.T
        found += np.square(part, out=part)
        found += np.matmul(a.additive, b.additive.T, out=part)
        return found

    def _slope(self, means: Means) -> Callable[[Floats], Floats]:
        """Return the gradient of minus the logarithm of the settings' posterior."""
        n, d = means.points.shape
        gaps = means.points.T[:, :, None] - means.points.T[:, None, :]
        squares = np.where(self._choices[:, None, None] > 0, gaps != 0, gaps**2).reshape(d, -1)
        squares /= self._spread[:, None] ** 2
        standard, parabolas, rough = self._parts(means.points)
        shared = _shared(means)
        fixed = [parabolas @ parabolas.T, (standard @ standard.T) ** 2, rough @ rough.T, shared]
        parts = np.array([shared, *fixed, shared, np.diag(1 / means.count)])
        usual, doubt = first_settings(d), np.repeat([LENGTH_DOUBT, VARIANCE_DOUBT], [d, PARTS])

        def slope(settings: Floats) -> Floats:
            weights, variances = np.exp(-2 * settings[:d]), np.exp(settings[d:])
            r = np.sqrt(5 * weights @ squares).reshape(n, n)
            decay = np.exp(-r)
            parts[0] = (1 + r * (1 + r / 3)) * decay
            parts[-2] = parts[0] * shared
            factor = _cholesky(1 + np.tensordot(variances, parts, 1))
            solved = lapack.dpotrs(factor, means.values, lower=True)[0]
            inverse = lapack.dpotri(factor, lower=True)[0]
            by_covariance = (inverse + np.tril(inverse, -1).T - np.outer(solved, solved)) / 2
            by_square = by_covariance * (variances[0] + variances[-2] * shared) * (1 + r) * decay
            by_length = squares @ by_square.ravel() * weights * 5 / 3
            by_variance = parts.reshape(PARTS, -1) @ by_covariance.ravel() * variances
            return np.concatenate([by_length, by_variance]) + (settings - usual) / doubt**2

        return slope


def _descend(slope: Callable[[Floats], Floats], settings: Floats, effort: int) -> Floats:
    """Tune the settings by resilient propagation: each has its own step, which grows while its slope keeps its sign.

    The data change with every round, so a few such steps do better than a line search that starts afresh.
    """
    least = np.repeat([-3.5, np.log(LEAST_VARIANCE)], [len(settings) - PARTS, PARTS])
    step, last = np.repeat([0.15, 0.3], [len(settings) - PARTS, PARTS]), np.zeros(len(settings))
    for _ in range(effort):
        sign = np.sign(slope(settings))
        step = np.minimum(step * np.select([sign * last > 0, sign * last < 0], [1.3, 0.5], 1.0), 1.0)
        settings, last = np.clip(settings - sign * step, least, 7.0), sign
    return settings


def embed(points: Floats, choices: Ints, lengths: Floats) -> Floats:
    """Divide positions by lengths. Each choice has a coordinate of its own, so that any two are equally far apart."""
    parts = [(points / lengths)[:, choices == 0]]
    for j in np.flatnonzero(choices):
        parts.append((np.floor(points[:, j, None] * choices[j]) == np.arange(choices[j])) / (2**0.5 * lengths[j]))
    return np.concatenate(parts, axis=1)


def _matern(a: Floats, b: Floats) -> Floats:
    r = a @ (-10 * b.T)
    r += 5 * (a * a).sum(axis=1)[:, None]
    r += 5 * (b * b).sum(axis=1)
    np.sqrt(np.maximum(r, 0, out=r), out=r)
    found = r / 3
    found += 1
    found *= r
    found += 1
    found *= np.exp(np.negative(r, out=r), out=r)
    return found


def _shared(means: Means) -> Floats:
    return (means.round[:, None] == means.round) / np.maximum.outer(means.count, means.count)


def _cholesky(covariance: Floats) -> Floats:
    """Return the lower factor of the matrix plus as much on its diagonal as rounding has made necessary."""
    for power in range(-10, 4):
        factor, failed = lapack.dpotrf(covariance, lower=True, clean=True)
        if not failed:
            return factor
        covariance = covariance + np.eye(len(covariance)) * 10.0**power * np.abs(covariance).max()
    raise ArithmeticError("a covariance matrix is not finite")
