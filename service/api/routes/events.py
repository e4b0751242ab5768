"""A job's numbered events, by page or over a websocket.

Readers take events from the store at their own pace and hold no buffer, so a slow or vanished one costs a job
nothing, and any reader can resume from a number.
"""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response, WebSocket, WebSocketDisconnect

from shortlist.base.errors import ServiceError
from shortlist.service.api import privacy, responses
from shortlist.service.api.dependencies import Service, Who
from shortlist.service.api.job_route import JobRoute
from shortlist.service.scheduler import Scheduler

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["events"], route_class=JobRoute)

After = Annotated[int, Query(ge=0, le=10**12, description="Give the events numbered above this.")]


class Bells:
    """Wakes the readers of a job when it has a new event. `ring` may be called from any thread."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.loop = loop
        self.readers: dict[str, set[asyncio.Event]] = defaultdict(set)

    def ring(self, job_id: str, *_: Any) -> None:
        if job_id in self.readers:
            with suppress(RuntimeError):  # the loop has closed
                self.loop.call_soon_threadsafe(self._wake, job_id)

    def _wake(self, job_id: str) -> None:
        for bell in self.readers.get(job_id, ()):
            bell.set()

    @contextmanager
    def listening(self, job_id: str) -> Iterator[asyncio.Event]:
        bell = asyncio.Event()
        self.readers[job_id].add(bell)
        try:
            yield bell
        finally:
            self.readers[job_id].remove(bell)
            if not self.readers[job_id]:
                del self.readers[job_id]


@router.get("/events", response_model=responses.EventPage)
def get_events(
    job_id: str, service: Service, caller: Who, after: After = 0, limit: Annotated[int, Query(ge=1, le=10_000)] = 1000
) -> Response:
    """Events in order; the last is of type `finished`. The websocket at `/stream?after=N` sends the same, live."""
    job, stored = service.status(job_id), service.store.events(job_id, after, limit)
    events = ",".join(privacy.readable_event(caller, job, text) for _, text in stored)
    return Response(f'{{"events":[{events}]}}', media_type="application/json")


@router.websocket("/stream")
async def stream_events(websocket: WebSocket, job_id: str, service: Service, caller: Who, after: After = 0) -> None:
    service.status(job_id)
    await websocket.accept()
    tasks = (
        asyncio.create_task(_send(websocket, service, caller, job_id, after)),
        asyncio.create_task(_drain(websocket)),
    )
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        with suppress(WebSocketDisconnect, RuntimeError):  # the reader left first
            done.pop().result()
    finally:
        for task in tasks:
            task.cancel()


async def _send(websocket: WebSocket, service: Scheduler, caller: Who, job_id: str, after: int) -> None:
    with websocket.app.state.bells.listening(job_id) as bell:
        while True:
            bell.clear()
            try:
                job = service.status(job_id)
            except ServiceError:
                await websocket.close(4404, "the job was deleted")
                return
            while events := service.store.events(job_id, after, 100):
                for _, text in events:
                    await websocket.send_text(privacy.readable_event(caller, job, text))
                after = events[-1][0]
                await asyncio.sleep(0)
            if job["finished_at"]:
                await websocket.close()
                return
            await bell.wait()


async def _drain(websocket: WebSocket) -> None:
    while (await websocket.receive())["type"] != "websocket.disconnect":
        pass
