"""Dicts that read like objects."""

from __future__ import annotations

from typing import Any


class Record(dict[str, Any]):
    """A dict whose keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


def record(value: Any) -> Any:
    """Return a dict as a `Record`, and likewise each of a list of dicts."""
    if type(value) is list and value and type(value[0]) is dict:
        return list(map(record, value))
    return Record({key: record(item) for key, item in value.items()}) if isinstance(value, dict) else value
