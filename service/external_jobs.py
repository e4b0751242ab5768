"""Jobs whose runs the user makes, a round at a time. They wait in the data folder, and hold no place on the cluster."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from shortlist.base import archive
from shortlist.base.errors import InputError, JobError, ServiceError
from shortlist.engine.job.job import Job
from shortlist.engine.results import TellJson
from shortlist.engine.rounds.logbook import Logbook
from shortlist.engine.rounds.returned import Returned
from shortlist.service.store.data_folder import DataFolder
from shortlist.service.store.job_status import Status

WAITING: Status = "waiting"


def first_logbook(job: Job, earlier: Logbook | None, purpose: str | None) -> Logbook:
    if purpose:
        raise InputError(
            "model", "is external, so the service cannot run it. Each round says what is likely to be left"
        )
    if job.spec.procedure.code:
        raise InputError("procedure.code", "a job in rounds on a service takes a built-in procedure; use Rounds")
    return earlier.for_job(job) if earlier else Logbook(job)


class ExternalJobs:
    """`changed(job id, kind, fields)` is called after each event is stored."""

    def __init__(self, store: DataFolder, changed: Callable[[str, str, Mapping[str, Any]], None]) -> None:
        self.store, self.changed = store, changed
        self._locks: WeakValueDictionary[str, Any] = WeakValueDictionary()
        self._of_the_locks = threading.Lock()

    def path(self, job_id: str) -> Path:
        if not (path := self.store.rounds(job_id)).exists():
            raise ServiceError("this job's model is not external, so it has no rounds", 409)
        return path

    def logbook(self, job_id: str) -> Logbook:
        return Logbook.load(archive.read(self.path(job_id)))

    def is_waiting(self, job_id: str) -> bool:
        return (job := self.store.job(job_id)) is not None and job["status"] == WAITING

    @contextmanager
    def _alone(self, job_id: str) -> Iterator[None]:
        with self._of_the_locks:
            lock = self._locks.setdefault(job_id, threading.Lock())
        with lock:
            try:
                yield
            except JobError as error:  # nothing has failed for good: other results may yet be told
                raise InputError("results", error.message) from None

    def ask(self, job_id: str, size: int | None) -> Logbook:
        with self._alone(job_id):
            book = self.logbook(job_id)
            return self._settle(job_id, book, book.with_a_round(size)) if self._may_go_on(job_id, book) else book

    def tell(self, job_id: str, rows: Returned) -> TellJson:
        with self._alone(job_id):
            before = self.logbook(job_id)
            after, taken = before.with_told(rows)
            if self._may_go_on(job_id, before):
                self._settle(job_id, before, after).check_failures(before, taken)
            elif len(taken.changed):
                raise ServiceError("the job has ended; take back the last upload to open it again, then mend it", 409)
            elif after is not before:  # the rest of a round that the job did not wait for: an extension may use it
                archive.write(self.path(job_id), archive.encode(after.save()))
            return {**after.status(), "upload": after.receipt(taken)}

    def undo(self, job_id: str) -> tuple[Logbook, bool]:
        """Take back the last upload. Return the logbook, and whether it is stored: an ended job stays as it is."""
        with self._alone(job_id):
            before = self.logbook(job_id)
            if waiting := self.is_waiting(job_id):
                return self._settle(job_id, before, before.undone()), waiting
            return before.undone(), waiting

    def begin(self, job_id: str) -> None:
        """Report on a job that has taken over an earlier one's runs, which may be all that it needs."""
        with self._alone(job_id):
            if len((book := self.logbook(job_id)).told.keys):
                self._settle(job_id, None, book)

    def end(self, job_id: str, answering: bool) -> None:
        with self._alone(job_id):
            if answering and self.is_waiting(job_id):
                self._succeed(job_id, self.logbook(job_id))
            elif (job := self.store.job(job_id)) and job["status"] == WAITING:
                self._record(job_id, "finished", status="cancelled", progress=job["progress"])

    def _may_go_on(self, job_id: str, book: Logbook) -> bool:
        if not (waiting := self.is_waiting(job_id)) and not book.playback.finished:
            raise ServiceError("the job has ended; continue it to go on with its rounds", 409)
        return waiting

    def _settle(self, job_id: str, before: Logbook | None, after: Logbook) -> Logbook:
        playback = after.playback  # so that nothing is stored on which the job cannot run
        if after is not before:
            archive.write(self.path(job_id), archive.encode(after.save()))
        if playback.finished:
            self._succeed(job_id, after)
        elif before is None or after.told is not before.told:
            self._record(job_id, "progress", progress=playback.progress())
        return after

    def _succeed(self, job_id: str, book: Logbook) -> None:
        found = book.playback.answer()
        self.store.write_systems(job_id, archive.encode(found.systems))
        self.store.write_record(job_id, archive.encode(found.record))
        ending = {"status": "succeeded", "stopped_by": found.result["stopped_by"], "progress": book.playback.progress()}
        self._record(job_id, "finished", result=found.result, **ending)

    def _record(self, job_id: str, kind: str, result: Any = None, **fields: Any) -> None:
        self.store.record(job_id, kind, result, **fields)
        self.changed(job_id, kind, fields)
