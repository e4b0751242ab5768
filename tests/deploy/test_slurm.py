"""deploy/slurm on a real Slurm, whose two nodes are daemons on this machine."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support.deployments import DEPLOY
from support.sealing import require, sealed
from support.serving import SHORTLIST, running, titled, until
from support.slow_jobs import SOURCE, slow_job

import shortlist

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
SlurmctldLogFile={folder}/controller.log
SlurmdLogFile={folder}/%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
KillWait=5
NodeName=n[1-2] NodeHostname={host} NodeAddr=127.0.0.1 Port=[17001-17002] CPUs=3
PartitionName=main Nodes=ALL Default=YES State=UP
"""
NOTING = """
quietly = simulate

def simulate(system, rng, replication, pause, hurry):
    where = (os.environ.get(name, "0") for name in ("SLURM_RESTART_COUNT", "SLURMD_NODENAME", "HOME"))
    with open("calls", "a") as calls:
        calls.write(f"{system['x']}/{replication} {os.getpid()} {' '.join(where)}\\n")
    return quietly(system, rng, pause, hurry)
"""


def run(*command):
    return subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def start_slurm(folder):
    folder.mkdir()
    run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # with 127.0.0.1 alone, Slurm's look-ups fail
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=socket.gethostname().split(".")[0], folder=folder))
    subprocess.run(["slurmctld", "-c"], check=True)
    for node in ("n1", "n2"):
        (folder / f"spool-{node}").mkdir()
        subprocess.run(["slurmd", "-N", node], check=True)
    until(lambda: run("sinfo", "-h", "-t", "idle", "-o", "%D") == "2", every=0.5)


def write_job(folder):
    """A job that notes each call in `calls`, and is slow until `hurry` exists. Returns its undisturbed answer."""
    job = slow_job(4000, pause=0.3, hurry=folder / "hurry")
    document = {name: job[name] for name in ("goal", "seed")} | {
        "model": job["model"] | {"source": SOURCE + NOTING},
        "systems": {"grid": {"x": list(job["systems"]["x"])}},
        "procedure": {"name": job["procedure"], "top": job["top"]},
        "budget": {"replications": job["budget"]},
    }
    (folder / "job.json").write_text(json.dumps(document))
    (folder / "calls").touch()
    return answer(shortlist.select(**slow_job(4000, pause=0), workers=0).to_dict())


def answer(result):
    return {key: value for key, value in result.items() if key not in ("timing", "discarded", "reused")}


def calls(folder):
    return [line.split() for line in (folder / "calls").read_text().splitlines()]


def test_sigterm_suspends_a_run_that_has_a_checkpoint(tmp_path):
    expected = write_job(tmp_path)
    command = [*SHORTLIST, "run", "job.json", "--workers=0", "--checkpoint=saved", "--json", "-o", "systems.csv"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as first:
        until(lambda: calls(tmp_path))
        first.send_signal(signal.SIGTERM)
        assert (first.stdout.read(), first.wait()) == (b"", 75)
    assert (tmp_path / "saved").exists() and not (tmp_path / "systems.csv").exists()
    (tmp_path / "hurry").touch()
    assert answer(json.loads(subprocess.check_output(command, cwd=tmp_path))) == expected


@pytest.mark.parametrize(
    ("array", "requeued"), [({}, "7"), ({"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "0"}, "7_0")]
)
def test_a_task_of_an_array_requeues_itself_alone(tmp_path, array, requeued):
    """Shell scripts stand in for Slurm, Ray and the job, which has the warning of the time limit sent at once."""
    stand_ins = {
        "ray": 'folder=${@: -1}; mkdir "${folder#*=}"; echo here > "${folder#*=}/ray_current_cluster"; exec sleep 60',
        "srun": "exec cat",
        "scontrol": 'echo "$*" > told',
        "shortlist": "trap 'exit 75' TERM; kill -USR1 $PPID; for _ in {1..600}; do sleep 0.1; done",
        "python": "echo anything",
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o700)
    env = {"SLURM_JOB_ID": "7", "SLURM_JOB_NUM_NODES": "1", "SLURM_JOB_NODELIST": "n1"} | array
    command = ["bash", DEPLOY / "slurm/shortlist.sbatch", "job.json"]
    subprocess.run(command, cwd=tmp_path, env=env | {"PATH": f"{tmp_path}:{os.defpath}"}, capture_output=True)
    assert (tmp_path / "told").read_text() == f"requeue {requeued}\n"


@pytest.mark.slow
@pytest.mark.timeout(900)
@sealed
def test_a_job_outlasts_its_allocation_and_ends_with_the_undisturbed_answer(tmp_path, monkeypatch):
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    require(shutil.which("slurmctld"), "Slurm")
    start_slurm(tmp_path / "slurm")
    monkeypatch.chdir(tmp_path)
    expected, before = write_job(tmp_path), set(Path("/tmp").glob("shortlist.*"))
    allocation = "--nodes=2", "--cpus-per-task=2", "--time=30", "--output=out", "--error=err"
    job = run("sbatch", "--parsable", *allocation, DEPLOY / "slurm/shortlist.sbatch", "job.json", "--json")

    def reaches(*states, unless=lambda: False):
        ends = {"COMPLETED", "FAILED", "TIMEOUT", *states}
        until(lambda: unless() or run("squeue", "-h", "-t", "all", "-j", job, "-o", "%T") in ends, 300, 0.5)
        assert run("squeue", "-h", "-t", "all", "-j", job, "-o", "%T") in (states or ["RUNNING"]), said()

    def said():
        return (tmp_path / "err").read_text()

    reaches(unless=lambda: len({pid for _, pid, *_ in calls(tmp_path)}) == 4 and len(calls(tmp_path)) > 100)
    (head,) = titled(psutil.process_iter(), "gcs_server")
    token = head.environ()["RAY_AUTH_TOKEN"]
    assert len(token) == 64 and token not in run("ps", "axww") + said() + run("scontrol", "show", "job", job)

    private = [tmp_path / "out", tmp_path / "err", *(set(Path("/tmp").glob("shortlist.*")) - before)]
    assert len(private) == 5 and not any(path.stat().st_mode & 0o077 for path in private)

    run("scontrol", "update", f"JobId={job}", "EndTime=now+120")  # so Slurm itself gives the warning
    reaches("PENDING")
    assert "Suspended after" in said() and not (tmp_path / "out").read_text()
    (tmp_path / "hurry").touch()
    run("scontrol", "update", f"JobId={job}", "TimeLimit=30", "StartTime=now+5")  # Slurm would wait two minutes
    reaches("COMPLETED")

    assert answer(json.loads((tmp_path / "out").read_text())) == expected
    assert "srun: error" not in said()
    first, second = ({key for key, _, start, *_ in calls(tmp_path) if start == number} for number in "01")
    assert second and len(first & second) < len(first) / 2  # it went on, and did not start again
    assert {(node, home) for *_, node, home in calls(tmp_path)} == {(node, str(Path.home())) for node in ("n1", "n2")}
    assert not running(titled(psutil.process_iter(), "raylet")) and set(Path("/tmp").glob("shortlist.*")) == before
