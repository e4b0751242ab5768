"""Each file against its own schema, and the AWS file's commands as plain processes."""

import importlib.util
import json
import os
import re
import subprocess
import sys
from ipaddress import ip_network
from pathlib import Path

import jsonschema
import kubernetes_validate
import psutil
import pytest
from support.deployments import AWS, COMPOSE, DEPLOY, DOCKERFILE, MANIFESTS, RAY_CLUSTER
from support.results import answer
from support.sealing import sealed
from support.serving import SHORTLIST, running, titled, until
from support.slow_jobs import advance, progress, slow_job, undisturbed

import shortlist


def schema_in(package, path):
    return json.loads((Path(importlib.util.find_spec(package).origin).parent / path).read_text())


def test_the_compose_file():
    schema = schema_in("check_jsonschema", "builtin_schemas/vendor/compose-spec.json")
    jsonschema.validate(COMPOSE, schema)
    assert [name for name, each in COMPOSE["services"].items() if "SHORTLIST_TOKEN" in each["environment"]] == ["head"]


def test_the_cluster_launcher_file():
    jsonschema.validate(AWS, schema_in("ray", "autoscaler/ray-schema.json"))
    assert AWS["available_node_types"]["spot"]["initialization_commands"] == []  # workers leave the data volume alone


def test_the_kubernetes_manifests():
    """No package ships the RayCluster schema, so its pod templates are checked as pods."""
    groups = [RAY_CLUSTER["headGroupSpec"], *RAY_CLUSTER["workerGroupSpecs"]]
    pods = [{"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "x"}} | group["template"] for group in groups]
    for manifest in [*pods, *(doc for doc in MANIFESTS if doc["kind"] != "RayCluster")]:
        kubernetes_validate.validate(manifest, "1.36", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(pods[0] | {"spec": pods[0]["spec"] | {"volume": []}}, "1.36", strict=True)
    assert pods[0]["spec"]["containers"][0]["readinessProbe"]["httpGet"]["path"] == "/healthz"  # so too on a full disk


@pytest.mark.parametrize(
    ("labels", "admitted"),
    [
        ({"name": "kuberay-operator", "instance": "any-release", "component": "kuberay-operator"}, True),  # Helm
        ({"name": "kuberay", "component": "kuberay-operator"}, True),  # Kustomize
        ({"name": "kuberay", "created-by": "kuberay-operator"}, False),  # a pod of someone else's Ray cluster
    ],
)
def test_the_network_policy_admits_the_operator_however_it_was_installed(labels, admitted):
    """The labels are those of the pod templates in KubeRay's chart and in its config/manager/manager.yaml."""
    (policy,) = [doc["spec"] for doc in MANIFESTS if doc["metadata"]["name"] == "shortlist-in"]
    (peer,) = [peer for rule in policy["ingress"] if rule.get("ports") == [{"port": 8265}] for peer in rule["from"]]
    pod = {f"app.kubernetes.io/{name}": value for name, value in labels.items()}
    assert (peer["podSelector"]["matchLabels"].items() <= pod.items()) == admitted


@pytest.mark.parametrize("role", ["head", "worker"])
def test_no_pod_that_runs_users_code_may_reach_the_internet_or_cloud_metadata(role):
    labels = {"ray.io/cluster": "shortlist", "ray.io/node-type": role}
    policies = [doc["spec"] for doc in MANIFESTS if "Egress" in doc["spec"].get("policyTypes", ())]
    rules = [
        rule
        for policy in policies
        if policy["podSelector"]["matchLabels"].items() <= labels.items()
        for rule in policy["egress"]
    ]
    ranges = [ip_network(peer["ipBlock"]["cidr"]) for rule in rules for peer in rule["to"] if "ipBlock" in peer]
    assert rules and all(each.is_private and not each.is_link_local for each in ranges)
    assert bool(ranges) == (role == "head")  # whose autoscaler needs Kubernetes' API


def test_a_worker_pod_outlasts_its_drain():
    for group in RAY_CLUSTER["workerGroupSpecs"]:
        pod = group["template"]["spec"]
        env = {item["name"]: item["value"] for item in pod["containers"][0]["env"]}
        assert pod["terminationGracePeriodSeconds"] >= int(env["RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S"]) + 10


def test_versions_agree_and_the_image_is_not_root():
    pinned = re.search(r"^ray==(.+)$", (DEPLOY.parent / "constraints.txt").read_text(), re.M)[1]
    assert RAY_CLUSTER["rayVersion"] == pinned and f"ray:{pinned}-" in (DEPLOY / "aws.yaml").read_text()
    assert re.findall(r"^USER (.+)$", DOCKERFILE, re.M) == ["1000"]


@pytest.mark.parametrize(
    ("command", "words"), [("false", "ended with status 1"), ("true", "--block"), ("no-ray", "--ray-head")]
)
def test_the_service_ends_with_its_head_and_says_why(tmp_path, command, words):
    flags = "--port=0", f"--data-dir={tmp_path}", "--ray-address=127.0.0.1:1", f"--ray-head={command}"
    done = subprocess.run([*SHORTLIST, "serve", *flags], capture_output=True, text=True)
    assert done.returncode and words in done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("volumes", "signatures", "steps"),
    [
        ("vol-1", "", ["attach", "mkfs.ext4", "mount"]),
        ("vol-1", "ext4", ["attach", "mount"]),
        ("", "", []),
        ("a b", "", []),
    ],
)
def test_on_aws_the_one_data_volume_is_mounted_and_formatted_only_if_blank(tmp_path, volumes, signatures, steps):
    """Shell functions stand in for everything that would reach AWS or a disk."""
    stand_ins = f"""
    aws() {{ case $2 in describe-volumes) echo {volumes};; attach-volume) echo attach;; esac; }}
    sudo() {{ case $1 in wipefs) printf '{signatures}';; mount|mkfs*) echo $1;; esac; }}
    cloud-init() {{ echo i-1; }}; timeout() {{ true; }}; mountpoint() {{ false; }}
    """
    (script,) = AWS["initialization_commands"]
    done = subprocess.run(["bash", "-c", stand_ins + script], capture_output=True, text=True)
    assert done.stdout.split() == steps if steps else done.returncode == 1 and "exactly one volume" in done.stdout


@pytest.mark.slow
@pytest.mark.timeout(600)
@sealed
def test_on_aws_the_service_restarts_and_a_second_launch_checkpoints_first(tmp_path):
    for command in ("mkdir -p /tmp/ray", "mount -t tmpfs none /tmp/ray"):
        subprocess.run(command.split(), check=True)
    (tmp_path / "ray_bootstrap_config.yaml").write_text("{}")
    env = {"HOME": str(tmp_path), "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "ab" * 32, "SHORTLIST_TOKEN": "secret"}

    def launch():
        """With one CPU on the head in place of the autoscaler, which would call AWS."""
        for command in AWS["head_start_ray_commands"]:
            here = re.sub(r'--autoscaling-config=[^"]+', "--num-cpus=1 --include-dashboard=false", command)
            subprocess.run(["bash", "-c", here], env=env, check=True)

    def services():
        return running(titled(psutil.process_iter(), "bin/shortlist serve"))

    launch()
    client = shortlist.Client(token="secret", patience=240)
    client.endpoint.reached = True  # so that it waits for the start
    job = client.submit(**slow_job())
    until(lambda: progress(job) > 300, 240)
    (first,) = services()
    first.kill()
    until(lambda: any(event["type"] == "started" for event in client._get(f"/v1/jobs/{job.id}/events")["events"][2:]))
    until(lambda: client.cluster()["actors"] and progress(job, "workers"), 240)
    advance(job, 300)
    launch()
    assert answer(job.result()) == undisturbed() and len(services()) == 1
    assert "suspended" in [event["type"] for event in job.stream()]
    assert len(running(titled(psutil.process_iter(), "gcs_server"))) == 1
