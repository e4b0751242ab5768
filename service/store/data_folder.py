"""A data folder: jobs, events and results in SQLite; arrays and checkpoints in files beside it."""

from __future__ import annotations

import json
import shutil
import sqlite3
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from shortlist.base import archive
from shortlist.base.errors import StorageError
from shortlist.engine.checkpoints import Checkpoints
from shortlist.engine.replications.record import ReplicationRecord, upgraded
from shortlist.engine.results import Arrays, ProgressJson, ResultJson
from shortlist.service.store.database import DATABASE, Database, timestamp
from shortlist.service.store.folder_checks import make_private, require_local_disk
from shortlist.service.store.job_log import JobLog
from shortlist.service.store.job_status import JobStatus, Status, Summary
from shortlist.service.store.tokens import SERVICE, Tokens
from shortlist.service.store.uploads import Tables

ENDED = ("succeeded", "failed", "cancelled")
LISTED = "json_extract(summary, '$.purpose') IS NULL"  # the others are estimates and recomputations
RESERVE_BYTES = 1 << 20  # deleting is itself a write, so a file holds this much room for it


def _job(row: sqlite3.Row) -> JobStatus:
    job = {name: row[name] for name in ("id", "status", "owner", "created_at", "started_at", "finished_at")}
    return job | json.loads(row["summary"]) | {name: json.loads(row[name] or "null") for name in ("progress", "error")}


class DataFolder:
    def __init__(self, folder: Path) -> None:
        import fcntl  # not on Windows, where only a client imports this module

        self.folder, self._reserve = folder, folder / "reserve"
        self._deleting: list[str] = []  # once for each call that is under way
        require_local_disk(folder)
        try:
            archive.make_folder(folder)
            make_private(folder)
            self._claim = open(folder / "lock", "a", opener=archive.privately)  # noqa: SIM115
        except OSError as error:
            raise StorageError(f"could not use the data folder {folder}: {error.strerror}") from error
        try:
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._claim.close()
            raise StorageError(f"another service is using the data folder {folder}") from None
        self._reserve.unlink(missing_ok=True)  # opening the database takes room too
        self.db = Database(folder / DATABASE)
        self.tables, self.tokens = Tables(folder / "tables"), Tokens(self.db)
        self.sweep_tables()
        self._keep_reserve()

    def sweep_tables(self) -> None:
        self.tables.sweep({row[0] for row in self.db.query("SELECT DISTINCT table_id FROM jobs")})

    def _keep_reserve(self) -> None:
        with suppress(OSError), open(self._reserve, "ab", opener=archive.privately) as file:
            file.write(bytes(max(RESERVE_BYTES - file.tell(), 0)))

    def close(self) -> None:
        self.db.close()
        self._claim.close()

    def check(self) -> None:
        """Raises `StorageError` unless a write goes through."""
        with self.db.transaction() as db:
            db.execute("REPLACE INTO health VALUES (1, ?)", (timestamp(),))

    def add(
        self,
        job_id: str,
        spec: Mapping[str, Any],
        summary: Summary,
        key: str | None,
        digest: str,
        owner: str = SERVICE.name,
        progress: ProgressJson | None = None,
        status: Status = "queued",
    ) -> None:
        table_id, text = (spec.get("systems") or {}).get("table"), json.dumps(spec)
        with self.db.transaction() as db:
            db.execute(
                "INSERT INTO jobs (id, status, summary, table_id, created_at, idempotency_key, request_hash, owner) "
                "VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                (job_id, status, json.dumps(summary), table_id, timestamp(), key, digest, owner),
            )
            if progress:
                db.execute("UPDATE jobs SET progress = ? WHERE id = ?", (json.dumps(progress), job_id))
            db.execute("INSERT INTO specs VALUES (?, ?)", (job_id, text))
            self._append(db, job_id, "queued", {})

    def record(self, job_id: str, kind: str, result: ResultJson | None = None, **fields: Any) -> None:
        """Append an event, and bring the job's `status`, `progress` and `error` in line with it, all or nothing."""
        text = None if result is None else json.dumps(result)
        with self.db.transaction() as db:
            self._append(db, job_id, kind, fields)
            changes = {name: json.dumps(fields[name]) for name in ("progress", "error") if fields.get(name)}
            if status := fields.get("status"):
                changes["status"] = status
            if status in ENDED:
                changes["finished_at"] = timestamp()
            if status == "running":
                db.execute("UPDATE jobs SET started_at = coalesce(started_at, ?) WHERE id = ?", (timestamp(), job_id))
            for name, value in changes.items():
                db.execute(f"UPDATE jobs SET {name} = ? WHERE id = ?", (value, job_id))
            if text is not None:
                db.execute("INSERT INTO results VALUES (?, ?)", (job_id, text))

    def _append(self, db: sqlite3.Connection, job_id: str, kind: str, fields: Mapping[str, object]) -> None:
        seq = db.execute("SELECT coalesce(max(seq), 0) + 1 FROM events WHERE job_id = ?", (job_id,)).fetchone()[0]
        event = json.dumps({"seq": seq, "type": kind, "time": timestamp(), **fields})
        db.execute("INSERT INTO events VALUES (?, ?, ?)", (job_id, seq, event))

    def request_stop(self, job_id: str) -> None:
        with self.db.transaction() as db:
            db.execute("UPDATE jobs SET stop_requested = 1 WHERE id = ?", (job_id,))

    def delete(self, job_id: str) -> None:
        """The job is hidden from readers before any of its data is removed."""
        self._deleting.append(job_id)
        try:
            self._remove(job_id)
        finally:
            self._deleting.remove(job_id)

    def _remove(self, job_id: str) -> None:
        """Works on a full disk: the files go first, and then the reserve if that did not make room."""
        leaving = self._files(job_id).with_suffix(".deleted")
        with suppress(OSError):
            self._files(job_id).rename(leaving)  # so that a backup finds all of them or none
        for folder in (leaving, self._files(job_id)):
            shutil.rmtree(folder, ignore_errors=True)
        try:
            self._delete_rows(job_id)
        except StorageError:
            self._reserve.unlink(missing_ok=True)
            self.db.shrink()
            self._delete_rows(job_id)
        self.db.shrink()
        self._keep_reserve()

    def _delete_rows(self, job_id: str) -> None:
        with self.db.transaction() as db:
            db.execute("DELETE FROM jobs WHERE id = ?", (job_id,))

    def ended_before(self, days: float, unlisted_only: bool = False) -> list[str]:
        """The jobs that ended more than `days` ago."""
        cutoff = (datetime.now(UTC) - timedelta(days=days)).isoformat(timespec="milliseconds")
        sql = f"SELECT id FROM jobs WHERE finished_at < ? AND NOT (? AND {LISTED})"
        return [row[0] for row in self.db.query(sql, cutoff, unlisted_only)]

    def unlisted_for(self, job_id: str) -> list[str]:
        sql = f"SELECT id FROM jobs WHERE NOT {LISTED} AND json_extract(summary, '$.continues') = ?"
        return [row[0] for row in self.db.query(sql, job_id)]

    def job(self, job_id: str) -> JobStatus | None:
        if job_id in self._deleting:
            return None
        return next(map(_job, self.db.query("SELECT * FROM jobs WHERE id = ?", job_id)), None)

    def jobs(self, status: str | None, limit: int, offset: int) -> list[JobStatus]:
        sql = f"SELECT * FROM jobs WHERE (? IS NULL OR status = ?) AND {LISTED} ORDER BY number DESC LIMIT ? OFFSET ?"
        return list(map(_job, self.db.query(sql, status, status, limit, offset)))

    def counts(self) -> dict[str, int]:
        sql = f"SELECT status, count(*) FROM jobs WHERE {LISTED} GROUP BY status"
        return {row[0]: row[1] for row in self.db.query(sql)}

    def unfinished(self) -> list[tuple[JobStatus, bool]]:
        """Oldest first, each with whether it was asked to stop."""
        rows = self.db.query("SELECT * FROM jobs WHERE status IN ('queued', 'running') ORDER BY number")
        return [(_job(row), bool(row["stop_requested"])) for row in rows]

    def by_key(self, key: str) -> tuple[str, str] | None:
        """The id and the request's hash of the job made under an idempotency key."""
        rows = self.db.query("SELECT id, request_hash FROM jobs WHERE idempotency_key = ?", key)
        return (rows[0][0], rows[0][1]) if rows else None

    def spec(self, job_id: str) -> dict[str, Any]:
        """Return a job's JSON. One that has no `crn` is of a release in which that meant off."""
        spec = dict(json.loads(self.db.query("SELECT spec FROM specs WHERE job_id = ?", job_id)[0][0]))
        spec.setdefault("crn", False)
        return spec

    def result(self, job_id: str) -> str | None:
        """As JSON text."""
        return next((row[0] for row in self.db.query("SELECT result FROM results WHERE job_id = ?", job_id)), None)

    def events(self, job_id: str, after: int, limit: int) -> list[tuple[int, str]]:
        """Each event's number and JSON text."""
        sql = "SELECT seq, event FROM events WHERE job_id = ? AND seq > ? ORDER BY seq LIMIT ?"
        return [(row[0], row[1]) for row in self.db.query(sql, job_id, after, limit)]

    def _files(self, job_id: str) -> Path:
        return self.folder / "jobs" / job_id

    def checkpoints(self, job_id: str) -> Checkpoints:
        return Checkpoints(self._files(job_id) / "checkpoint")

    def rounds(self, job_id: str) -> Path:
        return self._files(job_id) / "rounds"

    def log(self, job_id: str) -> JobLog:
        return JobLog(self._files(job_id) / "log")

    def write_systems(self, job_id: str, data: bytes) -> None:
        archive.write(self._files(job_id) / "systems", data)

    def systems(self, job_id: str) -> Arrays:
        return dict(archive.read(self._files(job_id) / "systems"))

    def write_record(self, job_id: str, data: bytes) -> None:
        archive.write(self._files(job_id) / "replications", data)

    def replications(self, job_id: str) -> ReplicationRecord | None:
        """The record of a finished job's replications. The first release wrote none."""
        path = self._files(job_id) / "replications"
        return upgraded(archive.read(path)) if path.exists() else None
