"""A job's latest checkpoint, and the one before it in case the latest is torn."""

from __future__ import annotations

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from shortlist.base import archive

log = logging.getLogger(__name__)


class Checkpoints:
    def __init__(self, path: Path) -> None:
        self.latest = path = path.resolve() if path.is_symlink() else path
        self.previous = path.with_name(f"{path.name}.previous")
        self._latest_is_torn = False

    def write(self, data: bytes) -> None:
        archive.write(self.latest, data, None if self._latest_is_torn else self.previous)
        self._latest_is_torn = False

    def read(self) -> Any:
        """The newest sound checkpoint, or None if none was written. Raises `DamagedError` if none is sound."""
        in_mid_write = self.latest.with_name(f"{self.latest.name}.partial").exists()
        if not (self.latest.exists() or in_mid_write):  # it was deleted, so its forerunner goes too
            with suppress(OSError):
                self.previous.unlink()
            return None
        damage = None
        for path in filter(Path.exists, (self.latest, self.previous)):
            try:
                return archive.read(path)
            except archive.DamagedError as error:
                log.warning("%s", error)
                damage, self._latest_is_torn = damage or error, True
        if damage:
            raise damage
        return None

    def set_aside(self, suffix: str) -> None:
        """Keep the checkpoint under another name, for a job that cannot use it and would write over it."""
        sound = self.previous if self._latest_is_torn or not self.latest.exists() else self.latest
        sound.replace(self.latest.with_name(f"{self.latest.name}.{suffix}"))
        self.clear()

    def clear(self) -> None:
        self.latest.unlink(missing_ok=True)
        self.previous.unlink(missing_ok=True)
