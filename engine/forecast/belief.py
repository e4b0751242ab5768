"""What the data so far say of the systems, and imagined systems drawn from that.

The true means are taken to come from one normal law whose spread is itself uncertain, and the variances from one
scaled inverse chi-square law. Taking the sample means at their word would make close systems look far apart, and
every hard job cheap. Under CRN the imagined noise has the covariance of the real.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from shortlist.engine.replications.record import Runs
from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Floats, Ints

SPREADS = np.geomspace(0.03, 30, 40)  # those of the true means that are weighed, in units of the apparent one
MOST_PRIOR_DEGREES = 50.0  # however alike the variances look
FACTORS = 24  # replications from which the covariance under CRN is taken
LUCK_ROWS = 1 << 14  # the common random numbers repeat after so many replications


@dataclass
class Imagined:
    """One output of imagined systems. One that is `binary` takes 0 and that value. `loadings` have unit length.

    `real` has a row of each system's first values, if those are to be the real ones.
    """

    mean: Floats
    sd: Floats
    rng: np.random.Generator
    binary: float = 0.0
    loadings: Floats | None = None
    real: Floats | None = None

    def __post_init__(self) -> None:
        self._luck = np.empty((0, 0 if self.loadings is None else self.loadings.shape[1]))

    def values(self, request: Request) -> Floats:
        systems, numbers = request.system.repeat(request.count), request.first.repeat(request.count) + request.steps()
        values = self._drawn(systems, numbers % LUCK_ROWS)
        if self.real is not None and (early := numbers < self.real.shape[1]).any():
            values[early] = self.real[systems[early], numbers[early]]
        return values

    def _drawn(self, systems: Ints, numbers: Ints) -> Floats:
        if self.loadings is None:
            noise = self.rng.standard_normal(len(systems))
        else:
            if (short := int(numbers.max()) + 1 - len(self._luck)) > 0:
                self._luck = np.vstack([self._luck, self.rng.standard_normal((2 * short, self._luck.shape[1]))])
            noise = np.einsum("ij,ij->i", self.loadings[systems], self._luck[numbers])
        if self.binary:
            return self.binary * (special.ndtr(noise) < self.binary * self.mean[systems])
        return self.mean[systems] + self.sd[systems] * noise


@dataclass
class Belief:
    """Of one output. `mark` is its limit, if it has one. `noise` has a row for each system, and under CRN the product
    of two rows is those systems' covariance.
    """

    n: Ints
    mean: Floats
    m2: Floats
    mark: float | None = None
    noise: Floats | None = None

    def __post_init__(self) -> None:
        seen = self._seen = self.n > 1
        n, mean, m2 = self.n[seen], self.mean[seen], self.m2[seen]
        share, sign = np.abs(mean), -1.0 if mean.min() < 0 else 1.0
        two_valued = (m2.any() or self.mark is not None) and np.allclose(m2, n * share * (1 - share), 1e-6, 1e-12)
        self._binary = sign if two_valued else 0.0
        self._variance, self._degrees = _variances(m2, n - 1)
        if self.noise is not None:
            self._apart = self.noise[seen] - self.noise[seen].mean(axis=0)  # shared luck moves no system past another
            self._variance = (self._apart**2).sum(axis=1)
        self._errors = np.maximum(self._variance / n, 1e-300)
        self._spreads, self._chances = _spreads(mean, self._errors)

    def draw(self, rng: np.random.Generator) -> Imagined:
        seen, loadings = self._seen, None
        mean, n, spread = self.mean[seen], self.n[seen], rng.choice(self._spreads, p=self._chances)
        weights = 1 / (spread + self._errors)
        centre, trust = np.average(mean, weights=weights / weights.max()), spread * weights
        if self.noise is None:
            sd = np.sqrt(self._variance * self._degrees / rng.chisquare(self._degrees))
            error = sd * rng.standard_normal(len(n))
        else:
            degrees = max(2 * (self.noise.shape[1] - 1), 1)
            scale, length = np.sqrt(degrees / rng.chisquare(degrees)), np.linalg.norm(self.noise, axis=1)
            sd, error = scale * length[seen], scale * self._apart @ rng.standard_normal(self.noise.shape[1])
            loadings = self.noise / np.where(length > 0, length, 1)[:, None]
        true_mean, true_sd = self._unseen(rng), np.full(len(seen), sd.mean())
        true_mean[seen], true_sd[seen] = centre + trust * (mean - centre) + np.sqrt(trust / n) * error, sd
        return Imagined(true_mean, true_sd, rng, self._binary, loadings)

    def _unseen(self, rng: np.random.Generator) -> Floats:
        """Systems are tried in turn until one meets its limits, so those to come lie from the rest to past a limit."""
        mean = self.mean[self._seen]
        way = 0.0 if self.mark is None else self.mark - mean.mean()
        return rng.normal(mean.mean() + rng.uniform(0, 1.5) * way, max(mean.std(), abs(way) / 2), len(self.n))


def _variances(m2: Floats, degrees: Ints) -> tuple[Floats, Floats]:
    """Each variance, drawn toward the others as far as they are alike, and its degrees of freedom (Smyth 2004)."""
    variance, varied = m2 / degrees, m2 > 0
    if np.count_nonzero(varied) < 2:
        return variance, degrees.astype(float)
    half = degrees[varied] / 2
    logs = np.log(variance[varied]) - special.digamma(half) + np.log(half)
    excess = max(logs.var(ddof=1) - special.polygamma(1, half).mean(), 1e-9)
    prior = min(2 / excess, MOST_PRIOR_DEGREES, float(degrees.sum()))
    # With little in common, a system that has barely varied must not be lent the variance of a wild one.
    pooled = np.minimum(np.exp(logs.mean()), np.where(varied, 10 * variance, np.inf))
    return (m2 + prior * pooled) / (degrees + prior), degrees + prior


def _spreads(mean: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Variances that the true means may have, and the chance of each, under a half-Cauchy prior on their root."""
    unit = max(float(mean.var()), float(np.median(errors)))
    likelihoods = []
    for spread in SPREADS**2:
        weights = 1 / (spread + errors / unit)
        misfit = (weights * (mean - np.average(mean, weights=weights)) ** 2).sum() / unit
        likelihoods.append((np.log(weights).sum() - np.log(weights.sum()) - misfit) / 2)
    return unit * SPREADS**2, special.softmax(np.array(likelihoods) + np.log(SPREADS / (1 + SPREADS**2)))


def paired(runs: Runs, systems: Ints, sign: float, batch_means: int) -> Belief:
    """Of the objective under CRN, from each system's differences from the one with the most replications."""
    runs, k = runs.of_systems(systems), len(systems)
    place, numbers, values = systems.searchsorted(runs.systems), runs.numbers, sign * runs.values[:, 0]
    reference = place == np.bincount(place).argmax()
    ours = values[reference]
    column = np.minimum(numbers[reference].searchsorted(numbers), len(ours) - 1)
    shared = numbers[reference][column] == numbers
    place, column, differences = place[shared], column[shared], values[shared] - ours[column[shared]]
    n = np.bincount(place, minlength=k)
    lead = np.bincount(place, differences, k) / np.maximum(n, 1)
    residuals = differences - lead[place]
    variance = np.bincount(place, residuals**2, k) / np.maximum(n - 1, 1)

    commonest = np.sort(np.argsort(-np.bincount(column), kind="stable")[:FACTORS])
    taken = np.isin(column, commonest)
    noise = np.zeros((k, len(commonest)))
    noise[place[taken], commonest.searchsorted(column[taken])] = residuals[taken]
    noise = _scaled(noise, variance) + _scaled(ours[None, commonest] - ours.mean(), np.array([ours.var(ddof=1)]))
    noise, n = noise / np.sqrt(batch_means), n // batch_means
    return Belief(n, ours.mean() + lead, (noise**2).sum(axis=1) * (n - 1), noise=noise)


def _scaled(rows: Floats, variance: Floats) -> Floats:
    squares = (rows**2).sum(axis=1)
    return rows * np.sqrt(variance / np.where(squares > 0, squares, 1))[:, None]
