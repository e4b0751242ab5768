"""Loads the code that a job carries. Only processes that may run a user's code call this."""

from __future__ import annotations

import base64
import hashlib
import io
import sys
from contextlib import suppress
from functools import reduce
from importlib import import_module
from types import ModuleType
from typing import Any

from shortlist.base.errors import InputError
from shortlist.base.old_pickles import Unpickler
from shortlist.models.frameworks.agents import is_agent_model
from shortlist.models.shipping.importer import Missing, carry_modules, execute, import_as_the_caller_did, is_carried
from shortlist.models.shipping.places import Place, Unsent
from shortlist.models.spec import CodeSpec

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
PYPRS_FUNCTION = "simulation_function"

_lent_to_main: set[str] = set()


def unpack_parcel(imported: dict[str, list[str]], data: bytes) -> Any:
    """What `packing` made. Stored jobs name this function. `imported` has the caller's modules, with their names."""
    import_as_the_caller_did(imported)
    unpickler = _Unpickler(io.BytesIO(data))
    (state, value), script = unpickler.load(), unpickler.load()
    for place, setting in state:
        module = unpickler.module(place.module)
        if isinstance(place.module, int) or is_carried(module):  # any other is the caller's very own
            with suppress(AttributeError, LookupError):  # its owner was made by the caller, and could not be sent
                if type(setting) is not Unsent:
                    place.put(module, setting)
                elif type(place.find(module)).__name__ not in (setting.kind, "NoneType"):
                    place.put(module, _unsent(place))
    main = vars(sys.modules["__main__"])  # where `multiprocessing` will look for what a script defined
    _lent_to_main.update(script.keys() - main.keys())
    main.update({name: defined for name, defined in script.items() if name in _lent_to_main})
    return value


def _unsent(place: Place) -> Missing:
    return Missing(f"{place.module}.{place.dotted} cannot be pickled, and importing its module does not make it")


class _Unpickler(Unpickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._built: dict[int, ModuleType] = {}

    def module(self, name: str | int) -> ModuleType:
        return import_module(name) if isinstance(name, str) else self._built.setdefault(name, ModuleType("module"))

    def persistent_load(self, where: Any) -> Any:
        place = Place(*where)
        try:
            return place.find(self.module(place.module))
        except (AttributeError, LookupError):
            return _unsent(place)


def load_object(code: CodeSpec, field: str) -> Any:
    if code.modules:
        carry_modules(code.modules)
    packed = getattr(code, "state", None) if code.pickle is None else code.pickle  # one from an old pickle has no state
    if packed is not None:
        if code.python not in (None, PYTHON):
            raise InputError(
                field, f"it was sent from Python {code.python} and the workers run {PYTHON}; send source text instead"
            )
        found = Unpickler(io.BytesIO(base64.b64decode(packed))).load()
        if code.pickle is not None:
            return found
    if code.entry is not None:
        module_name, name = code.entry.split(":")
        module = import_module(module_name)
    else:
        assert code.source is not None
        name = code.function
        module = ModuleType(f"shortlist_source_{hashlib.sha256(code.source.encode()).hexdigest()[:12]}")
        sys.modules[module.__name__] = module
        if code.filename is not None:
            module.__file__ = code.filename
        execute(code.source, code.filename or f"<{field} source>", module)
        if name == "simulate" and not hasattr(module, name):
            name = _only_model(module, field)
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        raise InputError(f"{field}.{'entry' if code.entry else 'function'}", f"the code defines no {name!r}") from None


def _only_model(module: ModuleType, field: str) -> str:
    """The name of a source's only function, or if it has none, of its only class. Private helpers do not count."""
    if hasattr(module, PYPRS_FUNCTION):
        return PYPRS_FUNCTION
    defined = {
        name: value
        for name, value in vars(module).items()
        if callable(value) and getattr(value, "__module__", None) == module.__name__
    }
    classes = [name for name, value in defined.items() if isinstance(value, type)]
    models = [name for name in classes if hasattr(defined[name], "simulate") or is_agent_model(defined[name])]
    names = models + [name for name in defined if name not in classes] or classes
    names = [name for name in names if not name.startswith("_")] or names
    if len({id(defined[name]) for name in names}) != 1:
        choices = f"; name one of {', '.join(names)}" if names else ""
        raise InputError(f"{field}.function", f"the code defines no 'simulate'{choices}")
    return names[0]
