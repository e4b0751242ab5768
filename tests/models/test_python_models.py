"""The forms that a Python model may take. Each must keep a replication a function of seed, system and number."""

import random
import time
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from support.compiled_model import global_numba
from support.marks import quick_and_slow
from support.model_forms import (
    Prepared,
    by_keywords,
    by_seed,
    global_in_one_system,
    global_numpy,
    global_random,
    many_at_once,
    named_streams,
    simulation_function,
    spawning,
)
from support.results import answer

import shortlist
from shortlist import InputError, JobError, VirtualClock

SYSTEMS = {"x": [0.0, 0.5, 1.0, 3.0]}
JOB = {"goal": "max", "delta": 0.4, "seed": 7}


def run(model, systems=SYSTEMS, **options):
    return shortlist.select(model, systems, **JOB | {"workers": 0} | options)


FORMS = [
    by_keywords,
    by_seed,
    global_random,
    global_numpy,
    global_in_one_system,
    global_numba,
    named_streams,
    spawning,
    Prepared,
    many_at_once,
    simulation_function,
]


@pytest.mark.parametrize("model", quick_and_slow(FORMS, [by_keywords, Prepared]))
def test_each_form_gives_one_answer_wherever_it_runs(model, service):
    here = run(model)
    assert here.best.index == 3 and here.warnings == [] and (here.systems.std_error > 0).all()
    assert answer(run(model, workers=VirtualClock(20))) == answer(here)
    assert answer(service.client.submit(model, SYSTEMS, workers=2, **JOB).result()) == answer(here)
    assert run(model, seed=8).best.mean != here.best.mean


@pytest.mark.parametrize("model", FORMS)
def test_replay_gives_the_values_that_the_job_saw(model):
    mean = run(model, procedure="equal", budget=40, delta=None).systems.mean[2]
    again = [shortlist.replay(model, SYSTEMS, system=2, replication=j, seed=7) for j in range(10)]
    assert np.mean(again) == pytest.approx(mean, rel=1e-12)


@pytest.mark.parametrize("model", [by_keywords, by_seed, global_random, global_numpy, named_streams, many_at_once])
def test_common_random_numbers_cancel_the_noise(model):
    noise = run(model, procedure="sttb", n=10, crn=True).systems.mean - SYSTEMS["x"]
    assert noise == pytest.approx(noise[0]) and noise[0] != 0


def test_seeds_fit_a_signed_integer_and_never_repeat_in_a_job():
    seen = set()

    def model(x, seed):
        seen.add(seed)
        return x + seed % 1000

    run(model, {"x": range(1000)}, procedure="equal", budget=300_000, delta=None, crn=False)
    assert len(seen) == 300_000 and min(seen) > 0 and max(seen) < 2**31


def test_a_class_is_set_up_once_and_closed():
    calls = []

    class Costly:
        def __init__(self, sd):
            calls.append("made")
            self.sd = sd

        def setup(self):
            calls.append("set up")

        def __call__(self, system, rng):
            return rng.normal(system["x"], self.sd)

        def close(self):
            calls.append("closed")

    assert run(Costly, model_params={"sd": 2}, crn=False).replications > 100
    assert calls == ["made", "set up", "closed"]


def test_the_callers_global_generators_are_left_as_they_were():
    random.seed(1), np.random.seed(1)
    expected = random.random(), np.random.random()
    random.seed(1), np.random.seed(1)
    run(lambda x: random.gauss(x, 1) + np.random.normal())
    assert (random.random(), np.random.random()) == expected


def test_arguments_that_nothing_supplies_or_uses_are_named():
    with pytest.raises(shortlist.ShortlistError, match=r"'nurse'.*'nurses'"):
        run(lambda nurse, beds, rng: rng.normal(), {"nurses": [1, 2], "beds": [1]})
    with pytest.raises(shortlist.ShortlistError, match="sprad"):
        run(by_keywords, model_params={"sprad": 2})
    unused = run(lambda x, spread=1, rng=None: rng.normal(x, spread), {"x": [0, 5], "spread": [1], "colour": ["red"]})
    assert "colour" in unused.warnings[0]


Pair = namedtuple("Pair", "profit waste")


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda outputs: Pair(**outputs)])
def test_the_objective_is_one_output_and_the_others_are_averaged(kind):
    def model(x, rng):
        profit = rng.normal(x)
        return kind({"profit": profit, "waste": 10 - 2 * profit})

    result, alone = run(model, objective="profit"), run(by_keywords)
    assert result.best.mean == alone.best.mean and result.replications == alone.replications
    assert result.best.outputs.waste == pytest.approx(10 - 2 * alone.best.mean)
    assert result.outputs == {"waste": [result.best.outputs.waste]} and "waste" in str(result)
    assert run(model, objective="profit + waste").best.index == 0


@pytest.mark.parametrize(("objective", "text"), [(None, "choose one with `objective`"), ("proft", "'profit'")])
def test_an_unclear_objective_is_named(objective, text):
    with pytest.raises(JobError, match=text):
        run(lambda x, rng: {"profit": rng.normal(x), "waste": 1}, objective=objective)


@pytest.mark.parametrize("where", ["s < S", lambda system: system["s"] < system["S"]])
def test_a_filter_keeps_part_of_a_grid(where):
    result = run(lambda s, S, rng: rng.normal(S - 2 * s), {"s": [1, 2, 3], "S": [1, 2, 3]}, where=where)
    assert result.to_pandas()[["s", "S"]].values.tolist() == [[1, 2], [1, 3], [2, 3]]


@pytest.mark.parametrize("where", ["x > 99", "y < 1", "__import__('os').getpid()", "x.real > 0", "x <"])
def test_a_filter_is_arithmetic_on_parameters_that_leaves_something(where):
    with pytest.raises(InputError, match="where"):
        run(by_keywords, where=where)


def test_systems_may_hold_any_objects(service):
    systems = {"rule": [np.floor, np.ceil]}
    result = service.client.submit(lambda rule, rng: rule(rng.normal()), systems, **JOB).result()
    assert result.best.system == {"rule": "ceil"}


def test_a_slow_replication_meets_its_time_out():
    with pytest.raises(JobError, match=r"x=1.*time-out of 1 s"):
        run(lambda x, rng: time.sleep(60) if x == 1 else rng.normal(), timeout=1)


def test_a_failure_says_how_to_replay_it_and_replay_raises_it():
    def model(x, rng):
        return 1 / int(rng.integers(30))

    with pytest.raises(JobError, match="shortlist replay") as caught:
        run(model, delta=1e-3)
    at = caught.value.details
    with pytest.raises(ZeroDivisionError):
        shortlist.replay(model, SYSTEMS, system=at["index"], replication=at["replication"], seed=7)
