"""The replications that have come back from the workers, each on its own even under `batch_means`."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.engine.workers.simulator import Columns, Done, keys_in_batches
from shortlist.procedures.statistics.arrays import Floats, Ints

FORMAT = 1
MOST_REPLICATIONS = 3_000_000  # 48 MB with one output
MOST_NUMBERS = 15_000_000  # which lowers that for a model with more than five outputs
LOOSE_BLOCKS = 256  # small arrays are joined so often, since each costs more than its few values

Block = tuple[Ints, Floats]


class Ledger:
    """Blocks of keys and values, in order of arrival. A row has the objective and then the model's other outputs.

    Once a job has asked for more than may be kept, `blocks` is None for good.
    """

    def __init__(self, batch_means: int = 1, saved: dict[str, Any] | None = None, unlimited: bool = False) -> None:
        self.batch_means, self.unlimited = batch_means, unlimited
        self.columns: Columns | None = None
        self.blocks: list[Block] | None = []
        if saved:
            self.columns = Columns.load(saved["columns"])
            self.blocks = saved["blocks"] and [(keys, values) for keys, values in saved["blocks"]]
        self._joined = len(self.blocks or ())

    @property
    def is_open(self) -> bool:
        return self.blocks is not None

    @property
    def capacity(self) -> int:
        return min(MOST_REPLICATIONS, MOST_NUMBERS // (self.columns.width if self.columns else 1))

    @property
    def size_in_bytes(self) -> int:
        return sum(keys.nbytes + values.nbytes for keys, values in self.blocks or ())

    def expect(self, values: int) -> None:
        """Give up if the job's `values` so far are too many."""
        if self.blocks is not None and not self.unlimited and values * self.batch_means > self.capacity:
            self.blocks = None

    def add(self, keys: Ints, done: Done) -> None:
        self.columns = self.columns or done.columns
        values = done.outcome.values if self.batch_means == 1 else done.singles
        if self.blocks is None or self.columns is None or values is None:
            return
        keys = keys_in_batches(keys, self.batch_means)
        rows = values.reshape(len(keys), -1)[:, : self.columns.width]
        good = ~np.isnan(rows[:, 0])
        if done.reached is not None:
            good &= done.reached.repeat(self.batch_means)
        if good.any():
            self.blocks.append((keys[good], rows[good]))
        if len(self.blocks) - self._joined >= LOOSE_BLOCKS:
            self._join()

    def _join(self) -> None:
        if self.blocks and len(loose := self.blocks[self._joined :]) > 1:
            keys, values = map(np.concatenate, zip(*loose, strict=True))
            self.blocks[self._joined :] = [(keys, values)]
            self._joined += 1

    def save(self) -> dict[str, Any]:
        self._join()
        blocks = None if self.blocks is None else [list(block) for block in self.blocks]
        return {"format": FORMAT, "columns": self.columns and list(self.columns), "blocks": blocks}
