"""A table's columns under their headers, whatever file they came from, and the numbers in them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import InputError, unknown
from shortlist.models.names import match
from shortlist.tables import cells as cell_text
from shortlist.tables import units
from shortlist.tables.columns import Cells, Column, Mask
from shortlist.tables.options import ReadOptions

MAX_CELLS = 30_000_000  # below the header
MAX_WIDTH = 200_000
SHOWN_ROWS = 5


def check_cells(height: int, width: int) -> None:
    if height * width > MAX_CELLS or width > MAX_WIDTH:
        raise InputError("", f"the table is over the limit of {MAX_CELLS:,} cells or {MAX_WIDTH:,} columns")


@dataclass(frozen=True)
class LeftOut:
    """Rows that were not used: how many, why, and the numbers of the first few."""

    count: int
    reason: str
    rows: list[int]

    @classmethod
    def of(cls, rows: NDArray[Any], reason: str) -> LeftOut:
        return cls(len(rows), reason, rows[:SHOWN_ROWS].tolist())


@dataclass(frozen=True)
class Origin:
    """What is known of the columns from the tool that wrote them. None stands for not known."""

    tool: str | None = None
    layout: str | None = None
    system: list[str] | None = None
    runs: list[str] | None = None
    counter: str | None = None
    """The column that counts each design's runs, so that a repeat in it means a second design."""
    value: str | None = None
    parameters: list[str] | None = None
    outputs: list[str] | None = None
    measures: list[str] = field(default_factory=list)
    remark: str | None = None
    """What was done to make the file a table, for the account of the reading."""
    row_word: str = "row"
    """What a row is called in messages, if the file had it as a column."""
    printed: bool = False
    """The text looks laid out for people, which is the likely cause if it cannot be read."""
    adaptive: bool = False
    """A procedure may have given each system its own count of one sequence of replications."""


@dataclass
class Sheet:
    """`rows` has the number that the user sees beside each row. `delimiter` is that of a text file. `typed` says that
    the source tells text from numbers itself, as JSON does, and `by_hand` that it is a dict of lists in a program.
    """

    columns: dict[str, Column]
    rows: NDArray[Any]
    options: ReadOptions
    delimiter: str | None = None
    typed: bool = False
    text_columns: set[str] = field(default_factory=set)
    """Columns that say nothing about the decimal mark. Fill it before reading numbers."""
    by_hand: bool = False
    origin: Origin = field(default_factory=Origin)
    left_out: tuple[LeftOut, ...] = ()
    whole: Sheet | None = None
    """The sheet of which this is some rows."""
    units: dict[str, str] = field(default_factory=dict)
    """By column: from a row of units, or from the cells once they have been read."""
    tiers: dict[str, tuple[str, str]] = field(default_factory=dict)
    """The upper and the lower name of each column that has two."""
    _points: dict[frozenset[str], str] = field(default_factory=dict)

    def find(self, name: str, option: str) -> str:
        if (found := name if name in self.columns else match(" ".join(name.split()), self.columns)) is None:
            raise InputError(option, unknown("column", name, list(self.columns)[:50]))
        return found

    def at(self, name: str, place: Any) -> str:
        return f"{self.origin.row_word} {self.rows[place]}, column {name[:60]!r}"

    def without(self, mask: Mask, reason: str) -> Sheet:
        """The other rows. `reason` completes "3 rows ..." in the account of the reading."""
        if not mask.any():
            return self
        kept = ~mask
        return replace(
            self,
            columns={name: column.keep(kept) for name, column in self.columns.items()},
            rows=self.rows[kept],
            left_out=(*self.left_out, LeftOut.of(self.rows[mask], reason)),
            whole=self.whole or self,
        )

    def point_for(self, name: str) -> str:
        return self.point if self.columns[name].has_marks() else "."

    def numbers(self, name: str, advice: str) -> list[Any]:
        """A column as ints and floats, with None where it is empty. `advice` ends the message about other text."""
        column = self.columns[name]
        return np.array(self._levels(name, column, None, advice), dtype=object)[column.spellings.codes].tolist()

    def floats(self, name: str, advice: str | None) -> Cells:
        """A column with NaN where it is empty, and without `advice`, also where it has other text.

        Its cells may all carry one unit, or be durations, or be true or false.
        """
        column = self.columns[name]
        values, odd = column.plain_part(self.point_for(name))
        if odd.any():
            rest = column.keep(odd)
            levels = self._levels(name, rest, np.flatnonzero(odd), advice, measured=True)
            try:
                values[odd] = np.array(levels, dtype=float)[rest.spellings.codes]
            except OverflowError:
                raise InputError("", f"column {name!r:.60} holds a number that is too large to average") from None
        return values

    def _levels(self, name: str, cells: Column, places: Any, advice: str | None, measured: bool = False) -> list[Any]:
        """The number in each distinct cell. `places` says where the cells are, if they are only part of the column."""
        found, point, signs = [], self.point_for(name), set[str]()
        unit = "" if len(cells) < len(self.columns[name]) else None
        for cell, first in zip(cells.levels(), cells.spellings.firsts.tolist(), strict=True):
            place, value, own = first if places is None else places[first], cell_text.number(cell, point), ""
            if (
                measured
                and value is not None
                and advice
                and len(signs := signs | cell_text.CURRENCIES.intersection(str(cell))) > 1
            ):
                raise InputError(
                    "", f"{self.at(name, place)}: {cell!r:.60} is in another currency; give all in one unit"
                )
            if value is None and measured:
                value, own = units.quantity(cell, point)
                value = None if unit == "" and not units.has_unit(cell) else value
            if (
                value is not None
                and (own or abs(value) > 0)
                and own != (unit := own if unit is None else unit)
                and advice
            ):
                others = f"in {unit}, as those above are" if unit else "a bare number, as others are"
                raise InputError("", f"{self.at(name, place)}: {cell!r:.60} is not {others}; give all in one unit")
            if value is None and advice and not cell_text.is_missing(cell):
                if fault := cell_text.fault_in(cell):
                    raise InputError("", f"{self.at(name, place)}: {cell!r:.60} is not a number: it {fault}")
                if cell_text.is_number(cell):
                    advice = f"the decimal mark is {point!r}. Mend it, or set `decimal`"
                elif not place:
                    advice += "; if this row is the header, set `header_row`"
                raise InputError("", f"{self.at(name, place)}: {cell!r:.60} is not a number; {advice}")
            found.append(value if value == value else None)
        self.units |= {name: stated} if (stated := unit or "".join(signs)) else {}
        return found

    @property
    def point(self) -> str:
        """The decimal mark, as the first number to show it has it. Any that disagrees is an error when it is read."""
        if (passed_over := frozenset(self.text_columns)) not in self._points:
            self._points[passed_over] = self.options.decimal or (self.whole or self)._find_point(passed_over)
        return self._points[passed_over]

    def _find_point(self, passed_over: frozenset[str]) -> str:
        usual = "," if self.delimiter == ";" else "."
        doubt = None
        for name, column in self.columns.items():
            if name in passed_over or not (column.numeric or has_units(column)):
                continue
            for place, cell in column.marked():
                if (mark := cell_text.mark_shown_by((units.split_cell(cell) or [cell])[0])) in (".", ","):
                    return mark
                if mark and usual not in cell:
                    doubt = doubt or f"{self.at(name, place)}: {cell!r}"
        if doubt:
            raise InputError(
                "decimal", f"{doubt} may have a decimal mark or a thousands separator. Set `decimal` to '.' or ','"
            )
        return usual


def has_units(column: Column) -> bool:
    return cell_text.mostly(units.has_unit, column.sample())
