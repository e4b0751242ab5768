"""The stages of a search job: the search, a race of its finalists, races of the winner's neighbours, the confirmation.

Each runs on replication numbers that no earlier one has used. Given the earlier stages its systems are fixed and its
values are fresh, so the claim of a race holds of its systems just as if the user had listed them.

In a race of neighbours the incumbent is given a start of delta / 2, and the tolerance is delta / 2. If the incumbent
wins, no neighbour gains more than delta on it. If a neighbour wins it is at least as good as the incumbent, so the
claim about the finalists passes to it, and its own neighbours are raced next. The incumbent has been shown to meet
any limits, and is not tested again, so that no neighbour wins by default. The races' error probabilities add up to
alpha, so all these claims hold together.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from shortlist.engine.job.job import Job
from shortlist.engine.replications.spans import Spans
from shortlist.engine.search.searching import Searching
from shortlist.engine.stages.confirmation import Confirmation
from shortlist.engine.stages.selecting import Factory, Selecting
from shortlist.engine.stages.stage import Context, ModelFailed, Stage
from shortlist.procedures import Procedure, Request
from shortlist.procedures.statistics.arrays import Floats, Ints, ints

NEIGHBOURS_SHARE = 0.2  # of alpha. Race j of neighbours takes 1 / (j (j + 1)) of that.
FEWEST_EACH = 20  # values for each system, below which a race of neighbours is not begun
LEAST_ALPHA = 1e-12


class FreshRace(Selecting):
    """Among `systems`, with replication numbers that start at `first`."""

    def __init__(self, context: Context, create: Factory, systems: Ints, first: int, spent: int) -> None:
        super().__init__(context, create)
        self.systems, self.first, self.spent = systems, first, spent

    @property
    def end(self) -> int:
        """The first number that is fresh after this race."""
        return self.first + int(self.procedure.asked.max())

    def _moved(self, request: Request | None) -> Request | None:
        return request and request._replace(first=request.first + self.first)

    def ask(self) -> Request | None:
        return self._moved(super().ask())

    def forecast(self, size: int) -> Request | None:
        return self._moved(super().forecast(size))

    def survivors(self) -> tuple[Ints, Ints] | None:
        found = super().survivors()
        return found and (found[0], found[1] + self.first)

    def tell(self, request: Request, values: Floats) -> None:
        super().tell(request._replace(first=request.first - self.first), values)

    def used(self) -> Spans:
        spans = super().used()
        return spans._replace(starts=spans.starts + self.first * self.batch)

    def winner(self) -> int | None:
        best = self.procedure.report().best if self.told else None
        return None if best is None else self.index(best)


class NeighboursRace(FreshRace):
    name = "neighbours"

    def __init__(self, context: Context, incumbent: int, systems: Ints, number: int, first: int, spent: int) -> None:
        super().__init__(context, self._create, systems, first, spent)
        job = context.job
        self.incumbent, self.place = incumbent, int(systems.searchsorted(incumbent))
        self.start = (job.delta or 0.0) / 2
        self._alpha = max(NEIGHBOURS_SHARE * job.common.alpha / (number * (number + 1)), LEAST_ALPHA)

    def _create(self, systems: Ints | None, spent: int, state: Any) -> Procedure:
        job = _with(self.context.job, alpha=self._alpha, delta=self.start, bounds=None, n0=None)
        (kind, params), problem = job.resolve(), replace(job.problem(systems, spent), passed=(self.place,))
        if "" in problem.known:
            objective = problem.known[""] + job.sign * self.start * (systems == self.incumbent)
            problem = replace(problem, known={**problem.known, "": objective})
        return kind.create(params, problem) if state is None else kind.from_state(params, problem, state)

    @property
    def finished(self) -> bool:
        """The job has the answer that was asked for, whether or not the budget settles its neighbours."""
        return True

    @property
    def moved_to(self) -> int | None:
        """The neighbour that has won, if one has."""
        return self.winner() if self.procedure.finished and self.winner() != self.incumbent else None

    def values_of(self, keys: Ints, rows: Floats) -> Floats:
        """With its start the incumbent may leave any bounds, so this race assumes none."""
        return Stage.values_of(self, keys, rows)

    def tell(self, request: Request, values: Floats) -> None:
        own, problem = (request.system == self.place).repeat(request.count), self.procedure.problem
        rows = values.reshape(len(own), -1).copy()
        rows[own, 0] += problem.sign * self.start
        super().tell(request, rows.reshape(values.shape))


def _with(job: Job, **parameters: object) -> Job:
    return job.but(procedure=job.spec.procedure.model_copy(update=parameters))


def races_neighbours(searching: Searching) -> bool:
    """Whether the job would, given the budget: every decision is discrete, and it asks for one within a tolerance."""
    job, outline = searching.context.job, searching.outline
    asked = job.spec.procedure
    one = (
        asked.name == "race"
        and not asked.code
        and all(asked.parameters.get(key) in (None, 1) for key in ("top", "stop_at"))
    )
    tolerant = bool(job.delta or (outline.noisy_limits and outline.known_objective()))
    return one and tolerant and outline.space.size is not None


def of_a_search(context: Context) -> Iterator[Stage]:
    job, exclusions = context.job, context.exclusions
    # When a finalist fails the races start over. The search took no part in a claim, so it stands.
    searching = next((each for each in context.stages if isinstance(each, Searching)), None) or Searching(context)
    yield searching
    points = searching.finalists()
    if not (finalists := [index for index in sorted(points) if index not in exclusions]):
        if exclusions.failures:
            raise ModelFailed(exclusions.failures[-1])
        return
    share = 1 - NEIGHBOURS_SHARE if (onward := races_neighbours(searching)) else 1
    create = (_with(job, alpha=max(share * job.common.alpha, LEAST_ALPHA)) if onward else job).procedure
    spent = searching.told // searching.batch + exclusions.wasted
    race = final = FreshRace(context, create, ints(finalists), searching.rule.next_replication, spent)
    yield race
    if (winner := race.winner()) is None:
        return
    for number in itertools.count(1):
        if not (onward and race.procedure.finished):
            break
        spent, around = spent + race.told // race.batch, searching.space.neighbours(points[winner])
        left = (job.spec.budget.replications or 0) // race.batch - job.reserved - spent
        if left < FEWEST_EACH * (len(around) + 1):
            break
        neighbours = dict(zip(searching.systems_at(around).tolist(), around, strict=True))
        if len(systems := [index for index in sorted({winner, *neighbours}) if index not in exclusions]) < 2:
            break
        race = NeighboursRace(context, winner, ints(systems), number, race.end, spent)
        yield race
        if race.moved_to is None:
            break
        winner, points = race.moved_to, neighbours
    if job.confirmations:
        yield Confirmation(context, final.procedure, winner, race.end)
