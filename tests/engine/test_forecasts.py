"""Forecasts of a job's cost, before it and while it runs."""

import signal
import time
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest
from scipy import stats

import shortlist
from shortlist.drafting.draft import draft
from shortlist.engine.run import in_process
from shortlist.results.progress import summary

LIMIT = {"output": "wait", "at_most": 5, "margin": 1}


def normal(means, sd=3.0, correlation=0.0, **job):
    params = {"means": list(map(float, means)), "sd": sd, "correlation": correlation}
    return {"model": "normal", "model_params": params, "delta": 1.0, "crn": correlation > 0, "workers": 0} | job


@shortlist.vectorized
def queue(system, rng):
    return {"gain": rng.normal(-0.5 * system["x"], 1), "wait": 12 * 0.8 ** system["x"] * rng.normal(1, 0.4)}


@shortlist.vectorized
def coin(system, rng):
    return rng.random() < 0.3 + 0.05 * system["x"]


KINDS = [
    normal([0, 0, 0, 0, 1]),
    normal(np.arange(8) / 2, 6.0, 0.7),
    normal(np.arange(6), procedure="rinott"),
    normal(np.arange(6), 6.0, batch_means=4, baseline=0),
    {"model": coin, "systems": {"x": range(4)}, "goal": "max", "delta": 0.1, "workers": 0},
    {"model": queue, "systems": {"x": range(8)}, "objective": "gain", "goal": "max", "delta": 0.5}
    | {"subject_to": LIMIT, "workers": 0},
]


@pytest.fixture
def no_table(monkeypatch):
    monkeypatch.setattr("shortlist.engine.forecast.estimation.MULTIPLES", ())


def assert_calibrated(trials):
    """No fewer are held than true 80% ranges would hold, 999 times in 1,000."""
    assert sum(low <= cost <= high for low, cost, high in trials) >= stats.binom.ppf(0.001, len(trials), 0.8)


@pytest.mark.slow
def test_the_range_holds_the_cost_of_each_kind_of_job(no_table):
    trials = []
    for job in KINDS:
        for seed in range(5):
            low, high = shortlist.estimate(**job, seed=seed).replications
            trials.append((low, shortlist.select(**job, seed=seed).replications, high))
    assert_calibrated(trials)
    assert np.median([high / low for low, _, high in trials]) < 5


@pytest.mark.slow
def test_what_remains_is_forecast_from_mid_run_and_changes_nothing():
    trials = []
    for job in KINDS:
        for seed in range(4):
            whole, drafted, seen = shortlist.select(**job, seed=seed), draft(**job, seed=seed), []

            def halfway(run, whole=whole, seen=seen):
                if not seen and run.engine.told > whole.replications / 2:
                    for _ in range(9):
                        list(run.forecaster._rehearsal())
                    seen.append(run.progress())

            run = in_process(drafted.checked())
            run.watchers.append(halfway)
            assert run.drive().result["best"] == whole.best
            for now in seen:
                low, high = now["remaining"]["replications"]
                trials.append((low, whole.replications - now["replications"], high))
    assert len(trials) > 15
    assert_calibrated(trials)


def slow(system, rng):
    time.sleep(0.005)
    return rng.normal(0.1 * system["x"])


def test_progress_has_the_time_left_and_the_target():
    def stop_at_a_forecast(now):
        if now["remaining"] and now["remaining"]["seconds"][1]:
            signal.raise_signal(signal.SIGINT)

    job = {"goal": "max", "delta": 0.02, "seed": 1, "workers": 0, "progress": stop_at_a_forecast}
    result = shortlist.select(slow, {"x": [0, 0.1, 0.2]}, **job)
    now = result.history[-2]
    (fewest, most), (soonest, latest) = now["remaining"].values()
    assert 0 < fewest < most and 0.003 * fewest < soonest < latest and now["target_delta"] == 0.02
    assert " left | " in summary(now) and "target 0.02" in summary(now)
    assert result.history[-1]["remaining"] == {"replications": [0, 0], "seconds": [0, 0]}


def test_the_table_shows_what_each_delta_costs_and_only_the_first_stage_is_run(unchecked):
    calls = []

    def model(system, rng):
        calls.append(None)
        return slow(system, rng)

    found = shortlist.estimate(model, {"x": range(3)}, goal="max", delta=0.2, procedure="rinott", n0=12, workers=0)
    assert found.first_stage == len(calls) == 36 and found.seconds_per_replication >= 0.005
    assert [row.delta for row in found.table] == [0.8, 0.4, 0.2, 0.1, 0.05]
    assert found.table[2].replications == found.replications and found.seconds[0] > 0.004 * found.replications[0]
    assert 3 < found.table[4].replications[1] / found.table[3].replications[1] < 5
    assert "With delta=0.2 the job should take" in str(found) and len(found.to_pandas()) == 5


def test_the_pilot_that_turns_a_share_into_an_amount_is_counted(no_table):
    job = {"model": lambda x, rng: rng.normal(100 + 10 * x), "systems": {"x": range(6)}, "goal": "min", "seed": 1}
    result = shortlist.select(**job, delta="2%", workers=0)
    pilot = (result.runs()["stage"] == "pilot").sum()
    share, amount = (shortlist.estimate(**job, delta=each, workers=0) for each in ("2%", result.guarantee["delta"]))
    assert pilot > 0 and np.subtract(share.replications, amount.replications).tolist() == [pilot, pilot]


def test_without_a_delta_the_table_suggests_some():
    found = shortlist.estimate(**normal([0, 1, 2], 3000.0, delta=None, procedure="rinott"), seed=1)
    assert found.delta is found.replications is None and "Choose a delta" in str(found)
    assert len(found.table) == 5 and 300 <= found.table[2].delta <= 2000
    assert shortlist.estimate(**normal([0, 1], delta=None), seed=1).delta is None


@pytest.mark.slow
def test_limits_on_the_job_bound_the_forecast(no_table):
    assert shortlist.estimate("normal", procedure="equal", budget=5000, workers=0).replications == (5000, 5000)
    assert shortlist.estimate(**normal([0, 0], delta=0.01, procedure="rinott"), budget=900).replications == (900, 900)
    timed = shortlist.estimate(slow, {"x": [0, 1]}, goal="max", time_limit=60, crn=False, workers=0, seed=1)
    assert timed.seconds[1] == 60 and timed.replications[1] < 15_000


def test_a_job_too_long_to_rehearse_is_extrapolated(no_table):
    job = normal([0, 0, 0], procedure="rinott")
    near, far = (shortlist.estimate(**job | {"delta": delta}, seed=1).replications for delta in (0.1, 1e-4))
    assert np.divide(far, near) == pytest.approx(1e6, rel=0.5)


def test_a_huge_field_is_sampled(no_table, monkeypatch):
    for module in ("rehearsal", "first_stage"):
        monkeypatch.setattr(f"shortlist.engine.forecast.{module}.MOST_SYSTEMS", 2000)
    job = normal(np.random.default_rng(0).normal(0, 3, 30_000), seed=1)
    found = shortlist.estimate(**job)
    cost = shortlist.select(**job).replications
    assert found.first_stage < cost / 10 and cost / 2 < found.replications[0] < found.replications[1] < 2 * cost


def test_a_faulty_model_is_found_before_the_job(no_table):
    with pytest.raises(shortlist.JobError, match="KeyError"):
        shortlist.estimate(slow, {"y": [1, 2]}, goal="max", delta=1, workers=0)
    found = shortlist.estimate(lambda s, rng: 1.0 * s["x"], {"x": [1, 2]}, goal="max", delta=1, workers=0)
    assert found.warnings and "Warning: " in str(found)


def progress_on_a_tie(delta):
    """The report after 5,000 replications, with rehearsals that were all made at the start."""
    run, seen = in_process(draft(**normal([0, 0], delta=delta, seed=2)).checked()), []

    def watch(run):
        if not run.forecaster.totals and run.engine.told:
            run.forecaster.totals.append((run.engine.told, 100))
        if run.engine.told > 5000:
            seen.append(run.progress())
            raise KeyboardInterrupt

    run.watchers.append(watch)
    with suppress(KeyboardInterrupt):
        run.drive()
    return seen[0]


def test_tied_systems_are_not_said_to_be_nearly_done():
    now = progress_on_a_tie(1e-4)
    needed = now["replications"] * (now["guarantee"]["delta"] / 1e-4) ** 2
    assert now["remaining"]["replications"][1] == pytest.approx(needed, rel=0.3)
    assert "no end in sight" in summary(progress_on_a_tie(0))


def test_an_estimate_simulates_more_where_the_first_stage_leaves_its_range_too_wide():
    def first_stage(step):
        model = {"means": step * np.arange(12), "sd": 1, "correlation": 0}
        with patch("shortlist.engine.forecast.estimation.MULTIPLES", ()):
            return shortlist.estimate("normal", model_params=model, delta=0.1, seed=1, workers=0).first_stage

    assert first_stage(10) == 120 < first_stage(0.1)
