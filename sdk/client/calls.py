"""The requests that a client sends, and the reading of their answers. Nothing here does network I/O."""

from __future__ import annotations

import json
import uuid
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote

import httpx
import numpy as np

from shortlist.base import archive
from shortlist.base.errors import InputError, JobError
from shortlist.drafting.draft import Draft, draft, plain
from shortlist.drafting.extending import read_changes
from shortlist.drafting.system_forms import table_source
from shortlist.engine.job.asking import asking_of
from shortlist.engine.job.changes import with_systems
from shortlist.engine.job.job import Job, read_spec
from shortlist.engine.job.objects import split_objects
from shortlist.engine.results import Arrays
from shortlist.engine.workers.virtual import VirtualClock
from shortlist.models.shipping.loading import WithObjects
from shortlist.models.systems import SystemTable
from shortlist.results.records import Record, record
from shortlist.tables.run_table import RunTable
from shortlist.tables.sources import frame_columns, is_data_frame

if TYPE_CHECKING:
    import pandas as pd

    from shortlist.engine.results import UploadJson

INLINE_VALUES = 10_000
MOST_FETCHED_AT_ONCE = 100_000  # systems whose figures come with a result, which then outlives the service


class Call(NamedTuple):
    """Every call is safe to repeat: those that make a job carry an idempotency key."""

    method: str
    path: str
    options: Mapping[str, Any] = {}


def job_path(job_id: str) -> str:
    return f"/v1/jobs/{quote(job_id, safe='')}"


def drafted(model: Any, systems: Any, options: Mapping[str, Any], make: Callable[..., Draft] = draft) -> Draft:
    if options.get("checkpoint") is not None:
        raise InputError("checkpoint", "is for local runs; a service keeps its own checkpoints")
    if isinstance(options.get("workers"), VirtualClock):
        raise InputError("workers", "a VirtualClock is for local runs")
    return make(model, systems, **options)


def upload(drafted: Draft) -> Call | None:
    """The call that must come before `submission`, for a table too large to go in the job."""
    table = drafted.table
    if table is None or sum(map(len, table.data.values())) <= INLINE_VALUES:
        return None
    body = {"content": archive.encode(table.save()), "headers": {"Content-Type": archive.MEDIA_TYPE}}
    return Call("POST", "/v1/tables", body)


def submission(drafted: Draft, table_id: str | None, path: str = "/v1/jobs") -> Call:
    job, table = drafted.portable(), drafted.table
    if table is not None:
        form: dict[str, Any] = {"table": table_id}
        if table_id is None:
            form = {"grid": plain(table.data)} if table.grid else {"rows": table.rows(range(len(table)))}
        job["systems"] = (job.get("systems") or {}) | form
    return _once(path, job)


def extension(
    systems: Any, given: Mapping[str, Any], status: Mapping[str, Any], earlier: Draft | None
) -> tuple[Draft, Draft | None]:
    """The body of a call that extends a job, and the `earlier` draft with the systems that it adds."""
    changes = read_changes(systems, given, status["budget"], earlier.procedure if earlier else None)
    body = Draft(dict(changes.settings), procedure=changes.own_procedure)
    if changes.systems is None:
        return body, earlier
    body.table, objects = split_objects(changes.systems)
    if earlier is None:
        if objects:
            raise InputError("systems", "hold Python objects, so extend the job that `submit` returned")
        return body, None
    spec = read_spec(earlier.job)
    whole = with_systems(Job(spec, asking_of(spec).systems(earlier.table), None, earlier.model), changes.systems)
    if isinstance(whole.own_model, WithObjects) and whole.own_model.columns:
        body.model = whole.own_model
        body.job["model"] = whole.spec.model.model_dump(mode="json", exclude_unset=True, exclude={"objective"})
    return body, Draft(whole.spec.to_dict(), whole.table, whole.own_model, earlier.procedure)


def runs(job_id: str, systems: Any) -> Call:
    """It is answered with 202 while the replications are being simulated again."""
    wanted = [] if systems is None else np.atleast_1d(systems).tolist()
    if systems is not None and not wanted:
        raise InputError("systems", "names no system")
    return Call("GET", f"{job_path(job_id)}/runs", {"params": {"format": "arrays", "systems": wanted}})


def unpack_runs(response: httpx.Response) -> RunTable:
    return RunTable.load(archive.decode(response.content))


def asking(job_id: str, format: str, size: int | None, counts: bool) -> Call:
    query = {"format": format, "counts": counts} | ({} if size is None else {"size": size})
    return Call("POST", f"{job_path(job_id)}/ask", {"params": query})


def unpack_round(response: httpx.Response) -> pd.DataFrame:
    import pandas as pd

    found = response.json()
    frame = pd.DataFrame(found.pop("runs"), columns=found.pop("columns"))
    frame.attrs = found
    return frame


def unpack_preview(response: httpx.Response) -> UploadJson:
    found = response.json()
    if problem := found["problem"]:
        raise InputError(problem["field"] or "", problem["detail"])
    upload: UploadJson = found["upload"]
    return upload


def results_upload(job_id: str, route: str, results: Any, options: Mapping[str, Any]) -> Call:
    if is_data_frame(body := table_source(results, "results")):
        body = {
            name: [None if cell != cell else cell for cell in cells.tolist()]
            for name, cells in frame_columns(body).items()
        }
    content = body if isinstance(body, bytes) else json.dumps(plain(body), default=str)
    return Call("POST", f"{job_path(job_id)}/{route}", {"content": content, "params": dict(options)})


def continuation(job_id: str, budget: Any, time_limit: float | None) -> Call:
    limits = dict(budget) if isinstance(budget, Mapping) else {"replications": budget}
    return _once(f"{job_path(job_id)}/continue", {"budget": plain({"seconds": time_limit} | limits)})


def follow_up(job_id: str, asked: Mapping[str, Any]) -> Call:
    """Ask for the comparison of a job's selection with some changes to it."""
    return _once(f"{job_path(job_id)}/what-if", plain(asked))


def _once(path: str, body: Mapping[str, object]) -> Call:
    try:
        content = json.dumps(body)
    except TypeError as error:
        raise InputError("", f"the job cannot be sent as JSON: {error}") from None
    headers = {"Idempotency-Key": uuid.uuid4().hex, "Content-Type": "application/json"}
    return Call("POST", path, {"content": content, "headers": headers})


def listing(status: str | None, limit: int, offset: int) -> Call:
    return Call(
        "GET", "/v1/jobs", {"params": {"limit": limit, "offset": offset} | ({"status": status} if status else {})}
    )


def arrays(job_id: str) -> Call:
    return Call("GET", f"{job_path(job_id)}/systems", {"params": {"format": "arrays"}})


def unpack_arrays(response: httpx.Response) -> tuple[SystemTable, Arrays]:
    tree = archive.decode(response.content)
    return SystemTable.load(tree["table"]), tree["systems"]


def event(message: str | bytes) -> Record:
    return Record(record(json.loads(message)))


def check_succeeded(job: Record) -> None:
    if job["status"] == "failed":
        raise JobError.from_dict(job["error"])
    if job["status"] == "cancelled":
        raise JobError(f"Job {job['id']} was cancelled.")
