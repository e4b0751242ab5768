"""With the default workers a job begins on a forked simulator, and moves to Ray if it is long or meets a fault."""

import ctypes
import json
import math
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from support.results import answer
from support.serving import running, until

import shortlist
from shortlist.base import archive
from shortlist.engine import watchers
from shortlist.procedures import catalogue
from shortlist.service.cluster import runtime
from shortlist.service.cluster.warm import before_ray, forked

pytestmark = pytest.mark.skipif(not forked.AVAILABLE, reason="needs Linux")
JOB = {"systems": {"x": range(6)}, "goal": "max", "delta": 0.5, "seed": 1}


@pytest.fixture
def never_long(monkeypatch):
    monkeypatch.setattr(before_ray, "_is_long", lambda run, age: False)


def plain(x, rng):
    return rng.normal(x / 3)


def test_a_small_job_never_starts_ray_and_leaves_the_caller_as_it_was(never_long, monkeypatch, tmp_path, capfd):
    monkeypatch.setattr(runtime, "shared", lambda *_: pytest.fail("Ray was asked for"))
    monkeypatch.setenv("SHORTLIST_TOKEN", "secret")
    folder, children = os.getcwd(), psutil.Process().children()

    def meddling(x, rng):
        assert "SHORTLIST_TOKEN" not in os.environ
        os.chdir(tmp_path)
        print("simulating")
        return rng.normal(x / 3)

    with ThreadPoolExecutor() as threads:
        results = list(threads.map(lambda model: shortlist.select(model, **JOB), [meddling, plain]))
    assert [answer(each) for each in results] == [answer(shortlist.select(plain, **JOB, workers=0))] * 2
    assert answer(results[1].extend(delta=0.3)) == answer(shortlist.select(plain, **JOB | {"delta": 0.3}, workers=0))
    assert answer(shortlist.select("san", delta=1, seed=1)) == answer(
        shortlist.select("san", delta=1, seed=1, workers=0)
    )
    assert shortlist.estimate(plain, **JOB).workers == runtime.allowed_cores()
    printed = capfd.readouterr()
    assert "simulating" in printed.err and not printed.out
    assert os.getcwd() == folder and psutil.Process().children() == children


def test_the_fork_runs_the_job_s_own_modules_and_procedure(never_long, monkeypatch, tmp_path):
    """The caller has another module by the name of one that the job brings."""
    monkeypatch.setattr(runtime, "shared", lambda *_: pytest.fail("Ray was asked for"))
    monkeypatch.setitem(sys.modules, "tariff", SimpleNamespace(LEVEL=0))
    modules = {"tariff": {"source": "LEVEL = 70", "path": str(tmp_path / "tariff.py")}}
    model = {"source": "import tariff\ndef simulate(x, rng): return tariff.LEVEL", "modules": modules}

    class Mine(catalogue.find("equal")):
        def tell(self, request, values):
            told.append(len(values))
            super().tell(request, values)

    told, method = [], Mine.tell
    assert shortlist.select(model, {"x": [1, 2]}, goal="max", procedure=Mine, budget=20).best["mean"] == 70
    assert Mine.tell is method and sum(told) == 20


def test_a_long_job_moves_to_ray_with_what_it_has_simulated(tmp_path, monkeypatch):
    """It is slow for as long as it is in the fork, so it cannot end there, and stays until it has something to keep."""
    is_long = before_ray._is_long
    monkeypatch.setattr(before_ray, "_is_long", lambda run, age: run.engine.received > 20 and is_long(run, age))

    def model(x, rng, replication):
        on_ray = os.getppid() != caller
        with open(tmp_path / "calls", "a") as calls:
            print(json.dumps([on_ray, x, replication]), file=calls)
        time.sleep(0 if on_ray else 0.05)
        return rng.normal(x / 3)

    caller, job = os.getpid(), JOB | {"procedure": "equal", "delta": None, "budget": 6000, "baseline": 0}
    assert answer(shortlist.select(model, **job)) == answer(shortlist.select(plain, **job, workers=0))
    calls = list(map(json.loads, (tmp_path / "calls").read_text().splitlines()))
    here, there = ({(x, number) for on_ray, x, number in calls if on_ray == place} for place in (False, True))
    assert there and here - there


@pytest.mark.parametrize("moment", ["as the fork ends", "as Ray is asked for"])
def test_ctrl_c_during_the_move_keeps_the_replications_the_guarantee_and_the_checkpoint(monkeypatch, tmp_path, moment):
    def leave(run):
        if run.engine.received >= 600:
            reached.append(run.progress())
            run._settle(reached[0]["replications"], math.inf)

    def after_ctrl_c(function):
        return lambda *arguments: signal.raise_signal(signal.SIGINT) or function(*arguments)

    reached = []
    monkeypatch.setattr(before_ray, "_is_long", lambda run, age: False)
    monkeypatch.setattr(watchers, "forecasts", leave)
    monkeypatch.setattr(runtime, "shared", lambda *_: None)  # a Ray that never comes
    owner, name = (before_ray, "_saved") if moment == "as the fork ends" else (runtime, "shared")
    monkeypatch.setattr(owner, name, after_ctrl_c(getattr(owner, name)))
    result = shortlist.select(
        plain, **JOB | {"delta": 1e-6, "systems": {"x": [0, 0, 0]}}, checkpoint=tmp_path / "saved"
    )
    assert result.stopped_by == "user" and result.replications >= reached[0]["replications"]
    assert result.guarantee["kind"] == reached[0]["guarantee"]["kind"] != "none"
    assert archive.read(tmp_path / "saved")["replications"] == result.replications


@pytest.mark.parametrize(
    "fault", ["error", *(pytest.param(each, marks=pytest.mark.slow) for each in ("crash", "hang"))]
)
def test_a_fault_that_only_the_fork_has_costs_no_system(fault):
    def model(x, rng, replication):
        if os.getppid() == caller and (x, replication) == (5, 4):
            {"crash": os.abort, "error": lambda: 1 / 0, "hang": signal.pause}[fault]()
        return rng.normal(x / 3)

    caller, job = os.getpid(), JOB | {"on_error": "drop"}
    assert answer(shortlist.select(model, **job)) == answer(shortlist.select(plain, **job, workers=0))


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "words"), [("crash", "killed its worker"), ("hang", "could not be interrupted")])
def test_a_real_crash_or_hang_is_named(fault, words):
    def model(x, rng, replication):
        if (x, replication) == (5, 4):
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
            ctypes.string_at(0) if fault == "crash" else ctypes.PyDLL(None).sleep(1000)
        return rng.normal(x / 3)

    with pytest.raises(shortlist.JobError, match=words) as failed:
        shortlist.select(model, **JOB, timeout=1)
    assert (failed.value.details["index"], failed.value.details["replication"]) == (5, 4)


@pytest.mark.slow
def test_values_that_ray_would_not_give_are_not_mixed_with_its_own(monkeypatch):
    """The fork sees a change to an installed package, and a worker that imports it afresh does not."""
    monkeypatch.setattr(np, "shift", 100, raising=False)

    def model(x, rng, replication):
        if hasattr(np, "shift") and (x, replication) == (5, 8):
            os.abort()
        return rng.normal(x / 3) + getattr(np, "shift", 0)

    assert answer(shortlist.select(model, **JOB)) == answer(shortlist.select(plain, **JOB, workers=0))


@pytest.mark.slow
def test_a_model_that_seeds_by_the_hash_of_text_has_ray_s_answer():
    def model(x, seed):
        return np.random.default_rng([seed, hash("arrivals") % 2**32]).normal(x / 3)

    assert answer(shortlist.select(model, **JOB)) == answer(shortlist.select(model, **JOB, workers=1))


STUCK = """
import ctypes, os, shortlist
from shortlist.service.cluster.warm import before_ray
before_ray._is_long = lambda run, age: False

def model(x, rng):
    print(os.getpid())
    ctypes.PyDLL(None).sleep(1000)

print(shortlist.select(model, {"x": [1, 2]}, goal="max", delta=1).stopped_by)
"""


@pytest.mark.parametrize(("sent", "printed"), [(signal.SIGINT, "user\n"), (signal.SIGKILL, "")])
def test_a_stuck_fork_does_not_hold_up_ctrl_c_or_outlive_the_caller(sent, printed):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-Pc", STUCK], **pipes) as caller:
        fork = psutil.Process(int(caller.stderr.readline()))
        caller.send_signal(sent)
        assert caller.stdout.read() == printed
    until(lambda: not running([fork]))
