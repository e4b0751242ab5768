"""Optimal computing budget allocation."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.fixed_budget.budgeted import FixedBudget, StopDelta
from shortlist.procedures.protocol.guarantees import Guarantee
from shortlist.procedures.protocol.procedure import FirstStage, Parameters, Problem
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats, Ints, ints
from shortlist.procedures.statistics.posterior import divide


class OcbaParameters(Parameters):
    n0: FirstStage = 10
    batch: int | None = Field(
        None, ge=1, le=10**9, description="Replications shared out per round. Unset: 5% of those so far, at least 10."
    )
    top: int = Field(1, ge=1, description="Select this many systems (OCBA-m); they are the result's survivors.")
    delta: StopDelta = None


def share_out(n: Ints, weight: Floats, size: int) -> Ints:
    """`size` more replications that bring the counts nearest to the proportions `weight`, taking none away."""
    order = np.argsort(n / weight, kind="stable")
    level = ((size + n[order].cumsum()) / weight[order].cumsum()).min()
    wanted = np.maximum(level * weight - n, 0)
    counts = ints(wanted)
    counts[np.argsort(counts - wanted, kind="stable")[: size - counts.sum()]] += 1
    return counts


class Ocba(FixedBudget):
    """Spend a budget in batches, mostly on the systems that are noisy and close to the best.

    With * the sample best, n_i is kept proportional to S_i^2/(Y_* - Y_i)^2 and n_* = S_* sqrt(sum n_i^2/S_i^2)
    (Chen, Lin, Yuecesan and Chick 2000). With `top` = m it selects the m best: n_i is proportional to
    S_i^2/(Y_i - c)^2, where c divides the m-th best from the next in the ratio of their standard errors (Chen,
    He, Fu and Lee 2008). An exact tie counts as a gap of one standard error. With `delta` it may stop early, and
    delta is added to each gap (half of it to each distance from c) so that a tie does not take the whole budget.
    """

    name = "ocba"
    Parameters = OcbaParameters

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        if params.top > 1 and params.top >= problem.k:
            raise InputError("procedure.top", f"must be below the number of systems, {problem.k:,}")
        super().check(params, problem)

    def chosen(self) -> Ints:
        return np.argsort(-self.moments.mean, kind="stable")[: self.params.top]

    def _weights(self) -> Floats:
        mean, variance, chosen = self.moments.mean, self.moments.safe_variance(), self.chosen()
        error = np.sqrt(variance / self.moments.n)
        best, several = chosen[0], len(chosen) > 1
        with np.errstate(all="ignore"):  # variances at the ends of the floating-point range
            if several:
                gap = np.abs(mean - divide(mean, error, chosen)) + self._delta / 2
            else:
                gap = mean[best] - mean + self._delta
            log_weight = np.log(variance) - 2 * np.log(np.where(gap > 1e-9 * error, gap, error))
            if not several:
                log_weight[best] = -np.inf
                log_sum = np.logaddexp.reduce(2 * log_weight - np.log(variance))
                log_weight[best] = (np.log(variance[best]) + log_sum) / 2
            return np.fmax(np.exp(log_weight - log_weight.max()), 1e-200)

    def allocate(self) -> None:
        size = self.params.batch or max(self.told // 20, 10)
        self.target = self.asked + share_out(self.asked, self._weights(), size)

    def forecast(self, size: int) -> Request | None:
        if not self.opened or self.finished:
            return None
        counts = share_out(self.asked, self._weights(), size)
        systems = np.flatnonzero(counts)
        return Request(systems, self.asked[systems], counts[systems])

    def conclude(self) -> None:
        self.eliminate(np.delete(np.arange(self.problem.k), self.chosen()))
        self.finished = True

    def guarantee(self) -> Guarantee:
        found = super().guarantee()
        if self.params.top == 1 or found.kind == "none":
            return found
        return replace(found, promise=Message("top_unbeaten", delta=self._delta, top=self.params.top))
