"""JSON, TOML and YAML. A key given twice is an error in all three, since one of its values would be lost."""

from __future__ import annotations

import json
import re
import tomllib
from typing import Any

from shortlist.base.errors import InputError

MAX_DEPTH = 32


def parse_document(text: str, suffix: str) -> Any:
    """The format is that of the file's suffix, or failing that, of its first lines."""
    text = without_markdown(text)
    kind = {".json": "json", ".toml": "toml", ".yaml": "yaml", ".yml": "yaml"}.get(suffix.lower())
    if kind is None:
        toml = re.search(r"(?m)^\s*(\[[\w.]+\]\s*$|[\w.]+\s*=)", text)
        kind = "json" if text.lstrip().startswith("{") else "toml" if toml else "yaml"
    try:
        if kind == "json":
            return parse_json(text)
        if kind == "toml":
            return tomllib.loads(text)
        from shortlist.base.strict_yaml import parse_yaml

        return parse_yaml(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError("", f"is not valid TOML: {error}{_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError("", "is nested too deeply") from None


def without_markdown(text: str) -> str:
    """What is inside a code fence, without the rule below a table's header. Lines keep their numbers."""
    if fenced := re.match(r"(?s)(.{0,2000}?^```[\w+-]* *\n)(.*?)^``` *$", text, re.MULTILINE):
        text = "\n" * fenced[1].count("\n") + fenced[2]
    return re.sub(r"(?m)^(?=.*\|)(?=.*--)[-:| ]+$", "", text[:2000], count=1) + text[2000:]


def parse_json(text: str, lines: bool = False) -> Any:
    """With `lines`, several values in a row are accepted as a list."""
    decoder, values, end = json.JSONDecoder(object_pairs_hook=_without_repeats), list[Any](), 0
    try:
        while (start := _NEXT.search(text, end)) is not None or not values:
            if values and not lines:
                raise json.JSONDecodeError("Extra data", text, start.start() if start else end)
            value, end = decoder.raw_decode(text, start.start() if start else end)
            values.append(value)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError("", f"is not valid JSON: {error.msg} at {place}{_hint(text, place)}") from None
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError("", "is nested too deeply, or holds a number with thousands of digits") from None
    if _SURROGATE.search(text):
        try:
            json.dumps(values, ensure_ascii=False).encode()
        except (UnicodeEncodeError, RecursionError):
            raise InputError("", "holds half a character (a lone \\ud800 to \\udfff)") from None
    return values[0] if len(values) == 1 else values


_NEXT = re.compile(r"\S")
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_HINTS = {
    "[“”‘’]": "typographic quotes must be straight ones",
    "\u00a0": "the line has a no-break space",
    r"^\s*(//|/\*)": "such comments are not allowed",
    r",\s*[]}]|^\s*[]}]": "there may be a comma too many before the bracket",
    r"[A-Za-z]:\\": "write a Windows path with forward slashes",
    r"[=:]\s*[0-9]+,[0-9]": "the decimal mark must be a point",
}


def _hint(text: str, place: str) -> str:
    number = re.search(r"line (\d+)", place)
    line = "".join(text.split("\n")[int(number[1]) - 1 : int(number[1])])[:2000] if number else ""
    return next((f"; {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError("", f"the key {key!r:.60} is given twice in one object; remove one")
            seen.add(key)
    return found


def check_depth(value: Any, left: int = MAX_DEPTH) -> None:
    if isinstance(value, list | dict):
        if not left:
            raise InputError("", f"is nested more than {MAX_DEPTH} deep")
        items = value.values() if isinstance(value, dict) else value
        if not {list, dict}.isdisjoint(map(type, items)):
            for item in items:
                check_depth(item, left - 1)
