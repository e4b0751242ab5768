"""One service for several people: tokens, owners, logs, retention and backups."""

import json
import sqlite3
from contextlib import closing

import httpx
import pytest
from support.results import answer
from support.serving import until
from support.slow_jobs import ENDLESS, advance, await_checkpoint, slow_job, undisturbed
from websockets.exceptions import ConnectionClosedError
from websockets.sync.client import connect

import shortlist
from shortlist.service.settings import Settings
from shortlist.service.store import backup, job_log
from shortlist.service.store.data_folder import DataFolder
from shortlist.service.store.database import Database
from shortlist.service.store.tokens import Tokens

NO_RAY = "127.0.0.1:1"
BUILT_IN = {"model": "normal", "procedure": {"delta": 0.5}, "seed": 1}
TWO = {"systems": {"x": [1, 9]}, "goal": "max", "procedure": "equal", "budget": 20}
SOURCE = "def simulate(x, rng):\n    return rng.normal(x)"
WITH_CODE = TWO | {"model": {"source": SOURCE}, "systems": {"grid": TWO["systems"]}}


def holding(service, token):
    return httpx.Client(base_url=service.url, headers={"Authorization": f"Bearer {token}"}, timeout=60, trust_env=False)


@pytest.mark.slow
def test_named_tokens_own_their_jobs_and_can_be_revoked(start_service):
    service = start_service(ray_address=NO_RAY)
    secrets = [
        service.command("tokens", "create", *words).stdout.strip() for words in (["ann", "--allow-code"], ["bo"])
    ]
    ann, bo = (holding(service, secret) for secret in secrets)
    listed = json.loads(service.command("tokens", "list", "--json").stdout)
    assert [(token["name"], token["sends_code"]) for token in listed] == [("ann", True), ("bo", False)]
    stored = b"".join(path.read_bytes() for path in service.data.rglob("*") if path.is_file())
    assert not any(secret.encode() in stored for secret in secrets)

    assert [each.get("/v1/cluster").json()["accepts_code"] for each in (ann, bo)] == [True, False]
    assert "'bo' may not send" in bo.post("/v1/jobs", json=WITH_CODE).json()["detail"]
    same_key = {"Idempotency-Key": "first"}
    anns, bos = (
        ann.post("/v1/jobs", json=WITH_CODE, headers=same_key),
        bo.post("/v1/jobs", json=BUILT_IN, headers=same_key),
    )
    assert [anns.json()["owner"], bos.json()["owner"]] == ["ann", "bo"]
    path = anns.headers["location"]
    assert {
        bo.post(f"{path}/stop").status_code,
        bo.post(f"{path}/cancel").status_code,
        bo.delete(path).status_code,
    } == {403}
    assert bo.get(path).json()["finished_at"] is None and ann.delete(path).status_code == 204

    page = holding(service, bo.post("/sign-in").json()["key"])
    assert page.get("/v1/cluster").json()["caller"] == "bo" and page.post("/v1/jobs", json=WITH_CODE).status_code == 403
    url = f"ws://127.0.0.1:{service.port}{bos.headers['location']}/stream"
    with connect(url, additional_headers={"Authorization": bo.headers["Authorization"]}, proxy=None) as websocket:
        websocket.recv()
        service.command("tokens", "revoke", "bo")
        assert service.http.post(f"{bos.headers['location']}/cancel").status_code == 202
        with pytest.raises(ConnectionClosedError, match="4401"):
            list(websocket)
    again = holding(service, service.command("tokens", "create", "bo").stdout.strip())
    assert [each.get("/v1/jobs").status_code for each in (bo, page, again)] == [401, 401, 200]
    assert again.delete(bos.headers["location"]).status_code == 204


@pytest.mark.slow
def test_another_owner_reads_the_answer_but_no_code_setting_log_or_error(service):
    with closing(Database(service.data / "shortlist.db")) as db:
        token = Tokens(db).create("curious", True)
    source = """
def simulate(x, rng, word, api_key):
    print("rhubarb")
    if x == 5:
        raise ValueError(f"refused {api_key}")
    return rng.normal(x)
"""
    asked = TWO | {"systems": {"x": [1, 5, 9]}, "model_params": {"word": "rhubarb", "api_key": "k-4711"}}
    done, failed = (service.client.submit({"source": source}, **asked, on_error=each) for each in ("drop", "fail"))
    with pytest.raises(shortlist.JobError, match="refused k-4711"):
        failed.result()
    assert done.result().excluded[0]["reason"].endswith("refused [left out]") and "rhubarb" in done.log()

    other, client = holding(service, token), shortlist.Client(service.url, token)
    routes = [path for path, methods in other.get("/openapi.json").json()["paths"].items() if "get" in methods]
    read = [other.get(path.replace("{job_id}", job.id)).text for job in (done, failed) for path in routes]
    read += [str(event) for job in (done, failed) for event in client.job(job.id).stream()]
    assert [text[:200] for text in read if "rhubarb" in text or "k-4711" in text or "def simulate" in text] == []
    assert answer(client.job(done.id).result()) == answer(done.result())
    with pytest.raises(shortlist.ServiceError, match="only its owner may continue it"):
        client.job(done.id).extend(budget=40)


@pytest.mark.parametrize(
    ("name", "words"), [("ann", "already"), ("Service", "own token"), ("a b", "letters"), ("", "1 to")]
)
def test_a_bad_name_for_a_token_is_refused(tmp_path, name, words):
    tokens = Tokens(Database(tmp_path / "db"))
    tokens.create("ann", False)
    with pytest.raises(shortlist.InputError, match=words):
        tokens.create(name, True)
    with pytest.raises(shortlist.InputError, match="did you mean 'ann'"):
        tokens.revoke("anne")


def test_an_explicit_no_to_code_holds_on_loopback_for_every_token(start_service):
    service = start_service(ray_address=NO_RAY, allow_code="false", allowed_hosts="sim.example.test")
    with closing(Database(service.data / "shortlist.db")) as db:
        named = holding(service, Tokens(db).create("ann", True))
    for http in (service.http, named):
        assert http.post("/v1/jobs", json=WITH_CODE, headers={"Host": "sim.example.test"}).status_code == 403
        assert http.post("/v1/jobs", json=BUILT_IN, headers={"Host": "sim.example.test."}).status_code == 202
    assert Settings().accepts_code and not Settings(host="0.0.0.0").accepts_code
    assert not Settings(allowed_hosts="sim.example.test").accepts_code  # which only a proxy would ask for


def test_what_a_model_prints_goes_to_its_job_s_log_and_nowhere_else(service):
    source = """
import ctypes, os, subprocess, sys
print("loading café")
def simulate(x, rng):
    print("by Python", x)
    print("on stderr", file=sys.stderr)
    ctypes.CDLL(None).puts(b"by compiled code")
    subprocess.run(["echo", "by a program"])
    return rng.normal(x)
"""
    job, quiet = (
        service.client.submit({"source": source}, **TWO, workers=1),
        service.client.submit({"source": SOURCE}, **TWO),
    )
    job.result(), quiet.result()
    lines = job.log().splitlines()
    assert lines[0] == "loading café" and quiet.log() == ""
    assert min(map(lines.count, ("on stderr", "by compiled code", "by a program"))) >= 20 and "by Python 9" in lines
    assert all(json.loads(line) for line in service.log.read_text().splitlines())
    assert "by Python" not in service.log.read_text()
    job.delete()
    assert not list(service.data.glob(f"jobs/{job.id}*"))


def test_a_log_is_capped_and_keeps_the_latest(service):
    source = "def simulate(x, rng):\n    print(('.' * 99 + '\\n') * 3000, 'last', x)\n    return rng.normal(x)"
    job = service.client.submit({"source": source}, **TWO)
    job.result()
    log = job.log()
    assert log.startswith(job_log.DROPPED) and job_log.MAX_BYTES / 4 < len(log) <= job_log.MAX_BYTES
    assert log.splitlines()[-1].startswith(" last")


@pytest.mark.slow
def test_a_log_has_the_last_words_of_a_model_that_crashes(service):
    source = "import os\ndef simulate(x, rng):\n    os.write(2, b'the licence has expired\\n')\n    os._exit(1)"
    job = service.client.submit({"source": source}, **TWO, workers=1)
    until(lambda: "the licence has expired" in job.log())
    job.cancel()


def test_retention_removes_jobs_that_ended_long_ago_and_is_off_by_default(start_service, tmp_path):
    store = DataFolder(tmp_path / "data")
    for name in ("old", "recent", "unfinished"):
        store.add(name, BUILT_IN, {}, None, "")
        store.log(name).append("printed")
        if name != "unfinished":
            store.record(name, "finished", status="cancelled")
    with store.db.transaction() as db:
        db.execute(
            "UPDATE jobs SET created_at = '2020-01-01', finished_at = iif(id = 'old', '2020-01-01', finished_at)"
        )
    store.close()
    assert Settings().retention_days is None
    service = start_service(data_dir=tmp_path / "data", ray_address=NO_RAY, retention_days=30)
    until(lambda: service.http.get("/v1/jobs/old").status_code == 404)
    assert {path.name for path in (service.data / "jobs").iterdir()} == {"recent", "unfinished"}


@pytest.mark.slow
def test_a_backup_of_a_running_service_restores_whole(start_service, tmp_path):
    service = start_service(token=None, checkpoint_seconds=0.2)
    with closing(Database(service.data / "shortlist.db")) as db:
        secret = Tokens(db).create("ann", True)
    table = service.http.post("/v1/tables", content=b"x\n1\n9\n").json()["id"]
    printing = WITH_CODE | {"model": {"source": f"print('hello')\n{SOURCE}"}, "systems": {"table": table}}
    done = service.client.job(holding(service, secret).post("/v1/jobs", json=printing).json()["id"])
    stored = answer(done.result()), list(done.stream()), done.log()
    running = service.client.submit(**slow_job(ENDLESS, hurry=tmp_path / "hurry"))
    advance(running, 1000)
    await_checkpoint(service, running)
    assert backup.back_up(service.data, tmp_path / "copy") == 2
    assert "exists" in service.command("backup", tmp_path / "copy", check=False).stderr
    assert "2 jobs" in service.command("backup", tmp_path / "another").stdout
    service.close()
    (tmp_path / "hurry").touch()

    restored = start_service(token=None, data_dir=tmp_path / "copy")
    done, running = (shortlist.Client(restored.url, secret).job(job.id) for job in (done, running))
    assert restored.token == service.token and done.info()["owner"] == "ann"
    assert (answer(done.result()), list(done.stream()), done.log()) == stored and done.result().systems.n.sum() == 20
    assert answer(running.result()) == undisturbed(ENDLESS)
    events = list(running.stream())
    restart = max(place for place, event in enumerate(events) if event["type"] == "started")
    assert restart > 1 and next(e["progress"]["replications"] for e in events[restart:] if e["type"] == "progress") > 0


def test_a_job_deleted_during_a_backup_is_left_out(tmp_path, monkeypatch):
    store = DataFolder(tmp_path / "data")
    for name in ("kept", "deleted"):
        store.add(name, {}, {}, None, "")
        store.write_systems(name, b"arrays")
        store.record(name, "finished", {}, status="succeeded")
    copy_files = backup._copy_files
    monkeypatch.setattr(backup, "_copy_files", lambda *paths: (store.delete("deleted"), copy_files(*paths)))
    assert backup.back_up(store.folder, tmp_path / "copy") == 1
    assert sqlite3.connect(tmp_path / "copy/shortlist.db").execute("SELECT job_id FROM results").fetchall() == [
        ("kept",)
    ]


def test_the_variable_that_kubernetes_makes_for_a_service_is_no_port(monkeypatch):
    monkeypatch.setenv("SHORTLIST_PORT", "tcp://127.0.0.2:80")
    assert (Settings().port, Settings(port=9).port) == (8000, 9)
