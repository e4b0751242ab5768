"""What the data say of every output at once: each objective, each limit, and whether the model fails.

Every output is turned so that more is better. A limit's is its slack, which is at least 0 where it is met.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from shortlist.procedures.search.domain import Domain
from shortlist.procedures.search.surrogate import Means, Surrogate, embed
from shortlist.procedures.statistics.arrays import Floats, Mask

LINEAR_NOISES = 3.0  # standard deviations of the noise within which values are not compressed
MOST_REACH = 4.0  # of the usual shortfall, since a cliff that is not compressed passes for noise
CLIFF, FEWEST_ABOVE = 2.0, 16  # a cliff's height in spreads of the values above it, and the fewest distinct ones
TOGETHER = 0.3  # how much more often than by chance a design over a cliff must have another as its nearest
WORKS, FAILS = 0.8, -1.2  # the slack of a design that ran and of one that failed: it is met at a 40% risk


Known = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Fitted:
    """An objective is a function of points if it needs no simulation. The last of `slacks` may be for failures.

    `lost` are the points that failed, or lie over a cliff. `depths` are taken off the slacks of the limits.
    """

    objectives: list[Surrogate | Known]
    slacks: list[Surrogate]
    lost: Floats
    depths: Sequence[float] = ()

    def deeper(self, depths: Floats) -> Fitted:
        """Return the same fit, with limits that are so much stricter."""
        return replace(self, depths=depths.tolist())

    @property
    def lengths(self) -> Floats:
        """For each decision, the distance over which some output changes."""
        fits = [each for each in self._parts if isinstance(each, Surrogate)]
        return np.min([each.lengths for each in fits], axis=0)

    @property
    def relative_lengths(self) -> Floats:
        """Those by which to say that designs are near, so that a decision which does nothing hardly counts."""
        return np.clip(self.lengths / np.median(self.lengths), 0.3, 10)

    @property
    def _parts(self) -> list[Surrogate | Known]:
        return [*self.objectives, *self.slacks]

    def _shifted(self, means: Floats) -> Floats:
        means[len(self.objectives) :][: len(self.depths)] -= np.reshape(self.depths, (-1, 1))
        return means

    def means(self, points: Floats) -> Floats:
        """Return the fitted means, by output and point."""
        return self._shifted(np.array([(it.mean if isinstance(it, Surrogate) else it)(points) for it in self._parts]))

    def means_and_doubts(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the fitted means and their standard deviations, by output and point."""
        found = np.zeros((2, len(self._parts), len(points)))
        for j, each in enumerate(self._parts):
            found[:, j] = each.mean_and_doubt(points) if isinstance(each, Surrogate) else (each(points), found[1, j])
        return self._shifted(found[0]), found[1]

    def draws(self, points: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return the means, by output and point, and draws of the truth less the means, by output, point and draw."""
        means, errors = np.zeros((len(self._parts), len(points))), np.zeros((len(self._parts), len(points), count))
        for j, each in enumerate(self._parts):
            if isinstance(each, Surrogate):
                means[j], factor = each.posterior(points)
                errors[j] = factor @ rng.standard_normal((len(points), count))
            else:
                means[j] = each(points)
        return self._shifted(means), errors

    def miss(self, outputs: Floats) -> Floats:
        """Measure how far designs are from meeting the limits, which is 0 for those that do."""
        slacks = zip(outputs[len(self.objectives) :], self.slacks, strict=True)
        return sum((np.maximum(-slack, 0) / each.scale for slack, each in slacks), np.zeros(outputs.shape[1:]))

    def merit(self, outputs: Floats) -> Floats:
        """Order designs: those that meet the limits by the first objective, then the others by how near they come."""
        if not self.slacks:
            return outputs[0]
        miss, worst, span = self.miss(outputs), outputs[0].min(), np.ptp(outputs[0]) or abs(outputs[0].min()) or 1.0
        return np.where(miss > 0, worst - span * (0.25 + miss), outputs[0])


def compressed(values: Floats, good: float, noise: float, share: float) -> Floats:
    """Draw in the values far below `good`, so that a cliff does not hide the shape of the ground above.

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
    """Mark the designs below a gap in the values that is far wider than the spread of those above it.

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


def _hopeless(points: Floats, objectives: Floats, slacks: Floats, noisy: bool) -> Mask:
    """Mark those over a cliff in a limit that they break, or in a lone `noisy` objective if some design above it meets
    the limits.
    """
    lost, met = np.zeros(len(points), dtype=bool), (slacks >= 0).all(axis=1)
    for slack in slacks.T:
        lost |= over_a_cliff(points, slack) & (slack < 0)
    if noisy and (met & ~(below := over_a_cliff(points, objectives[:, 0]))).any():
        lost |= below
    return lost & (np.count_nonzero(~lost) >= FEWEST_ABOVE)


def _worth_fitting(objectives: Floats, slacks: Floats) -> Floats:
    """Return the value of each objective below which detail matters less: near the best, or a trade-off's worst."""
    if not (met := (slacks >= 0).all(axis=1)).any():
        return np.asarray(objectives.min(axis=0))
    looks = objectives[met]
    if looks.shape[1] == 1:
        return np.asarray(np.quantile(looks, 0.95, axis=0))
    return np.asarray(looks[~(looks[:, None] > looks).all(axis=2).any(axis=0)].min(axis=0))


def fit(
    data: Means,
    domain: Domain,
    known: Sequence[Known | None],
    settings: Floats,
    noises: Floats,
    effort: int,
    rng: np.random.Generator,
    kind: type[Surrogate] = Surrogate,
) -> Fitted:
    """Fit every output that is not `known`. `data` has a column for each objective and slack, and NaN for failures.

    `settings` and `noises` have a row for each of those and one for failures. They are updated in place.
    """
    works, m = ~np.isnan(data.values[:, 0]), len(known)
    embedded, values = embed(data.points[works], domain.choices, np.ones(len(domain.cell))), data.values[works]
    works[works] = ~_hopeless(embedded, values[:, :m], values[:, m:], list(known) == [None])
    good = data.take(np.flatnonzero(works))

    def surrogate(j: int, means: Means) -> Surrogate:
        found = kind(means, domain.choices, domain.cell, settings[j], effort, rng)
        settings[j], noises[j] = found.settings, found.noise
        return found

    def output(j: int, mark: float, share: float) -> Surrogate:
        noise = noises[j] / np.sqrt(np.median(good.count))
        return surrogate(j, good._replace(values=compressed(good.values[:, j], mark, noise, share)))

    marks = _worth_fitting(good.values[:, :m], good.values[:, m:])
    objectives = [each or output(j, float(marks[j]), 0.5) for j, each in enumerate(known)]
    slacks = [output(j, 0.0, 0.3) for j in range(m, data.values.shape[1])]
    if not works.all():
        ran = Means(data.points, np.where(works, WORKS, FAILS), np.arange(len(works)), np.ones_like(data.count))
        slacks.append(surrogate(-1, ran))
    return Fitted(objectives, slacks, data.points[~works])
