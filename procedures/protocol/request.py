"""What a procedure asks for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shortlist.procedures.statistics.arrays import Floats, Ints


class Request(NamedTuple):
    """Runs of replications: `count[j]` (at least 1) of `system[j]`, numbered from `first[j]`.

    A system appears at most once. The values come back in one flat array, run after run.
    `floor`, aligned with those values, is for procedures that take results in arrival order: a worker may
    end a run early once the sum of its values so far is at or below the floor.
    """

    system: Ints
    first: Ints
    count: Ints  # type: ignore[assignment]
    floor: Floats | None = None

    @property
    def size(self) -> int:
        return int(self.count[0] if len(self.count) == 1 else self.count.sum())

    @property
    def starts(self) -> Ints:
        """Where each run begins among the values."""
        return self.count.cumsum() - self.count

    def steps(self) -> Ints:
        """The place of each value within its run, from 0."""
        return np.arange(self.size) - self.starts.repeat(self.count)


def moved(request: Request | None, by: int) -> Request | None:
    """Return a request, if there is one, for the replications that are so many numbers later."""
    return request and request._replace(first=request.first + by)


def store(table: Floats, request: Request, values: Floats) -> None:
    """Put values into a table with a row per system and a column per replication."""
    table[request.system.repeat(request.count), request.first.repeat(request.count) + request.steps()] = values
