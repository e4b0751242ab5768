"""Turns a design's replications into one score for each thing that a search is steered by.

A score has about the expectation of the figure that it stands for, so a fit can average scores as it would means.

- A mean's score is the mean.
- A quantile's is the mean plus c standard deviations. The one c is that quantile of the latest standardised values, so
  this is right where designs differ in level and spread but not in shape. Many replications give the quantile itself.
- A ratio's is r + (mean(a) - r mean(b)) / B, where r and B are the ratio and the denominator of the designs nearby. It
  errs only by the product of their errors, and a denominator of 0 in a few runs does no harm.

Scores only steer. The claims rest on the race, which has exact measures of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.statistics.arrays import Floats, Ints

LARGEST = 1e100
FEWEST_FOR_SPREAD = 4  # replications of each design, when a quantile is wanted
SHAPE_VALUES, IN_THE_TAIL = 600, 5  # the standardised values that give c; and values beyond a design's own quantile
NEARBY, LATELY = 12, 600  # designs that stand for one's surroundings, and the latest among which they are looked for


@dataclass(frozen=True)
class Target:
    """An objective or a limit, as the search sees it: `sign` times (the figure less `mark`), of which more is better.

    `columns` are the places of its outputs: two for a ratio, and otherwise one. Only a limit has a `margin`.
    """

    columns: tuple[int, ...]
    sign: float
    quantile: float | None = None
    mark: float = 0.0
    margin: float = 0.0


class Scorer(Stateful):
    """Keeps what is needed of earlier designs to score the next."""

    def __init__(self, targets: Sequence[Target], width: int) -> None:
        self._targets = targets
        self.shapes: list[Floats] = [np.zeros(0) for _ in targets]  # the latest standardised values of a quantile
        self.spreads: list[float] = [0.0 for _ in targets]  # its usual standard deviation
        self.surroundings: list[Floats] = [np.zeros((0, width + 2)) for _ in targets]  # a ratio's points and parts

    def scores(self, points: Floats, counts: Ints, runs: Floats) -> Floats:
        """Return a row for each design, and NaN for one that failed. `runs` has `counts` rows for each in turn."""
        runs, starts = np.clip(runs, -LARGEST, LARGEST), counts.cumsum() - counts
        means = np.add.reduceat(runs, starts) / counts[:, None]
        ran, found = ~np.isnan(means).any(axis=1), np.full((len(counts), len(self._targets)), np.nan)
        for j, target in enumerate(self._targets if ran.any() else ()):
            figures = means[ran, target.columns[0]]
            if target.quantile is not None:
                values = runs[ran.repeat(counts), target.columns[0]]
                figures = self._quantiles(j, target.quantile, figures, counts[ran], values)
            elif len(target.columns) == 2:
                figures = self._ratios(j, points[ran], means[ran][:, target.columns])
            found[ran, j] = target.sign * (figures - target.mark)
        return found

    def _quantiles(self, j: int, share: float, means: Floats, counts: Ints, values: Floats) -> Floats:
        starts, several = counts.cumsum() - counts, counts > 1
        distances = (values - means.repeat(counts)) * np.sqrt(counts / np.maximum(counts - 1, 1)).repeat(counts)
        spreads = np.sqrt(np.add.reduceat(distances**2, starts) / counts)
        if usual := float(spreads[several].mean()) if several.any() else 0.0:
            self.spreads[j] = usual
            self.shapes[j] = np.append(self.shapes[j], distances[several.repeat(counts)] / usual)[-SHAPE_VALUES:]
        c = np.quantile(self.shapes[j], share) if len(self.shapes[j]) else 0.0
        found = means + c * np.where(several, spreads, self.spreads[j])
        for place in np.flatnonzero(counts * min(share, 1 - share) >= IN_THE_TAIL):
            found[place] = np.quantile(values[starts[place] : starts[place] + counts[place]], share)
        return np.asarray(found)

    def _ratios(self, j: int, points: Floats, parts: Floats) -> Floats:
        known = np.vstack([self.surroundings[j][-LATELY:], np.hstack([points, parts])])
        self.surroundings[j], places = known, known[:, :-2]
        nearest = np.argsort((places**2).sum(axis=1) - 2 * points @ places.T, axis=1, kind="stable")[:, :NEARBY]
        above, below = known[nearest, -2:].mean(axis=1).T
        below = np.where(below > 0, below, np.abs(known[:, -1]).mean() or 1.0)
        return np.asarray((above + parts[:, 0] - above / below * parts[:, 1]) / below)
