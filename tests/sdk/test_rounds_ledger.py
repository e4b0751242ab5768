"""Runs from a spreadsheet count once however they are sorted, split or sent again, and mistakes can be undone."""

import csv
import doctest
import io
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer import Typer
from typer.testing import CliRunner

import shortlist
from shortlist import InputError, JobError, Rounds
from shortlist.cli import rounds as commands

PLANS = [{"name": name, "x": x} for x, name in enumerate(["Lean", "Today", "Full"])]
JOB = {"goal": "min", "objective": "wait", "delta": 0.01, "seed": 1}
OUTPUTS = {
    "exact": lambda rng, n: rng.normal(20, 4, n),
    "one decimal": lambda rng, n: rng.normal(20, 4, n).round(1),
    "counts": lambda rng, n: rng.poisson(20, n),
    "often zero": lambda rng, n: rng.normal(1, 2, n).clip(0).round(3),
    "yes or no": lambda rng, n: rng.integers(0, 2, n),
}


@pytest.fixture(autouse=True)
def no_forecasts(monkeypatch):
    """These jobs are never meant to end, and rehearsing that is slow."""
    monkeypatch.setattr("shortlist.engine.rounds.playback.Playback._runs_left", lambda self: [])


@pytest.fixture
def rounds(tmp_path):
    return Rounds(tmp_path / "job", PLANS, **JOB)


def made(todo, seed=0, output="exact"):
    return todo.assign(wait=OUTPUTS[output](np.random.default_rng(seed), len(todo)))


def counts(told):
    return {name: count for name, count in told.items() if count and name not in ("owed", "statement")}


def values(table):
    return sorted(zip(table["name"], table["wait"], strict=True))


@pytest.mark.parametrize("columns", [["name", "wait"], ["x", "run", "wait"]], ids=["no numbers", "its own numbers"])
@pytest.mark.parametrize("output", OUTPUTS)
def test_one_growing_sheet_that_is_sorted_and_sent_twice(rounds, output, columns):
    sheet = pd.DataFrame()
    for number, size in enumerate([60, 45, 90]):
        sheet = pd.concat([sheet, new := made(rounds.ask(size), number, output)], ignore_index=True)
        sent = sheet.assign(run=sheet.groupby("name").cumcount() + 1).sort_values("wait")[columns]
        assert counts(rounds.tell(sent)) == {"new": len(new)} | ({"known": len(sheet) - len(new)} if number else {})
        assert counts(rounds.tell(sent[::-1])) == {"known": len(sheet)}
    assert values(rounds.told()) == values(sheet)


@pytest.mark.parametrize("output", OUTPUTS)
def test_fresh_runs_are_not_taken_for_repeats(tmp_path, output):
    rounds = Rounds(tmp_path / "job", PLANS, **JOB)
    for seed in range(6):
        new = made(rounds.ask(30), seed, output)
        assert counts(rounds.tell(new[["name", "wait"]])) == {"new": len(new)}


@pytest.mark.parametrize("output", ["exact", "one decimal"])
def test_half_a_sheet_and_then_all_of_it(rounds, output):
    rounds.tell(made(rounds.ask(150), 0, output)[["name", "wait"]])
    sheet = made(rounds.ask(60), 1, output)[["name", "wait"]].sample(frac=1, random_state=0)
    assert counts(rounds.tell(sheet.assign(wait=sheet.wait[:30]))) == {"new": 30, "blank": 30}
    assert counts(rounds.tell(sheet.sort_values("wait"))) == {"new": 30, "known": 30}


def test_a_sheet_that_comes_back_with_fewer_decimals_is_known(rounds):
    sheet = made(rounds.ask(60))[["name", "wait"]]
    rounds.tell(sheet[:40])
    assert counts(rounds.tell(sheet.round(2))) == {"new": 20, "known": 40}


@pytest.mark.parametrize("columns", [["index", "replication", "wait"], ["name", "run", "wait"], ["name", "wait"]])
def test_a_mended_value_is_asked_about_replaced_and_taken_back(rounds, columns):
    right = made(rounds.ask(60)).assign(run=lambda each: each.replication + 1)
    typed = right.assign(wait=right.wait.mask(right.index == 7, 1188))
    rounds.tell(typed[columns])
    with pytest.raises(InputError, match=r"row \d+: .* here and 1188 when it was first told") as refusal:
        rounds.tell(right.sort_values("wait")[columns])
    assert refusal.value.candidates[0].options == {"replace": True} and values(rounds.told()) == values(typed)
    assert counts(rounds.tell(right.sort_values("wait")[columns], replace=True)) == {"known": 59, "changed": 1}
    assert values(rounds.told()) == values(right)
    Rounds(rounds.path).undo()
    assert values(rounds.told()) == values(typed)
    rounds.undo()
    assert rounds.round()["owed"] == 60 and rounds.told().empty
    with pytest.raises(InputError, match="no upload"):
        rounds.undo()


def test_one_row_with_its_own_number_mends_that_run(rounds):
    sheet = made(rounds.ask(60)).assign(run=lambda each: each.replication + 1)[["name", "run", "wait"]]
    rounds.tell(sheet[:50])
    with pytest.raises(InputError, match="run 4 of system 0"):
        rounds.tell(sheet[3:4].assign(wait=5.0))
    assert counts(rounds.tell(sheet[3:4].assign(wait=5.0), replace=True)) == {"changed": 1}
    assert rounds.told().wait[3] == 5 and counts(rounds.tell(sheet[50:])) == {"new": 10}


def test_the_runs_told_can_be_mended_and_sent_back(rounds):
    rounds.tell(made(rounds.ask(60))[["name", "wait"]])
    told = pd.read_excel(io.BytesIO(rounds.file_of_told("xlsx")), engine="calamine")
    told.loc[5, "wait"] = 11.88
    assert counts(rounds.tell(told, replace=True)) == {"known": 59, "changed": 1} and rounds.told().wait[5] == 11.88


def test_where_it_cannot_tell_it_asks(rounds):
    rounds.ask(90)
    rounds.tell(pd.DataFrame({"name": ["Lean", "Full"] * 2, "wait": [0, 0, 1, 1]}))
    again = pd.DataFrame({"name": ["Lean", "Full"] * 3, "wait": [1, 1, 0, 1, 0, 0]})
    with pytest.raises(InputError, match="by chance"):
        rounds.tell(again)
    assert [rounds.preview(again, new=new)["new"] for new in (True, False)] == [6, 2]


def test_sorted_results_are_used_in_an_order_that_has_nothing_to_do_with_them(tmp_path):
    ranks = []
    for seed in range(12):
        rounds = Rounds(tmp_path / str(seed), PLANS, **JOB | {"seed": seed, "delta": 50})
        rounds.tell(made(rounds.ask(90), seed)[["name", "wait"]].sort_values("wait"))
        ranks += rounds.told().groupby("name").wait.apply(lambda each: each.rank(pct=True)[:10].mean()).tolist()
    assert stats.ttest_1samp(ranks, 31 / 60).pvalue > 0.001


def test_sorted_results_cannot_be_paired_without_numbers(tmp_path):
    rounds = Rounds(tmp_path / "job", PLANS, crn=True, **JOB)
    with pytest.raises(InputError, match="cannot be paired"):
        rounds.tell(made(rounds.ask(60))[["name", "wait"]].sort_values("wait"))


@pytest.mark.parametrize("on_error", ["fail", "drop"])
def test_blank_rows_are_all_still_owed(tmp_path, on_error):
    rounds = Rounds(tmp_path / "job", PLANS, on_error=on_error, **JOB)
    sheet = made(rounds.ask(90))
    half = sheet.assign(wait=sheet.wait[::2])
    assert counts(rounds.tell(half)) == {"new": 45, "blank": 45} and counts(rounds.tell(half))["blank"] == 45
    assert len(rounds.ask()) == 45 and not rounds.result().to_dict().get("excluded")


@pytest.mark.parametrize("columns", [["index", "replication"], ["name"]])
@pytest.mark.parametrize("mark", [{"wait": 0.0, "status": "FAILED"}, {"wait": "failed"}, {"wait": 0.0, "ok": False}])
def test_failed_rows_are_never_results(rounds, columns, mark):
    sheet = made(rounds.ask(60))
    with pytest.raises(JobError, match="so did 19 more"):
        rounds.tell(sheet[sheet.name == "Full"][columns].assign(**mark), value="wait")
    assert rounds.told().get("wait", pd.Series()).isna().all() and len(rounds.ask()) == 60
    assert counts(rounds.tell(sheet[[*columns, "wait"]])) == {"new": 60}


@pytest.mark.parametrize("question", [{"procedure": "ocba", "delta": None}, {"delta": 0.3}, {"procedure": "kn"}])
def test_a_budget_caps_the_runs_that_are_handed_out(tmp_path, question):
    rounds = Rounds(tmp_path / "job", {"x": range(6)}, budget=160, **JOB | question)
    while not rounds.done:
        todo = rounds.ask(500)
        rounds.tell(todo.assign(wait=np.random.default_rng(todo.seed.tolist()).normal(todo.x // 2)))
    assert len(rounds.told()) <= 160 and rounds.result().stopped_by == "budget"


def played(rounds, model):
    while not rounds.done:
        todo = rounds.ask()
        made = [model(run.x, np.random.default_rng(run.seed)) for run in todo.itertuples()]
        rounds.tell(pd.concat([todo, pd.DataFrame(made)], axis=1))
    return rounds.result()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("delta", [None, 0.01])
def test_runs_that_were_guessed_wrongly_leave_the_baseline_its_comparison(tmp_path, delta, seed):
    job = JOB | {"budget": 300, "baseline": 5, "delta": delta, "seed": seed}
    rounds = Rounds(tmp_path / "job", {"x": range(6)}, **job)
    result = played(rounds, lambda x, rng: {"wait": rng.normal(x // 2)})
    assert len(rounds.told()) <= 300 and result.stopped_by == "budget" and result.confirmation["n"] >= 30
    assert Rounds(tmp_path / "job").result().to_dict() == result.to_dict()


def test_a_search_wastes_none_of_its_budget(tmp_path):
    limit = {"output": "load", "at_most": 5, "margin": 0.2}
    rounds = Rounds(tmp_path / "job", {"x": (0.0, 10.0)}, subject_to=limit, budget=250, **JOB)
    result = played(rounds, lambda x, rng: {"wait": rng.normal(-x), "load": rng.normal(x)})
    assert result.discarded == 0 and result.confirmation["n"] >= 10


@pytest.mark.parametrize("question", [JOB | {"delta": "10%"}, {"procedure": "compare", "precision": "10%", "seed": 1}])
def test_a_share_for_delta_and_a_comparison_go_in_one_growing_sheet(tmp_path, question):
    rounds, sheet = Rounds(tmp_path / "job", PLANS, **question), pd.DataFrame()
    while not rounds.done:
        new = made(rounds.ask(), len(sheet))
        sheet = pd.concat([sheet, new.assign(wait=new.wait + 3 * new.x, cost=new.wait + 50)])
        rounds.tell(sheet[["name", "wait", "cost"]].sort_values("cost"))
    assert values(rounds.told()) == values(sheet) and rounds.result().guarantee["kind"] != "none"


def test_two_tellers_lose_nothing(rounds):
    sheet = made(rounds.ask(60))

    def tell(part):
        own = Rounds(rounds.path)
        for row in range(len(part)):
            own.tell(part[row : row + 1])

    tellers = [threading.Thread(target=tell, args=[sheet[start:24:2]]) for start in (0, 1)]
    for step in ("start", "join"):
        for each in tellers:
            getattr(each, step)()
    assert rounds.round()["told"] == 24


def test_what_is_handed_out_comes_back(tmp_path):
    systems = {"+staff": [1 / 30, 2 / 3], "flag": ["-O2", "+10%"]}
    rounds = Rounds(tmp_path / "job", systems, **JOB)
    header, *rows = csv.reader(io.StringIO(rounds.file_to_run().decode()))
    assert {row[2] for row in rows} == {"-O2", "+10%"}
    sheet = made(pd.DataFrame(rows, columns=header)).assign(**{header[1]: [f"{float(row[1]):.9f}" for row in rows]})
    for columns in ([*header, "wait"], [*header[1:3], "wait"]):
        assert rounds.preview(sheet[columns].to_csv(index=False).encode())["new"] == len(rows)
    risky = Rounds(tmp_path / "risky", {"flag": ["=1+1", "-cmd|x!A1"]}, **JOB)
    with pytest.raises(InputError, match="xlsx"):
        risky.file_to_run("csv")
    assert set(pd.read_excel(io.BytesIO(risky.file_to_run("xlsx")), engine="calamine").flag) == {"=1+1", "-cmd|x!A1"}


def test_the_commands_keep_results_that_were_typed_in(rounds, tmp_path):
    def command(*words):
        return CliRunner().invoke(app, [words[0], str(rounds.path), *map(str, words[1:])])

    commands.register(app := Typer())
    todo = tmp_path / "todo.csv"
    assert command("ask", "-o", todo).exit_code == command("ask", "-o", todo).exit_code == 0
    made(pd.read_csv(todo)).to_csv(todo, index=False)
    typed = todo.read_bytes()
    assert command("ask", "-o", todo).exit_code != 0 and todo.read_bytes() == typed
    assert "new runs; none still owed" in command("tell", todo).output and "wait" in command("told").output
    assert "Round 1 needs" in command("undo").output and command("tell", todo).exit_code == 0
    assert command("ask", "-o", todo).exit_code == 0 and "wait" not in todo.read_text()


@pytest.mark.parametrize("call", [shortlist.Rounds, shortlist.screen])
def test_the_example_in_the_docstring_runs(call):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(call):
        runner.run(example)
    assert runner.tries and not runner.failures
