"""The engine's side of keeping replications."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.engine.kept.inheritance import Inheritance
from shortlist.engine.kept.ledger import Ledger
from shortlist.engine.kept.numbering import NO_SPANS, Skips, Spans
from shortlist.engine.kept.replications import Record
from shortlist.engine.workers.simulator import Recipe
from shortlist.procedures.statistics.arrays import Ints


class Keeper:
    """It starts from the record in the job's own checkpoint, or from that of the `earlier` job that this one extends.

    `carried` is what that job had learnt of the model, in the form of an engine's state.
    """

    def __init__(
        self, recipe: Recipe, saved: Record | None = None, earlier: Record | None = None, unlimited: bool = False
    ) -> None:
        self.objective, self.batch_means = recipe.model.objective, recipe.batch_means
        self.ledger = Ledger(recipe.batch_means, saved, unlimited)
        self.skips = Skips(saved["skips"] if saved else None)
        self.inheritance = Inheritance.from_checkpoint(saved, recipe) if saved else None
        self.carried: dict[str, Any] = {}
        if earlier and (inheritance := Inheritance.from_earlier(earlier, recipe)):
            self.inheritance, self.ledger.columns = inheritance, inheritance.runs.columns
            names = ("warnings", "checks", "booleans") if earlier["objective"] == self.objective else ("warnings",)
            self.carried = {name: earlier[name] for name in names}

    def record(self, learnt: dict[str, Any], unasked: list[int]) -> Record:
        """Arrays plus JSON. `unasked` are the keys that were only simulated ahead."""
        own = {"objective": self.objective, "batch_means": self.batch_means, "skips": self.skips.save()}
        inherited = self.inheritance.save() if self.inheritance else {"inherited": None}
        return self.ledger.save() | own | inherited | learnt | {"unasked": np.array(unasked, dtype=np.int64)}

    def used(self, n: Ints, kept: Ints | None) -> Spans:
        """The replications that the procedure has been told."""
        return self.skips.spans(n, kept).unbatched(self.batch_means)

    def reused(self, used: Spans, confirmed: Spans = NO_SPANS) -> int:
        return (
            sum(each.count_among(self.inheritance.runs.keys) for each in (used, confirmed)) if self.inheritance else 0
        )
