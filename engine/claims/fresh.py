"""Estimates and intervals from the confirmation's fresh replications, in the statistic that was asked for.

The estimates rest on the fresh values alone. All of the job's values show how skewed an output is and how far it jumps.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from shortlist.engine.claims.earlier import Earlier
from shortlist.engine.results import Confirmed, number
from shortlist.procedures import Procedure, Request
from shortlist.procedures.protocol.guarantees import Basis
from shortlist.procedures.protocol.moments import Moments, Skew
from shortlist.procedures.protocol.observed import DOWN, UP, OutputRecord, Tails
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics import intervals
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.procedures.statistics.intervals import Interval, Margins

UNBOUNDED = Margins(math.inf, math.inf)


class Figures(NamedTuple):
    """Of the selection and, last, of the baseline. `difference` is that of the pairs, where they are used as such."""

    estimates: list[float]
    margins: list[Margins]
    difference: Margins | None = None
    distribution_free: bool = False


@dataclass(frozen=True)
class Fresh:
    """`columns` has each output's fresh values, with a row for each of `systems`, and "" for the objective.

    `shares` are the outputs that are true or false. Each value is the mean of `batch` replications.
    """

    columns: dict[str, Floats]
    systems: Ints
    earlier: Earlier
    procedure: Procedure
    shares: Collection[str]
    batch: int
    baseline: int | None
    alpha: float

    @property
    def _paired(self) -> bool:
        return self.procedure.problem.crn and len(self.systems) > 1

    def confirmed(self, name: str, statistic: Statistic | None) -> Confirmed:
        means = self.columns[name if name in self.columns else "" if statistic is None else statistic.parts[0]].mean(1)
        figures = self._figures(name, statistic)
        (own, *_), (margins, *_) = figures.estimates, figures.margins
        found: Confirmed = {
            "mean": number(means[0]),
            "estimate": number(own),
            "low": number(own - margins.below),
            "high": number(own + margins.above),
            "basis": self._basis(name, margins),
            "distribution_free": figures.distribution_free,
        }
        if self.baseline is not None:
            lead, apart = own - figures.estimates[-1], Margins(0.0, 0.0)
            if len(self.systems) > 1:
                apart = figures.difference or intervals.of_difference(margins, figures.margins[-1])
            approximate = (apart.below or apart.above) and (statistic is not None or figures.distribution_free)
            found["baseline"] = {
                "index": self.baseline,
                "mean": number(means[-1]),
                "estimate": number(figures.estimates[-1]),
                "difference": number(lead),
                "low": number(lead - apart.below),
                "high": number(lead + apart.above),
                "basis": "empirical" if approximate else self._basis(name, apart),
            }
        return found

    def _basis(self, name: str, margins: Margins) -> Basis:
        """An output that has never varied may yet, so its interval of no width claims nothing."""
        if name in self.procedure.problem.known:
            return "exact"
        return "empirical" if margins.guarded else "exact" if margins.below or margins.above else "none"

    def _figures(self, name: str, statistic: Statistic | None) -> Figures:
        rows = self.columns[statistic.parts[0] if statistic else name]
        if statistic is not None and statistic.threshold is not None:
            return self._of_share((rows > statistic.threshold).astype(float))
        if statistic is not None and statistic.quantile is not None:
            return self._of_quantile(rows, statistic.quantile)
        if statistic is not None:
            return self._of_ratio(*statistic.parts)
        means = rows.mean(axis=1).tolist()
        if name in self.procedure.problem.known or not np.isfinite(rows).all():
            return Figures(
                means, [Margins(0.0, 0.0)] * len(rows), distribution_free=name in self.procedure.problem.known
            )
        every = np.append(rows, self.earlier.column(name))
        whole = self.batch > 1 or intervals.is_zero_or_one(every[np.isfinite(every)])
        if name in self.shares and whole and not ((every < 0) | (every > 1)).any():
            return self._of_share(rows)
        return self._of_mean(name, rows)

    def _share_margins(self, row: Floats) -> Margins:
        low, high = intervals.of_share(round(row.sum() * self.batch), len(row) * self.batch, self.alpha)
        return Margins(row.mean() - low, high - row.mean())

    def _of_share(self, rows: Floats) -> Figures:
        """Paired shares differ by the replications in which only one of the two is true."""
        difference = None
        if self._paired and self.batch == 1:
            more, fewer = 1.0 * (rows[0] > rows[1]), 1.0 * (rows[0] < rows[1])
            correlation = intervals.exclusive_correlation(more.mean(), fewer.mean())
            difference = intervals.of_difference(self._share_margins(more), self._share_margins(fewer), correlation)
        return Figures(rows.mean(axis=1).tolist(), list(map(self._share_margins, rows)), difference, True)

    def _of_quantile(self, rows: Floats, share: float) -> Figures:
        estimates = intervals.quantiles(rows, share)[0].tolist()
        ends = (intervals.of_quantile(row, share, self.alpha) for row in rows)
        margins = [Margins(each - low, high - each) for each, (low, high) in zip(estimates, ends, strict=True)]
        return Figures(estimates, margins, distribution_free=True)

    def _of_ratio(self, numerator: str, denominator: str) -> Figures:
        above, below = self.columns[numerator], self.columns[denominator]
        if not (below.mean(axis=1) > 0).all():
            return Figures([math.nan] * len(above), [UNBOUNDED] * len(above))
        ratios, residuals, errors, correlations = intervals.linearised(above, below)
        uncertainty, margins = -stdtrit(above.shape[1] - 1, self.alpha / 2) * errors, []
        down, up = (intervals.fieller(uncertainty, side * correlations) for side in (DOWN, UP))
        for row, system in enumerate(self.systems.tolist()):
            places = self.earlier.places(system)
            before = self.earlier.column(numerator)[places] - ratios[row] * self.earlier.column(denominator)[places]
            found = intervals.of_mean(residuals[row], self.alpha, before / below[row].mean())
            bounded = uncertainty[row] < 1
            margins.append(
                Margins(found.below * down[row], found.above * up[row], found.guarded) if bounded else UNBOUNDED
            )
        difference = None
        if self._paired and (uncertainty < 1).all():
            found = intervals.of_paired_difference(residuals, self.alpha, residuals[:, :0])
            widening = float(max(down.max(), up.max(), 1))
            difference = Margins(found.below * widening, found.above * widening)
        return Figures(ratios.tolist(), margins, difference)

    def _of_mean(self, name: str, rows: Floats) -> Figures:
        column, margins, farthest = self.earlier.column(name), [], 0.0
        tails, span, extremes = self._field(name, column)
        for row, system in zip(rows, self.systems.tolist(), strict=True):
            before = column[self.earlier.places(system)]
            every = np.append(row, before := before[np.isfinite(before)])
            reach: Interval = float(tails.reach(every.var(), DOWN)), float(tails.reach(every.var(), UP))
            if not np.ptp(every):  # it may yet range as another system has
                room = max(row[0] - extremes[0], 0), max(extremes[1] - row[0], 0)
                reach = max(reach[0], min(span, room[0])), max(reach[1], min(span, room[1]))
            margins.append(intervals.of_mean(row, self.alpha, before, reach))
            farthest = max(farthest, *reach)
        difference = None
        if self._paired:
            pairs = column[np.array(self.earlier.paired_places(*self.systems.tolist()))]
            difference = intervals.of_paired_difference(rows, self.alpha, pairs[:, np.isfinite(pairs).all(0)], farthest)
        return Figures(rows.mean(axis=1).tolist(), margins, difference)

    def _field(self, name: str, column: Floats) -> tuple[Tails, float, Interval]:
        """What all the systems have shown of an output: its jumps, the widest range of any one, and its extremes."""
        tails, good = Tails(), np.isfinite(column)
        if not name:
            seen = self.procedure.output_tails
            tails.size, tails.calm = self.procedure.problem.sign * seen.size, seen.calm
        if not good.any():
            return tails, 0.0, (math.inf, -math.inf)
        values, counts = column[good], np.unique(self.earlier.systems[good], return_counts=True)[1]
        request = Request(np.arange(len(counts)), 0 * counts, counts)
        OutputRecord(Moments(len(counts)), Skew.unwatched(), tails).add(request, values)
        span = (np.maximum.reduceat(values, request.starts) - np.minimum.reduceat(values, request.starts)).max()
        return tails, float(span), (float(values.min()), float(values.max()))
