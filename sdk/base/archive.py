"""Arrays plus JSON in one file, with no pickle.

The format is a zip, whose checksums reveal a torn or damaged file. `state.json` holds the format version and the
tree, in which {"$array": N} stands for the NumPy file `N.npy`.
"""

from __future__ import annotations

import io
import json
import os
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from shortlist.base.errors import StorageError

FORMAT = 1
MEDIA_TYPE = "application/vnd.shortlist.arrays"


class DamagedError(StorageError):
    pass


def encode(tree: Any) -> bytes:
    arrays: list[np.ndarray] = []

    def set_aside(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a {type(value).__name__} cannot be stored")
        arrays.append(value)
        return {"$array": len(arrays) - 1}

    text = json.dumps({"format": FORMAT, "tree": tree}, default=set_aside)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("state.json", text)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


def decode(data: bytes) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError("it is compressed")
            unread = set(archive.namelist())  # so that an upload cannot unpack to more than its size

            def fetch(item: dict[str, Any]) -> Any:
                if item.keys() != {"$array"}:
                    return item
                unread.remove(name := f"{item['$array']}.npy")
                with archive.open(name) as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            stored = json.loads(archive.read("state.json"), object_hook=fetch)
            version, tree = int(stored["format"]), stored["tree"]
    except Exception as error:  # zipfile and NumPy's header parser raise a dozen kinds on damaged input
        raise DamagedError(f"it is damaged or not a Shortlist file ({type(error).__name__}: {error})") from error
    if version > FORMAT:
        raise StorageError(f"it has format {version}, and this release reads up to {FORMAT}: upgrade Shortlist")
    return tree


def write(path: Path, data: bytes, keep_as: Path | None = None) -> None:
    """Write a file of the user's data: whole or not at all, and on the disk by the time that this returns.

    A new file, and any folder made for it, is for its owner alone. A file that is replaced keeps its mode and its
    group, and a link to it stays a link. With `keep_as`, the replaced file moves there.
    """
    target = Path(os.path.realpath(path))
    partial = target.with_name(f"{target.name}.partial")
    try:
        if path.exists() and not path.is_file():  # a device or a pipe, which must not be replaced
            path.write_bytes(data)
            return
        make_folder(target.parent)
        partial.unlink(missing_ok=True)
        with open(partial, "xb", opener=privately) as file:
            file.write(data)
            file.flush()
            if target.exists():
                _copy_access(target, partial)
            os.fsync(file.fileno())
        if keep_as is not None and target.exists():
            target.replace(keep_as)
        partial.replace(target)
        sync_folder(target.parent)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise StorageError(f"could not write {path}: {error.strerror}. What was stored before is intact.") from error


def privately(name: str, flags: int) -> int:
    """Open a file, as the `opener` of `open`, so that a new one is for its owner alone."""
    return os.open(name, flags, 0o600)


def _copy_access(old: Path, new: Path) -> None:
    """Give a file the mode, group and owner of the one that it replaces, or less where those cannot be given."""
    was, mode = old.stat(), old.stat().st_mode & 0o777
    for owner in (-1, was.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, owner, was.st_gid)
    with suppress(OSError):  # some file systems have no modes
        new.chmod(mode if new.stat().st_gid == was.st_gid else mode & ~0o070)


def make_folder(folder: Path) -> None:
    """Make a folder, and those above it that are missing, for their owner alone."""
    if not folder.exists():
        make_folder(folder.parent)
        folder.mkdir(0o700, exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    """Put a folder's list of names on the disk, without which a rename may not outlast a power cut."""
    with suppress(OSError):  # Windows opens no folder, and some file systems sync none
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def read(path: Path) -> Any:
    try:
        return decode(path.read_bytes())
    except OSError as error:
        raise StorageError(f"could not read {path}: {error.strerror}") from error
    except StorageError as error:
        raise type(error)(f"could not read {path}: {error}") from error
