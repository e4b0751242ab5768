"""A client's calls and its stream reach the service in the same way. The servers here are the test's own."""

import asyncio
import os
import socket
import ssl
import subprocess
import threading
import time
from contextlib import ExitStack
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from websockets.sync.server import serve

import shortlist
from shortlist.client import transport
from shortlist.service.store.address import published


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy") or name.startswith("SSL_CERT_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def refusing():
    """Starts a server that refuses each request with the next of `answers`, and then with 404."""
    servers = []

    def start(*answers, tls=None):
        waiting = list(answers)

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_GET(self):
                server.seen.append(self.headers.get("Authorization"))
                status, retry_after = waiting.pop(0) if waiting else (404, "")
                self.send_response_only(status)
                self.send_header("Retry-After", retry_after)
                self.send_header("Content-Length", "0")
                self.end_headers()

            do_CONNECT = do_GET

        servers.append(server := ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.seen, server.address = [], f"localhost:{server.server_port}"
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return server

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


async def _awaited(url, patience, streaming):
    async with shortlist.AsyncClient(url, "token", patience=patience) as client:
        await (anext(client.job("j").stream()) if streaming else client.cluster())


WAYS = {
    "call": lambda url, patience: shortlist.Client(url, "token", patience=patience).cluster(),
    "stream": lambda url, patience: next(shortlist.Client(url, "token", patience=patience).job("j").stream()),
    "awaited call": lambda url, patience: asyncio.run(_awaited(url, patience, False)),
    "awaited stream": lambda url, patience: asyncio.run(_awaited(url, patience, True)),
}


def refusal(way, url, patience=0):
    with pytest.raises(shortlist.ServiceError) as refused:
        WAYS[way](url, patience)
    return refused.value


@pytest.mark.parametrize(
    ("variables", "proxied"),
    [
        ({"HTTP_PROXY": "http://{}"}, True),
        ({"all_proxy": "{}"}, True),
        ({"HTTPS_PROXY": "http://{}"}, False),
        ({"HTTP_PROXY": "http://{}", "NO_PROXY": "other.test, localhost"}, False),
        ({"HTTP_PROXY": "http://{}", "NO_PROXY": "other.test,*"}, False),
    ],
)
def test_every_way_takes_the_same_route(refusing, monkeypatch, variables, proxied):
    service, proxy = refusing(), refusing()
    monkeypatch.setattr(transport, "is_loopback", lambda host: False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value.format(f"user:secret@{proxy.address}"))
    assert not any("secret" in str(refusal(way, f"http://{service.address}")) for way in WAYS)
    assert (len(service.seen), len(proxy.seen)) == ((0, 4) if proxied else (4, 0))


def test_every_way_trusts_the_same_certificates_and_loopback_has_no_proxy(refusing, monkeypatch, tmp_path):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=localhost -addext subjectAltName=DNS:localhost"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    url, proxy = f"https://{refusing(tls=tls).address}", refusing()
    monkeypatch.setenv("ALL_PROXY", f"http://{proxy.address}")
    assert all("certificate verify failed" in str(refusal(way, url)) for way in WAYS)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert [refusal(way, url).status for way in WAYS] == [404] * 4 and not proxy.seen
    certificate.unlink()
    with pytest.raises(shortlist.InputError, match="SSL_CERT_FILE"):
        shortlist.Client(url)


@pytest.mark.parametrize("way", ["call", "stream"])
def test_retry_after_is_obeyed_within_the_patience(refusing, monkeypatch, way):
    server = refusing((429, "20"), (503, formatdate(time.time() + 3000, usegmt=True)), (503, "soon"), (429, "9000"))
    monkeypatch.setattr(time, "sleep", (pauses := []).append)
    monkeypatch.setattr(asyncio, "sleep", lambda seconds, sleep=asyncio.sleep: pauses.append(seconds) or sleep(0))
    assert refusal(way, f"http://{server.address}", patience=3600).status == 429
    seconds, date, nonsense = pauses
    assert 20 <= seconds < 21 and 2700 < date < 3001 and nonsense < 1


@pytest.mark.parametrize("way", ["stream", "awaited stream"])
@pytest.mark.parametrize("fault", ["silent", "silent under TLS", "drops each connection"])
def test_a_stream_gives_up_when_its_patience_is_spent(monkeypatch, way, fault):
    if fault == "drops each connection":
        with serve(lambda connection: connection.close(1011), "127.0.0.1", 0) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            error = refusal(way, f"http://127.0.0.1:{server.socket.getsockname()[1]}", patience=1)
    else:
        monkeypatch.setattr(transport, "CONNECT_SECONDS", 0.01)  # nothing is ever going to answer
        with socket.create_server(("127.0.0.1", 0)) as listener:
            error = refusal(way, f"{'https' if 'TLS' in fault else 'http'}://127.0.0.1:{listener.getsockname()[1]}")
    assert "could not reach" in str(error)


@pytest.mark.parametrize("listener", ["its service", "another port", "its service has ended"])
def test_the_data_folder_s_token_goes_to_that_folder_s_service_alone(refusing, monkeypatch, tmp_path, listener):
    monkeypatch.setenv("SHORTLIST_DATA_DIR", str(tmp_path))
    (tmp_path / "token").write_text("mine\n")
    server = refusing()
    with ExitStack() as running:
        running.enter_context(published(tmp_path, "0.0.0.0", server.server_port + (listener == "another port")))
        if listener == "its service has ended":
            running.close()
        client = shortlist.Client(f"http://{server.address}", patience=0)
        for call in (client.cluster, lambda: next(client.job("j").stream())):
            with pytest.raises(shortlist.ServiceError, match="404"):
                call()
    assert server.seen == ["Bearer mine" if listener == "its service" else None] * 2
