"""A cluster that the user started, with nodes that are not all sound."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from support.results import answer
from support.sealing import sealed
from support.serving import until
from support.slow_jobs import SOURCE, slow_job, undisturbed

import shortlist

ADDRESS = "127.0.0.1:6379"
ALWAYS_SHORT_OF_MEMORY = {"RAY_memory_usage_threshold": "0.001", "RAY_memory_monitor_refresh_ms": "50"}


class Cluster:
    """Made inside the seal, which ends its processes."""

    def __init__(self, head_cpus):
        home = Path(tempfile.mkdtemp(prefix="", dir="/tmp"))
        subprocess.run(["mount", "-t", "tmpfs", "none", home], check=True)
        (home / "ray_bootstrap_config.yaml").write_text("{}")
        os.environ.update(HOME=str(home), RAY_USAGE_STATS_ENABLED="0", RAY_AUTH_MODE="token", RAY_AUTH_TOKEN="a" * 64)
        self.home, self.nodes = home, 0
        self._start("--head", "--include-dashboard=false", f"--temp-dir={home}/r", f"--num-cpus={head_cpus}")
        os.environ["RAY_ADDRESS"] = ADDRESS

    def add(self, *flags, **env):
        self._start(f"--address={ADDRESS}", "--num-cpus=1", *flags, **env)

    def add_blocking(self, **env):
        """A node whose command stays, as in a container."""
        return subprocess.Popen(self._command(f"--address={ADDRESS}", "--num-cpus=1", "--block"), env=os.environ | env)

    def _start(self, *flags, **env):
        subprocess.run(self._command(*flags), env=os.environ | env, check=True)

    def _command(self, *flags):
        self.nodes += 1
        ports = f"--min-worker-port={20_000 + 1000 * self.nodes}", f"--max-worker-port={20_999 + 1000 * self.nodes}"
        common = "--node-ip-address=127.0.0.1", "--object-store-memory=100000000", *ports
        return [Path(sys.executable).with_name("ray"), "start", *common, *flags]


def with_source(job, first_lines):
    return job | {"model": job["model"] | {"source": first_lines + SOURCE}}


@pytest.mark.slow
@pytest.mark.every_version
@pytest.mark.timeout(600)
@sealed
def test_a_job_finishes_on_the_sound_node_and_names_the_others(caplog):
    cluster = Cluster(head_cpus=1)
    other = cluster.home / "other" / "shortlist"
    other.mkdir(parents=True)
    (other / "__init__.py").write_text("__version__ = '0.0.7'")
    cluster.add('--resources={"old": 1}', PYTHONPATH=str(other.parent))
    cluster.add(FAULT="import")
    cluster.add(FAULT="crash")
    faults = """
import os, threading
if os.environ.get("FAULT") == "import":
    import a_missing_package
if os.environ.get("FAULT") == "crash":
    threading.Timer(0.2, os._exit, [1]).start()
"""
    symptoms = "has Shortlist 0.0.7", "a_missing_package", "keeps losing simulators"
    with caplog.at_level(logging.WARNING):
        result = shortlist.select(**with_source(slow_job(pause=0.003), faults))
    assert answer(result) == undisturbed()
    assert [symptom for symptom in symptoms if symptom not in caplog.text] == []
    with pytest.raises(
        shortlist.JobError, match=rf"Node .*127.0.0.1.* has Shortlist 0.0.7, .* {shortlist.__version__}"
    ):
        shortlist.select(**slow_job(), workers={"resources": {"old": 1}})
    with pytest.raises(shortlist.JobError, match="wanted_everywhere"):
        shortlist.select(**with_source(slow_job(), "import wanted_everywhere\n"))


@pytest.mark.slow
@pytest.mark.timeout(600)
@sealed
def test_a_node_s_shortage_of_memory_is_not_blamed_on_a_system(caplog):
    cluster = Cluster(head_cpus=1)
    cluster.add('--resources={"sick": 1}', **ALWAYS_SHORT_OF_MEMORY)
    with caplog.at_level(logging.WARNING):
        assert answer(shortlist.select(**slow_job(pause=0.003))) == undisturbed()
    assert "short of memory" in caplog.text
    with pytest.raises(shortlist.JobError, match=r"Node .* short of memory.* nothing points to one system") as failed:
        shortlist.select(**slow_job(10**7), workers={"resources": {"sick": 1}})
    assert "index" not in failed.value.details


@pytest.mark.slow
@pytest.mark.timeout(600)
@sealed
def test_a_job_leaves_a_draining_node_and_goes_on_elsewhere(tmp_path, caplog):
    """Ray would wait longer than the test does for the node to be idle, and the job lasts until it has gone."""
    node = Cluster(head_cpus=1).add_blocking(RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S="3000")
    hurry, signalled = tmp_path / "hurry", []

    def watch(now):
        if now["workers"] == 2 and not signalled:
            signalled.append(now["replications"])
            node.terminate()
        if node.poll() is not None and not hurry.exists():
            signalled.append(now["replications"])
            hurry.touch()

    with caplog.at_level(logging.WARNING):
        result = shortlist.select(**slow_job(pause=0.05, hurry=hurry), progress=watch)
    assert signalled[1] < 8000 / 2 and answer(result) == undisturbed() and "losing" not in caplog.text


@pytest.mark.parametrize("wording", ["memory used", "actual memory used"])
@pytest.mark.parametrize(("gigabytes", "blamed"), [(0.1, False), (6.5, True)])
def test_only_a_simulator_that_held_much_of_the_memory_is_blamed(monkeypatch, wording, gigabytes, blamed):
    """Filling this machine's memory for real would endanger whatever else runs on it."""
    from ray.exceptions import OutOfMemoryError

    from shortlist.service.cluster import capacity, ray_internals
    from shortlist.service.cluster.simulators import node_health

    monkeypatch.setattr(ray_internals, "actor_record", lambda actor: {"pid": 71, "node": "a"})
    monkeypatch.setattr(capacity, "nodes", lambda: [{"NodeID": "a", "Resources": {"CPU": 4, "memory": 8 * 2**30}}])
    report = f"(name=Other, pid=7, {wording}=7.00GB), (name=SimulatorActor, pid=71, {wording}={gigabytes:.2f}GB)"
    assert node_health.NodeHealth({"CPU": 1}, print).died(None, OutOfMemoryError(report), True) == blamed


@pytest.mark.slow
@sealed
@pytest.mark.parametrize("kind", ["joined", "local"])
def test_select_after_ray_init_uses_that_cluster_and_its_environment(kind, tmp_path):
    import ray

    if kind == "joined":
        Cluster(head_cpus=1)
    else:
        os.environ.update(HOME=str(tmp_path), RAY_USAGE_STATS_ENABLED="0")
        (tmp_path / "ray_bootstrap_config.yaml").write_text("{}")
    os.environ.pop("RAY_ADDRESS", None)
    options = {"address": ADDRESS} if kind == "joined" else {"address": "local", "num_cpus": 1}
    ray.init(**options, runtime_env={"env_vars": {"LEVEL": "40"}})
    theirs = ray.get_runtime_context().get_node_id()

    def simulate(system, rng):
        import ray

        return int(os.environ["LEVEL"]) + 2 * (ray.get_runtime_context().get_node_id() == theirs) + rng.normal(0, 0.01)

    result = shortlist.select(simulate, {"x": [1, 2]}, goal="max", procedure="equal", budget=20)
    assert result.best["mean"] == pytest.approx(42, abs=0.1)
    assert ray.get(ray.remote(lambda: 1).remote()) == 1


@pytest.mark.skipif(len(getattr(os, "sched_getaffinity", lambda _: ())(0)) < 2, reason="needs two cores to allow one")
def test_the_embedded_ray_keeps_to_the_cores_allowed():
    script = """
import os
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
from shortlist.service.cluster import runtime
link = runtime.shared().link()
link.settled.wait()
print(link.cluster["cpus"])
"""
    assert subprocess.run([sys.executable, "-Pc", script], capture_output=True, text=True).stdout == "1.0\n"


def test_the_log_and_the_route_keep_saying_why_ray_cannot_be_reached(start_service):
    service = start_service(ray_address="127.0.0.1:1")
    why = until(lambda: service.client.cluster()["error"])
    assert "127.0.0.1:1" in why and "refused" in why
    for _ in range(10):  # through the next try
        time.sleep(0.3)
        assert service.client.cluster()["error"] == why
    (line,) = [line for line in service.log.read_text().splitlines() if why in line]
    assert '"level": "warning"' in line
