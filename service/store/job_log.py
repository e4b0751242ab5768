"""What a job's code has printed, up to a cap."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from shortlist.base import archive
from shortlist.base.errors import StorageError

MAX_BYTES = 1 << 20
DROPPED = "[earlier output was dropped]\n"


def latest(text: bytes, most: int) -> bytes:
    """At most `most` bytes, cut at a line if there is one, and marked if any are missing."""
    if len(text) <= most:
        return text
    kept = text[len(DROPPED) - most :]
    return DROPPED.encode() + (kept.partition(b"\n")[2] or kept)


class JobLog:
    def __init__(self, path: Path) -> None:
        self.path = path

    def append(self, text: str) -> None:
        """A full log loses its older half. A full disk loses the text, which is not worth holding a job for."""
        with suppress(OSError, StorageError):
            archive.make_folder(self.path.parent)
            data = text.encode(errors="replace")
            with open(self.path, "ab", opener=archive.privately) as file:
                if file.tell() + len(data) <= MAX_BYTES:
                    file.write(data)
                    return
            archive.write(self.path, latest(self.path.read_bytes() + data, MAX_BYTES // 2))

    def read(self) -> str:
        try:
            return self.path.read_bytes().decode(errors="replace")
        except FileNotFoundError:
            return ""
