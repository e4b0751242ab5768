"""A job's events over a websocket, through lost connections.

Both clients use the asyncio websocket, in which every wait can be cancelled. The blocking one of `websockets` shares a
TLS socket between threads, and can hang when its handshake times out.
"""

from __future__ import annotations

import asyncio
import queue
import threading
import time
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, suppress

from tenacity import AsyncRetrying
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed

from shortlist.base.errors import WaitTimeout
from shortlist.client import calls, transport
from shortlist.results.records import Record

QUIET_SECONDS = 5.0  # a connection that lasted so long was sound: proxies drop those on which nothing is said
NORMAL_CLOSURE = 1000  # which the service sends only when the job has no more events


class _Subscription:
    """Reads the events after number `after`, connecting as needed."""

    def __init__(self, endpoint: transport.Endpoint, job_id: str, after: int) -> None:
        self.endpoint, self.path, self.after, self.ended = endpoint, f"{calls.job_path(job_id)}/stream", after, False
        self._socket: ClientConnection | None = None

    async def receive(self, patience: transport.Patience) -> Record | None:
        """Return the next event, or None if the connection ended with no fault."""
        with self.endpoint.translating_errors():
            if self._socket is None:
                options = self.endpoint.stream_options(f"{self.path}?after={self.after}")
                self._socket = await connect(**options, open_timeout=patience.seconds_to_connect())
                self.endpoint.reached = True
            waiting_since = time.monotonic()
            try:
                event = calls.event(await self._socket.recv())
            except ConnectionClosed as closed:
                self._socket, self.ended = None, closed.rcvd is not None and closed.rcvd.code == NORMAL_CLOSURE
                if self.ended or time.monotonic() - waiting_since > QUIET_SECONDS:
                    return None
                raise
        self.after, self.ended = event["seq"], event["type"] == "finished"
        return event

    def close(self) -> None:
        if self._socket is not None:
            self._socket.transport.abort()


async def async_events(
    endpoint: transport.Endpoint, job_id: str, after: int, timeout: float | None
) -> AsyncGenerator[Record, None]:
    """Yield each of a job's events after number `after`. Raise `WaitTimeout` once `timeout` seconds have passed."""
    subscription = _Subscription(endpoint, job_id, after)
    deadline = None if timeout is None else asyncio.get_running_loop().time() + timeout
    try:
        while not subscription.ended:
            patience = transport.Patience(endpoint)
            try:
                async with asyncio.timeout_at(deadline):
                    event: Record | None = await AsyncRetrying(**patience.policy())(subscription.receive, patience)
            except TimeoutError:
                raise WaitTimeout(job_id, timeout) from None
            if event is not None:
                yield event
    finally:
        subscription.close()


def events(endpoint: transport.Endpoint, job_id: str, after: int, timeout: float | None) -> Iterator[Record]:
    """Yield the same without an event loop of the caller's: one runs on a thread until the iterator ends."""
    arrived: queue.SimpleQueue[Record | BaseException | None] = queue.SimpleQueue()

    async def pass_on() -> None:
        try:
            async with aclosing(async_events(endpoint, job_id, after, timeout)) as stream:
                async for event in stream:
                    arrived.put(event)
            arrived.put(None)
        except BaseException as error:
            arrived.put(error)

    def run() -> None:
        with suppress(asyncio.CancelledError), runner:
            task.get_loop().run_until_complete(task)

    runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
    task = runner.get_loop().create_task(pass_on())
    threading.Thread(target=run, daemon=True, name="shortlist-stream").start()
    try:
        while (item := arrived.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item
    finally:
        with suppress(RuntimeError):  # the loop has closed
            task.get_loop().call_soon_threadsafe(task.cancel)
