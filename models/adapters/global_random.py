"""The process-wide generators that older models draw from: `random`, `numpy.random`, and Numba's copies of both."""

from __future__ import annotations

import ctypes
import random
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import MT19937

from shortlist.models.internals import numba_states
from shortlist.models.streams import Ints, Seeds, Words

_TWISTER_BYTES = 2500  # 624 words and a position


class _Generator(NamedTuple):
    """`mark` is a cheap value that changes with every draw."""

    seed: Callable[[Any], Any]
    mark: Callable[[], Any]
    save: Callable[[], Any]
    restore: Callable[[Any], Any]


def _numpy_mark() -> Any:
    bits = np.random.get_bit_generator()  # type: ignore[attr-defined]
    return ctypes.string_at(bits.ctypes.state_address, _TWISTER_BYTES) if type(bits) is MT19937 else str(bits.state)


def _numba_generator(helpers: Any, pointer: Callable[[], int]) -> _Generator:
    return _Generator(
        lambda words: helpers.rnd_seed(pointer(), words.tobytes()),
        lambda: ctypes.string_at(pointer(), _TWISTER_BYTES),
        lambda: helpers.rnd_get_state(pointer()),
        lambda state: helpers.rnd_set_state(pointer(), state),
    )


class GlobalRandom:
    """Seeding these takes far longer than a cheap replication, so only those that a model is seen to use are seeded.

    A replication that leaves a generator alone has the same value whether or not it was seeded. So when a batch turns
    out to have drawn from one more, it is simply run again, and no value depends on when that was noticed.
    """

    def __init__(self, seeds: Seeds) -> None:
        self.used: set[str] = set()
        self._job_seeds = seeds
        self._generators: dict[str, _Generator] = {}
        self._seeds: dict[str, Seeds] = {}
        self._saved: dict[str, object] = {}
        self._marks: dict[str, object] = {}
        get, put = random.getstate, random.setstate
        self._add("random", _Generator(lambda words: random.seed(words.tobytes()), get, get, put))
        numpy_state = partial(np.random.get_state, legacy=False)
        self._add("numpy.random", _Generator(np.random.seed, _numpy_mark, numpy_state, np.random.set_state))
        self.found_more()

    def _add(self, name: str, generator: _Generator) -> None:
        self._generators[name], self._saved[name] = generator, generator.save()
        self._seeds[name] = self._job_seeds.named(f"\0{name}")

    def found_more(self) -> bool:
        """Whether Numba has been imported since the last look."""
        if len(self._generators) > 2:
            return False
        helpers, pointers = numba_states()
        for name, pointer in pointers.items():
            self._add(name, _numba_generator(helpers, pointer))
        return bool(pointers)

    def words(self, keys: Ints, names: Iterable[str]) -> dict[str, Words]:
        """For each generator, a row of seed words for each key."""
        return {name: np.stack(self._seeds[name].words(keys)[:2], axis=1).view(np.uint32) for name in names}

    def seed(self, words: dict[str, Words], place: int) -> None:
        for name, rows in words.items():
            self._generators[name].seed(rows[place])

    def seed_all(self, key: int) -> None:
        self.found_more()
        self.seed(self.words(np.array([key]), self._generators), 0)

    def watch(self, *, everything: bool = False) -> None:
        """Start to watch the generators that are not known to be used, or all."""
        self._marks = {
            name: each.mark() for name, each in self._generators.items() if everything or name not in self.used
        }

    def moved(self) -> dict[str, object]:
        """The present marks of the watched generators that have moved, which from now on count as used."""
        moved = {name: now for name, mark in self._marks.items() if (now := self._generators[name].mark()) != mark}
        self.used |= moved.keys()
        return moved

    def missed(self) -> bool:
        """Whether anything since `watch` may have drawn from a generator that was not seeded for it."""
        return bool(self.moved()) | self.found_more()

    def twisters(self) -> dict[str, tuple[Any, int]]:
        """The words and the position of each generator in use."""
        found = {}
        for name in sorted(self.used):
            state = self._generators[name].save()
            if name == "random":
                found[name] = state[1][:-1], state[1][-1]
            elif name != "numpy.random":
                found[name] = state[1], state[0]
            elif state["bit_generator"] == "MT19937":
                found[name] = state["state"]["key"], state["state"]["pos"]
        return found

    def seed_afresh(self) -> None:
        """From the operating system, for a model that is not reproducible."""
        for each in self._generators.values():
            each.seed(np.random.SeedSequence().generate_state(4))

    def restore(self) -> None:
        """Put back the states that the process had before the model was loaded."""
        for name, state in self._saved.items():
            self._generators[name].restore(state)
