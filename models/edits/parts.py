"""Walk a model's code and data, and digest each part under the name by which its author knows it.

The user's own functions, classes and modules are followed to the globals, attributes and files that they name. A
library's are only named. A part's digest covers which parts it has, but not what they hold: so two walks need only be
compared on the names that they share, and a difference points at what was edited.
"""

from __future__ import annotations

import enum
import hashlib
import marshal
import os
import random
import re
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from importlib.machinery import PathFinder
from pathlib import Path, PurePath
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from shortlist.models.edits.code_digests import CodeDigest, digest_of, read_code, read_file
from shortlist.models.shipping.own_code import is_library_file, is_own

MOST_STEPS, MOST_IN_A_PART = 50_000, 20_000  # objects in one walk. An array or a long list of plain data is one.
LONG = 1000  # items
MOST_KEYS = 64  # a dict or an object with no more has a part for each
MOST_FILES = 5000  # looked for in one walk
_ATOMS = {type(None), bool, int, float, complex, str, bytes}
_FILE_NAME = re.compile(r"[^\n\0]{1,250}\.[A-Za-z]\w{0,9}")
_NO_DATA = (
    random.Random,
    np.random.RandomState,
    np.random.Generator,
    np.random.BitGenerator,
    Iterator,
    type(os.environ),
)
_BY_ANY_NAME = {"getattr", "globals", "vars", "eval"}


class Walk:
    """Collects `digests` by name. `files` has the path and the time of last change of those parts that are files.

    The digest of a sequence or a dict is `ANY_ORDER/EXACT`, so that a change of order alone can be told.
    """

    def __init__(self) -> None:
        self.digests: dict[str, str] = {}
        self.files: dict[str, tuple[str, int]] = {}
        self.is_whole = True
        self._waiting: deque[tuple[str, object, Path]] = deque()
        self._queued: set[object] = set()
        self._held: list[object] = []  # so that no id is used twice
        self._steps = self._last_step = self._looks = 0
        self._name, self._folder, self._within = "", Path(), dict[int, int]()

    def add(self, name: str, value: object) -> None:
        """Digest a value and all that it leads to."""
        self._waiting.append((name, value, Path()))
        while self._waiting:
            name, value, self._folder = self._waiting.popleft()
            while name in self.digests:
                name += "'"
            self._name, self._within, self._last_step = name, {}, min(self._steps + MOST_IN_A_PART, MOST_STEPS)
            try:
                self.digests[name] = self._digest(value, expand=True)
            except (RecursionError, OverflowError):
                self.is_whole = False

    def add_reading(self, name: str, reading: CodeDigest, folder: Path) -> None:
        """Note a piece of source, and the files and the neighbouring modules that it names."""
        self.digests[name] = reading.digest
        self._follow(reading, folder, [str(folder)])

    def add_file(self, name: str, path: Path, is_run: bool = True) -> None:
        """Note a file, if it is there."""
        self._looks += 1
        if self._looks > MOST_FILES or (name := f"the file {name}") in self.files:
            return
        with suppress(OSError, ValueError):
            if path.is_file():
                about, path = path.stat(), path.absolute()
                self.files[name] = str(path), about.st_mtime_ns
                self.add_reading(name, read_file(path, about.st_size, about.st_mtime_ns, is_run), path.parent)

    def _follow(self, reading: CodeDigest, folder: Path, search: list[str]) -> None:
        for text in reading.texts:
            self._maybe_file(text, folder)
        for module in reading.imports:
            places: list[str] | None = search
            for depth, word in enumerate(words := module.split("."), 1):
                spec = PathFinder.find_spec(word, places) if places and word else None
                if spec is None or (spec.origin and not is_own(module, spec.origin)):
                    break
                if spec.origin:
                    self.add_file(f"{'/'.join(words[:depth])}.py", Path(spec.origin), is_run=False)
                places = list(spec.submodule_search_locations or ())

    def _maybe_file(self, text: str, folder: Path) -> None:
        for path in (Path(text), folder / text) if _FILE_NAME.fullmatch(text) else ():
            self.add_file(text, path)

    def _queue(self, owner: object, name: str, value: object, folder: Path | None = None) -> None:
        if (key := (id(owner), name)) not in self._queued:
            self._queued.add(key)
            self._held.append(owner)
            self._waiting.append((name, value, folder or self._folder))

    def _digest(self, value: Any, expand: bool = False) -> str:
        kind = type(value)
        if kind is str or isinstance(value, PurePath):
            self._maybe_file(str(value), self._folder)
            return digest_of(str(value))
        if kind in _ATOMS:
            return _hashed(marshal.dumps(value, 2))
        if (steps := self._steps + 1) > self._last_step:
            raise OverflowError
        if id(value) in self._within:
            return f"{len(self._within) - self._within[id(value)]} levels up"
        self._steps, self._within[id(value)] = steps, len(self._within)
        try:
            return self._compound(value, expand)
        finally:
            del self._within[id(value)]

    def _compound(self, value: Any, expand: bool) -> str:
        kind = type(value)
        if kind in (list, tuple, dict) and len(value) > LONG and not (kind is list and type(value[0]) is str):
            with suppress(ValueError):  # it holds more than plain data
                return _hashed(marshal.dumps(value, 2))
        if kind in (list, tuple):
            return self._sequence(value)
        if kind in (set, frozenset):
            return digest_of("set", sorted(map(self._digest, value)))
        if kind is dict:
            if not (expand and len(value) <= MOST_KEYS and set(map(type, value)) <= {str}):
                return self._sequence([self._digest(key) + self._digest(item) for key, item in value.items()])
            for key, item in value.items():
                self._waiting.append((f"{self._name}[{key!r}]", item, self._folder))
            return self._sequence(list(value))
        if kind is np.ndarray:
            data = self._digest(value.tolist()) if value.dtype.hasobject else _hashed(value.tobytes())
            return digest_of(value.dtype.str, value.shape, data)
        if kind is FunctionType:
            return self._function(value)
        if kind is MethodType:
            return digest_of(self._digest(value.__func__), self._digest(value.__self__, expand))
        if issubclass(kind, type):
            return self._class(value)
        if issubclass(kind, ModuleType):
            return self._module(value, None)
        if kind in (property, cached_property, staticmethod, classmethod):
            return self._digest([getattr(value, name, None) for name in ("fget", "fset", "func", "__func__")])
        try:
            return digest_of(self._class(kind), self._contents(value, expand))
        except (RecursionError, OverflowError):
            raise
        except Exception:  # a lock or a connection refuses to be taken apart, in any way that it likes
            return self._class(kind)

    def _sequence(self, items: Any) -> str:
        kinds = set(map(type, items))
        if kinds <= _ATOMS and not (str in kinds and len(items) <= MOST_KEYS):
            exact = _hashed(marshal.dumps(list(items), 2))
            return f"{digest_of(sorted(items)) if kinds == {str} else exact}/{exact}"
        digests = list(map(self._digest, items))
        return f"{digest_of(sorted(digests))}/{digest_of(digests)}"

    def _contents(self, value: Any, expand: bool) -> object:
        kind, attributes = type(value), getattr(value, "__dict__", {})
        if isinstance(value, _NO_DATA):
            return None
        if isinstance(value, enum.Enum):
            return value.name, self._digest(value.value)
        if "__wrapped__" in attributes and not _is_users(kind):  # a cache, or a function that Numba compiles
            return self._digest(attributes["__wrapped__"])
        if kind.__module__.startswith("pandas") and hasattr(value, "to_numpy"):  # whose insides vary with their past
            columns = [column for _, column in value.items()] if getattr(value, "ndim", 1) == 2 else [value]
            arrays = [*getattr(value, "axes", ()), *columns]
            return self._digest([each.to_numpy() for each in arrays])
        if isinstance(reduced := value.__reduce_ex__(4), str):
            return reduced
        pieces: list[Any] = [*reduced, None, None, None]
        (make, arguments), (items, pairs) = pieces[:2], pieces[3:5]
        state: Any = pieces[2]
        if type(state) is dict:
            state = {
                key: it for key, it in state.items() if not isinstance(getattr(kind, str(key), 0), cached_property)
            }
            if expand and len(state) <= MOST_KEYS:
                for key, item in state.items():
                    self._waiting.append((f"{self._name}.{key}", item, self._folder))
                state = sorted(state)
        return self._digest([getattr(make, "__name__", None), arguments, state, list(items or ()), list(pairs or ())])

    def _function(self, function: FunctionType) -> str:
        code, space = function.__code__, function.__globals__
        folder = Path(code.co_filename).parent
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                if _is_users_code(function) or callable(cell.cell_contents):  # a library's decorator holds the user's
                    self._queue(cell, name, cell.cell_contents, folder)
        if not _is_users_code(function):
            return digest_of(space.get("__name__"), code.co_qualname)
        reading = read_code(code)
        self._follow(reading, folder, [str(folder), *sys.path])
        names = None if _BY_ANY_NAME.intersection(reading.globals) else reading.names
        used = {name: space[name] for name in reading.globals if name in space and not name.startswith("__")}
        if {"globals", "eval"}.intersection(reading.globals):
            used |= {name: value for name, value in space.items() if isinstance(value, FunctionType)}
        modules = [self._module(value, names) for value in used.values() if isinstance(value, ModuleType)]
        for name, value in used.items():
            if not isinstance(value, ModuleType):
                self._queue(space, name, value, folder)
        for module in filter(None, map(sys.modules.get, reading.imports)):
            self._module(module, names)
        for name, value in _members(function):
            self._queue(function, f"{function.__name__}.{name}", value, folder)
        return digest_of(reading.digest, modules, self._digest([function.__defaults__, function.__kwdefaults__]))

    def add_module(self, module: ModuleType, names: Iterable[str]) -> None:
        """Digest the members of a loaded module that have one of these names."""
        self.add(f"the module {module.__name__}", self._module(module, tuple(names)))

    def _module(self, module: ModuleType, names: tuple[str, ...] | None) -> str:
        if (visit := (id(module), names)) not in self._queued and _is_users_module(module):
            self._queued.add(visit)
            for name, value in _members(module):
                if isinstance(value, ModuleType):
                    if names and name in names:
                        self._module(value, names)
                elif names is None or name in names:
                    self._queue(module, f"{module.__name__}.{name}", value)
        return digest_of(module.__name__)

    def _class(self, kind: type) -> str:
        if not _is_users(kind):
            return digest_of(kind.__module__.partition(".")[0], kind.__name__)
        members = [(name, it) for name, it in _members(kind) if not re.fullmatch(r"_[^_].*[^_]_|_abc_impl", name)]
        for name, value in members:
            self._queue(kind, f"{kind.__name__}.{name}", value)
        methods = sorted(name for name, it in members if callable(it) or hasattr(type(it), "__get__"))
        return digest_of(kind.__name__, list(map(self._class, kind.__bases__)), methods, getattr(kind, "_fields", 0))


def _hashed(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]


def _members(owner: object) -> list[tuple[str, object]]:
    return [(name, it) for name, it in list(vars(owner).items()) if name[:2] != "__" or isinstance(it, FunctionType)]


def _is_users_code(function: FunctionType) -> bool:
    ours = str(function.__globals__.get("__name__")).startswith("shortlist.")
    return not (ours or is_library_file(function.__code__.co_filename))


def _is_users_module(module: ModuleType) -> bool:
    name, path = module.__name__, vars(module).get("__file__")
    is_namespace = path is None and not any(map(is_library_file, vars(module).get("__path__", ["<frozen"])))
    return name == "__main__" or is_namespace or is_own(name, path)


def _is_users(kind: type) -> bool:
    home = sys.modules.get(kind.__module__)
    return bool(kind.__flags__ & 1 << 9) and (home is None or _is_users_module(home))  # the flag of a class statement
