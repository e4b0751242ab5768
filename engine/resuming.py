"""What a checkpoint holds, and how a job goes on from one.

There is one rule: a job runs on the store that it is given. If the checkpoint is that of the very same job, its stages
go on from their saved states. If not, they start afresh and are served the stored values, so the answer is that of a
fresh job. Only where the store is not complete does a job with another budget take up the earlier procedure's state.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

from shortlist.base.errors import InputError, StorageError
from shortlist.engine.claims.exclusions import SavedExclusions
from shortlist.engine.job.job import Identity, Job
from shortlist.engine.old_checkpoints import from_format_1
from shortlist.engine.replications.recomputation import Order
from shortlist.engine.replications.record import NO_KEYS, ReplicationRecord, Runs
from shortlist.engine.replications.store import MOST_INHERITED
from shortlist.engine.stages.stage import SavedStage
from shortlist.models.edits.fingerprint import SETTINGS

FORMAT = 3  # which differs from 2 only in a search's stages, and its question brings those up to date
MUST_MATCH = {
    "model": "it has another model",
    "seed": "it has another seed",
    "uncertain": "it has other uncertain inputs",
    "crn": "it has another setting of crn",
    "futures": "it has other futures",
    "systems": "its systems are not the first of these, in the same order",
}


class Estimating(TypedDict):
    """Unless it `has_delta`, the job's delta only stands in for one that is yet to be chosen."""

    has_delta: bool


class State(TypedDict):
    """How far the stages had come, on a job with these `terms`. It is `diverged` once it has had other terms."""

    terms: str | None
    diverged: bool
    stages: list[SavedStage]
    exclusions: SavedExclusions
    outputs: list[str]
    carried: int
    k: NotRequired[int]


class Checkpoint(TypedDict, total=False):
    """Arrays plus JSON. A job's first may have only a `store` to draw on, or the order to do something in place of
    selecting: to `estimate` the cost, or to `recompute` the replications of a job that did not keep them.
    """

    format: int
    question: str
    identity: Identity
    seed: int
    replications: int
    times: list[float]
    store: ReplicationRecord
    state: State
    estimate: Estimating
    recompute: Order


def upgraded(stored: Mapping[str, Any], job: Job) -> Checkpoint:
    """A checkpoint of any format so far, for a job to go on from."""
    if (version := stored.get("format", 1)) > FORMAT:
        raise StorageError(f"the checkpoint has format {version}: upgrade Shortlist")
    found: Checkpoint = stored if version > 1 else from_format_1(stored, job)  # type: ignore[assignment]
    return found | {"format": FORMAT}


def handed_on(earlier: Checkpoint) -> Checkpoint:
    """The first checkpoint of a run that follows another, which must show that its model is still the same."""
    found = earlier | {"format": FORMAT}
    if "estimate" in found or "recompute" in found:
        return handed_on({"store": found["store"]} if "store" in found else {})
    if record := found.get("store"):
        runs = Runs.held(record).at(slice(MOST_INHERITED))
        inherited, blocks = runs.keys, [(runs.keys, runs.values)] if runs else []
        if (state := found.get("state")) and not record["complete"]:
            found["state"], inherited = state | {"carried": sum(each["told"] for each in state["stages"])}, NO_KEYS
        found["store"] = record | {"blocks": blocks, "inherited": inherited, "simulated": 0, "verified": False}
    return found


def fitted(job: Job, saved: Checkpoint) -> Checkpoint:
    """As much of a checkpoint as this job may take."""
    found, state, record = saved.copy(), saved.get("state"), saved.get("store")
    if record and record.get("window", [None, None]) != [job.spec.model.warmup, job.spec.model.length]:
        record = None  # its values are of runs with another cut or length
        del found["store"]
    if "question" in saved and saved["question"] != job.question:
        state = None
        found.pop("times", None)
    elif state and state["terms"] not in (None, job.terms):
        procedure: SavedStage = state["stages"][0] | {"cut_short": False}
        first_races = "procedure" in procedure["own"]  # and is not a pilot or a search
        afresh = not first_races or (record and record["complete"])
        state = None if afresh else state | {"stages": [procedure], "diverged": True}
    if state:
        return found | {"state": state}
    found.pop("state", None)
    return found | {"store": record | {"complete": True, "skips_unknown": False}} if record else found


def check_shared(job: Job, saved: Checkpoint) -> None:
    """Refuse a checkpoint whose replications are not this job's, or that has used more than the job's budget."""
    if saved.get("question") == job.question:
        if (limit := job.spec.budget.replications) and limit < saved["replications"]:
            raise InputError("budget.replications", f"the checkpoint has already used {saved['replications']:,}")
        return
    if "identity" not in saved or not saved["store"]["complete"]:
        raise InputError(
            "checkpoint",
            "it was saved by another job, and does not hold its replications: only the budget and the workers may "
            "change. Name another file to start afresh",
        )
    theirs: Mapping[str, object] = saved["identity"]
    ours: Mapping[str, object] = job.identity(saved["identity"]["k"])
    for name, difference in MUST_MATCH.items():
        if name == "systems" and job.table.grows and saved["store"].get("designs"):
            continue  # it has its designs, and the search judges whether it can go on from them
        if ours.get(name) != theirs.get(name) and not (name == "model" and _only_source_differs(job, saved["store"])):
            raise InputError("checkpoint", f"it was saved by another job: {difference}. Name another file")


def _only_source_differs(job: Job, record: ReplicationRecord) -> bool:
    """Tell whether the model has the same settings, so that the opening stage can judge the edit of its source."""
    if earlier := record.get("fingerprint"):
        return earlier["digests"][SETTINGS] == job.fingerprint()["digests"][SETTINGS]
    return job.spec.same_model
