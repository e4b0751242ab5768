"""Uploaded tables of systems or of observations, each in a file named by its content."""

from __future__ import annotations

import threading
import time
from collections.abc import Container, Mapping
from pathlib import Path

from shortlist.base import archive
from shortlist.base.errors import InputError
from shortlist.models.systems import SystemTable
from shortlist.models.uncertain.specs import InputSpec, observed_in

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

    def get(self, table_id: str, field: str = "systems.table") -> SystemTable:
        if not (self.folder / table_id).is_file():
            raise InputError(field, f"there is no uploaded table {table_id}")
        return SystemTable.load(archive.read(self.folder / table_id))

    def written_out(self, inputs: Mapping[str, InputSpec]) -> dict[str, InputSpec]:
        """Put the observations in place of each uncertain input's upload, so that a job no longer needs that."""
        found = dict(inputs)
        for name, each in inputs.items():
            if each.table is not None:
                observed = observed_in(
                    self.get(each.table, f"uncertain.{name}.table"), each.column, f"uncertain.{name}"
                )
                found[name] = InputSpec.model_validate(
                    {"observed": observed} | each.model_dump(include={"in_order"}, exclude_unset=True)
                )
        return found

    def sweep(self, used: Container[str]) -> None:
        """Remove old uploads that no job refers to."""
        for path in self.folder.glob("*"):
            if path.name not in used and path.stat().st_mtime < time.time() - UNUSED_DAYS * 86400:
                path.unlink()
