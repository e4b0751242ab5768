"""Open pickles that name a class or a function by the module that held it in an earlier release.

Those in stored jobs go through `Unpickler`. A user's own pickles of results go through plain `pickle`, which finds a
module only in `sys.modules`, so the few that they name get a stand-in there as a result is being read.
"""

from __future__ import annotations

import pickle
import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

IN_RESULTS = {
    "service.engine.answer": "engine.standing",
    "service.engine.virtual": "engine.workers.virtual",
    "service.plan": "engine.job.job",
    "service.schemas": "engine.job.schemas",
    "service.screening": "engine.screening",
}
MOVED = IN_RESULTS | {
    "async_client": "client.asynchronous",
    "errors": "base.errors",
    "models.loading": "models.shipping.loading",
    "procedures.allocation": "procedures.statistics.allocation",
    "procedures.guarantees": "procedures.protocol.guarantees",
    "procedures.protocol": "procedures.protocol.procedure",
    "procedures.request": "procedures.protocol.request",
    "study_result": "studies.study_result",
    "tables": "tables.system_files",
}
RENAMED = {"Plan": "Job"}


def _module(name: str) -> ModuleType:
    """Import a module by the name that it has or had. A built-in procedure's once stood directly in `procedures`."""
    package, _, path = name.partition(".")
    if package == "shortlist" and path in MOVED:
        name = f"shortlist.{MOVED[path]}"
    elif package == "shortlist" and path.startswith("procedures."):
        catalogue = import_module("shortlist.procedures.catalogue")
        if (last := path.removeprefix("procedures.")) in catalogue.CLASSES:
            name = catalogue.find(last).__module__
    return import_module(name)


def _module_if_any(name: str) -> ModuleType | None:
    """Stand in for cloudpickle's import, which also lists any module of ours whose name a function happens to use."""
    try:
        return _module(name)
    except ModuleNotFoundError:
        if name.startswith("shortlist."):
            return None
        raise


class Unpickler(pickle.Unpickler):
    """Reads the pickles in stored jobs, of any release."""

    def find_class(self, module: str, name: str) -> Any:
        if module.startswith("cloudpickle") and name == "subimport":
            return _module_if_any
        if module.startswith("shortlist."):
            module, name = _module(module).__name__, RENAMED.get(name, name)
        return super().find_class(module, name)


def _class_in(module: str, name: str) -> Any:
    if not name[:1].isupper():
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(_module(module), RENAMED.get(name, name))


def add_stand_ins(*paths: str) -> None:
    """Let plain `pickle` find the classes that were once in these modules."""
    for path in paths:
        stand_in = sys.modules[f"shortlist.{path}"] = ModuleType(f"shortlist.{path}")
        vars(stand_in)["__getattr__"] = partial(_class_in, stand_in.__name__)
