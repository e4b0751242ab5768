"""A first stage that goes on until the output has varied, for procedures that can do nothing with S^2 = 0."""

from __future__ import annotations

from typing import Any

from shortlist.procedures.protocol.procedure import Problem, Procedure
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats


class ReviewedRounds(Procedure):
    """Brings every system up to `target`, calls `review`, and repeats with whatever target that sets.

    While no output has varied it doubles the first stage, and at last takes the model for deterministic.
    """

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.target: Any = self.first_count(params)  # a number, or one per system
        self.opened = False

    def review(self) -> None:
        """Every target has been reached: finish, or raise `target`."""
        raise NotImplementedError

    def conclude(self) -> None:
        """Finish with what looks best."""
        best = self.selection()
        assert best is not None
        self.finish(best)

    def ask(self) -> Request | None:
        return None if self.finished else self.top_up(self.target)

    def update(self, request: Request, values: Floats) -> None:
        if not self.reached(self.target):
            return
        self.opened = self.opened or bool(self.moments.m2.any())
        if self.opened and self.problem.k > 1:
            self.review()
        elif self.target >= (enough := self.enough_alone() if self.problem.k == 1 else self.constant_enough()):
            self.conclude()
        else:
            self.target = min(2 * self.target, enough)
