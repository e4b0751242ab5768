"""Sees which random generators a replication draws from, and where their numbers start.

Values alone cannot show a constant seed beside a sound one. So for a few replications the ways to make a generator
are wrapped, which changes no value. A generator that is seeded and never drawn from does not count: many models
set a default seed and then the real one.
"""

from __future__ import annotations

import builtins
import os
import pickle
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import MT19937, PCG64, PCG64DXSM, SFC64, Philox

from shortlist.models.adapters.function import PLACE
from shortlist.models.shipping.own_code import is_library_file, own_modules

MOST_GENERATORS = 1000  # noted in one replication; some models make one for each agent
TWISTER_WORDS = 624
SEARCHED_BLOCKS = 256  # two replications may take this many more blocks of one sequence and still be seen to share it
SEARCHED_TWISTERS = 8

_BIT_GENERATORS = {id(each): each for each in (MT19937, PCG64, PCG64DXSM, SFC64, Philox)}
_NUMPY_MODULES = ("numpy.random", "numpy.random._generator", "numpy.random.mtrand")
_wrapping = threading.RLock()


@dataclass(frozen=True)
class Source:
    """A generator that was drawn from. `place` is a global one's name, or where the model made its own.

    `state` is the state it began in. A Mersenne Twister can be seeded again unseen, so it has the words it ended on.
    """

    place: str
    state: bytes | tuple[int, ...]
    is_global: bool = False
    unseeded: bool = False


def twister_source(place: str, words: Any, position: int, **marks: bool) -> Source | None:
    """None if the twister has not moved since it was seeded, by an array or by one integer."""
    first, second = int(words[0]), int(words[1])
    as_seeded = first == 1 << 31 or second == (1812433253 * (first ^ first >> 30) + 1) % 2**32
    if as_seeded and position >= TWISTER_WORDS - 1:
        return None
    return Source(place, tuple(np.asarray(words).tolist()), **marks)


def in_common(these: list[Source], those: list[Source]) -> list[Source]:
    """Those of one replication's sources whose numbers another replication had too."""
    states = {source.state for source in those}
    common = [source for source in these if source.state in states]
    twisters = [[source for source in each if isinstance(source.state, tuple)] for each in (these, those)]
    for one, other in list(zip(*twisters, strict=False))[:SEARCHED_TWISTERS]:
        if one not in common and (_leads_to(one.state, other.state) or _leads_to(other.state, one.state)):
            common.append(one)
    return common


def _leads_to(earlier: Any, later: Any) -> bool:
    """Whether a twister with the earlier words comes to the later ones."""
    twister = MT19937(0)

    def blocks(words: Any, count: int) -> Any:
        twister.state = {"bit_generator": "MT19937", "state": {"key": words, "pos": TWISTER_WORDS}}
        return twister.random_raw((count, TWISTER_WORDS))[:, :4]

    return bool((blocks(earlier, SEARCHED_BLOCKS) == blocks(later, 1)).all(axis=1).any())


@dataclass
class Made:
    """The generators that a replication made or seeded."""

    seen: dict[int, tuple[Any, str, bytes, bool, int]] = field(default_factory=dict)
    hashed: str | None = None
    """Where the model first took the hash of some text, which differs from process to process."""

    def note(self, generator: Any, unseeded: bool) -> None:
        if len(self.seen) < MOST_GENERATORS:
            start = b"" if isinstance(generator, random.Random | MT19937) else pickle.dumps(generator.state)
            self.seen[id(generator)] = generator, _caller(), start, unseeded, PLACE.get()

    def sources(self, replication: int = 0) -> list[Source]:
        """Those of the replication at that place in its batch."""
        found: list[Source | None] = []
        for generator, place, start, unseeded, _ in [each for each in self.seen.values() if each[-1] == replication]:
            if isinstance(generator, random.Random):
                *words, position = random.Random.getstate(generator)[1]
                found.append(twister_source(place, words, position, unseeded=unseeded))
            elif isinstance(generator, MT19937):
                state = generator.state["state"]
                found.append(twister_source(place, state["key"], state["pos"], unseeded=unseeded))
            elif pickle.dumps(generator.state) != start or getattr(generator.seed_seq, "n_children_spawned", False):
                found.append(Source(place, start, unseeded=unseeded))
        return [source for source in found if source]


def _has_text(value: Any) -> bool:
    return isinstance(value, str | bytes) or (isinstance(value, tuple | frozenset) and any(map(_has_text, value)))


def _caller() -> str:
    """The line of the user's own code that is running."""
    frame: Any = sys._getframe()
    while frame and not str(frame.f_globals.get("__name__")).startswith("shortlist.models.adapters"):
        ours = str(frame.f_globals.get("__name__")).startswith("shortlist.")
        if not ours and not is_library_file(path := frame.f_code.co_filename):
            return f"{os.path.basename(path)}, line {frame.f_lineno}"
        frame = frame.f_back
    return ""


class _Noting(type):
    """A stand-in for a NumPy bit generator's class. It makes real ones."""

    real: Any
    made: Made
    seeded_later: bool

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        generator = cls.real(*arguments, **keywords)
        given = any(value is not None for value in (*arguments, *keywords.values()))
        cls.made.note(generator, unseeded=not (given or cls.seeded_later))
        return generator

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.real)


class Wrapper:
    """`namespaces` are those of the model's script, if it has one. The user's modules are found here."""

    def __init__(self, namespaces: list[dict[str, object]]) -> None:
        modules = [*(sys.modules[name] for name in _NUMPY_MODULES if name in sys.modules), *own_modules().values()]
        spaces = {id(space): space for space in (*namespaces, *map(vars, modules))}
        self._names = [
            (space, name, value)
            for space in spaces.values()
            for name, value in list(space.items())
            if id(value) in _BIT_GENERATORS
        ]

    @contextmanager
    def noting(self, other_hashes: bool = False) -> Iterator[Made]:
        """With `other_hashes`, `hash` treats the model's text as another process would."""
        made = Made()
        with _wrapping, ExitStack() as undo:
            real_seed = random.Random.seed

            def seed(generator: Any, a: Any = None, *arguments: Any, **keywords: Any) -> None:
                real_seed(generator, a, *arguments, **keywords)
                made.note(generator, unseeded=a is None)

            def hash_of(value: Any, /) -> int:
                code = sys._getframe(1).f_code
                if code.co_name == "__hash__" or is_library_file(code.co_filename) or not _has_text(value):
                    return real_hash(value)
                made.hashed = made.hashed or _caller()
                return real_hash((value, 1) if other_hashes else value)

            undo.callback(setattr, builtins, "hash", real_hash := builtins.hash)
            builtins.hash = hash_of
            undo.callback(setattr, random.Random, "seed", real_seed)
            random.Random.seed = seed  # type: ignore[method-assign, assignment]
            for space, name, real in self._names:
                legacy = space.get("__name__") == "numpy.random.mtrand"  # RandomState makes its twister, then seeds it
                undo.callback(space.__setitem__, name, real)
                space[name] = _Noting(real.__name__, (), {"real": real, "made": made, "seeded_later": legacy})
            yield made
