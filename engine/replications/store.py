"""The one store of a job's replications. A stage asks; the store has the value, or it is simulated.

A replication is a function of its key alone, so it does not matter how one got here: from a checkpoint, from the job
that this one extends, from before the stages started over, or from a worker that ran ahead.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from shortlist.engine.claims.model_checks import SavedFacts
from shortlist.engine.replications.record import FORMAT, NO_KEYS, Block, ReplicationRecord, Runs
from shortlist.engine.work import Piece, Slot, objective_of
from shortlist.engine.workers.simulator import Columns, Recipe
from shortlist.models.edits.fingerprint import Fingerprint
from shortlist.models.interface import Outcome
from shortlist.models.periods.lengths import Lengths
from shortlist.models.periods.sketch import sketched
from shortlist.models.streams import unpack
from shortlist.models.watched import Watched
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

MOST_REPLICATIONS = 3_000_000  # 48 MB with one output
MOST_NUMBERS = 15_000_000  # which lowers that for a model with more than five outputs
MOST_INHERITED = 2 * MOST_REPLICATIONS  # a chain of extensions would otherwise grow without end
LOOSE_BLOCKS = 256  # small arrays are joined so often, since each costs more than its few values
LARGEST_LOOK_UP = 1 << 17  # of a slot, among the replications simulated ahead


class Store:
    """It is `complete`, with every replication so far, until the job has asked for more than its `capacity`. From
    then on it keeps only those not yet told, unless it is to `retain` all for the sake of starting over.

    Slots are served from two indexes: sorted arrays of what it held when the stages began, and a dict of what has
    been simulated ahead since, which holds about as many as the workers can take at once.
    """

    def __init__(
        self,
        recipe: Recipe,
        record: ReplicationRecord | None = None,
        *,
        most: float | None = None,
        retain: bool = False,
    ) -> None:
        self.recipe, self.most, self.retain = recipe, most, retain
        self.complete = record["complete"] if record else most != 0
        self.simulated = record["simulated"] if record else 0
        self.served = 0
        self.skips_unknown = bool(record and record.get("skips_unknown"))
        self.lengths = Lengths.load(record and record.get("lengths"))
        runs = Runs.held(record) if record else Runs.of([], None)
        if record and runs and record["objective"] != recipe.model.objective:
            runs = runs.with_objective(recipe)
        self.columns = runs.columns if runs else None
        earlier = Columns.load(record and record["columns"])
        self.has_no_sketches = earlier is not None and not sketched(earlier.others)  # so new rows get none
        self.inherited = record["inherited"] if record and runs else NO_KEYS
        self.outputs: tuple[str, ...] = ()  # of a row as a stage gets it, which has the job's formulas too
        self.flying: dict[int, tuple[Slot, int] | None] = {}  # out with workers, each with the place that awaits it
        self._index(runs)
        if misfits := recipe.table.misfits():
            self.forget(misfits)

    def _index(self, runs: Runs) -> None:
        self._blocks: list[Block] = [(runs.keys, runs.values)] if runs else []
        self._joined = len(self._blocks)
        self._keys, self._rows = runs.keys, runs.values if runs.columns.others else runs.values[:, 0]
        self._ahead: dict[int, Any] = {}
        if runs:
            self.outputs = runs.columns.others
        if runs and self.recipe.watched:
            outcome = Outcome(self._rows.copy(), outputs=runs.columns.others, objective=runs.columns.objective)
            outcome = Watched(self.recipe.watched, self.recipe.table).add_to(outcome, runs.keys)
            good = np.isfinite(objective_of(outcome.values))  # the others fail this job, as they would a fresh one
            self._keys, self._rows, self.outputs = runs.keys[good], outcome.values[good], outcome.outputs

    def rewind(self) -> None:
        """Offer everything again, to stages that start over."""
        self.flying = dict.fromkeys(self.flying)
        self._index(self.runs())

    def forget(self, systems: list[int]) -> None:
        """Drop what an earlier search left under indices that now stand for other designs."""
        self._keep(lambda keys: ~np.isin(unpack(keys)[0], systems))

    def fit(self, lengths: Lengths) -> None:
        """Take up other lengths of runs, and drop the replications whose length that changes."""
        if lengths == self.lengths:
            return

        def kept(keys: Ints) -> Mask:
            return np.asarray(lengths.rungs(keys) == self.lengths.rungs(keys))

        self._keep(kept)
        self._ahead, self.flying, self.lengths = {}, {}, lengths

    def _keep(self, kept: Callable[[Ints], Mask]) -> None:
        self._blocks = [(keys[kept(keys)], values[kept(keys)]) for keys, values in self._blocks]
        self._keys, self._rows = self._keys[kept(self._keys)], self._rows[kept(self._keys)]
        self.inherited = self.inherited[kept(self.inherited)]

    def runs(self) -> Runs:
        return Runs.of(self._blocks, self.columns)

    @property
    def capacity(self) -> float:
        usual = min(MOST_REPLICATIONS, MOST_NUMBERS // (self.columns.width if self.columns else 1))
        return usual if self.most is None else self.most

    @property
    def size_in_bytes(self) -> int:
        return sum(keys.nbytes + values.nbytes for keys, values in self._blocks) if self.complete else 0

    def expect(self, asked: int) -> None:
        """Note how many replications the stages have asked for so far."""
        if self.complete and asked > self.capacity:
            self.complete = False
            if not self.retain:
                self._blocks, self._joined = [], 0

    def add(self, keys: Ints, rows: Floats, columns: Columns | None) -> None:
        """Take what a worker has simulated."""
        self.columns = columns or self.columns
        if not (self.complete or self.retain) or self.columns is None:
            return
        if (good := ~np.isnan(objective_of(rows))).any():
            self._blocks.append((keys[good], self._of_the_model(rows)[good]))
        if len(self._blocks) - self._joined >= LOOSE_BLOCKS:
            self._join()

    def _of_the_model(self, rows: Floats) -> Floats:
        return rows.reshape(len(rows), -1)[:, : self.columns.width if self.columns else 1]

    def _join(self) -> None:
        if len(loose := self._blocks[self._joined :]) > 1:
            keys, values = map(np.concatenate, zip(*loose, strict=True))
            self._blocks[self._joined :] = [(keys, values)]
            self._joined += 1

    def find(self, keys: Ints) -> tuple[Mask, Floats]:
        """Which of the keys it held when the stages began, and their rows."""
        if not len(self._keys):
            return np.zeros(len(keys), dtype=bool), self._rows
        places = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
        found = self._keys[places] == keys
        return found, self._rows[places[found]]

    def look_up(self, keys: Ints) -> Block:
        """Those of a few keys that it holds, in order, with the model's own outputs."""
        found = [(held[wanted], rows[wanted]) for held, rows in self._blocks if (wanted := np.isin(held, keys)).any()]
        runs = Runs.of(found, self.columns)
        return runs.keys, runs.values

    def serve(self, slot: Slot) -> None:
        """Fill what is known of a new slot, and leave out of its work what is already on its way."""
        if len(self._keys):
            found, rows = self.find(slot.keys)
            if len(rows):
                self.served += len(rows)
                slot.fill(found, rows)
                slot.todo = np.flatnonzero(~found)
        if not self.runs_ahead or slot.size > LARGEST_LOOK_UP:
            return
        places, known, todo, keys = [], [], [], slot.keys.tolist()
        for place in range(slot.size) if slot.todo is None else slot.todo.tolist():
            key = keys[place]
            if key in self._ahead:
                places.append(place)
                known.append(self._ahead.pop(key))
            elif key in self.flying:
                self.flying[key] = slot, place
            else:
                todo.append(place)
        if len(known) == slot.size:
            slot.rows, slot.missing = np.array(known), 0
        elif known:
            slot.fill(places, np.array(known))
        if len(todo) < slot.size:
            slot.todo = np.array(todo, dtype=np.int64)

    @property
    def runs_ahead(self) -> bool:
        return bool(self._ahead or self.flying)

    @property
    def unclaimed(self) -> int:
        """About how many replications have been sent ahead and not asked for since."""
        return len(self._ahead) + len(self.flying)

    def lacking(self, keys: Ints) -> list[int]:
        """Those of some keys, not yet asked for, that are neither here nor on their way."""
        keys = keys[~self.find(keys)[0]] if len(self._keys) else keys
        return [key for key in keys.tolist() if key not in self._ahead and key not in self.flying]

    def land(self, keys: Ints, rows: Floats) -> list[tuple[Piece, Floats]]:
        """Take rows that were simulated ahead. Returns those that slots have come to wait for, failed ones too."""
        waited: dict[Slot, list[tuple[int, int]]] = {}
        failed = np.isnan(objective_of(rows)).tolist()
        for at, (key, row) in enumerate(zip(keys.tolist(), rows.tolist(), strict=True)):
            if (waiter := self.flying.pop(key, None)) is not None:
                waited.setdefault(waiter[0], []).append((waiter[1], at))
            elif not failed[at]:
                self._ahead[key] = row
        pairs = ((slot, np.array(each).T) for slot, each in waited.items())
        return [(Piece(slot, places, keys[at]), rows[at]) for slot, (places, at) in pairs]

    def save(
        self, untold: Iterable[Slot], fingerprint: Fingerprint | None, verified: bool, facts: SavedFacts
    ) -> ReplicationRecord:
        self._join()
        blocks = self._blocks
        if not self.complete:
            ahead = np.array(list(self._ahead), dtype=np.int64), np.array(list(self._ahead.values()))
            held = self._keys[:MOST_INHERITED], self._rows[:MOST_INHERITED]
            parts = [held, ahead, *(slot.arrived() for slot in untold)]
            blocks = [(keys, self._of_the_model(rows)) for keys, rows in parts if len(keys)]
        return {
            "format": FORMAT,
            "objective": self.recipe.model.objective,
            "columns": self.columns and list(self.columns),
            "blocks": list(blocks),
            "complete": self.complete,
            "inherited": self.inherited,
            "simulated": self.simulated,
            "fingerprint": fingerprint,
            "verified": verified,
            "facts": facts,
            "skips_unknown": self.skips_unknown,
            "designs": self.recipe.table.dumps(),
            "window": [self.recipe.model.warmup, self.recipe.model.length],
            "lengths": self.lengths.save(),
        }
