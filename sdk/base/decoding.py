"""From a file's bytes to its text. Every reader decodes here."""

from __future__ import annotations

import re
from pathlib import Path

from shortlist.base.errors import InputError

# What spreadsheets and editors save. Among all the encodings that chardet knows, a short file fits too many.
_SAVED_AS = (
    *("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"),
    *(f"cp{page}" for page in (*range(1250, 1258), 850, 866, 874, 932, 949)),
    *("gb18030", "big5", "euc-jp", "koi8-r", "iso8859-2", "mac-roman"),
)
_ACCENT = re.compile(r"[^\x00-\x7f]")


def read_bytes(path: Path, field: str) -> bytes:
    try:
        return path.expanduser().read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(field, f"could not read {path}: {getattr(error, 'strerror', error)}") from None


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return a file's text, with Unix line ends. A code page is a guess, so detecting one adds to `notes`."""
    return as_utf8(data, encoding, notes).decode()


def as_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return what `decode` does, as UTF-8. A file that is so already is not copied."""
    import chardet

    name = encoding or chardet.detect(data, max_bytes=len(data) + 1, include_encodings=_SAVED_AS)["encoding"]
    if name is None:
        raise InputError("", "this is neither text nor a workbook; if it is text, name its `encoding`")
    try:
        text = data.decode(name)
    except UnicodeDecodeError as error:
        row = data[: error.start].count(b"\n") + 1
        raise InputError("encoding", f"row {row} is not {name} text; mend it, or set `encoding`") from None
    except (LookupError, ValueError):
        raise InputError("encoding", f"unknown encoding {name!r}; try utf-8, utf-16 or cp1252") from None
    if "\0" in text:
        raise InputError("", f"this is neither {name} text nor a workbook; if it is text, name its `encoding`")
    if not (encoding or name.lower().startswith("utf")) and not text.isascii() and (accent := _ACCENT.search(text)):
        row, start = text.count("\n", 0, accent.start()) + 1, text.rfind("\n", 0, accent.start()) + 1
        shown = text[max(start, accent.start() - 30) : accent.end() + 30].splitlines()[0]
        notes.append(
            f"The file is not UTF-8 and was read as {name}, so that row {row} has {shown!r}. "
            "If that is garbled, set `encoding`."
        )
    if name not in ("ascii", "utf-8") or "\ufeff" in text:
        data = text.replace("\ufeff", "").encode(errors="replace")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")
