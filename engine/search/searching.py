"""The stage that runs the search rule. It turns points into the job's systems, and ends with the finalists."""

from __future__ import annotations

from typing import Any, TypedDict

import numpy as np

from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.search.plan import FEWEST_TO_RACE, SearchPlan
from shortlist.engine.search.trail import Ending, Trail, taken_over
from shortlist.engine.stages.output_moments import OutputMoments
from shortlist.engine.stages.stage import Context, ModelFailed, Stage
from shortlist.models import builtin
from shortlist.models.spaces.designs import Designs
from shortlist.models.streams import pack
from shortlist.procedures import Request
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.search.domain import keys, spread
from shortlist.procedures.search.guide import SearchProblem
from shortlist.procedures.search.rule import Round, Search
from shortlist.procedures.statistics.arrays import Floats, Ints, ints

MOST_FAILED_AT_FIRST = 250  # designs, after which a model that has run on none is taken to be broken
GROWTH, GROWTH_UNDER_LIMITS = 0.5, 0.3  # of a finalist's count in each round: few rounds, since each ends in a wait
TIME_TO_RACE = 0.7  # of the search's values, which a race can count on when a limit on time has ended the search
WIDE_RACE, MOST_AT_FIRST = (
    250,
    60,
)  # values from which a race opens with half, then doubles; the most of one finalist


class SavedSearching(TypedDict):
    """The rest of the stage's state is in the trail, which is saved with the replications."""

    rule: object
    moments: object
    outputs: list[Floats | None]
    begun: int
    witnesses: None


class Searching(Stage):
    """Its designs are numbered in the order proposed, after those of an earlier job and those that the user gave."""

    name = "search"
    takes_failures = True

    def __init__(self, context: Context, before: int = 0) -> None:
        """The stages `before` it have used so many values of the budget."""
        super().__init__(context)
        job = context.job
        assert isinstance(job.table, Designs)
        self.table, plan = job.table, SearchPlan(job.spec, run_code=True)
        self.plan, self.space, self.shares = plan, plan.space, plan.shares(self.batch, job.reserved + before)
        self.trail: Trail = taken_over(context.trail, job, self.table, plan, self.shares)
        self.rounds = [Request(system, first, count) for system, first, count in self.trail["rounds"]]
        self.begun = 0  # of the rounds, those that have been asked for
        if self.rounds:
            self._added(self.table.all_known())
        self._given: dict[bytes, int] = {}  # by point, since a given number may have more digits than a point's
        start = [each.point for each in plan.given if each.point is not None]
        for each, index in zip(plan.given, self._added([each.design for each in plan.given]), strict=True):
            if each.point is not None:
                self._given.setdefault(keys(each.point[None])[0], int(index))
        if not self.rounds and not len(spread(self.space, 1, job.seed)):
            start += list(plan.sample())  # allowed designs are so rare that only another seed finds any
        points, (least, most) = np.reshape(start, (-1, len(self.space.free))), self.trail["reserve"]
        steering = plan.objectives, plan.limits, plan.known
        self.rule = Search(SearchProblem(self.space, self.shares.total, job.seed, points, *steering, (least, most)))
        if self.trail["guide"]:
            self.rule.guide.load(self.trail["guide"])
        self.moments, self.outputs = Moments(0), OutputMoments()

    @property
    def leaves(self) -> int:  # type: ignore[override]
        return (min(self.rule.guide.reserve, self.shares.races[1]) + self.context.job.reserved) * self.batch

    @property
    def indices(self) -> Ints:
        """The job's index of each of the rule's points."""
        return np.concatenate([ints([]), *(each.system for each in self.rounds)])

    def _added(self, designs: list[Any]) -> Ints:
        indices, replaced = self.table.add(designs)
        if replaced:
            self.context.store.forget(replaced)
        self.context.exclusions.grow(len(self.table))
        return indices

    def systems_at(self, points: Floats) -> Ints:
        """Return the job's index of each point, where those that are new join its table."""
        model, designs = self.context.job.spec.model, self.space.designs(points)
        if model.name is not None and len(points):
            builtin.create(model.name, model.params).check(self.space.table(points))
        pairs = zip(keys(points), designs, strict=True)
        return self._added([self.table.known[self._given[key]] if key in self._given else it for key, it in pairs])

    def points_of(self, systems: Any) -> Floats:
        return self.space.points([self.table.known[int(index)] for index in systems])

    def ask(self) -> Request | None:
        if self.begun < len(self.rounds):
            request = self.rounds[self.begun]
            self.rule.adopt(Round(self.points_of(request.system), request.first, request.count))
        elif self.trail["ending"] or (proposed := self.rule.ask()) is None:
            return None
        else:
            self.rounds.append(request := Request(self.systems_at(proposed.points), proposed.first, proposed.count))
        self.begun += 1
        return request

    def tell(self, request: Request, values: Floats) -> None:
        """A design that failed has a NaN, and has been excluded."""
        context, rows, formulas = self.context, values.reshape(request.size, -1), self.plan.formulas
        ran, steering = ~np.logical_or.reduceat(np.isnan(rows[:, 0]), request.starts), np.full(len(formulas), np.nan)
        if ran.any():
            steering = rows[:, [1 + context.facts.outputs.index(formula) if formula else 0 for formula in formulas]]
            self._count(request, ran, rows)
        self.rule.tell(len(ran), np.where(ran.repeat(request.count)[:, None], steering, np.nan))
        if not self.moments.n.any() and (len(self.rule.values) >= MOST_FAILED_AT_FIRST or self.rule.finished):
            raise ModelFailed(context.exclusions.failures[0])

    def _count(self, request: Request, ran: Any, rows: Floats) -> None:
        """Add the values of the designs that ran to their moments. An earlier job's races may list a design twice."""
        moments, outputs, more = self.moments, self.outputs, len(self.table) - len(self.moments.n)
        moments.n = np.pad(moments.n, (0, more))
        moments.mean, moments.m2 = np.pad(moments.mean, (0, more)), np.pad(moments.m2, (0, more))
        if outputs.sums is not None and outputs.m2 is not None:
            outputs.sums, outputs.m2 = (np.pad(each, ((0, more), (0, 0))) for each in (outputs.sums, outputs.m2))
        left = np.flatnonzero(ran)
        while len(left):
            once = np.isin(np.arange(len(ran)), left[np.unique(request.system[left], return_index=True)[1]])
            part, own = (
                Request(request.system[once], request.first[once], request.count[once]),
                rows[once.repeat(request.count)],
            )
            if own.shape[1] > 1:
                outputs.add(part, own[:, 1:], moments.n)
            moments.add(part, self.context.job.sign * own[:, 0])
            left = left[~once[left]]

    def ending(self) -> Ending:
        """Choose the finalists, once the stage has ended. An allowed baseline is always one."""
        if (ending := self.trail["ending"]) is None:
            ending = self.trail["ending"] = self._chosen()
        baseline = self.context.job.baseline if self.plan.baseline and self.plan.baseline.point is not None else None
        if baseline is None or baseline in ending["finalists"]:
            return ending
        room, worth = (None if it is None else np.pad(it, ((0, 1), (0, 0))) for it in (ending["room"], ending["worth"]))
        return ending | {"finalists": [*ending["finalists"], baseline], "room": room, "worth": worth}

    def _chosen(self) -> Ending:
        most, budget, plan = self.shares.finalists, self.shares.total - self.told // self.batch, self.plan
        if hurried := self.cut_short and TIME_TO_RACE * self.told < budget * self.batch:
            budget = max(int(TIME_TO_RACE * self.told) // self.batch, self.shares.fewest[1])
            most = most if self.shares.fewest[1] > FEWEST_TO_RACE else min(most, plan.finalists_for(budget))
        kept = [self.table.known[index] for index in self.trail["kept"]]
        included = [self.space.points(kept)[plan.allows(kept)]]
        if plan.baseline and plan.baseline.point is not None:
            included.append(plan.baseline.point[None])
        if plan.all_raced(most):
            included.append(spread(self.space, most, 0))
        found = self.rule.finalists(most, budget, np.vstack(included))
        finalists, parameters = self.systems_at(found.points).tolist(), dict[str, Any](growth=GROWTH_UNDER_LIMITS)
        if not plan.limits:
            parameters["growth"] = GROWTH
            if budget >= WIDE_RACE and not plan.all_raced(most):
                parameters["growth"] = 1.0
                parameters["n0"] = max(min(budget // (2 * max(len(finalists), 1)), MOST_AT_FIRST), 10)
        return {
            "finalists": finalists,
            "room": found.room,
            "worth": found.worth,
            "parameters": parameters,
            "budgets": [budget] if hurried else [],
        }

    def trail_so_far(self) -> Trail:
        """Return the trail with the rounds and the guide as they stand."""
        return self.trail | {
            "rounds": [[it.system, it.first, it.count] for it in self.rounds],
            "guide": self.rule.guide.save(),
        }

    def leader(self) -> int | None:
        """Return the index of the best fitted design, or before any fit, of the best seen."""
        values, leaders = self.rule.values, self.rule.guide.leaders
        if leaders:
            return int(self.indices[leaders[-1]])
        met = np.flatnonzero(~np.isnan(values[:, 0]) & (values[:, len(self.plan.objectives) :] >= 0).all(axis=1))
        return int(self.indices[met[values[met, 0].argmax()]]) if len(met) else None

    def sample(self, system: int) -> tuple[int, float, float]:
        if system >= len(self.moments.n):
            return super().sample(system)
        return int(self.moments.n[system]), float(self.moments.mean[system]), float(self.moments.m2[system])

    def used(self) -> Spans:
        rule, ran = self.rule, np.flatnonzero(~np.isnan(self.rule.values[:, 0]))
        spans = Spans(pack(self.indices[ran], rule.first[ran]), rule.count[ran])
        return spans.unbatched(self.batch) if len(ran) else NO_SPANS

    def own_state(self) -> SavedSearching:
        return {
            "rule": {name: saved for name, saved in self.rule.save().items() if name != "guide"},
            "moments": self.moments.save(),
            "outputs": [self.outputs.sums, self.outputs.m2],
            "begun": self.begun,
            "witnesses": None,
        }

    def load_own(self, state: Any) -> None:
        self.rule.load(state["rule"])
        self.moments.load(state["moments"])
        self.outputs = OutputMoments(*(None if each is None else each.copy() for each in state["outputs"]))
        self.begun = state["begun"]
