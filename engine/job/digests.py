"""Digests by which a job tells whether an earlier one had its systems and its model."""

from __future__ import annotations

import hashlib
import json
import pickle
import sys
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from shortlist.models.shipping.own_code import is_library_file, is_own
from shortlist.models.spec import ModelSpec
from shortlist.models.systems import SystemTable, column

MOST_BYTES = 4 << 20  # of a model's code and data. A larger one is recognised by its values alone.


def gaps(table: SystemTable, name: str) -> Any:
    """Which systems lack a parameter."""
    return table.absent.get(name, np.full(len(table), name not in table.data))


def leading_digest(table: SystemTable, k: int) -> str:
    """Of the first k systems, whatever form the table has and whatever follows them."""
    digest, part = hashlib.sha256(), table.take(np.arange(min(k, len(table))))
    for name in sorted(part.data):
        values, absent = part.data[name], gaps(part, name)
        if not absent.all():
            values = values if values.dtype in (np.int64, np.float64) else column(values.tolist())
            text = json.dumps(values.tolist()).encode() if values.dtype == object else values.tobytes()
            digest.update(json.dumps([name, values.dtype.kind]).encode() + absent.tobytes() + text)
    return digest.hexdigest()


def model_digest(spec: ModelSpec, own_model: object) -> str | None:
    """Of the model's code and parameters, or None where they are out of sight.

    It errs toward a difference, which only costs some repeated replications.
    """
    digest = _Digest()
    try:
        digest.write(
            spec.model_dump_json(exclude={"objective", "timeout", "concurrency", "retries", "reproducible"}).encode()
        )
        if own_model is not None:
            _CodePickler(digest).dump(own_model)
        elif spec.command:
            named = (Path(spec.cwd or "", each) for each in [*spec.command[1:], *spec.files])
            if not (files := list(filter(Path.is_file, named))):
                return None
            for path in files:
                with path.open("rb") as file:
                    digest.write(file.read(MOST_BYTES))
        elif spec.entry and not spec.modules:
            return None
    except Exception:  # too large, or it holds an object that refuses to be pickled, in any way that it likes
        return None
    return digest.hash.hexdigest()


class _Digest:
    def __init__(self) -> None:
        self.hash, self.size = hashlib.sha256(), 0

    def write(self, data: Any) -> None:
        self.size += memoryview(data).nbytes
        if self.size > MOST_BYTES:
            raise OverflowError
        self.hash.update(data)


class _CodePickler(pickle.Pickler):
    """Follows the user's own functions, classes and modules to their code and data. A library's are only named."""

    def __init__(self, file: _Digest) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)

    def reducer_override(self, value: Any) -> Any:
        parts: object
        if isinstance(value, CodeType):
            parts = value.co_code, value.co_consts, value.co_names, value.co_varnames
        elif isinstance(value, FunctionType):
            used = {} if is_library_file(value.__code__.co_filename) else value.__globals__
            globals_ = [(name, used[name]) for name in _names_in(value.__code__) if name in used]
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = value.__code__, value.__defaults__, value.__kwdefaults__, cells, globals_
        elif isinstance(value, ModuleType):
            parts = value.__name__, is_own(value.__name__, vars(value).get("__file__")) and _members(value)
        elif isinstance(value, type) and _is_users(value):
            parts = value.__name__, value.__bases__, _members(value)
        elif isinstance(value, property | staticmethod | classmethod):
            parts = value.fget if isinstance(value, property) else value.__func__
        else:
            return NotImplemented
        return list, (), None, iter([parts])  # as items, which may refer back to the value


def _names_in(code: CodeType) -> list[str]:
    return [
        *code.co_names,
        *(name for each in code.co_consts if isinstance(each, CodeType) for name in _names_in(each)),
    ]


def _members(owner: object) -> list[tuple[str, object]]:
    return [(name, it) for name, it in vars(owner).items() if name[:2] != "__" or isinstance(it, FunctionType)]


def _is_users(kind: type) -> bool:
    home = sys.modules.get(kind.__module__)
    return home is None or kind.__module__ == "__main__" or is_own(kind.__module__, getattr(home, "__file__", None))
