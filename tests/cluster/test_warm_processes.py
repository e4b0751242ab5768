"""A service keeps processes ready, and no job sees what another left in one."""

import os
from itertools import permutations
from pathlib import Path

import psutil
import pytest
from support.results import answer
from support.serving import titled, until
from support.slow_jobs import advance, slow_job

import shortlist
from shortlist.service.cluster.coordinator import Coordinator
from shortlist.service.cluster.warm.first_moments import OPENING_SECONDS

TWO = {"systems": {"x": [1, 9]}, "goal": "max", "budget": 20}
MARKING = """
import builtins, os, time, psutil
print("seen", os.getpid(), psutil.Process().create_time(), hasattr(builtins, "mark"), "MARK" in os.environ)
builtins.mark = os.environ["MARK"] = "left behind"

def simulate(x, rng):
    return rng.normal(x)

from shortlist.procedures import catalogue
class Mine(catalogue.find("equal")):
    pass
"""


@pytest.mark.slow
def test_each_job_s_code_gets_a_process_that_was_ready_and_that_no_other_job_has(service):
    own_procedure = {"name": "mine", "code": {"source": MARKING, "function": "Mine"}}
    model, systems = {"source": MARKING}, {"grid": TWO["systems"]}
    jobs = [
        TWO | {"model": model, "systems": systems, "procedure": "equal"},
        {"model": "normal", "procedure": own_procedure, "budget": 220},
    ]
    seen = []
    for spec in jobs * 2:
        until(lambda: len(titled(service.descendants(), "ray::SimulatorActor")) >= 2)
        ready = {process.pid for process in service.descendants()}
        job = service.client.job(service.http.post("/v1/jobs", json=spec).json()["id"])
        job.result()
        lines = [line.split() for line in job.log().splitlines() if line.startswith("seen")]
        assert lines and all(line[3:] == ["False", "False"] for line in lines)
        assert spec is jobs[1] or int(lines[0][1]) in ready
        seen += [int(line[1]) for line in lines]
    assert len(set(seen)) == len(seen)
    until(lambda: not any(map(psutil.pid_exists, seen)))


@pytest.mark.slow
def test_a_small_built_in_job_needs_no_simulator_and_a_larger_one_moves_to_them_unchanged(service):
    small, larger = {"model": "normal", "delta": 0.5}, {"model": "mm1", "procedure": "equal", "budget": 40_000}
    until(lambda: len(titled(service.descendants(), "ray::SimulatorActor")) == 2 and not service.actors("simulator"))
    ready = set(titled(service.descendants(), "ray::SimulatorActor"))
    for job in (small, larger):
        result = service.client.submit(**job, seed=1).result()
        assert job is larger or set(titled(service.descendants(), "ray::SimulatorActor")) == ready
        assert answer(result) == answer(shortlist.select(**job, seed=1, workers=0))
    assert result.timing["simulation_s"] > OPENING_SECONDS


@pytest.mark.parametrize("arrivals", list(permutations(range(3))))
def test_the_last_order_given_stands_however_they_arrive(arrivals):
    coordinator, given = Coordinator.__ray_actor_class__(), [("limit", 0), ("limit", None), ("stop", True)]
    for number in arrivals:
        coordinator.command("job", *given[number], number)
    assert coordinator.orders["job"] == {"limit": None, "stop": True}


@pytest.mark.slow
def test_a_burst_of_small_jobs_does_not_halt_a_long_one(start_service):
    service = start_service(slice_seconds=1)
    long = service.client.submit(**slow_job(10**7))
    until(lambda: (long.info()["progress"] or {}).get("cpu_s", 0) > 12)
    before = len(service.http.get(f"/v1/jobs/{long.id}/events").json()["events"])
    small = [
        service.client.submit(**slow_job(1200, seed)) if seed % 10 == 0 else service.client.submit("normal", delta=0.5)
        for seed in range(50)
    ]
    for job in small:
        job.result()
    advance(long, 1)
    events = service.http.get(f"/v1/jobs/{long.id}/events?after={before}").json()["events"]
    assert {event["type"] for event in events} == {"progress"} and min(
        event["progress"]["workers"] for event in events
    ) >= 1


def footprint(service):
    """The megabytes of memory that are the processes' own, the bytes and files on disk, and the open files."""
    until(lambda: len(titled(service.descendants(), "ray::SimulatorActor")) == 2 and not service.actors("coordinator"))
    processes = [psutil.Process(service.process.pid), *service.descendants()]
    lasting = [
        process
        for process in processes
        if not titled([process], "ray::SimulatorActor")
        and not titled([process], "default_worker")
        and not titled([process], "ray::IDLE")
    ]
    home = Path(processes[1].environ()["HOME"])
    paths = [
        Path(root, name) for folder in (service.data, home) for root, _, names in os.walk(folder) for name in names
    ]
    sizes = [path.stat().st_size for path in paths if path.is_file()]
    return {
        "memory": sum(process.memory_full_info().uss for process in lasting) / 2**20,
        "disk": sum(sizes) / 2**20,
        "files": len(sizes),
        "handles": sum(process.num_fds() + process.num_threads() for process in lasting),
    }


@pytest.mark.soak
@pytest.mark.timeout(900)
def test_five_hundred_jobs_run_and_deleted_leave_memory_and_disk_level(start_service):
    service = start_service()
    printing = {"source": "def simulate(x, rng):\n    print('.' * 9999)\n    return rng.normal(x)"}

    def run(count):
        for number in range(count):
            arguments = (
                {"model": printing, "procedure": "equal"} | TWO
                if number % 10 == 9
                else {"model": "normal", "delta": 0.5}
            )
            job = service.client.submit(**arguments)
            assert job.result().systems.n.sum() > 0
            job.delete()

    run(100)
    before = footprint(service)
    run(500)
    until(lambda: footprint(service)["files"] <= before["files"] + 10, 60, 1)
    after = footprint(service)
    print(before, after)
    assert after["memory"] < 1.05 * before["memory"] and after["disk"] < before["disk"] + 1
    assert after["handles"] < before["handles"] + 40 and not list((service.data / "jobs").iterdir())
