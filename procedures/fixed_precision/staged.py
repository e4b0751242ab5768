"""What the classical fixed-precision procedures share: a first stage, and two ways to go on from it.

`Staged` takes n0 replications of every system and settles the cases that need no rule. `Planned` goes on by
bringing the survivors up to counts that it has worked out, and `Lockstep` by one replication of each at a time.
"""

from __future__ import annotations

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError, JobError
from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import Basis, Guarantee, claim, no_claim
from shortlist.procedures.protocol.procedure import Delta, Parameters, Problem, Procedure, Report, check_range
from shortlist.procedures.protocol.request import Request, store
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints

MOST_REPLICATIONS = 1e11  # of one system: about all that its random streams hold
UNREACHABLE = 1e14

Variance = Annotated[float, Field(gt=0)]


class PrecisionParameters(Parameters):
    delta: Delta


def check_count(count: float, params: Any, problem: Problem) -> None:
    """Refuse a job that has no limit of its own and needs more replications of a system than can be run."""
    if count * params.batch_means > MOST_REPLICATIONS and problem.budget is None and not problem.timed:
        raise InputError(
            "procedure.delta",
            f"is so small beside the output's noise that one system would need some {count * params.batch_means:.0e} "
            "replications: raise it, or set a budget",
        )


def check_constant(h2: float) -> None:
    if h2 > MOST_REPLICATIONS:
        raise InputError(
            "procedure.n0",
            f"is too small for this alpha and this many systems, which make the critical constant h^2 = {h2:.0e}",
        )


class Staged(Procedure):
    """A subclass writes `begin`, `go_on`, `step` and `guarantee`. If it sets `first`, the first stage is kept there."""

    family = "fixed precision"

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.n0 = self.first_count(params)  # raised while no output has varied
        if self.trivial():
            self.n0 = max(self.n0, self.enough_alone())
        self.started = False
        self.first: Floats | None = None

    def begin(self) -> None:
        """Apply the rule to the first stage."""
        raise NotImplementedError

    def go_on(self) -> Request | None:
        """`ask`, after the first stage."""
        raise NotImplementedError

    def step(self, request: Request, values: Floats) -> None:
        """`update`, after the first stage."""
        raise NotImplementedError

    def assumed_variance(self) -> Any:
        """The variance of a value, or one per system, if the guarantee rests on knowing it."""
        return np.asarray(self.params.variance) / self.params.batch_means if self.knows_variance else None

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        check_range(params.delta, "delta", 1e50)
        check_range(getattr(params, "variance", None), "variance", 1e100)
        super().check(params, problem)

    def ask(self) -> Request | None:
        if self.finished:
            return None
        return self.go_on() if self.started else self.top_up(self.n0)

    def update(self, request: Request, values: Floats) -> None:
        if self.started:
            self.step(request, values)
            return
        if self.first is not None:
            store(self.first, request, values)
        if not self.reached(self.n0):
            return
        if self.trivial():
            self.settle()
        elif self.knows_variance or self.moments.m2.any():
            self._check_scale()
            self.started = True
            self.begin()
        elif self.n0 >= self.constant_enough():
            self.settle()
        else:
            self.n0 = min(2 * self.n0, self.constant_enough())
            if self.first is not None:
                self.first = np.pad(self.first, ((0, 0), (0, self.n0 - self.first.shape[1])))

    def trivial(self) -> bool:
        return self.problem.k == 1

    def settle(self) -> None:
        """End with the best-looking survivor."""
        self.finish(int(np.where(self.alive, self.moments.mean, -np.inf).argmax()))

    def _check_scale(self) -> None:
        variance, delta = float(self.moments.variance().max()), self.params.delta
        if not variance < 1e200:
            raise JobError("The output is so large that its variance overflows: rescale it.")
        if not self.knows_variance:  # even the widest gap between two systems would take this long to show
            widest = float(np.ptp(self.moments.mean)) + math.sqrt(variance) + delta
            check_count(variance / delta / widest, self.params, self.problem)

    def selected_or_kept(self, basis: Basis = "exact") -> Guarantee:
        """The claim of a rule that loses the best with probability at most alpha, if it leads by delta."""
        if not (self.started or self.finished):
            return no_claim(Message("first_stage_unfinished"))
        level, delta, sign = 1 - self.params.alpha, self.params.delta, self.problem.sign
        return claim("pcs" if self.finished else "pgi", level, delta, basis, sign, needs_lead=True)

    def report(self) -> Report:
        report = super().report()
        assumed = self.assumed_variance() if self.started else None
        if assumed is not None and self._contradicts(assumed):
            report.guarantee = no_claim(Message("varies_too_much", given=self.knows_variance))
            report.warnings.append(Message("variance_contradicted", procedure=self.name, given=self.knows_variance))
        return report

    def _contradicts(self, variance: Any) -> bool:
        """Whether one system, or all together, varied clearly more than that: by over a tenth, and beyond chance.

        A chi-square(v) exceeds v + 2 sqrt(v x) + 2 x with probability under exp(-x) (Laurent and Massart 2000).
        """
        squares, degrees = self.moments.m2 / variance, np.maximum(self.moments.n - 1, 0)
        if not self.problem.crn:
            squares, degrees = np.append(squares, squares.sum()), np.append(degrees, degrees.sum())
        x = math.log(1e6 * len(squares))
        return bool((squares > 1.1 * (degrees + 2 * np.sqrt(degrees * x) + 2 * x)).any())


class Planned(Staged):
    """Brings the survivors up to `target`, then calls `arrived`. It claims PGS."""

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.target: Ints = np.zeros(problem.k, dtype=np.int64)

    def aim(self, counts: Any) -> None:
        """Sample each survivor up to its count, rounded up. A lone survivor is selected."""
        if np.count_nonzero(self.alive) == 1:
            self.settle()
            return
        counts = np.where(self.alive, np.ceil(counts), 0)
        check_count(float(counts.max()), self.params, self.problem)
        self.target = ints(np.minimum(counts, UNREACHABLE))
        if self.reached(self.target):
            self.arrived()

    def arrived(self) -> None:
        self.settle()

    def go_on(self) -> Request | None:
        return self.top_up(self.target)

    def step(self, request: Request, values: Floats) -> None:
        if self.reached(self.target):
            self.arrived()

    def guarantee(self) -> Guarantee:
        if not self.finished:
            return self.anytime_guarantee(self.selection())
        return claim("pgs", 1 - self.params.alpha, self.params.delta, "exact", self.problem.sign)


class Lockstep(Staged):
    """One replication of every survivor at a time. A subclass writes `prepare` and `losers`.

    `sums` holds the sums of the r values of each of `members`, less an amount common to all, chosen so that no sum
    ever rises: a large offset then costs no precision.
    """

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.members: Ints = np.arange(problem.k)
        self.sums: Floats = np.zeros(0)
        self.r = 0

    def prepare(self) -> None:
        """Work out what the first stage fixes."""
        raise NotImplementedError

    def losers(self) -> Mask | None:
        """Which members to drop now. None is a quick way to say none."""
        raise NotImplementedError

    def retain(self, keep: Mask) -> None:
        """Cut every array that is aligned with `members`."""
        self.members, self.sums = self.members[keep], self.sums[keep]

    def begin(self) -> None:
        mean = self.moments.mean
        self.r = self.n0
        self.sums = self.r * (mean - mean[0]) if self.first is None else (self.first - self.first[0]).sum(axis=1)
        self.prepare()
        self.judge()

    def go_on(self) -> Request | None:
        return None if self.pending else self.one_each(self.members)

    def forecast(self, size: int) -> Request | None:
        return self.forecast_evenly(self.members, size) if self.started and not self.finished else None

    def step(self, request: Request, values: Floats) -> None:
        self.r += 1
        self.sums += values - values[values.argmax()]
        self.judge()

    def judge(self) -> None:
        if (drop := self.losers()) is not None:
            self.eliminate(self.members[drop])
            self.retain(~drop)
            self.finished = self.decided()

    def decided(self) -> bool:
        return len(self.members) == 1
