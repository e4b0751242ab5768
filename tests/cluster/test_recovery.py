"""Each fault, on real processes, ends in the undisturbed result or the stated error."""

import os
import random
import re
import subprocess
import threading
import time
from contextlib import suppress

import psutil
import pytest
from support.results import answer
from support.sealing import sealed
from support.serving import running, titled, until
from support.slow_jobs import ENDLESS, advance, await_checkpoint, progress, slow_job, undisturbed

import shortlist


def counts_after(events, kind):
    """The replications in the first progress report after each event of a kind."""
    return [
        next(later["progress"]["replications"] for later in events[place:] if later["type"] == "progress")
        for place, event in enumerate(events)
        if event["type"] == kind
    ]


def await_progress(jobs):
    before = {job: progress(job) for job in jobs}
    until(lambda: not jobs or any(progress(job) > before[job] or job.info()["finished_at"] for job in jobs))


@pytest.mark.slow
def test_dead_and_stalled_simulators_and_a_dead_coordinator(start_service, tmp_path):
    service = start_service(checkpoint_seconds=0.2)
    job = service.client.submit(**slow_job(ENDLESS, hurry=tmp_path / "hurry"))
    advance(job, 1000)
    service.kill("simulator")
    advance(job, 1000)
    await_checkpoint(service, job)
    service.kill("coordinator")
    until(lambda: "recovering" in service.http.get(f"/v1/jobs/{job.id}/events").text)
    advance(job, 500)
    until(lambda: progress(job, "workers") == 2)
    until(lambda: service.actors("simulator"))[-1].suspend()  # for good: only a duplicate of its chunks can end the job
    (tmp_path / "hurry").touch()
    result = job.result()
    assert answer(result) == undisturbed(ENDLESS)
    assert counts_after(list(job.stream()), "recovering")[0] > 1000


@pytest.mark.slow
def test_the_service_and_the_whole_cluster_are_killed(start_service, tmp_path):
    service = start_service(checkpoint_seconds=0.2)
    earlier = service.client.submit("san", delta=0.5, seed=1)
    stored = answer(earlier.result()), list(earlier.stream())
    job, seen = service.client.submit(**slow_job(ENDLESS, hurry=tmp_path / "hurry")), []
    reader = threading.Thread(target=lambda: seen.extend(job.stream()), daemon=True)
    reader.start()

    for _ in range(2):
        advance(job, 1000)
        await_checkpoint(service, job)
    children = service.descendants()
    service.process.kill()
    service.process.wait()
    until(lambda: not running(children))
    checkpoint = service.data / "jobs" / job.id / "checkpoint"
    checkpoint.write_bytes(checkpoint.read_bytes()[:500])
    service.start()

    advance(job, 1500)
    await_checkpoint(service, job)
    for process in titled(service.descendants(), "gcs_server") + titled(service.descendants(), "raylet/raylet"):
        process.kill()
    until(lambda: service.http.get("/readyz").status_code == 503)

    advance(job, 1500)
    children = service.descendants()
    service.process.terminate()
    assert service.process.wait(60) == 0
    until(lambda: not running(children), 10)
    service.start()
    (tmp_path / "hurry").touch()

    assert answer(job.result()) == undisturbed(ENDLESS)
    reader.join(30)
    events = list(job.stream())
    assert seen == events
    assert counts_after(events, "started")[1] > 500 and counts_after(events, "recovering")[0] > 2000
    suspended = next(place for place, event in enumerate(events) if event["type"] == "suspended")
    assert counts_after(events, "suspended") == [events[suspended - 1]["progress"]["replications"]]
    assert (answer(earlier.result()), list(earlier.stream())) == stored


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("os._exit(1)", "killed its worker process"),
        ("time.sleep(600)", "time-out of 2 s"),
        pytest.param("sum(range(10**13))", "could not be interrupted", marks=pytest.mark.slow),
    ],
)
def test_a_model_that_kills_or_hangs_its_worker_is_named(service, fault, words):
    source = f"import os, time\ndef simulate(system, rng):\n    return {fault} if system['x'] == 5 else rng.normal()"
    job = service.client.submit({"source": source}, {"x": range(8)}, goal="max", delta=0.1, n0=3, timeout=2)
    with pytest.raises(shortlist.JobError, match=re.escape("System 5 (x=5), replication 0: ") + f".*{words}"):
        job.result()


@pytest.mark.slow
def test_a_model_that_dies_while_loading_fails_its_job(service):
    job = service.client.submit({"source": "import os\nos._exit(1)"}, {"x": [1, 2]}, goal="max", delta=1)
    with pytest.raises(shortlist.JobError, match="died while starting or loading"):
        job.result()


@pytest.mark.slow
@sealed
def test_a_full_disk_loses_nothing(start_service, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "none", disk], check=True)
    service = start_service(data_dir=disk / "data", checkpoint_seconds=0.2)
    earlier = service.client.submit("san", delta=0.5, seed=1)
    stored = answer(earlier.result())
    job = service.client.submit(**slow_job())
    advance(job, 1000)
    with suppress(OSError), open(disk / "filler", "wb", buffering=0) as filler:
        for _ in range(3000):
            filler.write(bytes(4096))
    until(lambda: progress(job) == 8000)
    assert re.search("No space left|disk is full", job.info()["error"]["message"]) and job.status() == "running"
    until(lambda: service.http.get("/readyz").json()["store"] is False)
    with pytest.raises(shortlist.ServiceError, match="disk is full") as refused:
        service.client.submit("san", delta=0.5)
    assert refused.value.status == 507 and answer(earlier.result()) == stored
    assert service.http.get("/healthz").is_success
    earlier.delete()
    assert service.http.get(f"/v1/jobs/{earlier.id}").status_code == 404
    os.remove(disk / "filler")
    assert answer(job.result()) == undisturbed() and job.info()["error"] is None


@pytest.mark.soak
@pytest.mark.timeout(2400)
def test_two_hundred_random_kills_lose_no_job_and_change_no_result(start_service):
    service, rng = start_service(checkpoint_seconds=0.2, max_running=2), random.Random(1)
    jobs, kills = [], 0
    while kills < 200:
        while sum(not job.info()["finished_at"] for job in jobs[-6:]) < 2:
            jobs.append(service.client.submit(**slow_job(4000, seed=len(jobs))))
        await_progress([job for job in jobs if not job.info()["finished_at"]])
        time.sleep(rng.uniform(0, 0.3))
        titles = ["ray::SimulatorActor", "ray::Coordinator", "raylet/raylet", "cluster.driver", "service"]
        (title,) = rng.choices(titles, [70, 21, 3, 3, 3])
        if title == "service":
            service.process.kill()
            service.process.wait()
            service.start()
            kills += 1
        elif victims := titled(service.descendants(), title):
            with suppress(psutil.NoSuchProcess):
                rng.choice(victims).kill()
                kills += 1
    for seed, job in enumerate(jobs):
        assert answer(job.result()) == undisturbed(4000, seed)
