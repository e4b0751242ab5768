"""The page and the client under a sub-path of a real nginx."""

import json
import os
import re
import shutil
import socket
import subprocess
from types import SimpleNamespace

import httpx
import pytest
from support.sealing import require
from support.serving import until

import shortlist

NGINX = """
daemon off; master_process off; pid {folder}/pid; error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path {folder}; proxy_temp_path {folder}; fastcgi_temp_path {folder};
    uwsgi_temp_path {folder}; scgi_temp_path {folder};
    server {{
        listen 127.0.0.1:{port}{tls};
        location /team/shortlist/ {{
            proxy_pass {target};
            proxy_http_version 1.1;
            proxy_set_header Host $http_host;
            proxy_set_header Upgrade $http_upgrade;
            proxy_set_header Connection $http_connection;
        }}
    }}
}}
"""


@pytest.fixture
def proxy(tmp_path):
    require(shutil.which("nginx"), "nginx")
    started = []

    def start(target, secure=False):
        tls, certificate, key = "", tmp_path / "certificate.pem", tmp_path / "key.pem"
        if secure:
            subject = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"]
            files = ["-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
            subprocess.run(["openssl", "req", "-x509", *subject, *files], check=True, capture_output=True)
            tls = f" ssl; ssl_certificate {certificate}; ssl_certificate_key {key}"
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        (tmp_path / "nginx.conf").write_text(NGINX.format(folder=tmp_path, port=port, target=target, tls=tls))
        started.append(subprocess.Popen(["nginx", "-e", "stderr", "-c", tmp_path / "nginx.conf"]))
        until((tmp_path / "pid").exists)
        return f"http{'s' * secure}://127.0.0.1:{port}/team/shortlist"

    yield start
    for process in started:
        process.terminate()
        process.wait()


@pytest.mark.slow
def test_the_page_works_under_a_sub_path_and_shows_a_job_s_log_as_text(service, proxy, visit):
    url = proxy(f"{service.url}/")
    token = service.command("tokens", "create", "proxied", "--allow-code").stdout.strip()
    source = "print('<b>loaded</b>')\ndef simulate(x, rng):\n    return rng.normal(x)"
    job = shortlist.Client(url, token).submit({"source": source}, {"x": [1, 9]}, goal="max", delta=1, label="Behind")
    assert job.result().best["index"] == 1

    visitor = visit(SimpleNamespace(url=url, token=token))  # which checks that every request was under the sub-path
    visitor.forgive("401")
    page = visitor.page
    page.goto(f"{url}/")
    page.get_by_label("Token").fill(token)
    page.keyboard.press("Enter")
    page.get_by_role("link", name="Behind").click()
    page.get_by_text("by proxied").wait_for()
    page.get_by_role("region", name="Log").get_by_text("<b>loaded</b>").wait_for()
    page.get_by_role("link", name="API").click()
    page.get_by_role("heading", name="HTTP API").wait_for()
    page.get_by_role("link", name="New job").click()
    page.get_by_role("heading", name="New job").wait_for()


def test_with_a_root_path_the_proxy_need_not_take_it_off(start_service, proxy):
    service = start_service(ray_address="127.0.0.1:1", root_path="/team/shortlist/")
    url = proxy(service.url)
    with httpx.Client(headers=service.headers, trust_env=False) as http:
        made = http.post(f"{url}/v1/jobs", json={"model": "normal", "procedure": {"delta": 1}})
        assert made.headers["location"] == f"/team/shortlist/v1/jobs/{made.json()['id']}"
        assert http.get(f"{service.url}/team/shortlist", follow_redirects=True).url.path == "/team/shortlist/"
    assert next(shortlist.Client(url, service.token).job(made.json()["id"]).stream())["type"] == "queued"


@pytest.mark.slow
def test_behind_tls_one_signs_in_and_every_curl_line_runs_as_printed(service, proxy, visit, tmp_path):
    require(shutil.which("curl"), "curl")
    url = proxy(f"{service.url}/", secure=True)
    visitor = visit(SimpleNamespace(url=url, token=service.token), ignore_https_errors=True)
    visitor.forgive("401")
    page = visitor.page
    page.goto(f"{url}/docs")
    page.get_by_label("Token").fill(service.token)
    page.keyboard.press("Enter")
    setup = page.locator("pre.setup").text_content().replace("paste-your-token-here", service.token)
    assert [(each["secure"], each["path"]) for each in visitor.context.cookies()] == [(True, "/team/shortlist")]
    lines = page.locator("pre.curl").all_text_contents()
    assert len(lines) == sum(map(len, service.http.get("/openapi.json").json()["paths"].values()))
    assert not re.search(r"(,\d{3}){5}", page.locator("main").text_content())

    def run(line, **ids):
        env = os.environ | ids | {"CURL_CA_BUNDLE": str(tmp_path / "certificate.pem"), "no_proxy": "127.0.0.1"}
        script = f"{setup}\n{line} -sS -o answer -w '%{{http_code}}'"
        done = subprocess.run(["sh", "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True)
        answer = (tmp_path / "answer").read_text()
        assert done.stdout.startswith("2"), (line, done.stderr, answer)
        return json.loads(answer)["id"] if done.stdout == "202" else None

    in_rounds, made = run(page.locator("pre.rounds").text_content()), {}  # the id that each collection's POST gave
    for line in lines:
        collection = re.search(rf'{re.escape(url)}(/[^$"?]*)', line)[1].rstrip("/")
        if (new := run(line, JOB_ID=made.get(collection, ""), ROUNDS_JOB_ID=in_rounds)) and "_ID" not in line:
            made[collection] = new
            until(lambda path=f"{collection}/{new}": service.http.get(path).json()["finished_at"])

    job = service.client.submit("normal", delta=0.5, seed=1)
    page.goto(f"{url}/#/jobs/{job.id}")  # whose events come over a secure websocket
    page.get_by_role("button", name="Extend").wait_for()
    assert any("/stream" in each for each in visitor.urls)
