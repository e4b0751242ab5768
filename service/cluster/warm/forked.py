"""One simulator in a fork of the caller, where a local job begins while there is no Ray.

A fork is ready in milliseconds, and a crash or a hang in it leaves the caller unharmed. But it lacks the caller's other
threads, which some libraries need. So a fault here says nothing about the model: the executor only gives up, and
the job moves to Ray, where the fault is found again if it is real.
"""

from __future__ import annotations

import ctypes
import faulthandler
import gc
import os
import signal
import sys
import time
import warnings
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import NoReturn

from shortlist.engine.workers.executor import Event, Executor, Joined, TaskReturned
from shortlist.engine.workers.simulator import Recipe, Simulator, Task
from shortlist.service.cluster import leaving
from shortlist.service.cluster.link import SECRETS
from shortlist.service.cluster.runtime import allowed_cores

AVAILABLE = sys.platform == "linux" and hasattr(os, "fork")  # the system libraries of macOS do not survive a fork
PR_SET_PDEATHSIG = 1


class ForkedExecutor(Executor):
    """Once it has `given_up`, it has no more events."""

    depth = 1  # with a second task under way, both ends could be blocked on sending

    def __init__(self, recipe: Recipe) -> None:
        self.places, self.given_up = allowed_cores(), False
        if recipe.model.name is not None:
            Simulator(recipe).model.close()  # a built-in model is compiled here, once for all the caller's jobs
        self._connection, theirs = Pipe()
        self._ending, their_ending = Pipe(duplex=False)  # apart, since an interrupt may cut a message short
        self._is_users, self._loaded = recipe.model.name is None, False
        _flush()
        caller = os.getpid()
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about threads: see above
            self._pid = os.fork()
        if not self._pid:
            self._connection.close()
            _serve(recipe, theirs, their_ending, caller)
        theirs.close()
        their_ending.close()

    def submit(self, worker: int, task: Task) -> None:
        with suppress(OSError):  # `wait` finds that it has died
            self._connection.send(task)

    def wait(self, timeout: float) -> list[Event]:
        if self.given_up:
            time.sleep(timeout)
            return []
        try:
            if not self._connection.poll(timeout):
                return []
            done = self._connection.recv()
            if done is None:
                self._loaded = True
                return [Joined(0)]
            hashes_text = any(each.kind == "string_hash" for each in done.findings)  # only Ray's workers do so alike
            if not done.outcome.failures and not hashes_text:
                return [TaskReturned(0, done)]
        except (EOFError, OSError):
            pass
        self.close()
        return []

    def release(self, worker: int) -> None:
        self.close()

    def close(self) -> None:
        if self.given_up:
            return
        self.given_up = True
        self._connection.close()
        try:
            with suppress(EOFError, OSError), self._ending:
                if self._is_users and self._loaded:
                    os.kill(self._pid, signal.SIGINT)
                    for seconds in (leaving.INTERRUPT_SECONDS, leaving.CLOSE_SECONDS):
                        if not self._ending.poll(seconds):
                            break
                        self._ending.recv()
        finally:
            for kill in (os.kill, os.killpg):  # the group has whatever the model started
                with suppress(OSError):
                    kill(self._pid, signal.SIGKILL)
            with suppress(ChildProcessError):
                os.waitpid(self._pid, 0)


def _serve(recipe: Recipe, connection: Connection, ending: Connection, caller: int) -> NoReturn:
    """Simulate tasks until SIGINT or a fault. `ending` gets a message before the model is closed, and one after."""
    try:
        _detach(caller)
        for name in recipe.model.modules or ():
            sys.modules.pop(name, None)  # so that the job's own copy is imported, as on Ray
        simulator = Simulator(recipe)
        with suppress(BaseException):
            signal.signal(signal.SIGINT, signal.default_int_handler)
            try:
                connection.send(None)
                while True:
                    done = simulator.run(connection.recv())
                    _flush()
                    connection.send(done)
            finally:
                signal.signal(signal.SIGINT, lambda *_: None)
        signal.signal(signal.SIGINT, lambda *_: None)  # the one interrupt may have come just before the line above
        ending.send(None)
        leaving.close_model(simulator)
        _flush()
        ending.send(None)
    finally:
        os._exit(1)  # never into the caller's own code, or its handlers at exit


def _detach(caller: int) -> None:
    """Give the model what it has on Ray: no terminal, secrets or signal handlers, and stderr to print to."""
    gc.freeze()  # collecting the caller's garbage here could remove its temporary files
    os.setsid()
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != caller:
        sys.exit()
    signal.set_wakeup_fd(-1)
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    faulthandler.disable()
    for name in SECRETS:
        os.environ.pop(name, None)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr = open(2, "w", buffering=1, errors="replace", closefd=False)  # noqa: SIM115


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(Exception):  # it may be closed, or None
            stream.flush()
    ctypes.CDLL(None).fflush(None)
