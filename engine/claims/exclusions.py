"""The systems that on_error="drop" has excluded: what they cost, and what their loss does to a claim."""

from __future__ import annotations

import math
from typing import Any, TypedDict

import numpy as np

from shortlist.base.wording import Message
from shortlist.models.interface import Failure
from shortlist.models.systems import SystemTable, describe
from shortlist.procedures import Guarantee, Request
from shortlist.procedures.protocol.guarantees import qualified
from shortlist.procedures.statistics.arrays import Floats, Ints

NEVER_SETTLED = "never settled"  # opens the reason of a system that is excluded for that, and did not fail
NAMED = 3  # systems in a sentence
CLEARLY_BEHIND = 3.0  # standard errors behind the selection at which an excluded system was no contender


class SavedExclusions(TypedDict):
    excluded: list[list[Any]]
    hopes: dict[str, float] | None
    earlier: Ints | None
    present: Ints | None


class Exclusions:
    """Starting over reuses values, so the job has spent on each system the most that any one start asked of it."""

    def __init__(self, k: int, saved: SavedExclusions | None = None, width: int = 1) -> None:
        """With futures, k counts rows. A system has `width` of them, and a failure in any excludes them all."""
        self.k, self.width = k, width
        self.failures = [Failure(*failure) for failure in saved["excluded"]] if saved else []
        self.hopes = (saved and saved["hopes"]) or {}  # by system: the best that its mean could plausibly be
        self.earlier = saved["earlier"] if saved else None  # values asked of each system before this start
        self.present = saved["present"] if saved else None

    def save(self) -> SavedExclusions:
        failures = [list(failure) for failure in self.failures]
        return {"excluded": failures, "hopes": self.hopes, "earlier": self.earlier, "present": self.present}

    def grow(self, k: int) -> None:
        """The job now has `k` systems."""
        self.earlier, self.present = (
            None if it is None else np.pad(it, (0, k - len(it))) for it in (self.earlier, self.present)
        )
        self.k = k

    def __contains__(self, system: int | None) -> bool:
        return system is not None and any(each.system // self.width == system // self.width for each in self.failures)

    @property
    def _rows(self) -> list[int]:
        return [each.system // self.width * self.width + f for each in self.failures for f in range(self.width)]

    def remaining(self) -> Ints | None:
        """The other systems, or None for all."""
        return np.setdiff1d(np.arange(self.k), self._rows) if self.failures else None

    @property
    def wasted(self) -> int:
        """The values that went to the excluded."""
        return 0 if self.earlier is None else int(self.earlier[self._rows].sum())

    def admit(self, request: Request, systems: Ints | None, budget: int) -> bool:
        """Count a request, unless it would take the values of all starts together past what is left of the budget."""
        present = np.zeros(self.k, dtype=np.int64) if self.present is None else self.present.copy()
        present[request.system if systems is None else systems[request.system]] += request.count
        if self.earlier is not None and np.maximum(present, self.earlier).sum() - self.wasted > budget:
            return False
        self.present = present
        return True

    def add(self, failure: Failure, sample: tuple[int, float, float], untold: Floats) -> None:
        """`sample` is the count, mean and squared deviations of the system's values, and `untold` are more of them."""
        if self.width > 1 and failure.system in self:
            return
        self.failures.append(failure)
        n, mean, m2 = sample
        for value in untold.tolist():
            n, step = n + 1, value - mean
            mean, m2 = mean + step / n, m2 + step * step * (n - 1) / n
        if n:
            error = math.sqrt(m2 / n / (n - 1)) if n > 3 and self.width == 1 else math.inf
            self.hopes[str(failure.system)] = mean + CLEARLY_BEHIND * error

    def start_over(self) -> None:
        if self.present is not None:
            self.earlier = self.present if self.earlier is None else np.maximum(self.present, self.earlier)
        self.present = None

    def qualified(self, guarantee: Guarantee, table: SystemTable) -> Guarantee:
        if not self.failures:
            return guarantee
        unsettled = all(each.reason.startswith(NEVER_SETTLED) for each in self.failures)
        left_out = _naming(
            "leaves_out_unsettled" if unsettled else "leaves_out_failed", [each.system for each in self.failures], table
        )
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
