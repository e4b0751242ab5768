"""A job in rounds has the live job's answer, takes results as people bring them, and loses nothing."""

import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support.results import answer

import shortlist
from shortlist import InputError, Rounds

WARDS = [{"name": f"Ward {letter}", "nurses": nurses} for nurses, letter in enumerate("ABCDEF")]
JOB = {"goal": "min", "objective": "wait", "delta": 1.0, "seed": 1, "crn": False}
LIMIT = {"output": "cost", "at_most": 3.5, "margin": 0.5}
TRADE_OFF = [{"output": name, "goal": "min", "delta": 1.5} for name in ("wait", "cost")]
QUESTIONS = {
    "best": {},
    "crn and a baseline": {"crn": True, "baseline": "Ward A"},
    "limit": {"subject_to": [LIMIT]},
    "formula in batches": {"objective": "wait + 0.1 * cost + 0.1 * nurses", "batch_means": 2},
    "condition": {"objective": "wait > 9", "delta": 0.3},
    "pareto": {"procedure": "pareto", "objectives": TRADE_OFF, "objective": None, "delta": None},
    "kn": {"procedure": "kn"},
    "ocba": {"procedure": "ocba", "budget": 200, "delta": None},
}


def day(nurses, seed):
    rng = np.random.default_rng(seed)
    return {"wait": 10 - 0.6 * nurses + rng.normal(0, 2, 6)[nurses], "cost": nurses + rng.normal()}


def run(todo, model=day):
    return todo.join(
        pd.DataFrame([model(*each) for each in zip(todo["nurses"], todo["seed"], strict=True)], todo.index)
    )


def finish(rounds, work=run):
    while not rounds.done:
        rounds.tell(work(rounds.ask()))
    return rounds.result()


@pytest.fixture
def rounds(tmp_path):
    return Rounds(tmp_path / "ward.shortlist", WARDS, **JOB)


@pytest.mark.parametrize("question", QUESTIONS.values(), ids=QUESTIONS)
def test_the_answer_is_the_live_jobs(question, tmp_path):
    result = finish(Rounds(tmp_path / "job", WARDS, **JOB | question))
    live = shortlist.select(day, WARDS, workers=0, **JOB | question)
    assert answer(result) == answer(live)
    pd.testing.assert_frame_equal(result.runs(), live.runs())


def test_a_system_that_fails_is_dropped_as_it_is_live(tmp_path):
    def fragile(nurses, seed):
        return day(nurses, seed) | ({"wait": None} if nurses == 5 and seed % 7 == 0 else {})

    result = finish(Rounds(tmp_path / "job", WARDS, on_error="drop", **JOB), lambda todo: run(todo, fragile))
    live = shortlist.select(fragile, WARDS, on_error="drop", workers=0, **JOB)
    assert (result.best, result.replications) == (live.best, live.replications)
    assert [each["index"] for each in result.excluded] == [5]


def test_rows_come_in_any_order_in_parts_and_twice(rounds):
    todo = rounds.ask(90)
    assert len(todo) == 90 and list(todo) == ["index", "name", "nurses", "replication", "seed"]
    assert todo.attrs["left"]["runs"][0] >= 90 and "Round 1 needs 90 runs of 6 systems" in todo.attrs["statement"]
    results = run(todo).sample(frac=1, random_state=0)
    for part in (results[:40], results[20:50], pd.concat([results[:50]] * 2)):
        rounds.tell(part)
    again = Rounds(rounds.path)
    pd.testing.assert_frame_equal(again.ask(), todo.loc[sorted(results.index[50:])].reset_index(drop=True))
    assert again.result().stopped_by == "user" and "not finished" in str(again.result())
    assert answer(finish(again)) == answer(shortlist.select(day, WARDS, workers=0, **JOB)) and again.ask().empty


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (
            lambda r: r.drop(columns="seed").assign(replication=r.replication + 900),
            "row 1: replication 900 of system 0 .* not asked",
        ),
        (lambda r: r.assign(wait=r.wait + 1), "row 1: replication 0 of system 0 .* when it was first told"),
        (lambda r: pd.concat([r, r[-1:].assign(wait=0.0)]), "elsewhere in this file"),
        (lambda r: r.assign(nurses=r.nurses[::-1].to_numpy()), "row 1, column 'nurses': 5 is not that of system 0"),
        (lambda r: r.assign(seed=r.seed + 1), "asked for with the seed"),
        (lambda r: r.assign(index=r["index"] + 1).drop(columns=["name", "nurses"]), "6 was not asked for"),
        (lambda r: r.rename(columns={"wait": "wiat"}), "did you mean 'wiat'"),
        (lambda r: r.assign(wait=["12 or so", *r.wait[1:]]), "'12 or so' is not a number"),
        (lambda r: r.assign(status=["abgebrochen", *["ok"] * (len(r) - 1)]), "column 'status' says how runs ended"),
        (lambda r: r.groupby("name").wait.agg(["count", "mean", "std"]), "summaries"),
        (lambda r: r[["name", "cost"]], "the job needs 'wait'"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_nothing_of_it_is_taken(rounds, spoil, words):
    results = run(rounds.ask())
    rounds.tell(results[:3])
    saved = rounds.path.read_bytes()
    with pytest.raises(InputError, match=words):
        rounds.tell(spoil(results))
    assert rounds.path.read_bytes() == saved


def test_a_crash_while_writing_loses_nothing(rounds, monkeypatch):
    todo = rounds.ask()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("os.fsync", lambda file: (_ for _ in ()).throw(KeyboardInterrupt))
        rounds.tell(run(todo))
    pd.testing.assert_frame_equal(Rounds(rounds.path).ask(), todo)


def test_a_run_that_comes_back_empty_twice_has_failed(rounds):
    results = run(rounds.ask())
    rounds.tell(results.assign(wait=results.wait.mask(results.index == 2)))
    with pytest.raises(shortlist.JobError, match=r"System 0 .* replication 2: the simulator gave no value"):
        rounds.tell(rounds.ask().assign(wait=None))
    assert rounds.ask()[["index", "replication"]].values.tolist() == [[0, 2]]
    rounds.tell(results)
    assert finish(rounds).best == shortlist.select(day, WARDS, workers=0, **JOB).best


@pytest.mark.parametrize("output", ["wait", "cost"])
@pytest.mark.parametrize("bad", ["failed", np.inf])
def test_a_failed_run_that_is_made_again_replaces_the_whole_row(output, bad, tmp_path):
    job = JOB | QUESTIONS["limit"]
    rounds = Rounds(tmp_path / "job", WARDS, **job)
    results = run(rounds.ask())
    spoilt = results.astype({output: object})
    spoilt.loc[2:3, ["wait", "cost"]] = 77.0
    spoilt.loc[2:3, output] = bad
    with pytest.raises(shortlist.JobError, match=r"System 0 .* replication 2: .* Run what failed again"):
        rounds.tell(spoilt)
    assert rounds.ask()[["index", "replication"]].values.tolist() == [[0, 2], [0, 3]]
    rounds.tell(results[2:4])
    assert answer(finish(rounds)) == answer(shortlist.select(day, WARDS, workers=0, **job))


def test_systems_that_are_tried_in_turn_share_their_rounds(tmp_path):
    def staffing(nurses, seed):
        return {"wait": np.random.default_rng(seed).normal(40 - nurses, 1)}

    limit = {"output": "wait", "at_most": 10.5, "margin": 0.4}
    job = {"systems": {"nurses": range(40)}, "goal": "min", "objective": "nurses", "subject_to": [limit], "seed": 1}
    rounds = Rounds(tmp_path / "job", **job)
    result, live = (
        finish(rounds, lambda todo: run(todo, staffing)),
        shortlist.select(staffing, workers=0, crn=False, **job),
    )
    assert answer(result) == answer(live) and result.best["index"] == 30
    assert rounds.round()["number"] <= 6 and rounds.round()["told"] <= 3 * live.replications


def desktop_tool(layout):
    """It runs "scenario s, n times" on random numbers of its own, and numbers each export's runs from 1."""
    rng, everything = np.random.default_rng(2), []

    def export(todo):
        rows = [
            {"Scenario": name, "Replication": run + 1, "Wait": day(nurses, rng)["wait"]}
            for name, nurses, count in todo[["name", "nurses", "count"]].values
            for run in range(count)
        ]
        everything.extend(rows)
        table = pd.DataFrame(everything if layout == "one growing sheet" else rows)
        if layout == "wide":
            table = table.pivot(index="Replication", columns="Scenario", values="Wait").reset_index()
        elif layout == "one growing sheet":
            table = table.drop(columns="Replication")
        return table.to_csv(index=False, sep=";", decimal=",").encode()

    return export, everything


@pytest.mark.parametrize("layout", ["long", "wide", "one growing sheet"])
def test_a_tool_that_takes_only_counts(rounds, layout):
    export, everything = desktop_tool(layout)
    rounds.tell(export(pd.DataFrame(WARDS).assign(count=4)))  # made beforehand
    while not rounds.done:
        todo = rounds.ask(counts=True)
        assert todo["index"].is_unique and todo["first"].min() >= 4
        for _ in range(1 + bool(file := export(todo))):
            rounds.tell(file)
    made, runs = pd.DataFrame(everything), rounds.result().runs()
    assert rounds.round()["told"] == len(made) and rounds.result().guarantee["kind"] == "pgs"
    for name, own in runs.groupby("name"):
        assert own["value"].tolist() == made[made.Scenario == name].Wait.tolist()[: len(own)]


def test_a_tool_that_reuses_its_seeds_every_round_is_found_out(tmp_path):
    def same_again(todo):
        return run(todo.assign(seed=todo.groupby("index").cumcount())).drop(columns="seed")

    result = finish(Rounds(tmp_path / "job", WARDS, **JOB | {"delta": 0.4}), same_again)
    assert "not_independent" in [each["code"] for each in result.warning_codes]
    assert result.guarantee["kind"] == "none"


def test_the_file_goes_on_with_another_question_but_not_another_job(rounds):
    finish(rounds)
    more, job = [*WARDS, {"name": "Ward G", "nurses": 2}], JOB | {"delta": 0.6}
    wider = Rounds(rounds.path, more, **job | {"seed": None})
    assert not wider.done and answer(finish(wider)) == answer(shortlist.select(day, more, workers=0, **job))
    for systems, changes in ((WARDS[::-1], {}), (more, {"seed": 2})):
        with pytest.raises(InputError, match="its runs are those of a job with"):
            Rounds(rounds.path, systems, **job | changes)
    with pytest.raises(InputError, match="there is no"):
        Rounds(rounds.path.with_name("other"))
    with pytest.raises(InputError, match="no clock"):
        Rounds(rounds.path.with_name("other"), WARDS, time_limit=5, **JOB)
    with pytest.raises(InputError, match="in rounds"):
        shortlist.select({"external": True}, WARDS, workers=0, **JOB)


def test_screen_points_here_when_several_survive():
    rng = np.random.default_rng(0)
    tied, clear = ({"a": rng.normal(0, 1, 20), "b": rng.normal(gap, 1, 20)} for gap in (0, 9))
    assert ["Rounds" in str(shortlist.screen(data, goal="max")) for data in (tied, clear)] == [True, False]


def test_the_commands_with_a_spreadsheet(tmp_path):
    def command(*words):
        done = subprocess.run(
            [sys.executable, "-P", "-m", "shortlist", *words], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done

    job = {"model": {"objective": "wait"}, "systems": WARDS, "goal": "min", "procedure": {"delta": 1}, "seed": 1}
    (tmp_path / "ward.json").write_text(json.dumps(job))
    assert "Round 1 needs 3,000 runs" in command("ask", "ward.json", "-o", "todo.xlsx", "--size", "3000").stderr
    run(pd.read_excel(tmp_path / "todo.xlsx", engine="calamine")).to_excel(tmp_path / "results.xlsx", index=False)
    result = json.loads(command("tell", "ward.shortlist", "results.xlsx", "--json").stdout)
    assert result["best"]["n"] == shortlist.select(day, WARDS, workers=0, **JOB).best["n"]


def test_on_a_service_the_job_waits_with_no_place_and_is_continued(service):
    job = service.client.submit({"external": True}, WARDS, **JOB)
    results = run(job.ask())
    assert job.status() == "waiting" and job.round()["owed"] == len(results)
    assert pd.read_csv(io.BytesIO(job.file_to_run())).equals(results.drop(columns=["wait", "cost"]))
    with pytest.raises(InputError, match="not asked for"):
        job.tell(results.drop(columns="seed").assign(replication=999))
    results.to_parquet(file := io.BytesIO())
    job.tell(file.getvalue())
    assert job.stop().result().stopped_by == "user"
    with pytest.raises(shortlist.ServiceError, match="has ended"):
        job.ask()
    job = job.resume()
    while not job.round()["done"]:
        job.tell(run(job.ask()))
    live = shortlist.select(day, WARDS, workers=0, **JOB)
    assert answer(job.result()) == answer(live) and job.runs().equals(live.runs())
    assert job.extend(delta=3.0).result().stopped_by == "procedure"
    assert service.client.submit({"external": True}, WARDS, **JOB).cancel().status() == "cancelled"
    with pytest.raises(shortlist.ServiceError, match="not external"):
        service.client.submit("normal", delta=1).ask()


def test_a_search_goes_in_rounds_too(tmp_path):
    def bowl(nurses, seed):
        return {"wait": (nurses - 2.2) ** 2 + np.random.default_rng(seed).normal(0, 0.3)}

    space, job = {"nurses": (0.0, 5.0)}, JOB | {"budget": 150, "delta": 0.5}
    Rounds(tmp_path / "job", space, **job).ask()
    result = finish(Rounds(tmp_path / "job"), lambda todo: run(todo, bowl))
    live = shortlist.search(bowl, space, workers=0, **job)
    assert answer(result) == answer(live) and result.runs().equals(live.runs())
