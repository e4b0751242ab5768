"""CSV, TSV and their kin. Python's reader splits a small file; `large_text.py` gives Arrow what it can of a big one."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.tables.cells import is_number
from shortlist.tables.formats.lines import Lines
from shortlist.tables.grid import Framing, Grid, find_table
from shortlist.tables.options import ReadOptions
from shortlist.tables.sheet import Sheet

DELIMITERS = "\t;|,"  # on a tie the first wins: a comma is the likeliest to be part of a cell
SAMPLE_ROWS = 200
SAMPLE_BYTES = 2_000_000
SMALL_BYTES = 2**18  # Python splits this much in less time than it takes to import Arrow
_OPENING = re.compile(rb"(?:[ \t]*(?:#.*)?\n)+")


def read_delimited(text: str | bytes, options: ReadOptions, framing: Framing = find_table) -> Sheet:
    """`text` has Unix line ends. Bytes are UTF-8."""
    return framing(split(text.encode() if isinstance(text, str) else text, options.delimiter), options)


def split(data: bytes, delimiter: str | None) -> Grid:
    start = 0
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', data[:1000].decode(errors="ignore"), re.IGNORECASE):
        delimiter, start = delimiter or declared[1], data.index(b"\n")
    opening = _OPENING.match(data, start)
    body = opening.end() if opening and opening.end() < len(data) else start
    delimiter = delimiter or _detect(_head(data, body))
    if delimiter in '"\0':
        raise InputError("delimiter", f"cannot be {delimiter!r}")
    if b"#" in data[start:body]:
        data = data[:start] + _uncommented(data[start:body].decode(), _head(data, body), delimiter) + data[body:]
    data = data if delimiter == " " or data.isascii() else data.replace("\u00a0".encode(), b" ")
    lines = Lines(data, delimiter, start)
    if len(data) > SMALL_BYTES:
        from shortlist.tables.formats.large_text import split_large

        grid = split_large(lines)
    else:
        grid = Grid.of(*lines.read_until(len(data)), delimiter)
    grid.quoted, grid.commented = data.startswith(b'"'), b"#" in data and b"\n#" in data
    return grid.filled()


def _uncommented(opening: str, head: str, delimiter: str) -> bytes:
    """The opening lines made empty, but for one that is the header, as numpy.savetxt writes it."""
    lines, rows = opening.split("\n"), list(islice(_sample(map(str.strip, head.split("\n")), delimiter), 2))
    numbers, found = [any(is_number(cell.strip()) for cell in row) for row in rows], []
    for place, line in enumerate(lines if rows and numbers != [False, True] else []):
        bare = line.strip().lstrip("# ")
        ways = [*_sample([bare, line.strip()], delimiter)][:: -1 if bare[:1] == delimiter else 1]
        ways += [re.split(r"\s*[,;\t]\s*", bare), bare.split()] if numbers[0] else []
        if cells := next((way for way in ways if len(way) == len(rows[0]) and re.search(r"\w", bare)), None):
            found.append((-sum(map(is_number, cells)), place, cells))
    _, header, cells = max(found, default=(0, 0, []))
    lines[:header] = [""] * header
    lines[header] = delimiter.join('"{}"'.format(cell.replace('"', '""')) for cell in cells)
    return "\n".join(line if found or place == header else "" for place, line in enumerate(lines)).encode()


def _head(data: bytes, start: int) -> str:
    """Enough lines to judge by."""
    lines = islice(filter(bytes.strip, io.BytesIO(data[start : start + SAMPLE_BYTES])), 10 * SAMPLE_ROWS)
    head = b"".join(lines).decode(errors="ignore")
    return re.sub(r"(?m)^#.*\n", "", head) or head


def _sample(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    with suppress(csv.Error):
        yield from islice(filter(None, csv.reader(lines, delimiter=delimiter, skipinitialspace=True)), SAMPLE_ROWS)


def _detect(head: str) -> str:
    """Return the delimiter that splits the most rows, and failing that the most alike.

    `csv.Sniffer` fails on a title, a footer or ragged rows. CleverCSV splits a lone column at a space in its header.
    """

    def score(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in _sample(io.StringIO(head), delimiter) if len(row) > 1)
        return widths.total(), max(widths.values(), default=0)

    best = max(DELIMITERS, key=score)
    rows = list(_sample((" ".join(line.split()) for line in head.split("\n")), " "))
    if score(best)[0] < len(rows) and _aligned(rows, quoted=head.startswith('"')):
        return " "
    return best if score(best)[0] else ","


def _aligned(rows: list[Any], quoted: bool) -> bool:
    """Whether spaces give each row the same cells. R's header is one short, over rows that are quoted or numbered."""
    widths = np.array(list(map(len, rows)))
    if len(rows) > 2 and widths[0] == widths[1] - 1 and (quoted or [rows[1][0], rows[2][0]] == ["1", "2"]):
        widths[0] += widths[0] > 1 or quoted
    return bool((widths == widths[0]).all()) and widths[0] > 1 and any(map(is_number, rows[-1]))
