"""Fresh replications of the selection and of a baseline, run after the procedure has ended.

The procedure never saw them, so they carry no selection bias. They are kept apart from its own, and are not saved:
a job that is resumed runs them again, to the same values.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from shortlist.procedures import Procedure, Request
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.statistics import intervals
from shortlist.procedures.statistics.arrays import Floats, ints


@dataclass(frozen=True)
class Confirmation:
    """`count` values of the selection, and as many of the `baseline`, which is an index among the job's systems."""

    count: int = 0
    baseline: int | None = None

    @property
    def most(self) -> int:
        return self.count * (1 if self.baseline is None else 2)

    def request(self, selected: int, first: int) -> Request:
        systems = ints(list(dict.fromkeys([selected] if self.baseline is None else [selected, self.baseline])))
        return Request(systems, np.full(len(systems), first), np.full(len(systems), self.count))

    def summary(self, values: Floats, names: Sequence[str], procedure: Procedure) -> dict[str, Any]:
        """`values` has a row for each of the request's, and a column for the objective and for each of `names`."""
        runs, problem = values.reshape(-1, self.count, 1 + len(names)), procedure.problem
        variance, tails = runs[0, :, 0].var(), procedure.output_tails
        reach = float(tails.reach(variance, DOWN * problem.sign)), float(tails.reach(variance, UP * problem.sign))
        found = self._of(runs[:, :, 0], procedure, reach, exact="" in problem.known)
        found = {"n": self.count * procedure.params.batch_means, "level": 1 - procedure.params.alpha} | found
        if names:
            found["outputs"] = {
                name: self._of(runs[:, :, 1 + j], procedure, (0.0, 0.0), exact=name in problem.known)
                for j, name in enumerate(names)
            }
        return found

    def _of(self, runs: Floats, procedure: Procedure, reach: intervals.Interval, exact: bool) -> dict[str, Any]:
        """An output that is `exact` has no noise. One with a gap in these replications has no figures."""
        ours, theirs, alpha = runs[0], runs[-1], procedure.params.alpha
        means = ours.mean(), theirs.mean()
        lead = means[0] - means[1]
        own, other, difference = (means[0],) * 2, (means[1],) * 2, (lead, lead)
        if np.isfinite(runs).all() and not exact:
            own, other = (intervals.of_mean(each, alpha, reach) for each in (ours, theirs))
            if len(runs) > 1 and procedure.problem.crn:
                difference = intervals.of_paired_difference(ours, theirs, alpha, max(reach))
            elif len(runs) > 1:
                difference = intervals.of_difference(ours, theirs, own, other)
        found = _figures(mean=means[0], low=own[0], high=own[1])
        if self.baseline is not None:
            figures = _figures(mean=means[1], difference=lead, low=difference[0], high=difference[1])
            found["baseline"] = {"index": self.baseline} | figures
        return found


def _figures(**figures: Any) -> dict[str, Any]:
    return {name: float(value) + 0.0 if np.isfinite(value) else None for name, value in figures.items()}
