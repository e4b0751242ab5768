"""A message is text that remembers the code and figures it was made from."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from typing_extensions import TypedDict

from shortlist.base.wording import claims, model_faults, result_notes, result_warnings, table_warnings
from shortlist.base.wording.phrases import Templates

SUBJECTS = (claims, model_faults, result_notes, result_warnings, table_warnings)
OWN_WORDS = "other"  # the code of plain text: a user's own, or that of a result stored before there were codes
TEMPLATES: Templates = {OWN_WORDS: "{text}"} | {code: it for each in SUBJECTS for code, it in each.TEMPLATES.items()}
CODE_KEYS = {"warnings": "warning_codes", "notes": "note_codes", "assumptions": "assumption_codes"}

if TYPE_CHECKING:
    Figure = str | float | bool | Sequence["Figure"] | Mapping[str, "Figure"] | None
else:
    Figure = Any  # pydantic cannot follow a recursive alias before Python 3.12


class Coded(TypedDict):
    """What a sentence was made from. The code `other` is text that has no template."""

    code: str
    figures: dict[str, Figure]


class Saved(Coded):
    text: str


class Message(str):
    """It compares, hashes and prints as its text, so it goes wherever a sentence does."""

    code: str
    figures: dict[str, Figure]

    def __new__(cls, code: str, /, **figures: Figure) -> Message:
        template = TEMPLATES[code]
        text = template.format(**figures) if isinstance(template, str) else template(**figures)
        return _made(text, code, {name: _plain(value) for name, value in figures.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        return _made, (str(self), self.code, self.figures)

    @staticmethod
    def of(text: str) -> Message:
        return text if isinstance(text, Message) else Message(OWN_WORDS, text=text)

    def coded(self) -> Coded:
        return {"code": self.code, "figures": dict(self.figures)}


def _made(text: str, code: str, figures: dict[str, Figure]) -> Message:
    message = str.__new__(Message, text)
    message.code, message.figures = code, figures
    return message


def _plain(value: Any) -> Figure:
    """A figure as JSON can hold it."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, str):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dump(text: str) -> Saved:
    """For a checkpoint, where JSON would keep only the text."""
    message = Message.of(text)
    return {"text": str(message), **message.coded()}


def load(saved: Saved | str) -> Message:
    """What `dump` made, or the plain text that earlier releases kept."""
    return Message.of(saved) if isinstance(saved, str) else _made(saved["text"], saved["code"], saved["figures"])


def messages_of(document: Mapping[str, Any], key: str) -> list[Message]:
    """The "warnings", "notes" or "assumptions" of a JSON document, with their codes where it has them."""
    codes = document.get(CODE_KEYS[key]) or []
    return [
        Message.of(text) if isinstance(text, Message) or place >= len(codes) else _made(text, **codes[place])
        for place, text in enumerate(document.get(key) or [])
    ]


def add_codes(document: Any) -> None:
    """Make a document's "warnings" and "notes" plain text, with "warning_codes" and "note_codes" beside them.

    Call it last. If more messages are appended afterwards, call it again.
    """
    for key in [key for key in CODE_KEYS if key in document]:
        found = messages_of(document, key)
        document[key], document[CODE_KEYS[key]] = list(map(str, found)), [each.coded() for each in found]
