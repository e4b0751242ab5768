"""Reads a replication's outputs from the file that a program wrote."""

from __future__ import annotations

import csv
import json
import re
from collections import Counter
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

_PAIR = re.compile(r"\s*([^=:]*?)\s*[=:]\s*(\S+)\s*")
_MISSING = ("", "na", "null", "none")


def read_result(text: str) -> Any:
    """One number, or outputs by name. Raises `ValueError` with what the text is instead."""
    text = text.strip()
    if not text:
        raise ValueError("nothing")
    if text.startswith("<"):
        return _from_xml(text)
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(text), dict | list | int | float):
            return _flat(found) if isinstance(found, dict) else found
    lines = [line for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    if len(lines) == 1 and isinstance(number := _value(lines[0]), float):
        return number
    pairs = [(found[1], _value(found[2])) for line in lines if (found := _PAIR.fullmatch(line))]
    if any(isinstance(value, float) for _, value in pairs):
        return _named(pairs)
    return _from_table(lines)


def _value(cell: str) -> float | str | None:
    try:
        return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", cell))  # as Fortran writes an exponent
    except ValueError:
        return None if cell.strip().lower() in _MISSING else cell


def _named(pairs: list[tuple[str, Any]]) -> dict[str, object]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{name!r:.60} {count} times")
    return dict(pairs)


def _flat(outputs: dict[str, object], prefix: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, value in outputs.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def _from_table(lines: list[str]) -> dict[str, object]:
    """A header and one row, or a name and a value on each row."""
    delimiter = next((each for each in "\t;," if lines and each in lines[0]), None)
    rows = [line.split() for line in lines] if delimiter is None else list(csv.reader(lines, delimiter=delimiter))
    values = [[_value(cell) for cell in row] for row in rows]
    if rows and all(len(row) == 2 and isinstance(row[0], str) for row in values):
        pairs = [(row[0].strip(), each[1]) for row, each in zip(rows, values, strict=True)]
        if not isinstance(pairs[0][1], str) or len(pairs) > 2:
            return _named(pairs)
    if len(rows) == 2 and len(rows[0]) == len(rows[1]) and not any(isinstance(each, float) for each in values[0]):
        return _named([(name.strip(), value) for name, value in zip(rows[0], values[1], strict=True) if name.strip()])
    raise ValueError(f"{len(lines):,} lines that begin {' '.join(lines[:1])!r:.80}")


def _from_xml(text: str) -> dict[str, object]:
    """`tag.attribute`, and `tag` for its text. A tag that occurs more than once is left out."""
    try:
        elements = list(ElementTree.fromstring(text).iter())
    except ElementTree.ParseError as error:
        raise ValueError(f"broken XML ({error})") from None
    counts = Counter(element.tag for element in elements)
    outputs: dict[str, object] = {}
    for element in elements:
        if counts[element.tag] == 1:
            tag = element.tag.rpartition("}")[2]
            outputs |= {f"{tag}.{name}": _value(value) for name, value in element.attrib.items()}
            if element.text and element.text.strip():
                outputs[tag] = _value(element.text)
    return outputs
