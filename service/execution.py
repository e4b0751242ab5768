"""One job's turn on the cluster, with everything that it reports written to the store."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from shortlist.base import archive
from shortlist.base.errors import JobError, ShortlistError, StorageError
from shortlist.base.inputs import validate
from shortlist.engine.job.job import Job, prepare
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.results import ProgressJson, ResultJson
from shortlist.reports.redaction import secrets_in, without_quoted
from shortlist.service import fairness
from shortlist.service.cluster.runtime import Runtime
from shortlist.service.cluster.supervisor import Supervisor
from shortlist.service.settings import Settings
from shortlist.service.store.data_folder import DataFolder
from shortlist.service.store.tokens import SERVICE

log = logging.getLogger(__name__)


def job_for(store: DataFolder, document: object) -> Job:
    spec = validate(JobSpec, document)
    if any(each.table for each in spec.uncertain.values()):
        spec = spec.model_copy(update={"uncertain": store.tables.written_out(spec.uncertain)})
    uploaded = spec.systems and spec.systems.table
    return prepare(spec, store.tables.get(uploaded) if uploaded else None)


@dataclass
class Active:
    """What the service holds in memory of an unfinished job."""

    id: str
    progress: ProgressJson | None = None
    orders: dict[str, Any] = field(default_factory=dict)
    supervisor: Supervisor | None = None
    thread: threading.Thread | None = None
    advancing_since: float | None = None  # when this turn first added replications
    pool: dict[str, Any] | None = None
    view: dict[str, Any] | None = None
    storage_error: str | None = None
    ended: bool = False
    owner: str = SERVICE.name
    waiting_since: float = field(default_factory=time.monotonic)

    @property
    def used(self) -> float:
        return float(self.progress["cpu_s"]) if self.progress else 0.0

    def turn(self, slice_seconds: float) -> fairness.Turn:
        since = self.advancing_since if self.thread else self.waiting_since
        slices = 0.0 if since is None else (time.monotonic() - since) / slice_seconds
        return fairness.Turn(self.id, self.owner, self.used, slices)

    def order(self, name: str, value: Any = True) -> None:
        self.orders[name] = value
        if supervisor := self.supervisor:
            supervisor.order(name, value)


class Execution:
    """`changed(job id, kind, fields)` is called after each event is stored, and `wake` as workers come and go."""

    def __init__(
        self,
        job: Active,
        store: DataFolder,
        runtime: Runtime,
        settings: Settings,
        changed: Callable[[str, str, Mapping[str, Any]], None],
        wake: Callable[[], None] = lambda: None,
    ) -> None:
        self.job, self.store, self.runtime, self.settings, self.changed = job, store, runtime, settings, changed
        self.checkpoints, self.wake = store.checkpoints(job.id), wake
        self._first_count: int | None = None
        self._secrets: set[str] = set()  # of the job, which must not reach what other owners read

    def run(self) -> None:
        job = self.job
        try:
            outcome = self._supervise()
            if outcome is not None:
                self._insist(lambda: self._succeed(*outcome))
            elif job.orders.get("cancel"):
                self._insist(lambda: self._end("cancelled"))
            else:
                self._try(lambda: self._record("suspended", status="queued"))
        except Exception as error:
            if not isinstance(error, ShortlistError):
                log.exception("job failed inside the service", extra={"job": job.id})
            details = (error if isinstance(error, JobError) else JobError(str(error))).to_dict()
            self._insist(lambda: self._end("failed", error=details))
        finally:
            job.supervisor = job.pool = job.advancing_since = None

    def _supervise(self) -> tuple[ResultJson, bytes] | None:
        job = self.job
        self._try(lambda: self._record("started", status="running"))
        checked = job_for(self.store, spec := self.store.spec(job.id))
        self._secrets = secrets_in(spec)
        try:
            state = self.checkpoints.read()
        except archive.DamagedError:
            state = None
            self.hear("recovering", "no checkpoint is sound, so the job starts over, to the same answer")
        if state is None and (stored := self.store.job(job.id)) and stored.get("purpose"):
            raise JobError("What this job was to do has been lost from the data folder. Ask again.")
        job.supervisor = Supervisor(
            self.runtime,
            checked,
            self.hear,
            archive.encode(state) if state else None,
            checkpoint_seconds=self.settings.checkpoint_seconds,
            views=True,
            patient=True,
        )
        del state
        for name, value in list(job.orders.items()):
            job.supervisor.order(name, value)
        return job.supervisor.run()

    def hear(self, kind: str, payload: Any) -> None:
        job = self.job
        if kind == "progress":
            job.progress = payload = without_quoted(payload, self._secrets)
            if self._first_count is None:
                self._first_count = payload["replications"]
            elif job.advancing_since is None and payload["replications"] > self._first_count:
                job.advancing_since = time.monotonic()
            self._try(lambda: self._record("progress", progress=payload))
        elif kind == "checkpoint":
            if self._try(lambda: self.checkpoints.write(payload)):
                job.storage_error = None
        elif kind == "view":
            job.view = payload
        elif kind == "pool":
            job.pool = payload
            self.wake()
        elif kind == "printed":
            self.store.log(job.id).append(payload)
        else:
            job.pool = None
            self._try(lambda: self._record(kind, reason=payload))

    def _record(self, kind: str, result: ResultJson | None = None, **fields: Any) -> None:
        self.store.record(self.job.id, kind, result, **fields)
        self.changed(self.job.id, kind, fields)

    def _succeed(self, result: ResultJson, systems: bytes) -> None:
        self.store.write_systems(self.job.id, systems)
        if self.job.supervisor and self.job.supervisor.record:
            self.store.write_record(self.job.id, self.job.supervisor.record)
        if result["stopped_by"] != "procedure" and self.job.storage_error and self.job.supervisor:
            self.checkpoints.write(self.job.supervisor.checkpoint or b"")  # the one that a continuation needs
        self._end("succeeded", without_quoted(result, self._secrets), stopped_by=result["stopped_by"])
        if result["stopped_by"] == "procedure":
            with suppress(OSError):
                self.checkpoints.clear()

    def _end(self, status: str, result: ResultJson | None = None, **fields: Any) -> None:
        self._record("finished", result, status=status, progress=self.job.progress, **fields)
        self.job.ended, self.job.storage_error = True, None

    def _try(self, write: Callable[[], None]) -> bool:
        """A full disk does not stop a job. Its status shows the error."""
        try:
            write()
        except StorageError as error:
            if self.job.storage_error is None:
                log.error("%s", error, extra={"job": self.job.id})
            self.job.storage_error = str(error)
            return False
        return True

    def _insist(self, write: Callable[[], None]) -> None:
        """Hold the ending in memory until there is room for it, or the service stops."""
        while not self._try(write) and not self.job.orders.get("closing"):
            if self.job.orders.get("cancel") and self._try(lambda: self._end("cancelled")):
                return
            time.sleep(1)
