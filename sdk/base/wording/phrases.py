"""What the templates share."""

from __future__ import annotations

from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import NamedTuple

Template = str | Callable[..., str]
"""A format string, or a function of the figures."""
SCREEN = "screen"
"""The `call` that screens runs made elsewhere. Any other `call` is the name of a job's procedure."""


class Remedy(NamedTuple):
    """A clause of advice. `plain` says it to a reader who writes no code, if that differs; "" leaves it out for them.

    It is given `only` to some calls, or to all but those in `unless`: none is told to do what it does or would refuse.
    """

    text: Template
    plain: Template | None = None
    only: tuple[str, ...] = ()
    unless: tuple[str, ...] = (SCREEN,)

    def suits(self, call: str | None) -> bool:
        return call in self.only if self.only else call not in self.unless


class Advised(NamedTuple):
    """What was found, and the things to do about it, of which any one will do."""

    finding: Template
    remedies: tuple[Remedy, ...] = ()
    plain: Template | None = None


Templates = dict[str, Template | Advised]
UNITS = (("days", 86_400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1), ("ms", 1e-3, 1), ("us", 1e-6, 0))


def percent(level: float) -> str:
    """A level as a percentage, never rounded up."""
    return f"{float(Context(6, ROUND_FLOOR).create_decimal(f'{100 * level:.12g}')):g}%"


def amount(delta: float) -> str:
    """A tolerance to four digits, never rounded down."""
    rounded = float(Context(4, ROUND_CEILING).create_decimal(f"{delta:.12g}"))
    return f"{rounded:,.0f}" if 10_000 <= rounded < 1e15 else f"{rounded:g}"


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.12g}"


def duration(*seconds: float) -> str:
    """One time or a range of them, to two digits, each end in the unit that suits it."""
    suited = (next((_rough(end / size), unit) for unit, size, least in UNITS if end >= least * size) for end in seconds)
    *low, (figure, unit) = dict.fromkeys(suited)
    return " to ".join([*(each if own == unit else f"{each} {own}" for each, own in low), f"{figure} {unit}"])


def extreme(goal: str) -> str:
    return "highest" if goal == "max" else "lowest"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rarer_than(one_in: int, least: int) -> str:
    """Describe the events that the runs may not have shown: in the answer, and in the system that was run `least`."""
    others = f" (one in {least:,} for the systems that were run least)" * (2 * least <= one_in)
    return f"rarer than about one run in {one_in if others else least:,}{others}"


def some_systems(count: int, names: list[str]) -> str:
    """`names` are those of the first few."""
    more = f"; and {count - len(names):,} more" if count > len(names) else ""
    return f"{counted(count, 'system')} ({'; '.join(names)}{more})"
