"""What a coordinator does: drive the run, obey orders, and post progress, checkpoints and the result."""

from __future__ import annotations

import ctypes
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from shortlist.base import archive
from shortlist.engine import answer
from shortlist.engine.run import Run
from shortlist.engine.watchers import Periodic, checkpoints, forecasts, reports
from shortlist.engine.workers.executor import Executor
from shortlist.reports.charts.views import overview
from shortlist.service.cluster.messages import (
    Briefing,
    Orders,
)

LARGE_K = 100_000  # systems from which a job frees enough memory to be worth returning


def coordinate(briefing: Briefing, pool: Executor, orders: Orders, post: Callable[[str, Any], None]) -> None:
    job, saved = pickle.loads(briefing.pop("plan")), briefing.pop("checkpoint")
    run = Run(job, pool, archive.decode(saved) if saved else None)
    del saved

    def obey(run: Run) -> None:
        run.stop = bool(orders.get("stop") or orders.get("suspend"))
        run.pausing = run.stop and not orders.get("stop")

    def send(kind: str, tree: Any) -> None:
        if len(job.table) >= LARGE_K:
            _return_freed_memory()
        post(kind, archive.encode(tree))

    def save(run: Run) -> None:
        send("checkpoint", run.save())

    def view(run: Run) -> None:
        table, systems, best = answer.standing(run.engine).live_view()
        post("view", overview(table, systems, job.sign, job.common.batch_means, best))

    saving = checkpoints(save, job, briefing["checkpoint_seconds"])
    run.watchers += [obey, forecasts, reports(lambda now: post("progress", now)), saving]
    if briefing["views"]:
        run.watchers.append(Periodic(view, 0.5, 0.02, first=0.2))
    obey(run)
    found = run.drive()
    result, stopped_by = found.result, found.result["stopped_by"]
    suspended = stopped_by == "user" and not orders.get("stop")
    post("progress", run.progress(last=not suspended))
    if not suspended:
        send("systems", found.systems)
        if found.record:
            send("record", found.record)
    del found  # the last checkpoint is the peak of memory
    if stopped_by != "procedure" or briefing["final_checkpoint"]:
        save(run)
    result["timing"]["checkpoint_s"] = saving.spent
    post("suspended" if suspended else "result", result)


def _return_freed_memory() -> None:
    """glibc keeps what a large job's arrays have freed, and would put an archive on top of it."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
