"""Fully sequential comparison with a known standard."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field

from shortlist.base.wording import Message
from shortlist.procedures.fixed_precision.kn import Triangles
from shortlist.procedures.fixed_precision.staged import PrecisionParameters, check_constant
from shortlist.procedures.protocol.guarantees import Guarantee, goal_of
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.protocol.procedure import FirstStage, Problem, Report
from shortlist.procedures.statistics import tbound
from shortlist.procedures.statistics.arrays import Floats, Mask
from shortlist.procedures.statistics.constants import kn_h2

RHO = 10.0  # of the bounds that a decision waits for: they matter after the first stage, not within it


class BestVsStandardParameters(PrecisionParameters):
    standard: float = Field(ge=-1e100, le=1e100, description="The known mean of what you would keep otherwise.")
    n0: FirstStage = 20


class BestVsStandard(Triangles):
    """Select the best system if it beats a known standard by delta, and otherwise keep the standard.

    KN with the standard as one more rival, placed at `standard` + delta/2 and compared with a tolerance of delta/2.
    With probability 1 - alpha the standard is kept if no system is better, and the best is selected if it leads the
    standard and all others by `delta` (Kim 2005). When the standard is kept there is no survivor and no `best`.
    `details.selected` is "system" or "standard". A decision waits for as long as skew or a rare jump could undo it.
    """

    name = "best_vs_standard"
    Parameters = BestVsStandardParameters
    _guards_tails = True

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.standard_alive = True
        self._mark = problem.sign * params.standard + params.delta / 2

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        super().check(params, problem)
        check_constant(kn_h2(problem.k + 1, params.alpha, params.n0))
        cls.check_pairs(params, problem, "use pss")

    def h2(self, n: int) -> float:
        return kn_h2(self.problem.k + 1, self.params.alpha, n)

    def trivial(self) -> bool:
        return False

    def settle(self) -> None:
        super().settle()
        self.standard_alive = bool(self.moments.mean.max() <= self._mark)
        if self.standard_alive:
            self.eliminate(np.flatnonzero(self.alive))

    def losers(self) -> Mask | None:
        drop = super().losers()
        up, down = self._doubt(UP), self._doubt(DOWN)
        mean, delta = self.moments.mean[self.members], self.params.delta
        if drop is not None:
            drop &= mean + np.maximum(up, down[mean.argmax()]) <= mean.max() + delta
        if not self.standard_alive:
            return drop
        lead = self.r * (mean - self._mark)
        slack = 2 * self.scale * self._differences.variance[self.members] - self.r * delta / 4
        outside = (np.abs(lead) > slack) & (np.abs(lead) / self.r + delta / 2 >= np.where(lead > 0, down, up))
        if not outside.any():
            return drop
        self.standard_alive = not (outside & (lead > 0)).any()
        return (outside & (lead <= 0)) | (False if drop is None else drop)

    def _doubt(self, direction: float) -> Floats:
        """How far each true mean may lie on that side, where the output's tail on it makes the triangles unsafe."""
        output, level = self.observed_output, self.params.alpha / self.problem.k
        if output.tails.seen or direction * output.skew.value > max(tbound.ABSORBED_SKEW, 2 * output.skew.std_error):
            return output.margin(self.members, direction, level, RHO)
        return np.zeros(len(self.members))

    def decided(self) -> bool:
        return len(self.members) + self.standard_alive == 1

    def guarantee(self) -> Guarantee:
        guarantee, params = self.selected_or_kept(), self.params
        if guarantee.kind == "none":
            return guarantee
        goal = goal_of(self.problem.sign)
        promise = Message(
            "best_or_standard", goal=goal, delta=params.delta, standard=params.standard, finished=self.finished
        )
        return replace(guarantee, promise=promise)

    def report(self) -> Report:
        report = super().report()
        report.standard = self.problem.sign * self.params.standard
        selected = "standard" if self.standard_alive else "system"
        report.details |= {"selected": selected if self.finished else None, "standard_survives": self.standard_alive}
        return report
