"""Runs external programs so that none outlives its use, even if this process is killed."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from shortlist.models.interface import BadOutcome, ModelFault

STDERR_BYTES = 3000
HAS_GROUPS = hasattr(os, "killpg")  # Windows has none, so there a program outlives a process that is killed

# It reads a process group on each line, with a minus once it has ended. Its stdin closes when this process ends,
# however that happens. It forks so as not to be a child, which Ray would kill along with a worker.
_GUARD = """
import os, signal, sys
if not os.fork():
    groups = set()
    for group in map(int, sys.stdin):
        groups.add(group) if group > 0 else groups.discard(-group)
    for group in groups:
        try:
            os.killpg(group, signal.SIGKILL)
        except OSError:
            pass
"""


class Reaper:
    """Ends the programs in use when this process dies."""

    def __init__(self) -> None:
        self._pipe: Any = None
        if HAS_GROUPS:
            starter = subprocess.Popen(
                [sys.executable, "-IS", "-c", _GUARD],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
            starter.wait()
            self._pipe = starter.stdin

    def watch(self, group: int) -> None:
        if self._pipe is not None:
            with suppress(OSError, ValueError):
                self._pipe.write(b"%d\n" % group)

    def close(self) -> None:
        if self._pipe is not None:
            self._pipe.close()


class Process:
    """A program in a process group of its own, with its stderr kept in a temporary file."""

    def __init__(self, arguments: list[str], guard: Reaper, *, show_stderr: bool, **options: Any) -> None:
        self.name, self._guard = arguments[0], guard
        self._stderr = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        self._expired: float | None = None
        try:
            self.popen = subprocess.Popen(
                arguments, stderr=None if show_stderr else self._stderr, start_new_session=HAS_GROUPS, **options
            )
        except (OSError, ValueError) as error:
            self._stderr.close()
            raise ModelFault(f"could not start {self.name!r}: {getattr(error, 'strerror', error)}") from None
        guard.watch(self.popen.pid)

    @contextmanager
    def within(self, seconds: float | None) -> Iterator[None]:
        """Kill the program if the block takes longer."""

        def expire() -> None:
            self._expired = seconds
            self._kill()

        timer = threading.Timer(seconds or 0, expire)
        if seconds is not None:
            timer.start()
        try:
            yield
        finally:
            timer.cancel()
        if self._expired:
            raise self.fault(f"ran past its time-out of {self._expired:g} s", BadOutcome)

    def ending(self) -> str:
        code = self.popen.wait()
        return f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited with status {code}"

    def fault(self, reason: str, kind: type[ModelFault] = ModelFault) -> ModelFault:
        self._stderr.seek(max(self._stderr.seek(0, os.SEEK_END) - STDERR_BYTES, 0))
        text = self._stderr.read(STDERR_BYTES).decode(errors="replace").strip()
        return kind(f"{reason}. Its stderr:\n{text}" if text else reason)

    def forget_stderr(self) -> None:
        self._stderr.truncate(0)

    def _kill(self) -> None:
        with suppress(OSError, psutil.Error):
            if HAS_GROUPS:
                os.killpg(self.popen.pid, signal.SIGKILL)
            elif self.popen.poll() is None:
                descendants = psutil.Process(self.popen.pid).children(recursive=True)  # they hold its pipes open
                self.popen.kill()
                for descendant in descendants:
                    with suppress(psutil.Error):
                        descendant.kill()

    def end(self) -> None:
        """Kill whatever is left of the group."""
        self._kill()
        self.popen.wait()
        self._guard.watch(-self.popen.pid)
        self._stderr.close()
