"""The jobs of a list: how each one came out, and which of them a search finds."""

from __future__ import annotations

import json
import re
from functools import lru_cache
from typing import Any, Literal

from typing_extensions import TypedDict

from shortlist.reports.questions.telling import telling_of
from shortlist.reports.words.labels import labels_of
from shortlist.service.store.data_folder import DataFolder
from shortlist.service.store.job_status import JobStatus

TITLES = {"your own": "your own model", "external": "your own simulator"}  # as the page calls these models
SEARCHED = ("label", "model", "procedure", "owner")
LEAST_OF_AN_ID = 8  # characters; fewer would match by chance

Shortfall = Literal["none", "stopped early", "no answer", "none qualifies", "no guarantee"]


class JobEnd(TypedDict):
    heading: str
    decision: str
    shortfall: str | None
    replications: int
    survivor_count: int


def with_outcome(store: DataFolder, job: JobStatus) -> dict[str, Any]:
    try:
        return {**job} | {"outcome": _outcome(store, job["id"]) if job["status"] == "succeeded" else None}
    except LookupError:  # it was deleted a moment ago
        return {**job} | {"outcome": None}


@lru_cache(maxsize=4096)
def _outcome(store: DataFolder, job_id: str) -> JobEnd:
    if (text := store.result(job_id)) is None:
        raise LookupError(job_id)
    result = json.loads(text)
    story = telling_of(result, job=store.spec(job_id)).story()
    return {
        "heading": story.heading,
        "decision": story.decision,
        "shortfall": story.shortfall,
        "replications": result["replications"],
        "survivor_count": result["survivor_count"],
    }


def falls_short(store: DataFolder, job: JobStatus, shortfall: Shortfall) -> bool:
    outcome = with_outcome(store, job)["outcome"]
    return outcome is not None and (outcome["shortfall"] or "none") == shortfall


def matches(job: JobStatus, search: str) -> bool:
    """Whether every word is in what a list shows of the job, in any case, or is the start of its id.

    A number must stand whole, and in the same text as the word before it: "week 7" finds neither week 17, nor week 3
    with 7 nurses.
    """
    leader = best["system"] if job["progress"] and (best := job["progress"]["best"]) else None
    texts = [str(job.get(key) or "").casefold() for key in SEARCHED] + [
        labels_of({0: leader})[0].casefold() if leader else "",
        TITLES.get(job["model"], ""),
    ]
    found = texts
    for word in search.casefold().split():
        if len(word) >= LEAST_OF_AN_ID and job["id"].startswith(word):
            found = texts
        elif word.isdecimal():
            found = [text for text in found if re.search(rf"(?<![\d.])0*{word}(?!\.?\d)", text)]
        else:
            found = [text for text in texts if word in text]
        if not found:
            return False
    return True
