"""Calls that wait: a loop for `async def` models, threads for several calls at once, and the pause before a retry."""

from __future__ import annotations

import asyncio
import ctypes
import inspect
import os
import threading
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from functools import partial, wraps
from queue import SimpleQueue
from typing import Any

from shortlist.models.interface import ModelFault

FIRST_PAUSE, GROWTH, LONGEST_PAUSE = 0.05, 3, 60.0  # seconds
CLOSING_SECONDS = 2.0

_idle_loops: list[asyncio.AbstractEventLoop] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_loops.clear)  # their threads are not in the child


def pause(retry: int, key: int = 0) -> float:
    """The seconds before a retry, counted from 0. Replications that failed together wait up to a half less."""
    return min(FIRST_PAUSE * GROWTH ** min(retry, 20), LONGEST_PAUSE) * (1 - key * 0.618034 % 1 / 2)


def patience(timeout: float | None, retries: int) -> float | None:
    """The longest that a replication may take, with its retries."""
    return timeout and (retries + 1) * timeout + sum(map(pause, range(retries)))


def is_async(function: Any) -> bool:
    while isinstance(function, partial):
        function = function.func
    return any(map(inspect.iscoroutinefunction, (function, inspect.unwrap(function), type(function).__call__)))


class Loop:
    """An event loop in a thread of its own, since the caller's may be running already, as a notebook's is.

    It is kept for the next job, since a lock or a client that a module holds works only on its first loop.
    """

    def __init__(self) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None

    def finish(self, value: Any, seconds: float | None = None) -> Any:
        """The value itself, or the result of awaiting it."""
        if not inspect.isawaitable(value):
            return value
        if self._loop is None:
            self._loop = _running_loop()
        future = asyncio.run_coroutine_threadsafe(_awaited(value), self._loop)
        try:
            if not wait([future], seconds).done:
                raise ModelFault(f"ran past its time-out of {seconds:g} s")
            result, error = future.result()
        finally:
            future.cancel()
        if error is not None:
            raise error
        return result

    def blocking(self, function: Callable[..., Any], seconds: float | None) -> Callable[..., Any]:
        """A plain function with the same signature, which any number of threads may call."""
        if self._loop is None:
            self.finish(asyncio.sleep(0))  # starts the loop, before threads can race to

        @wraps(function, updated=())
        def call(*arguments: Any, **keywords: Any) -> Any:
            return self.finish(function(*arguments, **keywords), seconds)

        return call

    def close(self) -> None:
        if (loop := self._loop) is None:
            return
        with suppress(ModelFault):  # a loop that a call still blocks is left to it
            self.finish(_cancel_others(), CLOSING_SECONDS)
            _idle_loops.append(loop)
        self._loop = None


def _running_loop() -> asyncio.AbstractEventLoop:
    with suppress(IndexError):
        return _idle_loops.pop()
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True, name="shortlist-loop").start()
    return loop


async def _awaited(value: Awaitable[Any]) -> tuple[Any, BaseException | None]:
    """The error is returned, since asyncio would stop its loop for SystemExit, and take a cancellation for its own."""
    try:
        return await value, None
    except asyncio.CancelledError:
        return None, ModelFault("was cancelled")
    except BaseException as error:
        return None, error


async def _cancel_others() -> None:
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)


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
        raise ModelFault(f"ran past its time-out of {seconds:g} s")

    return call
