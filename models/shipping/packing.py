"""Packs a user's function, with the helper modules it needs, for machines that do not have their files.

The user's own modules travel as source, and a worker imports them. Their present state follows (`module_state`), so
the model sees there what it would see here. What a script or a notebook defines travels by value. Installed packages
are left to the workers' environment.
"""

from __future__ import annotations

import ast
import base64
import dis
import io
import os
import pickle
import sys
import tokenize
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import reduce
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from shortlist.base.errors import InputError
from shortlist.base.inputs import validate
from shortlist.models.internals import function_by_value, global_generators
from shortlist.models.shipping.importer import carried_source, is_carried
from shortlist.models.shipping.module_state import IMMUTABLE, ModuleState, Sources, codes_in
from shortlist.models.shipping.own_code import is_own, own_modules
from shortlist.models.shipping.places import Place
from shortlist.models.shipping.unpacking import PYTHON, unpack_parcel
from shortlist.models.spec import CodeSpec

Modules = dict[str, dict[str, Any]]


def pack_object(value: Any, field: str) -> dict[str, Any]:
    parcel = _Parcel({})
    return {"pickle": parcel.pack(value, field), "python": PYTHON, "modules": parcel.modules}


def pack_state(code: Mapping[str, Any], field: str) -> dict[str, Any]:
    """What to add to code given as text, if this process has imported some of its helpers and may have changed them."""
    if not code.get("modules") or code.get("pickle") is not None or code.get("state") is not None:
        return {}
    named = {"modules": code["modules"], "source": ""}
    parcel = _Parcel(validate(CodeSpec, named, field).model_dump()["modules"])
    if not parcel.imported():
        return {}
    packed = {"state": parcel.pack(None, field), "modules": parcel.modules}
    return packed | ({"python": PYTHON} if parcel.has_code else {})


class _Parcel:
    """An object and the state of its modules. The state may lead to more modules, so packing repeats."""

    def __init__(self, modules: Modules) -> None:
        self.modules, self.sources, self.has_code = dict(modules), Sources(), False
        self.own = own_modules()
        self.loose: list[ModuleType] = []  # modules that a worker cannot import
        self.places = _process_wide()

    def imported(self) -> list[str]:
        """The modules to send that this process has imported from those same files, in the order that it did."""
        return [
            name
            for name, module in self.own.items()
            if (sent := self.modules.get(name))
            and sent["path"] == module.__file__
            and carried_source(module) in (None, sent["source"])
        ]

    def pack(self, value: Any, field: str) -> str:
        try:
            with ExitStack() as undo:
                registered = cloudpickle.list_registry_pickle_by_value()
                for name, module in list(self.own.items()):
                    if name not in registered and getattr(module.__spec__, "_initializing", False):
                        cloudpickle.register_pickle_by_value(module)  # it is running as a script would
                        undo.callback(cloudpickle.unregister_pickle_by_value, module)
                        registered.add(name)
                self.own = {name: module for name, module in self.own.items() if name not in registered}
                self.places |= {id(vars(each)): Place(name).attribute("__dict__") for name, each in self.own.items()}
                data = self._settled(value)
        except Exception as error:
            raise InputError(
                field, f"cannot be sent to workers ({error}); workers=0 runs it in this process"
            ) from error
        names = {name: [key for key in vars(self.own[name]) if isinstance(key, str)] for name in self.imported()}
        return base64.b64encode(pickle.dumps(_Call(unpack_parcel, names, data))).decode()

    def _settled(self, value: Any) -> bytes:
        while True:
            before = len(self.modules), len(self.loose), len(self.sources.names)
            state = ModuleState(self.sources, self._size, self.places)
            for sent in self.modules.values():
                self.sources.add(sent["path"], sent["source"])
            for name in self.imported():
                state.add(self.own[name], self.modules[name]["source"])
            for number, module in enumerate(list(self.loose)):
                state.add_whole(Place(number), module)
            pickler, failure = _Pickler(self), None
            try:
                pickler.dump((state.values, value))
                pickler.dump(pickler.script)
            except Exception as error:  # it may hold an object that stays with a module which is only now known
                failure = error
                pickler.imports.update(self._holders(pickler.used))
            self.modules = sources_of(pickler.imports - self.modules.keys()) | pickler.modules | self.modules
            self.sources.names |= pickler.names
            if before == (len(self.modules), len(self.loose), len(self.sources.names)):
                if failure:
                    raise failure
                self.has_code = pickler.has_code
                return pickler.file.getvalue()

    def _holders(self, used: set[int]) -> Iterator[str]:
        """The modules that are, or have as a global, one of these objects."""
        for name, module in self.own.items():
            held = (value for value in vars(module).values() if not isinstance(value, IMMUTABLE | ModuleType))
            if id(module) in used or not used.isdisjoint(id(value) for value in held if not callable(value)):
                yield name

    def _size(self, value: Any) -> int | None:
        pickler = _Pickler(self)
        try:
            pickler.dump(value)
        except Exception:
            return None
        return pickler.file.tell()

    def add_loose(self, module: ModuleType) -> Place:
        place = self.places[id(module)] = Place(len(self.loose))
        self.places[id(vars(module))] = place.attribute("__dict__")
        self.loose.append(module)
        return place


def _process_wide() -> dict[int, Place]:
    """Objects of which a copy is no use. `from random import gauss` and SciPy's `rvs` are bound to these generators."""
    places = {id(os.environ): Place("os").attribute("environ")}
    for (module, *names), generator in global_generators().items():
        places[id(generator)] = reduce(Place.attribute, names, Place(module))
    return places


class _Call:
    """Unpickles as the result of a call."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self.call = function, arguments

    def __reduce__(self) -> Any:
        return self.call


class _Pickler(cloudpickle.Pickler):
    """Notes the modules that the objects need, the names that their code mentions, and what a script defines."""

    def __init__(self, parcel: _Parcel) -> None:
        self.parcel, self.file = parcel, io.BytesIO()
        super().__init__(self.file)
        self.imports: set[str] = set()
        self.names: set[str] = set()
        self.used: set[int] = set()  # the globals of functions that go by value
        self.modules: Modules = {}
        self.script: dict[str, Any] = {}
        self.has_code = False

    def persistent_id(self, value: Any) -> Any:
        place = self.parcel.places.get(id(value))
        if place is None and isinstance(value, ModuleType) and _is_loose(value):
            place = self.parcel.add_loose(value)
        if place is None:
            return None
        self.imports.add(str(place.module))
        return tuple(place)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeSpec):
            self.modules |= {name: module.model_dump() for name, module in value.modules.items()}
        elif isinstance(value, ModuleType):
            self.imports.add(value.__name__)
        elif isinstance(value, FunctionType | type):
            if value.__module__ == "__main__" and value.__qualname__.isidentifier():
                self.script.setdefault(value.__qualname__, value)
            reduced = self._function(value) if isinstance(value, FunctionType) else super().reducer_override(value)
            if reduced is NotImplemented:
                self.imports.add(str(value.__module__))
            return reduced
        elif callable(value) and isinstance(home := getattr(value, "__dict__", {}).get("__module__"), str):
            self.imports.add(home)  # such as a cached function
        return super().reducer_override(value)

    def _function(self, function: FunctionType) -> Any:
        """One that goes by value keeps its module's real globals, unless it needs only libraries from them."""
        has_home = function.__module__ is not None and not self.parcel.sources.lack(function)  # `exec` may give none
        if has_home and super().reducer_override(function) is NotImplemented:
            return NotImplemented
        codes = [function.__code__, *codes_in(function.__code__)]
        imports = [name for each in codes for name in _imports_in(each)]
        self.has_code = True
        self.imports.update(imports)
        self.names.update(name for each in codes for name in each.co_names)
        if (recipe := function_by_value(self, function)) is None:
            return super().reducer_override(function)
        make, (code, own_globals, *rest), (attributes, slots), *setter = recipe
        self.used.update(map(id, slots["__globals__"].values()))
        if id(function.__globals__) in self.parcel.places and (
            imports or _uses_its_module(codes, slots["__globals__"])
        ):
            own_globals, slots["__globals__"] = function.__globals__, {}
        return make, (code, own_globals, *rest), (attributes, slots), *setter


def _is_loose(module: ModuleType) -> bool:
    return module.__name__ not in sys.modules or module.__name__ in cloudpickle.list_registry_pickle_by_value()


def _uses_its_module(codes: list[CodeType], used: dict[str, Any]) -> bool:
    libraries = (
        isinstance(value, ModuleType) and not is_own(value.__name__, vars(value).get("__file__"))
        for value in used.values()
    )
    return not all(libraries) or any(
        each.opname == "STORE_GLOBAL" or each.argval == "globals"
        for code in codes
        for each in dis.get_instructions(code)
    )


def _imports_in(code: CodeType) -> Iterator[str]:
    module = ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            yield (module := instruction.argval)
        elif instruction.opname == "IMPORT_FROM":
            yield f"{module}.{instruction.argval}"


def _locate(name: str, roots: Sequence[str]) -> tuple[str | None, list[str] | None]:
    """A module's file, and its folders if it is a package, found without importing it."""
    if (module := sys.modules.get(name)) is not None and not is_carried(module):
        return vars(module).get("__file__"), list(vars(module).get("__path__") or []) or None
    parent, _, last = name.rpartition(".")
    folders = _locate(parent, roots)[1] if parent else [*roots, *sys.path]
    spec = PathFinder.find_spec(last, folders) if folders and name else None
    return (spec.origin, list(spec.submodule_search_locations or []) or None) if spec else (None, None)


def sources_of(names: set[str], roots: Sequence[str] = ()) -> Modules:
    """The user's own modules among `names`, and those that they import. `roots` are searched before `sys.path`."""
    PathFinder.invalidate_caches()
    found: Modules = {}
    queue, seen = list(names), set(names)
    while queue:
        name = queue.pop()
        path, folders = _locate(name, roots)
        namespace = path is None and folders
        path = f"{folders[0]}/__init__.py" if path is None and folders else path
        if path is None or not is_own(name, path):
            continue
        with suppress(OSError, SyntaxError, ImportError):
            with io.StringIO() if namespace else tokenize.open(path) as file:
                source = file.read()
            found[name] = {"source": source, "path": path, "package": folders is not None}
            parent = name.rpartition(".")[0]
            for other in {parent, *imports_of(source, name if folders else parent)} - seen:
                seen.add(other)
                queue.append(other)
    return dict(sorted(found.items()))


def imports_of(source: str, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))
