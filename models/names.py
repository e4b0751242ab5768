"""Matching the names that people type in headers to the names that code uses."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

_STATUS = re.compile(
    r"(^|[_.])(status|(exit|return|error|ret)_?(code|flag)s?|^exit|rc|(^err|error|exception)(_?(message|msg|text))?|ok"
    r"|success(ful)?|succeeded|valid|converged|failed|crashed|aborted|timed_?out)$"
)


def fold(name: str) -> str:
    """A name without its letter case, and with underscores for spaces and hyphens."""
    return re.sub(r"[\s_-]+", "_", name.strip()).casefold()


def match(name: str, known: Iterable[str]) -> str | None:
    """`name` itself if it is known, else the only known name that folds to the same."""
    names, folded = list(known), fold(name)
    if name in names:
        return name
    alike = [other for other in names if fold(other) == folded]
    return alike[0] if len(alike) == 1 else None


def names_status(name: str) -> bool:
    """Whether a column or an output is named as one that says how a run ended."""
    return _STATUS.search(fold(re.sub("(?<=[a-z])(?=[A-Z])", "_", name[:100]))) is not None


class Forgiving(dict[str, Any]):
    """A system in which `system["arrival_rate"]` finds the column "Arrival Rate"."""

    def __missing__(self, name: str) -> Any:
        if not isinstance(name, str) or (found := _match_among(name, tuple(self))) is None:
            raise KeyError(name)
        return self[found]

    def get(self, name: str, default: Any = None) -> Any:
        try:
            return self[name]
        except KeyError:
            return default


_match_among = lru_cache(maxsize=4096)(match)


def needs_forgiving(names: list[str]) -> bool:
    """Whether a header has capitals or spaces that do not serve to tell it from another, as they do in s and S."""
    folded = Counter(map(fold, names))
    return any(name != fold(name) and folded[fold(name)] == 1 for name in names)
