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
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from shortlist.engine.job.job import Job
from shortlist.engine.job.schemas import ProcedureSpec
from shortlist.engine.long_run.stages import for_finalists
from shortlist.engine.replications.spans import Spans
from shortlist.engine.search.searching import GROWTH, Searching
from shortlist.engine.search.trail import Ending, Trail
from shortlist.engine.stages.confirmation import Confirmation
from shortlist.engine.stages.scaling import scaled
from shortlist.engine.stages.selecting import Factory, Selecting
from shortlist.engine.stages.stage import Context, ModelFailed, Stage
from shortlist.models.streams import unpack
from shortlist.procedures import Procedure, Request
from shortlist.procedures.protocol.procedure import Hints
from shortlist.procedures.protocol.request import moved
from shortlist.procedures.statistics.arrays import Floats, Ints, ints

NEIGHBOURS_SHARE = 0.2  # of alpha. Race j of neighbours takes 1 / (j (j + 1)) of that.
FEWEST_EACH = 20  # values for each system, below which a race of neighbours is not begun
LEAST_ALPHA = 1e-12
PILOT_SHARE = 0.25  # of the search's values, which the pilot for a delta takes for the budget. An extension keeps them.


class FreshRace(Selecting):
    """Among `systems`, with replication numbers that start at `first`."""

    def __init__(self, context: Context, create: Factory, systems: Ints, first: int, spent: int) -> None:
        super().__init__(context, create)
        self.systems, self.first, self.spent = systems, first, spent

    @property
    def end(self) -> int:
        """The first number that is fresh after this race."""
        return self.first + int(self.procedure.asked.max())

    def ask(self) -> Request | None:
        return moved(super().ask(), self.first)

    def forecast(self, size: int) -> Request | None:
        return moved(super().forecast(size), self.first)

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


class FinalRace(FreshRace):
    """The race of the finalists. It takes the budgets of earlier jobs one after another, before its own.

    So it follows their path, and loses nothing that they had shown, though its rule plans by the budget.
    """

    def __init__(
        self,
        context: Context,
        searching: Searching,
        ending: Ending,
        systems: Ints,
        share: float,
        pilots: Sequence[Stage],
    ) -> None:
        job, first = context.job, searching.rule.next_replication
        spent = sum(-(-stage.told // searching.batch) for stage in (searching, *pilots)) + context.exclusions.wasted
        super().__init__(context, self._create, systems, first, spent)
        own = searching.shares.total - spent
        self.budgets, self.step = [*(each for each in ending["budgets"] if each < own), own], 0
        asked = job.spec.procedure
        defaults = (ending["parameters"] or {}) if asked.name == "race" and not asked.code else {}
        changes = {name: value for name, value in defaults.items() if asked.parameters.get(name) is None}
        if changes.get("n0", 0) * len(systems) > self.budgets[0]:
            del changes["n0"]
        self._job = _with(job, **changes, alpha=max(share * job.common.alpha, LEAST_ALPHA))
        self._hints = None if ending["parameters"] is None else _hints(searching, ending, systems)

    def _create(self, systems: Ints | None, spent: int, state: Any) -> Procedure:
        (kind, params), withheld = self._job.resolve(), self.budgets[-1] - self.budgets[self.step]
        problem = replace(self._job.checked_problem(kind, params, systems, spent + withheld), hints=self._hints)
        return kind.create(params, problem) if state is None else kind.from_state(params, problem, state)

    def ask(self) -> Request | None:
        while (request := super().ask()) is None and not self.pending and self.step < len(self.budgets) - 1:
            self.step += 1
            self.procedure = self.create(self.systems, self.spent, self.procedure.save())
        return request

    def own_state(self) -> Any:
        return {**super().own_state(), "step": self.step}

    def load_own(self, state: Any) -> None:
        self.step = state["step"]
        super().load_own(state)


def _hints(searching: Searching, ending: Ending, systems: Ints) -> Hints:
    """Put what the search believes of its finalists in the order of their race, with a column for every limit."""
    job, listed = searching.context.job, systems.tolist()
    baseline = listed.index(job.baseline) if job.baseline in listed else None
    if ending["room"] is None or ending["worth"] is None:
        return Hints(baseline=baseline)
    rows, noisy = list(map(ending["finalists"].index, listed)), searching.plan.noisy_limits
    found = np.zeros((2, len(listed), len(job.spec.subject_to)))
    found[:, :, [limit in noisy for limit in job.spec.subject_to]] = ending["room"][rows], ending["worth"][rows]
    return Hints(found[0], found[1], baseline)


class NeighboursRace(FreshRace):
    name = "neighbours"

    def __init__(self, context: Context, incumbent: int, systems: Ints, number: int, last: FreshRace) -> None:
        super().__init__(context, self._create, systems, last.end, last.spent + last.told // last.batch)
        job, self._hints = context.job, last.procedure.problem.hints and Hints()
        self.incumbent, self.place = incumbent, int(systems.searchsorted(incumbent))
        self.start = (job.delta or 0.0) / 2
        self._alpha = max(NEIGHBOURS_SHARE * job.common.alpha / (number * (number + 1)), LEAST_ALPHA)

    def _create(self, systems: Ints | None, spent: int, state: Any) -> Procedure:
        job = _with(self.context.job, alpha=self._alpha, delta=self.start, bounds=None, n0=None)
        if self._hints and job.spec.procedure.parameters.get("growth") is None:
            job = _with(job, growth=GROWTH)
        (kind, params), problem = (
            job.resolve(),
            replace(job.problem(systems, spent), passed=(self.place,), hints=self._hints),
        )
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
    """Tell whether the job would, given the budget: its decisions are discrete, and it asks for one good mean."""
    job, plan = searching.context.job, searching.plan
    asked = job.spec.procedure
    one = (
        asked.name == "race"
        and not asked.code
        and all(asked.parameters.get(key) in (None, 1) for key in ("top", "stop_at"))
    )
    tolerant = bool(job.delta or (plan.limits and plan.known[0])) and "" not in job.spec.statistics
    return one and tolerant and plan.space.size is not None and not plan.all_raced(searching.shares.finalists)


def of_a_search(context: Context, asked: ProcedureSpec, before: Sequence[Stage] = ()) -> Iterator[Stage]:
    """Yield a search's stages. The procedure is as it was `asked` for, and stages `before` have used some budget."""
    exclusions, searching = context.exclusions, context.lasting
    if not isinstance(searching, Searching):  # when a finalist fails the races start over, and the search stands
        searching = context.lasting = Searching(context, sum(stage.told // stage.batch for stage in before))
    yield searching
    ending = searching.ending()
    if not (finalists := [index for index in sorted(ending["finalists"]) if index not in exclusions]):
        if exclusions.failures:
            raise ModelFailed(exclusions.failures[-1])
        return
    boldest = next(index for index in ending["finalists"] if index not in exclusions)
    typical, budget = finalists if asked.objectives else [boldest], int(PILOT_SHARE * searching.told) // searching.batch
    ranked, batch = [index for index in ending["finalists"] if index not in exclusions], searching.batch
    since, left = searching.rule.next_replication * batch, searching.shares.total * batch - searching.told
    pilots = yield from for_finalists(context, ints(ranked), (0, since), left)
    pilots += yield from scaled(context, asked, ints(typical), max(budget, 1))
    onward = races_neighbours(searching)
    race: FreshRace = FinalRace(context, searching, ending, ints(finalists), 1 - NEIGHBOURS_SHARE * onward, pilots)
    yield (final := race)
    if (winner := race.winner()) is None:
        return
    for number in itertools.count(1):
        if not (onward and race.procedure.finished):
            break
        around = searching.space.neighbours(searching.points_of([winner])[0])
        if searching.shares.total - race.spent - race.told // race.batch < FEWEST_EACH * (len(around) + 1):
            break
        neighbours = searching.systems_at(around).tolist()
        if len(systems := [index for index in sorted({winner, *neighbours}) if index not in exclusions]) < 2:
            break
        yield (race := NeighboursRace(context, winner, ints(systems), number, race))
        if race.moved_to is None:
            break
        winner = race.moved_to
    if context.job.confirmations:
        yield Confirmation(context, final.procedure, winner, race.end)


def trail_of(context: Context) -> Trail | None:
    """Return the search's trail, with what its races have used and found. Until it begins, that is the earlier one."""
    if not isinstance(searching := context.lasting, Searching):
        return cast(Trail | None, context.trail)
    later = [stage for stage in context.stages if isinstance(stage, FreshRace | Confirmation)]
    trail, races = searching.trail_so_far(), [stage for stage in later if isinstance(stage, FreshRace) and stage.told]
    if not races or not isinstance(final := races[0], FinalRace) or (ending := trail["ending"]) is None:
        return trail
    spans, report = Spans.joined(*(stage.used() for stage in later)), final.procedure.report()
    systems, first = unpack(spans.starts)
    trail["raced"] = [systems, first // final.batch, spans.lengths // final.batch]
    trail["ending"] = ending | {"budgets": final.budgets}
    moves = [race.moved_to for race in races if isinstance(race, NeighboursRace) and race.moved_to is not None]
    found = moves[-1] if moves else final.winner(), report.unconfirmed and final.index(report.unconfirmed.system)
    trail["kept"] = [index for index in found if index is not None]
    trail["wanted"] = report.unconfirmed.more if report.unconfirmed else 0
    return trail
