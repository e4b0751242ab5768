"""The single-stage procedure of Bechhofer."""

from __future__ import annotations

from typing import Any

from pydantic import Field

from shortlist.base.wording import Message
from shortlist.procedures.fixed_precision.staged import Planned, PrecisionParameters, Variance, check_count
from shortlist.procedures.protocol.guarantees import Guarantee, provided
from shortlist.procedures.protocol.procedure import Problem
from shortlist.procedures.statistics.constants import bechhofer_h


class BechhoferParameters(PrecisionParameters):
    variance: Variance = Field(description="The known variance of one replication, the same for every system.")


def sample_size(params: Any, k: int) -> float:
    return float(2 * (bechhofer_h(k, 1 - params.alpha) / params.delta) ** 2 * params.variance / params.batch_means)


class Bechhofer(Planned):
    """Take one fixed sample of every system, sized from a known common variance, and select the best-looking.

    Each gets n = ceil(2 h^2 variance/delta^2) replications, where h is the 1 - alpha quantile of the largest of
    k - 1 standard normals with correlation 1/2. The selection is within `delta` of the best with probability
    1 - alpha (Bechhofer 1954).
    """

    name = "bechhofer"
    Parameters = BechhoferParameters

    @classmethod
    def first_count(cls, params: Any) -> int:
        return 1

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        super().check(params, problem)
        check_count(sample_size(params, problem.k), params, problem)

    def begin(self) -> None:
        self.aim(sample_size(self.params, self.problem.k))

    def guarantee(self) -> Guarantee:
        guarantee = super().guarantee()
        return provided(guarantee, Message("given_variance")) if self.finished else guarantee
