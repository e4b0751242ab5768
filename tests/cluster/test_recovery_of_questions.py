"""Comparisons, futures, uncertain inputs and long-run means lose nothing when their processes on Ray are killed."""

import pytest
from support.results import answer
from support.serving import Service, until
from support.slow_jobs import advance, await_checkpoint, progress

import shortlist

SOURCE = """
import os, time

def wait(hurry):
    if hurry and not os.path.exists(hurry):
        time.sleep(0.3)

def day(size, rng, hurry, demand=10.0):
    wait(hurry)
    return abs(size - demand) + rng.normal(size=20)[size]

def day_in_a_world(size, rng, hurry, demand):
    return day(size, rng, hurry * (demand != 10.0), demand)

def days(size, rng, hurry):
    wait(hurry)
    level = 10.0
    while True:
        level = 0.7 * level + rng.normal(size=20)[size]
        yield abs(size - 10) + level
"""
BEST = {"goal": "min", "delta": 0.2}
JOBS = {
    "a comparison": ("day", {"procedure": "compare", "baseline": 0, "precision": 0.1}),
    "futures": ("day", BEST | {"futures": {"demand": [8.0, 10.0, 13.0]}}),
    "the worlds of uncertain inputs": ("day_in_a_world", BEST | {"uncertain": {"demand": (7.0, 13.0)}}),
    "the search for a warm-up": ("days", BEST | {"warmup": "auto"}),
}


@pytest.fixture(scope="module")
def disturbed(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("disturbed"), checkpoint_seconds=0.2) as service:
        yield service


@pytest.mark.parametrize(("name", "settings"), JOBS.values(), ids=JOBS)
def test_a_dead_coordinator_and_simulator_change_nothing(disturbed, tmp_path, name, settings):
    def arguments(hurry):
        model = {"source": f"{SOURCE}\nsimulate = {name}", "params": {"hurry": str(hurry)}}
        return {"model": model, "systems": {"size": range(6, 16, 2)}, "seed": 1, **settings}

    alone = shortlist.select(**arguments(""), workers=0, progress=False)
    before_the_worlds = alone.replications - alone.uncertainty["replications"] if "uncertain" in settings else 0
    job = disturbed.client.submit(**arguments(tmp_path / "hurry"))
    until(lambda: progress(job) >= before_the_worlds + 5)
    await_checkpoint(disturbed, job)
    disturbed.kill("coordinator")
    until(lambda: "recovering" in disturbed.http.get(f"/v1/jobs/{job.id}/events").text)
    advance(job, 3)
    disturbed.kill("simulator")
    assert job.status() == "running"
    (tmp_path / "hurry").touch()
    assert answer(job.result()) == answer(alone)
