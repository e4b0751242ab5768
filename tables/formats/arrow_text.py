"""A column of text that stays in Arrow's buffers. Only large files and Arrow's own formats import this."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from shortlist.tables import cells as cell_text
from shortlist.tables.columns import SAMPLE_CELLS, Cells, Column, Groups, Mask

_PLAIN_CELL = r"^-?[0-9]+([{point}][0-9]*)?([eE][-+]?[0-9]{{1,4}})?$"
_DOUBTFUL = r"^-?[1-9][0-9]{0,2}[.,][0-9]{3}$"  # 1,234 is a number with either decimal mark


class ArrowText(Column):
    def __init__(self, text: Any) -> None:
        """`text` is a chunked array of strings with no nulls."""
        self._text = text
        self._plain: Cells | None = None

    def __len__(self) -> int:
        return len(self._text)

    @property
    def holds_numbers(self) -> bool:
        return False

    @cached_property
    def _signs(self) -> frozenset[str]:
        """Which of the signs of a plain number occur, with "x" for any character that is neither those nor a digit."""
        found: set[str] = set()
        for chunk in self._text.chunks:
            if len(chunk) and (buffer := chunk.buffers()[2]) is not None:
                start, end = np.frombuffer(chunk.buffers()[1], np.int32)[[chunk.offset, chunk.offset + len(chunk)]]
                rest = buffer[int(start) : int(end)].to_pybytes().translate(None, b"0123456789")
                found.update(sign for sign in "-+.,eE" if sign.encode() in rest)
                if rest[:100].translate(None, b"-+.,eE") or rest.translate(None, b"-+.,eE"):
                    return frozenset("x.,")
        return frozenset(found)

    def array(self) -> Cells:
        if not self.mostly_distinct:
            return np.array(self.levels(), dtype=object)[self.spellings.codes]
        cells, start = np.empty(len(self), dtype=object), 0
        for chunk in self._text.chunks:
            cells[start : start + len(chunk)] = chunk.to_numpy(zero_copy_only=False)
            start += len(chunk)
        return cells

    def at(self, places: Iterable[Any]) -> list[Any]:
        if isinstance(places, range) and places.step == 1:
            return self._text.slice(places.start, len(places)).to_pylist()
        return [self._text[int(place)].as_py() for place in places]

    def keep(self, mask: Mask) -> Column:
        start, count = int(mask.argmax()), int(np.count_nonzero(mask))
        in_one_piece = mask[start : start + count].all()
        return ArrowText(self._text.slice(start, count) if in_one_piece else self._text.filter(pa.array(mask)))

    def equals(self, cell: Any) -> Mask:
        if not isinstance(cell, str):
            return np.zeros(len(self), dtype=bool)
        return _mask(pc.equal(self._text, pa.scalar(cell, pa.string())))

    @cached_property
    def _encoded(self) -> tuple[Groups, Any]:
        chunks = self._text.dictionary_encode().chunks
        parts, firsts, start, seen = [chunk.indices.to_numpy() for chunk in chunks], [], 0, 0
        for codes in parts:  # Arrow numbers cells in order of first appearance
            if (size := codes.max(initial=-1) + 1) > seen:
                firsts.append(
                    start + np.maximum.accumulate(codes).searchsorted(np.arange(seen, size, dtype=codes.dtype))
                )
                seen = size
            start += len(codes)
        return Groups(np.concatenate(parts), np.concatenate(firsts)), chunks[-1].dictionary

    @cached_property
    def spellings(self) -> Groups:
        return self._encoded[0]

    def levels(self) -> list[Any]:
        return self._encoded[1].to_numpy(zero_copy_only=False).tolist()

    def plain(self, point: str) -> Cells | None:
        if not self._signs <= {*"-+eE", point}:
            return None
        if self._plain is None:
            with suppress(pa.ArrowInvalid):
                self._plain = _numbers(self._text, point, float if self._signs & set(".,eE") else int)
        return self._plain

    def _some_plain(self, point: str) -> tuple[Cells, Mask]:
        plain = pc.match_substring_regex(self._text, _PLAIN_CELL.format(point=point))
        values, mask = np.full(len(self), np.nan), _mask(plain)
        values[mask] = _numbers(self._text.filter(plain), point, float)
        return values, ~mask

    def marked(self) -> Iterator[tuple[int, str]]:
        if not self._signs & set(".,"):
            return
        head = self._text.slice(0, SAMPLE_CELLS).to_pylist()
        yield from ((place, cell) for place, cell in enumerate(head) if "." in cell or "," in cell)
        wanted = _mask(pc.match_substring_regex(self._text, _DOUBTFUL))
        points, commas = (_mask(pc.match_substring(self._text, mark)) for mark in ".,")
        first_marked = [(wanted & marks).argmax() for marks in (points, commas)]
        wanted = ~wanted
        wanted[first_marked] = True
        yield from ((place, self[place]) for place in np.flatnonzero(wanted & (points | commas)))

    def has_marks(self) -> bool:
        if "x" in self._signs:
            return pc.any(pc.match_substring_regex(self._text, "[.,]")).as_py()
        return bool(self._signs & set(".,"))

    def has_codes(self) -> bool:
        zeros = self._text.filter(pc.starts_with(self._text, "0"))
        return bool(pc.any(pc.match_substring_regex(zeros, "^0[0-9]+$")).as_py())

    @cached_property
    def numeric(self) -> bool:
        if "x" not in self._signs and all(map(cell_text.is_number, self.at([0, len(self) // 2, len(self) - 1]))):
            return True
        return cell_text.mostly(cell_text.stands_for_number, self.sample())


def _mask(truths: Any) -> Mask:
    return np.concatenate([np.zeros(0, bool), *(chunk.to_numpy(zero_copy_only=False) for chunk in truths.chunks)])


def _numbers(text: Any, point: str, kind: type) -> Cells:
    values: Cells = np.empty(len(text), dtype=kind)
    start = 0
    for chunk in text.chunks:
        pointed = chunk if point == "." or kind is int else pc.replace_substring(chunk, ",", ".")
        values[start : start + len(chunk)] = pointed.cast(pa.float64() if kind is float else pa.int64()).to_numpy()
        start += len(chunk)
    return values
