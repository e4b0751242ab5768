"""Multinomial selection: the system most likely to win one replication."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import Guarantee, goal_of, no_claim
from shortlist.procedures.protocol.procedure import FEWEST_ALONE, REQUEST_VALUES, Parameters, Problem, Procedure, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats, Ints


class MultinomialParameters(Parameters):
    ratio: float = Field(
        1.2, ge=1.000001, description="The smallest ratio that matters between the two best chances of winning."
    )
    n: int | None = Field(
        None, ge=1, le=10**11, description="The most rounds. Unset: as many as the rule needs or the budget allows."
    )


class Multinomial(Procedure):
    """Select the system most likely to be best in a single replication, for a decision that is played out once.

    A round runs every system once and counts a win for the best output; a tie is settled by lot. It stops when
    the sum over the others of ratio^-(the leader's wins - theirs) is at most alpha/(1 - alpha), which gives PCS
    for any output distribution (Bechhofer, Kiefer and Sobel 1968). It also stops, with no claim, once the leader
    cannot be caught in the rounds that `n` or the budget leaves. Under CRN the chances are those of winning on
    common random numbers, which differ from the independent ones.
    """

    name = "multinomial"
    family = "fixed precision"
    Parameters = MultinomialParameters
    accepts_crn = True
    assumes_normal = False

    @classmethod
    def wants_crn(cls, given: Mapping[str, Any]) -> bool:
        """Decline, since CRN would change the question."""
        return False

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.wins: Ints = np.zeros(problem.k, dtype=np.int64)
        self.rounds = 0
        self.lots = np.random.default_rng(problem.seed)
        self.proved = False
        self._systems = np.arange(problem.k)

    def _rounds_to_proof(self) -> int:
        """How many rounds the leader must win in a row before the PCS rule is met."""
        alpha, log_ratio = self.params.alpha, math.log(self.params.ratio)
        behind = np.sort(self.wins)[:-1] - self.wins.max()
        short = np.logaddexp.reduce(behind * log_ratio) - math.log(alpha) + math.log1p(-alpha)
        return math.ceil(max(short / log_ratio - 1e-9, 0))

    def _rounds_to_escape(self, left: int) -> int:
        """How many of the rounds left the leader must win in a row before it cannot be caught."""
        lead = int(np.ptp(np.sort(self.wins)[-2:]))
        return min(max((left - lead) // 2 + 1, 0), left)

    def ask(self) -> Request | None:
        if self.finished or self.pending:
            return None
        if (k := self.problem.k) == 1:
            return self.request(self._systems, min(FEWEST_ALONE, self.params.n or FEWEST_ALONE))
        left = min(self.remaining // k, (self.params.n or 1 << 62) - self.rounds)
        # As many rounds as cannot end it early, so the decisions are those of one round at a time.
        count = min(max(self._rounds_to_proof(), 1), self._rounds_to_escape(left), max(REQUEST_VALUES // k, 1))
        if not self.moments.m2.any():
            count = min(count, 30 if self.rounds >= 30 else 30 - self.rounds)
        return self.request(self._systems, count)

    def forecast(self, size: int) -> Request | None:
        return None if self.finished else self.forecast_evenly(self._systems, size)

    def update(self, request: Request, values: Floats) -> None:
        table = values.reshape(self.problem.k, -1)
        tied = (table == table.max(axis=0)).cumsum(axis=0)
        winners = (tied > self.lots.random(table.shape[1]) * tied[-1]).argmax(axis=0)
        self.wins += np.bincount(winners, minlength=self.problem.k)
        self.rounds += table.shape[1]
        self.proved = not self._rounds_to_proof()
        varied = bool(self.moments.m2.any())
        out_of_reach = self.params.n is not None and not self._rounds_to_escape(self.params.n - self.rounds)
        if self.proved or out_of_reach or (not varied and self.rounds >= self.constant_enough()):
            self.finish(int(self.wins.argmax()))

    def selection(self) -> int | None:
        return int(self.wins.argmax()) if self.rounds else None

    def simultaneous_bounds(self) -> None:
        """Means are not what is compared."""

    def guarantee(self) -> Guarantee:
        params = self.params
        if not self.proved:
            return no_claim(Message("lead_too_small"))
        goal = goal_of(self.problem.sign)
        promise = Message("selected_is_likeliest", goal=goal, ratio=params.ratio, batch_means=params.batch_means)
        return Guarantee(
            "pcs", 1 - params.alpha, None, "exact", needs_lead=True, promise=promise, caveat=Message("any_output")
        )

    def report(self) -> Report:
        report = super().report()
        share = int(self.wins.max()) / self.rounds if self.rounds else None
        report.details = {"rounds": self.rounds, "wins": int(self.wins.max()), "win_share": share}
        return report
