"""Chooses the replications that idle workers simulate before they are asked for.

A stage's own forecast comes first. With a slow model no worker should idle, so one rule serves every stage beyond that:
take the next replication of the survivor that is least far ahead for its count, with those asked for lately three
times as urgent. Nothing here can change an answer: what is simulated ahead waits in the store until it is asked for.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from shortlist.engine.replications.store import Store
from shortlist.engine.stages.stage import Stage
from shortlist.engine.work import Piece, keys_of, unbatched
from shortlist.models.streams import unpack
from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Ints

URGENCY = 3.0  # of a survivor that was asked for lately
CHEAP_WASTE = 0.09  # of the replications asked for: the most that a cheap model may simulate in vain
FURTHEST = 8  # times the replications asked for so far, beyond which nothing is simulated ahead


class LookAhead:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.wanted: list[int] = []  # most urgent last
        self.failing: set[int] = set()  # systems that are left until they are asked for
        self.lately: deque[Ints] = deque(maxlen=2)  # the systems of the latest requests told
        self._made_at, self._size = -1, 0

    def cut(self, stage: Stage, moment: int, size: int, horizon: int, most: int) -> Piece | None:
        """Up to `size` of the `horizon` likeliest replications, or for a slow model of the `most` likeliest.

        A forecast holds while the `moment` is the same.
        """
        if self._made_at != moment:
            self._made_at = moment
            self._size = max(horizon, self._size // 2 if most else 0)
            self.wanted = self._foreseen(stage, bool(most))
        while not self.wanted and self._size < most:
            self._size = min(self._size + max(horizon, self._size // 4), most)
            self.wanted = self._foreseen(stage, True)
        if not self.wanted:
            return None
        keys = sorted(self.wanted[-size:])
        del self.wanted[-size:]
        self.store.flying.update(dict.fromkeys(keys))
        return Piece(None, slice(0, len(keys)), np.array(keys, dtype=np.int64))

    def _foreseen(self, stage: Stage, slow: bool) -> list[int]:
        size = -(-self._size // stage.batch)
        forecast = stage.forecast(size)
        keys = self._lacking(stage, forecast)
        if slow and not keys and (forecast is None or forecast.size < size):  # it foresees no more
            return self._lacking(stage, self._of_the_survivors(stage, size))
        return keys

    def _lacking(self, stage: Stage, forecast: Request | None) -> list[int]:
        if forecast is None or not forecast.size:
            return []
        forecast = unbatched(forecast, stage.batch)
        urgency = (forecast.steps() + 0.5) / forecast.count.repeat(forecast.count)
        keys = keys_of(forecast, stage.systems)[urgency.argsort(kind="stable")[::-1]]
        return self.store.lacking(keys[~np.isin(unpack(keys)[0], list(self.failing))] if self.failing else keys)

    def _of_the_survivors(self, stage: Stage, size: int) -> Request | None:
        if (found := stage.survivors()) is None or not len(found[0]):
            return None
        systems, first = found
        lately = np.concatenate([*self.lately, *(request.system for request in stage.pending)])
        weights = np.maximum(first, 1) * np.where(np.isin(systems, lately), URGENCY, 1.0)
        counts = np.diff(np.round(weights.cumsum() * (size / weights.sum())), prepend=0).astype(np.int64)
        return Request(systems[counts > 0], first[counts > 0], counts[counts > 0])

    def avoid(self, keys: Ints) -> None:
        self.failing.update(unpack(keys)[0].tolist())
        self._made_at = -1
