"""Prometheus metrics, and the log line of each request."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from http import HTTPMethod
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from shortlist.engine.results import ProgressJson
from shortlist.service.scheduler import Scheduler
from shortlist.service.store.data_folder import ENDED

log = logging.getLogger(__name__)


class Metrics(Collector):
    def __init__(self, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        self.registry = registry = CollectorRegistry()
        self.requests = Histogram(
            "shortlist_http_request_seconds", "Time to answer", ["method", "route", "status"], registry=registry
        )
        self.replications = Counter("shortlist_replications", "Replications received", registry=registry)
        self.cpu = Counter("shortlist_cpu_seconds", "CPU-seconds of simulation", registry=registry)
        self.recoveries = Counter("shortlist_recoveries", "Restarts from a checkpoint", registry=registry)
        self._last: dict[str, ProgressJson] = {}
        ProcessCollector(registry=registry)
        registry.register(self)

    def observe(self, job_id: str, kind: str, fields: dict[str, Any]) -> None:
        if kind == "progress":
            now = fields["progress"]
            before, self._last[job_id] = self._last.get(job_id, now), now
            self.replications.inc(max(now["replications"] - before["replications"], 0))
            self.cpu.inc(max(now["cpu_s"] - before["cpu_s"], 0))
        else:
            self._last.pop(job_id, None)
            self.recoveries.inc(kind == "recovering")

    def collect(self) -> Iterator[GaugeMetricFamily]:
        jobs, counts = GaugeMetricFamily("shortlist_jobs", "Jobs", labels=["status"]), self.scheduler.store.counts()
        for status in ("queued", "running", "waiting", *ENDED):
            jobs.add_metric([status], counts.get(status, 0))
        yield jobs
        link = self.scheduler.runtime.link()
        nodes = link.cluster["nodes"] if link.ready and link.cluster else []
        yield GaugeMetricFamily("shortlist_ray_up", "Whether Ray answers", link.ready)
        yield GaugeMetricFamily("shortlist_nodes", "Live nodes", len(nodes))
        yield GaugeMetricFamily("shortlist_simulators", "Live simulators", sum(node["simulators"] for node in nodes))


class RequestTimer:
    """Only the route's pattern is recorded: never a query or a header."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self.app, self.metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = time.perf_counter()

        async def timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                seconds, route = time.perf_counter() - start, getattr(scope.get("route"), "path", "other")
                method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
                self.metrics.requests.labels(method, route, message["status"]).observe(seconds)
                level = logging.DEBUG if method == "GET" and message["status"] < 400 else logging.INFO
                log.log(
                    level, "%s %s", method, route, extra={"status": message["status"], "seconds": round(seconds, 4)}
                )
            await send(message)

        await self.app(scope, receive, timed if scope["type"] == "http" else send)
