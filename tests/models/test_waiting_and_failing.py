"""Models that wait, fail now and then, or cannot be seeded."""

import asyncio
import json
import random
import subprocess
import sys
import threading
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.results import answer
from support.serving import SHORTLIST

import shortlist
from shortlist import InputError, JobError
from shortlist.models.adapters import event_loop, waiting

SYSTEMS = {"x": [0, 1, 2, 3]}
JOB = {"goal": "min", "delta": 0.5, "budget": 400, "seed": 1, "workers": 0}
EQUAL = {"procedure": "equal", "delta": None, "budget": 40}


def run(model, systems=SYSTEMS, **options):
    return shortlist.select(model, systems, **JOB | options)


def codes(result):
    return [each["code"] for each in result.warning_codes]


def plain(x, rng, streams, sd=1):
    return rng.normal(x, sd) + streams.late.random() + rng.spawn(1)[0].random()


async def awaiting(x, rng, streams, sd=1):
    first = rng.normal(x, sd)
    await asyncio.sleep(0)  # other calls draw in between
    return first + streams.late.random() + rng.spawn(1)[0].random()


class Client:
    def __init__(self, sd):
        self.sd = sd

    async def setup(self):
        self.loop = asyncio.get_running_loop()

    async def simulate(self, x, rng, streams):
        assert asyncio.get_running_loop() is self.loop
        return await awaiting(x, rng, streams, self.sd)


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(waiting, "FIRST_PAUSE", 0)


@pytest.mark.parametrize("concurrency", [1, 7])
@pytest.mark.parametrize("model", [plain, awaiting, Client])
def test_the_answer_is_that_of_a_plain_function_run_serially(model, concurrency):
    options = {"model_params": {"sd": 2}, "crn": concurrency == 1, "baseline": 1, "confirm": 5}
    assert answer(run(model, concurrency=concurrency, **options)) == answer(run(plain, **options))


def test_an_async_model_runs_inside_a_running_loop_and_replays():
    async def notebook():
        return run(awaiting, concurrency=4, **EQUAL)

    first = asyncio.run(notebook()).runs().value[0]
    assert shortlist.replay(awaiting, SYSTEMS, system=0, seed=1) == first
    with pytest.raises(JobError, match="async def"):
        run(lambda x, rng, streams: awaiting(x, rng, streams))


def test_a_lock_that_a_module_holds_serves_one_job_after_another():
    licences = asyncio.Semaphore(2)

    async def limited(x, rng, streams):
        async with licences:
            return await awaiting(x, rng, streams)

    for _ in range(2):
        assert answer(run(limited, concurrency=5, **EQUAL)) == answer(run(plain, **EQUAL))


def test_a_loop_that_a_model_has_blocked_is_not_given_to_the_next(monkeypatch):
    monkeypatch.setattr(event_loop, "CLOSING_SECONDS", 1)
    released = threading.Event()

    async def blocking(x, rng):
        released.wait(60)

    try:
        with pytest.raises(JobError, match="time-out"):
            run(blocking, timeout=1, **EQUAL)
        assert answer(run(awaiting, timeout=20, **EQUAL)) == answer(run(plain, **EQUAL))
    finally:
        released.set()


def test_so_many_calls_are_in_flight_and_no_more():
    flying, peak, full = Counter(), [], threading.Event()

    def threaded(x, rng):
        flying[threading.get_ident()] = 1
        peak.append(len(flying))
        if len(flying) == 10:
            full.set()
        assert full.wait(60), "the calls were not made together"
        del flying[threading.get_ident()]
        return rng.normal(x)

    run(threaded, concurrency=10, procedure="sttb", n=20)
    assert max(peak) == 10


def test_a_model_on_the_global_generators_runs_one_call_at_a_time_and_says_so():
    def model(x):
        return random.gauss(x, 1)

    result = run(model, concurrency=8)
    assert codes(result) == ["not_concurrent"]
    assert result.systems.mean.tolist() == run(model).systems.mean.tolist()


@pytest.mark.parametrize("mode", ["once", "lines"])
def test_programs_run_side_by_side(mode):
    program = ["awk", "-vs={seed}", "-vx={x}", "BEGIN { srand(s); print x + rand() }"]
    if mode == "lines":
        program = ["sh", "-c", 'while read line; do echo "$line" | cksum | cut -d" " -f1; done']
    model = {"command": program, "mode": mode}
    assert answer(run(model, concurrency=3, **EQUAL)) == answer(run(model, **EQUAL))


class Licence:
    """Refuses the first tries of some replications. It is a library's object, whose state Shortlist does not touch."""

    __module__ = "threading"

    def __init__(self, refusals):
        self.tries, self.refusals, self.refused = Counter(), refusals, []

    def check_out(self, key):
        self.tries[key] += 1
        if key[1] % 4 == 1 and self.tries[key] <= self.refusals:
            self.refused.append(key)
            raise ConnectionError("licence server busy")


@pytest.mark.parametrize("concurrency", [1, 5])
def test_retries_leave_the_answer_as_it_would_have_been(no_pauses, concurrency):
    def flaky(x, rng, streams, replication):
        value = plain(x, rng, streams)
        licence.check_out((x, replication))
        return value

    licence = Licence(2)
    result = run(flaky, retries=2, concurrency=concurrency, **EQUAL)
    assert result.systems.mean.tolist() == run(plain, **EQUAL).systems.mean.tolist()
    assert result.warnings == [] and any("tried again" in note for note in result.notes)
    assert len(licence.refused) - 4 <= result.retries <= len(licence.refused) == 24  # but for those of the checks
    licence = Licence(99)
    with pytest.raises(JobError, match=r"System 0 .*replication 1: .*licence server busy"):
        run(flaky, retries=2, concurrency=concurrency, **EQUAL)
    with pytest.raises(JobError, match="set retries"):
        run(flaky, concurrency=concurrency, **EQUAL)


def test_a_vectorised_model_is_retried_and_a_wrong_output_is_not(no_pauses):
    licence = Licence(2)
    flaky = shortlist.vectorized(lambda x, rng: licence.check_out((0, 1)) or rng.normal(x))
    assert run(flaky, retries=2, **EQUAL).retries == 2
    with pytest.raises(JobError, match="not a number"):
        run(lambda x: licence.check_out((9, 0)) or "done", retries=50)
    assert licence.tries[9, 0] == 1


def test_the_pause_grows_up_to_a_minute():
    pauses = [waiting.pause(retry, 17) for retry in range(100)]
    assert pauses == sorted(pauses) and 0 < pauses[0] < 0.1 and 30 <= pauses[-1] <= 60


@pytest.mark.parametrize("is_async", [False, True])
def test_a_call_that_hangs_is_timed_out_and_retried(no_pauses, is_async):
    licence, released = Licence(1), threading.Event()

    def hangs(x, replication):
        licence.tries[x, replication] += 1
        return (x, replication, licence.tries[x, replication]) == (2, 3, 1)

    def threaded(x, replication, rng):
        return (hangs(x, replication) and released.wait(600)) + rng.normal(x)

    async def looped(x, replication, rng):
        await asyncio.sleep(600 * hangs(x, replication))
        return rng.normal(x)

    try:
        result = run(looped if is_async else threaded, timeout=1, retries=9, concurrency=3, **EQUAL)
    finally:
        released.set()
    assert result.retries >= 1
    assert result.systems.mean.tolist() == run(lambda x, rng: rng.normal(x), **EQUAL).systems.mean.tolist()


def test_the_failure_that_counts_is_the_first_in_order_and_the_headline_says_how_many_failed():
    async def model(x, replication, rng):
        await asyncio.sleep(0.002 * (replication == 2))
        if x > 1 and replication >= 2:
            sys.exit("no convergence")
        return rng.normal(x)

    with pytest.raises(JobError, match=r"System 2 .*replication 2"):
        run(model, concurrency=30)
    result = run(model, concurrency=30, on_error="drop")
    assert [(each["index"], each["replication"]) for each in result.excluded] == [(2, 2), (3, 2)]
    assert "2 of the 4 systems failed" in str(result).splitlines()[0]


@pytest.mark.slow
def test_a_model_that_cannot_be_seeded_keeps_its_claim_at_its_level():
    source, wrong, doubted, jobs = np.random.default_rng(0).normal(size=10**6).tolist(), 0, 0, 80
    for seed in range(jobs):
        result = run(lambda x: source.pop() + 0.501 * (x > 0), reproducible=False, seed=seed, budget=None)
        wrong += result.best["index"] != 0
        doubted += "dependent_runs" in codes(result)
        assert "the runs are independent" in result.guarantee.statement
    assert wrong <= stats.binom.ppf(0.999, jobs, 0.05) and doubted <= stats.binom.ppf(0.999, jobs, 0.01)


def test_its_values_are_never_simulated_again(tmp_path):
    calls = Counter()

    def live(x, replication):
        calls[x, replication] += 1
        return random.SystemRandom().gauss(x, 1)

    job = EQUAL | {"reproducible": False, "checkpoint": tmp_path / "saved"}
    run(live, **job)
    assert run(live, **job | {"budget": 200}).extend(budget=400).replications == calls.total() == len(calls) == 400
    with pytest.raises(InputError, match=r"crn.*not reproducible"):
        run(live, reproducible=False, crn=True)
    with pytest.raises(InputError, match="reproducible"):
        shortlist.replay(live, SYSTEMS, system=0, seed=1, reproducible=False)


@pytest.mark.parametrize("kind", ["trend", "repeats"])
def test_its_independence_is_tested(kind):
    noise = np.random.default_rng(0).normal(size=(4, 50))
    models = {
        "trend": lambda x, replication: noise[x, replication] + replication / 5,
        "repeats": lambda x, replication: noise[x, replication % 6],
    }
    result = run(models[kind], reproducible=False, procedure="sttb", n=50, budget=None)
    assert result.guarantee.kind == "none" and result.warning_codes[0]["figures"]["kind"] == kind


def test_copies_of_its_generators_give_other_numbers_on_each_worker():
    source = "import numpy as np\nown = np.random.default_rng(5)\ndef simulate(x):\n    return own.normal(x)\n"
    first, second = (run({"source": source}, reproducible=False, **EQUAL).systems.mean for _ in range(2))
    assert (first != second).all()


def test_the_settings_in_a_job_file_and_on_the_command_line(tmp_path):
    (tmp_path / "live.py").write_text("import os\nasync def simulate(x):\n    return x + os.urandom(1)[0] / 256\n")
    job = {
        "model": {"file": "live.py", "retries": 1},
        "systems": {"grid": SYSTEMS},
        "goal": "min",
        "procedure": {"delta": 0.5},
    }
    (tmp_path / "job.json").write_text(json.dumps(job))
    command = [
        *SHORTLIST,
        "run",
        tmp_path / "job.json",
        "--workers=0",
        "--concurrency=4",
        "--no-reproducible",
        "--json",
    ]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert (result["best"]["index"], result["retries"]) == (0, 0)


@dataclass
class Solved:
    cost: float
    status: str


@pytest.mark.parametrize(
    ("bad", "good", "message"),
    [
        (np.ma.masked, 1.5, "returned nan"),
        ({"cost": np.ma.masked}, {"cost": 1.5}, "returned nan"),
        ({"cost": pd.NA}, {"cost": 1.5}, "returned nan"),
        ({"cost": 0, "error": "deadlock"}, {"cost": 1.5, "error": None}, "the error 'deadlock'"),
        ({"cost": 0, "errorMessage": KeyError("k")}, {"cost": 1.5, "errorMessage": ""}, "KeyError"),
        (Solved(0, "Infeasible"), Solved(1.5, "feasible"), "the status 'Infeasible'"),
        (Solved(0, "did not converge"), Solved(1.5, "converged"), "the status 'did not converge'"),
        ({"cost": 0, "err": "deadlock"}, {"cost": 1.5, "err": None}, "the error 'deadlock'"),
        (Solved(0, "Solver FAILED"), Solved(1.5, "no errors"), "the status 'Solver FAILED'"),
    ],
)
def test_a_failed_run_is_not_a_result(bad, good, message):
    with pytest.raises(JobError, match=f"System 2 .*{message}"):
        run(lambda x: bad if x == 2 else good, objective=None if good == 1.5 else "cost", **EQUAL)


def test_masked_rows_of_a_vectorised_model_fail():
    with pytest.raises(JobError, match=r"System 2 .*nan"):
        run(shortlist.vectorized(lambda x, rng: np.ma.array(rng.normal(x), mask=x == 2)))


@pytest.mark.parametrize(
    ("name", "good", "bad", "warned"),
    [
        ("solver_converged", 1, 0, True),
        ("status", 2, 3, True),
        ("error", 0.25, 0.75, False),
        ("failed", 2, 5, False),
        ("late", False, True, False),
    ],
)
def test_an_output_that_marks_runs_as_failed_is_named_with_their_systems(name, good, bad, warned):
    def model(x, replication, rng):
        return {"cost": rng.normal(x), name: bad if x == 1 and replication % 3 == 0 else good}

    found = run(model, objective="cost", **EQUAL).warning_codes
    assert [each["figures"] for each in found] == [{"output": name, "count": 1, "names": ["x=1"]}] * warned
    assert "runs_marked_failed" not in codes(run(model, objective=f"cost + {name}", **EQUAL))


@pytest.mark.slow
def test_over_http_on_real_workers(service):
    source = (
        "import asyncio, os\n"
        "async def simulate(x):\n"
        "    await asyncio.sleep(0.01)\n"
        "    if os.urandom(1)[0] < 50:\n"
        "        raise ConnectionError('busy')\n"
        "    return x + os.urandom(1)[0] / 256\n"
    )
    model = {"source": source, "concurrency": 20, "retries": 12, "reproducible": False}
    job = {"model": model, "systems": {"grid": SYSTEMS}, "goal": "min", "procedure": {"name": "sttb", "n": 30}}
    assert service.http.post("/v1/jobs", json=job | {"crn": True}).json()["field"] == "crn"
    result = service.client.job(service.http.post("/v1/jobs", json=job).json()["id"]).result()
    assert result.survivors == [0] and result.retries > 0
