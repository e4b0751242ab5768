"""The embedded Ray stays on this machine and leaves nothing behind."""

import ipaddress
import json
import os
import re
import shutil
import stat
import subprocess
import sys

import httpx
import pytest
from support.sealing import require, sealed
from support.serving import running, until

SCRIPT = """
import os, psutil, shortlist

def simulate(system, rng):
    assert os.environ["HOME"] == os.getcwd() and "SHORTLIST_TOKEN" not in os.environ
    return rng.normal(system["x"])

best = shortlist.select(simulate, {"x": [1, 5]}, goal="max", delta=1, workers=2).best["index"]
words = [word for each in psutil.process_iter(["cmdline"]) for word in each.info["cmdline"] or ()]
print(best, any(word.endswith("log_monitor.py") for word in words))
"""
AS_IF_RAY_WERE_UNKNOWN = """
import sys
if "shortlist.service.cluster.driver" in sys.orig_argv:
    from shortlist.service.cluster import ray_internals
    ray_internals.QUICK_START_VERSIONS.clear()
"""
ADDRESS = re.compile(r'(connect|bind|sendto)\((\S+), .*?(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"')
LISTENER = re.compile(r"listen\((\S+),")


@sealed
@pytest.mark.parametrize("ray_is", ["known", pytest.param("unknown", marks=pytest.mark.slow)])
def test_no_connection_or_listener_beyond_loopback(tmp_path, ray_is):
    """A dummy network with a default route gives Ray somewhere else to go, were it so inclined."""
    require(shutil.which("strace"), "strace")
    for step in (
        "link add outside type veth peer name inside",
        "addr add 192.0.2.1/24 dev outside",
        "link set outside up",
        "link set inside up",
        "route add default dev outside",
    ):
        subprocess.run(["ip", *step.split()], check=True)
    home, trace = tmp_path / "home", tmp_path / "trace"
    home.mkdir()
    strace = ["strace", "-f", "-y", "--seccomp-bpf", "-o", trace, "-e", "trace=connect,bind,listen,sendto"]
    env = os.environ | {"HOME": str(home), "SHORTLIST_TOKEN": "secret"}
    if ray_is == "unknown":  # which gets the public start-up
        (tmp_path / "sitecustomize.py").write_text(AS_IF_RAY_WERE_UNKNOWN)
        env["PYTHONPATH"] = str(tmp_path)
    # strace waits for every descendant, so that it ends at all shows that none is left behind.
    run = subprocess.run([*strace, sys.executable, "-c", SCRIPT], env=env, cwd=home, capture_output=True, text=True)
    assert run.stdout == f"1 {ray_is == 'unknown'}\n", run.stderr
    listeners = set(LISTENER.findall(trace.read_text()))  # Ray 2.52 also binds and closes, to find a free port
    calls = {
        (call, ipaddress.ip_address(text))
        for call, socket, text in ADDRESS.findall(trace.read_text())
        if call != "bind" or socket in listeners
    }
    assert {"connect", "bind"} <= {call for call, _ in calls}
    assert [call for call in calls if not (getattr(call[1], "ipv4_mapped", None) or call[1]).is_loopback] == []
    assert list(home.iterdir()) == []


@pytest.mark.slow
@pytest.mark.every_version
def test_the_service_makes_a_private_token_and_ends_all_its_processes(start_service):
    service = start_service(token=None)
    until(lambda: service.http.get("/readyz").status_code == 200)
    token, children = service.token, service.descendants()
    assert stat.S_IMODE((service.data / "token").stat().st_mode) == 0o600 and len(children) > 2
    private_home = children[0].environ()["HOME"]
    service.close()
    until(lambda: not running(children), 5)
    assert not os.path.exists(private_home)
    service.token = None
    assert service.start().token == token


@pytest.mark.slow
@sealed
def test_beyond_loopback_code_needs_allow_code(start_service):
    base = {"model": "san", "procedure": {"delta": 1}, "systems": None}
    own = {"systems": {"grid": {"x": [1]}}, "goal": "max"}
    with_code = [
        own | {"model": {"source": "def simulate(system, rng): return 1"}},
        own | {"model": {"entry": "math:hypot"}},
        own | {"model": {"pickle": "gA=="}},
        own | {"model": {"command": ["true"]}},
        {"procedure": {"name": "mine", "code": {"entry": "math:hypot"}}},
        {"workers": {"runtime_env": {"env_vars": {"A": "b"}}}},
    ]
    for allowed, code in ((False, 403), (True, 202)):
        service = start_service(host="0.0.0.0", allow_code=allowed, allowed_hosts="shortlist.example")
        assert service.http.post("/v1/jobs", json=base, headers={"Host": "shortlist.example"}).status_code == 202
        assert {service.http.post("/v1/jobs", content=json.dumps(base | job)).status_code for job in with_code} == {
            code
        }
        assert httpx.get(f"{service.url}/v1/jobs").status_code == 401
        service.close()
