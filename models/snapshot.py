"""A snapshot of the Python state that some objects can reach, to tell what has changed and to put it back in place.

It follows the user's own functions, classes, modules and objects, and the containers that they hold, a library's too.
What else lies inside a library or in compiled code is out of its sight.
"""

from __future__ import annotations

import dis
import enum
import os
import random
import sys
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterator, MutableMapping, MutableSequence, MutableSet
from contextlib import contextmanager, suppress
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from shortlist.models.internals import bits_of, global_generators
from shortlist.models.shipping.module_state import IMMUTABLE, codes_in
from shortlist.models.shipping.own_code import is_library_file

MOST_PLACES, MOST_ITEMS, MOST_CODE_BYTES = 20_000, 2_000_000, 200_000
ITEM_BYTES = 50  # of an array, which take as long to compare as one item of a list
PLACE_ITEMS = 100  # likewise, the cost of looking at a place at all
ITEM_SECONDS = 1e-8
_PLAIN_LIBRARIES = ("types", "argparse", "networkx")  # their objects are bags of attributes
_CONTAINERS = (MutableMapping, MutableSequence, MutableSet, threading.local)  # such as a ConfigParser
_MISSING = object()


class KeptValue(NamedTuple):
    """`read` gives a shallow copy of what it holds, which `write` puts back."""

    name: str
    read: Callable[[], Any]
    write: Callable[[Any], object]
    saved: Any
    generator: Any = None
    attributes: dict[str, object] | None = None

    def changes(self) -> list[str]:
        """Its name, or those of its attributes that have been set."""
        before = dict(zip(*self.saved, strict=True)) if self.attributes else {}
        keys = [key for key, item in (self.attributes or {}).items() if before.get(key, _MISSING) is not item]
        return [f"{self.name}.{key}" for key in keys] or [self.name]

    def has_changed(self) -> bool:
        try:
            now = self.read()
            return not (now.equals(self.saved) if hasattr(now, "equals") else now == self.saved)
        except Exception:  # an item was replaced by one that cannot be compared, such as an array
            return True


class ModelState:
    """`roots` are objects by name. With `code`, functions and classes are followed too, and generators are noted."""

    def __init__(self, roots: dict[str, object], *, code: bool = True) -> None:
        self.places: list[KeptValue] = []
        self.operations: set[str] = set()  # the names and instructions in the user's code
        self.items, self._code, self._code_bytes = 0, code, 0
        self._seen: dict[object, object] = {}
        self._waiting = deque(roots.items())
        while self._waiting and len(self.places) < MOST_PLACES:
            name, value = self._waiting.popleft()
            if id(value) not in self._seen:
                self._seen[id(value)] = value
                with suppress(Exception):  # an odd object is left unwatched
                    self._visit(name[:80], value)
        self._waiting.clear()

    @property
    def seconds(self) -> float:
        """About how long `changed` takes."""
        return self.items * ITEM_SECONDS

    def changed(self) -> list[KeptValue]:
        return [place for place in self.places if place.has_changed()]

    def restore(self) -> None:
        self._put([(place, place.saved) for place in self.changed()])

    @contextmanager
    def untouched(self, but: Collection[str] = ()) -> Iterator[None]:
        """The saved state, but for the named places. Afterwards the present one is back, though caches stay emptied."""
        present = [(place, place.read()) for place in self.changed()]
        self._put([(place, place.saved) for place, _ in present if place.name not in but])
        try:
            yield
        finally:
            self._put([(place, place.saved) for place in self.changed() if place.name not in but])
            self._put([(place, held) for place, held in present if place.name not in but])

    @staticmethod
    def _put(contents: list[tuple[KeptValue, Any]]) -> None:
        for place, held in contents:
            with suppress(Exception):
                place.write(held)

    def _add(self, name: str, read: Callable[[], Any], write: Callable[[Any], object], items: int = 0) -> bool:
        if fits := self.items + items <= MOST_ITEMS:
            self.items += items + PLACE_ITEMS
            self.places.append(KeptValue(name, read, write, read()))
        return fits

    def _follow(self, name: str, values: Collection[object]) -> None:
        if not all(issubclass(kind, IMMUTABLE) for kind in set(map(type, values))):
            self._waiting.extend((name, value) for value in values if not isinstance(value, IMMUTABLE))

    def _visit(self, name: str, value: Any) -> None:
        library = type(value).__module__.partition(".")[0]
        if isinstance(value, dict) or value is os.environ:
            if self._mapping(name, value):
                self._follow(name, list(value.values()))
        elif isinstance(value, list | deque | set | bytearray):
            extend = value.update if isinstance(value, set) else value.extend
            read = partial(set if isinstance(value, set) else list, value)
            if self._add(name, read, lambda held: (value.clear(), extend(held)), len(value)):
                self._follow(name, value)
        elif isinstance(value, tuple | frozenset):
            self._follow(name, value)
        elif type(value) is np.ndarray:
            if value.dtype == object:
                self._follow(name, value.ravel().tolist())
            elif value.flags.writeable:
                self._add(name, value.tobytes, partial(_overwrite, value), value.nbytes // ITEM_BYTES)
        elif library == "pandas" and hasattr(value, "iloc"):
            self._add(name, value.copy, lambda held: value.__init__(held.copy()), value.size + 200 * PLACE_ITEMS)
        elif self._code and self._visit_code(name, value):
            return
        if isinstance(value, type | ModuleType | FunctionType | enum.Enum):
            return
        if library in _PLAIN_LIBRARIES or _is_own(type(value)) or _wraps_items(value):
            self._attributes(name, getattr(value, "__dict__", None))
            self._waiting.append((type(value).__name__, type(value)))
            for slot in getattr(value, "__slots__", ()):
                self._attribute(f"{name}.{slot}", value, slot)

    def _mapping(self, name: str, value: MutableMapping[Any, Any]) -> bool:
        return self._add(name, lambda: (list(value), list(value.values())), partial(_refill, value), 2 * len(value))

    def _attributes(self, owner: str, held: object) -> None:
        """An object's `__dict__`. Its attributes are named, since that is where the user must look."""
        if isinstance(held, dict) and id(held) not in self._seen:
            self._seen[id(held)] = held
            if self._mapping(owner, held):
                self.places[-1] = self.places[-1]._replace(attributes=held)
                for key, item in list(held.items()):
                    self._follow(owner if str(key).startswith("_") else f"{owner}.{key}", [item])

    def _visit_code(self, name: str, value: Any) -> bool:
        """Whether it was code or a generator."""
        if isinstance(value, random.Random | np.random.RandomState | np.random.Generator):
            self._generator(name, value)
        elif isinstance(value, partial):
            self._waiting.extend([(name, value.func), (name, value.args), *value.keywords.items()])
        elif isinstance(value, MethodType):
            self._waiting.extend([(name, value.__func__), (type(value.__self__).__name__, value.__self__)])
        elif isinstance(value, staticmethod | classmethod | property):
            self._waiting.append((name, getattr(value, "__func__", None) or getattr(value, "fget", None)))
        elif isinstance(value, FunctionType):
            self._function(value)
        elif hasattr(type(value), "cache_clear") and hasattr(value, "__wrapped__"):  # what it holds is unseen: empty it
            size = lambda: value.cache_info().currsize  # noqa: E731
            self.places.append(KeptValue(f"the cache of {name}", size, lambda held: held or value.cache_clear(), 0))
            self._waiting.append((name, value.__wrapped__))
        elif isinstance(value, type | ModuleType) and _is_own(value) and not isinstance(value, enum.EnumType):
            for key in [
                key for key in vars(value) if not key.startswith(("__", "_abc")) or key in ("__init__", "__call__")
            ]:
                self._attribute(f"{value.__name__}.{key}", value, key)
            self._follow(name, getattr(value, "__bases__", ()))
        else:
            return False
        return True

    def _generator(self, name: str, value: Any) -> None:
        read: Callable[[], Any]
        write: Callable[[Any], object]
        if isinstance(value, random.Random):
            read, write = value.getstate, value.setstate
        elif (bits := bits_of(value)) is None:
            return
        else:
            read, write = lambda: _Bits(bits.state), lambda held: setattr(bits, "state", held.state)
        if all(value is not each for each in global_generators().values()):
            self.items += 10 * PLACE_ITEMS
            self.places.append(KeptValue(name, read, write, read(), value))

    def _function(self, function: FunctionType) -> None:
        code, space = function.__code__, function.__globals__
        if str(space.get("__name__")).startswith("shortlist."):
            return
        if is_library_file(code.co_filename):  # a decorator may hold the user's function
            return self._follow(function.__name__, [vars(function).get("__wrapped__")])
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            self._attribute(name, cell, "cell_contents")
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        self._follow(f"a default argument of {function.__name__}", defaults)
        self._attributes(function.__name__, vars(function))
        for each in (code, *codes_in(code)) if self._code_bytes < MOST_CODE_BYTES else ():
            self._code_bytes += len(each.co_code)
            for step in dis.get_instructions(each):
                self.operations.add(step.argval if step.opname == "LOAD_GLOBAL" else step.opname)
                if step.opname == "STORE_GLOBAL" or (step.opname == "LOAD_GLOBAL" and step.argval in space):
                    self._global(space, step.argval)
                elif step.opname == "IMPORT_NAME":
                    self._follow(step.argval, [sys.modules.get(step.argval)])
            self._follow("os.environ", [os.environ] * ("environ" in each.co_names))

    def _global(self, space: dict[str, object], name: str) -> None:
        def write(held: list[object]) -> None:
            space[name] = held[0]
            if held[0] is _MISSING:
                del space[name]

        if (id(space), name) not in self._seen:
            self._seen[id(space), name] = space
            self._add(name, lambda: [space.get(name, _MISSING)], write)
            self._follow(name, [space.get(name)])

    def _attribute(self, name: str, owner: object, key: str) -> None:
        def read() -> list[object]:
            with suppress(AttributeError, KeyError, ValueError):
                return [vars(owner)[key] if isinstance(owner, type) else getattr(owner, key)]
            return [_MISSING]

        def write(held: list[object]) -> None:
            return delattr(owner, key) if held[0] is _MISSING else setattr(owner, key, held[0])

        if not isinstance(owner, CellType) or id(owner) not in self._seen:
            self._seen[id(owner)] = owner
            self._add(name, read, write)
            self._follow(name, read())


class _Bits(NamedTuple):
    """The state of a NumPy bit generator, which may hold arrays."""

    state: object

    def equals(self, other: _Bits) -> bool:
        return str(self.state) == str(other.state)


def _refill(mapping: MutableMapping[Any, Any], held: tuple[list[object], list[object]]) -> None:
    mapping.clear()
    for key, item in zip(*held, strict=True):
        mapping[key] = item


def _overwrite(array: Any, held: bytes) -> None:
    array[...] = np.frombuffer(held, array.dtype).reshape(array.shape)


def _wraps_items(value: object) -> bool:
    """One that can be closed stands for a file or a connection, which cannot be put back."""
    return isinstance(value, _CONTAINERS) and value is not os.environ and not hasattr(type(value), "close")


def _is_own(kind: type | ModuleType) -> bool:
    """Whether a class or a module is the user's. A class that travelled by value may have no module here."""
    name = kind.__name__ if isinstance(kind, ModuleType) else kind.__module__
    if name == "__main__" or name.startswith("shortlist_source") or name not in sys.modules:
        return True
    path = getattr(sys.modules[name], "__file__", None)
    return path is not None and not is_library_file(path) and name.partition(".")[0] != "shortlist"
