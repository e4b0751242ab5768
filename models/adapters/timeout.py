"""A time-out on a call: by a signal where there is one, and otherwise by a watching thread."""

from __future__ import annotations

import ctypes
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from shortlist.models.interface import BadOutcome

log = logging.getLogger(__name__)

GRACE_SECONDS = 1.0


@contextmanager
def limited(function: Callable[..., Any], seconds: float | None) -> Iterator[Callable[..., Any]]:
    """`function`, raising `BadOutcome` in any call that takes longer than `seconds`.

    A call that is stuck in compiled code fails only when it comes back. On Ray the coordinator ends such a worker.
    """
    if seconds is None:
        yield function
        return
    has_signal = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
    with (_by_signal if has_signal else _by_thread)(
        function, seconds, f"ran past its time-out of {seconds:g} s"
    ) as call:
        yield call


@contextmanager
def _by_signal(function: Callable[..., Any], seconds: float, reason: str) -> Iterator[Callable[..., Any]]:
    def expire(*_: Any) -> None:
        raise BadOutcome(reason)

    def call(*args: Any, **keywords: Any) -> Any:
        signal.setitimer(signal.ITIMER_REAL, seconds)
        try:
            return function(*args, **keywords)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    previous = signal.signal(signal.SIGALRM, expire)
    try:
        yield call
    finally:
        signal.signal(signal.SIGALRM, previous)


class _Overdue(BaseException):
    pass


@contextmanager
def _by_thread(function: Callable[..., Any], seconds: float, reason: str) -> Iterator[Callable[..., Any]]:
    """For Windows, and threads other than the main one. Unlike a signal, it cannot cut a wait short."""
    caller, lock, done = ctypes.c_ulong(threading.get_ident()), threading.Lock(), threading.Event()
    raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
    due: float | None = None
    overdue = False

    def watch() -> None:
        nonlocal due, overdue
        while not done.wait(seconds if (deadline := due) is None else deadline - time.monotonic()):
            with lock:
                if due is None or time.monotonic() < due:
                    continue
                due, overdue = None, True
                raise_in(caller, ctypes.py_object(_Overdue))
            if not done.wait(min(GRACE_SECONDS, seconds)) and overdue:
                log.warning(
                    "A replication %s in a wait that cannot be cut short here. It fails when that ends.", reason
                )

    def call(*args: Any, **keywords: Any) -> Any:
        nonlocal due, overdue
        deadline = due = time.monotonic() + seconds
        try:
            try:
                value = function(*args, **keywords)
            finally:
                with lock:
                    due = None
                    if overdue:
                        raise_in(caller, None)  # withdraws one that has not arrived
        except _Overdue:
            raise BadOutcome(reason) from None
        finally:
            overdue = False
        if time.monotonic() >= deadline:
            raise BadOutcome(reason)
        return value

    threading.Thread(target=watch, daemon=True, name="shortlist-timeout").start()
    try:
        yield call
    finally:
        done.set()
