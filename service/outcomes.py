"""The jobs of a list: how each one came out, and which of them a search finds."""

from __future__ import annotations

import json
from functools import lru_cache
from typing import Any

from shortlist.models.systems import describe
from shortlist.reports.words.story import tell
from shortlist.service.store.data_folder import Store

SEARCHED = ("id", "label", "model", "procedure", "owner")


def with_outcome(store: Store, job: dict[str, Any]) -> dict[str, Any]:
    try:
        return job | {"outcome": _outcome(store, job["id"]) if job["status"] == "succeeded" else None}
    except LookupError:  # it was deleted a moment ago
        return job | {"outcome": None}


@lru_cache(maxsize=4096)
def _outcome(store: Store, job_id: str) -> dict[str, Any]:
    story = tell(json.loads(store.result(job_id) or "{}"), None, None, store.spec(job_id))
    return {"heading": story.heading, "decision": story.decision, "shortfall": story.shortfall}


def matches(job: dict[str, Any], search: str) -> bool:
    """Whether every word is in the job's names or in its leading system, in any case."""
    leader = ((job["progress"] or {}).get("best") or {}).get("system", {})
    text = " ".join([*(job[key] or "" for key in SEARCHED), describe(leader)]).casefold()
    return all(word in text for word in search.casefold().split())
