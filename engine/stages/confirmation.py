"""The last stage: fresh replications of the selection and of a baseline.

The procedure never saw them, so they carry no selection bias. They are asked for in several requests at once, so that a
job that runs out of time can use those that came first in order.
"""

from __future__ import annotations

import numpy as np

from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.results import ConfirmationJson, Confirmed, number
from shortlist.engine.stages.stage import Context, Stage
from shortlist.models.streams import pack
from shortlist.procedures import Procedure, Request
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.statistics import intervals
from shortlist.procedures.statistics.arrays import Floats, ints

REQUESTS = 30


class Confirmation(Stage):
    """`count` values of the selection, and as many of the job's baseline unless that was excluded."""

    name = "confirmation"

    def __init__(self, context: Context, procedure: Procedure, selected: int, first: int | None = None) -> None:
        """`first` is the first fresh replication number, if the procedure's own numbers do not say."""
        super().__init__(context)
        job, self.procedure = context.job, procedure
        self.baseline = None if job.baseline in context.exclusions else job.baseline
        self.compared = ints(list(dict.fromkeys([selected] if self.baseline is None else [selected, self.baseline])))
        self.first, self.count = int(procedure.asked.max()) if first is None else first, job.confirmations
        self.values: list[Floats] = []  # for each request told: by system, replication and output

    @property
    def done(self) -> int:
        """The values of each system that it has been told."""
        return self.told // self.batch // len(self.compared)

    @property
    def finished(self) -> bool:
        return self.done == self.count

    def ask(self) -> Request | None:
        asked = self.done + sum(int(request.count[0]) for request in self.pending)
        if not (count := min(-(-self.count // REQUESTS), self.count - asked)):
            return None
        return Request(
            self.compared, np.full_like(self.compared, self.first + asked), np.full_like(self.compared, count)
        )

    def tell(self, request: Request, values: Floats) -> None:
        self.values.append(values.reshape(len(self.compared), request.count[0], -1))

    def used(self) -> Spans:
        spans = Spans(pack(self.compared, self.first), np.full_like(self.compared, self.done))
        return spans.unbatched(self.batch) if self.done else NO_SPANS

    def own_state(self) -> list[Floats]:
        return self.values

    def load_own(self, state: list[Floats]) -> None:
        self.values = list(state)

    def summary(self) -> ConfirmationJson | None:
        """None with too few values for an interval."""
        if self.done < 2:
            return None
        runs, procedure, names = np.concatenate(self.values, axis=1), self.procedure, self.context.facts.outputs
        problem, variance, tails = procedure.problem, runs[0, :, 0].var(), procedure.output_tails
        reach = float(tails.reach(variance, DOWN * problem.sign)), float(tails.reach(variance, UP * problem.sign))
        figures = self._of(runs[:, :, 0], reach, exact="" in problem.known)
        found: ConfirmationJson = {"n": self.done * self.batch, "level": 1 - self.context.job.common.alpha, **figures}
        if self.baseline is not None:
            found["baseline"]["system"] = self.context.job.table.row(self.baseline)
        if names:
            found["outputs"] = {
                name: self._of(runs[:, :, 1 + j], (0.0, 0.0), exact=name in problem.known)
                for j, name in enumerate(names)
            }
        return found

    def _of(self, runs: Floats, reach: intervals.Interval, exact: bool) -> Confirmed:
        """An output that is `exact` has no noise. One with a gap in these replications has no figures."""
        ours, theirs, alpha = runs[0], runs[-1], self.context.job.common.alpha
        means = ours.mean(), theirs.mean()
        lead = means[0] - means[1]
        own, other, difference = (means[0],) * 2, (means[1],) * 2, (lead, lead)
        if np.isfinite(runs).all() and not exact:
            own, other = (intervals.of_mean(each, alpha, reach) for each in (ours, theirs))
            if len(runs) > 1 and self.procedure.problem.crn:
                difference = intervals.of_paired_difference(ours, theirs, alpha, max(reach))
            elif len(runs) > 1:
                difference = intervals.of_difference(ours, theirs, own, other)
        found: Confirmed = {"mean": number(means[0]), "low": number(own[0]), "high": number(own[1])}
        if self.baseline is not None:
            found["baseline"] = {
                "index": self.baseline,
                "mean": number(means[1]),
                "difference": number(lead),
                "low": number(difference[0]),
                "high": number(difference[1]),
            }
        return found
