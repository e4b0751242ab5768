"""What the two clients share: addresses, retries and the translation of answers. Nothing here does network I/O."""

from __future__ import annotations

import json
import os
import random
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, urlsplit

import httpx
import numpy as np
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from shortlist.base import archive
from shortlist.base.errors import InputError, JobError, ServiceError, ShortlistError
from shortlist.base.inputs import validate
from shortlist.drafting.changes import read_changes
from shortlist.drafting.draft import Draft, plain
from shortlist.drafting.system_forms import split_objects
from shortlist.engine.job.plan import systems_of
from shortlist.engine.job.schemas import JobSpec
from shortlist.models.shipping.loading import WithObjects
from shortlist.models.systems import SystemTable
from shortlist.results.records import Record, record
from shortlist.service.settings import default_data_dir, is_loopback
from shortlist.tables.run_table import RunTable

DEFAULT_URL = "http://127.0.0.1:8000"
PASSING = (429, 502, 503, 504)
STREAM_ERRORS = (OSError, EOFError, WebSocketException)
INLINE_VALUES = 10_000


class Call(NamedTuple):
    """Every call is safe to repeat: those that make a job carry an idempotency key."""

    method: str
    path: str
    options: Mapping[str, Any] = {}


class Endpoint:
    def __init__(self, url: str | None, token: str | None, patience: float) -> None:
        self.url = (url or os.environ.get("SHORTLIST_URL") or DEFAULT_URL).rstrip("/")
        parts = urlsplit(self.url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise InputError("url", f"must start with http:// or https:// (got {self.url!r})")
        self.local = is_loopback(parts.hostname)
        token = token or os.environ.get("SHORTLIST_TOKEN")
        if not token and self.local:
            with suppress(OSError):
                token = (Path(os.environ.get("SHORTLIST_DATA_DIR") or default_data_dir()) / "token").read_text()
        self.headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self.patience = patience
        self.reached = False

    def http_options(self) -> dict[str, Any]:
        timeout = httpx.Timeout(120, connect=10)
        return {"base_url": self.url, "headers": self.headers, "timeout": timeout, "trust_env": not self.local}

    def stream_options(self, job_id: str, after: int) -> dict[str, Any]:
        uri = f"ws{self.url.removeprefix('http')}{job_path(job_id)}/stream?after={after}"
        return {"uri": uri, "additional_headers": self.headers, "max_size": None, "proxy": None if self.local else True}


class Retries:
    """Pauses that double, with jitter, until the client's patience runs out.

    A service that has never answered gets a few seconds at most: the address is more likely wrong.
    """

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.count, self.since = 0, 0.0

    def succeeded(self) -> None:
        self.endpoint.reached, self.count = True, 0

    def pause(self, error: ShortlistError) -> float:
        """The seconds to wait before the next try. Raises `error` if there is to be none."""
        endpoint = self.endpoint
        self.since, self.count = self.since if self.count else time.monotonic(), self.count + 1
        left = self.since + (endpoint.patience if endpoint.reached else min(endpoint.patience, 3)) - time.monotonic()
        if left <= 0 or not isinstance(error, ServiceError) or error.status not in (None, *PASSING):
            raise error from None
        return min(0.1 * 2 ** min(self.count, 6) * _JITTER.uniform(0.5, 1), left)

    def after_error(self, error: Exception) -> float:
        if isinstance(error, InvalidStatus):
            return self.pause(refusal(error.response.status_code, bytes(error.response.body)))
        if isinstance(error, ConnectionClosed) and error.rcvd and error.rcvd.code == 4404:
            return self.pause(ServiceError(error.rcvd.reason, 404))
        return self.pause(ServiceError(f"could not reach {self.endpoint.url}: {error or type(error).__name__}"))

    def after_response(self, call: Call, response: httpx.Response) -> float | None:
        """None if the response is the answer."""
        self.endpoint.reached = True
        if response.is_success or (call.method == "DELETE" and response.status_code == 404 and self.count):
            return None
        return self.pause(refusal(response.status_code, response.content))


_JITTER = random.SystemRandom()


def refusal(status: int, body: bytes) -> ShortlistError:
    try:
        problem = json.loads(body)
        detail, field = str(problem["detail"]), problem.get("field") or ""
    except (ValueError, KeyError, TypeError):
        return ServiceError(f"the service answered {status}", status)
    if status == 401:
        detail = "the service refused the token; give Client(token=...) or set SHORTLIST_TOKEN"
    return InputError(field, detail.removeprefix(f"{field}: ")) if status == 422 else ServiceError(detail, status)


def job_path(job_id: str) -> str:
    return f"/v1/jobs/{quote(job_id, safe='')}"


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
    systems: Any, given: dict[str, Any], status: dict[str, Any], earlier: Draft | None
) -> tuple[Draft, Draft | None]:
    """The body of a call that extends a job, and the new job's draft if the `earlier` one's is at hand."""
    changes = read_changes(systems, given, status["budget"])
    body = Draft(changes.job, procedure=changes.procedure)
    body.table, objects = (None, {}) if changes.systems is None else split_objects(changes.systems)
    if earlier is None:
        if objects:
            raise InputError("systems", "hold Python objects, so extend the job that `submit` returned")
        return body, None
    whole = changes.applied_to(earlier, systems_of(validate(JobSpec, earlier.job), earlier.table))
    if changes.systems is not None and isinstance(whole.model, WithObjects) and whole.model.columns:
        body.job["model"], body.model = whole.job["model"], whole.model
    return body, whole


def runs(job_id: str, systems: Any) -> Call:
    """It is answered with 202 while the replications are being simulated again."""
    wanted = [] if systems is None else np.atleast_1d(systems).tolist()
    if systems is not None and not wanted:
        raise InputError("systems", "names no system")
    return Call("GET", f"{job_path(job_id)}/runs", {"params": {"format": "arrays", "systems": wanted}})


def unpack_runs(response: httpx.Response) -> RunTable:
    return RunTable.load(archive.decode(response.content))


def continuation(job_id: str, budget: Any, time_limit: float | None) -> Call:
    limits = dict(budget) if isinstance(budget, Mapping) else {"replications": budget}
    return _once(f"{job_path(job_id)}/continue", {"budget": plain({"seconds": time_limit} | limits)})


def _once(path: str, body: dict[str, Any]) -> Call:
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


def unpack_arrays(response: httpx.Response) -> tuple[SystemTable, dict[str, Any]]:
    tree = archive.decode(response.content)
    return SystemTable.load(tree["table"]), tree["systems"]


def event(message: str | bytes) -> Record:
    return Record(record(json.loads(message)))


def is_clean_end(error: Exception) -> bool:
    """The service closes with 1000 only when the job has no more events."""
    return isinstance(error, ConnectionClosed) and error.rcvd is not None and error.rcvd.code == 1000


def check_succeeded(job: dict[str, Any]) -> None:
    if job["status"] == "failed":
        raise JobError.from_dict(job["error"])
    if job["status"] == "cancelled":
        raise JobError(f"Job {job['id']} was cancelled.")
