"""Uploaded tables of systems, each in a file named by its content."""

from __future__ import annotations

import threading
import time
from collections.abc import Container
from pathlib import Path

from shortlist.base import archive
from shortlist.base.errors import InputError
from shortlist.models.systems import SystemTable

UNUSED_DAYS = 7


class Tables:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock = threading.Lock()

    def add(self, table: SystemTable) -> str:
        table_id = table.digest()[:32]
        with self._lock:
            archive.write(self.folder / table_id, archive.encode(table.save()))
        return table_id

    def get(self, table_id: str) -> SystemTable:
        if not (self.folder / table_id).is_file():
            raise InputError("systems.table", f"there is no uploaded table {table_id}")
        return SystemTable.load(archive.read(self.folder / table_id))

    def sweep(self, used: Container[str]) -> None:
        """Remove old uploads that no job refers to."""
        for path in self.folder.glob("*"):
            if path.name not in used and path.stat().st_mtime < time.time() - UNUSED_DAYS * 86400:
                path.unlink()
