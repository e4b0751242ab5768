"""Estimates, replications and extensions through the real service, its clients and the command line."""

import asyncio
import io
import json
import subprocess
from functools import partial

import pandas as pd
import pytest
from support.results import answer
from support.serving import SHORTLIST, until

import shortlist

SOURCE = """
def simulate(system, rng):
    return {"gain": 0.3 * system["x"] + rng.normal(), "wait": system["x"] + rng.normal()}
"""
MODEL = {"source": SOURCE}
JOB = {"goal": "max", "objective": "gain", "delta": 0.3, "seed": 2, "crn": False}
ROWS = [{"x": x} for x in range(7)]
LIMIT = {"output": "wait", "at_most": 3.5, "margin": 0.5}


def fresh(rows, **changes):
    return shortlist.select(MODEL, rows, workers=0, **JOB | changes)


def cli(service, *arguments):
    env = service.env | {"SHORTLIST_URL": service.url}
    done = subprocess.run([*SHORTLIST, *map(str, arguments)], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def first(service):
    job = service.client.submit(MODEL, ROWS[:5], **JOB)
    job.result()
    return job


def test_the_runs_come_in_every_format(service, first, tmp_path):
    expected, path = fresh(ROWS[:5]).runs(), f"/v1/jobs/{first.id}/runs"
    assert first.runs().equals(expected) and first.result().runs([1]).equals(fresh(ROWS[:5]).runs(1))
    page = service.http.get(path, params={"limit": 3, "offset": 9}).json()
    assert page["total"] == len(expected) and page["runs"] == expected[9:12].to_dict("records")
    read_excel = partial(pd.read_excel, engine="openpyxl")
    for format, read in (("csv", pd.read_csv), ("xlsx", read_excel), ("parquet", pd.read_parquet)):
        file = service.http.get(path, params={"format": format}).content
        pd.testing.assert_frame_equal(read(io.BytesIO(file)), expected)
        assert shortlist.screen(file, goal="max").replications == len(expected)
    assert service.http.get(path, params={"systems": 5}).status_code == 422
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(cli(service, "jobs", "runs", first.id))), expected)
    cli(service, "jobs", "runs", first.id, "--system", 2, "-o", tmp_path / "two.parquet")
    assert pd.read_parquet(tmp_path / "two.parquet").equals(first.runs(2))
    assert service.http.get(f"/v1/jobs/{first.id}/story").json()["pictures"]["spread"]


def test_the_route_extends_a_job(service, first):
    body = {"systems": {"grid": {"x": list(range(7))}}, "procedure": {"alpha": 0.01}, "subject_to": [LIMIT]}
    made = service.http.post(f"/v1/jobs/{first.id}/continue", json=body)
    assert made.status_code == 202 and (made.json()["continues"], made.json()["k"]) == (first.id, 7)
    earlier, result = first.result(), service.client.job(made.json()["id"]).result()
    assert made.json()["progress"]["replications"] >= earlier.replications
    assert answer(result) == answer(fresh(ROWS, alpha=0.01, subject_to=[LIMIT]))
    assert result.reused >= len(result.runs().merge(earlier.runs())) > 0
    for bad, status in (({"seed": 3}, 422), ({"procedure": {"delta": -1}}, 422), ({"budget": {}}, 409)):
        assert service.http.post(f"/v1/jobs/{first.id}/continue", json=bad).status_code == status


@pytest.mark.slow
def test_the_clients_and_the_command_extend_a_job(service, first, tmp_path):
    assert answer(first.result().extend(objective="wait")) == answer(fresh(ROWS[:5], objective="wait"))

    async def awaited():
        async with shortlist.AsyncClient(service.url, service.token) as client:
            job = await client.job(first.id).extend(ROWS[5:])
            return await job.result(), await job.runs()

    result, runs = asyncio.run(awaited())
    assert answer(result) == answer(fresh(ROWS)) and runs.equals(result.runs())
    (tmp_path / "more.csv").write_text("x\n5\n6\n")
    options = ["--systems", tmp_path / "more.csv", "--delta", 0.2, "--set", f"subject_to={json.dumps([LIMIT])}"]
    made = service.client.job(cli(service, "jobs", "continue", first.id, *options).strip())
    assert answer(made.result()) == answer(fresh(ROWS, delta=0.2, subject_to=[LIMIT]))


def test_a_submitted_function_takes_more_systems_that_hold_objects(service):
    def model(system, rng):
        return sum(system["shifts"]) + rng.normal() + isinstance(system["shifts"], tuple)

    job, shifts = {"goal": "max", "delta": 0.5, "seed": 1}, [(1, 2), (2, 2), (3, 2)]
    second = service.client.submit(model, {"shifts": shifts[:2]}, **job).result().extend({"shifts": shifts})
    assert second.reused and answer(second) == answer(shortlist.select(model, {"shifts": shifts}, workers=0, **job))


def test_a_resumed_job_starts_from_its_earlier_figures(service):
    cut = service.client.submit(MODEL, ROWS, budget=200, **JOB | {"delta": 0.05})
    ahead = cut.result().discarded  # kept too, and how many depends on timing
    more = cut.resume(900)
    assert more.info()["progress"]["replications"] >= 200
    result = more.result()
    assert 200 <= result.reused <= 200 + ahead and len(result.runs()) == result.replications


def test_runs_that_were_not_kept_are_simulated_again_out_of_sight(service):
    job = service.client.submit(MODEL, ROWS, **JOB)
    kept, listed = job.result().runs(), service.http.get("/v1/jobs").json()["total"]
    folders = set((service.data / "jobs").iterdir())
    (service.data / "jobs" / job.id / "replications").unlink()
    assert job.runs().equals(kept) and service.http.get("/v1/jobs").json()["total"] == listed
    job.delete()
    assert set((service.data / "jobs").iterdir()) < folders


def test_an_estimate_is_not_listed_and_its_first_stage_starts_the_job(service):
    job = {"model": MODEL | {"objective": "gain"}, "systems": {"rows": ROWS}, "goal": "max", "seed": 2}
    made = service.http.post("/v1/estimates", json=job | {"crn": False})
    assert made.status_code == 202 and made.json()["id"] not in [each.id for each in service.client.jobs()]
    found = until(lambda: service.http.get(made.headers["Location"]).json()["estimate"])
    assert (found["delta"], found["outputs"], found["workers"], len(found["table"])) == (None, ["gain", "wait"], 2, 5)
    start = f"/v1/jobs/{made.json()['id']}/continue"
    assert service.http.post(start, json={}).json()["field"] == "procedure.delta"
    result = service.client.job(service.http.post(start, json={"procedure": {"delta": 0.3}}).json()["id"]).result()
    assert result.reused == found["first_stage"] and answer(result) == answer(fresh(ROWS))


@pytest.mark.slow
def test_the_command_estimates_here_and_on_a_service(service, tmp_path):
    job = {"model": "san", "procedure": {"name": "rinott", "delta": 0.2}, "seed": 1}
    (path := tmp_path / "job.json").write_text(json.dumps(job))
    here = shortlist.estimate(path, workers=0)
    assert json.loads(cli(service, "estimate", path, "--json"))["replications"] == list(here.replications)
    with pytest.raises(shortlist.JobError, match="KeyError"):
        service.client.estimate(MODEL, {"y": [1, 2]}, **JOB)
