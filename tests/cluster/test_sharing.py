import pytest
from support.results import answer
from support.serving import until
from support.slow_jobs import advance, progress, slow_job, undisturbed

import shortlist


@pytest.mark.slow
def test_a_small_job_gets_cpus_from_a_large_one_and_gives_them_back(service):
    large = service.client.submit(**slow_job(10**7))
    until(lambda: progress(large, "workers") == 2)
    assert answer(service.client.submit(**slow_job(1000)).result(timeout=90)) == undisturbed(1000)
    reports = [
        event["progress"]
        for event in service.http.get(f"/v1/jobs/{large.id}/events").json()["events"]
        if "progress" in event
    ]
    assert reports[-1]["workers"] == 1
    until(lambda: progress(large, "workers") == 2)
    large.cancel()


@pytest.mark.slow
def test_a_waiting_job_gets_a_turn_and_a_full_queue_answers_429(start_service):
    service = start_service(max_running=1, max_queued=1, slice_seconds=1)
    large = service.client.submit(**slow_job(10**7))
    advance(large, 1)
    small = service.client.submit(**slow_job(1000))
    refused = service.http.post("/v1/jobs", json={"model": "san", "procedure": {"delta": 1}})
    assert (refused.status_code, refused.headers["Retry-After"]) == (429, "5")
    assert answer(small.result(timeout=90)) == undisturbed(1000)
    advance(large, 100)
    assert large.stop().result().stopped_by == "user"
    assert "suspended" in [event["type"] for event in large.stream()]


def test_simulator_settings_reach_the_workers(service):
    def simulate(system, rng):
        import os

        return float(os.environ["LEVEL"]) + rng.normal(0, 0.01)

    workers = {"cpus": 2, "memory": 2**20, "runtime_env": {"env_vars": {"LEVEL": "42"}}}
    result = service.client.submit(simulate, {"x": [1, 2]}, goal="max", delta=1, workers=workers).result()
    assert result.best["mean"] == pytest.approx(42, abs=0.1) and max(now["workers"] for now in result.history) == 1
    assert result.timing["cpu_s"] == 2 * result.timing["simulation_s"]


def test_an_unreachable_cluster_is_reported(monkeypatch, start_service):
    service = start_service(ray_address="127.0.0.1:1")
    job = service.client.submit("san", delta=1)
    waiting = next(event for event in job.stream() if event["type"] == "waiting")
    assert "127.0.0.1:1" in waiting["reason"] and service.http.get("/readyz").json()["ray"] is False
    assert job.cancel().status() == "cancelled"
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:1")
    with pytest.raises(shortlist.ServiceError, match="could not reach the Ray cluster"):
        shortlist.select("san", delta=1)
