"""The systems that on_error="drop" has excluded: what they cost, and what their loss does to a claim."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.work import Slot
from shortlist.models.interface import Failure
from shortlist.models.streams import unpack
from shortlist.models.systems import SystemTable, describe
from shortlist.procedures import Guarantee, Procedure, Request
from shortlist.procedures.protocol.guarantees import qualified
from shortlist.procedures.statistics.arrays import Ints

NAMED = 3  # systems in a sentence
CLEARLY_BEHIND = 3.0  # standard errors behind the selection at which an excluded system was no contender


class Exclusions:
    """Starting over reuses values, so the job has spent on each system the most that any one start asked of it."""

    def __init__(self, k: int, state: dict[str, Any] | None = None) -> None:
        state = state or {}
        self.k = k
        self.failures = [Failure(*failure) for failure in state.get("excluded", [])]
        self.hopes: dict[str, float] = state.get("hopes", {})  # by system: the best that its mean could plausibly be
        self.earlier: Ints | None = state.get("earlier")  # values asked of each system before this start
        self.present: Ints | None = state.get("present")

    def save(self) -> dict[str, Any]:
        failures = [list(failure) for failure in self.failures]
        return {"excluded": failures, "hopes": self.hopes, "earlier": self.earlier, "present": self.present}

    def kept(self) -> Ints | None:
        return np.setdiff1d(np.arange(self.k), [each.system for each in self.failures]) if self.failures else None

    @property
    def wasted(self) -> int:
        """The values that went to the excluded."""
        return 0 if self.earlier is None else int(self.earlier[[each.system for each in self.failures]].sum())

    def admit(self, request: Request, kept: Ints | None, budget: int) -> bool:
        """Count a request, unless it would take the values of all starts together past what is left of the budget."""
        systems = request.system if kept is None else kept[request.system]
        present = np.zeros(self.k, dtype=np.int64) if self.present is None else self.present.copy()
        present[systems] += request.count
        if self.earlier is not None and np.maximum(present, self.earlier).sum() - self.wasted > budget:
            return False
        self.present = present
        return True

    def add(self, failures: list[Failure], procedure: Procedure, slots: Iterable[Slot], kept: Ints | None) -> None:
        self.failures += failures
        if self.present is not None:
            self.earlier = self.present if self.earlier is None else np.maximum(self.present, self.earlier)
        self.present = None
        moments, sign = procedure.moments, procedure.problem.sign
        for failure in failures:
            own = failure.system if kept is None else int(kept.searchsorted(failure.system))
            n, mean, m2 = int(moments.n[own]), float(moments.mean[own]), float(moments.m2[own])
            untold = np.concatenate([slot.objective[unpack(slot.keys)[0] == failure.system] for slot in slots])
            for value in sign * untold[: np.isnan(untold).argmax()]:
                n, step = n + 1, float(value) - mean
                mean, m2 = mean + step / n, m2 + step * step * (n - 1) / n
            if n:
                self.hopes[str(failure.system)] = mean + CLEARLY_BEHIND * (
                    math.sqrt(m2 / n / (n - 1)) if n > 3 else math.inf
                )

    def qualified(self, guarantee: Guarantee, table: SystemTable) -> Guarantee:
        if not self.failures:
            return guarantee
        left_out = _naming("leaves_out_failed", [each.system for each in self.failures], table)
        return qualified(guarantee, left_out, "not_excluded" if guarantee.scope == "all" else None)

    def warnings(self, table: SystemTable, best_mean: float | None) -> list[str]:
        """`best_mean` is the selection's, in the maximised direction."""
        if not self.failures:
            return []
        found: list[str] = [Message("systems_excluded", count=len(self.failures))]
        contenders = [int(index) for index, hope in self.hopes.items() if best_mean is None or hope >= best_mean]
        if contenders:
            found.append(_naming("contender_excluded", contenders, table))
        return found


def _naming(code: str, systems: list[int], table: SystemTable) -> Message:
    return Message(code, count=len(systems), names=[f"{describe(table.row(index)):.80}" for index in systems[:NAMED]])
