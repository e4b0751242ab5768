"""A space of designs: named decisions, and a condition on them.

To the search a design is a point: a row with a position from 0 to 1 for each decision that has more than one value.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import InputError, unknown
from shortlist.models.expressions import Expression
from shortlist.models.names import match
from shortlist.models.spaces.conditions import Condition
from shortlist.models.spaces.decisions import Decision, ListedDecision, Ranged, RangeSpec, is_number
from shortlist.models.spaces.equalities import Equalities
from shortlist.models.streams import Floats
from shortlist.models.systems import MAX_COLUMNS, SystemTable, column, is_json

FIELD = "systems.space"
MOST_DECISIONS = 50

Design = dict[str, object]


class Space:
    """`where` is an expression of the decisions, or a function that says whether a design is allowed."""

    ranged: type[Ranged] = Ranged

    def __init__(
        self,
        decisions: Mapping[str, RangeSpec | Sequence[object]],
        where: str | Callable[[Design], object] | None = None,
    ) -> None:
        if len(decisions) > MAX_COLUMNS:
            raise InputError(FIELD, f"{len(decisions):,} decisions is over the limit of {MOST_DECISIONS}")
        self.decisions: dict[str, Decision] = {
            name: self.ranged(it, f"{FIELD}.{name}")
            if isinstance(it, RangeSpec)
            else ListedDecision(it, f"{FIELD}.{name}")
            for name, it in decisions.items()
        }
        self.free = {name: decision for name, decision in self.decisions.items() if decision.size != 1}
        if not self.free:
            raise InputError(FIELD, "there is nothing to search: give a decision with more than one value")
        if len(self.free) > MOST_DECISIONS:
            message = f"{len(self.free):,} decisions is over the limit of {MOST_DECISIONS}; fix those that matter least"
            raise InputError(FIELD, message)
        self.choices = np.array([0 if each.ordered else each.size for each in self.free.values()], dtype=np.int64)
        self.cell = np.array([1 / each.size if each.size else 0.0 for each in self.free.values()])
        self._tests: list[Callable[[dict[str, NDArray[Any]]], Any]] = []
        self._fine: dict[str, Ranged] = {}  # the continuous decisions that equalities name
        self._equalities: Equalities | None = None
        if isinstance(where, str):
            self.require(where, "systems.where")
        elif where is not None:
            self._tests.append(lambda columns: np.array([not where(row) for row in _rows(columns)], dtype=float))

    def require(self, condition: str, field: str) -> None:
        """Allow only the designs that also meet this."""
        read = Condition(condition, self.decisions, field, "decision")
        continuous = {name: it for name, it in self.free.items() if isinstance(it, Ranged) and it.size is None}
        if differences := read.take_equalities(continuous):
            self._solve(
                differences, {name: continuous[name] for it in differences for name in it.used if name in continuous}
            )
        self._tests.append(read.violation)

    def _solve(self, differences: list[Expression], decisions: dict[str, Ranged]) -> None:
        """Move these decisions, from now on, so that every one of the differences is 0."""
        places = {name: j for j, name in enumerate(self.free) if name in decisions}

        def residuals(points: Floats) -> Floats:
            columns = self.columns(points) | {name: decisions[name].exact(points[:, j]) for name, j in places.items()}
            return np.column_stack([each.numbers(columns) for each in differences])

        for decision in decisions.values():
            decision.fine = True
        self._fine, self._equalities = decisions, Equalities(residuals, np.array([*places.values()]), len(self.free))

    @property
    def size(self) -> int | None:
        """The number of designs before any condition, or None if a decision is continuous."""
        sizes = [decision.size or 0 for decision in self.free.values()]
        return math.prod(sizes) or None

    def snap(self, points: Floats) -> Floats:
        """Return the points of the designs that these fall on, once they have been moved onto any equalities."""
        points = self._each_snapped(points)
        if self._equalities is None or not len(points):
            return points
        return self._each_snapped(self._equalities.met(points, lambda near: self._each_snapped(near, short=True)))

    def _each_snapped(self, points: Floats, short: bool = False) -> Floats:
        snaps = [
            self._fine[name].shortened if short and name in self._fine else it.snap for name, it in self.free.items()
        ]
        return np.column_stack([snap(points[:, j]) for j, snap in enumerate(snaps)])

    def columns(self, points: Floats) -> dict[str, NDArray[Any]]:
        positions, middle = dict(zip(self.free, points.T, strict=True)), np.full(len(points), 0.5)
        return {name: decision.values(positions.get(name, middle)) for name, decision in self.decisions.items()}

    def designs(self, points: Floats) -> list[Design]:
        return _rows(self.columns(points))

    def table(self, points: Floats) -> SystemTable:
        return SystemTable(self.columns(points))

    def violation(self, points: Floats) -> Floats:
        """Return 0 for each design that is allowed, and more the further it is from that."""
        found = np.zeros(len(points))
        if self._tests and len(points):
            columns = self.columns(points)
            for test in self._tests:
                found += test(columns)
            found += self._equalities.misses(points) if self._equalities else 0.0
        return found

    def neighbours(self, point: Floats, stride: float = 0.0) -> Floats:
        """List the allowed designs that differ from this one in one decision: by one step, or a longer `stride`."""
        found = [np.zeros((0, len(point)))]
        for j, decision in enumerate(self.free.values()):
            positions = decision.adjacent(float(point[j]))
            if stride and decision.ordered and (decision.size or math.inf) > 1 / stride:
                positions = np.setdiff1d(decision.snap(np.clip(point[j] + np.array([-stride, stride]), 0, 1)), point[j])
            found.append(np.tile(point, (len(positions), 1)))
            found[-1][:, j] = positions
        points = np.concatenate(found)
        return points[self.violation(points) == 0]

    def complete(self, given: Mapping[str, Any], field: str) -> Design:
        """Return the design with the space's own names, order and types. A decision with one value may be left out."""
        design, named = self.designs(np.full((1, len(self.free)), 0.5))[0], set()
        for key, value in given.items():
            if (name := match(key, self.decisions)) is None:
                raise InputError(field, unknown("decision", key, self.decisions))
            if not is_json(value) or (
                self.decisions[name].size != 1 and self.decisions[name].ordered > is_number(value)
            ):
                raise InputError(f"{field}.{name}", f"must be like the decision's other values (got {value!r:.60})")
            own = self.decisions[name].own(value)
            design[name] = own[0] if own else value if self.decisions[name].size else value + 0.0
            named.add(name)
        if missing := [name for name in self.free if name not in named]:
            raise InputError(field, f"must give every decision, and lacks {', '.join(missing):.200}")
        return design

    def outside(self, design: Design) -> list[str]:
        """List the decisions that do not offer a complete design's value."""
        return [name for name, decision in self.decisions.items() if not decision.own(design[name])]

    def nearest(self, design: Design) -> Floats:
        """Return the point of a design that is not `outside`."""
        return self.points([design])[0]

    def points(self, designs: Sequence[Design]) -> Floats:
        """Return the points of designs that are not `outside`."""
        return np.column_stack([each.positions([it[name] for it in designs]) for name, each in self.free.items()])

    def offers(self, designs: Sequence[Design]) -> NDArray[np.bool_]:
        """Mark the complete designs that are not `outside`."""
        return np.all([each.offers([it[name] for it in designs]) for name, each in self.decisions.items()], axis=0)

    def kinds(self, designs: Sequence[Design]) -> dict[str, np.dtype[Any]]:
        """Return the type of a column that holds each decision's values, and those of these designs."""
        found = {}
        for name, own in self.columns(np.full((1, len(self.free)), 0.5)).items():
            same = column([*own.tolist(), *(design[name] for design in designs)]).dtype == own.dtype
            found[name] = own.dtype if same else np.dtype(object)
        return found

    def edges(self, point: Floats) -> dict[str, str]:
        """Name the ordered decisions, of three values or more, that are within 1% of their "low" or "high" end."""
        found = {}
        for position, (name, decision) in zip(point.tolist(), self.free.items(), strict=True):
            if decision.ordered and decision.size != 2:
                low, high = decision.snap(np.array([0.0, 1.0]) if decision.size else np.array([0.01, 0.99]))
                if not low < position < high:
                    found[name] = "low" if position <= low else "high"
        return found


def _rows(columns: Mapping[str, NDArray[Any]]) -> list[Design]:
    lists = [values.tolist() for values in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
