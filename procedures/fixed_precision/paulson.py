"""The fully sequential procedure of Paulson."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.fixed_precision.staged import (
    Lockstep,
    PrecisionParameters,
    Variance,
    check_constant,
    check_count,
)
from shortlist.procedures.protocol.guarantees import Guarantee, claim, provided
from shortlist.procedures.protocol.procedure import Problem
from shortlist.procedures.statistics.arrays import Mask
from shortlist.procedures.statistics.constants import triangle_h2


class PaulsonParameters(PrecisionParameters):
    variance: Variance | None = Field(
        None, description="The known variance of one replication, the same for every system. Unset: estimated."
    )
    n0: int | None = Field(None, ge=1, le=10**7, description="The first stage. Unset: 20, or 1 if variance is given.")
    correlation: float = Field(
        0.0, ge=0, lt=1, description="Under CRN, a correlation that every pair of systems is known to reach."
    )
    pac: bool = Field(False, description="Promise a selection within delta of the best, whatever the means are.")


def constant(params: Any, problem: Problem, n0: int) -> float:
    """A delta/variance. Under CRN the systems' variance estimates may move as one, so they count as one."""
    error = params.alpha / max(problem.k - 1, 1)
    if params.variance is not None:
        return -2 * math.log(error)
    return triangle_h2(error, (n0 - 1) * (1 if problem.crn else problem.k))


class Paulson(Lockstep):
    """Select the best of systems with a common variance, one replication of each survivor at a time.

    System i is dropped when its sum trails the largest by more than max(0, A - r delta/2) after r replications. For
    a known variance A = (2 variance/delta) ln((k-1)/alpha); else A = f ((alpha/(k-1))^(-2/f) - 1) S^2/delta, with
    S^2 pooled over the first stage and f = k (n0-1), or n0 - 1 under CRN. CRN multiplies A by 1 - `correlation`.
    The best is selected with probability 1 - alpha if it leads by `delta` (Paulson 1964). With `pac`, i must trail
    by r delta more, the job ends at r = 2A/delta, and no lead is needed (Zhong and Hong 2018).
    """

    name = "paulson"
    Parameters = PaulsonParameters
    accepts_crn = True

    @classmethod
    def wants_crn(cls, given: Mapping[str, Any]) -> bool:
        """Ask for CRN only with a known correlation. Without one it can only make the constant larger."""
        return bool(given.get("correlation"))

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.height = 0.0  # A

    @classmethod
    def first_count(cls, params: Any) -> int:
        return int(params.n0 or (20 if params.variance is None else 1))

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        super().check(params, problem)
        if params.correlation and not problem.crn:
            raise InputError("procedure.correlation", "applies only with crn")
        if params.variance is None and params.n0 == 1:
            raise InputError("procedure.n0", "must be at least 2 when the variance is estimated")
        h2 = constant(params, problem, cls.first_count(params))
        check_constant(h2)
        if params.variance is not None:
            check_count(h2 * params.variance / params.batch_means / params.delta**2, params, problem)

    def assumed_variance(self) -> Any:
        return super().assumed_variance() if self.knows_variance else self.moments.pooled()

    def prepare(self) -> None:
        params, variance = self.params, float(self.assumed_variance())
        self.height = constant(params, self.problem, self.n0) * variance * (1 - params.correlation) / params.delta

    def losers(self) -> Mask | None:
        sums, drift = self.sums, self.r * self.params.delta
        leader = sums.argmax()
        if self.height <= drift / 2:
            return np.arange(len(sums)) != leader
        floor = sums[leader] - (self.height - drift / 2) - (drift if self.params.pac else 0.0)
        return sums < floor if sums[sums.argmin()] < floor else None

    def guarantee(self) -> Guarantee:
        params, guarantee = self.params, self.selected_or_kept()
        if params.pac and self.finished:
            guarantee = claim("pgs", 1 - params.alpha, params.delta, "exact", self.problem.sign)
        elif params.pac and self.started:
            guarantee = claim("pgi", 1 - params.alpha, 0.0, "exact", self.problem.sign)
        variance = Message("given_variance" if self.knows_variance else "equal_variances")
        correlation = Message("least_correlation", correlation=params.correlation) if self.problem.crn else None
        return provided(guarantee, variance, correlation)
