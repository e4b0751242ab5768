"""With a slow model no worker idles, the answer is the same, and a cheap model wastes little."""

import numpy as np
import pytest
from support.results import answer

import shortlist
from shortlist import VirtualClock
from shortlist.drafting.draft import draft
from shortlist.engine.run import in_process
from shortlist.procedures import Procedure

MEANS = np.random.default_rng(5).normal(0, 3, (2, 40))
SYSTEMS = {"i": range(40)}
JOB = {"objective": "a", "goal": "max", "seed": 1, "progress": False}
QUESTIONS = {
    "best": {"delta": 1},
    "paired, with a baseline": {"delta": 1, "crn": True, "baseline": 0},
    "limit": {"delta": 1, "subject_to": [{"output": "b", "at_most": 0, "margin": 1}]},
    "batches": {"delta": 2, "batch_means": 2},
    "kn": {"delta": 1.5, "procedure": "kn"},
    "bipass": {"procedure": "bipass", "budget": 1500, "crn": False},
}


def day(system, rng):
    return {"a": rng.normal(MEANS[0, system["i"]], 4), "b": rng.normal(MEANS[1, system["i"]], 4)}


def slowly(workers=100):
    return VirtualClock(workers, seconds=60, cv=0.25)


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_a_slow_model_keeps_its_workers_busy_and_its_answer(question):
    result = shortlist.select(day, SYSTEMS, workers=slowly(), ahead=True, **JOB, **question)
    waiting = shortlist.select(day, SYSTEMS, workers=slowly(), ahead=False, **JOB, **question)
    assert answer(result) == answer(waiting) == answer(shortlist.select(day, SYSTEMS, workers=0, **JOB, **question))
    assert waiting.discarded == 0 < result.discarded
    assert result.timing["wall_s"] / 60 < min(1.5 * result.replications / 100 + 10, waiting.timing["wall_s"] / 60)


def test_workers_stay_busy_beyond_the_end_of_a_stages_own_forecast():
    result = shortlist.select(day, SYSTEMS, workers=VirtualClock(500, seconds=60, cv=1), budget=3000, ahead=True, **JOB)
    assert answer(result) == answer(shortlist.select(day, SYSTEMS, workers=0, budget=3000, **JOB))
    assert result.timing["wall_s"] / 60 < 1.5 * (1.2 * result.replications / 500 + 16)


def test_a_users_own_procedure_is_looked_ahead_for_too():
    class Halving(Procedure):
        def ask(self):
            self.finished = self.alive.sum() == 1
            return None if self.pending or self.finished else self.request(np.flatnonzero(self.alive), 1)

        def update(self, request, values):
            self.eliminate(request.system[self.moments.mean[request.system].argmin()])

    ahead, waiting = (
        shortlist.select(day, SYSTEMS, procedure=Halving, workers=slowly(200), ahead=each, **JOB)
        for each in (True, False)
    )
    assert answer(ahead) == answer(waiting) and ahead.timing["wall_s"] < waiting.timing["wall_s"] / 3


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_a_cheap_model_discards_under_a_tenth(question):
    result = shortlist.select(day, SYSTEMS, workers=VirtualClock(8, seconds=0.002), **JOB, **question)
    assert result.discarded < 0.1 * result.replications


@pytest.mark.parametrize("on_error", ["fail", "drop"])
def test_a_failure_that_was_only_simulated_ahead_counts_for_nothing(on_error):
    job = JOB | {"delta": 1, "on_error": on_error}
    sound, failed = shortlist.select(day, SYSTEMS, workers=0, **job), []

    def fails_if_overrun(system, rng, replication):
        if replication >= sound.systems.n[system["i"]]:
            failed.append(system["i"])
            raise ValueError("out of data")
        return day(system, rng)

    assert answer(shortlist.select(fails_if_overrun, SYSTEMS, workers=slowly(), **job)) == answer(sound) and failed


def test_work_ahead_asks_for_no_node_and_takes_none_of_a_budget_of_cpu_time():
    run, demands = in_process(draft(day, SYSTEMS, delta=1, **JOB).checked(), slowly()), []
    run.watchers.append(lambda run: demands.append((run.dispatcher.demand(), run.engine.open)))
    run.drive()
    assert all(demand.useful <= asked for demand, asked in demands) and demands[-1][0].ahead >= 100
    capped = shortlist.select(
        day, SYSTEMS, procedure="rinott", delta=4, workers=slowly(), budget={"cpu_seconds": 1e9}, **JOB
    )
    assert capped.discarded == 0


def test_what_was_simulated_ahead_outlives_a_stop(tmp_path):
    job = JOB | {"delta": 1, "checkpoint": tmp_path / "saved"}
    first = shortlist.select(day, SYSTEMS, workers=slowly(400), time_limit=200, **job)
    second = shortlist.select(day, SYSTEMS, workers=0, **job)
    assert first.stopped_by == "time" and second.reused > first.replications
