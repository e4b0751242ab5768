"""Imports the modules that came with a job."""

from __future__ import annotations
import __future__

import ast
import atexit
import linecache
import os
import re
import shutil
import sys
import tempfile
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from shortlist.base.errors import InputError
from shortlist.models.spec import Module

_STARTS_PROCESSES = re.compile(r"\b(multiprocessing|ProcessPoolExecutor|joblib)\b")

_loading: list[str] = []  # the files whose top level is running
_from_caller: set[str] = set()  # while they are imported, the modules whose state the caller has sent
_skipped: dict[str, str] = {}  # the first error in each of those


class _CarriedModules:
    """An importer for modules that came with the job. They keep their `__file__`, for data kept beside them."""

    def __init__(self, modules: dict[str, Module]) -> None:
        self.modules = modules

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if (module := self.modules.get(name)) is None:
            return None
        spec = ModuleSpec(name, self, origin=module.path, is_package=module.package)  # type: ignore[arg-type]
        spec.has_location = True
        if module.package:
            spec.submodule_search_locations = [module.path.rpartition("__init__")[0]]
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        carried = self.modules[module.__name__]
        execute(carried.source, carried.path, module)


def execute(source: str, path: str, module: ModuleType) -> None:
    if "numba" in source and not os.path.exists(path):  # its cache=True insists on a real file
        name = os.path.basename(path) if path.endswith(".py") else "model.py"
        path = os.path.join(_written({name: source}), name)
    linecache.cache[path] = (len(source), None, source.splitlines(keepends=True), path)
    code = compile(source, path, "exec", dont_inherit=True)
    _loading.append(path)
    try:
        if module.__name__ in _from_caller:
            _execute_what_can_be(source, path, code.co_flags & __future__.annotations.compiler_flag, module)
        else:
            exec(code, module.__dict__)
    finally:
        _loading.pop()


def _execute_what_can_be(source: str, path: str, flags: int, module: ModuleType) -> None:
    """Skip a statement that fails, such as reading a file that this node lacks: the caller has sent what it gave."""
    tree = ast.parse(source)
    for statement in tree.body:
        try:
            exec(compile(ast.Module([statement], []), path, "exec", flags, dont_inherit=True), module.__dict__)
        except (Exception, SystemExit) as error:
            _skipped.setdefault(module.__name__, f"{type(error).__name__}: {error} (line {statement.lineno})")
    module.__doc__ = ast.get_docstring(tree, clean=False)


def _written(files: dict[str, str]) -> str:
    """A temporary folder that holds these files."""
    folder = tempfile.mkdtemp(prefix="shortlist-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name, source in files.items():
        os.makedirs(os.path.dirname(path := os.path.join(folder, name)), exist_ok=True)
        with open(path, "w", encoding="utf-8") as file:
            file.write(source)
    return folder


def carried_source(module: ModuleType) -> str | None:
    return module.__spec__.loader.modules[module.__name__].source if is_carried(module) else None  # type: ignore[union-attr]


def is_carried(module: Any) -> bool:
    return isinstance(getattr(getattr(module, "__spec__", None), "loader", None), _CarriedModules)


def carry_modules(modules: dict[str, Module]) -> None:
    """Make `modules` importable, in place of any that an earlier job in this process brought under those names."""
    for finder in [finder for finder in sys.meta_path if isinstance(finder, _CarriedModules)]:
        if modules.items() <= finder.modules.items():
            return
        if modules.keys() & finder.modules.keys():
            sys.meta_path.remove(finder)
            for name in finder.modules:
                if is_carried(sys.modules.get(name)):
                    del sys.modules[name]
    sys.meta_path.insert(0, _CarriedModules(modules))
    if any(_STARTS_PROCESSES.search(module.source) for module in modules.values()):  # a spawned one imports from files
        names = {name: name.replace(".", os.sep) for name in modules if re.fullmatch(r"\w+(\.\w+)*", name)}
        ends = {name: f"{os.sep}__init__.py" if modules[name].package else ".py" for name in names}
        sys.path.append(_written({names[name] + ends[name]: modules[name].source for name in names}))


def import_as_the_caller_did(imported: dict[str, list[str]]) -> None:
    """`imported` has each module with the names that it has at the caller."""
    _from_caller.update(imported)
    try:
        modules = [import_module(name) for name in imported]
    finally:
        _from_caller.clear()
    for name, module in zip(imported, modules, strict=True):
        if (error := _skipped.pop(name, None)) is not None:
            for lacking in set(imported[name]) - vars(module).keys():
                setattr(module, lacking, Missing(f"importing {name} on this worker raised {error}"))


class Missing:
    """Stands for something that the caller had and this worker lacks. It is an error only if the model uses it."""

    def __init__(self, why: str) -> None:
        self._why = why

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise ImportError(self._why)

    __getattr__ = __call__ = __getitem__ = __iter__ = __bool__ = __eq__ = __enter__ = __exit__ = _refuse


def check_not_loading(code: dict[str, object]) -> None:
    """Refuse a job that the top level of the code now being loaded starts, if that would go on for ever."""
    named = {os.path.basename(str(code.get(key)).rpartition(".py")[0]) for key in ("file", "source", "entry")}
    named.add(str(code.get("entry")).partition(":")[0].rpartition(".")[2])
    for path in _loading:
        if _from_caller or os.path.basename(path).removesuffix(".py") in named:
            raise InputError(
                "model",
                f"{os.path.basename(path)} starts a job whenever it is loaded, and is itself loaded to run the model. "
                'Put the job under `if __name__ == "__main__":`',
            )
