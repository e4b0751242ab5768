"""Keeps a link to Ray up, starting a new one when the last has died."""

from __future__ import annotations

import atexit
import logging
import math
import os
import sys
import threading
import time
from functools import partial
from typing import Any

from shortlist.base.errors import InputError
from shortlist.service.cluster.link import Link

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0


def allowed_cores() -> int:
    """Those that this process may use, which Slurm or taskset makes fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Runtime:
    """`serving` and `runtime_env` are those of `Link`. A serving one logs each change in whether Ray is reached."""

    def __init__(
        self, address: str | None = None, cpus: int | None = None, serving: bool = False, runtime_env: Any = None
    ) -> None:
        self.address, self.cpus, self.serving = None if address in ("", "local") else address, cpus, serving
        self.settings = self.address, cpus, runtime_env
        self._connect = partial(Link, self.address, cpus, serving, runtime_env)
        self._lock = threading.Lock()
        self._link = self._connect()
        self._started = time.monotonic()
        self._trouble: str | None = None
        self._closed = False

    def link(self) -> Link:
        """The current link, which may be starting, up or just lost."""
        with self._lock:
            if not self._closed:
                self._note(self._link)
                if self._link.error and time.monotonic() - self._started > RETRY_SECONDS:
                    self._link, self._started = self._connect(), time.monotonic()
            return self._link

    def trouble(self) -> str | None:
        """Why Ray cannot be reached. It stands while the next try is under way."""
        self.link()
        return self._trouble

    def _note(self, link: Link) -> None:
        if link.error is None and link.cluster is None:
            return
        trouble = None if link.ready else link.error or f"Ray at {self.address or 'this machine'} has stopped answering"
        if self.serving and trouble != self._trouble:
            log.log(logging.WARNING if trouble else logging.INFO, "%s", trouble or "Ray is reached")
        self._trouble = trouble

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._link.close()


_shared: dict[int, Runtime] = {}  # by process id: a forked child must not use its parent's
_sharing = threading.Lock()


def _users_ray() -> tuple[str, Any] | None:
    """The address and runtime environment of the cluster that the user's own `ray.init` joined."""
    ray = sys.modules.get("ray")
    if ray is None or not hasattr(ray, "is_initialized") or not ray.is_initialized():
        return None
    if ray.util.client.ray.is_connected():
        raise InputError("workers", "ray.init made a Ray Client connection, which cannot be used; run this on a node")
    context = ray.get_runtime_context()
    return context.gcs_address, dict(context.runtime_env) or None


def is_chosen() -> bool:
    """Whether the user has named a Ray: a cluster, or the embedded one by RAY_ADDRESS=local."""
    return bool(os.environ.get("RAY_ADDRESS") or _users_ray())


def shared(cpus_wanted: float = 0) -> Runtime:
    """The runtime of this process's local runs: the cluster of `ray.init` or RAY_ADDRESS, or an embedded Ray."""
    address, runtime_env = _users_ray() or (os.environ.get("RAY_ADDRESS"), None)
    address = None if address in ("", "local") else address
    cpus = math.ceil(cpus_wanted) if cpus_wanted > allowed_cores() and address is None else None
    with _sharing:
        runtime = _shared.get(os.getpid())
        if runtime is not None and runtime.settings != (address, cpus, runtime_env) and not runtime.link().busy:
            runtime.close()
            runtime = None
        if runtime is None:
            runtime = _shared[os.getpid()] = Runtime(address, cpus, runtime_env=runtime_env)
        return runtime


@atexit.register
def close_shared() -> None:
    if runtime := _shared.pop(os.getpid(), None):
        runtime.close()
