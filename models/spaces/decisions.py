"""The decisions of a search: as users write them, and as positions from 0 to 1.

A decision with n values gives each a cell of width 1/n, and its position is the middle of that cell. A continuous
decision is cut into 10,000 to 100,000 steps of a power of ten, so that its values are short to read and to type.
A range over several powers of ten gives half of its positions to those powers evenly, so that all of them are searched.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.models.spec import Strict
from shortlist.models.streams import Floats, Ints
from shortlist.models.systems import column, is_json

DIGITS = 4  # of a continuous value, beyond the leading digit of its range's width
FINE_DIGITS = 7  # more, where an equality needs them
NARROWEST = 1e-10  # of its ends: a narrower range has too few floats in it
WIDE = 1000  # the ratio of its ends from which a range is searched by ratios as well as by differences
MOST_STEPS = 10**14  # a position, as a float, tells this many apart
MOST_CHOICES = 200
MOST_LISTED = 1_000_000


@dataclass(frozen=True)
class Real:
    """A decision that takes any number from `low` to `high`, both included.

    Args:
        low, high: The ends of the range.
        log: Search by ratios alone. A range over three powers of ten or more is searched both ways anyway.
        step: Take only `low`, `low + step` and so on. The values are integers if `low` and `step` are whole.

    Example:
        >>> import shortlist
        >>> def cost(price, rng):
        ...     return (price - 2.5) ** 2 + rng.normal(0, 0.01)
        >>> space = {"price": shortlist.Real(1, 8, step=0.5)}
        >>> shortlist.search(cost, space, goal="min", budget=200, seed=1, workers=0).best["system"]
        {'price': 2.5}
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None


class RangeSpec(Strict):
    low: float = Field(ge=-1e100, le=1e100, description="The least value.")
    high: float = Field(ge=-1e100, le=1e100, description="The greatest value.")
    step: float | None = Field(None, gt=0, description="The distance between values: 1 for whole numbers. Unset: any.")
    log: bool = Field(False, description="Search on a logarithmic scale.")


class Decision:
    """`size` is the number of values, or None if it is continuous. Values that are not `ordered` are mere choices."""

    size: int | None
    ordered = True

    def values(self, positions: Floats) -> NDArray[Any]:
        raise NotImplementedError

    def snap(self, positions: Floats) -> Floats:
        """Return the positions of the values that these fall on."""
        raise NotImplementedError

    def position(self, value: object) -> float | None:
        """Return that of the nearest value, or None if nothing is near: text for a number, or an unknown choice."""
        raise NotImplementedError

    def positions(self, values: Sequence[object]) -> Floats:
        """Return the `position` of each of some values that it has."""
        known = {(type(it), repr(it)): it for it in values}
        found = {key: self.position(it) for key, it in known.items()}
        return np.array([found[type(it), repr(it)] for it in values], dtype=float)

    def offers(self, values: Sequence[object]) -> NDArray[np.bool_]:
        """Mark the values that it has."""
        found = {key: bool(self.own(it)) for key, it in {(type(it), repr(it)): it for it in values}.items()}
        return np.array([found[type(it), repr(it)] for it in values], dtype=bool)

    def own(self, value: object) -> list[object]:
        """Return the value as the decision has it, such as 3 for 3.0, in a list that is empty if it lacks it."""
        if (position := self.position(value)) is None:
            return []
        found = self.values(np.array([position])).tolist()
        return found if not (is_number(value) and self.ordered) or math.isclose(found[0], value, rel_tol=1e-12) else []  # type: ignore[arg-type]

    def adjacent(self, position: float) -> Floats:
        """Return the positions one step away: the next value on each side, or every other choice."""
        raise NotImplementedError


class ListedDecision(Decision):
    size: int

    def __init__(self, values: Sequence[object], field: str) -> None:
        if not values:
            raise InputError(field, "has no values")
        if odd := [value for value in values if not is_json(value)]:
            raise InputError(field, f"holds {odd[0]!r:.60}, which JSON cannot; use a finite number or text")
        self.ordered = all(map(is_number, values))
        if len(values) > (most := MOST_LISTED if self.ordered else MOST_CHOICES):
            raise InputError(field, f"{len(values):,} values is over the limit of {most:,}")
        if self.ordered:
            self._values = column(sorted(set(values)))
        else:
            self._values = column(list({json.dumps(value, sort_keys=True): value for value in values}.values()))
        self.size = len(self._values)

    def cells(self, positions: Floats) -> Ints:
        return np.clip(np.floor(positions * self.size), 0, self.size - 1).astype(np.int64)

    def values(self, positions: Floats) -> NDArray[Any]:
        return self._values[self.cells(positions)]

    def snap(self, positions: Floats) -> Floats:
        return (self.cells(positions) + 0.5) / self.size

    def position(self, value: object) -> float | None:
        if self.ordered and is_number(value):
            return (int(np.abs(self._values.astype(float) - value).argmin()) + 0.5) / self.size
        listed = self._values.tolist()
        alike = [place for place, each in enumerate(listed) if each == value]  # such as 1 and True
        alike.sort(key=lambda place: type(listed[place]) is not type(value))
        return (alike[0] + 0.5) / self.size if alike else None

    def adjacent(self, position: float) -> Floats:
        distance = np.abs(np.arange(self.size) - self.cells(np.array(position)))
        return (np.flatnonzero(distance == 1 if self.ordered else distance > 0) + 0.5) / self.size


class Ranged(Decision):
    """Numbers from `low` to `high`. With `fine` set, a continuous one keeps all the digits that an equality needs."""

    def __init__(self, spec: RangeSpec, field: str) -> None:
        self.low, self.high, self.log, self.step, self.fine = spec.low, spec.high, spec.log, spec.step, False
        if spec.low > spec.high or (spec.low == spec.high and spec.step is None):
            hint = f"; to fix it, give [{spec.low:g}]" if spec.low == spec.high else ""
            raise InputError(field, f"is empty: low ({spec.low:g}) must be below high ({spec.high:g}){hint}")
        if spec.log and spec.low <= 0:
            raise InputError(field, f"a logarithmic range must start above 0 (got {spec.low:g})")
        self.size, self._whole, half = None, False, 0.0
        if spec.step is None:
            if spec.high - spec.low < max(NARROWEST * max(abs(spec.low), abs(spec.high)), 1e-100):
                advice = f"Fix it as [{spec.low!r}], or search for a decision in other units"
                raise InputError(field, f"from {spec.low!r} to {spec.high!r} is too narrow to divide. {advice}")
            self._decimals = DIGITS - math.floor(math.log10(spec.high - spec.low))
        else:
            if max(spec.high - spec.low, abs(spec.low), abs(spec.high)) / spec.step > MOST_STEPS:
                raise InputError(field, "its step is too small for numbers of this size; leave the step out")
            self.size = math.floor((spec.high - spec.low) / spec.step + 1e-9) + 1
            self._decimals = max(_decimals(spec.low), _decimals(spec.step))
            self._whole = not self._decimals and max(abs(spec.low), abs(spec.high)) < 2**53
            self.high, half = round(spec.low + (self.size - 1) * spec.step, self._decimals), spec.step / 2
        self._by_ratios = self.log or self._spans_decades()
        # The change in the number that counts as much as a factor of e. Each gives half of a wide range's positions.
        self._unit = math.inf if self.log or not self._by_ratios else self.high / math.log(self.high / self.low)
        start = max(self.low - half, self.low / 2) if self._by_ratios else self.low - half
        self._start = self._scaled(start)
        self._width = self._scaled(self.high + half) - self._start

    def _spans_decades(self) -> bool:
        return self.low > 0 and self.high >= WIDE * self.low

    def _scaled(self, values: Any) -> Any:
        return np.log(values) + values / self._unit if self._by_ratios else values

    def _unscaled(self, scaled: Floats) -> Floats:
        if self._unit < math.inf:
            from scipy.special import wrightomega

            return np.asarray(self._unit * wrightomega(scaled - math.log(self._unit)))
        return np.exp(scaled) if self.log else scaled

    def exact(self, positions: Floats) -> Floats:
        """Return the numbers at these positions, before any rounding."""
        return self._unscaled(self._start + np.clip(positions, 0, 1) * self._width)

    def _numbers(self, positions: Floats, short: bool = False) -> Floats:
        numbers, more = self.exact(positions), FINE_DIGITS * (self.fine and not short)
        if self.step is not None:
            numbers = np.round(self.low + np.rint((numbers - self.low) / self.step) * self.step, self._decimals)
        elif self._by_ratios:
            decimals = np.maximum(DIGITS - np.floor(np.log10(numbers)), self._decimals).astype(int) + more
            numbers = np.array(list(map(round, numbers.tolist(), decimals.tolist())))
        else:
            numbers = np.round(numbers, self._decimals + more)
        return np.clip(numbers, self.low, self.high) + 0.0

    def shortened(self, positions: Floats) -> Floats:
        """Return the positions of the nearest values that have the usual few digits."""
        return self._positions(self._numbers(positions, short=True))

    def _positions(self, numbers: Any) -> Floats:
        return (self._scaled(numbers) - self._start) / self._width

    def values(self, positions: Floats) -> NDArray[Any]:
        return self._numbers(positions).astype(np.int64 if self._whole else float)

    def snap(self, positions: Floats) -> Floats:
        return self._positions(self._numbers(positions))

    def position(self, value: object) -> float | None:
        if not is_number(value):
            return None
        return float(self.positions([value])[0])

    def positions(self, values: Sequence[object]) -> Floats:
        return self.snap(self._positions(np.clip(np.array(values, dtype=float), self.low, self.high)))

    def own(self, value: Any) -> list[object]:
        if self.step is None:
            return [float(value)] if is_number(value) and self.low <= value <= self.high else []
        return super().own(value)

    def adjacent(self, position: float) -> Floats:
        if self.step is None:
            return np.zeros(0)
        numbers = self._numbers(np.array([position])) + np.array([-self.step, self.step])
        inside = (numbers > self.low - self.step / 2) & (numbers < self.high + self.step / 2)
        return self.snap(self._positions(np.clip(numbers[inside], self.low, self.high)))


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300


def is_interval(values: object) -> TypeGuard[tuple[float, float]]:
    """Tell whether it is a (low, high) tuple."""
    numbers = int | float | np.integer | np.floating
    return (
        type(values) is tuple
        and len(values) == 2
        and all(isinstance(it, numbers) and type(it) is not bool for it in values)
    )


def _decimals(number: float) -> int:
    """Count the decimal places of the number as it is written."""
    return max(-int(Decimal(repr(number)).normalize().as_tuple().exponent), 0)
