"""How many periods a replication runs, and how many of them are cut, where the job chooses the length.

Lengths come from a ladder whose rungs double. What is left after the cut is 84 periods on the lowest rung and a
multiple of 168 above it, which is whole weeks of days or of hours, so the commonest cycles leave no bias.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from shortlist.models.streams import Ints, unpack

Warmup = int | Literal["auto"]

MOST_PERIODS = 1_000_000  # in one replication
SHORTEST_KEPT = 84
CUT_SHARE = 4  # "auto" cuts one period in so many
TOP_RUNG = 13
PILOT_NUMBER, PER_RUNG = 1_700_000_000, 1000  # from this number on, each so many replications are on the next rung


def length_on(rung: int, warmup: Warmup) -> int:
    """Return the periods of a run on a rung of the ladder."""
    kept = SHORTEST_KEPT << rung
    return min(kept + (kept // (CUT_SHARE - 1) if warmup == "auto" else warmup), MOST_PERIODS)


def cut_of(length: int, warmup: Warmup) -> int:
    return length // CUT_SHARE if warmup == "auto" else warmup


def pilot_number(rung: Any, run: Any = 0) -> Any:
    """Return a replication number that is on this rung in every job, so that any job may reuse its value."""
    return PILOT_NUMBER + PER_RUNG * rung + run


def is_of_a_pilot(number: Any) -> Any:
    return (number >= PILOT_NUMBER) & (number < pilot_number(TOP_RUNG + 1))


class Lengths(NamedTuple):
    """The rung of each replication: its system's `own`, a byte each, or else the `usual` one.

    A search's own replications, whose numbers run from `start` up to `end`, stay on the rung on which it `searched`.
    """

    usual: int = 0
    own: bytes = b""
    start: int = 0
    end: int = 0
    searched: int | None = None

    @classmethod
    def load(cls, saved: Any) -> Lengths:
        return cls(saved[0], bytes.fromhex(saved[1]), *saved[2:]) if saved else cls()

    def save(self) -> list[Any]:
        return [self.usual, self.own.hex(), self.start, self.end, self.searched]

    def rungs(self, keys: Ints) -> Ints:
        systems, numbers = unpack(keys)
        own = np.frombuffer(self.own + bytes([self.usual]), dtype=np.uint8)
        found = np.where(
            (numbers >= self.start) & (numbers < self.end), self.searched or 0, own[np.minimum(systems, len(self.own))]
        )
        return np.where(is_of_a_pilot(numbers), (numbers - PILOT_NUMBER) // PER_RUNG, found).astype(np.int64)


@dataclass
class PeriodPlan:
    """A job's `warmup` and `length`, and on a worker the `lengths` of the task in hand."""

    warmup: Warmup
    length: int | None
    lengths: Lengths = field(default_factory=Lengths)
