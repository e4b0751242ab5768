"""Broken models lose their guarantee, and sound ones hear nothing."""

import functools
import itertools
import random
import time

import numpy as np
import pytest
from numpy.random import PCG64, Generator, default_rng
from scipy import stats
from support.results import answer

import shortlist
from shortlist import VirtualClock

SYSTEMS = {"x": [0, 1, 2, 3]}
JOB = {"goal": "min", "delta": 0.3, "budget": 400, "seed": 1, "workers": 0}


def run(model, systems=SYSTEMS, **options):
    return shortlist.select(model, systems, **JOB | options)


def from_the_check(result):
    """Its warnings, apart from those on skewed or constant output."""
    return [text for text in result.warnings if text.startswith(("The model", "The program", "Given the same"))]


def keeps_a_list():
    waits = []
    return lambda x, rng: waits.append(rng.normal(x)) or np.mean(waits)


def leaks_a_setting():
    settings = {"speed": 1}
    return lambda x, rng: settings.update({"speed": 2} if x == 3 else {}) or rng.normal(x + settings["speed"])


def wears_out_late():
    calls = itertools.count()
    return lambda x, rng: rng.normal(x / 10) + (next(calls) > 100)


def own_generator(draw):
    generator = default_rng(5)
    return lambda x, seed: draw(generator, x)


def reseeds_random(x, rng):
    random.seed(3)
    return x + sum(random.random() for _ in range(rng.integers(1, 5000)))


def reseeds_numpy(x):
    np.random.seed(42 + x)
    return np.random.normal(x) + random.random()


VOID = {
    "a list that grows": (keeps_a_list, "keeps state"),
    "a setting that one system leaves behind": (leaks_a_setting, "keeps state"),
    "state that shows late": (wears_out_late, "keeps state"),
    "a generator made at import": (lambda: own_generator(lambda own, x: own.normal(x)), "cannot seed"),
    "the same, with rare events": (lambda: own_generator(lambda own, x: own.random() < 0.03), "cannot seed"),
    "no seed beside a sound one": (lambda: lambda x, rng: rng.normal(x) + default_rng().normal(), "cannot seed"),
    "a constant seed": (lambda: lambda x, seed: default_rng(42).normal(x), "fixes its own seed"),
    "a constant seed for random": (lambda: reseeds_random, "(that of random)"),
    "a seed from the system": (lambda: reseeds_numpy, "(that of numpy.random)"),
    "rows that share a seed": (
        lambda: shortlist.vectorized(lambda x, seed: default_rng(seed[0]).normal(x / 10)),
        "two values",
    ),
}


@pytest.mark.parametrize("name", VOID)
def test_a_fault_withdraws_the_guarantee_from_the_result_and_the_progress(name):
    make, text = VOID[name]
    result = run(make(), budget=1000, delta=0.01)
    assert result.guarantee.kind == "none" and text in " ".join(result.warnings)
    assert "confidence" not in str(result)
    for report in result.history:
        assert report["guarantee"]["kind"] == "none" or "does not hold" not in " ".join(report["warnings"])
    assert result.history[-1]["guarantee"] == result.guarantee


DOUBTFUL = {
    "default_rng": (lambda x: default_rng(42).normal(x) + random.gauss(0, 0.1), "constant seed"),
    "PCG64": (lambda x, rng: Generator(PCG64(7)).normal(x) + rng.normal(), "constant seed"),
    "spawned": (lambda x, rng: default_rng(7).spawn(2)[1].normal(x) + rng.normal(), "constant seed"),
    "Random": (lambda x, seed: random.Random(1).gauss(x, 1) + random.Random(seed).random(), "constant seed"),
    "SciPy": (lambda x, rng: stats.norm.rvs(x, size=rng.integers(1, 3000), random_state=1).mean(), "constant seed"),
    "in one system": (lambda x, rng: rng.normal(x) + (x == 3 and default_rng(1).normal()), "constant seed"),
    "vectorised": (shortlist.vectorized(lambda x, rng: rng.normal(x) + default_rng(1).normal()), "constant seed"),
    "replication": (lambda x, replication: default_rng(replication).normal(x), "share random numbers"),
    "replication, in part": (
        lambda x, replication, rng: random.Random(replication).gauss(x, 1) + rng.normal(),
        "share random numbers",
    ),
    "replication, unseen": (lambda x, replication: x + replication * 0.618 % 1, "share random numbers"),
    "lost parameters": (lambda system, rng: rng.normal(system.get("tills", 1)), "really behave alike"),
    "lost, with counts": (lambda system, rng: rng.poisson(system.get("tills", 9)), "really behave alike"),
}


@pytest.mark.parametrize("name", DOUBTFUL)
def test_what_cannot_be_told_becomes_a_condition_on_any_number_of_workers(name):
    model, condition = DOUBTFUL[name]
    result = run(model, crn=False)
    assert len(from_the_check(result)) == 1 and "does not hold" not in str(result)
    assert condition in result.guarantee.statement.partition("This assumes that")[2]
    assert answer(run(model, crn=False, workers=VirtualClock(7))) == answer(result)


def test_a_finding_names_the_line_that_fixes_the_seed():
    model = DOUBTFUL["SciPy"][0]
    assert f"test_model_checks.py, line {model.__code__.co_firstlineno}" in run(model).warnings[0]


def test_seeding_from_the_replication_is_as_bad_as_the_procedure_makes_it():
    model = DOUBTFUL["replication"][0]
    assert run(model, procedure="rinott", budget=None).guarantee.kind == "none"
    common = run(lambda x, replication: default_rng(replication).normal(x, 1 + x), crn=True)
    assert "job's seed does nothing" in common.warnings[0] and "rise and fall" not in common.guarantee.statement


def test_parameters_that_only_reach_the_formula_are_noticed():
    result = run(lambda system, rng: {"wait": rng.normal()}, objective="wait + 3 * x")
    assert "very same values" in result.warnings[0]


@functools.cache
def layout(x):
    return default_rng(x).random(5).sum()


def default_seed_then_the_real_one(x, seed):
    random.seed(1234567), np.random.seed(1234567)
    for chosen in (0, seed):
        streams = [default_rng(each) for each in np.random.SeedSequence(chosen).spawn(2)]
        legacy, plain = np.random.RandomState(chosen), random.Random(chosen)
    return streams[0].normal(x) + legacy.random() + plain.random()


CALLS = itertools.count()
SOUND = {
    "a cache": lambda x, rng: rng.normal(x) + layout(x),
    "a counter and a running time": lambda x, rng: {"y": rng.normal(x), "call": next(CALLS), "at": time.time()},
    "a coin": lambda x, rng: rng.random() < 0.4 + x / 20,
    "a coin from the seed": lambda x, seed, replication: seed * 2654435761 % 1000 < 400 + 50 * x,
    "a rare event": lambda x, seed: x + 100 * (random.Random(seed).random() < 0.02),
    "a rare event from the seed": lambda x, seed: x + 100 * (seed % 10 == 0),
    "counts": lambda x: np.random.poisson(3 + x / 5),
    "one deterministic system": lambda x, rng: rng.normal(x) if x else 5.0,
    "no randomness": lambda x, rng: x / 3,
    "ends that are alike": lambda x, rng: rng.normal(x in (1, 2)),
    "a seed set twice": default_seed_then_the_real_one,
    "global seeds from the seed": lambda x, seed: np.random.seed(seed) or np.random.normal(x),
    "a trace for each replication": lambda x, replication, rng: rng.normal(x) + replication % 7,
    "an idle generator": lambda x, rng: rng.normal(x) + 0 * default_rng().random(),
    "a sum in any order": lambda x, rng: sum(default_rng().permutation(rng.normal(x, size=50)).tolist()) / 50,
    "named streams": lambda x, streams: streams["a"].normal(x) + streams[x].random(),
    "a generator for each row": shortlist.vectorized(lambda x, rng: x + np.array([own.gamma(2) for own in rng])),
}


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_model_hears_nothing(name, crn):
    objective = "y" if "counter" in name else None
    for seed in range(3):
        result = run(SOUND[name], seed=seed, crn=crn, objective=objective, procedure="equal", delta=None)
        assert from_the_check(result) == []


def test_the_checks_cost_a_few_replications_and_change_no_value():
    calls = []

    def counted(x, rng):
        calls.append(x)
        return rng.normal(x)

    for budget, most in ((20, 4), (100, 6), (10_000, 100)):
        calls.clear()
        result = run(counted, procedure="equal", delta=None, budget=budget)
        assert result.replications == budget and 0 < len(calls) - budget <= most
    values = [shortlist.replay(counted, SYSTEMS, system=3, replication=j, seed=1) for j in range(5)]
    assert run(counted, procedure="equal", delta=None, budget=20).systems.mean[3] == pytest.approx(np.mean(values))
    assert np.random.PCG64 is PCG64 and random.Random.seed.__module__ == "random"


def test_a_finding_outlives_a_checkpoint(tmp_path):
    job = {"delta": 0.05, "checkpoint": tmp_path / "saved"}
    assert run(reseeds_numpy, budget=100, **job).guarantee.kind == "none"
    assert run(reseeds_numpy, budget=200, **job).guarantee.kind == "none"


def test_systems_that_fail_do_not_hide_a_fault():
    result = run(lambda x: reseeds_numpy(x) / (x % 3), on_error="drop")
    assert len(result.excluded) == 2 and "fixes its own seed" in result.warnings[0]


def awk(program, **values):
    return ["awk", *(f"-v{name}={value}" for name, value in {"x": "{x}", **values}.items()), f"BEGIN {{ {program} }}"]


@pytest.mark.parametrize(
    ("command", "text"),
    [
        (["sh", "-c", "echo $(($0 + $(date +%s) % 1000))", "{x}"], "two values for one system and seed"),
        (awk("srand(5); print x + rand()", seed="{seed}"), "pass {seed} on"),
        (awk("srand(r + 1); print x + rand()", r="{replication}"), "`replication` alone"),
        (awk("srand(seed); print x + rand()", seed="{seed}"), None),
    ],
)
def test_a_program_is_checked_too(command, text):
    found = from_the_check(run(command, procedure="equal", delta=None, budget=16))
    assert [text in each for each in found] == [True] * (text is not None)


def test_an_output_under_a_limit_must_repeat_too():
    def model(x, rng):
        return {"wait": default_rng().normal(5 - x), "load": rng.random()}

    job = {"objective": "10 * x", "subject_to": [{"output": "wait", "at_most": 3.5, "margin": 0.5}]}
    result = run(model, delta=None, **job)
    assert result.guarantee.kind == "none" and "two values of 'wait'" in result.warnings[0]
    assert shortlist.check(model, SYSTEMS, **job).findings[0]["voids"]
