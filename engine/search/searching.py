"""The stage that runs the search rule. It turns points into the job's systems, and ends with the finalists."""

from __future__ import annotations

from typing import Any, TypedDict

import numpy as np

from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.search.outline import Outline
from shortlist.engine.stages.output_moments import OutputMoments
from shortlist.engine.stages.stage import Context, ModelFailed, Stage
from shortlist.models import builtin
from shortlist.models.spaces.designs import Designs
from shortlist.models.streams import pack
from shortlist.procedures import Request
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.search.domain import keys, spread
from shortlist.procedures.search.rule import Search, SearchProblem
from shortlist.procedures.statistics.arrays import Floats, Ints, ints

MOST_FAILED_AT_FIRST = 250  # designs, after which a model that has run on none is taken to be broken


class SavedSearching(TypedDict):
    rule: object
    moments: object
    outputs: list[Floats | None]
    indices: Ints
    finalists: Floats | None
    witnesses: None


class Searching(Stage):
    """Its designs are numbered in the order proposed, after those that the user gave."""

    name = "search"
    takes_failures = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        job = context.job
        assert isinstance(job.table, Designs)
        self.table, self.outline = job.table, Outline(job.spec, run_code=True)
        self.space, self.shares = self.outline.space, self.outline.shares(self.batch, job.reserved)
        self.leaves = (self.shares.races + job.reserved) * self.batch
        self._given: dict[bytes, int] = {}  # by point, since a given number may have more digits than a point's
        start = [each.point for each in self.outline.given if each.point is not None]
        for each, index in zip(
            self.outline.given, self._added([each.design for each in self.outline.given]), strict=True
        ):
            if each.point is not None:
                self._given.setdefault(keys(each.point[None])[0], int(index))
        if not len(spread(self.space, 1, job.seed)):  # allowed designs are so rare that only another seed finds any
            start += list(self.outline.sample())
        points = np.reshape(start, (-1, len(self.space.free)))
        limits, known = self.outline.noisy_limits, self.outline.known_objective()
        self.rule = Search(SearchProblem(self.space, self.shares.search, job.seed, points, limits, known))
        self.indices = ints([])  # of each of the rule's points
        self.moments, self.outputs = Moments(0), OutputMoments()
        self._finalists: Floats | None = None

    def _added(self, designs: list[Any]) -> Ints:
        indices, replaced = self.table.add(designs)
        if replaced:
            self.context.store.forget(replaced)
        self.context.exclusions.grow(len(self.table))
        return indices

    def systems_at(self, points: Floats) -> Ints:
        """The job's index of each, where those that are new join its table."""
        model, designs = self.context.job.spec.model, self.space.designs(points)
        if model.name is not None and len(points):
            builtin.create(model.name, model.params).check(self.space.table(points))
        pairs = zip(keys(points), designs, strict=True)
        return self._added([self.table.known[self._given[key]] if key in self._given else it for key, it in pairs])

    def ask(self) -> Request | None:
        if (proposed := self.rule.ask()) is None:
            return None
        systems = self.systems_at(proposed.points)
        self.indices = np.append(self.indices, systems)
        return Request(systems, proposed.first, np.full_like(systems, proposed.count))

    def tell(self, request: Request, values: Floats) -> None:
        """A design that failed has a NaN, and has been excluded."""
        context, count = self.context, int(request.count[0])
        runs = values.reshape(len(request.system), count, -1)
        objective, ran = context.job.sign * runs[:, :, 0], ~np.isnan(runs[:, :, 0]).any(axis=1)
        limited = np.full((*objective.shape, len(self.outline.noisy_limits)), np.nan)
        if ran.any():
            limited = runs[:, :, [1 + context.facts.outputs.index(each.output) for each in self.outline.noisy_limits]]
            self._count(Request(request.system[ran], request.first[ran], request.count[ran]), runs[ran])
        self.rule.tell(objective, limited)
        if not self.moments.n.any() and (len(self.rule.values) >= MOST_FAILED_AT_FIRST or self.rule.finished):
            raise ModelFailed(context.exclusions.failures[0])

    def _count(self, request: Request, runs: Floats) -> None:
        moments, outputs, more = self.moments, self.outputs, len(self.table) - len(self.moments.n)
        moments.n = np.pad(moments.n, (0, more))
        moments.mean, moments.m2 = np.pad(moments.mean, (0, more)), np.pad(moments.m2, (0, more))
        if outputs.sums is not None and outputs.m2 is not None:
            outputs.sums, outputs.m2 = (np.pad(each, ((0, more), (0, 0))) for each in (outputs.sums, outputs.m2))
        rows = runs.reshape(request.size, -1)
        if rows.shape[1] > 1:
            outputs.add(request, rows[:, 1:], moments.n)
        moments.add(request, self.context.job.sign * rows[:, 0])

    def finalists(self) -> dict[int, Floats]:
        """The point of each by its index, once the stage has ended. An allowed baseline is always one."""
        if self._finalists is None:
            most, baseline = self.shares.finalists, self.outline.baseline
            self._finalists = self.rule.finalists(most, self.shares.races // most)
            if baseline and baseline.point is not None:
                self._finalists = np.vstack([self._finalists, baseline.point])
        return dict(zip(self.systems_at(self._finalists).tolist(), self._finalists, strict=True))

    def leader(self) -> int | None:
        """The index of the best fitted design, or before any fit, of the best seen."""
        rule = self.rule
        if len(rule.leaders):
            return int(self.indices[(rule.points == rule.leaders[-1]).all(axis=1).argmax()])
        met = np.flatnonzero(~np.isnan(rule.values[:, 0]) & (rule.values[:, 1:] >= 0).all(axis=1))
        return int(self.indices[met[rule.values[met, 0].argmax()]]) if len(met) else None

    def sample(self, system: int) -> tuple[int, float, float]:
        if system >= len(self.moments.n):
            return super().sample(system)
        return int(self.moments.n[system]), float(self.moments.mean[system]), float(self.moments.m2[system])

    def used(self) -> Spans:
        rule, ran = self.rule, np.flatnonzero(~np.isnan(self.rule.values[:, 0]))
        spans = Spans(pack(self.indices[ran], rule.round[ran]), rule.count[ran])
        return spans.unbatched(self.batch) if len(ran) else NO_SPANS

    def own_state(self) -> SavedSearching:
        return {
            "rule": self.rule.save(),
            "moments": self.moments.save(),
            "outputs": [self.outputs.sums, self.outputs.m2],
            "indices": self.indices,
            "finalists": self._finalists,
            "witnesses": None,
        }

    def load_own(self, state: Any) -> None:
        self.rule.load(state["rule"])
        self.moments.load(state["moments"])
        self.outputs = OutputMoments(*(None if each is None else each.copy() for each in state["outputs"]))
        self.indices, self._finalists = state["indices"], state["finalists"]
