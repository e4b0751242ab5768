"""The stage that runs a procedure: it keeps it to the budget, and gives it values in its own terms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypedDict

import numpy as np

from shortlist.base.errors import InputError, JobError
from shortlist.engine.replications.spans import Skips, Spans
from shortlist.engine.stages.opening import Witnesses
from shortlist.engine.stages.output_moments import OutputMoments
from shortlist.engine.stages.stage import Context, ModelFailed, Stage
from shortlist.engine.work import keys_of, objective_of
from shortlist.models.adapters.outputs import UNNAMED
from shortlist.models.interface import Failure
from shortlist.procedures import Procedure, Request
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.procedures.statistics.intervals import is_zero_or_one

LARGE = 1e100  # below which no sum of squares can overflow

Factory = Callable[[Ints | None, int, dict[str, Any] | None], Procedure]
"""Makes a procedure as `Job.procedure` does."""


class SavedSelecting(TypedDict):
    procedure: dict[str, Any]
    held: list[Any] | None
    outputs: list[Floats | None]
    skips: Ints | None
    witnesses: list[Any] | None


class Selecting(Stage):
    """Among the systems that have not been excluded."""

    name = "procedure"

    def __init__(self, context: Context, create: Factory, after: Sequence[Stage] = ()) -> None:
        """The stages that it comes `after` have used some of the budget."""
        super().__init__(context)
        self.create, self.systems, self.spent = create, context.exclusions.remaining(), context.exclusions.wasted
        self.spent += sum(stage.told // stage.batch for stage in after)
        self.leaves = context.job.reserved * self.batch
        self.outputs, self.skips = OutputMoments(), Skips()
        self.held: Request | None = None  # asked for, and beyond the budget
        self.asked = 0  # values
        self._witnesses: list[Witnesses] = []
        self._first: tuple[Request, Floats] | None = None
        self._latest: tuple[Request, Floats] | None = None

    @cached_property
    def procedure(self) -> Procedure:
        return self.create(self.systems, self.spent, None)

    @property
    def ordered(self) -> bool:  # type: ignore[override]
        return self.procedure.ordered

    @property
    def finished(self) -> bool:
        return self.procedure.finished

    @property
    def tested(self) -> int:
        return 0 if self.context.job.spec.model.warmup is None else self.procedure.problem.k

    def index(self, place: int) -> int:
        """The job's index of one of the procedure's systems."""
        return place if self.systems is None else int(self.systems[place])

    def ask(self) -> Request | None:
        procedure = self.procedure
        if (request := self.held or procedure.ask()) is None:
            return None
        size, budget = request.size, procedure.problem.budget
        if not size:
            raise JobError("The procedure made an empty request; return None when there is nothing to ask.")
        if budget is not None and (
            (self.asked if procedure.ordered else procedure.spent - size) + size > budget
            or (
                procedure.params.on_error == "drop" and not self.context.exclusions.admit(request, self.systems, budget)
            )
        ):
            self.held = request
            return None
        self.held, self.asked = None, self.asked + size
        return request

    def values_of(self, keys: Ints, rows: Floats) -> Floats:
        """Also holds the replications to the procedure's `bounds`, or says for how long they have been booleans."""
        procedure, values = self.procedure, super().values_of(keys, rows)
        self._note_boolean_outputs(rows)
        if not procedure.takes_bounds(procedure.params) or not (
            procedure.value_range or (self.context.facts.booleans and not self.told and not self.gathered)
        ):
            return values
        each, (low, high) = objective_of(rows), procedure.params.bounds or (0, 1)
        outside = (each < low) | (each > high)
        if not procedure.params.bounds:
            procedure.note_booleans(not (outside.any() or (each % 1).any()))
        elif outside.any():
            reason = f"returned {each[outside.argmax()]:.15g}, outside bounds=({low:.15g}, {high:.15g})"
            raise ModelFailed(Failure.of(keys[outside.argmax()], reason))
        elif self.batch > 1:  # rounding may take a mean past them
            objective_of(values).clip(low, high, out=objective_of(values))
        return values

    def _note_boolean_outputs(self, rows: Floats) -> None:
        """The first replications decide, whichever others have come in."""
        facts = self.context.facts
        if facts.boolean_outputs and not self.told and not self.gathered and self.procedure.problem.watched:
            named = zip(facts.outputs, rows[:, 1:].T, strict=True)
            shares = [name for name, column in named if name in facts.boolean_outputs and is_zero_or_one(column)]
            self.procedure.note_boolean_outputs(shares)

    def tell(self, request: Request, values: Floats) -> None:
        if not (abs(values) > LARGE).any():
            return self._tell(request, values)
        try:
            with np.errstate(all="ignore"):
                self._tell(request, values)
        finally:  # a rule may itself have failed on the overflow
            self._check_sums(float(np.nanmax(abs(values))))

    def _check_sums(self, largest: float) -> None:
        """End the job if the sums behind its means and variances have overflowed."""
        moments, outputs = self.procedure.moments, self.context.facts.outputs
        sums = [moments.mean, moments.m2]
        if self.outputs.m2 is not None:
            sums += [self.outputs.m2[:, outputs.index(name)] for name in self.procedure.problem.watched]
        with np.errstate(over="ignore"):
            if all(np.isfinite(each.sum()) for each in sums):
                return
        raise JobError(
            f"The outputs are too large to compute with (one was {largest:.3g}): their sums overflow. Rescale them, "
            "and mark a bad design by a moderate penalty or by raising an error."
        )

    def _tell(self, request: Request, values: Floats) -> None:
        procedure, objective = self.procedure, objective_of(values)
        self._latest = request, objective
        self._first = self._first or self._latest
        self.skips.note(request, procedure.moments.n)
        if values.ndim > 1:
            self.outputs.add(request, values[:, 1:], procedure.moments.n)
            if watched := procedure.problem.watched:
                procedure.tell_outputs(request, values[:, [1 + self.context.facts.outputs.index(f) for f in watched]])
        if procedure.takes_every_output:
            others = dict(zip(self.context.facts.outputs, values.reshape(len(values), -1).T[1:], strict=True))
            procedure.tell_every_output(request, others or {UNNAMED: objective})
        procedure.tell(request, objective if procedure.problem.sign > 0 else -objective)

    def forecast(self, size: int) -> Request | None:
        procedure = self.procedure
        if procedure.params.on_error == "drop" and procedure.problem.budget is not None:
            return None  # every start over would waste it, beyond the budget
        return procedure.forecast(size) if (size := min(size, procedure.remaining)) else None

    def survivors(self) -> tuple[Ints, Ints] | None:
        procedure = self.procedure
        if procedure.finished or not procedure.remaining:
            return None
        systems = np.flatnonzero(procedure.alive)
        return systems, procedure.asked[systems]

    def sample(self, system: int) -> tuple[int, float, float]:
        own, moments = system if self.systems is None else self.systems.searchsorted(system), self.procedure.moments
        return int(moments.n[own]), float(moments.mean[own]), float(moments.m2[own])

    def used(self) -> Spans:
        return self.skips.spans(self.procedure.moments.n, self.systems).unbatched(self.batch)

    def witnesses(self) -> list[Any] | None:
        """From the first request and from the latest, which has the survivors, for when the store is not complete."""
        told = [each for each in (self._latest, self._first) if each]
        parts = [Witnesses.among(keys_of(request, self.systems), values) for request, values in told] + self._witnesses
        return list(Witnesses.joined(parts)) if parts else None

    def own_state(self) -> SavedSelecting:
        return {
            "procedure": self.procedure.save(),
            "held": self.held and [self.held.system, self.held.first, self.held.count],
            "outputs": [self.outputs.sums, self.outputs.m2],
            "skips": self.skips.save(),
            "witnesses": None if self.context.store.complete else self.witnesses(),
        }

    def load_own(self, state: SavedSelecting) -> None:
        self.procedure = self.create(self.systems, self.spent, state["procedure"])
        self.held = Request(*state["held"]) if state["held"] else None
        self.outputs, self.skips = OutputMoments(*state["outputs"]), Skips(state["skips"])
        self._witnesses = [Witnesses(*state["witnesses"])] if state["witnesses"] else []

    def load(self, saved: Any) -> None:
        super().load(saved)
        self.asked = self.told // self.batch + sum(request.size for request in self.pending)
        if (budget := self.procedure.problem.budget) is not None and budget < self.asked:
            more = f", and confirm takes {self.leaves:,} more" if self.leaves else ""
            raise InputError(
                "budget.replications", f"the checkpoint has already used {self.asked * self.batch:,}{more}"
            )


def selection_in(context: Context) -> Selecting:
    """The latest stage of this kind, whose report is the job's answer."""
    return next(stage for stage in reversed(context.stages) if isinstance(stage, Selecting))


def present_race(context: Context) -> Selecting:
    """Return the job's race, or while a pilot is still running, one that has yet to begin."""
    begun = any(isinstance(each, Selecting) for each in context.stages)
    return selection_in(context) if begun else Selecting(context, context.job.procedure)
