"""A copy of a data folder that a service may be using. The copy is a data folder itself.

The database is copied first, as of one instant, and then the files of the jobs in it. A file is written before the row
that needs it, so none is missing unless its job was deleted in between; such a job is left out.
"""

from __future__ import annotations

import os
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path

from shortlist.base import archive
from shortlist.base.errors import InputError, StorageError
from shortlist.service.store.database import DATABASE


def back_up(folder: Path, target: Path) -> int:
    """Returns the number of jobs copied. `target` appears whole or not at all."""
    if not (folder / DATABASE).is_file():
        raise InputError("--data-dir", f"{folder} is not a data folder: it has no {DATABASE}")
    if target.exists():
        raise InputError("TARGET", f"{target} exists; name a new folder")
    try:
        archive.make_folder(target.parent)
        partial = Path(tempfile.mkdtemp(prefix=f"{target.name}.partial-", dir=target.parent))
        try:
            count = _fill(folder, partial)
            for inner, _, _ in os.walk(partial):
                archive.sync_folder(Path(inner))
            partial.rename(target)
            archive.sync_folder(target.parent)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
    except (OSError, sqlite3.Error) as error:
        raise StorageError(f"could not back {folder} up to {target}: {error}") from error
    return count


def _fill(folder: Path, target: Path) -> int:
    (target / DATABASE).touch(0o600)
    with (
        closing(sqlite3.connect(folder / DATABASE, timeout=30)) as live,
        closing(sqlite3.connect(target / DATABASE)) as copy,
    ):
        live.backup(copy)
        _copy_files(folder / "tables", target / "tables")
        _copy_file(folder / "token", target / "token")
        copy.execute("PRAGMA foreign_keys = ON")
        for job_id, status in copy.execute("SELECT id, status FROM jobs").fetchall():
            files = Path("jobs", job_id)
            _copy_files(folder / files, target / files)
            if status == "succeeded" and not (folder / files).exists():
                shutil.rmtree(target / files, ignore_errors=True)
                copy.execute("DELETE FROM jobs WHERE id = ?", (job_id,))
        copy.commit()
        return int(copy.execute("SELECT count(*) FROM jobs").fetchone()[0])


def _copy_files(source: Path, target: Path) -> None:
    for root, _, names in os.walk(source):
        for name in names:
            if not name.endswith(".partial"):
                _copy_file(Path(root, name), target / Path(root, name).relative_to(source))


def _copy_file(source: Path, target: Path) -> None:
    archive.make_folder(target.parent)
    with suppress(FileNotFoundError):  # such as a checkpoint that has just become the one before
        shutil.copy2(source, target)
        with target.open("r+b") as file:
            os.fsync(file.fileno())
