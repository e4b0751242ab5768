"""The engine under workers that are slow, die, repeat themselves or fail."""

import signal
import time
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.results import answer

import shortlist
from shortlist import VirtualClock
from shortlist.base import archive
from shortlist.drafting.draft import draft
from shortlist.engine.run import in_process
from shortlist.engine.stages.selecting import selection_in
from shortlist.engine.stages.stage import ModelFailed
from shortlist.engine.watchers import Periodic
from shortlist.engine.workers.simulator import Simulator
from shortlist.procedures import Procedure, Request

JOBS = {
    "race": {"delta": 0.5},
    "bipass": {"procedure": "bipass", "budget": 3000},
    "kn": {"procedure": "kn", "delta": 0.5},
}
GRID = {"x": range(12)}


def noisy(system, rng):
    return 0.2 * system["x"] + rng.normal()


def flaky(system, rng):
    if system["x"] in (3, 11) and rng.random() < 0.08:
        raise ValueError("the queue overflowed")
    return noisy(system, rng)


def mistreated(job, seed):
    """Drives an engine with chunks of any size, finished in any order, lost, repeated, and through restarts."""
    rng, simulator, out = np.random.default_rng(seed), Simulator(job.recipe, job.own_model), []
    run = in_process(job)
    while not (engine := run.engine).finished:
        while len(out) < 6 and (chunk := engine.take(int(rng.integers(1, 40)), int(rng.integers(60)))):
            out.append(chunk)
        chunk, fate = out.pop(rng.integers(len(out))), rng.random()
        if fate < 0.1:
            engine.lose(chunk, None)
        elif fate < 0.13:
            run, out = in_process(job, saved=archive.decode(archive.encode(run.save()))), []
        else:
            for _ in range(1 + (fate > 0.9)):
                engine.give(chunk, simulator.run(chunk.task))
    return engine


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.sampled_from(list(JOBS)), st.integers(0, 999), st.sampled_from(["sound", "fail", "drop"]), st.integers(1, 2))
def test_nothing_that_workers_do_changes_the_answer(name, seed, trouble, batch_means):
    model = noisy if trouble == "sound" else flaky
    job = JOBS[name] | {"goal": "max", "seed": seed, "batch_means": batch_means}
    job |= {"on_error": "drop"} if trouble == "drop" else {}
    checked = draft(model, GRID, **job).checked()
    try:
        expected = shortlist.select(model, GRID, workers=0, **job)
    except shortlist.JobError as error:
        with pytest.raises(ModelFailed) as failed:
            mistreated(checked, seed)
        assert failed.value.failure[:2] == (error.details["index"], error.details["replication"])
        return
    engine = mistreated(checked, seed)
    assert engine.told == expected.replications
    means = selection_in(engine.context).procedure.moments.mean
    assert means.tolist() == expected.systems.mean[expected.systems.n > 0].tolist()


@pytest.mark.parametrize("name", JOBS)
def test_units_and_offsets_change_no_decision(name):
    def decisions(scale, shift):
        job = JOBS[name] | ({"delta": 0.5 * scale} if "delta" in JOBS[name] else {})
        result = shortlist.select(
            lambda s, rng: scale * noisy(s, rng) + shift, GRID, goal="min", seed=2, workers=0, **job
        )
        return result.survivors, result.systems.n.tolist(), result.systems.eliminated_at.tolist()

    assert decisions(1, 0) == decisions(1000, 0) == decisions(1, 1e9)


def test_a_one_at_a_time_procedure_keeps_many_workers_busy():
    job = {"model_params": {"k": 20, "shape": "slippage", "gap": 0.1}, "procedure": "kn", "delta": 0.1, "seed": 1}
    result = shortlist.select("normal", workers=VirtualClock(40, cv=0.3), **job)
    assert result.timing["utilization"] > 0.8  # 20 systems a round could fill half of 40 workers at most
    assert 0 < result.discarded < 0.1 * result.replications


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), None, "3.5"])
def test_a_value_that_is_no_number_fails_the_job(bad):
    with pytest.raises(shortlist.JobError, match=r"System 4 \(x=4\), replication 0: the model returned"):
        shortlist.select(lambda s, rng: bad if s["x"] == 4 else rng.normal(), GRID, goal="max", delta=1, workers=0)


def test_a_vectorised_model_is_bisected_to_the_replication_at_fault():
    @shortlist.vectorized
    def many(systems, rng):
        if ((systems["x"] == 5) & (rng.random() < 0.2)).any():
            raise ValueError("no good")
        return rng.normal()

    def one(system, rng):
        return np.nan if system["x"] == 5 and rng.random() < 0.2 else 0.0

    places = []
    for model in (many, one):
        with pytest.raises(shortlist.JobError) as failed:
            shortlist.select(model, GRID, goal="max", delta=1, seed=3, workers=0)
        places.append((failed.value.details["index"], failed.value.details["replication"]))
    assert places[0] == places[1]


def test_dropping_a_system_revives_those_it_had_eliminated(unchecked):
    calls = []

    def fails_late(system, rng):
        calls.append(system["x"])
        if system["x"] == 11 and calls.count(11) > 60:
            raise ValueError("worn out")
        return {11: 9, 10: 2}.get(system["x"], 0) + rng.normal() * (1 if system["x"] else 30)

    result = shortlist.select(fails_late, GRID, goal="max", procedure="kn", delta=1, on_error="drop", seed=1, workers=0)
    assert result.best["index"] == 10 and [entry["index"] for entry in result.excluded] == [11]
    assert len(calls) == result.replications + result.discarded
    assert all(calls.count(x) == result.systems.n[x] for x in (0, 10))  # nothing was simulated twice


def test_a_hung_replication_times_out():
    with pytest.raises(shortlist.JobError, match=r"System 2 .* time-out of 1 s"):
        shortlist.select(
            lambda s, rng: time.sleep(60) if s["x"] == 2 else 1.0, GRID, goal="max", delta=1, timeout=1, workers=0
        )


def test_the_engine_holds_a_procedure_to_the_budget():
    class Greedy(Procedure):
        def ask(self):
            if self.pending:
                return None
            self.pending = 1
            return Request(np.array([0]), np.array([self.told]), np.array([30]))

        def update(self, request, values):
            pass

    result = shortlist.select("normal", procedure=Greedy, budget=100, workers=0)
    assert (result.replications, result.stopped_by) == (90, "budget")


@pytest.mark.parametrize("after", [30, 2000])
def test_ctrl_c_gives_the_answer_so_far_and_a_checkpoint_resumes_it(tmp_path, after, unchecked):
    calls = []

    def interrupted(system, rng):
        calls.append(None)
        if len(calls) == after:
            signal.raise_signal(signal.SIGINT)
        return noisy(system, rng)

    job = {"goal": "max", "procedure": "bipass", "budget": 6000, "top": 6, "workers": 0}
    first = shortlist.select(interrupted, GRID, checkpoint=tmp_path / "saved", **job)
    assert first.stopped_by == "user" and first.best is not None and 0 < first.replications < after
    assert first.guarantee["kind"] == ("none" if after == 30 else "efer")
    second = shortlist.select(interrupted, GRID, checkpoint=tmp_path / "saved", **job)
    assert len(calls) <= second.replications + 1 + 12  # the interrupted one, and a repeat of each system
    assert answer(second) == answer(shortlist.select(noisy, GRID, seed=first.seed, **job))


def test_a_checkpoint_continues_with_more_budget_and_refuses_another_job(tmp_path):
    job = {"goal": "max", "delta": 0.05, "seed": 1, "workers": 0, "checkpoint": tmp_path / "saved"}
    first = shortlist.select(noisy, GRID, budget=400, **job)
    with pytest.raises(shortlist.InputError, match="another job"):
        shortlist.select(noisy, GRID, **job | {"seed": 2})
    with pytest.raises(shortlist.InputError, match="model has changed"):
        shortlist.select(lambda s, rng: 2 * noisy(s, rng), GRID, **job)
    with pytest.raises(shortlist.InputError, match="already used 400"):
        shortlist.select(noisy, GRID, budget=300, **job)
    second = shortlist.select(noisy, GRID, **job)
    assert (first.stopped_by, second.stopped_by, second.history[0]["replications"]) == ("budget", "procedure", 400)
    assert first.guarantee["delta"] > second.guarantee["delta"] == 0.05


def test_one_slow_report_or_checkpoint_does_not_put_off_the_next_but_two_do(monkeypatch):
    clock, costs, called_at = [0.0], iter([1.0, 0.0, 1.0, 1.0, 0.0]), []
    monkeypatch.setattr("shortlist.engine.watchers.time", SimpleNamespace(perf_counter=lambda: clock[0]))

    def action(run):
        called_at.append(clock[0])
        clock[0] += next(costs)

    periodic = Periodic(action, seconds=2, share=0.02)
    while len(called_at) < 5:
        periodic(None)
        clock[0] += 0.5
    assert called_at == [0, 2, 4, 6, 56]
