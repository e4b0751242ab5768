"""What the data say of every output at once: the objective, each limit, and whether the model fails.

Every output is turned so that more is better. A limit's is its slack, which is at least 0 where it is met.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from shortlist.procedures.search.domain import Domain
from shortlist.procedures.search.surrogate import Means, Surrogate, embed
from shortlist.procedures.statistics.arrays import Floats, Mask

LINEAR_NOISES = 3.0  # standard deviations of the noise within which values are not compressed
MOST_REACH = 4.0  # of the usual shortfall, since a cliff that is not compressed passes for noise
CLIFF, FEWEST_ABOVE = 2.0, 16  # a cliff's height in spreads of the values above it, and the fewest distinct ones
TOGETHER = 0.3  # how much more often than by chance a design over a cliff must have another as its nearest
WORKS, FAILS = 0.8, -1.2  # the slack of a design that ran and of one that failed: it is met at a 40% risk


@dataclass(frozen=True)
class Fitted:
    """`objective` is a function of points if it needs no simulation. The last of `slacks` may be for failures."""

    objective: Surrogate | Callable[[Floats], Floats]
    slacks: list[Surrogate]
    lost: Floats
    """The points that failed, or lie over a cliff."""

    @property
    def surrogates(self) -> list[Surrogate]:
        return [each for each in (self.objective, *self.slacks) if isinstance(each, Surrogate)]

    @property
    def lengths(self) -> Floats:
        """For each decision, the distance over which some output changes."""
        return np.min([each.lengths for each in self.surrogates], axis=0)

    @property
    def relative_lengths(self) -> Floats:
        """Those by which to say that designs are near, so that a decision which does nothing hardly counts."""
        return np.clip(self.lengths / np.median(self.lengths), 0.3, 10)

    def means(self, points: Floats) -> Floats:
        """By output and point."""
        parts = (self.objective, *self.slacks)
        return np.array([each.mean(points) if isinstance(each, Surrogate) else each(points) for each in parts])

    def draws(self, points: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The means, by output and point, and draws of the truth less the means, by output, point and draw."""
        means, errors = np.zeros((1 + len(self.slacks), len(points))), []
        for j, each in enumerate((self.objective, *self.slacks)):
            if isinstance(each, Surrogate):
                means[j], factor = each.posterior(points)
                errors.append(factor @ rng.standard_normal((len(points), count)))
            else:
                means[j] = each(points)
                errors.append(np.zeros((len(points), count)))
        return means, np.array(errors)

    def merit(self, outputs: Floats) -> Floats:
        """Orders designs: those that meet the limits by their objective, then the others by how near they come."""
        if not self.slacks:
            return outputs[0]
        miss = sum(np.maximum(-slack, 0) / each.scale for slack, each in zip(outputs[1:], self.slacks, strict=True))
        worst, span = outputs[0].min(), np.ptp(outputs[0]) or abs(outputs[0].min()) or 1.0
        return np.where(miss > 0, worst - span * (0.25 + miss), outputs[0])


def compressed(values: Floats, good: float, noise: float, share: float) -> Floats:
    """The values, with those far below `good` drawn in, so that a cliff does not hide the shape of the ground above.

    At least `share` of those below `good` stay as they are, and so does all that noise can explain: to compress
    that would favour a design with rare disasters.
    """
    below = good - values[values < good]
    usual = float(np.quantile(below, share)) if len(below) else 0.0
    reach = max(usual, min(LINEAR_NOISES * noise, MOST_REACH * usual))
    if not reach:
        return values
    beyond = np.maximum(good - reach - values, 0) / reach
    return np.where(beyond > 0, good - reach * (1 + np.log1p(np.log1p(beyond))), values)


def over_a_cliff(points: Floats, values: Floats) -> Mask:
    """The designs below a gap in the values that is far wider than the spread of those above it.

    They are treated like designs that fail, so that the ground above is fitted right up to the edge. They must lie
    together in the space: scattered ones are rare disasters, which belong in the mean.
    """
    ordered, above = np.sort(values)[::-1], np.arange(1, len(values))
    gaps, spreads = ordered[:-1] - ordered[1:], ordered[0] - ordered[above // 2]
    kinds = np.cumsum(gaps > 1e-12 * np.abs(ordered[:-1]))  # a share or a count has gaps that are no cliffs
    wide = (gaps > CLIFF * spreads) & (kinds >= FEWEST_ABOVE)
    if not wide.any():
        return np.zeros(len(values), dtype=bool)
    below = values < ordered[wide.argmax()]
    features = np.column_stack([np.ones(len(points)), points - points.mean(axis=0)])
    explained = features @ np.linalg.lstsq(features, below - below.mean())[0]
    sloped = (explained**2).sum() / below.var() > 2 * features.shape[1] + 12  # far out in its chi-squared
    distance = (points**2).sum(axis=1) - 2 * points[below] @ points.T
    distance[np.arange(len(distance)), np.flatnonzero(below)] = np.inf
    together = below[distance.argmin(axis=1)].mean() - below.mean() > TOGETHER * (1 - below.mean())
    return below & (sloped or together)


def _hopeless(points: Floats, values: Floats, noisy_objective: bool) -> Mask:
    """Over a cliff in a limit that they break, or in the objective when some design above it meets the limits."""
    lost, met = np.zeros(len(values), dtype=bool), (values[:, 1:] >= 0).all(axis=1)
    for slack in values.T[1:]:
        lost |= over_a_cliff(points, slack) & (slack < 0)
    if noisy_objective and (met & ~(below := over_a_cliff(points, values[:, 0]))).any():
        lost |= below
    return lost & (np.count_nonzero(~lost) >= FEWEST_ABOVE)


def fit(
    data: Means,
    domain: Domain,
    known: Callable[[Floats], Floats] | None,
    settings: Floats,
    noises: Floats,
    effort: int,
    rng: np.random.Generator,
) -> Fitted:
    """`data` has a column of values for the objective and for each slack, and NaN where the model failed.

    `settings` and `noises` have a row for each of those and one for failures. They are updated in place.
    """
    works = ~np.isnan(data.values[:, 0])
    embedded = embed(data.points[works], domain.choices, np.ones(len(domain.cell)))
    works[works] = ~_hopeless(embedded, data.values[works], known is None)
    good = data.take(np.flatnonzero(works))

    def surrogate(j: int, means: Means) -> Surrogate:
        found = Surrogate(means, domain.choices, domain.cell, settings[j], effort, rng)
        settings[j], noises[j] = found.settings, found.noise
        return found

    def output(j: int, mark: float, share: float) -> Surrogate:
        noise = noises[j] / np.sqrt(np.median(good.count))
        return surrogate(j, good._replace(values=compressed(good.values[:, j], mark, noise, share)))

    met = good.values[(good.values[:, 1:] >= 0).all(axis=1), 0]
    best = float(np.quantile(met, 0.95) if len(met) else good.values[:, 0].min())
    objective = known or output(0, best, 0.5)
    slacks = [output(j, 0.0, 0.3) for j in range(1, data.values.shape[1])]
    if not works.all():
        marks = Means(data.points, np.where(works, WORKS, FAILS), np.arange(len(works)), np.ones_like(data.count))
        slacks.append(surrogate(-1, marks))
    return Fitted(objective, slacks, data.points[~works])
