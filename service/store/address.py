"""Where the service of a data folder listens, so that a client sends the folder's token there and nowhere else.

The service holds a lock on the file for as long as it holds the port. So what a dead one has left is not believed.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from shortlist.base import archive


@contextmanager
def published(folder: Path, host: str, port: int) -> Iterator[None]:
    """Tell clients that this process listens at an address, until the block ends."""
    import fcntl

    archive.write(folder / "address", f"{host} {port}\n".encode())
    with open(folder / "address", "rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def listening_at(folder: Path) -> tuple[str, int] | None:
    """Return the host and port of the service that is running on a data folder, if there is one."""
    if not hasattr(os, "killpg"):  # no service runs on Windows
        return None
    import fcntl

    try:
        with open(folder / "address") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                host, port = file.read().split()
                return host, int(port)
    except OSError:
        pass
    return None
