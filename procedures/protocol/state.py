"""Saving and loading state as arrays plus JSON, with no pickle."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.procedures.protocol.request import Request

_NOT_STATE = ("params", "problem")


class OutdatedState(Exception):
    """Raised by `from_state` for a state saved under a rule that no longer exists. The procedure must start afresh."""


class Stateful:
    """An object whose public attributes are its state.

    They may be arrays, numbers, text, None, requests, NumPy generators, other `Stateful` objects, and lists or
    text-keyed dicts of these. Names that start with `_` are not saved: derive them in `__init__` or `load`.
    What `save` returns shares memory with the object, so write it out before the next call.
    `load` fills an object made with the same arguments. A nested `Stateful` or generator is filled in place, so
    a class that makes one later overrides `load` to make it first.
    """

    def save(self) -> dict[str, Any]:
        return {name: _save(value) for name, value in vars(self).items() if name[0] != "_" and name not in _NOT_STATE}

    def load(self, state: dict[str, Any]) -> None:
        for name, saved in state.items():
            setattr(self, name, _load(saved, getattr(self, name, None)))


def _save(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Stateful):
        return value.save()
    if isinstance(value, Request):
        return {"$request": _save(list(value))}
    if isinstance(value, np.random.Generator):
        return _save(value.bit_generator.state)
    if isinstance(value, list | tuple):
        return [_save(item) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _save(item) for key, item in value.items()}
    if value is None or isinstance(value, int | float | str):
        return value
    raise TypeError(f"a {type(value).__name__} cannot be saved: keep state in arrays, numbers, text, lists and dicts")


def _load(saved: Any, current: Any) -> Any:
    if isinstance(current, Stateful) and saved is not None:
        current.load(saved)
        return current
    if isinstance(current, np.random.Generator):
        current.bit_generator.state = saved
        return current
    if isinstance(saved, list):
        known = current if isinstance(current, list) and len(current) == len(saved) else [None] * len(saved)
        return [_load(item, old) for item, old in zip(saved, known, strict=True)]
    if isinstance(saved, dict):
        if "$request" in saved:
            return Request(*_load(saved["$request"], None))
        return {key: _load(item, None) for key, item in saved.items()}
    return saved.copy() if isinstance(saved, np.ndarray) else saved
