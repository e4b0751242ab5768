"""What the one-shot screens share: sample once, then keep a subset."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import Guarantee, Kind, claim, no_claim
from shortlist.procedures.protocol.moments import ALL
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.protocol.procedure import Parameters, Problem, Procedure, check_one_each
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats, Mask, ints
from shortlist.procedures.statistics.constancy import pool_zeros
from shortlist.procedures.statistics.constants import t_quantile

Count = Annotated[int, Field(ge=2, le=10**7)]


class ScreeningParameters(Parameters):
    n: Count | list[Count] = Field(20, description="Replications of each system: one number, or one per system.")
    delta: float = Field(0.0, ge=0, description="Also protect systems this close to the best, in the output's units.")


def half_widths(n: Any, variance: Any, tail: float) -> Floats:
    """t S/sqrt(n), infinite below two replications. A zero variance is replaced by the systems' average."""
    n, variance = np.broadcast_arrays(ints(n), np.asarray(variance, dtype=float))
    widths, known = np.full(n.shape, np.inf), n > 1
    widths[known] = t_quantile(tail, n[known] - 1) * np.sqrt(pool_zeros(variance[known]) / n[known])
    return widths


class Screening(Procedure):
    family = "screening"

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self._n = ints(params.n)

    def keep(self) -> Mask:
        """The rule, once all the values are in."""
        raise NotImplementedError

    def kind(self) -> Kind:
        return "systemwise_pgs"

    @classmethod
    def first_stage(cls, params: Any, problem: Problem) -> int:
        return int(sum(params.n) if isinstance(params.n, list) else problem.k * params.n)

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        check_one_each(params, "n", problem)
        if problem.crn and np.ptp(params.n):
            raise InputError("procedure.n", "must be the same for all systems under crn, since replications are paired")
        super().check(params, problem)

    def ask(self) -> Request | None:
        return None if self.finished else self.top_up(self._n)

    def update(self, request: Request, values: Floats) -> None:
        if self.reached(self._n):
            self.eliminate(np.flatnonzero(~self.keep()))
            self.finished = True

    def simultaneous_bounds(self) -> tuple[Floats, Floats] | None:
        if not (self.finished and self.moments.m2.any()):
            return super().simultaneous_bounds()
        output, mean = self.observed_output, self.moments.mean
        level = self.params.alpha / (2 * np.count_nonzero(self.moments.n))
        return mean - output.fixed_margin(ALL, DOWN, level), mean + output.fixed_margin(ALL, UP, level)

    def guarantee(self) -> Guarantee:
        if not self.finished:
            return no_claim(Message("ended_too_soon"))
        return claim(self.kind(), 1 - self.params.alpha, self.params.delta, "exact", self.problem.sign)
