"""Users' text, made fit to show."""

import sys

STAND_INS = {"±": "+/-", "–": "-", "…": "...", "→": "->"}


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return "".join(char if char.isprintable() or char in "\n\t" else repr(char)[1:-1] for char in text)


def for_terminal(text: str) -> str:
    """`printable`, and within the code page of standard output, so that printing it cannot fail."""
    text, encoding = printable(text), getattr(sys.stdout, "encoding", None) or "utf-8"

    def fitted(char: str) -> str:
        try:
            char.encode(encoding)
        except UnicodeEncodeError:
            return STAND_INS.get(char) or char.encode("ascii", "backslashreplace").decode()
        return char

    return text if text.isascii() else "".join(map(fitted, text))
