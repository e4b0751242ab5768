"""The caller's end of the Ray driver process."""

from __future__ import annotations

import itertools
import json
import logging
import os
import queue
import re
import secrets
import shutil
import signal
import site
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any

from shortlist.base.errors import InputError
from shortlist.service.cluster.messages import (
    Briefing,
    ClusterStatus,
    Surroundings,
)

log = logging.getLogger(__name__)

Inbox = queue.SimpleQueue[tuple[str, Any]]

START_SECONDS = 90.0
SILENCE_SECONDS = 30.0
SECRETS = ("SHORTLIST_TOKEN",)
# Ray's own logs would otherwise grow with every job, up to gigabytes.
SMALL_LOGS = {"RAY_BACKEND_LOG_LEVEL": "warning", "RAY_ROTATION_MAX_BYTES": "1000000", "RAY_ROTATION_BACKUP_COUNT": "1"}


def public_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.upper() not in SECRETS}


def log_lines(stream: IO[bytes], level: int, name: str) -> Iterator[str]:
    """Logs each line that a child process writes, so that the service's log keeps its form, and yields it."""
    with stream:
        for line in stream:
            if text := re.sub(r"\x1b\[[\d;]*m", "", line.decode(errors="replace")).strip():
                log.log(level, "%s: %s", name, text)
                yield text


def _confined(home: Path) -> dict[str, str]:
    """Settings that keep an embedded Ray on loopback, away from cloud metadata addresses and out of the user's home."""
    (home / "ray_bootstrap_config.yaml").write_text("{}")  # without it Ray probes for a cloud, opted out or not
    return {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }


class Link:
    """One driver process, on the cluster at `address` or on an embedded Ray with `cpus`.

    Each open channel has an inbox of (kind, payload). When the driver dies or falls silent, each gets "unlinked".
    When `serving`, processes are kept ready, and what a job prints comes as messages.
    """

    def __init__(
        self, address: str | None, cpus: int | None = None, serving: bool = False, runtime_env: Any = None
    ) -> None:
        if not hasattr(os, "killpg"):
            raise InputError("workers", "Ray workers need Linux, macOS or WSL; give workers=0, or use a service")
        self.address, self.cpus, self.serving = address, cpus, serving
        self.cluster: ClusterStatus | None = None
        self.error: str | None = None
        self.settled = threading.Event()  # it is up, or it never will be
        self._inboxes: dict[int, Inbox] = {}
        self._numbers = itertools.count()
        self._lock, self._sending = threading.Lock(), threading.Lock()
        self._heard = time.monotonic()
        self._base = public_environment()
        env = self._base | {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}
        env.setdefault(
            "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO", "0"
        )  # as in later versions; earlier ones warn until it is set
        env.setdefault("PYTHONHASHSEED", "0")  # so that all workers order a set of text alike
        self.home: str | None = None
        self._last_words = ""
        if address is None:
            # Ray's socket paths live here, and may not exceed about 100 bytes.
            self.home = tempfile.mkdtemp(prefix="sl-", dir=None if len(tempfile.gettempdir()) < 24 else "/tmp")
            env |= _confined(Path(self.home))
            if serving:
                env = SMALL_LOGS | env
            env.pop("RAY_ADDRESS", None)
        ours, theirs = socket.socketpair()
        with theirs:
            where = {"address": address, "cpus": cpus, "home": self.home, "runtime_env": runtime_env}
            settings = json.dumps(where | {"fd": theirs.fileno(), "serving": serving})
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "shortlist.service.cluster.driver", settings],
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE if serving else 2,  # stdout is for results
                stderr=subprocess.STDOUT,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is for the caller to handle
            )
        self._connection = Connection(ours.detach())
        self._reader = threading.Thread(target=self._read, daemon=True, name="shortlist-link")
        self._reader.start()
        if self.process.stdout:
            threading.Thread(target=self._listen, args=(self.process.stdout,), daemon=True).start()

    def _listen(self, output: IO[bytes]) -> None:
        for line in log_lines(output, logging.WARNING, "Ray's driver"):
            self._last_words = line

    @property
    def ready(self) -> bool:
        return self.error is None and self.cluster is not None and time.monotonic() - self._heard < 10

    @property
    def busy(self) -> bool:
        return bool(self._inboxes)

    def surroundings(self) -> Surroundings | None:
        """What a worker on this machine needs in order to see what the caller sees."""
        if self.address is not None:
            return None
        changed = {name: value for name, value in public_environment().items() if self._base.get(name) != value}
        path = [os.path.abspath(entry) for entry in sys.path if os.path.exists(entry or ".")]
        return {"path": path, "cwd": os.getcwd(), "env": changed | {"HOME": str(Path.home())}}

    def open(self, inbox: Inbox, job: Briefing) -> int:
        with self._lock:
            channel = next(self._numbers)
            self._inboxes[channel] = inbox
            if self.error is not None:
                inbox.put(("unlinked", self.error))
        self.send(channel, "start", job)
        return channel

    def send(self, channel: int, kind: str, payload: Any = None) -> None:
        with self._sending, suppress(OSError):  # the reader reports a dead driver
            self._connection.send((channel, kind, payload))

    def shut(self, channel: int) -> None:
        with self._lock:
            self._inboxes.pop(channel, None)
        self.send(channel, "end")

    def _read(self) -> None:
        what = "the embedded Ray" if self.address is None else f"the Ray cluster at {self.address}"
        reason, refusal = f"the connection to {what} was lost", None
        with suppress(EOFError, OSError):
            while self._connection.poll(SILENCE_SECONDS if self.cluster else START_SECONDS):
                channel, kind, payload = self._connection.recv()
                if kind == "refused":
                    refusal = payload
                    break
                if kind == "cluster":
                    self.cluster, self._heard = payload, time.monotonic()
                    self.settled.set()
                elif inbox := self._inboxes.get(channel):
                    inbox.put((kind, payload))
            else:
                reason = f"{what} does not answer"
        self._clean_up()
        reason = refusal or (
            f"{reason}; the driver last said: {self._last_words[:500]}" if self._last_words else reason
        )
        with self._lock:
            self.error = reason
            for inbox in self._inboxes.values():
                inbox.put(("unlinked", reason))
        self.settled.set()

    def _clean_up(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)  # the group that this object started
        self.process.wait()
        with self._sending:
            self._connection.close()
        if self.home is not None:
            shutil.rmtree(self.home, ignore_errors=True)

    def close(self) -> None:
        """Returns when the driver and any embedded Ray are gone."""
        if self.cluster is not None:
            self.send(-1, "exit")
            self._reader.join(10)
        if self.process.returncode is None:
            self.process.kill()
        self._reader.join()
