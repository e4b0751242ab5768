import sqlite3

import numpy as np
import pytest

from shortlist import StorageError
from shortlist.base import archive
from shortlist.engine.checkpoints import Checkpoints
from shortlist.service.store import database
from shortlist.service.store.data_folder import Store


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


def test_archives_hold_no_pickle_and_newer_ones_are_refused(monkeypatch):
    with pytest.raises(ValueError, match="pickle"):
        archive.encode(np.array([object()]))
    with monkeypatch.context() as patch:
        patch.setattr(archive, "FORMAT", archive.FORMAT + 1)
        newer = state(1)
    with pytest.raises(StorageError, match="upgrade Shortlist"):
        archive.decode(newer)


def test_migrations_apply_whole_or_not_at_all_and_a_newer_schema_is_refused(tmp_path, monkeypatch):
    store = Store(tmp_path)
    store.add("a", {}, {}, None, "")
    with pytest.raises(StorageError, match="another service"):
        Store(tmp_path)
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
