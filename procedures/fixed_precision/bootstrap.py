"""Selection by the bootstrap, for a mean, a probability or a quantile."""

from __future__ import annotations

import math
from typing import Any, Literal

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.protocol.diagnostics import rare_jumps
from shortlist.procedures.protocol.guarantees import Guarantee, claim, no_claim
from shortlist.procedures.protocol.kept import by_count
from shortlist.procedures.protocol.opening import ReviewedRounds
from shortlist.procedures.protocol.procedure import MOST_KEPT, Delta, FirstStage, Parameters, Problem, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics import bounded, intervals
from shortlist.procedures.statistics.arrays import Floats
from shortlist.procedures.statistics.differences import Differences

MAX_DRAWS = 10**10  # in the first look at the data
MAX_RESAMPLES = 10**6
IN_THE_TAIL = 10  # values that the first stage should put beyond a quantile; resamples cannot pass the largest
BLOCK = 1 << 18  # values resampled at a time


class BootstrapParameters(Parameters):
    delta: Delta
    n0: FirstStage = 50
    batch: int | None = Field(
        None, ge=1, le=10**7, description="Replications of every system per round. Unset: a fifth of its count."
    )
    resamples: int | None = Field(
        None, ge=10, le=MAX_RESAMPLES, description="Bootstrap resamples per round. Unset: 10/alpha, at least 200."
    )
    statistic: Literal["mean", "probability", "quantile"] = Field(
        "mean", description="What to compare. The goal and delta refer to it."
    )
    threshold: float | None = Field(None, description="For probability: compare the chance of an output above this.")
    quantile: float | None = Field(None, gt=0, lt=1, description="For quantile: which one, such as 0.9.")


def resamples_for(params: Any) -> int:
    return int(params.resamples or max(round(min(10 / params.alpha, MAX_RESAMPLES)), 200))


class Bootstrap(ReviewedRounds):
    """Select by a mean, a probability or a quantile, with no assumption of normal output.

    All systems are sampled in step. It stops once, in a share 1 - alpha of the resamples, no system's lead over the
    best exceeds its observed lead by more than delta (Lee and Nelson 2016). That must hold whichever system is the
    best, and not only for the sample best: a true best that is noisier than its rivals would otherwise be missed too
    often. Under CRN whole replications are resampled. Cut short, it reports the larger delta that its last round
    supports. A system that has not varied is given normal errors with the systems' average variance, and a
    probability is never taken as known to better than 1 - (alpha/k)^(1/n), which an unseen event could have. For a
    quantile, the first stage is raised until ten values lie beyond it. Systems that move in step under CRN are
    resampled as if independent.
    """

    name = "bootstrap"
    family = "fixed precision"
    Parameters = BootstrapParameters
    accepts_crn = True
    assumes_normal = False

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.data: Floats = np.zeros((problem.k, 0))  # in the user's direction
        self.best: int | None = None  # at the last look
        self.tolerance = math.inf

    @classmethod
    def first_count(cls, params: Any) -> int:
        if params.statistic != "quantile" or params.quantile is None:
            return int(params.n0)
        tail = max(min(params.quantile, 1 - params.quantile), 1 / MOST_KEPT)
        return max(int(params.n0), math.ceil(round(IN_THE_TAIL / tail, 6)))

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        for field, statistic in (("threshold", "probability"), ("quantile", "quantile")):
            if (getattr(params, field) is None) == (params.statistic == statistic):
                wording = "is required" if params.statistic == statistic else "applies only"
                raise InputError(f"procedure.{field}", f"{wording} with statistic = '{statistic}'")
        if params.statistic != "mean" and params.batch_means > 1:
            raise InputError("procedure.batch_means", f"would change the {params.statistic} that is compared")
        if params.statistic == "probability" and params.delta >= 1:
            raise InputError("procedure.delta", "is a difference in probability here, so it must be below 1")
        resamples, values = resamples_for(params), cls.first_stage(params, problem)
        if resamples * params.alpha < 1:
            field = "resamples" if params.resamples else "alpha"
            raise InputError(f"procedure.{field}", f"{resamples:,} resamples cannot show an error rate below 1/that")
        if max(values, problem.k * resamples) > MOST_KEPT or values * resamples > MAX_DRAWS:
            raise InputError(
                "procedure.n0",
                f"{cls.first_count(params):,} values of {problem.k:,} systems are too many to keep and resample "
                f"{resamples:,} times; lower n0 or resamples, or screen the systems first",
            )
        super().check(params, problem)

    def update(self, request: Request, values: Floats) -> None:
        if self.data.shape[1] < self.target:
            self.data = np.hstack([self.data, np.zeros((self.problem.k, self.target - self.data.shape[1]))])
        places = request.first.repeat(request.count) + request.steps()
        self.data[request.system.repeat(request.count), places] = self.problem.sign * values
        super().update(request, values)

    def _statistic(self, values: Floats) -> Floats:
        """Over the last axis, in the maximised direction."""
        params = self.params
        if params.statistic == "quantile":
            ordered, place = np.sort(values, axis=-1), params.quantile * (values.shape[-1] - 1)
            low, high = ordered[..., math.floor(place)], ordered[..., math.ceil(place)]
            found = low + (place % 1) * (high - low)
        else:
            found = (values if params.statistic == "mean" else values > params.threshold).mean(axis=-1)
        return np.asarray(self.problem.sign * found)

    def _errors(self, observed: Floats) -> Floats:
        """Resampled less observed, a row per system and a column per resample."""
        (k, n), resamples = self.data.shape, resamples_for(self.params)
        rng = np.random.default_rng([self.problem.seed, n])
        errors = np.empty((k, resamples))
        depth = max(min(BLOCK // n, resamples), 1)
        width = max(BLOCK // (depth * n), 1)
        alone = Differences(self.data).in_step() if self.problem.crn else np.ones(k, dtype=bool)
        for first in range(0, resamples, depth):
            size = min(depth, resamples - first)
            common = rng.integers(n, size=(size, n)) if self.problem.crn else None
            for start in range(0, k, width):
                systems = np.arange(start, min(start + width, k))
                picks: Any = rng.integers(n, size=(len(systems), size, n)) if alone[systems].any() else common
                if common is not None and picks is not common:
                    picks = np.where(alone[systems, None, None], picks, common)
                resampled = self._statistic(self.data.take(picks + n * systems[:, None, None]))
                errors[systems, first : first + size] = resampled - observed[systems, None]
        if self.params.statistic != "probability":
            constant = np.flatnonzero(self.moments.m2 == 0)
            borrowed = np.sqrt(self.moments.safe_variance(constant) / n)
            errors[constant] = borrowed[:, None] * rng.standard_normal((len(constant), resamples))
        return errors

    def _look(self) -> Floats:
        observed = self._statistic(self.data)
        self.best = int(np.where(observed == observed.max(), self.moments.mean, -np.inf).argmax())
        return observed

    def review(self) -> None:
        params, (k, n), errors = self.params, self.data.shape, self._errors(self._look())
        assert self.best is not None
        resamples = errors.shape[1]
        allowed = min(int(params.alpha * resamples * (1 + 1e-12)), resamples - 1)
        excess = np.sort(errors.max(axis=0) - errors, axis=1)  # of the leads over each system in turn
        self.tolerance = float(excess[:, -1 - allowed].max())
        if params.statistic == "probability":
            self.tolerance = max(self.tolerance, -math.expm1(math.log(params.alpha / k) / n))
        if self.tolerance <= params.delta:
            self.finish(self.best)
        else:
            self.target = min(n + (params.batch or -(-n // 5)), MOST_KEPT // k)

    def conclude(self) -> None:
        self._look()
        super().conclude()

    def selection(self) -> int | None:
        if self.best is not None or self.params.statistic == "mean":
            return super().selection() if self.best is None else self.best
        whole = np.flatnonzero(self.moments.n == self.data.shape[1])
        if not self.told or not len(whole):
            return super().selection()
        return int(whole[self._statistic(self.data[whole]).argmax()])

    @property
    def statistic(self) -> Statistic | None:
        params = self.params
        return None if params.statistic == "mean" else Statistic(("",), params.quantile, params.threshold)

    def simultaneous_bounds(self) -> tuple[Floats, Floats] | None:
        """Those of a quantile or a probability hold for any distribution."""
        if self.statistic is None:
            return super().simultaneous_bounds()
        (lower, upper), level = np.full((2, self.problem.k), np.nan), self.params.alpha / (2 * self.problem.k)
        for systems, count in by_count(self.moments.n):
            rows = self.data[systems, :count]
            if self.params.statistic == "quantile":
                ends = [bounded.quantile_bound(rows, self.params.quantile, side, level) for side in (-1, 1)]
            else:
                share, n = (rows > self.params.threshold).sum(axis=1) / max(count, 1), self.moments.n[systems]
                m2 = n * share * (1 - share)
                ends = [share + side * bounded.margin(n, side * share, m2, max(side, 0), level) for side in (-1, 1)]
            lower[systems], upper[systems] = np.sort(self.problem.sign * np.array(ends), axis=0)
        return lower, upper

    def _estimates(self) -> tuple[Floats, Floats]:
        found, errors = np.full((2, self.problem.k), np.nan)
        for systems, count in by_count(self.moments.n):
            if count:
                rows = self.data[systems, :count]
                share = found[systems] = self.problem.sign * self._statistic(rows) + 0.0
                if self.params.statistic == "quantile":
                    errors[systems] = intervals.quantiles(rows, self.params.quantile)[1]
                else:
                    errors[systems] = np.sqrt(share * (1 - share) / count)
        return found, errors

    def guarantee(self) -> Guarantee:
        params = self.params
        delta = params.delta if self.finished else self.tolerance
        if not delta < math.inf:
            return no_claim(Message("first_stage_unfinished"))
        measure = f"true {self.statistic.name if self.statistic else 'mean'}"
        return claim("pgs", 1 - params.alpha, delta, "asymptotic", self.problem.sign, measure=measure)

    def report(self) -> Report:
        report = super().report()
        report.details = {"statistic": self.params.statistic, "estimate": None}
        if (best := report.best) is not None:
            estimate = self.problem.sign * float(self._statistic(self.data[best, : self.moments.n[best]])) + 0.0
            report.details["estimate"] = estimate if math.isfinite(estimate) else None
        if self.statistic:
            report.estimates[""] = self._estimates()
        if self.params.statistic == "mean" and self.output_tails.seen:
            report.warnings.append(rare_jumps(self.observed_output))
        if not self.finished and self.told >= MOST_KEPT // self.problem.k * self.problem.k:
            report.warnings.append(Message("bootstrap_full", most=MOST_KEPT))
        return report
