"""A message is text that remembers the code and figures it was made from."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NotRequired

from typing_extensions import TypedDict

from shortlist.base.wording import (
    claims,
    comparisons,
    futures,
    long_runs,
    model_faults,
    result_notes,
    result_warnings,
    round_reports,
    searches,
    table_warnings,
    uncertain_inputs,
)
from shortlist.base.wording.phrases import SCREEN, Advised, Template, Templates

SUBJECTS = (
    uncertain_inputs,
    claims,
    comparisons,
    long_runs,
    futures,
    model_faults,
    result_notes,
    result_warnings,
    table_warnings,
    searches,
    round_reports,
)
OWN_WORDS = "other"  # the code of plain text: a user's own, or that of a result stored before there were codes
TEMPLATES: Templates = {OWN_WORDS: "{text}"} | {code: it for each in SUBJECTS for code, it in each.TEMPLATES.items()}
STANDING = {code for each in SUBJECTS for code in getattr(each, "STANDING", ())}  # notes that wait among the details
CODE_KEYS = {"warnings": "warning_codes", "notes": "note_codes", "assumptions": "assumption_codes"}

if TYPE_CHECKING:
    Figure = str | float | bool | Sequence["Figure"] | Mapping[str, "Figure"] | None
else:
    Figure = Any  # pydantic cannot follow a recursive alias before Python 3.12


class Coded(TypedDict):
    """What a sentence was made from. The code `other` is text that has no template.

    `plain` is the sentence without the terms of Python or the command line, if it has any.
    """

    code: str
    figures: dict[str, Figure]
    plain: NotRequired[str]


class Saved(Coded):
    text: str


class Message(str):
    """It compares, hashes and prints as its text, so it goes wherever a sentence does."""

    code: str
    figures: dict[str, Figure]
    plain: str

    def __new__(cls, code: str, /, **figures: Figure) -> Message:
        """The figure `call` chooses among the template's remedies."""
        template, kept = TEMPLATES[code], {name: _for_json(value) for name, value in figures.items()}
        if not isinstance(template, Advised):
            return _made(_filled(template, figures), code, kept)
        call = figures.pop("call", None)
        remedies = [each for each in template.remedies if each.suits(None if call is None else str(call))]
        text = _with_advice(template.finding, [each.text for each in remedies], figures)
        plainly = [each.text if each.plain is None else each.plain for each in remedies]
        return _made(text, code, kept, _with_advice(template.plain or template.finding, plainly, figures))

    def __reduce__(self) -> tuple[Any, ...]:
        return _made, (str(self), self.code, self.figures, self.plain)

    @staticmethod
    def of(text: str) -> Message:
        return text if isinstance(text, Message) else Message(OWN_WORDS, text=text)

    def coded(self) -> Coded:
        found: Coded = {"code": self.code, "figures": dict(self.figures)}
        return found if self.plain == self else {**found, "plain": self.plain}


def _made(text: str, code: str, figures: dict[str, Figure], plain: str | None = None) -> Message:
    message = str.__new__(Message, text)
    message.code, message.figures, message.plain = code, figures, plain or str(text)
    return message


def _filled(template: Template, figures: Mapping[str, Figure]) -> str:
    return template.format(**figures) if isinstance(template, str) else template(**figures)


def _with_advice(finding: Template, remedies: list[Template], figures: Mapping[str, Figure]) -> str:
    advice = ", or ".join(filter(None, (_filled(each, figures) for each in remedies)))
    return _filled(finding, figures) + (f" {advice[0].upper()}{advice[1:]}." if advice else "")


def for_call(text: str, call: str) -> Message:
    """The message with only the advice that suits a procedure, or `SCREEN`."""
    message = Message.of(text)
    if isinstance(TEMPLATES.get(message.code), Advised) and message.figures.get("call") != call:
        return Message(message.code, **message.figures | {"call": call})
    return message


def _for_json(value: Any) -> Figure:
    """A figure as JSON can hold it."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        return [_for_json(each) for each in value]
    if isinstance(value, Mapping):
        return {key: _for_json(each) for key, each in value.items()}
    if isinstance(value, str):
        return str(value)
    return None if isinstance(value, float) and not math.isfinite(value) else value


def dump(text: str) -> Saved:
    """For a checkpoint, where JSON would keep only the text."""
    message = Message.of(text)
    return {"text": str(message), **message.coded()}


def load(saved: Saved | str) -> Message:
    """What `dump` made, or the plain text that earlier releases kept."""
    return Message.of(saved) if isinstance(saved, str) else _made(**saved)


def messages_of(document: Mapping[str, Any], key: str) -> list[Message]:
    """The "warnings", "notes" or "assumptions" of a JSON document, with their codes where it has them."""
    codes = document.get(CODE_KEYS[key]) or []
    return [
        Message.of(text) if isinstance(text, Message) or place >= len(codes) else _made(text, **codes[place])
        for place, text in enumerate(document.get(key) or [])
    ]


def add_codes(document: Any) -> None:
    """Make a document's "warnings" and "notes" plain text, with "warning_codes" and "note_codes" beside them.

    The advice is fitted to the document's procedure. Call it last, and again if more are appended.
    """
    for key in [key for key in CODE_KEYS if key in document]:
        found = messages_of(document, key)
        if call := SCREEN if "reading" in document else document.get("procedure"):
            found = [for_call(each, call) for each in found]
        document[key], document[CODE_KEYS[key]] = list(map(str, found)), [each.coded() for each in found]
