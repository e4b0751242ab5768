"""Calls that wait: threads for several calls at once, and the pause before a retry."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from typing import Any

from shortlist.models.interface import BadOutcome

FIRST_PAUSE, GROWTH, LONGEST_PAUSE = 0.05, 3, 60.0  # seconds


def pause(retry: int, key: int = 0) -> float:
    """The seconds before a retry, counted from 0. Replications that failed together wait up to a half less."""
    return min(FIRST_PAUSE * GROWTH ** min(retry, 20), LONGEST_PAUSE) * (1 - key * 0.618034 % 1 / 2)


def patience(timeout: float | None, retries: int) -> float | None:
    """The longest that a replication may take, with its retries."""
    return timeout and (retries + 1) * timeout + sum(map(pause, range(retries)))


def _settle(future: Future[Any], work: Callable[[], Any]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)


class Threads:
    """They last from batch to batch, with whatever a model keeps in them, such as a connection. Unlike an executor's
    they are daemons, so a call that hangs cannot keep the process from ending.
    """

    def __init__(self) -> None:
        self._inboxes: list[SimpleQueue[Callable[[], None] | None]] = []

    def side_by_side(self, works: Sequence[Callable[[], None]]) -> None:
        """Run each in a thread, and wait for them all."""
        futures = [Future[None]() for _ in works]
        for place, (future, work) in enumerate(zip(futures, works, strict=True)):
            if place == len(self._inboxes):
                self._inboxes.append(SimpleQueue())
                threading.Thread(
                    target=self._serve, args=self._inboxes[-1:], daemon=True, name="shortlist-call"
                ).start()
            self._inboxes[place].put(partial(_settle, future, work))
        wait(futures)
        for future in futures:
            future.result()

    @staticmethod
    def _serve(inbox: SimpleQueue[Callable[[], None] | None]) -> None:
        while work := inbox.get():
            work()

    def close(self) -> None:
        while self._inboxes:
            self._inboxes.pop().put(None)


def abandoned_after(function: Callable[..., Any], seconds: float) -> Callable[..., Any]:
    """A time-out for calls in threads, where a wait cannot be cut short. The call is left to end when its wait does."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        future, work = Future[Any](), partial(copy_context().run, function, *arguments, **keywords)
        thread = threading.Thread(target=_settle, args=(future, work), daemon=True, name="shortlist-call")
        thread.start()
        if wait([future], seconds).done:
            return future.result()
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
        raise BadOutcome(f"ran past its time-out of {seconds:g} s")

    return call
