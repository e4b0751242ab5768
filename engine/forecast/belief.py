"""What the data so far say of the systems, and imagined systems drawn from that.

The true means are taken to come from one normal law whose spread is itself uncertain, and the variances from one
scaled inverse chi-square law. Taking the sample means at their word would make close systems look far apart, and
every hard job cheap. Under CRN the imagined noise has the covariance of the real. Noise that is plainly not normal is
resampled from what was seen, since the race pays for skew and for jumps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from shortlist.procedures import Request
from shortlist.procedures.statistics import jumps
from shortlist.procedures.statistics.arrays import Floats, Ints

SPREADS = np.geomspace(0.03, 30, 40)  # those of the true means that are weighed, in units of the apparent one
MOST_PRIOR_DEGREES = 50.0  # however alike the variances look
FACTORS = 24  # replications from which the covariance under CRN is taken
LUCK_ROWS = 1 << 14  # the common random numbers repeat after so many replications
TIED = 0.3  # the prior chance that the true means are all but equal
WIDE_FIELD = 50  # systems, from which the top may be flatter than one law allows
FLAT_ERRORS = 2.0  # standard errors of a gap under CRN at which a flat top halves it
SHARE_PRIOR = 0.2  # each parameter of the beta prior on a limited probability, which lets it be of any small order
MOST_POOLED = 20_000  # residuals to resample
CLEAR_SKEW, CLEAR_KURTOSIS, CHANCE_ERRORS = 0.5, 1.0, 3  # a shape is not normal beyond these, and beyond chance


class Luck:
    """The random numbers of one rehearsal. Its outputs share them, so that they go together as the real ones do."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self._factors: Floats = np.empty((0, FACTORS))
        self._chances: Floats | None = None
        self._picked: tuple[Request | None, Ints] = None, np.zeros(0, dtype=np.int64)

    def factors(self, numbers: Ints, count: int) -> Floats:
        """Under CRN, so many standard normal numbers for each replication."""
        numbers = numbers % LUCK_ROWS
        if (short := int(numbers.max()) + 1 - len(self._factors)) > 0:
            self._factors = np.vstack([self._factors, self.rng.standard_normal((2 * short, FACTORS))])
        return self._factors[numbers, :count]

    def chances(self, count: int) -> Floats:
        """Of each residual in a pool. They differ by rehearsal, since how often a jump comes is itself in doubt."""
        if self._chances is None:
            self._chances = self.rng.dirichlet(np.ones(count))
        return self._chances

    def picks(self, request: Request, count: int) -> Ints:
        """A place in the pool for each value."""
        if self._picked[0] is not request:
            self._picked = request, self.rng.choice(count, request.size, p=self.chances(count))
        return self._picked[1]


@dataclass
class Imagined:
    """One output of imagined systems. One that is `binary` takes 0 and that value. `loadings` have unit length.

    The noise is normal, or is drawn from `pool`, or if `resampled` from the columns of `loadings`. No value passes the
    `ends`. `real` has a row of each system's first values, if those are to be the real ones.
    """

    mean: Floats
    sd: Floats
    luck: Luck
    binary: float = 0.0
    loadings: Floats | None = None
    pool: Floats | None = None
    resampled: bool = False
    ends: Sequence[float] | None = None
    real: Floats | None = None

    def values(self, request: Request) -> Floats:
        systems, numbers = request.system.repeat(request.count), request.first.repeat(request.count) + request.steps()
        noise = self._noise(request, systems, numbers)
        if self.binary:
            values = self.binary * (special.ndtr(noise) < self.binary * self.mean[systems])
        else:
            values = self.mean[systems] + self.sd[systems] * noise
        if self.real is not None and (early := numbers < self.real.shape[1]).any():
            values[early] = self.real[systems[early], numbers[early]]
        return np.asarray(values if self.ends is None else values.clip(*self.ends))

    def _noise(self, request: Request, systems: Ints, numbers: Ints) -> Floats:
        if self.loadings is not None:
            factors = self.luck.factors(numbers, count := self.loadings.shape[1])
            if self.resampled:
                return np.asarray(self.loadings[systems, factors.argmax(axis=1)] * np.sqrt(count))
            return np.asarray(np.einsum("ij,ij->i", self.loadings[systems], factors))
        if self.pool is None:
            return self.luck.rng.standard_normal(len(systems))
        return self.pool[self.luck.picks(request, len(self.pool))]


@dataclass
class Belief:
    """Of one output. `mark` is its limit, if it has one. `noise` has a row for each system, and under CRN the product
    of two rows is those systems' covariance. `pool` has standardised residuals, if the noise is not to be normal.
    """

    n: Ints
    mean: Floats
    m2: Floats
    mark: float | None = None
    noise: Floats | None = None
    pool: Floats | None = None
    resampled: bool = False

    def __post_init__(self) -> None:
        seen = self._seen = self.n > 1
        n, mean, m2 = self.n[seen], self.mean[seen], self.m2[seen]
        two_valued = (m2.any() or self.mark is not None) and _two_valued(n, mean, m2)
        self._binary = (-1.0 if mean.min() < 0 else 1.0) * two_valued
        self._variance, self._degrees = _variances(m2, n - 1)
        if self.noise is not None:
            self._apart = self.noise[seen] - self.noise[seen].mean(axis=0)  # shared luck moves no system past another
            self._variance = (self._apart**2).sum(axis=1)
        self._errors = np.maximum(self._variance / n, 1e-300)
        self._spreads, self._chances = _spreads(mean, self._errors)

    def draw(self, luck: Luck) -> Imagined:
        seen, loadings, rng = self._seen, None, luck.rng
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
        if self.noise is not None and len(n) >= WIDE_FIELD and rng.random() < TIED:
            true_mean[seen] = self._with_a_flat_top(true_mean[seen])
        if self._binary > 0 and self.mark is not None:  # near a small limit, a normal law is no guide
            true_mean = rng.beta(self.n * self.mean + SHARE_PRIOR, self.n * (1 - self.mean) + SHARE_PRIOR)
        if self._binary:
            return Imagined(true_mean, true_sd, luck, self._binary, loadings)
        pool = None if self.pool is None else self.pool - self.pool @ luck.chances(len(self.pool))
        return Imagined(true_mean, true_sd, luck, 0.0, loadings, pool, self.resampled)

    def _with_a_flat_top(self, mean: Floats) -> Floats:
        """Gaps that noise could explain are closed, since one law for a wide field leaves its best too far apart."""
        gaps, apart = mean.max() - mean, self._apart - self._apart[mean.argmax()]
        explained = np.maximum(FLAT_ERRORS**2 * (apart**2).sum(axis=1) / self.n[self._seen], 1e-300)
        return np.asarray(mean.max() - gaps**3 / (gaps**2 + explained))

    def _unseen(self, rng: np.random.Generator) -> Floats:
        """Systems are tried in turn until one meets its limits, so those to come lie from the rest to past a limit."""
        mean = self.mean[self._seen]
        way = 0.0 if self.mark is None else self.mark - mean.mean()
        return rng.normal(mean.mean() + rng.uniform(0, 1.5) * way, max(mean.std(), abs(way) / 2), len(self.n))


def _two_valued(n: Ints, mean: Floats, m2: Floats) -> bool:
    return bool(np.allclose(m2, n * np.abs(mean) * (1 - np.abs(mean)), 1e-6, 1e-12))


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
    """Variances that the true means may have, and the chance of each, under a half-Cauchy prior on their root.

    The smallest also stands for a tie, which is common and costs the most.
    """
    unit = max(float(mean.var()), float(np.median(errors)))
    likelihoods = []
    for spread in SPREADS**2:
        weights = 1 / (spread + errors / unit)
        misfit = (weights * (mean - np.average(mean, weights=weights)) ** 2).sum() / unit
        likelihoods.append((np.log(weights).sum() - np.log(weights.sum()) - misfit) / 2)
    prior = SPREADS / (1 + SPREADS**2)
    prior[0] += prior.sum() * TIED / (1 - TIED)
    return unit * SPREADS**2, special.softmax(np.array(likelihoods) + np.log(prior))


def _not_normal(residuals: Floats) -> bool:
    if len(residuals) < jumps.FEWEST or not residuals.std():
        return False
    z, error = (residuals - residuals.mean()) / residuals.std(), CHANCE_ERRORS * np.sqrt(6 / len(residuals))
    return bool(abs((z**3).mean()) > max(CLEAR_SKEW, error) or (z**4).mean() - 3 > max(CLEAR_KURTOSIS, 3 * error))


def independent(place: Ints, values: Floats, k: int, mark: float | None, resample: bool) -> Belief:
    """From the `values` of the systems at `place`, which ascends. `resample` asks for the real shape, normal or not.

    All systems are taken to share one shape, each at the scale of its ordinary values. So a jump that one has shown can
    happen to any.
    """
    n = np.bincount(place, minlength=k)
    mean = np.bincount(place, values, k) / np.maximum(n, 1)
    m2, seen = np.bincount(place, (values - mean[place]) ** 2, k).astype(float), n > 1
    if not m2.any() or _two_valued(n, mean, m2):
        return Belief(n, mean, m2, mark)
    ordered, starts = values[np.lexsort((values, place))], (n.cumsum() - n)[seen]
    extremes, whole = (ordered[starts], ordered[starts + n[seen] - 1]), np.ones(len(starts), dtype=bool)
    jumped = len(jumps.find(n[seen], mean[seen], m2[seen], *extremes, whole, k, len(values)).size)
    sd, varied = np.sqrt(m2 / np.maximum(n - 1, 1)), m2[place] > 0
    if not (resample or jumped or _not_normal((values - mean[place])[varied] / sd[place[varied]])):
        return Belief(n, mean, m2, mark)
    low, middle, high = np.zeros((3, k))
    for found, share in ((low, 0.25), (middle, 0.5), (high, 0.75)):
        at = share * (n[seen] - 1)
        found[seen] = (ordered[starts + np.floor(at).astype(int)] + ordered[starts + np.ceil(at).astype(int)]) / 2
    scale, degrees = np.ones(k), np.maximum(n[seen] // 3, 1)  # a range between quartiles is that inefficient
    if (typical := np.median((high - low)[seen])) > 0:
        spread = np.maximum(high - low, np.minimum(sd, typical))[seen]  # quartiles may lie close by chance
        scale[seen] = np.sqrt(_variances(spread**2 * degrees, degrees)[0])
    pool = ((values - middle[place]) / scale[place])[:: -(-len(values) // MOST_POOLED)]
    return Belief(n, mean, scale**2 * pool.var() * (n - 1), mark, pool=pool / (pool.std() or 1.0))


def paired(place: Ints, numbers: Ints, values: Floats, k: int) -> Belief:
    """Under CRN, from each system's differences from the one with the most replications."""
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
    resampled = _not_normal((residuals / np.sqrt(np.where(variance > 0, variance, np.inf))[place])[variance[place] > 0])
    return Belief(n, ours.mean() + lead, (noise**2).sum(axis=1) * (n - 1), noise=noise, resampled=resampled)


def _scaled(rows: Floats, variance: Floats) -> Floats:
    rows = rows - rows.mean(axis=1, keepdims=True)
    squares = (rows**2).sum(axis=1)
    return np.asarray(rows * np.sqrt(variance / np.where(squares > 0, squares, 1))[:, None])
