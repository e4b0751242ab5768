"""What PSS and bi-PASS share: survivors are sampled in turn and dropped once they fall clearly below a standard.

Survivors travel in lanes. A lane that comes back is tested and sent out again while the others are still being
simulated, so only the first stage ends in a barrier.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import Basis, Guarantee, no_claim, promised
from shortlist.procedures.protocol.observed import UP
from shortlist.procedures.protocol.procedure import (
    FirstStage,
    Parameters,
    Problem,
    Procedure,
    Report,
    lanes_for,
    least_turn,
)
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics import tbound
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

LANE_VALUES = 1 << 21
USUAL_BATCH, USUAL_GROWTH = 10, 0.1
SMALLEST_ROUND = 0.02  # as a share of the replications so far, at a million systems
PUBLISHED_C = 5.0


class StandardParameters(Parameters):
    n0: FirstStage = 10
    batch: int | None = Field(
        None, ge=1, le=10**6, description="Replications of a survivor per turn. Unset: 10, growing with its count."
    )
    growth: float | None = Field(
        None,
        ge=0,
        le=1,
        description="A turn adds at least this share of the count. Unset: 0 if batch is set; else 0.1, and more once "
        "a huge field has thinned out.",
    )
    boundary: Literal["t", "lil"] = Field(
        "t", description="t: the always-valid t bound. lil: the published boundary, which depends on the units."
    )
    rho: float = Field(2.0, gt=0, le=1e6, description="Tunes the t bound: small is tight early, large is tight late.")
    c: float | None = Field(
        None,
        gt=0,
        le=1000,
        description="The lil boundary's constant. Unset: from alpha if the variance is known, else 5.",
    )
    variance: Literal["updated", "first_stage", "pooled"] | Annotated[float, Field(gt=0)] = Field(
        "updated", description="The lil boundary's variance: an estimate, or the known variance of one replication."
    )
    order: Literal["fixed", "arrival"] = Field(
        "fixed", description="arrival uses results as they come and drops in mid-batch; it is not reproducible."
    )
    max_per_system: int | None = Field(None, ge=2, le=10**11, description="Stop sampling a survivor at this count.")
    stop_at: int | None = Field(None, ge=1, description="Stop once this many survivors, or fewer, are left.")


def lil_level(c: float) -> float:
    """A bound on the chance that Brownian motion ever crosses -sqrt((c + ln(t+1))(t+1)), by Ville's inequality."""
    return math.exp(-c / 2) / (1 + math.erf(math.sqrt(c / 2)))


class AgainstStandard(Procedure):
    family = "adaptive standard"
    accepts_crn = True
    basis: Basis

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.ordered = params.order == "fixed"
        self.members: Ints = np.arange(problem.k)
        self.ready: list[Ints] = []
        self.standard: float | None = None
        self.first_variance: Floats | None = None
        self.guarded_for = 0  # the changes of the tails that every elimination has been checked against
        self._guards_tails = params.boundary == "t"

    def current_standard(self) -> float:
        raise NotImplementedError

    def promise(self) -> Message:
        """Which systems the guarantee covers."""
        raise NotImplementedError

    def fewest(self) -> int:
        """The number of survivors at which nothing more can be dropped."""
        raise NotImplementedError

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        super().check(params, problem)
        if problem.budget is None and not (problem.timed or params.max_per_system or params.stop_at):
            raise InputError("budget", f"{cls.name} needs a budget, a time limit, max_per_system or stop_at")
        if params.max_per_system is not None and params.max_per_system < params.n0:
            raise InputError("procedure.max_per_system", f"must be at least n0 = {params.n0}")
        if params.boundary == "t" and (params.c is not None or params.variance != "updated"):
            name = "c" if params.c is not None else "variance"
            raise InputError(f"procedure.{name}", "applies only with boundary = 'lil'")

    def ask(self) -> Request | None:
        if self.finished:
            return None
        if self.standard is None:
            return self.top_up(self.params.n0)
        if not self.ready or not self.remaining:
            return None
        lane = self.ready.pop(0)
        if self.ordered and len(lane) > 1 and self.pending + len(self.ready) + 1 < lanes_for(self.problem.k):
            self.ready.append(lane[1::2])
            lane = lane[::2]
        request = self.request(lane, self._batch(lane))
        assert request is not None
        if len(request.system) < len(lane):
            self.ready.append(lane[len(request.system) :])
        return request if self.ordered else request._replace(floor=self._floor(request))

    def tell(self, request: Request, values: Floats) -> None:
        if not self.ordered and self.standard is not None:  # a worker may have ended these runs early
            end = request.first + request.count
            self.spent -= int((self.asked[request.system] - end).sum())
            self.asked[request.system] = end
        super().tell(request, values)

    def update(self, request: Request, values: Floats) -> None:
        if not self.ordered:
            self.pending = int(self.spent > self.told)
        if self.finished:
            return
        if self.standard is not None:
            lanes = [request.system]
        elif self.reached(self.params.n0):
            count = lanes_for(self.problem.k) if self.ordered else 1
            lanes = [self.members[j::count] for j in range(count)]
            if self.params.variance == "first_stage":
                self.first_variance = self.moments.safe_variance()
        else:
            return
        self.standard = self.current_standard()
        for lane in lanes:
            self._test(lane, self.standard)
        self.members = self.members[self.alive[self.members]]
        if self._guards_tails and self.guarded_for != self.output_tails.changes:
            self._reopen(self.standard)
        self.standard = self.current_standard()
        enough = len(self.members) <= max(self.params.stop_at or 0, self.fewest())
        self.finished = enough or not (self.ready or self.pending)

    def _reopen(self, standard: float) -> None:
        """A new jump has shown. Bring back the systems that were dropped on too few replications to rule it out."""
        self.guarded_for, gone = self.output_tails.changes, np.flatnonzero(~self.alive)
        back = gone[~self._below(gone, standard)]
        self.alive[back], self.eliminated_at[back] = True, -1
        self.members = np.flatnonzero(self.alive)
        if len(back := back[self.moments.n[back] < (self.params.max_per_system or np.inf)]):
            self.ready.append(back)

    def _below(self, lane: Ints, standard: float) -> Mask:
        if self.params.boundary == "t":
            return self.observed_output.shown_short_of(standard, lane, UP, self.params.alpha, self.params.rho)
        return np.asarray(self.moments.mean[lane] + self._margin(self.moments.n[lane], self._variance(lane)) < standard)

    def _test(self, lane: Ints, standard: float) -> None:
        n, drop = self.moments.n[lane], self._below(lane, standard)
        go_on = n < (self.params.max_per_system or np.inf)
        if not (self.knows_variance or self.value_range or self.moments.m2[lane].any() or self.moments.m2.any()):
            settled = n >= self.constant_enough()
            drop, go_on = settled & (self.moments.mean[lane] < self.deterministic_standard()), go_on & ~settled
        self.eliminate(lane[drop])
        if len(lane := lane[go_on & ~drop]):
            self.ready.append(lane)

    def deterministic_standard(self) -> float:
        """The standard when the sample means are the true ones."""
        return self.current_standard()

    def _batch(self, lane: Ints) -> Ints:
        params, n = self.params, self.asked[lane]
        growth = params.growth if params.growth is not None else 0.0 if params.batch else USUAL_GROWTH
        if params.growth is None and growth:
            growth = min(max(growth, least_turn(self.problem.k, self.spent, SMALLEST_ROUND) / n.sum()), 1.0)
        grown = np.minimum((growth * n).astype(np.int64), LANE_VALUES // len(lane))
        batch = np.maximum(grown, params.batch or USUAL_BATCH)
        return np.minimum(batch, params.max_per_system - n) if params.max_per_system else batch

    def _variance(self, lane: Ints) -> Floats:
        choice = self.params.variance
        if self.knows_variance:
            return np.full(len(lane), choice / self.params.batch_means)
        if choice == "pooled":
            return np.full(len(lane), self.moments.pooled())
        if self.first_variance is not None and self.first_variance[0] > 0:
            return self.first_variance[lane]
        return self.moments.safe_variance(lane)

    @cached_property
    def _c(self) -> float:
        if self.params.c is not None or not self.knows_variance:
            return float(self.params.c or PUBLISHED_C)
        c = -2 * math.log(self.params.alpha)
        for _ in range(200):  # lil_level(c) = alpha, as a damped fixed point
            c = max(c + math.log(lil_level(c) / self.params.alpha) / 2, 1e-9)
        return c

    def _margin(self, n: Ints, variance: Floats) -> Floats:
        if self.params.boundary == "t":
            return tbound.margin(n, variance, self.params.alpha, self.params.rho)
        t = n / np.where(variance > 0, variance, 1.0)
        return np.where(variance > 0, np.sqrt((self._c + np.log1p(t)) * (t + 1)) / t, np.inf)

    def _floor(self, request: Request) -> Floats:
        """The sums at which each run would be dropped if the standard and its variance stood still."""
        assert self.standard is not None
        count, before = request.count, request.first.repeat(request.count)
        n = before + request.steps() + 1
        margin = self._margin(n, self._variance(request.system).repeat(count))
        return n * (self.standard - margin) - before * self.moments.mean[request.system].repeat(count)

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        if not self.ordered:  # requests in arrival order are not saved, so ask for them again
            lost = np.flatnonzero(self.asked > self.moments.n)
            self.asked, self.spent, self.pending, self.plan = self.moments.n.copy(), self.told, 0, None
            if self.standard is not None and len(lost):
                self.ready.append(lost)

    def guarantee(self) -> Guarantee:
        level = 1 - self.params.alpha
        if self.standard is None:
            return no_claim(Message("first_stage_unfinished"))
        if self.params.boundary == "lil":
            if not self.knows_variance:
                return no_claim(Message("lil_not_calibrated"))
            if self.params.c is not None:
                level = 1 - lil_level(self.params.c)
        return promised("efer", level, None, self.basis, self.promise())

    def report(self) -> Report:
        report = super().report()
        report.standard = self.standard
        if not self.ordered:
            report.warnings.append(Message("arrival_order"))
        return report
