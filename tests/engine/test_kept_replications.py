"""A result's replications: they are the ones used, they are read back, and those not kept are simulated again."""

import pickle

import numpy as np
import pandas as pd
import pytest

import shortlist

GRID = {"x": range(6)}
LIMIT = {"output": "wait", "at_most": 3.5, "margin": 0.5}
JOBS = {
    "race": {"delta": 0.4},
    "crn": {"delta": 0.2, "crn": True},
    "paired": {"delta": 0.2, "crn": True, "paired": True},
    "ahead": {"procedure": "kn", "delta": 0.4, "workers": shortlist.VirtualClock(8)},
    "ahead of the confirmation": {"delta": 0.4, "baseline": 0, "workers": shortlist.VirtualClock(8)},
    "batches": {"delta": 0.4, "batch_means": 3},
    "limit and baseline": {"delta": 0.4, "subject_to": [LIMIT], "baseline": 0, "confirm": 40},
    "cut short": {"delta": 0.01, "budget": 333},
    "two stages": {"procedure": "screen_select", "delta": 0.4},
    "arrival": {"procedure": "bipass", "budget": 900, "order": "arrival", "workers": shortlist.VirtualClock(3)},
}


def day(system, rng):
    luck = rng.normal(size=6)
    return {"gain": 0.3 * system["x"] + luck[0] + 0.5 * luck[system["x"]], "wait": system["x"] + rng.normal()}


def select(model=day, systems=GRID, **job):
    return shortlist.select(model, systems, **{"goal": "max", "objective": "gain", "seed": 3, "workers": 0} | job)


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_the_runs_are_those_behind_the_result(job):
    result = select(**job)
    runs = result.runs()
    assert list(runs) == ["index", "x", "replication", "value", "gain", "wait", *["stage"] * ("baseline" in job)]
    assert len(runs) == result.replications and result.runs_kept and result.reused == 0
    assert not runs.duplicated(["index", "replication"]).any()
    own = runs[runs.groupby("index").cumcount() < result.systems.n[runs["index"]]].groupby("index")
    assert own["value"].mean().to_numpy() == pytest.approx(result.systems.mean)
    assert own["wait"].mean().to_numpy() == pytest.approx(result.systems["output:wait"])
    last = runs.iloc[-1]
    where = {"system": int(last["index"]), "replication": int(last["replication"])}
    again = shortlist.replay(day, GRID, objective="gain", seed=3, **where)
    assert again == {"gain": last["value"], "wait": last["wait"]}
    assert result.runs([4, 1]).equals(runs[runs["index"].isin([1, 4])].reset_index(drop=True))


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_past_the_limit_they_are_simulated_again(job, monkeypatch):
    kept = select(**job)
    monkeypatch.setattr("shortlist.engine.replications.store.MOST_REPLICATIONS", 50)
    result = select(**job)
    assert not result.runs_kept and "were not kept, being more than 50" in result.notes[-1]
    pd.testing.assert_frame_equal(result.runs(), kept.runs())
    pd.testing.assert_frame_equal(result.runs(2), kept.runs(2))


def test_a_model_that_has_changed_gives_no_runs(monkeypatch):
    monkeypatch.setattr("shortlist.engine.replications.store.MOST_REPLICATIONS", 50)
    shift = [0.0]
    result = select(lambda system, rng: {"gain": day(system, rng)["gain"] + shift[0]}, delta=0.4)
    shift[0] = 0.001
    with pytest.raises(shortlist.JobError, match="The model has changed"):
        result.runs()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("name", ["race", "crn", "paired"])
def test_screen_reads_an_export_back(name, suffix, tmp_path):
    systems = [{"name": f"Café {x}", "x": x, "shifts": [x, 8], "value": x / 2 or None} for x in range(6)]
    result = select(systems=systems, **JOBS[name])
    result.export_runs(path := tmp_path / f"runs.{suffix}")
    for data in (path, result.runs()):
        screened = shortlist.screen(data, goal="max", crn=name != "race")
        assert "exported replications" in screened.reading["statement"]
        assert screened.table.columns()["name"].tolist() == [each["name"] for each in systems]
        assert result.best["system"]["name"] in screened.survivor_names
        if name == "race":
            assert screened.systems.n.tolist() == result.systems.n.tolist()
            assert screened.systems.mean == pytest.approx(result.systems.mean)


def test_columns_never_collide():
    def model(system, rng):
        return {"gain": rng.normal(), "value": 1.0, "size": 2.0}

    runs = select(model, {"replication": [1, 2], "size": [7]}, budget=40).runs()
    assert list(runs) == [
        "index",
        "system.replication",
        "system.size",
        "replication",
        "value",
        "gain",
        "size",
        "output.value",
    ]


def test_the_runs_outlive_a_checkpoint_and_a_pickle(tmp_path):
    select(delta=0.1, budget=200, checkpoint=tmp_path / "saved")
    result = select(lambda system, rng: day(system, rng), delta=0.1, checkpoint=tmp_path / "saved", same_model=True)
    runs = pickle.loads(pickle.dumps(result)).runs()
    assert result.runs_kept and len(runs) == result.replications > 200
    assert runs.groupby("index")["value"].mean().to_numpy() == pytest.approx(result.systems.mean)


def test_a_dropped_system_has_no_runs():
    def flaky(system, rng):
        if system["x"] == 5 and rng.random() < 0.05:
            raise ValueError("overflow")
        return day(system, rng)

    result = select(flaky, delta=0.1, on_error="drop")
    assert [each["index"] for each in result.excluded] == [5]
    assert np.bincount(result.runs()["index"], minlength=6).tolist() == result.systems.n.tolist()


def test_bad_requests_are_refused(tmp_path):
    result = select(delta=1.0)
    with pytest.raises(shortlist.InputError, match="from 0 to 5"):
        result.runs([6])
    with pytest.raises(shortlist.InputError, match="parquet"):
        result.export_runs(tmp_path / "runs.txt")
    screened = shortlist.screen(result.runs(), goal="max")
    assert screened.runs()["value"].tolist() == result.runs()["value"].tolist()
    with pytest.raises(shortlist.InputError, match="has no model to run"):
        screened.extend(delta=1)
