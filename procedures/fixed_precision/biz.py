"""The Bayes-inspired indifference-zone procedure of Frazier."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.fixed_precision.staged import PrecisionParameters, Staged, Variance, check_count
from shortlist.procedures.protocol.guarantees import Guarantee, provided
from shortlist.procedures.protocol.procedure import Problem, check_one_each
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats, Ints, ints
from shortlist.procedures.statistics.constants import each_of

# The published rule never ends on systems whose outputs tie exactly. This share of alpha pays for a last step, so
# late that a system which leads by delta is all but sure to be ahead.
CUT_OFF_SHARE = 1e-6


class BizParameters(PrecisionParameters):
    variance: Variance | list[Variance] | None = Field(
        None, description="The known variance of one replication: one number, or one per system. Unset: estimated."
    )
    n0: int | None = Field(None, ge=1, le=10**7, description="The first stage. Unset: 30, or 1 if variance is given.")
    eliminate: bool = Field(True, description="Drop poor systems on the way. False is simple-BIZ.")


def counts_at(precision: float, variance: Floats) -> Floats:
    """The counts that give every mean a variance of at most 1/precision. Rounding error does not round them up."""
    return np.ceil(precision * (1 - 1e-9) * variance)


class Biz(Staged):
    """Select the best with almost no slack in the guarantee, so for fewer replications than KN, above all at large k.

    q is the softmax over the survivors of delta b Y_i, with b = sum n/sum variance. From P = 1 - alpha, and with
    c = 1 - (1-alpha)^(1/(k-1)): stop when max q >= P; else, while min q <= c, drop that system and divide P by
    1 - its q; then sample, keeping counts in proportion to variances. Replications beyond that proportion, which
    the first stage leaves, are not counted in b. The best is selected with probability 1 - alpha if it leads by
    `delta`: exactly for a known common `variance`, and otherwise by experiment (Frazier 2014).
    """

    name = "biz"
    Parameters = BizParameters

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.members: Ints = np.arange(problem.k)
        self.needed = 1 - params.alpha * (1 - CUT_OFF_SHARE)  # P
        self.precision = 0.0  # the n/variance that all survivors have been brought to
        self.counts: Ints | None = None  # the next step, unless it is one of each
        self._c = each_of(1 - self.needed, problem.k - 1) if params.eliminate else -1.0
        self._cut_off = 4 * math.log(problem.k / (CUT_OFF_SHARE * params.alpha))  # of delta^2 b
        self._known = self.assumed_variance()
        self._common = self._known is not None and not np.ptp(self._known)

    @classmethod
    def first_count(cls, params: Any) -> int:
        return int(params.n0 or (30 if params.variance is None else 1))

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        check_one_each(params, "variance", problem)
        super().check(params, problem)
        if params.variance is not None:
            check_count(float(np.max(params.variance)) / params.batch_means / params.delta**2, params, problem)
        elif params.n0 == 1:
            raise InputError("procedure.n0", "must be at least 2 when the variance is estimated")

    def _variance(self) -> Floats:
        if self._known is None:
            return self.moments.safe_variance(self.members)
        return np.broadcast_to(self._known, self.problem.k)[self.members]

    def begin(self) -> None:
        self.precision = self.n0 / float(self._variance().max())
        self._judge()

    def go_on(self) -> Request | None:
        if self.pending:
            return None
        if self.counts is None:
            return self.one_each(self.members)
        return self.request(self.members, self.counts, whole=True)

    def step(self, request: Request, values: Floats) -> None:
        self._judge()

    def _judge(self) -> None:
        if self._common:
            self._test(self.moments.n.item(self.members[0]) / self._known.item(0))
            return
        n, variance = self.moments.n[self.members], self._variance()
        keep = self._test(float(np.minimum(n, counts_at(self.precision, variance)).sum() / variance.sum()))
        n, variance = n[keep], variance[keep]
        laggard = (n / variance).argmin()
        self.precision = max(self.precision, float(n[laggard] / variance[laggard])) + 1 / float(variance.max())
        self.counts = ints(np.maximum(counts_at(self.precision, variance) - n, 0))
        self.counts[laggard] = max(self.counts[laggard], 1)

    def _test(self, b: float) -> Any:
        """Stop, or drop what should go. Returns an index of the members that are left."""
        delta, mean = self.params.delta, self.moments.mean[self.members]
        weights = np.exp(delta * b * (mean - mean[mean.argmax()]))
        total = float(weights.sum())
        if 1 / total >= self.needed or delta * delta * b >= self._cut_off:
            self.settle()
        elif weights[weights.argmin()] <= self._c * total:
            order = np.argsort(weights, kind="stable")
            left = weights[order[::-1]].cumsum()[::-1]  # the total when each one's turn comes
            dropped = int((weights[order] > self._c * left).argmax())
            self.needed *= float(left[0] / left[dropped])
            self.eliminate(self.members[order[:dropped]])
            keep = self.alive[self.members]
            self.members = self.members[keep]
            return keep
        return slice(None)

    def forecast(self, size: int) -> Request | None:
        if not self.started or self.finished:
            return None
        if self._common:
            return self.forecast_evenly(self.members, size)
        variance, first = self._variance(), self.asked[self.members]
        counts = ints(counts_at(self.precision + size / variance.sum(), variance)) - first
        due = counts > 0
        spare = 2 if self._known is None else 0  # an outlier raises a variance estimate, and so the next count
        return Request(self.members[due], first[due], counts[due] + spare) if due.any() else None

    def guarantee(self) -> Guarantee:
        guarantee = self.selected_or_kept("exact" if self._common else "empirical")
        return provided(guarantee, Message("given_variance")) if self.knows_variance else guarantee
