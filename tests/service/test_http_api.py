"""The public routes, with nothing but an HTTP client and a websocket client."""

import csv
import io
import json
import re
import socket

import httpx
import jsonschema
import pytest
from support.serving import until
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

import shortlist

INVENTORY = {"model": {"name": "inventory"}, "procedure": {"name": "bipass"}, "budget": {"replications": 160_000}}
ENDLESS = {
    "model": {"source": "import time\ndef simulate(system, rng):\n    time.sleep(0.002)\n    return rng.normal()"},
    "systems": {"grid": {"x": [1, 2, 3]}},
    "goal": "max",
    "procedure": {"delta": 1e-6},
}


def stream(service, job_id, after=0, **options):
    options = {"additional_headers": service.headers, "proxy": None} | options
    with connect(f"ws://127.0.0.1:{service.port}/v1/jobs/{job_id}/stream?after={after}", **options) as websocket:
        return [json.loads(message) for message in websocket]


def submit(service, job):
    response = service.http.post("/v1/jobs", json=job)
    assert response.status_code == 202, response.text
    return response.json()["id"]


def status(service, job_id):
    return service.http.get(f"/v1/jobs/{job_id}").json()


@pytest.fixture(scope="module")
def finished(service):
    job_id = submit(service, INVENTORY | {"seed": 1})
    return job_id, stream(service, job_id)


def test_bipass_on_inventory_streams_and_keeps_the_best(service, finished):
    job_id, events = finished
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert [events[0]["type"], events[-1]["type"], events[-1]["status"]] == ["queued", "finished", "succeeded"]
    progress = [event["progress"] for event in events if event["type"] == "progress"]
    assert progress[0]["survivor_count"] == 1600 and progress[-1]["replications"] == 160_000
    assert {"standard", "best", "workers", "utilization", "elapsed_s"} <= progress[-1].keys()
    result = service.http.get(f"/v1/jobs/{job_id}/result").json()
    assert result["survivor_count"] <= 45 and 714 in result["survivors"]
    assert (result["stopped_by"], result["guarantee"]["kind"], result["discarded"]) == ("budget", "efer", 0)
    assert result["timing"]["cpu_s"] > 0


def test_answers_fit_the_schemas_that_the_openapi_document_gives_them(service, finished):
    api = service.http.get("/openapi.json").json()
    for route in ("", "/{job_id}", *(f"/{{job_id}}/{part}" for part in ("result", "systems", "events", "runs"))):
        schema = api["paths"][f"/v1/jobs{route}"]["get"]["responses"]["200"]["content"]["application/json"]["schema"]
        answer = service.http.get(f"/v1/jobs{route.format(job_id=finished[0])}").json()
        jsonschema.validate(answer, schema | {"components": api["components"]})
        assert answer.keys() <= api["components"]["schemas"][schema["$ref"].rpartition("/")[2]]["properties"].keys()


def test_a_reader_resumes_by_event_number(service, finished):
    job_id, events = finished
    assert stream(service, job_id, after=2) == events[2:]
    assert stream(service, job_id, after=len(events)) == []
    assert service.http.get(f"/v1/jobs/{job_id}/events?after=2").json()["events"] == events[2:]


def test_the_systems_table_pages_sorts_and_downloads(service, finished):
    path = f"/v1/jobs/{finished[0]}/systems"
    page = service.http.get(path, params={"sort": "-n", "limit": 5, "offset": 1}).json()
    counts = [row["n"] for row in page["systems"]]
    rows = list(
        csv.DictReader(io.StringIO(service.http.get(path, params={"format": "csv"}).content.decode("utf-8-sig")))
    )
    assert page["total"] == len(rows) == 1600
    assert counts == sorted((int(row["n"]) for row in rows), reverse=True)[1:6]
    assert (rows[714]["s"], rows[714]["S"]) == ("18", "53")
    kept = service.http.get(path, params={"survivors": True}).json()["systems"]
    assert all(row["eliminated_at"] is None for row in kept) and 714 in [row["index"] for row in kept]
    assert service.http.get(path, params={"sort": "meen"}).json()["detail"].endswith("did you mean 'mean'?")


def test_every_route_but_the_probes_needs_the_token(service, finished):
    paths = service.http.get("/openapi.json").json()["paths"]
    routes = [(method, path.replace("{job_id}", finished[0])) for path in paths for method in paths[path]]
    assert len(routes) > 15
    for headers in ({}, {"Authorization": "Bearer wrong"}):
        for method, path in [*routes, ("get", "/"), ("get", "/docs"), ("get", "/openapi.json")]:
            code = httpx.request(method, service.url + path, headers=headers, trust_env=False).status_code
            assert code == (200 if path in ("/healthz", "/readyz") else 401), path
        with pytest.raises(InvalidStatus, match="401"):
            stream(service, finished[0], additional_headers=headers)


def test_other_hosts_and_origins_are_refused(service, finished):
    assert service.http.get("/v1/jobs", headers={"Host": "elsewhere.example"}).status_code == 403
    assert service.http.get("/v1/jobs", headers={"Origin": "http://elsewhere.example"}).status_code == 403
    response = service.http.get("/v1/jobs", headers={"Origin": service.url})
    assert response.status_code == 200 and "access-control-allow-origin" not in response.headers
    with pytest.raises(InvalidStatus, match="403"):
        stream(service, finished[0], origin="http://elsewhere.example")


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"procedure": {"delta": 1, "alpha": 1.5}}, "procedure.alpha", "less than 1"),
        ({"procedure": {"name": "kn"}}, "procedure.delta", "required"),
        ({"procedure": {"name": "race"}, "budget": None}, "procedure.delta", "delta"),
        ({"budget": {"replications": 15_999}}, "budget.replications", "16,000"),
        ({"systems": {"rows": []}}, "systems.rows", "no systems"),
        ({"systems": {"grid": {"s": [], "S": [3]}}}, "systems.grid.s", "no systems"),
        ({"systems": {"grid": dict.fromkeys("abcdefgh", list(range(100)))}}, "systems.grid", "over the limit"),  # noqa: RUF024
        ({"procedure": {"name": "bypass"}}, "procedure.name", "did you mean 'bipass'"),
        ({"model": {"name": "inventry"}}, "model.name", "did you mean 'inventory'"),
        ({"procedure": {"name": "bipass", "alpa": 0.1}}, "procedure.alpa", "did you mean 'alpha'"),
        ({"budget": {"replicatons": 5}}, "budget.replicatons", "did you mean 'replications'"),
        (
            {"model": {"source": "def simulate(:"}, "systems": {"grid": {"x": [1]}}, "goal": "max"},
            "model.source",
            "line 1",
        ),
        ({"model": {"entry": "a:b"}, "systems": {"grid": {"x": [1]}}}, "goal", "'min'"),
    ],
)
def test_bad_jobs_are_refused_by_field(service, change, field, words):
    before = service.http.get("/v1/jobs").json()["total"]
    response = service.http.post("/v1/jobs", json=INVENTORY | change)
    assert (response.status_code, response.headers["content-type"]) == (422, "application/problem+json")
    assert response.json()["field"] == field and words in response.json()["detail"]
    assert service.http.get("/v1/jobs").json()["total"] == before


@pytest.mark.parametrize(
    ("body", "words"),
    [(b"{", "not valid JSON"), (b"[]", "JSON object"), (b'{"seed": NaN}', "not valid"), (b"[" * 100_000, "nested")],
    ids=["torn", "list", "nan", "deep"],
)
def test_bad_bodies_are_refused(service, body, words):
    response = service.http.post("/v1/jobs", content=body)
    assert response.status_code == 422 and words in response.json()["detail"]


def test_an_oversize_body_is_refused_before_it_is_read(service):
    with socket.create_connection(("127.0.0.1", service.port)) as connection:
        head = f"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {service.token}\r\n"
        connection.sendall(f"{head}Content-Length: {2**30}\r\n\r\n".encode())
        assert b" 413 " in connection.recv(1000)


def test_stop_cancel_and_delete(service):
    first = service.http.post("/v1/jobs", json=ENDLESS, headers={"Idempotency-Key": "once"})
    again = service.http.post("/v1/jobs", json=ENDLESS, headers={"Idempotency-Key": "once"})
    other = service.http.post("/v1/jobs", json=INVENTORY, headers={"Idempotency-Key": "once"})
    job_id = first.json()["id"]
    assert again.json()["id"] == job_id and other.status_code == 409
    assert service.http.get(f"/v1/jobs/{job_id}/result").status_code == 409
    url = f"ws://127.0.0.1:{service.port}/v1/jobs/{job_id}/stream"
    with connect(url, additional_headers=service.headers, proxy=None, max_queue=1, close_timeout=0):  # never reads
        until(lambda: (status(service, job_id)["progress"] or {}).get("replications", 0) > 600)
        until(lambda: "simulator" in [actor["role"] for actor in service.http.get("/v1/cluster").json()["actors"]])
        assert service.http.post(f"/v1/jobs/{job_id}/stop").status_code == 202
        assert stream(service, job_id)[-1]["stopped_by"] == "user"
    guarantee = service.http.get(f"/v1/jobs/{job_id}/result").json()["guarantee"]
    assert guarantee["kind"] == "pgs" and guarantee["delta"] > 0.01

    job_id = submit(service, ENDLESS)
    assert service.http.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    assert service.http.get(f"/v1/jobs/{job_id}/result").status_code == 409
    assert service.http.delete(f"/v1/jobs/{job_id}").status_code == 204
    assert service.http.get(f"/v1/jobs/{job_id}").status_code == 404
    with pytest.raises(InvalidStatus, match="404"):
        stream(service, job_id)
    until(lambda: not service.actors("simulator") and not service.actors("coordinator"))


def test_a_failing_model_fails_its_job_alone(service):
    source = (
        "import os\ndef simulate(system, rng):\n    if system['x'] == 2:\n"
        "        raise KeyError(os.environ.get('SHORTLIST_TOKEN', 'no token here'))\n    return rng.normal()"
    )
    job_id = submit(service, ENDLESS | {"model": {"source": source}})
    assert stream(service, job_id)[-1]["status"] == "failed"
    error = status(service, job_id)["error"]
    assert (error["index"], error["system"], error["replication"]) == (1, {"x": 2}, 0)
    assert "raise KeyError" in error["traceback"] and "no token here" in error["message"]
    assert service.http.get("/readyz").status_code == 200


def test_a_request_that_no_node_can_meet_is_reported(service):
    with pytest.raises(shortlist.JobError, match=r"No node .* 1 licence"):
        service.client.submit("normal", delta=0.1, workers={"resources": {"licence": 1}}).result()


@pytest.mark.slow
def test_a_million_systems(service):
    model = {"name": "normal", "params": {"k": 1_000_000, "shape": "sqrt"}}
    job_id = submit(service, INVENTORY | {"model": model, "budget": {"replications": 20_000_000}, "seed": 1})
    seen = set()
    until(lambda: seen.add((now := status(service, job_id))["status"]) or now["finished_at"])
    result = service.http.get(f"/v1/jobs/{job_id}/result").json()
    assert "running" in seen and result["k"] == 1_000_000 and result["replications"] == 20_000_000
    assert result["survivor_count"] < 100_000 and min(result["survivors"]) > 800_000


def test_catalogues_metrics_and_logs(service, finished):
    procedures = {entry["name"]: entry for entry in service.http.get("/v1/procedures").json()["procedures"]}
    assert "delta" in procedures["race"]["parameters"]["properties"]
    assert len(service.http.get("/v1/models").json()["models"]) == 6
    metrics = service.http.get("/metrics").text
    assert float(re.search(r"^shortlist_replications_total (.+)$", metrics, re.M)[1]) >= 160_000
    assert 'route="/v1/jobs",status="202"' in metrics and "shortlist_ray_up 1.0" in metrics
    log = service.log.read_text()
    lines = [json.loads(line) for line in log.splitlines() if line.startswith("{")]
    assert any(line.get("job") == finished[0] and line.get("status") == "succeeded" for line in lines)
    assert service.token not in log
