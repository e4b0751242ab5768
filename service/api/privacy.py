"""What a caller may read of another owner's job.

Results, progress and the question asked are shared. Code, the settings and observations that go with it, logs and the
text of errors may hold secrets, so they are for the job's owner and the service's own token.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from shortlist.base.errors import ServiceError
from shortlist.base.inputs import validate
from shortlist.engine.job.schemas import JobSpec
from shortlist.reports.redaction import without_observations
from shortlist.service.scheduler import Scheduler
from shortlist.service.store.job_status import JobStatus
from shortlist.service.store.tokens import SERVICE, Caller

WITHHELD_CODE = {"entry": "only_its_owner:may_read_this"}
WITHHELD_ERROR = {"message": "Only the job's owner may read what went wrong."}
SHARED_OF_A_MODEL = ("name", "external", "simopt", "objective", "timeout", "concurrency", "retries", "reproducible")


def is_owner(caller: Caller, job: JobStatus) -> bool:
    """Tell whether the caller has the owner's rights over a job."""
    return caller.name in (job["owner"], SERVICE.name)


def require_whole_spec(service: Scheduler, job_id: str, caller: Caller, action: str) -> None:
    """Refuse an `action`, such as "read its log", that would show the parts of a job that the caller may not read."""
    if not is_owner(caller, job := service.status(job_id)) and _has_private_parts(service.store.spec(job_id)):
        message = f"the job belongs to {job['owner']!r} and has its own model or code, so only its owner may {action}"
        raise ServiceError(message, 403)


def readable_spec(service: Scheduler, job_id: str, caller: Caller) -> dict[str, Any]:
    """Return a job as it was submitted; for anyone but its owner, without its code and what goes with that."""
    job, spec = service.status(job_id), service.store.spec(job_id)
    if is_owner(caller, job) or not _has_private_parts(spec):
        return spec
    model = {key: value for key, value in spec["model"].items() if key in SHARED_OF_A_MODEL}
    if model.get("name"):
        model["params"] = spec["model"].get("params", {})
    spec["model"] = model if any(map(model.get, ("name", "external", "simopt"))) else model | WITHHELD_CODE
    for part, key in (("procedure", "code"), ("systems", "where_code")):
        if (spec.get(part) or {}).get(key):
            spec[part][key] = dict(WITHHELD_CODE)
    spec.get("workers", {}).pop("runtime_env", None)
    return without_observations(spec)


def _has_private_parts(spec: Mapping[str, Any]) -> bool:
    job = validate(JobSpec, spec)
    return job.runs_code or bool(job.model.params and not job.model.name)


def readable_status(caller: Caller, job: JobStatus) -> JobStatus:
    """Return a job's status; for anyone but its owner, without the text of its error."""
    return job if is_owner(caller, job) or not job["error"] else job | {"error": WITHHELD_ERROR}


def readable_event(caller: Caller, job: JobStatus, text: str) -> str:
    """Return an event's JSON; for anyone but the job's owner, without the text of its error."""
    if is_owner(caller, job) or not (event := json.loads(text)).get("error"):
        return text
    return json.dumps(event | {"error": WITHHELD_ERROR})


def acting_for_owner(caller: Caller, job: JobStatus) -> Caller:
    """Name who simulates a job's replications again. That copies its code, so it is done in its owner's name."""
    if is_owner(caller, job) or not caller.sends_code:
        return caller
    return SERVICE if job["owner"] == SERVICE.name else Caller(job["owner"], True)
