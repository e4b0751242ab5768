"""Makes a folder fit to hold a service's data: on a local disk, and closed to other users."""

from __future__ import annotations

import stat
from contextlib import suppress
from pathlib import Path

import psutil

from shortlist.base.errors import StorageError
from shortlist.service.store.database import DATABASE

OWN_NAMES = {DATABASE, f"{DATABASE}-wal", f"{DATABASE}-shm", "address", "jobs", "lock", "reserve", "tables", "token"}
NETWORK_FILE_SYSTEMS = {
    *("nfs", "nfs4", "cifs", "smb3", "smbfs", "afpfs", "afs", "davfs", "webdav", "sshfs"),
    *("beegfs", "ceph", "ceph-fuse", "glusterfs", "gpfs", "lustre", "panfs", "wekafs"),
    *("blobfuse2", "gcsfuse", "rclone", "s3fs"),
}


def require_local_disk(folder: Path) -> None:
    """Refuse a folder on a network file system, where SQLite's locks and shared memory can fail and lose jobs."""
    place = folder.resolve()
    mounts = {Path(each.mountpoint): each.fstype for each in psutil.disk_partitions(all=True)}
    kind = next((mounts[each] for each in (place, *place.parents) if each in mounts), "")
    if kind.removeprefix("fuse.") in NETWORK_FILE_SYSTEMS:
        raise StorageError(
            f"the data folder {folder} is on a network file system ({kind}), where its database could be damaged. "
            "Give --data-dir a folder on a local disk or a block volume; `shortlist backup` copies existing jobs there."
        )


def make_private(folder: Path) -> None:
    """Close the service's files to other users, and the folder too unless it holds something else.

    A volume may belong to another user, who alone can change its mode. The files in it are closed all the same.
    """
    (folder / DATABASE).touch(0o600)  # SQLite gives its other files this one's mode
    for name in ("jobs", "tables"):
        (folder / name).mkdir(0o700, exist_ok=True)
    names = {path.name for path in folder.iterdir()}
    is_ours = names <= OWN_NAMES | {"lost+found"} and not folder.stat().st_mode & stat.S_ISVTX
    for path in [folder / name for name in names & OWN_NAMES] + [folder] * is_ours:
        with suppress(PermissionError, FileNotFoundError):
            path.chmod(stat.S_IMODE(path.stat().st_mode) & ~0o077)
