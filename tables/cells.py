"""What a cell's text means: a number as people write it, a boolean, or nothing."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from itertools import islice
from typing import Any

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "-", "–", "—", "."}
BOOLEANS = dict.fromkeys(["true", "wahr", "vrai", "verdadero", "vero", "waar", "verdadeiro"], True) | dict.fromkeys(
    ["false", "falsch", "faux", "falso", "onwaar"], False
)
TRUTHS = BOOLEANS | {"yes": True, "no": False}  # as an output; a parameter that is yes or no stays text
UNCALCULATED = "#UNCALCULATED!"  # what the reader of workbooks puts for a formula with no value

CURRENCIES = frozenset("$€£¥₹")
_SPACES = " \u00a0\u202f\u2009'’"
_CURRENCY = r"(?:[$€£¥₹]\s?)?"


def _pattern(point: str, other: str) -> re.Pattern[str]:
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:[{other}{_SPACES}][0-9]{{3}})+"
    return re.compile(
        rf"{_CURRENCY}([-+−]?){_CURRENCY}(?=[{point}]?[0-9])({whole})([{point}][0-9]*)?([eE][-+]?[0-9]{{1,4}})?"
        r"\s?(?:(%)|[$€£¥₹])?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_ERROR = re.compile(r"#[A-Z/0]{3,12}[!?]|Err:[0-9]{3}")
_NOT_DIGIT = re.compile("[^0-9]")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


def number(cell: Any, point: str) -> int | float | None:
    """The cell's value when `point` is the decimal mark, or None if it is then no number."""
    if not isinstance(cell, str):
        return cell if type(cell) in (int, float) else None
    if len(cell) > 100:
        return None
    if (found := _PATTERNS[point].fullmatch(cell)) is None:
        return float(cell) if _INFINITY.fullmatch(cell) else None
    sign, whole, fraction, exponent, percent = found.groups("")
    text = ("-" if sign in ("-", "−") else "") + (whole if whole.isdigit() else _NOT_DIGIT.sub("", whole))
    if not (fraction or exponent or percent):
        return int(text)
    text += f".{fraction[1:]}{exponent}"
    return float(Decimal(text).scaleb(-2)) if percent else float(text)


def is_number(cell: Any) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_missing(cell: Any) -> bool:
    return cell is None or (cell.casefold() in MISSING if isinstance(cell, str) else cell != cell)


def fault_in(cell: Any) -> str | None:
    """Say what is wrong with a cell whose formula gave no number, or return None for any other cell."""
    if cell == UNCALCULATED:
        return "is a formula that was never calculated. Open the workbook in a spreadsheet program, and save it"
    return "is a spreadsheet's error. Mend its formula" if isinstance(cell, str) and _ERROR.fullmatch(cell) else None


def stands_for_number(cell: Any) -> bool:
    return is_number(cell) or fault_in(cell) is not None


def mostly(test: Callable[[Any], Any], cells: list[Any]) -> bool:
    """Whether there are cells, and at least half of them pass."""
    needed = (len(cells) + 1) // 2
    return needed > 0 and len(list(islice(filter(None, map(test, cells)), needed))) == needed


def mark_shown_by(cell: Any) -> str | None:
    """The decimal mark, if only one makes the cell a number; "?" if both do and they disagree, as for 1,234."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell):
        return None
    dot, comma = number(cell, ".") is not None, number(cell, ",") is not None
    return "?" if dot and comma else "." if dot else "," if comma else None


def label(cell: Any) -> str:
    """A cell as a name. A spreadsheet's 7.0 is 7."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else str(cell)


def listed(names: Iterable[str]) -> str:
    shown = [repr(name[:40]) for name in names]
    return ", ".join(shown[:8]) + (", ..." if len(shown) > 8 else "")
