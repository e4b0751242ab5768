"""The cells of a text file or a worksheet as they lie, and how the table is found among them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import InputError
from shortlist.models.names import fold
from shortlist.tables import cells as cell_text
from shortlist.tables.columns import Cells, Column, Mask
from shortlist.tables.headers import names_runs, role
from shortlist.tables.options import ReadOptions
from shortlist.tables.sheet import LeftOut, Sheet, check_cells
from shortlist.tables.units import is_unit

TITLE_ROWS = 100
HEAD_CELLS = 200_000  # a very wide table has fewer rows searched for its header
FEWEST_HEAD_ROWS = 12
COMMENTS = "that start with #"
_COMMENT = re.compile(r"#(?!(N/A|[A-Z/0]+[!?]|[0-9a-fA-F]{6})$)")  # neither a spreadsheet's error nor a colour


@dataclass
class Grid:
    """`rows` has the number that the user sees beside each row.

    `quoted` says that a text file opens with a quote, and `commented` that one of its lines starts with #.
    """

    columns: list[Column]
    rows: NDArray[Any]
    delimiter: str | None = None
    quoted: bool = False
    commented: bool = False

    @classmethod
    def of(cls, cells: Cells, rows: NDArray[Any], delimiter: str | None = None) -> Grid:
        return cls([Column(each) for each in cells.T], rows, delimiter)

    def keep(self, mask: Mask) -> Grid:
        if mask.all():
            return self
        return replace(self, columns=[column.keep(mask) for column in self.columns], rows=self.rows[mask])

    def filled(self) -> Grid:
        """Without the empty rows."""
        used = np.zeros(len(self.rows), dtype=bool)
        for column in self.columns:
            used |= ~column.equals("")
            if used.all():
                break
        if not used.any():
            raise InputError("", "the file is empty")
        return self.keep(used)

    def below(self, place: int) -> Mask:
        mask = np.ones(len(self.rows), dtype=bool)
        mask[: place + 1] = False
        return mask

    def row(self, place: int) -> list[Any]:
        return [column[place] for column in self.columns]

    def header(self, place: int) -> list[str]:
        return [" ".join(cell_text.label(cell).split()) for cell in self.row(place)]

    @cached_property
    def head(self) -> Cells:
        """The first rows, among which the header is."""
        height = min(len(self.rows), 2 * TITLE_ROWS, max(HEAD_CELLS // len(self.columns), FEWEST_HEAD_ROWS))
        return np.array([column.at(range(height)) for column in self.columns], dtype=object).T


Framing = Callable[[Grid, ReadOptions], Sheet]


def find_table(grid: Grid, options: ReadOptions) -> Sheet:
    """The table within a grid that has no empty rows, without its title, empty columns and repeats of its header."""
    if options.header_row == 0:
        header = ["" if column.equals("").all() else f"x{j + 1}" for j, column in enumerate(grid.columns)]
        return table_below(grid, -1, header, options)
    top = header_place(grid, options.header_row)
    names = grid.header(top)
    used = [name for name, cells in zip(names, grid.head[top:].T, strict=True) if (cells != "").any()]
    if len(set(used)) < len(used) or "" in used[1:]:
        for upper in (top - 1, top):
            if tiers := _two_rows(grid, upper):
                names = [" ".join(dict.fromkeys(filter(None, pair))) for pair in tiers]
                sheet = table_below(grid, upper + 1, names, options)
                sheet.tiers = {name: pair for name, pair in zip(names, tiers, strict=True) if name not in pair}
                return sheet
    return table_below(grid, top, names, options)


def _two_rows(grid: Grid, top: int) -> list[tuple[str, str]] | None:
    """Pair the names in two rows of header, if that gives each column its own. An upper name spans gaps after it."""
    if not 0 <= top < len(grid.rows) - 2 or not any(map(cell_text.is_number, grid.row(top + 2))):
        return None
    upper, lower = grid.header(top), grid.header(top + 1)
    if sum(map(bool, upper)) < 2 or sum(map(bool, lower)) < 2 or any(map(cell_text.is_number, lower)):
        return None
    for j in range(1, len(upper)):
        upper[j] = upper[j] or (upper[j - 1] if lower[j] else "")
    pairs = list(zip(upper, lower, strict=True))
    return pairs if len(set(named := list(filter(any, pairs)))) == len(named) else None


def table_below(grid: Grid, top: int, header: list[str], options: ReadOptions) -> Sheet:
    below = grid.below(top)
    if top >= 0 and sum(map(bool, header)) > 1 and not any(map(cell_text.is_number, header)):
        below &= ~_rows_like(grid, top)
    comments = below & (_comments(grid.columns[0]) if grid.commented else False)
    left_out = (LeftOut.of(grid.rows[comments], COMMENTS),) if 0 < comments.sum() < below.sum() else ()
    below &= ~comments if left_out else True
    if (units := _units(grid, below, header)) is not None:
        below[below.argmax()] = False
    if not below.any():
        raise InputError("", f"there are no rows below the header in row {grid.rows[top]}")
    body, columns = grid.keep(below), dict[str, Column]()
    if _lacks_corner(body, header):
        header = ["", *header[:-1]]
    for j, (name, column) in enumerate(zip(header, body.columns, strict=True)):
        if not name and (empty := column.equals("")).all():
            continue
        if not name and (columns or empty.any()):
            place = empty.argmin()
            raise InputError(
                "",
                f"row {body.rows[place]}: {column[place]!r:.60} is in column {j + 1}, which has no header in row "
                f"{grid.rows[top]}. Name it, quote text that holds the delimiter, or set `header_row` or `delimiter`",
            )
        if name in columns:
            raise InputError("", f"row {grid.rows[top]}: two columns are named {name!r:.60}; rename one")
        columns[name] = column
    check_cells(len(body.rows), len(columns))
    return Sheet(columns, body.rows, options, grid.delimiter, left_out=left_out, units=units or {})


def _comments(column: Column) -> Mask:
    """Among names, #2 is a name; among numbers, it starts a row that was disabled."""
    cells = column.levels()
    marked = np.array([bool(_COMMENT.match(cell)) for cell in cells])
    if not any(cell_text.is_number(cell) for cell in cells[:TITLE_ROWS]):
        marked &= [not cell[1:2].isdigit() for cell in cells]
    return marked[column.spellings.codes]


def _units(grid: Grid, below: Mask, header: list[str]) -> dict[str, str] | None:
    """Return the units by header, if the first row holds nothing but dashes and units above numbers."""
    place, found = int(below.argmax()), {}
    for name, column in zip(header, grid.columns, strict=True):
        if (cell := cell_text.label(column[place])).strip("-–—[]()# "):
            above_number = place + 1 < len(below) and cell_text.is_number(column[place + 1])
            if not (
                (above_number and (is_unit(cell) or cell[0] + cell[-1] in ("[]", "()")))
                or fold(cell) in ("unit", "units")
            ):
                return None
            found[name] = cell.strip("([])")
    return found


def _rows_like(grid: Grid, top: int) -> Mask:
    alike = grid.below(top)
    for column in grid.columns:
        alike &= column.equals(column[top])
        if not alike.any():
            break
    return alike


def _lacks_corner(body: Grid, header: list[str]) -> bool:
    """R's write.table starts each row with its name, but leaves no place for the names in the header."""
    if body.delimiter is None or len(header) < 2 or header[-1] or not all(header[:-1]):
        return False
    first, count = body.columns[0], len(body.rows)
    if body.columns[-1].equals("").any() or first.groups.size < count:
        return False
    # Without R's quotes, a cell too many is as likely to come of a decimal comma.
    return body.quoted or (body.delimiter != "," and first.at([0, count - 1]) == ["1", str(count)])


def header_place(grid: Grid, given: int | None) -> int:
    rows = grid.rows
    if given is not None:
        if given not in rows:
            raise InputError("header_row", f"row {given} is empty")
        return int(rows.searchsorted(given))
    cells = grid.head
    filled = cells != ""
    counts = filled.sum(axis=1)
    width = Counter(counts[len(counts) // 2 :].tolist()).most_common(1)[0][0]
    top = 0
    while top < min(len(counts) - 2, TITLE_ROWS) and _is_title(cells, rows, counts, top, width):
        top += 1
    header = cells[top][filled[top]]
    numbers = [cell for cell in header if cell_text.is_number(cell)]
    if not any(str(cell).endswith("%") for cell in cells[min(top + 1, len(cells) - 1)]) or "mean" in map(
        role, map(str, header)
    ):
        numbers = [cell for cell in numbers if not str(cell).endswith("%")]  # percentiles, or systems named by a rate
    corner = cells[top, filled[top : top + 2].any(axis=0).argmax()]
    if numbers and not (isinstance(corner, str) and (names_runs(corner) or fold(corner) in ("name", "system"))):
        raise InputError(
            "header_row",
            f"row {rows[top]} holds the number {cell_text.label(numbers[0])}, so it may be data and not a header. "
            f"Set `header_row` to the header's row ({rows[top]} if it is this one), or to 0 if there is none",
        )
    return top


def _is_title(cells: Cells, rows: NDArray[Any], counts: Any, top: int, width: int) -> bool:
    """A row is a title if it is much narrower than the table, or is set apart above a row of nothing but text."""
    words = [cell for cell in cells[top] if cell != ""]
    if counts[top] < width and (counts[top] == 1 or str(words[0]).startswith("#") or str(words[0]).endswith(":")):
        pandas_index = width == 2 and cells[top, 0] == "" and cells[top + 1, 0] in ("0", 0.0)
        return not pandas_index
    for below in range(top + 1, min(len(counts) - 1, top + 12)):
        apart = rows[below] > rows[below - 1] + 1 and rows[below + 1] == rows[below] + 1
        if (apart or counts[top:below].max() < counts[below]) and counts[below] >= width:
            if any(map(cell_text.is_number, cells[below])):
                return False
            return any(map(cell_text.is_number, cells[below + 1]))
    return False
