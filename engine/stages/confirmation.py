"""The last stage: fresh replications of the selection and of a baseline.

The procedure never saw them, so they carry no selection bias. They are asked for in several requests at once, so that a
job that runs out of time can use those that came first in order.
"""

from __future__ import annotations

import numpy as np

from shortlist.engine.claims.earlier import Earlier
from shortlist.engine.claims.fresh import Fresh
from shortlist.engine.job.job import Job
from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.results import ConfirmationJson
from shortlist.engine.stages.selecting import Selecting, selection_in
from shortlist.engine.stages.stage import Context, Stage
from shortlist.models.streams import pack
from shortlist.procedures import Procedure, Request
from shortlist.procedures.statistics.arrays import Floats, ints

REQUESTS = 30
SHOWN_AT = 6  # standard errors, at which the gain's interval is a third of its size
MOST_SHARE = 0.25  # of the procedure's values, for each of the two systems


def to_show_gain(stage: Selecting, best: int) -> int:
    """Count the fresh values that would show the size of the selection's gain, by what the procedure has seen.

    It is 0 where the user has set the count, or where only the usual one has been allowed for.
    """
    job, procedure = stage.context.job, stage.procedure
    problem, moments, baseline = procedure.problem, procedure.moments, procedure.problem.baseline
    if baseline is None or baseline == best or not is_sized(job, procedure):
        return 0
    if moments.n[(both := [best, baseline])].min() < 2:
        return 0
    gain, variance = abs(np.diff(moments.mean[both])[0]), moments.variance(both).sum()
    if problem.crn:
        earlier = Earlier.of(stage.context.store, stage.used(), stage.batch)
        ours, theirs = (earlier.column("")[each] for each in earlier.paired_places(*map(stage.index, both)))
        if len(ours) > 2:
            gain, variance = abs(np.mean(ours - theirs)), np.var(ours - theirs, ddof=1)
    return values_to_show(gain, variance, job, procedure.told, procedure.remaining)


def is_sized(job: Job, procedure: Procedure) -> bool:
    """Tell whether the confirmation takes as many values as its gain needs."""
    problem = procedure.problem
    fixed = job.spec.confirm or problem.timed or procedure.statistic or "" in problem.known
    return problem.baseline is not None and not fixed


def values_to_show(gain: float, variance: float, job: Job, told: float, remaining: int) -> int:
    """Count the values that show a gain, after a procedure that was `told` so many and has a budget `remaining`."""
    unspent = job.confirmations + remaining // 2
    most = unspent if job.spec.budget.replications and job.delta is None else min(unspent, MOST_SHARE * told)
    size = max(gain, job.delta or 0.0)
    return int(min(most, SHOWN_AT**2 * variance / size**2 if size else most))


class Confirmation(Stage):
    """`count` values of the selection, and as many of the job's baseline unless that was excluded."""

    name = "confirmation"

    def __init__(
        self, context: Context, procedure: Procedure, selected: int, first: int | None = None, count: int = 0
    ) -> None:
        """`first` is the first fresh replication number, if the procedure's own numbers do not say."""
        super().__init__(context)
        job, self.procedure = context.job, procedure
        self.baseline = None if job.baseline in context.exclusions else job.baseline
        self.compared = ints(list(dict.fromkeys([selected] if self.baseline is None else [selected, self.baseline])))
        self.first, self.count = int(procedure.asked.max()) if first is None else first, max(count, job.confirmations)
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
        runs, procedure, context = np.concatenate(self.values, axis=1), self.procedure, self.context
        problem, facts, alpha = procedure.problem, context.facts, context.job.common.alpha
        columns = dict(zip(("", *facts.outputs), np.moveaxis(runs, 2, 0), strict=True))
        shares = {*facts.boolean_outputs, *problem.conditions, *[""] * facts.booleans}
        earlier = Earlier.of(context.store, selection_in(context).used(), self.batch)
        fresh = Fresh(columns, self.compared, earlier, procedure, shares, self.batch, self.baseline, alpha)
        figures = fresh.confirmed("", procedure.statistic)
        found: ConfirmationJson = {"n": self.done * self.batch, "level": 1 - alpha, **figures}
        if self.baseline is not None:
            found["baseline"]["system"] = context.job.table.row(self.baseline)
        if names := [*facts.outputs, *filter(None, problem.statistics)]:
            found["outputs"] = {name: fresh.confirmed(name, problem.statistics.get(name)) for name in names}
        return found
