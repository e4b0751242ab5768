"""Equal allocation."""

from __future__ import annotations

from typing import Any

from pydantic import Field

from shortlist.procedures.fixed_budget.budgeted import FixedBudget, StopDelta
from shortlist.procedures.protocol.procedure import Parameters
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats

ROUNDS_IN_FLIGHT = 4  # unless a budget says that all will be needed


class EqualParameters(Parameters):
    n0: int | None = Field(None, ge=1, le=10**7, description="The first stage. Unset: 1, or 10 with delta.")
    batch: int | None = Field(
        None, ge=1, le=10**7, description="Replications of every system per round. Unset: a tenth of its count."
    )
    delta: StopDelta = None


class Equal(FixedBudget):
    """The baseline: share the budget equally and select the largest mean.

    It samples in rounds, so a time limit also leaves the counts about equal. Under CRN the posterior figures
    assume the least helpful correlation, and so understate how sure the selection is.
    """

    name = "equal"
    Parameters = EqualParameters
    accepts_crn = True

    @classmethod
    def first_count(cls, params: Any) -> int:
        return int(params.n0 or (10 if params.delta else 1))

    def allocate(self) -> None:
        self.target += self.params.batch or -(-self.target // 10)

    @property
    def _decides_nothing(self) -> bool:
        """Then a round need not wait for the one before it."""
        return self.opened and not self._delta

    def ask(self) -> Request | None:
        if self._decides_nothing:
            if self.pending >= ROUNDS_IN_FLIGHT and self.plan is None and self.problem.budget is None:
                return None
            if self.spent >= self.target * self.problem.k:
                self.allocate()
        return super().ask()

    def update(self, request: Request, values: Floats) -> None:
        if not self._decides_nothing:
            super().update(request, values)
