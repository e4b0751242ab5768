"""Sees one job through, starting a new coordinator from the last checkpoint whenever one is lost."""

from __future__ import annotations

import logging
import pickle
import queue
import secrets
import time
from collections.abc import Callable
from typing import Any, cast

from shortlist.base.errors import JobError, ServiceError
from shortlist.base.version import __version__
from shortlist.engine.job.job import Job
from shortlist.engine.results import ResultJson
from shortlist.service.cluster.link import Inbox, Link
from shortlist.service.cluster.messages import (
    Briefing,
    Orders,
    Workers,
)
from shortlist.service.cluster.runtime import Runtime

log = logging.getLogger(__name__)

FUTILE_ATTEMPTS = 8
SIZING = {"min", "max", "start_timeout"}  # worker settings that say nothing of where a model may run


class Supervisor:
    """`hear(kind, payload)` gets "progress", "view", "pool", "checkpoint", "printed", "waiting" and "recovering".

    A `patient` one waits for an unreachable cluster for as long as it takes. `final_checkpoint` asks for one even
    when the procedure finishes. After a result, `record` is the archived record of its replications, if any.
    """

    def __init__(
        self,
        runtime: Runtime,
        job: Job,
        hear: Callable[[str, Any], None],
        checkpoint: bytes | None = None,
        *,
        checkpoint_seconds: float = 5.0,
        final_checkpoint: bool = False,
        views: bool = False,
        patient: bool = False,
    ) -> None:
        self.runtime, self.job, self.hear, self.checkpoint, self.patient = runtime, job, hear, checkpoint, patient
        self.checkpoint_seconds, self.final_checkpoint, self.views = checkpoint_seconds, final_checkpoint, views
        self.orders: Orders = {}
        self.record: bytes | None = None
        self._inbox: Inbox = queue.SimpleQueue()
        self._furthest, self._futile = -1, 0

    def order(self, name: str, value: Any = True) -> None:
        """Give the order "stop", "suspend", "cancel" or "limit". Safe from any thread or a signal handler."""
        if self.orders.get(name) != value:
            self.orders[name] = value
            self._inbox.put(("order", name))

    def run(self) -> tuple[ResultJson, bytes] | None:
        """The result and its archived per-system arrays, or None if cancelled or suspended."""
        while (link := self._await_link()) is not None:
            kind, payload = self._attempt(link)
            if kind == "result":
                return payload
            if kind == "failed":
                raise JobError.from_dict(payload)
            if kind in ("suspended", "cancelled"):
                break
            self._futile += kind == "died" or not self.patient
            if self._futile >= FUTILE_ATTEMPTS:
                message = f"The coordinator died {FUTILE_ATTEMPTS} times without progress; it may lack memory."
                raise JobError(message, {"traceback": payload})
            self.hear("recovering", "the coordinator died" if kind == "died" else payload)
        return None

    def _await_link(self) -> Link | None:
        refused: Link | None = None
        while not (self.orders.get("cancel") or self.orders.get("suspend")):
            link = self.runtime.link()
            if not link.settled.wait(0.1):
                continue
            if link.error is None:
                return link
            if link.cluster is None and link is not refused:  # it never came up
                self._futile += not self.patient
                if not self.patient and (self._furthest < 0 or self._futile >= FUTILE_ATTEMPTS):
                    raise ServiceError(link.error)
                if refused is None:
                    self.hear("waiting", link.error)
                refused = link
            time.sleep(0.2)
        return None

    def _opens_on(self) -> str | None:
        """The ready process on which the job may spend its first moments."""
        spec = self.job.spec
        if self.checkpoint is not None or spec.workers.model_dump(exclude_defaults=True, exclude=SIZING):
            return None
        return "simulator" if spec.model.runs_code or spec.model.timeout is not None else "coordinator"

    def _job(self, link: Link) -> Briefing:
        spec = self.job.spec
        return {
            "checkpoint_seconds": self.checkpoint_seconds,
            "final_checkpoint": self.final_checkpoint,
            "views": self.views,
            "coordinator": None,
            "simulator": None,
            "tag": secrets.token_hex(8),
            "version": __version__,
            "plan": pickle.dumps(self.job, pickle.HIGHEST_PROTOCOL),
            "recipe": pickle.dumps(self.job.recipe, pickle.HIGHEST_PROTOCOL),
            "workers": cast(Workers, spec.workers.model_dump()),
            "own_model": spec.model.name is None,
            "own_procedure": spec.procedure.code is not None,
            "opens_on": self._opens_on() if link.serving else None,
            "checkpoint": self.checkpoint,
            "resumed": self.checkpoint is not None,
            "orders": dict(self.orders),
            "surroundings": link.surroundings(),
            "serving": link.serving,
            "scratch": link.home,
        }

    def _attempt(self, link: Link) -> tuple[str, Any]:
        inbox = self._inbox = queue.SimpleQueue()
        if self.orders.get("cancel"):
            return "cancelled", None
        channel = link.open(inbox, self._job(link))
        systems = b""
        try:
            while True:
                kind, payload = inbox.get()
                if kind in ("result", "failed", "suspended", "died", "unlinked"):
                    return kind, (payload, systems) if kind == "result" else payload
                if kind == "systems":
                    systems = payload
                    continue
                if kind == "record":
                    self.record = payload
                    continue
                if kind == "order" and payload == "cancel":
                    return "cancelled", None
                if kind == "order":
                    link.send(channel, payload, self.orders[payload])
                    continue
                if kind == "notice":
                    log.warning("%s", payload)
                    kind, payload = "printed", f"[Shortlist] {payload}\n"
                elif kind == "checkpoint":
                    self.checkpoint = payload
                elif kind == "progress" and payload["replications"] > self._furthest:
                    self._furthest, self._futile = payload["replications"], 0
                self.hear(kind, payload)
        finally:
            link.shut(channel)
