"""Run `async def` models on an event loop in a thread of its own, since the caller's may be running, as in a notebook.

The loop and its background tasks outlast a job: a lock, a client or a websocket's reader that a module holds works only
on its first loop. A background task that dies may leave calls waiting for ever, so from then on their wait is limited.
"""

from __future__ import annotations

import asyncio
import inspect
import os
import threading
import time
from collections.abc import Awaitable, Callable, Generator
from concurrent.futures import wait
from contextlib import suppress
from contextvars import ContextVar
from functools import partial, wraps
from typing import Any
from weakref import WeakSet

from shortlist.models.interface import BadOutcome, ModelFault

CLOSING_SECONDS, REVIEW_SECONDS = 2.0, 0.25
STRANDED_SECONDS, STRANDED_FACTOR = 5.0, 10  # a call's wait after a task has died, and in times the longest call

_OWNER: ContextVar[str | None] = ContextVar("owner", default=None)  # the module of the model whose call is running
_idle_loops: list[asyncio.AbstractEventLoop] = []
_running: set[_Task] = set()  # asyncio itself holds tasks only weakly
_dead: WeakSet[_Task] = WeakSet()
_recently_dead: list[_Task] = []  # held until the job ends, where the model has kept no reference of its own
_noting = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_loops.clear)  # their threads are not in the child


def is_async(function: Any) -> bool:
    while isinstance(function, partial):
        function = function.func
    return any(map(inspect.iscoroutinefunction, (function, inspect.unwrap(function), type(function).__call__)))


class _Task(asyncio.Task[Any]):
    """A task that notes whether anything waits for it, and if not, that it has died."""

    is_watched = False
    error: BaseException | None = None

    def __init__(self, coroutine: Any, **options: Any) -> None:
        super().__init__(coroutine, **options)
        self.owner, self.died_at = _OWNER.get(), 0.0
        _running.add(self)
        super().add_done_callback(_Task._note_end)

    def _note_end(self) -> None:
        _running.discard(self)
        if not (self.is_watched or self.cancelled()) and (error := self.exception()):
            self.error, self.died_at = error, time.monotonic()
            with _noting:
                _dead.add(self)
            _recently_dead[:] = [*_recently_dead[-20:], self]

    def __await__(self) -> Generator[Any, None, Any]:
        self.is_watched = True
        return super().__await__()

    def add_done_callback(self, callback: Any, /, **options: Any) -> None:
        self.is_watched = self.is_watched or self.done() or _is_asyncios(callback)
        super().add_done_callback(callback, **options)


def _is_asyncios(callback: Any) -> bool:
    """Tell a wait, as by `gather`, from a callback that only tidies up after a background task."""
    return str(getattr(getattr(callback, "func", callback), "__module__", "")).startswith("asyncio")


class Loop:
    """One job's use of a loop. `owner` names the module of its model, whose background tasks concern it."""

    def __init__(self, owner: str | None = None) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None
        self._owner, self._longest = owner, 0.0

    def finish(self, value: Any, seconds: float | None = None) -> Any:
        """Return the value itself, or the result of awaiting it for at most `seconds`."""
        if not inspect.isawaitable(value):
            return value
        if self._loop is None:
            self._loop = _running_loop()
        start, future = time.monotonic(), asyncio.run_coroutine_threadsafe(_awaited(value, self._owner), self._loop)
        try:
            while not wait([future], seconds or REVIEW_SECONDS).done:
                if seconds:
                    raise BadOutcome(f"ran past its time-out of {seconds:g} s")
                self._check_not_stranded(start)
            result, error = future.result()
        finally:
            future.cancel()
        if error is not None:
            raise error
        self._longest = max(self._longest, time.monotonic() - start)
        return result

    def _dead_tasks(self) -> list[_Task]:
        with _noting:
            return [task for task in _dead if task.owner == self._owner and not task.is_watched] if _dead else []

    def _check_not_stranded(self, start: float) -> None:
        allowed = max(STRANDED_SECONDS, STRANDED_FACTOR * self._longest)
        for task in self._dead_tasks():
            if time.monotonic() - max(start, task.died_at) > allowed:
                raise ModelFault(
                    f"was still waiting {allowed:.0f} s after its background task raised {task.error!r:.300}. If it "
                    "does not need that task and is only slow, give it a `timeout`"
                ) from task.error

    def blocking(self, function: Callable[..., Any], seconds: float | None) -> Callable[..., Any]:
        """Return a plain function with the same signature, which any number of threads may call."""
        if self._loop is None:
            self._loop = _running_loop()  # before threads can race to

        @wraps(function, updated=())
        def call(*arguments: Any, **keywords: Any) -> Any:
            start, value = time.monotonic(), self.finish(function(*arguments, **keywords), seconds)
            for task in self._dead_tasks():
                task.is_watched |= task.died_at < start  # calls can do without it
            return value

        return call

    def close(self) -> None:
        if (loop := self._loop) is None:
            return
        with suppress(ModelFault):  # a loop that a call still blocks is left to it
            self.finish(asyncio.sleep(0), CLOSING_SECONDS)
            _idle_loops.append(loop)
        self._loop = None
        _recently_dead.clear()


def _running_loop() -> asyncio.AbstractEventLoop:
    with suppress(IndexError):
        return _idle_loops.pop()
    loop = asyncio.new_event_loop()
    loop.set_task_factory(lambda loop, coroutine, **options: _Task(coroutine, loop=loop, **options))
    threading.Thread(target=_serve, args=[loop], daemon=True, name="shortlist-loop").start()
    return loop


def _serve(loop: asyncio.AbstractEventLoop) -> None:
    """Run a loop for good, even if a task stops it or exits."""
    while not loop.is_closed():
        with suppress(SystemExit, KeyboardInterrupt):
            loop.run_forever()


async def _awaited(value: Awaitable[Any], owner: str | None) -> tuple[Any, BaseException | None]:
    """Await a call and return its error, since asyncio would take a cancellation or an exit for its own."""
    _OWNER.set(owner)
    try:
        return await value, None
    except asyncio.CancelledError:
        return None, ModelFault("was cancelled")
    except BaseException as error:
        return None, error
