"""The FastAPI application."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from shortlist.engine.job.follow_ups import FollowUp
from shortlist.engine.job.schemas import JobSpec
from shortlist.service.api import problem_details
from shortlist.service.api.metrics import Metrics, RequestTimer
from shortlist.service.api.routes import (
    data,
    estimates,
    events,
    handover,
    jobs,
    operations,
    results,
    rounds,
    run_tables,
)
from shortlist.service.api.security import Guard
from shortlist.service.scheduler import Scheduler
from shortlist.service.web import pages
from shortlist.service.web.credentials import Credentials


class App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """With the token, and the bodies that routes read for themselves."""
        if self.openapi_schema is None:
            document = super().openapi()
            bodies: Any = [(JobSpec, "validation"), (jobs.Continuation, "validation"), (FollowUp, "validation")]
            schemas = models_json_schema(bodies, ref_template="#/components/schemas/{model}")[1]["$defs"]
            document["components"]["schemas"].update(schemas)
            document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            document["security"] = [{"token": []}]
        return super().openapi()


def create_app(scheduler: Scheduler, credentials: Credentials) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.bells = events.Bells(asyncio.get_running_loop())
        scheduler.listeners += [app.state.bells.ring, app.state.metrics.observe]
        scheduler.start()
        yield

    app = App(
        title="Shortlist",
        version=version("shortlist"),
        summary="The best of k simulated systems, with a true statement of how sure it is.",
        lifespan=lifespan,
        responses=problem_details.DOCUMENTED,
        servers=[{"url": scheduler.settings.root_path}] if scheduler.settings.root_path else None,
        docs_url=None,
        redoc_url=None,
    )
    app.state.scheduler, app.state.settings, app.state.metrics = scheduler, scheduler.settings, Metrics(scheduler)
    problem_details.install(app)
    for module in (jobs, estimates, results, run_tables, rounds, handover, events, data, operations, pages):
        app.include_router(module.router)
    app.add_middleware(Guard, settings=scheduler.settings, credentials=credentials)
    app.add_middleware(RequestTimer, metrics=app.state.metrics)
    return app
