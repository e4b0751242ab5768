"""Chooses the replications that idle workers simulate before they are asked for."""

from __future__ import annotations

import numpy as np

from shortlist.engine.replications.store import Store
from shortlist.engine.stages.stage import Stage
from shortlist.engine.work import Piece, keys_of, unbatched
from shortlist.models.streams import unpack
from shortlist.procedures.statistics.arrays import Ints


class LookAhead:
    """Nothing here can change an answer: what is simulated ahead only waits in the store until it is asked for."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.wanted: list[int] = []  # most urgent last
        self.failing: set[int] = set()  # systems that are left until they are asked for
        self._made_at = -1

    def cut(self, stage: Stage, moment: int, size: int, horizon: int) -> Piece | None:
        """Up to `size` of the `horizon` likeliest replications. A forecast holds while the `moment` is the same."""
        if self._made_at != moment:
            self._made_at, self.wanted = moment, self._foreseen(stage, horizon)
        if not self.wanted:
            return None
        keys = sorted(self.wanted[-size:])
        del self.wanted[-size:]
        self.store.flying.update(dict.fromkeys(keys))
        return Piece(None, slice(0, len(keys)), np.array(keys, dtype=np.int64))

    def _foreseen(self, stage: Stage, horizon: int) -> list[int]:
        forecast = stage.forecast(-(-horizon // stage.batch))
        if forecast is None or not forecast.size:
            return []
        forecast = unbatched(forecast, stage.batch)
        urgency = forecast.steps() / forecast.count.repeat(forecast.count)
        keys = keys_of(forecast, stage.systems)[urgency.argsort(kind="stable")[::-1]]
        return self.store.lacking(keys[~np.isin(unpack(keys)[0], list(self.failing))] if self.failing else keys)

    def avoid(self, keys: Ints) -> None:
        self.failing.update(unpack(keys)[0].tolist())
        self._made_at = -1
