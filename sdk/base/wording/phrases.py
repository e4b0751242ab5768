"""What the templates share."""

from __future__ import annotations

from collections.abc import Callable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

Templates = dict[str, str | Callable[..., str]]
"""By code: a format string, or a function of the figures."""


def percent(level: float) -> str:
    """A level as a percentage, never rounded up."""
    return f"{float(Context(6, ROUND_FLOOR).create_decimal(f'{100 * level:.12g}')):g}%"


def amount(delta: float) -> str:
    """A tolerance to four digits, never rounded down."""
    return f"{float(Context(4, ROUND_CEILING).create_decimal(f'{delta:.12g}')):g}"


def extreme(goal: str) -> str:
    return "highest" if goal == "max" else "lowest"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some_systems(count: int, names: list[str]) -> str:
    """`names` are those of the first few."""
    more = f"; and {count - len(names):,} more" if count > len(names) else ""
    return f"{counted(count, 'system')} ({'; '.join(names)}{more})"
