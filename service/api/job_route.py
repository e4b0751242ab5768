"""The rule for a job that is deleted while a request reads it."""

from __future__ import annotations

from collections.abc import Callable, Coroutine

from fastapi import Request, Response
from fastapi.routing import APIRoute


class JobRoute(APIRoute):
    """A request about a job answers 404 if the job is gone by the time that it has failed, or has read its answer.

    A job disappears from the store before any of its data does. So if it is still there afterwards, what was read
    was whole, and no route needs a lock or a check of its own.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[object, object, Response]]:
        handle = super().get_route_handler()
        if "job_id" not in self.param_convertors:
            return handle

        async def checked(request: Request) -> Response:
            require_job, job_id = request.app.state.scheduler.status, request.path_params["job_id"]
            try:
                response = await handle(request)
            except Exception:
                require_job(job_id)
                raise
            if request.method == "GET":
                require_job(job_id)
            return response

        return checked
