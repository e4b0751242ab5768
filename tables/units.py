"""Units of measure, in cells and in headers. They are never converted: values in different units are refused."""

from __future__ import annotations

import re
from typing import Any

from shortlist.tables.cells import TRUTHS, is_number, number

_SIMPLE = (
    r"[pnuµμm]?s|(?:nano|micro|milli|m)?sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|days?|weeks?|[kmgt]i?b|bytes"
    r"|[mck]?m|ft|mi|[mk]?g|lbs?|m?l|[km]?wh?|[km]?hz|[%$€£]|usd|eur|gbp"
)
_UNIT = rf"(?:{_SIMPLE})(?:/\w+)?|\w+/(?:{_SIMPLE})"
_KNOWN = re.compile(_UNIT, re.IGNORECASE)
_IN_HEADER = re.compile(rf"(?:\s*[(\[]({_UNIT})[)\]]|(?<=[^\W_])(?:(?<!\d)[_ ]|\s*/ |, ?)({_UNIT}))$", re.IGNORECASE)
_IN_CELL = re.compile(r"(.{0,100}?[0-9.,])\s*(?:\[([^\[\]]{1,30})\]|([^\W\d][^\s\d]{0,29}))")
_DURATION = re.compile(r"(?:([0-9]+) days?,? )?(?:([0-9]+):|(?=.*[.,]))([0-9]+):([0-5][0-9](?:[.,][0-9]+)?)")


def is_unit(text: str) -> bool:
    return _KNOWN.fullmatch(text.strip("([])")) is not None


def split_header(name: str) -> tuple[str, str]:
    """A header without its unit, and the unit or "": "wait" and "ms" for "wait (ms)", "wait_ms" or "wait / ms"."""
    found = _IN_HEADER.search(name) if len(name) < 200 else None
    return (name[: found.start()], found[1] or found[2]) if found else (name, "")


def split_cell(cell: Any) -> tuple[str, str] | None:
    """The number and the unit of a cell such as 7.75[min] or 850 ms."""
    found = isinstance(cell, str) and _IN_CELL.fullmatch(cell)
    return (found[1], found[2] or found[3]) if found and is_number(found[1]) else None


def has_unit(cell: Any) -> bool:
    """Whether it is a number with a unit that is known or in brackets, as "2 tills" is not."""
    return bool((parts := split_cell(cell)) and (is_unit(parts[1]) or cell.endswith("]")))


def quantity(cell: Any, point: str = ".") -> tuple[float | None, str]:
    """Return the value and the unit of a cell that has a unit, is h:mm:ss, or is true, false, yes or no."""
    if (text := str(cell)[:200]).casefold() in TRUTHS:
        return float(TRUTHS[text.casefold()]), "ones (true) and zeros (false)"
    if found := _DURATION.fullmatch(text):
        days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in found.groups("0"))
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds, "seconds"
    return (number(parts[0], point), parts[1]) if (parts := split_cell(cell)) else (None, "")


def ambiguity(cell: Any) -> str | None:
    """Why a cell that is plainly meant for an output cannot be read as one, and what to write instead."""
    if re.fullmatch(r"[0-9]+:[0-5][0-9]", text := str(cell)[:200]):
        return "is a duration in hours and minutes, or in minutes and seconds. Write it as h:mm:ss, or as a number"
    if len(parts := re.split(r"±|\+/?-", text)) == 2 and is_number(parts[0].strip()):
        return "is a summary. Give its mean and its spread a column each, such as mean and sd, beside n"
    return None


def differ(units: list[str]) -> bool:
    """Single letters are as likely to be sizes, as in "model (s)" and "model (m)"."""
    found = {unit.casefold() for unit in units if unit}
    return len(found) > 1 and (found == {"h", "s"} or not all(len(each) == 1 and each.isalpha() for each in found))
