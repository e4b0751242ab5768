"""Learns the scale on which each decision acts, and shows a search its space on those scales.

A cost such as 1/x is a wall at one end of a range and a plain elsewhere, which no stationary fit follows. On a
logarithmic scale it is a gentle bowl. So a position u may be stretched to log(1 + b u) / log(1 + b), for a bend b > 0,
or likewise from the other end, for b < 0. The bends are those with which a parabola in each decision fits best.
"""

from __future__ import annotations

import numpy as np

from shortlist.procedures.search.domain import Domain
from shortlist.procedures.search.surrogate import Means
from shortlist.procedures.statistics.arrays import Floats, Ints

BENDS = np.array([0.0, 8, 50, 400, -8, -50, -400])
FEWEST_VALUES = 12  # of a decision, for its scale to matter
EVIDENCE, LEAST_GAIN = 12.0, 0.02  # what a bend must gain: in twice the log-likelihood, and per design
CLIPPED = 0.01  # the share of the scores at each end that is drawn in, so that no one design decides
STRETCH = 64  # designs, in the order tried, that are taken to be equally noisy
SHARING = 8  # designs with the same random numbers, from which their common luck is fitted


def stretched(points: Floats, bends: Floats) -> Floats:
    """Map positions in the space to positions on the bent scales."""
    if not bends.any():
        return points
    size, flipped = np.where(bends == 0, 1.0, np.abs(bends)), np.where(bends < 0, 1 - points, points)
    found = np.log1p(size * np.clip(flipped, 0, 1)) / np.log1p(size)
    return np.where(bends == 0, points, np.where(bends < 0, 1 - found, found))


def straightened(points: Floats, bends: Floats) -> Floats:
    """Undo `stretched`."""
    if not bends.any():
        return points
    size, flipped = np.where(bends == 0, 1.0, np.abs(bends)), np.where(bends < 0, 1 - points, points)
    found = np.expm1(np.clip(flipped, 0, 1) * np.log1p(size)) / size
    return np.where(bends == 0, points, np.where(bends < 0, 1 - found, found))


class Bent:
    """A domain seen on bent scales."""

    def __init__(self, domain: Domain, bends: Floats) -> None:
        self.domain, self.bends, self.choices, self.cell = domain, bends, domain.choices, domain.cell

    def inward(self, points: Floats) -> Floats:
        return stretched(points, self.bends)

    def outward(self, points: Floats) -> Floats:
        """Return the space's own points for these designs."""
        return self.domain.snap(straightened(points, self.bends)) if self.bends.any() else points

    def snap(self, points: Floats) -> Floats:
        return self.inward(self.domain.snap(straightened(points, self.bends)))

    def violation(self, points: Floats) -> Floats:
        return self.domain.violation(straightened(points, self.bends))


def learned_bends(data: Means, domain: Domain) -> Floats:
    """Choose a bend for each decision. `data` has a column for each noisy output, and no failed design."""
    (n, d), values = data.points.shape, data.values[:, np.ptp(data.values, axis=0) > 0]
    bendable = np.flatnonzero((domain.choices == 0) & (domain.cell <= 1 / FEWEST_VALUES))
    fixed, found = _fixed_columns(data, domain.choices), np.zeros(d)
    if not len(bendable) or not values.size or n < 2 * (2 * d + fixed.shape[1]):
        return found
    values = np.clip(values, *np.quantile(values, [CLIPPED, 1 - CLIPPED], axis=0))
    values, toll = (values - values.mean(axis=0)) / (values.std(axis=0) + 1e-300), max(EVIDENCE / n, LEAST_GAIN)

    def residuals(bends: Floats, weights: Floats) -> Floats:
        bent = stretched(data.points, bends)[:, domain.choices == 0] - 0.5
        columns, wanted = np.hstack([fixed, bent, bent * bent]) * weights, values * weights
        return wanted - columns @ np.linalg.solve(
            columns.T @ columns + 1e-8 * np.eye(len(columns.T)), columns.T @ wanted
        )

    # Later designs lie closer together and have more replications, so each stretch is weighed by its own scatter.
    stretch, squares = np.arange(n) // STRETCH, (residuals(found, np.ones((n, 1))) ** 2).mean(axis=1)
    scatter = np.bincount(stretch, squares) / np.bincount(stretch) + 0.02 * squares.mean() + 1e-12
    weights = np.sqrt(scatter.min() / scatter)[stretch, None]

    def loss(bends: Floats) -> float:
        return float(
            np.log((residuals(bends, weights) ** 2).mean(axis=0) + 1e-8).sum() + toll * np.count_nonzero(bends)
        )

    # One wall among many is hidden by the others, so the same bend is first tried on all.
    found = min((np.where(np.isin(np.arange(d), bendable), bend, 0.0) for bend in BENDS), key=loss)
    for j in bendable:
        found = min((np.where(np.arange(d) == j, bend, found) for bend in BENDS), key=loss)
    return found if loss(found) < loss(np.zeros(d)) else np.zeros(d)


def _fixed_columns(data: Means, choices: Ints) -> Floats:
    """Build the columns for the level, for each choice, and for each large group that shared its random numbers."""
    groups, sizes = np.unique(data.round, return_counts=True)
    columns = [np.ones((len(data.points), 1)), data.round[:, None] == groups[sizes >= SHARING]]
    columns += [
        np.floor(data.points[:, j, None] * choices[j]) == np.arange(choices[j]) for j in np.flatnonzero(choices)
    ]
    return np.hstack(columns).astype(float)
