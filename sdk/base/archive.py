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
    """All or nothing. With `keep_as`, the file that is replaced moves there."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if keep_as is not None and path.exists():
            path.replace(keep_as)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise StorageError(f"could not write {path}: {error.strerror}. What was stored before is intact.") from error


def read(path: Path) -> Any:
    try:
        return decode(path.read_bytes())
    except OSError as error:
        raise StorageError(f"could not read {path}: {error.strerror}") from error
    except StorageError as error:
        raise type(error)(f"could not read {path}: {error}") from error
