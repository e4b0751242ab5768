"""Ray's real autoscaler, with nodes that are real raylets in local processes."""

import importlib
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from support.results import answer
from support.sealing import sealed
from support.serving import titled, until
from support.slow_jobs import SOURCE, advance, progress, slow_job, undisturbed

import shortlist

HEAD = "fffffffffffffffffffffffffffffffffffffffffffffffffff00000"
LISTS = ["initialization_commands", "setup_commands", "head_setup_commands", "worker_setup_commands"]
LISTS += [
    "head_start_ray_commands",
    "worker_start_ray_commands",
    "cluster_synced_files",
    "rsync_exclude",
    "rsync_filter",
]
CLUSTER = {
    "cluster_name": "test",
    "max_workers": 4,
    "idle_timeout_minutes": 0.1,
    "upscaling_speed": 10,
    "provider": {"type": "fake_multinode", "head_node_id": HEAD}
    | dict.fromkeys(
        ["use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check", "launch_multiple"], True
    ),
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {
            "resources": {"CPU": 1, "object_store_memory": 10**8},
            "node_config": {},
            "min_workers": 0,
            "max_workers": 4,
        },
    },
    "file_mounts_sync_continuously": False,
    **{name: {} for name in ("auth", "docker", "file_mounts")},
    **{name: [] for name in LISTS},
}


def start_head(folder, **changes):
    """Returns the environment that its drivers need."""
    # Ray's wheel lacks this file, and the autoscaler dies without it.
    defaults = Path(importlib.util.find_spec("ray").origin).parent / "autoscaler/_private/fake_multi_node/example.yaml"
    if not defaults.exists():
        defaults.write_text("{}")
    subprocess.run(["mkdir", "-p", "/tmp/ray"], check=True)
    subprocess.run(["mount", "-t", "tmpfs", "none", "/tmp/ray"], check=True)  # so that it leaves no cluster on record
    (folder / "cluster.yaml").write_text(json.dumps(CLUSTER | changes))
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    shared = {
        "HOME": str(folder),
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": "ab" * 32,
        "RAY_USAGE_STATS_ENABLED": "0",
    }
    env = os.environ | shared | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    env |= {"RAY_FAKE_CLUSTER": "1", "RAY_enable_autoscaler_v2": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1"}
    env |= {"RAY_CLOUD_INSTANCE_ID": HEAD, "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD}
    command = ["ray", "start", "--head", "--num-cpus=0", "--include-dashboard=false", "--object-store-memory=100000000"]
    subprocess.run([*command, f"--autoscaling-config={folder / 'cluster.yaml'}"], env=env, cwd=folder, check=True)
    return shared


@pytest.mark.slow
@pytest.mark.timeout(900)
@sealed
def test_a_job_grows_the_cluster_survives_a_lost_node_and_gives_the_nodes_back(start_service, tmp_path, monkeypatch):
    service = start_service(ray_address="127.0.0.1:6379", env=start_head(tmp_path))
    until(lambda: service.http.get("/readyz").status_code == 200)

    def worker_nodes():
        return [node for node in service.client.cluster()["nodes"] if node["cpus"]]

    assert len(service.client.cluster()["nodes"]) == 1 and not worker_nodes()

    # The model lives in the user's own modules, which are gone before any node starts.
    own = tmp_path / "own"
    own.mkdir()
    (own / "kernel.py").write_text(SOURCE)
    (own / "entry.py").write_text(
        f"def simulate(system, rng):\n    import kernel\n    return kernel.simulate(system, rng, 0.01, '{own}/hurry')"
    )
    monkeypatch.syspath_prepend(own)
    job = service.client.submit(
        **slow_job(20_000) | {"model": importlib.import_module("entry").simulate}, workers={"max": 4}
    )
    for path in own.glob("*.py"):
        path.unlink()

    until(lambda: (progress(job, "workers") >= 3 and len(worker_nodes()) >= 3) or job.info()["finished_at"], 300)
    assert job.status() == "running", job.info()
    victim = next(node for node in worker_nodes() if node["simulators"])
    (raylet,) = [
        p for p in titled(psutil.process_iter(), "raylet/raylet") if f"--node_id={victim['id']}" in p.cmdline()
    ]
    for process in [*raylet.children(recursive=True), raylet]:
        process.kill()
    advance(job, 500)
    (own / "hurry").touch()
    assert answer(job.result()) == undisturbed(20_000)
    until(lambda: not worker_nodes(), 180)

    with pytest.raises(shortlist.JobError, match="No node of this cluster, present or launchable"):
        service.client.submit("san", delta=1, workers={"cpus": 2}).result()
    small = service.client.submit("inventory", delta=0.5, workers={"max": 4}).result()
    assert max(now["workers"] for now in small.history) == 1  # it does not ask for a node to save a second

    # With no workers.max, only a deadline asks for nodes: this one needs more than one, and a lax one does not.
    for deadline, grows in ((86_400, False), (120, True)):
        job = service.client.submit(**slow_job(20_000, pause=0.02, hurry=tmp_path / str(grows)), deadline=deadline)
        until(lambda: progress(job, "workers") >= 2 if grows else progress(job) > 800, 300)  # noqa: B023
        assert (progress(job, "workers") >= 2) == grows
        (tmp_path / str(grows)).touch()
        assert job.result().survivors == undisturbed(20_000)["survivors"]


CPU, HALF, GPU, LARGE = {"CPU": 1}, {"CPU": 0.5}, {"CPU": 1, "GPU": 1}, {"CPU": 1, "memory": 2**30}


@pytest.mark.parametrize(
    ("need", "placed", "infeasible", "launching", "expected"),
    [
        (CPU, [CPU], [GPU], True, "launching"),
        (GPU, [CPU], [GPU], True, "refused"),
        (CPU, [CPU, CPU], [CPU], True, "launching"),  # the third is beyond max_workers
        (HALF, [CPU, CPU], [HALF], True, "launching"),  # the other job will share those nodes
        (GPU, [LARGE], [GPU], True, "launching"),  # nothing shows that they lack a GPU
        (GPU, [], [GPU], False, "refused"),
        ({"CPU": 1 / 3, "licence": 1}, [], [{"CPU": 0.3333, "licence": 1}], False, "refused"),
        (CPU, [], [GPU], False, "unknown"),
        (CPU, [CPU], [CPU], False, "unknown"),  # the launch is not yet reported
    ],
)
def test_a_request_is_refused_only_if_no_node_for_it_may_be_coming(need, placed, infeasible, launching, expected):
    from shortlist.service.cluster import capacity

    report = {"pending": placed + infeasible, "infeasible": infeasible, "launching": launching}
    assert capacity.prospect(need, report) == expected


HELD_LAUNCHES = """
import os, time
_launch = FakeMultiNodeProvider.create_node_with_resources_and_labels

def _launch_when_let(*args, **kwargs):
    while not os.path.exists({gate!r}):
        time.sleep(0.2)
    return _launch(*args, **kwargs)

FakeMultiNodeProvider.create_node_with_resources_and_labels = _launch_when_let
"""


@pytest.mark.slow
@pytest.mark.timeout(600)
@sealed
def test_jobs_wait_for_nodes_that_are_launching_and_one_that_none_would_hold_fails_alone(tmp_path):
    provider = Path(importlib.util.find_spec("ray").origin).parent / "autoscaler/_private/fake_multi_node"
    held, gate = tmp_path / "provider.py", tmp_path / "gate"
    held.write_text((provider / "node_provider.py").read_text() + HELD_LAUNCHES.format(gate=str(gate)))
    subprocess.run(["mount", "--bind", held, provider / "node_provider.py"], check=True)  # inside the seal alone
    os.environ.update(start_head(tmp_path, max_workers=2, idle_timeout_minutes=5), RAY_ADDRESS="127.0.0.1:6379")

    def job(**workers):
        return answer(shortlist.select("san", delta=1, seed=1, workers=workers))

    with ThreadPoolExecutor() as threads:
        try:
            waiting = [threads.submit(job, min=3), threads.submit(job, cpus=0.5)]
            for _ in range(2):  # by the second refusal the others have waited twice as long as it takes
                with pytest.raises(shortlist.JobError, match="No node of this cluster, present or launchable"):
                    job(resources={"GPU": 1})
            assert not any(each.done() for each in waiting)
        finally:
            gate.touch()
        assert [each.result() for each in waiting] == [job(max=0)] * 2
