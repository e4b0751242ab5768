"""The refusal of a table that fails a check or can be read in several ways, with the options for each way."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from keyword import iskeyword
from typing import Any

from shortlist.base.errors import InputError

Options = Mapping[str, str | bool | float | list[str]]


@dataclass
class Candidate:
    """Options to add to those given. `condition` says when they are right, and `gives` what they were seen to give."""

    options: Options
    condition: str = ""
    gives: str = ""


def as_keywords(options: Options) -> str:
    return ", ".join(f"`{name}`={value!r}" for name, value in options.items())


class UnclearTable(InputError):
    """A layout raises it with candidates that it proposes. The user gets it with those that passed every check."""

    def __init__(self, field: str, reason: str, candidates: Iterable[Candidate] = ()) -> None:
        self.reason, self.candidates = reason, list(candidates)
        super().__init__(field, self.explain())

    def __reduce__(self) -> Any:
        return type(self), (self.field, self.reason, self.candidates)

    def explain(self, spell: Callable[[Options], str] = as_keywords) -> str:
        ways = [
            f"{spell(each.options)}{f' if {each.condition}' if each.condition else ''} ({each.gives})"
            for each in self.candidates
        ]
        return f"{self.reason}. Set {'; or '.join(ways)}" if ways else self.reason


class FailedCheck(UnclearTable):
    """The values cannot be compared. If no reading can be offered, the refusal says this of one that was tried."""


def in_where(name: str) -> str:
    """A column's name as `where` takes it."""
    return name if name.isidentifier() and name.isascii() and not iskeyword(name) else f"`{name}`"
