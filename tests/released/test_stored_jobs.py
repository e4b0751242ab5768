"""What a release stored opens, continues and finishes, and a race goes on in the form that it began with."""

import json
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from released.storing import COMMON, CUT_AT, FORMS, GRID, QUESTIONS, ROUNDS, SEARCHES, ask, model, play, search
from support.marks import quick_and_slow
from support.results import answer
from support.serving import Service

import shortlist
from shortlist.base import archive

RELEASES = sorted(Path(__file__).with_name("stored").glob("*.zip"))
BEST = 5
MODELS = {"closure": {"crn": False}, "objects": {"crn": True}}


@pytest.fixture(scope="module", params=quick_and_slow(RELEASES, RELEASES[-1:]), ids=lambda path: path.stem)
def written(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(request.param) as stored:
        stored.extractall(folder)
    return json.loads((folder / "written.json").read_text()) | {"folder": folder, "kept": request.param.stem != "0.1.0"}


@pytest.fixture(scope="module")
def jobs(written):
    if written["python"] != "{}.{}".format(*sys.version_info):
        pytest.skip(f"its functions were pickled by Python {written['python']}")
    with Service(written["folder"]) as service:
        yield {job.label: service.client.job(job.id) for job in service.client.jobs()}


def assert_finished(result):
    assert (result.stopped_by, result.best["index"]) == ("procedure", BEST)
    assert (result.guarantee["kind"], result.guarantee["delta"]) == ("pgs", pytest.approx(COMMON["delta"]))


def assert_runs_match(result, written):
    runs = result.runs()
    assert result.to_dict().get("runs_kept", False) == written["kept"]
    assert np.bincount(runs["index"]).tolist() == result.systems.n.tolist()
    assert runs.groupby("index")["value"].mean().to_numpy() == pytest.approx(result.systems.mean)


def race_in(path):
    saved = archive.read(path)
    state = (saved["state"]["stages"][0]["own"] if "format" in saved else saved["engine"])["procedure"]
    return state.get("select") or state


@pytest.mark.parametrize("stage", ["finished", "cut_short", "opening", "mid_run"])
@pytest.mark.parametrize("form", FORMS)
def test_a_checkpoint_goes_on_to_the_end(written, form, stage):
    path, then = written["folder"] / "checkpoints" / f"{form}-{stage}", written["answers"][f"{form}-{stage}"]
    began_racing = not written["kept"] and "upper" in race_in(path)
    result = shortlist.select(model, GRID, checkpoint=path, workers=0, **COMMON, **FORMS[form])
    assert_finished(result)
    assert result.history[0]["replications"] >= then["replications"]
    if stage == "finished":
        assert then["best"].items() <= result.best.items() and result.replications == then["replications"]
    if began_racing:
        assert "upper" in race_in(path) and ("reference" in race_in(path)) == form.endswith("paired")
    assert began_racing or written["kept"] or (form.startswith("screen_select") and stage == "opening")
    assert_runs_match(result, written)


@pytest.mark.parametrize("name", MODELS)
def test_a_finished_job_opens_whole_gives_its_runs_and_is_extended(written, jobs, name):
    result = jobs[f"{name}-finished"].result()
    assert result.to_dict() == written["answers"][f"{name}-finished"]
    assert result.history[-1]["replications"] == result.systems.n.sum() == result.replications
    assert_runs_match(result, written)
    fresh = shortlist.select(model, GRID, workers=0, **COMMON | MODELS[name] | {"delta": 0.3})
    assert result.extend(delta=0.3).systems.mean == pytest.approx(fresh.systems.mean)


@pytest.mark.parametrize("name", MODELS)
def test_a_job_that_was_cut_short_continues(written, jobs, name):
    assert jobs[f"{name}-cut_short"].result().to_dict() == written["answers"][f"{name}-cut_short"]
    result = jobs[f"{name}-cut_short"].resume().result()
    assert_finished(result)
    if written["kept"]:
        fresh = shortlist.select(model, GRID, workers=0, **COMMON | MODELS[name])
        assert result.reused > CUT_AT / 2 and result.systems.n.tolist() == fresh.systems.n.tolist()
    else:
        assert (result.reused, result.details["form"]) == (CUT_AT, "separate")
        assert "continued_from_state" in [each["code"] for each in result.warning_codes]


@pytest.mark.parametrize("name", MODELS)
def test_a_job_in_mid_run_resumes_by_itself(written, jobs, name):
    job = jobs[f"{name}-mid_run"]
    result, events = job.result(), list(job.stream())
    assert_finished(result)
    restart = max(place for place, event in enumerate(events) if event["type"] == "started")
    assert next(event["progress"] for event in events[restart:] if "progress" in event)["replications"] > CUT_AT / 2
    assert written["kept"] or result.details["form"] == "separate"
    assert "recovering" not in [event["type"] for event in events]


def with_kept_replications(written):
    if not written["kept"]:
        pytest.skip("that release had none of these features")


@pytest.mark.parametrize(
    "name",
    [f"{question}-{stage}" for question in QUESTIONS for stage in ("finished", "cut_short", "mid_run")]
    + ["baseline-confirming", "top-extending"],
)
def test_every_question_goes_on_from_its_checkpoint_on_the_stored_replications(written, name):
    with_kept_replications(written)
    question, stage = name.split("-")
    result = ask(question, checkpoint=written["folder"] / "checkpoints" / name)
    assert result.stopped_by == "procedure" and result.guarantee["kind"] != "none"
    assert len(result.runs()) == result.replications and result.reused > 0
    assert result.history[0]["replications"] >= min(written["answers"][name]["replications"], result.replications)
    if written["answers"][name]["stopped_by"] == "budget":
        assert answer(result) == answer(ask(question, crn=result.job["crn"]))
    elif stage == "confirming":
        assert result.confirmation == ask(question, crn=False).confirmation
    assert result.job["crn"] == QUESTIONS[question].get("crn", False)


def test_a_job_that_was_an_extension_gives_its_runs_by_stage(written, jobs):
    with_kept_replications(written)
    result = jobs["closure-extended"].result()
    assert result.to_dict() == written["answers"]["closure-extended"]
    assert result.runs()["stage"].value_counts().to_dict() == {
        "procedure": result.replications - 60,
        "confirmation": 60,
    }


def test_pickled_results_open(written):
    with_kept_replications(written)
    found = {path.name: pickle.loads(path.read_bytes()) for path in (written["folder"] / "pickles").iterdir()}
    for name, each in found.items():
        assert each.to_dict() == written["answers"][f"pickle-{name}"] and str(each)
    assert all(len(found[name].runs()) == found[name].replications for name in ("result", "own_model", "screened"))
    assert found["result"].extend(delta=0.8).reused > 0
    with pytest.raises(shortlist.InputError, match="does not hold your model"):
        found["own_model"].extend(delta=0.8)


def with_searches_and_rounds(written):
    if not (written["folder"] / "rounds").exists():
        pytest.skip("that release had neither searches nor rounds")


def assert_near_the_top(result):
    design = result.best["system"]
    assert (design["x"] - 25) ** 2 + (design["y"] - 10) ** 2 <= 50, "more than 1 below the top of the hill"
    assert result.guarantee["scope"] == "finalists" and len(result.runs()) == result.replications


@pytest.mark.parametrize("stage", ["finished", "searching", "ending"])
@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_goes_on_from_its_checkpoint(written, name, stage):
    with_searches_and_rounds(written)
    then = written["answers"][f"search_{name}-{stage}"]
    result = search(name, checkpoint=written["folder"] / "checkpoints" / f"search_{name}-{stage}")
    assert_near_the_top(result)
    assert result.reused >= 0.9 * then["replications"]
    assert stage != "finished" or result.best["system"] == then["best"]["system"]


def test_a_served_search_opens_whole_is_extended_and_resumes_by_itself(written, jobs):
    with_searches_and_rounds(written)
    result = jobs["search-finished"].result()
    assert result.to_dict() == written["answers"]["search-finished"]
    assert_near_the_top(result)
    assert_near_the_top(longer := result.extend(budget=700))
    assert longer.reused > 0
    assert_near_the_top(jobs["search-mid_run"].result())


def assert_rounds_end_well(rounds, name):
    play(rounds)
    if name == "search":
        assert_near_the_top(rounds.result())
    else:
        assert (rounds.result().best["index"], rounds.result().guarantee["kind"]) == (BEST, "pgs")


@pytest.mark.parametrize("stage", ["finished", "mid_run"])
@pytest.mark.parametrize("name", ROUNDS)
def test_rounds_keep_their_runs_owe_the_same_and_go_on_to_the_end(written, name, stage):
    with_searches_and_rounds(written)
    then = written["answers"][f"rounds-{name}-{stage}"]
    rounds = shortlist.Rounds(written["folder"] / "rounds" / f"{name}-{stage}")
    assert rounds.done == (stage == "finished")
    assert rounds.ask().to_dict("list") == then["owed"]
    assert rounds.result().replications == then["result"]["replications"]
    assert stage != "finished" or rounds.result().best["system"] == then["result"]["best"]["system"]
    assert_rounds_end_well(rounds, name)


@pytest.mark.parametrize("name", ROUNDS)
def test_served_rounds_open_whole_owe_the_same_and_go_on_to_the_end(written, jobs, name):
    with_searches_and_rounds(written)
    finished, waiting = f"served_rounds-{name}-finished", f"served_rounds-{name}-mid_run"
    assert jobs[finished].result().to_dict() == written["answers"][finished]
    assert jobs[waiting].ask().to_dict("list") == written["answers"][waiting]
    assert_rounds_end_well(jobs[waiting], name)


def test_a_first_release_job_with_a_users_own_procedure_opens_and_continues(tmp_path):
    with zipfile.ZipFile(Path(__file__).parent / "stored" / "own_procedure" / "0.1.0.zip") as stored:
        stored.extractall(tmp_path)
    written = json.loads((tmp_path / "written.json").read_text())
    if written["python"] != "{}.{}".format(*sys.version_info):
        pytest.skip(f"its functions were pickled by Python {written['python']}")
    with Service(tmp_path) as service:
        job = service.client.job(service.client.jobs()[0].id)
        assert job.result().to_dict() == written["answer"]
        result = job.resume().result()
    assert (result.procedure, result.stopped_by, result.survivors, result.reused) == ("halving", "procedure", [7], 100)


@pytest.mark.parametrize("others", [{}, {"z": 1.0}], ids=["alone", "beside another"])
def test_replications_that_were_kept_without_a_models_series_are_reused(others, tmp_path, monkeypatch):
    def day(x, rng):
        return {"y": rng.normal(size=4)[x] + 0.1 * x, "trace": rng.normal(size=6).tolist(), **others}

    def select(budget, **more):
        job = {"objective": "y", "goal": "max", "delta": 0.05, "seed": 1, "workers": 0}
        return shortlist.select(day, {"x": range(4)}, budget=budget, **job, **more)

    with monkeypatch.context() as released:  # which dropped a series
        released.setattr("shortlist.models.adapters.outputs.is_series", lambda value: False)
        select(300, checkpoint=tmp_path / "job")
    select(450, checkpoint=tmp_path / "job")
    result, fresh = select(600, checkpoint=tmp_path / "job"), select(600)
    assert result.reused == 450 and not result.warnings and "series" in fresh.to_dict()
    assert result.runs().equals(fresh.runs())
