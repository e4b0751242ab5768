"""The queue of jobs: admission, whose turn it is, and orders from users."""

from __future__ import annotations

import hashlib
import json
import logging
import secrets
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from shortlist.base import archive
from shortlist.base.errors import ServiceError, ShortlistError, StorageError
from shortlist.base.inputs import validate
from shortlist.engine import resuming
from shortlist.engine.job.job import Job
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.results import ProgressJson
from shortlist.engine.resuming import Checkpoint
from shortlist.engine.rounds.logbook import Logbook
from shortlist.service import fairness
from shortlist.service.cluster.runtime import Runtime
from shortlist.service.execution import Active, Execution, job_for
from shortlist.service.external_jobs import WAITING, ExternalJobs, first_logbook
from shortlist.service.settings import Settings
from shortlist.service.store.data_folder import DataFolder
from shortlist.service.store.job_status import JobStatus, Status, Summary
from shortlist.service.store.tokens import SERVICE, Caller

log = logging.getLogger(__name__)

SUSPEND_SECONDS = 20.0
SWEEP_SECONDS = 60.0
DAY_SECONDS = 86_400
UNLISTED_DAYS = 1  # for which a job with a `purpose` is kept


class Start(NamedTuple):
    """A new job's first checkpoint, and its progress until it reports any; or the `rounds` that it goes on from."""

    checkpoint: Checkpoint | None = None
    progress: ProgressJson | None = None
    rounds: Logbook | None = None


def _summary(checked: Job, continues: str | None, purpose: str | None) -> Summary:
    spec, model = checked.spec, checked.spec.model
    summary: Summary = {
        "label": spec.label,
        "model": model.name or model.entry or (model.external and "external") or "your own",
        "procedure": spec.procedure.name,
        "goal": spec.goal,
        "k": 0 if checked.table.grows else len(checked.table),
        "seed": spec.seed,
        "budget": spec.budget.model_dump(),
        "continues": continues,
    }
    return summary | {"purpose": purpose} if purpose else summary


class Scheduler:
    def __init__(self, settings: Settings, store: DataFolder, runtime: Runtime) -> None:
        self.settings, self.store, self.runtime = settings, store, runtime
        self.listeners: list[Callable[[str, str, Mapping[str, Any]], None]] = []
        self.active = {
            job["id"]: Active(job["id"], job["progress"], {"stop": True} if stop else {}, owner=job["owner"])
            for job, stop in store.unfinished()
        }
        self.external = ExternalJobs(store, self.changed)
        self._lock = threading.RLock()
        self._wake, self._closing = threading.Event(), False
        self._overdue_first = False

    def start(self) -> None:
        threading.Thread(target=self._loop, daemon=True, name="shortlist-scheduler").start()
        threading.Thread(target=self._expire, daemon=True, name="shortlist-retention").start()

    def close(self) -> None:
        """Checkpoint every running job, to be resumed by the next start."""
        with self._lock:
            self._closing = True
            threads = [job.thread for job in self.active.values() if job.thread]
            for job in self.active.values():
                job.orders["closing"] = True
                job.order("suspend")
        self._wake.set()
        deadline = time.monotonic() + SUSPEND_SECONDS
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def changed(self, job_id: str, kind: str, fields: Mapping[str, Any]) -> None:
        if kind != "progress":
            log.info("job %s", kind, extra={"job": job_id, "status": fields.get("status"), "why": fields.get("reason")})
        for listener in self.listeners:
            listener(job_id, kind, fields)

    def status(self, job_id: str) -> JobStatus:
        job = self.store.job(job_id)
        if job is None:
            raise ServiceError(f"there is no job {job_id!r:.80}", 404)
        if (active := self.active.get(job_id)) and active.storage_error and not job["finished_at"]:
            job |= {"error": {"message": active.storage_error}, "progress": active.progress}
        return job

    def check_owner(self, job_id: str, caller: Caller) -> None:
        owner = self.status(job_id)["owner"]
        if caller.name not in (owner, SERVICE.name):
            raise ServiceError(f"the job belongs to {owner!r}; only its owner or the service's token may end it", 403)

    def _check_may_send_code(self, caller: Caller) -> None:
        if not self.settings.accepts_code:
            raise ServiceError("this job brings or names code, which this service takes only with --allow-code", 403)
        if not caller.sends_code:
            raise ServiceError(f"this job brings or names code, which the token {caller.name!r} may not send", 403)

    def submit(
        self,
        job: Any,
        key: str | None = None,
        continues: str | None = None,
        caller: Caller = SERVICE,
        *,
        begin: Callable[[Job], Start] = lambda checked: Start(),
        purpose: str | None = None,
    ) -> JobStatus:
        """A job with a `purpose`, such as an estimate, takes its turn but is not listed or kept for long."""
        if key is not None and caller != SERVICE:
            key = f"{caller.name}\n{key}"  # each owner has keys of their own; no header holds a line break
        digest = hashlib.sha256(
            json.dumps([job, continues, *filter(None, [purpose])], sort_keys=True).encode()
        ).hexdigest()
        if known := self._repeat(key, digest):
            return known
        self._check_room()
        spec = validate(JobSpec, job)
        if spec.runs_code:
            self._check_may_send_code(caller)
        checked = job_for(self.store, spec)
        if spec.workers.max == 0:  # no user code may run in this process, and the answer is the same
            one = spec.workers.model_copy(update={"min": 1, "max": 1})
            checked = checked.but(workers=one)
        job_id = secrets.token_hex(8)
        state, progress, earlier = begin(checked)
        book = first_logbook(checked, earlier, purpose) if spec.model.external else None
        checkpoint = archive.encode(state | {"format": resuming.FORMAT}) if state else None
        summary = _summary(checked, continues, purpose)
        with self._lock:
            if known := self._repeat(key, digest):
                return known
            self._check_room()
            try:
                if checkpoint is not None:
                    self.store.checkpoints(job_id).write(checkpoint)
                if book is not None:
                    archive.write(self.store.rounds(job_id), archive.encode(book.save()))
                first: Status = "queued" if book is None else WAITING
                self.store.add(job_id, checked.spec.to_dict(), summary, key, digest, caller.name, progress, first)
            except StorageError:
                self.store.checkpoints(job_id).clear()
                raise
            if book is None:
                self.active[job_id] = Active(job_id, owner=caller.name)
            status = self.status(job_id)
        self.changed(job_id, "queued", {})
        if book is not None:
            self.external.begin(job_id)
        self._wake.set()
        return status

    def _repeat(self, key: str | None, digest: str) -> JobStatus | None:
        if key is None or (known := self.store.by_key(key)) is None:
            return None
        if known[1] != digest:
            raise ServiceError("this Idempotency-Key was used for a different job", 409)
        return self.status(known[0])

    def _check_room(self) -> None:
        if sum(job.thread is None for job in list(self.active.values())) >= self.settings.max_queued:
            raise ServiceError(f"the queue is full, at {self.settings.max_queued:,} jobs; try again later", 429)

    def stop(self, job_id: str) -> None:
        self.external.end(job_id, answering=True)
        with self._lock:
            if job := self.active.get(job_id):
                job.order("stop")
                self.store.request_stop(job_id)
        self._wake.set()

    def cancel(self, job_id: str) -> None:
        """Returns once the job has ended."""
        self.external.end(job_id, answering=False)
        with self._lock:
            if (job := self.active.get(job_id)) is None:
                return
            job.order("cancel")
            thread = job.thread
        if thread is not None:
            thread.join(SUSPEND_SECONDS)
        with self._lock:
            if job.thread is None and not job.ended:
                self.store.record(job_id, "finished", status="cancelled", progress=job.progress)
                job.ended = True
                del self.active[job_id]
                self.changed(job_id, "finished", {"status": "cancelled"})

    def delete(self, job_id: str) -> None:
        self.cancel(job_id)
        if job_id in self.active:
            raise ServiceError("the job is still being cancelled; try again", 409)
        self.store.delete(job_id)
        self.changed(job_id, "deleted", {})
        for unlisted in self.store.unlisted_for(job_id):
            self.delete(unlisted)

    def _expire(self) -> None:
        days = self.settings.retention_days
        while not self._closing:
            try:
                for job_id in self.store.ended_before(UNLISTED_DAYS, unlisted_only=True):
                    self.delete(job_id)
                if days:
                    for job_id in self.store.ended_before(days):
                        self.delete(job_id)
                    self.store.sweep_tables()
            except (ShortlistError, OSError) as error:
                log.warning("could not remove old jobs: %s", error)
            time.sleep(min(SWEEP_SECONDS, max((days or UNLISTED_DAYS) * DAY_SECONDS / 2, 1)))

    def _loop(self) -> None:
        while not self._closing:
            self._wake.clear()
            try:
                cluster = self.runtime.link().cluster
                with self._lock:
                    if not self._closing:
                        self._take_turns()
                        self._share(cluster["cpus"] if cluster else 0)
            except Exception:  # such as no memory for a thread or a process: the next round may do better
                log.exception("could not schedule")
            self._wake.wait(0.5)

    def _take_turns(self) -> None:
        """Fill the free places, and free one if that is only fair. A job that is to stop needs no place."""
        for job in self.active.values():
            if job.orders.get("stop") and not job.thread:
                self._begin(job)
        while waiting := self._turns(running=False):
            running = self._turns(running=True)
            newcomer = fairness.next_in(waiting, running, self._overdue_first)
            if len(running) >= self.settings.max_running:
                leaving = fairness.next_out(fairness.next_in(waiting, running), running)
                if leaving and not any(self.active[job.id].orders.get("suspend") for job in running):
                    self.active[leaving.id].order("suspend")
                    self._overdue_first = False
                return
            self._begin(self.active[newcomer.id])
            self._overdue_first = not self._overdue_first  # by turns, so that a stream of new jobs starves no old one

    def _turns(self, running: bool) -> list[fairness.Turn]:
        return [job.turn(self.settings.slice_seconds) for job in self.active.values() if bool(job.thread) == running]

    def _begin(self, job: Active) -> None:
        thread = threading.Thread(target=self._execute, args=(job,), daemon=True, name=f"job-{job.id}")
        thread.start()
        job.thread = thread

    def _share(self, cpus: float) -> None:
        claims = {
            job.id: fairness.Claim(**pool, used=job.used, owner=job.owner)
            for job in self.active.values()
            if (pool := job.pool)
        }
        for job_id, limit in fairness.limits(claims, cpus).items():
            self.active[job_id].order("limit", limit)

    def _execute(self, job: Active) -> None:
        Execution(job, self.store, self.runtime, self.settings, self.changed, self._wake.set).run()
        with self._lock:
            job.thread, job.waiting_since = None, time.monotonic()
            job.orders.pop("suspend", None)
            job.orders.pop("limit", None)
            if job.ended:
                del self.active[job.id]
        self._wake.set()
