"""The stages share one budget, limit on time, failure rule, checkpoint and store."""

import functools
import itertools
import random
import signal

import numpy as np
import pandas as pd
import pytest
from support.marks import quick_and_slow
from support.results import answer

import shortlist
from shortlist import InputError, VirtualClock
from shortlist.base import archive

GRID = {"x": range(6)}
JOB = {"objective": "gain", "goal": "max", "delta": 0.5, "seed": 1, "workers": 0}
JOB["same_model"] = True  # with `stopping` around it or without


def day(x, rng, replication, fails=()):
    luck = rng.normal(size=8)
    if [x, replication] in fails:
        raise ValueError("overflow")
    return {"gain": 0.4 * x + luck[7] + 0.5 * luck[x], "wait": x + luck[6]}


def stopping(after, calls=None):
    """The same model, with a Ctrl-C in its call number `after`."""
    count = itertools.count(1)

    @functools.wraps(day)
    def model(x, rng, replication, **params):
        if next(count) == after:
            signal.raise_signal(signal.SIGINT)
        if calls is not None:
            calls.append((x, replication))
        return day(x, rng, replication, **params)

    return model


def codes(result):
    return [each["code"] for each in result.warning_codes]


FEATURES = [
    {"subject_to": [{"output": "wait", "at_most": 3.5, "margin": 0.5}]},
    {"crn": True},
    {"batch_means": 3},
    {"baseline": 1},
    {"budget": 900},
    {"top": 2},
]


@pytest.mark.parametrize("seed", quick_and_slow(range(30), range(8)))
def test_any_history_of_stops_and_extensions_ends_as_the_fresh_job_does(seed, tmp_path):
    rng, job = random.Random(seed), JOB | {"seed": seed}
    for feature in FEATURES:
        job |= feature if rng.random() < 0.4 else {}
    if rng.random() < 0.4:
        job |= {"on_error": "drop", "model_params": {"fails": [[rng.randrange(2, 6), rng.randrange(60)]]}}
    fresh = shortlist.select(day, GRID, **job)
    earlier = [(5, {"delta": 1.0}), (5, {"baseline": None, "budget": 600}), (6, {"budget": 700}), (6, {}), (6, {})]
    for k, changes in sorted(rng.sample(earlier, 3), key=earlier.index):
        model, workers = (
            stopping(rng.randrange(1, fresh.replications + 30)),
            rng.choice([0, VirtualClock(7, seconds=60)]),
        )
        try:
            shortlist.select(
                model, {"x": range(k)}, checkpoint=tmp_path / "saved", **job | changes | {"workers": workers}
            )
        except InputError as error:
            assert "already used" in str(error)
    if archive.read(tmp_path / "saved")["replications"] <= job.get("budget", np.inf):
        last = shortlist.select(day, GRID, checkpoint=tmp_path / "saved", **job)
        assert answer(last) == answer(fresh)
        pd.testing.assert_frame_equal(last.runs(), fresh.runs())
    assert answer(shortlist.select(day, {"x": range(4)}, **job | {"delta": 0.9}).extend(GRID, delta=0.5)) == answer(
        fresh
    )


def test_a_stopped_confirmation_gives_what_it_has_and_is_not_paid_for_twice(tmp_path, unchecked):
    job, calls = JOB | {"baseline": 0, "confirm": 300, "budget": 2000}, []
    whole = shortlist.select(day, GRID, **job)
    job["checkpoint"] = tmp_path / "saved"
    first = shortlist.select(stopping(whole.replications - 1, calls), GRID, **job)
    assert first.best == whole.best and "confirmation_cut_short" in codes(first)
    assert answer(shortlist.select(stopping(0, calls), GRID, **job)) == answer(whole)
    assert len(calls) - len(set(calls)) <= 6 + 0.03 * whole.replications  # those repeated for a vouched edit
    assert len(set(calls)) == whole.replications
    assert whole.runs()["stage"].value_counts()["confirmation"] == 600


@pytest.mark.parametrize("limit", [{"time_limit": 600}, {"budget": {"cpu_seconds": 1200}}])
@pytest.mark.parametrize("confirm", [20, 500])
def test_a_limit_on_time_covers_the_confirmation_and_leaves_it_room(limit, confirm):
    job = JOB | {"delta": 0.001, "baseline": 0, "confirm": confirm, "workers": VirtualClock(2, seconds=2, cv=0.3)}
    result = shortlist.select(lambda x, rng: {"gain": rng.normal()}, GRID, **job | limit)
    assert result.stopped_by == "time" and result.timing["wall_s"] < 605
    assert (result.confirmation["n"] == confirm) == (confirm == 20) == ("confirmation_cut_short" not in codes(result))
    assert len(result.runs()) == result.replications


def test_a_limit_on_time_holds_inside_a_batch():
    result = shortlist.select(
        day, GRID, batch_means=500, time_limit=10, **JOB | {"workers": VirtualClock(1, 1.0, cv=0)}
    )
    assert result.timing["wall_s"] < 11 and result.replications == 0 and result.guarantee["kind"] == "none"


def test_a_request_of_large_batches_is_simulated_in_parts_that_outlive_a_stop(monkeypatch, tmp_path):
    job = JOB | {"batch_means": 7, "procedure": "kn"}
    whole = shortlist.select(day, GRID, **job)
    monkeypatch.setattr("shortlist.engine.engine.LARGEST_SLOT", 30)
    monkeypatch.setattr("shortlist.engine.replications.store.MOST_REPLICATIONS", 50)
    shortlist.select(stopping(400), GRID, checkpoint=tmp_path / "saved", **job)
    assert archive.read(tmp_path / "saved")["state"]["stages"][0]["gathered"]
    again = shortlist.select(day, GRID, checkpoint=tmp_path / "saved", **job)
    assert (again.best, again.replications) == (whole.best, whole.replications)


@pytest.mark.parametrize("failing", ["the selection", "the baseline"])
def test_a_system_that_fails_in_the_confirmation_is_excluded(failing):
    job = JOB | {"baseline": 0, "on_error": "drop"}
    sound = shortlist.select(day, GRID, **job)
    x = sound.best["index"] if failing == "the selection" else 0
    result = shortlist.select(day, GRID, model_params={"fails": [[x, int(sound.systems.n.max()) + 3]]}, **job)
    assert [each["index"] for each in result.excluded] == [x] and result.best["index"] != x
    assert len(result.runs()) == result.replications and x not in set(result.runs()["index"])
    assert ("baseline" in result.confirmation) == ("baseline_excluded" not in codes(result)) == (x != 0)
    assert str(result) and result._repr_html_()
    with pytest.raises(shortlist.JobError, match="overflow"):
        shortlist.select(day, GRID, model_params=result.job["model"]["params"], **JOB, baseline=0)


@pytest.mark.parametrize("kept", [True, False])
@pytest.mark.parametrize("edited", range(6))
def test_a_model_edited_for_any_one_system_is_refused(edited, kept, tmp_path, monkeypatch):
    if not kept:
        monkeypatch.setattr("shortlist.engine.replications.store.MOST_REPLICATIONS", 50)
    shifts, job = [0] * 6, JOB | {"checkpoint": tmp_path / "saved"}

    def model(x, rng):
        return {"gain": rng.normal(x) + shifts[x]}

    first = shortlist.select(model, GRID, **job)
    shifts[edited] = 50
    with pytest.raises(InputError, match=f"model has changed: .* of system {edited} "):
        shortlist.select(model, GRID, **job)
    shifts[edited] = 0
    assert answer(shortlist.select(model, GRID, **job)) == answer(first)


def test_the_service_refuses_another_model_in_a_continuation(service):
    job = service.client.submit("normal", model_params={"means": [0, 3, 6]}, delta=1, seed=1)
    job.result()
    for model in ({"name": "normal", "params": {"means": [0, 9, 6]}}, {"name": "ttf"}):
        refused = service.http.post(f"/v1/jobs/{job.id}/continue", json={"model": model})
        assert refused.status_code == 422 and "the model has changed" in refused.json()["detail"]
