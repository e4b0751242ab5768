"""Any screen followed by any selection."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError, unknown
from shortlist.base.inputs import validate
from shortlist.base.wording import Message
from shortlist.procedures import catalogue
from shortlist.procedures.fixed_precision.staged import PrecisionParameters
from shortlist.procedures.protocol.guarantees import Basis, Guarantee, claim, no_claim, provided
from shortlist.procedures.protocol.procedure import Problem, Procedure, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats, Ints

Screen = Literal["sttb", "dsttb", "bipass"]
Select = Literal["race", "rinott", "nsgs", "gsp", "bechhofer", "paulson", "bootstrap"]

# What a part must be set to if it is to keep a good system, or select one by its mean, reproducibly.
REQUIRED: dict[str, dict[str, Any]] = {
    "race": {"top": 1, "stop_at": None},
    "bipass": {"order": "fixed"},
    "paulson": {"pac": True},
    "bootstrap": {"statistic": "mean"},
}


class ScreenSelectParameters(PrecisionParameters):
    screen: Screen | dict[str, Any] = Field(
        "sttb", description='The screen: its name, or its name and parameters, as in {"name": "sttb", "n": 10}.'
    )
    select: Select | dict[str, Any] = Field("race", description="The selection, given in the same way.")
    screen_alpha: float | None = Field(
        None, ge=1e-12, lt=1, description="The screen's error probability. Unset: the same as the selection's."
    )
    screen_delta: float = Field(0.0, ge=0, description="The part of delta that the screen is allowed.")


def part(params: Any, role: str) -> tuple[type[Procedure], Any]:
    """The class and the parameters of the screen or the selection."""
    given, field = getattr(params, role), f"procedure.{role}"
    given = {"name": given} if isinstance(given, str) else dict(given)
    name, names = given.pop("name", None), get_args(Screen if role == "screen" else Select)
    if name not in names:
        raise InputError(f"{field}.name", unknown(role, name, names))
    first = params.screen_alpha or 1 - math.sqrt(1 - params.alpha)
    fixed = {"batch_means": params.batch_means, "on_error": params.on_error}
    if role == "select":
        fixed |= {"alpha": (params.alpha - first) / (1 - first), "delta": params.delta - params.screen_delta}
    else:
        fixed |= {"alpha": first} | ({} if name == "bipass" else {"delta": params.screen_delta})
    if fixed["alpha"] < 1e-12:
        cause = "procedure.screen_alpha" if params.screen_alpha else "procedure.alpha"
        raise InputError(cause, "must leave the screen and the selection an error probability of at least 1e-12 each")
    for key in given:
        if key in fixed:
            raise InputError(f"{field}.{key}", "follows from screen_select's own parameters: set it there")
        if given[key] != (required := REQUIRED.get(name, {}).get(key, given[key])):
            raise InputError(f"{field}.{key}", f"must be {required!r} in screen_select")
    procedure = catalogue.find(name)
    return procedure, validate(procedure.Parameters, given | fixed | REQUIRED.get(name, {}), field)


def check_part(params: Any, role: str, problem: Problem) -> None:
    procedure, own = part(params, role)
    if problem.crn and not procedure.accepts_crn:
        raise InputError("crn", f"{procedure.name} needs independent systems; screening by sttb and race accept crn")
    try:
        procedure.check(own, problem)
    except InputError as error:
        if error.field == "budget":
            raise InputError(f"procedure.{role}", "must end by itself: give it max_per_system or stop_at") from None
        shared = error.field == "procedure.delta"
        field = error.field if shared else error.field.replace("procedure.", f"procedure.{role}.")
        raise InputError(field, error.message) from None


class ScreenSelect(Procedure):
    """Screen the field with one procedure, then select among the survivors with another.

    The screen keeps a system within d1 of the best with probability 1 - a1. The selection starts afresh, on new
    replications and with constants for the reduced k, at a2 and d2. With (1-a1)(1-a2) = 1 - alpha and
    d1 + d2 = `delta`, its choice is within `delta` of the best with probability 1 - alpha. The guarantee's basis is
    the weaker of the two. It accepts CRN if both parts do.
    """

    name = "screen_select"
    family = "fixed precision"
    Parameters = ScreenSelectParameters
    accepts_crn = True

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.members: Ints = np.arange(problem.k)  # the systems of the part now running
        self.screening_cost: int | None = None  # set once the screen has ended
        self.offset = 0  # the job's number for that part's replication 0
        self.outstanding: list[Request] = []  # as the part asked for them
        self.screen = self._make("screen")
        self.select: Procedure | None = None

    @classmethod
    def first_stage(cls, params: Any, problem: Problem) -> int:
        procedure, own = part(params, "screen")
        return procedure.first_stage(own, problem)

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        if params.screen_delta >= params.delta:
            raise InputError("procedure.screen_delta", f"must be below delta = {params.delta:g}")
        check_part(params, "screen", replace(problem, budget=None, timed=False))
        check_part(params, "select", cls._limited(problem, min(problem.k, 2)))
        super().check(params, problem)

    @staticmethod
    def _limited(problem: Problem, k: int) -> Problem:
        """For checking the selection, whose share of a budget may be anything."""
        return replace(problem, k=k, budget=None, timed=problem.timed or problem.budget is not None)

    def _make(self, role: str, state: dict[str, Any] | None = None) -> Procedure:
        procedure, own = part(self.params, role)
        budget = self.problem.budget and self.problem.budget - (self.screening_cost or 0)
        problem = replace(self.problem, k=len(self.members), budget=budget)
        return procedure.create(own, problem) if state is None else procedure.from_state(own, problem, state)

    def load(self, state: dict[str, Any]) -> None:
        if state["select"] is not None:
            self.members, self.screening_cost = state["members"], state["screening_cost"]
            self.select = self._make("select", state["select"])
        super().load(state)

    def ask(self) -> Request | None:
        if self.finished or (own := (self.select or self.screen).ask()) is None:
            return None
        self.outstanding.append(own)
        self.asked[self.members[own.system]] = self.offset + own.first  # a part may skip numbers to pair them
        return self.request(self.members[own.system], own.count)

    def forecast(self, size: int) -> Request | None:
        if self.finished or (own := (self.select or self.screen).forecast(size)) is None:
            return None
        return Request(self.members[own.system], self.offset + own.first, own.count)

    def update(self, request: Request, values: Floats) -> None:
        running = self.select or self.screen
        running.tell(self.outstanding.pop(0), values)
        if self.select is not None or running.finished:
            changed = running.alive != self.alive[self.members]
            self.alive[self.members] = running.alive
            self.eliminated_at[self.members[changed]] = np.where(running.alive[changed], -1, self.told)
        if not running.finished or self.outstanding:
            return
        if self.select is not None:
            self.finished = True
        elif np.count_nonzero(self.alive) == 1 or (not self.moments.m2.any() and not self.alive.all()):
            self.finish(int(np.where(self.alive, self.moments.mean, -np.inf).argmax()))  # alone, or deterministic
        else:
            self.members, self.screening_cost = np.flatnonzero(self.alive), self.spent
            check_part(self.params, "select", self._limited(self.problem, len(self.members)))
            self.offset = self.start_afresh(self.members)
            self.select = self._make("select")

    def selection(self) -> int | None:
        own = (self.select or self.screen).selection()
        return super().selection() if own is None else int(self.members[own])

    def guarantee(self) -> Guarantee:
        params, sign = self.params, self.problem.sign
        screened = self.screen.report().guarantee
        if screened.level is None:
            return screened
        if self.select is not None:
            chosen = self.select.report().guarantee
        elif np.count_nonzero(self.screen.alive) == 1:
            own = part(params, "select")[1]
            chosen = claim("pgs", 1 - own.alpha, own.delta, "exact", sign)
        else:
            chosen = no_claim(Message("no_selection_run"))
        if chosen.level is None or chosen.delta is None:
            return chosen if self.finished else claim("pgi", screened.level, params.screen_delta, screened.basis, sign)
        level = _snap(screened.level * chosen.level, 1 - params.alpha)
        delta = _snap(params.screen_delta + chosen.delta, params.delta)
        basis: Basis = max(screened.basis, chosen.basis, key=get_args(Basis).index)
        return provided(claim(chosen.kind, level, delta, basis, sign), *chosen.assumptions)

    def report(self) -> Report:
        report = super().report()
        if self.select is not None and (own := self.select.report()).guarantee.level is None:
            report.warnings += [warning for warning in own.warnings if warning not in report.warnings]
            if not self.finished:  # the screen's claim is all that holds, so its survivors are the answer
                report.survivors = np.flatnonzero(self.screen.alive)
        report.details["screen_survivors"] = int(np.count_nonzero(self.screen.alive))
        return report


def _snap(value: float, nominal: float) -> float:
    return nominal if math.isclose(value, nominal, rel_tol=1e-14) else value
