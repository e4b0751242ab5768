"""What a search knows of its space, and the ways to find allowed points in it.

A point is a row with a position from 0 to 1 for each decision.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from shortlist.procedures.statistics.arrays import Floats, Ints

SPREAD_BLOCK, MOST_SPREAD = 512, 1 << 14  # points of the Sobol sequence: tried at once, and in all
REPAIRS, REPAIRS_AT_FIRST = 4, 200
PROBE = 0.01  # the step over which a violation's slope is measured


class Domain(Protocol):
    choices: Ints
    """The number of choices of each decision whose values have no order, and 0 for the others."""
    cell: Floats
    """The distance between a decision's values, and 0 if it is continuous."""

    def snap(self, points: Floats) -> Floats:
        """Return the points of the designs that these fall on."""

    def violation(self, points: Floats) -> Floats:
        """Return 0 for each design that is allowed, and more the further it is from that."""


def distinct(points: Floats) -> Ints:
    """List the place of the first of each set of equal points, in order."""
    first: dict[bytes, int] = {}
    for place, key in enumerate(keys(points)):
        first.setdefault(key, place)
    return np.fromiter(first.values(), np.int64, len(first))


def keys(points: Floats) -> list[bytes]:
    return np.ascontiguousarray(points).view(f"V{8 * points.shape[1]}").ravel().tolist()


def usable(points: Floats, lost: Floats) -> Floats:
    """Leave out repeats, and the points that are among the `lost`."""
    gone, points = set(keys(lost)), points[distinct(points)]
    return points[np.array([key not in gone for key in keys(points)], dtype=bool)] if gone else points


def spread(domain: Domain, count: int, seed: int) -> Floats:
    """List up to `count` distinct allowed points that cover the space. Those for a larger count begin with these.

    They are the allowed points of a Sobol sequence. If those are too few, others of it are repaired.
    """
    from scipy.stats import qmc

    sobol = qmc.Sobol(len(domain.cell), seed=np.random.default_rng([seed, 1]))
    found = np.zeros((0, len(domain.cell)))
    for _ in range(MOST_SPREAD // SPREAD_BLOCK):
        block = domain.snap(sobol.random(SPREAD_BLOCK))
        found = np.concatenate([found, block[domain.violation(block) == 0]])
        if len(found := found[distinct(found)]) >= count:
            return found[:count]
    found = np.concatenate([found, allowed(domain, block, np.random.default_rng([seed, 2]), REPAIRS_AT_FIRST)])
    return found[distinct(found)[:count]]


def allowed(domain: Domain, points: Floats, rng: np.random.Generator, repairs: int = REPAIRS) -> Floats:
    """Return the distinct allowed designs that the points fall on, or can be moved to.

    A repair moves one decision, by the secant rule, to where the violation should end. That meets an equality, and
    puts designs on the boundary of an inequality, where the best often is.
    """
    points = domain.snap(points)
    violation = domain.violation(points)
    for _ in range(repairs):
        if not len(bad := np.flatnonzero(violation)):
            break
        rows, moved, now = np.arange(len(bad)), points[bad], violation[bad]
        decision = rng.integers(points.shape[1], size=len(bad))
        start, least = moved[rows, decision], np.maximum(domain.cell[decision], 1e-4)
        probe = np.maximum(least, PROBE) * np.where(start < 0.5, 1, -1)
        moved[rows, decision] += probe
        moved = domain.snap(moved)
        with np.errstate(all="ignore"):
            step = -now * (moved[rows, decision] - start) / (domain.violation(moved) - now)
        blind, anywhere = ~np.isfinite(step) | (domain.choices[decision] > 0), rng.random(len(bad))
        for beyond in (0.499, 0.0):  # so that rounding goes onward; and then for an equality, which that can overshoot
            moved[rows, decision] = np.where(blind, anywhere, start + step + np.sign(step) * least * beyond)
            moved = domain.snap(moved)
            after = domain.violation(moved)
            kept = after <= now if beyond else (after == 0) & (violation[bad] > 0)
            points[bad[kept]], violation[bad[kept]] = moved[kept], after[kept]
    points = points[violation == 0]
    return points[distinct(points)]


def steps(domain: Domain, origins: Floats, shape: Floats, rng: np.random.Generator) -> Floats:
    """Take a random step from each origin, of a third to three times the covariance `shape @ shape.T`.

    Half of the steps move only a few decisions, which is how a good design is improved when there are many.
    """
    count, d = origins.shape
    moves = rng.standard_normal((count, d)) @ shape.T * np.exp(rng.uniform(-1.1, 1.1, (count, 1)))
    moves += rng.standard_normal((count, d)) * domain.cell * 0.5
    few = rng.random((count, 1)) < 0.5
    points = origins + np.where(few & (rng.random((count, d)) > 2.5 / d), 0.0, moves)
    points = np.where(rng.random((count, 1)) < 0.7, 1 - np.abs(1 - np.abs(points)), points)
    chosen_anew = rng.random((count, d)) < min(0.25, 0.7 / max(int(np.count_nonzero(domain.choices)), 1))
    return np.where(domain.choices > 0, np.where(chosen_anew, rng.random((count, d)), origins), points)
