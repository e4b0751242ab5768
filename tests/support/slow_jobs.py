"""A job that lasts long enough to be disturbed, and the answer that it gives when left alone."""

from contextlib import suppress
from functools import cache

import shortlist
from shortlist.base import archive
from support.results import answer
from support.serving import until

SOURCE = """
import os, time

def simulate(system, rng, pause, hurry=""):
    if pause and not os.path.exists(hurry):
        time.sleep(pause)
    return rng.normal(system["x"] / 100)
"""
ENDLESS = 100_000  # a budget that outlasts any wait of a test's, unless the job is hurried


def slow_job(budget=8000, seed=1, pause=0.002, hurry=None):
    """The job pauses no more once the file `hurry` exists."""
    return {
        "model": {"source": SOURCE, "params": {"pause": pause} | ({"hurry": str(hurry)} if hurry else {})},
        "systems": {"x": range(60)},
        "goal": "max",
        "procedure": "bipass",
        "top": 5,
        "budget": budget,
        "seed": seed,
    }


@cache
def undisturbed(budget=8000, seed=1):
    return answer(shortlist.select(**slow_job(budget, seed, pause=0), workers=0))


def progress(job, name="replications"):
    return (job.info()["progress"] or {}).get(name, 0)


def advance(job, by):
    """Wait until the job has done `by` more replications."""
    target = progress(job) + by
    until(lambda: progress(job) >= target or job.info()["finished_at"])
    assert job.status() == "running"


def await_checkpoint(service, job):
    """Wait until what the job has done so far is on disk. A busy machine spaces checkpoints further apart."""
    done = progress(job)

    def saved():
        with suppress(OSError, shortlist.StorageError):
            return archive.read(service.data / "jobs" / job.id / "checkpoint")["replications"] >= done

    until(saved)
