"""The first rule's Gaussian process, which is today's but for the order of one sum."""

from __future__ import annotations

from shortlist.procedures.search.surrogate import Surrogate
from shortlist.procedures.statistics.arrays import Floats


class FirstSurrogate(Surrogate):
    def mean(self, points: Floats) -> Floats:
        return self._offset + self.scale * (self._prior(self._features(points), self._known) @ self._weights)
