"""What the races on several outputs share: those outputs' bounds, the limits on them, and sampling in rounds.

A system is `met` once the pessimistic bound of every limited output is within its limit, and `missed` once the
optimistic bound of any shows that it lacks the margin. One or the other happens to every system in the end.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.errors import JobError
from shortlist.base.wording import Message
from shortlist.procedures.protocol import diagnostics
from shortlist.procedures.protocol.guarantees import Guarantee, on_basis, provided
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.protocol.moments import Moments, Skew
from shortlist.procedures.protocol.observed import Observed, Tails
from shortlist.procedures.protocol.procedure import Problem, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.race.parameters import AnyRace
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints

RHO_OPTIMISTIC, RHO_PESSIMISTIC = 1.0, 3.0  # most systems are dropped early; being passed takes longer
SHORTEST_RUN = 5  # replications added at a time, which is the least from which skew is measured
# An output that has varied in no system is taken for noiseless at this count. One value everywhere is what a rare
# event looks like, so that case gets longer.
NOISELESS_AT, NOISELESS_AT_IF_SAME = 30, 200
NEAREST_MISSES = 3
OBJECTIVE = ""  # stands for the job's objective among the formulas


class SeveralOutputs(AnyRace):
    """A subclass writes `review` and `guarantee`. `optimism` and `pessimism` are the levels of one system's bounds."""

    accepts_limits = True
    optimism: float
    pessimism: float

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        k = problem.k
        self.outputs = {
            formula: Observed(
                Moments(k), Skew(problem.crn), Tails(), [0.0, 1.0] if self._may_be_a_share(formula) else None
            )
            for formula in problem.watched
        }
        self.target: Ints = np.full(k, self.n0)
        self.judged_at: Ints = np.zeros(k, dtype=np.int64)
        self.judged_under: list[Any] = []  # what the bounds of all systems depended on
        self.within: Mask = np.zeros((k, len(problem.limits)), dtype=bool)
        self.missed: Mask = np.zeros(k, dtype=bool)
        self.reviewed = False

    @staticmethod
    def usual_first_count(k: int) -> int:
        return int(np.clip(10_000 // k, SHORTEST_RUN, 10))

    def _may_be_a_share(self, formula: str) -> bool:
        """Then it is taken to lie from 0 to 1 for as long as it gives only those two values."""
        marks = [limit.mark for limit in self.problem.limits if limit.output == formula]
        return formula in self.problem.conditions or all(0 < mark < 1 for mark in marks)

    def load(self, state: dict[str, Any]) -> None:
        for formula, output in self.outputs.items():
            output.load(state["outputs"][formula])
        super().load({name: value for name, value in state.items() if name != "outputs"})

    def review(self, changed: Ints) -> None:
        """Every target has been reached: bound the `changed` systems afresh, then finish or raise `target`."""
        raise NotImplementedError

    def ask(self) -> Request | None:
        return None if self.finished else self.top_up(self.target)

    def forecast(self, size: int) -> Request | None:
        going = np.flatnonzero(self.asked > self.moments.n)
        return self.forecast_evenly(going, size) if self.reviewed and not self.finished else None

    def tell_outputs(self, request: Request, values: Floats) -> None:
        for (formula, output), column in zip(self.outputs.items(), values.T, strict=True):
            self._check_known(formula, request, column)
            if output.bounds and formula not in self.problem.conditions and not ((column == 0) | (column == 1)).all():
                output.bounds = None
            output.add(request, np.ascontiguousarray(column))

    def _check_known(self, formula: str, request: Request, values: Floats) -> None:
        known = self.problem.known.get(formula)
        if known is not None and not np.allclose(values, known[request.system].repeat(request.count), 1e-9, 0):
            raise JobError(
                f"{formula or 'The objective'} is made of the systems' parameters, but the model returns other values "
                "under one of those names. Rename that output."
            )

    def update(self, request: Request, values: Floats) -> None:
        self._check_known(OBJECTIVE, request, self.problem.sign * values)
        if not self.reached(self.target):
            return
        n, outputs = self.moments.n, [self.observed_output, *self.outputs.values()]
        under = [[each.tails.changes, each.bounds, self._noiseless_at(each)] for each in outputs]
        if under != self.judged_under:
            self.judged_under, self.judged_at[:], self.within[:], self.missed[:] = under, 0, False, False
        changed = np.flatnonzero(n > self.judged_at)
        for place, limit in enumerate(self.problem.limits):
            self._judge(place, limit, changed)
        self.review(changed)
        self.judged_at, self.reviewed = n.copy(), True

    def _output(self, formula: str) -> Observed:
        return self.observed_output if formula == OBJECTIVE else self.outputs[formula]

    def _noiseless_at(self, output: Observed) -> int | None:
        if output.bounds or output.moments.m2.any():
            return None
        return NOISELESS_AT if np.ptp(output.moments.mean[output.moments.n > 0]) else NOISELESS_AT_IF_SAME

    def margin(self, formula: str, systems: Ints, direction: float, hopeful: bool) -> Floats:
        """From each sample mean to its optimistic (`hopeful`) or pessimistic bound, which lies in `direction`."""
        output = self._output(formula)
        if formula in self.problem.known:
            return np.zeros(len(systems))
        if count := self._noiseless_at(output):
            return np.where(output.moments.n[systems] >= count, 0.0, np.inf)
        return output.margin(systems, direction, *self._level_and_rho(hopeful))

    def _level_and_rho(self, hopeful: bool) -> tuple[float, float]:
        return (self.optimism, RHO_OPTIMISTIC) if hopeful else (self.pessimism, RHO_PESSIMISTIC)

    def _judge(self, place: int, limit: Limit, systems: Ints) -> None:
        side = limit.bad_side
        self.within[systems, place] |= self._short_of(limit, systems, side, limit.mark, False)
        self.missed[systems] |= self._short_of(limit, systems, -side, limit.mark - side * limit.margin, True)

    def _short_of(self, limit: Limit, systems: Ints, direction: float, mark: float, hopeful: bool) -> Mask:
        output = self.outputs[limit.output]
        if limit.output not in self.problem.known and not self._noiseless_at(output):
            return output.shown_short_of(mark, systems, direction, *self._level_and_rho(hopeful))
        bound = direction * output.moments.mean[systems] + self.margin(limit.output, systems, direction, hopeful)
        return np.asarray(bound < direction * mark if hopeful else bound <= direction * mark)

    @property
    def met(self) -> Mask:
        return np.asarray(self.within.all(axis=1))

    @property
    def possible(self) -> Mask:
        """The systems that their limits have not ruled out."""
        return self.met | ~self.missed

    def excess(self) -> Floats:
        """How far each sample mean is past its worst limit, in margins. Infinite before a system is sampled."""
        worst = np.full(self.problem.k, -np.inf)
        for limit in self.problem.limits:
            mean = self.outputs[limit.output].moments.mean
            worst = np.maximum(worst, limit.bad_side * (mean - limit.mark) / limit.margin)
        return np.where(self.moments.n > 0, worst, np.inf)

    def sample_more(self, wanted: Mask) -> None:
        n = self.moments.n
        step = np.where(n > 0, np.maximum(ints(self._growth * n), SHORTEST_RUN), self.n0)
        self.target = n + wanted * step

    def noisy_formulas(self) -> list[str]:
        """Those that the claim rests on."""
        return [formula for formula in self.outputs if formula not in self.problem.known]

    def _checked(self, guarantee: Guarantee) -> tuple[Guarantee, list[str]]:
        if not self.reviewed:
            return guarantee, []
        outputs = {formula: self._output(formula) for formula in self.noisy_formulas()}
        still = [formula for formula, output in outputs.items() if self._noiseless_at(output)]
        if still and len(still) == len(outputs) and not self.problem.limits:
            return diagnostics.never_varied()
        guessed = any(output.bounds for name, output in outputs.items() if name and name not in self.problem.conditions)
        if guarantee.basis == "exact" and (guessed or any(diagnostics.not_normal(each) for each in outputs.values())):
            guarantee = on_basis(guarantee, "empirical")
        elif guarantee.basis == "exact" and all(output.bounds for output in outputs.values()):
            guarantee = on_basis(guarantee, "exact", Message("any_output"))
        if not still:
            return guarantee, []
        return provided(guarantee, Message("no_noise", outputs=still)), [Message("taken_for_noiseless", outputs=still)]

    def report(self) -> Report:
        report = super().report()
        if not self.problem.limits:
            return report
        meets = np.where(self.met, 1.0, np.where(self.missed, 0.0, np.nan))
        report = replace(report, columns={"meets_limits": meets})
        if report.best is None:
            excess = self.excess()
            nearest = np.argsort(excess, kind="stable")[:NEAREST_MISSES]
            report.nearest = nearest[excess[nearest] < np.inf].tolist()
        return report
