import os
import sqlite3
from types import SimpleNamespace

import numpy as np
import pytest

from shortlist import StorageError
from shortlist.base import archive
from shortlist.engine.checkpoints import Checkpoints
from shortlist.service.store import database
from shortlist.service.store.data_folder import DataFolder


def state(number):
    return archive.encode({"number": number, "values": np.arange(1000.0)})


@pytest.mark.parametrize(
    "damage", [lambda data: data[:4000], lambda data: data[:4000] + b"?" + data[4001:], lambda _: b""]
)
def test_a_torn_checkpoint_falls_back_to_the_one_before(tmp_path, damage):
    saved = Checkpoints(tmp_path / "checkpoint")
    assert saved.read() is None
    saved.write(state(1))
    saved.write(state(2))
    saved.latest.write_bytes(damage(state(2)))
    assert saved.read()["number"] == 1
    saved.write(state(3))
    assert archive.read(saved.previous)["number"] == 1
    for path in (saved.latest, saved.previous):
        path.write_bytes(damage(state(2)))
    with pytest.raises(StorageError, match="damaged"):
        saved.read()


def mode(path):
    return path.stat().st_mode & 0o777


def test_a_new_file_is_private_and_a_rewritten_one_keeps_its_mode_and_its_links(tmp_path):
    path, link = tmp_path / "a" / "b" / "file", tmp_path / "link"
    archive.write(path, b"first")
    assert [mode(each) for each in (path, *path.parents[:2])] == [0o600, 0o700, 0o700]
    path.chmod(0o640)
    link.symlink_to(path)
    path.with_name("file.partial").symlink_to(tmp_path / "elsewhere")
    archive.write(link, b"second", keep_as=path.with_name("before"))
    assert (path.read_bytes(), mode(path), mode(path.with_name("before"))) == (b"second", 0o640, 0o640)
    assert link.is_symlink() and not (tmp_path / "elsewhere").exists()


def test_a_write_syncs_the_file_before_it_has_its_name_and_the_folder_after(tmp_path, monkeypatch):
    synced, path = [], tmp_path / "file"
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_ino, path.exists())))
    archive.write(path, b"data")
    assert synced == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]


@pytest.mark.parametrize(("others", "expected"), [([], 0o700), (["lost+found"], 0o700), (["my notes"], 0o755)])
def test_a_data_folder_that_exists_is_closed_to_other_users(tmp_path, others, expected):
    for name in ("jobs", *others):
        (tmp_path / name).mkdir(0o755)
    (tmp_path / "shortlist.db").touch(0o644)
    tmp_path.chmod(0o755)
    store = DataFolder(tmp_path)
    store.add("a", {}, {}, None, "")
    store.log("a").append("printed")
    assert [path.name for path in tmp_path.rglob("*") if mode(path) & 0o077] == others and mode(tmp_path) == expected


def test_a_data_folder_on_a_network_file_system_is_refused(tmp_path, monkeypatch):
    mounts = {"/": "ext4", tmp_path / "home": "nfs4", tmp_path / "home" / "disk": "xfs"}
    listed = [SimpleNamespace(mountpoint=str(place), fstype=kind) for place, kind in mounts.items()]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: listed)
    with pytest.raises(StorageError, match=r"network file system \(nfs4\)"):
        DataFolder(tmp_path / "home" / "data")
    assert not (tmp_path / "home").exists()
    DataFolder(tmp_path / "home" / "disk" / "data").close()


def test_archives_hold_no_pickle_and_newer_ones_are_refused(monkeypatch):
    with pytest.raises(ValueError, match="pickle"):
        archive.encode(np.array([object()]))
    with monkeypatch.context() as patch:
        patch.setattr(archive, "FORMAT", archive.FORMAT + 1)
        newer = state(1)
    with pytest.raises(StorageError, match="upgrade Shortlist"):
        archive.decode(newer)


def test_migrations_apply_whole_or_not_at_all_and_a_newer_schema_is_refused(tmp_path, monkeypatch):
    store = DataFolder(tmp_path)
    store.add("a", {}, {}, None, "")
    with pytest.raises(StorageError, match="another service"):
        DataFolder(tmp_path)
    store.close()
    path, released = tmp_path / "shortlist.db", database.MIGRATIONS
    monkeypatch.setattr(database, "MIGRATIONS", [*released, "DELETE FROM jobs; SELECT nonsense;"])
    with pytest.raises(StorageError, match="nonsense"):
        database.Database(path)
    monkeypatch.setattr(database, "MIGRATIONS", [*released, "ALTER TABLE jobs ADD COLUMN extra DEFAULT 7;"])
    database.Database(path).close()
    assert sqlite3.connect(path).execute("SELECT id, extra FROM jobs").fetchall() == [("a", 7)]
    monkeypatch.undo()
    with pytest.raises(StorageError, match="upgrade Shortlist"):
        database.Database(path)
