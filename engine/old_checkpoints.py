"""Reads checkpoints of format 1, which had no `format` key, one procedure, and values in its own slots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from shortlist.engine.job.job import Job
from shortlist.engine.replications import record as records
from shortlist.engine.replications.record import NO_KEYS, ReplicationRecord, Runs
from shortlist.engine.stages.stage import SavedStage
from shortlist.engine.work import keys_of
from shortlist.procedures import Request


def from_format_1(old: Mapping[str, Any], job: Job) -> Any:
    """With the keys of a `Checkpoint`. The state is of use only to a `job` with the same question."""
    batch_means = job.common.batch_means
    new = {
        name: old[name]
        for name in ("seed", "identity", "replications", "times", "estimate")
        if old.get(name) is not None
    }
    if order := old.get("recompute"):
        confirmed = {"confirmation": order["confirmed"]} if len(order["confirmed"][0]) else {}
        new["recompute"] = order | {"used": {"procedure": order["used"], **confirmed}}
    if earlier := old.get("earlier"):
        record = records.upgraded(earlier)
        return new | {"store": record | {"inherited": Runs.held(record).keys, "verified": False}}
    if (engine := old.get("engine")) is None:
        return new
    kept = old.get("kept")
    record = records.upgraded(kept) if kept else _record_of(engine, job)
    exclusions = {name: engine.get(name) for name in ("excluded", "hopes", "earlier", "present")}
    if not record["complete"] and batch_means == 1 and old["fingerprint"] == job.question:
        record["blocks"] = [*record["blocks"], *_untold(engine, 1 + len((record["columns"] or [0, ()])[1]))]
    record["simulated"] = engine["simulated"] * batch_means
    # It did not record its budget. One that had run out of that cannot be taken for the same job.
    spent = not (engine["slots"] or engine["procedure"]["finished"])
    state = {
        "terms": "unknown" if spent or (record["complete"] and old.get("continued")) else None,
        "diverged": False,
        "stages": [_stage(engine, kept, batch_means)],
        "exclusions": exclusions,
        "outputs": engine["output_names"],
        "carried": old.get("carried", 0),
    }
    return new | {"seed": old["seed"], "question": old["fingerprint"], "store": record, "state": state}


def _record_of(engine: Mapping[str, Any], job: Job) -> ReplicationRecord:
    return {
        "format": records.FORMAT,
        "objective": job.spec.model.objective,
        "columns": [None, engine["output_names"]],
        "blocks": [],
        "complete": False,
        "inherited": NO_KEYS,
        "simulated": 0,
        "verified": True,
        "skips_unknown": True,
        "facts": {
            "warnings": engine["warnings"],
            "booleans": engine.get("booleans", False),
            "checks": engine.get("checks"),
        },
    }


def _untold(engine: Mapping[str, Any], width: int) -> list[records.Block]:
    excluded = [failure[0] for failure in engine["excluded"]]
    systems = np.setdiff1d(np.arange(len(engine["procedure"]["alive"]) + len(excluded)), excluded)
    return [
        (keys_of(Request(system, first, count), systems)[have], values.reshape(len(values), -1)[:, :width])
        for system, first, count, have, values in engine["slots"]
        if have is not None and len(values)
    ]


def _stage(engine: Mapping[str, Any], kept: Mapping[str, Any] | None, batch_means: int) -> SavedStage:
    probe = engine["probe"]
    own = {
        "procedure": engine["procedure"],
        "held": engine["held"],
        "outputs": [engine["output_sums"], engine.get("output_m2")],
        "skips": kept and kept["skips"],
        "witnesses": probe and [np.array([probe[0]]), np.array([[probe[1]]])],
    }
    pending = [slot[:3] for slot in engine["slots"]]
    return {"pending": pending, "gathered": [], "told": engine["told"] * batch_means, "cut_short": False, "own": own}
