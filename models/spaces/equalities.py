"""Moves designs onto the equalities of a condition, such as shares that add up to 1.

Continuous decisions almost never meet an equality by chance, or after rounding. So a point is projected onto all the
equalities at once, by Gauss-Newton steps. A decision near an end of its range moves less, which keeps designs inside.
The values are then rounded as usual, but for one decision an equality, which takes up the difference.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from shortlist.models.streams import Floats, Ints

TOLERANCE = 1e-9  # of the usual size of a residual over the space
PROBE = 1e-7  # the step over which a slope is measured
STEPS = 30
SAMPLE = 64  # points that give a residual's usual size


class Equalities:
    """`residuals` gives, for points, a column for each equality, which is 0 where it holds. Only the `movable` columns
    of a point are changed.
    """

    def __init__(self, residuals: Callable[[Floats], Floats], movable: Ints, width: int) -> None:
        self._residuals, self.movable = residuals, movable
        found = np.abs(residuals(np.random.default_rng(0).random((SAMPLE, width))))
        self._sizes = np.median(np.where(np.isfinite(found), found, 1.0), axis=0) + 1e-300

    def misses(self, points: Floats) -> Floats:
        """Measure how far each point is from the equalities, which is 0 for one that meets them."""
        found = np.nan_to_num(np.abs(self._scaled(points)), nan=1e100, posinf=1e100)
        return np.asarray(np.where(found <= TOLERANCE, 0.0, found).sum(axis=1))

    def met(self, points: Floats, rounded: Callable[[Floats], Floats]) -> Floats:
        """Return the points moved onto the equalities, where they can be. `rounded` gives points short values."""
        points, off = points.copy(), np.flatnonzero(self.misses(points))
        if len(off):
            near = rounded(self._projected(points[off], np.ones((len(off), len(self.movable)))))
            points[off] = self._projected(near, self._pivots(near))
        return points

    def _scaled(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._residuals(points) / self._sizes

    def _slopes(self, points: Floats, residuals: Floats) -> Floats:
        """Return the slopes, by point, equality and movable decision."""
        count, steps = len(self.movable), np.where(points[:, self.movable] > 0.5, -PROBE, PROBE)
        probes = np.repeat(points[:, None], count, axis=1)
        probes[:, np.arange(count), self.movable] += steps
        moved = self._scaled(probes.reshape(-1, points.shape[1])).reshape(len(points), count, -1)
        with np.errstate(all="ignore"):
            slopes = (moved - residuals[:, None]) / steps[:, :, None]
        return np.where(np.isfinite(slopes), slopes, 0.0).transpose(0, 2, 1)

    def _ease(self, points: Floats) -> Floats:
        positions = points[:, self.movable]
        return positions * (1 - positions) + 1e-4

    def _projected(self, points: Floats, allowed: Floats) -> Floats:
        """Move the decisions that are `allowed` to, until the equalities hold or the steps run out."""
        points, going = points.copy(), np.arange(len(points))
        for _ in range(STEPS):
            residuals = self._scaled(points[going])
            open_ = np.isfinite(residuals).all(axis=1) & (np.abs(residuals).max(axis=1) > TOLERANCE / 50)
            if not len(going := going[open_]):
                break
            slopes = self._slopes(points[going], residuals[open_])
            eased = slopes * (self._ease(points[going]) * allowed[going])[:, None]
            pulls = np.linalg.pinv(eased @ slopes.transpose(0, 2, 1), hermitian=True) @ residuals[open_][:, :, None]
            block = np.ix_(going, self.movable)
            points[block] = np.clip(points[block] - (eased * pulls).sum(axis=1), 0, 1)
        return points

    def _pivots(self, points: Floats) -> Floats:
        """Mark, for each point, the decisions that can best take up what rounding left: one for each equality."""
        slopes = self._slopes(points, self._scaled(points)) * self._ease(points)[:, None]
        found, rows = np.zeros((len(points), len(self.movable))), np.arange(len(points))
        for _ in range(slopes.shape[1]):
            chosen = (slopes**2).sum(axis=1).argmax(axis=1)
            found[rows, chosen], along = 1.0, slopes[rows, :, chosen][:, :, None]
            slopes = slopes - along * (along * slopes).sum(axis=1, keepdims=True) / (
                (along**2).sum(1)[:, None] + 1e-300
            )
        return found
