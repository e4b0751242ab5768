"""Where a job has evidence against an assumption, it refuses or withdraws its claim. A sound model keeps its claim."""

import itertools
import random
import signal

import numpy as np
import pytest

import shortlist
from shortlist import InputError, JobError, VirtualClock

JOB = {"goal": "min", "delta": 0.5, "seed": 1, "workers": 0}
SYSTEMS = {"x": range(4)}


def run(model, systems=SYSTEMS, **options):
    return shortlist.select(model, systems, **JOB | options)


def verdict(result):
    return result.guarantee["kind"] != "none", [each["code"] for each in result.warning_codes]


def leaking(folder, leak=1, stop_at=None):
    """System 2 gains from a count in a file, which no snapshot sees. The opening check tries only systems 0 and 3."""
    (stock := folder / "stock").write_text("0")
    calls = itertools.count(1)

    def model(x, rng):
        if next(calls) == stop_at:
            signal.raise_signal(signal.SIGINT)
        if x == 2:
            stock.write_text(str(int(stock.read_text()) + leak))
        return rng.normal(x / 10 - (x == 2) * int(stock.read_text()) / 20)

    return model


ENDINGS = {
    "short": {"delta": 5},
    "slow": {"delta": 5, "workers": VirtualClock(2, seconds=600)},
    "time": {"delta": 0.001, "workers": VirtualClock(2, seconds=1, cv=0), "time_limit": 40},
    "cpu time": {"delta": 0.001, "workers": VirtualClock(2, seconds=1, cv=0), "budget": {"cpu_seconds": 80}},
    "stopped": {"delta": 0.001},
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_closing_repeat_is_made_however_a_job_ends_and_within_its_time(ending, tmp_path):
    stop_at = 100 if ending == "stopped" else None
    leaky, sound = (run(leaking(tmp_path, leak, stop_at), **ENDINGS[ending]) for leak in (1, 0))
    assert not verdict(leaky)[0] and "unrepeatable" in verdict(leaky)[1][0]
    assert verdict(sound) in ((True, []), (True, ["cut_short"]))
    assert ending != "time" or 30 < sound.timing["wall_s"] <= 40


def test_a_stop_does_not_wait_long_for_the_closing_repeat_and_says_what_it_assumes(tmp_path):
    result = run(leaking(tmp_path, 0, 200), delta=0.001, workers=VirtualClock(2, seconds=600))
    assert verdict(result) == (True, ["closing_not_made", "cut_short"])
    assert "no run depends on those before it" in result.guarantee["statement"]


@pytest.mark.parametrize(
    "draw", [lambda seed: np.random.default_rng(seed).normal(), lambda seed: random.Random(seed).random()]
)
def test_a_constant_seed_withdraws_the_claim_if_it_differs_by_system(draw):
    assert verdict(run(lambda x, rng: rng.normal(x) + draw(42 + x))) == (False, ["seed_by_system"])
    assert verdict(run(lambda x, rng: rng.normal(x) + draw(42))) == (True, ["partly_fixed_seed"])


@pytest.mark.parametrize(
    ("fault", "reproducible", "stands"),
    [
        (TimeoutError(), False, False),
        ({"ok": False}, False, False),
        (ConnectionError(), False, True),
        (TimeoutError(), True, True),
    ],
)
def test_a_run_that_is_drawn_again_for_its_outcome_withdraws_the_claim(fault, reproducible, stands):
    calls = itertools.count()

    def model(x, rng):
        if (failed := next(calls) == 20) and isinstance(fault, Exception):
            raise fault
        return {"cost": rng.normal(x), "ok": not failed}

    result = run(model, objective="cost", retries=1, reproducible=reproducible)
    assert verdict(result) == (stands, [] if stands else ["outcomes_redrawn"])
    assert ("nothing to do with its outcome" in result.guarantee["statement"]) == (stands and not reproducible)


def test_failed_runs_that_only_numbers_mark_withdraw_the_claim():
    result = run(lambda x, rng: {"cost": rng.normal(x), "success": int(rng.random() < 0.7)}, objective="cost")
    assert verdict(result) == (False, ["runs_marked_failed"])


@pytest.mark.parametrize("scale", [1e160, 1e307])
def test_sums_that_overflow_end_the_job(scale):
    with pytest.raises(JobError, match="their sums overflow"):
        run(lambda x, rng: scale * rng.uniform(x, x + 1))
    limit = {"output": "load", "at_most": 1, "margin": 0.1}
    with pytest.raises(JobError, match="their sums overflow"):
        run(lambda x, rng: {"cost": rng.normal(x), "load": scale * rng.random()}, objective="cost", subject_to=limit)


def test_large_outputs_that_do_not_overflow_are_compared():
    result = run(lambda x, rng: 1e120 * rng.normal(3 * x), delta=1)
    assert (result.best["index"], *verdict(result)) == (0, True, [])


def test_a_pair_of_floats_is_refused_and_a_list_of_them_is_not():
    with pytest.raises(InputError, match=r"systems\.x: \(0\.0, 1\.0\) reads as a range.*\[0\.0, 1\.0\]"):
        run(lambda x, rng: rng.normal(x), {"x": (0.0, 1.0)})
    assert [run(lambda x, rng: rng.normal(x), {"x": x}).k for x in ([0.0, 1.0], (0, 1), (0.0, 0.5, 1.0))] == [2, 2, 3]


def test_an_argument_named_like_a_parameter_never_gets_the_whole_system():
    with pytest.raises(InputError, match="its argument 'rand_seed'"):
        run(lambda beta, rand_seed: 0, {"beta": [1, 2]})
    result = run(lambda rule, rng: rng.normal(5 * (rule != "fifo")), {"rule": ["lifo", "fifo"], "size": [1]})
    assert result.best["system"]["rule"] == "fifo"


@pytest.mark.parametrize(
    "wrong",
    [
        {"workers": 0},
        {"workers": 10**18},
        {"workers": 2.5},
        {"seconds": float("nan")},
        {"cv": -1},
        {"depth": 0},
        {"seed": "a"},
    ],
)
def test_a_virtual_clock_names_a_setting_that_makes_no_sense(wrong):
    with pytest.raises(InputError, match=f"VirtualClock.{next(iter(wrong))}: must be"):
        VirtualClock(**wrong)
