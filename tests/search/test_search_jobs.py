"""`shortlist.search`, through the engine."""

import base64
import enum
import html
import inspect
import json
import pickle
import re
import subprocess

import numpy as np
import pytest
from scipy.stats import binom
from support.serving import SHORTLIST

import shortlist
from shortlist.base import archive
from shortlist.drafting.draft import draft_search
from shortlist.engine.replications import store
from shortlist.engine.run import in_process
from shortlist.engine.search.searching import Searching
from shortlist.procedures.search.finalists import FinalistPoints
from shortlist.procedures.search.rule import Search

SPACE = {"n": range(2, 30), "share": (0.0, 0.6), "rule": ["fifo", "shortest"]}
WHOLE = {"a": range(20), "b": range(20)}
HERE = {"goal": "min", "seed": 1, "workers": 0, "progress": False}


def true_stay(n, share, rule):
    return 10 + 0.1 * (n - 17) ** 2 + 30 * (share - 0.2) ** 2 + 3 * (rule == "fifo")


def stay(n, share, rule, rng):
    return true_stay(n, share, rule) + rng.normal() + 0.3 * np.sin(n + 40 * share + 50 * rng.random())


def bowl(a, b, rng):
    return abs(a - 12) + abs(b - 5) + rng.normal() + 0.2 * np.sin(a * 7 + b + 50 * rng.random())


def search(model=stay, space=SPACE, **options):
    return shortlist.search(model, space, **HERE | {"budget": 200} | options)


def answer(result):
    varying = ("timing", "discarded", "reused")
    return {key: it for key, it in result.to_dict().items() if key not in varying}, result.to_pandas().to_csv()


@pytest.fixture(scope="module")
def found():
    return search(where="280 * n <= 4000", delta=1, baseline={"n": 40, "share": 1 / 3, "rule": "fifo"}, budget=250)


def test_it_finds_the_best_allowed_design_and_claims_only_of_its_finalists(found):
    best, about = found.best["system"], found.search
    assert true_stay(**best) < true_stay(14, 0.2, "shortest") + 0.5
    assert found.guarantee["scope"] == "finalists" and found.guarantee["statement"].startswith("Among the finalists")
    assert (found.table.columns()["n"][1:] <= 14).all() and found.replications <= 250
    assert np.flatnonzero(found.systems["finalist"]).tolist() == about["finalists"]
    assert np.isnan(found.systems["gap_high"][~found.systems["finalist"]]).all()
    assert "Search     " in str(found) and "better sample mean" not in str(found)


def test_a_baseline_outside_the_space_is_run_as_written(found):
    gain = found.confirmation["baseline"]
    assert gain["system"] == {"n": 40, "share": 1 / 3, "rule": "fifo"} and 0 not in found.search["finalists"]
    assert gain["low"] <= true_stay(**found.best["system"]) - true_stay(**gain["system"]) <= gain["high"]


def test_each_stage_has_replication_numbers_of_its_own(found):
    runs = found.runs()
    numbers = runs.groupby("stage").replication.agg(["min", "max"]).loc[["search", "procedure", "confirmation"]]
    assert (np.diff(numbers.values.ravel()) > 0).all() and len(runs) == found.replications
    raced = runs[runs.stage == "procedure"].groupby("index").value.mean()
    assert found.systems["mean"][raced.index] == pytest.approx(raced.values)
    row = runs.iloc[100]
    design = found.table.row(int(row["index"]))
    again = {"system": int(row["index"]), "replication": int(row.replication), "design": design}
    assert shortlist.replay(stay, SPACE, **again, seed=1) == row.value


def test_the_report_shows_the_progress_and_guesses_no_effects_from_single_runs(found, tmp_path):
    found.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    drawn = b"".join(map(base64.b64decode, re.findall(r'base64,([^"]+)"', page))).decode()
    assert "Progress of the search" in drawn and "What moves" not in drawn and '"space"' in html.unescape(page)
    assert pickle.loads(pickle.dumps(found)).to_pandas().equals(found.to_pandas())


def test_the_answer_is_the_same_on_other_workers_and_from_every_checkpoint():
    def fragile(a, b, rng):
        return bowl(a, b, rng) if a != 13 else 1 / 0

    options = HERE | {"delta": 4, "budget": 900, "on_error": "drop", "crn": False, "start": {"a": 13, "b": 5}}
    job, saved = draft_search(fragile, WHOLE, **options).checked(), {}
    run = in_process(job, shortlist.VirtualClock(7))

    def save(run):
        stage = run.engine.stage
        if stage.name not in saved and (stage.told > 550 if stage.name == "search" else stage.pending):
            saved[stage.name] = archive.encode(run.save())

    run.watchers.append(save)
    whole = run.drive()
    assert list(saved) == ["search", "procedure", "neighbours", "confirmation", "closing"] and whole.result["excluded"]
    for each in saved.values():
        resumed = in_process(job, None, archive.decode(each)).drive()
        assert resumed.result | {"timing": 0, "discarded": 0} == whole.result | {"timing": 0, "discarded": 0}
        assert all(str(resumed.systems[name].tolist()) == str(it.tolist()) for name, it in whole.systems.items())


def test_replications_that_were_not_kept_are_simulated_again(found, monkeypatch):
    monkeypatch.setattr(store, "MOST_REPLICATIONS", 50)
    again = search(where="280 * n <= 4000", delta=1, baseline=found.job["baseline"], budget=250)
    columns = ["index", "replication", "value"]
    assert not again.runs_kept and again.runs()[columns].equals(found.runs()[columns])


def test_the_cheapest_design_within_a_limit_is_found():
    def clinic(a, b, rng):
        return {"wait": 60 / (a + 1) + 30 / (b + 1) + 0.3 * rng.normal()}

    limits = [{"output": "wait", "at_most": 6, "margin": 0.3}, {"output": "a - b", "at_most": 3, "margin": 1}]
    result = search(clinic, WHOLE, objective="2 * a + b", subject_to=limits, budget=800)
    roomy = [2 * a + b for a in range(20) for b in range(20) if 60 / (a + 1) + 30 / (b + 1) <= 5.7 and a - b <= 3]
    a, b = result.best["system"].values()
    assert 60 / (a + 1) + 30 / (b + 1) <= 6 and 2 * a + b <= min(roomy)
    tried = result.table.columns()
    assert (tried["a"] - tried["b"] <= 3).all()


def ward(a, b, rng):
    wait = 60 / (1 + 0.7 * a + 1.5 * b) * rng.exponential(size=2).mean()
    return {"cost": 3 * a + 7 * b, "wait": wait, "total": 3 * a + 7 * b + 4 * wait, "turned_away": 0.0}


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_on_an_output_that_stays_zero_is_proved_of_one_design(seed):
    limit = {"output": "turned_away", "at_most": 0.1, "margin": 0.05}
    result = search(ward, WHOLE, objective="total", subject_to=limit, budget=800, seed=seed)
    assert result.guarantee["kind"] == "constrained_pgs" and result.best["n"] >= 200
    objectives = [{"output": each, "goal": "min"} for each in ("cost", "wait")]
    curve = shortlist.search(ward, WHOLE, objectives=objectives, subject_to=limit, budget=1500, seed=seed, workers=0)
    assert curve.guarantee["kind"] == "pareto" and len(curve.survivors) > 1


@pytest.mark.parametrize("seed", range(3))
def test_a_design_that_is_proved_is_chosen_though_its_rivals_costs_were_seen_only_a_few_times(seed):
    limit = {"output": "quantile(wait, 0.9)", "at_most": 8, "margin": 0.5}
    result = search(ward, WHOLE, objective="cost", subject_to=limit, budget=1200, seed=seed)
    assert result.guarantee["kind"] == "constrained_pgs" and str(result).startswith("Choose a=")


def test_choices_may_be_objects_and_where_a_function():
    class Rule(enum.Enum):
        FIFO, SHORTEST = 3, 0

    def model(rule, x, rng):
        assert rule is Rule.FIFO or x > 2
        return rule.value + x + rng.normal()

    space = {"rule": list(Rule), "x": shortlist.Real(1, 100, log=True)}
    result = search(model, space, where=lambda design: design["rule"].value == 3 or design["x"] > 2, budget=150)
    assert result.best["system"]["rule"] is Rule.SHORTEST and result.best["system"]["x"] < 2.5
    assert result.to_dict()["best"]["system"]["rule"] == "SHORTEST"
    assert result.extend(budget=170, baseline=result.best["system"]).best["system"]["rule"] is Rule.SHORTEST


def test_the_finalists_at_the_end_of_a_range_are_no_near_copies():
    result = search(lambda x, rng: 100 * x + rng.normal(), {"x": (3.0, 8.0)}, budget=400)
    raced = np.sort(result.to_pandas().x[result.search["finalists"]])
    assert result.best["system"] == {"x": 3} and len(raced) > 1 and np.diff(raced).min() > 0.005


def test_an_edited_choice_is_another_model(tmp_path):
    def rules(far):
        def rare(x):
            return x + 50 * (x > far)

        return {"rule": [rare, np.negative], "x": (0.0, 1.0)}

    def model(rule, x, rng):
        return rule(x) + rng.normal()

    search(model, rules(5), budget=100, checkpoint=tmp_path / "job")
    with pytest.raises(shortlist.InputError, match="edit in `far`"):
        search(model, rules(0.999), budget=200, checkpoint=tmp_path / "job")


def test_it_says_when_the_winner_is_on_an_edge():
    result = search(space=SPACE | {"n": range(2, 10)}, budget=120)
    assert result.search["edges"] == {"n": "high"} and "n is at the top of its range" in result.notes[0]


def test_a_search_that_is_stopped_claims_nothing():
    job = draft_search(stay, SPACE, **HERE, budget=500).checked()
    run = in_process(job)
    run.watchers.append(lambda run: setattr(run, "stop", run.engine.told > 90))
    result = run.drive().result
    assert result["guarantee"]["kind"] == "none" and result["best"] and not result["search"]["finalists"]


def test_a_time_limit_leaves_time_for_the_race():
    result = search(budget=100_000, time_limit=400, workers=shortlist.VirtualClock(1, seconds=1, cv=0), confirm=10)
    assert result.stopped_by == "time" and result.guarantee["kind"] == "pgs" and result.confirmation


def test_a_failure_names_the_design_and_a_model_that_never_runs_fails_the_job():
    with pytest.raises(shortlist.JobError, match=r"""--design '{"n": \d+, "share"""):
        search(lambda system, rng: 1 / (system["n"] < 20))
    with pytest.raises(shortlist.JobError, match="ZeroDivisionError"):
        search(lambda system, rng: 1 / 0, on_error="drop")


@pytest.fixture
def finalists_at_the_origin(monkeypatch):
    """In place of the search, so that the races can be run many times."""
    monkeypatch.setattr(Searching, "ask", lambda self: None)
    origin = {"a": 0, "b": 0}
    monkeypatch.setattr(Search, "finalists", lambda self, *_: FinalistPoints(self.problem.domain.points([origin])))


def test_the_winner_moves_until_no_step_gains_more_than_delta(finalists_at_the_origin):
    """Each of three steps gains just over delta, and a step aside loses a hair."""

    @shortlist.vectorized
    def stairs(systems, rng):
        return -1.001 * np.minimum(systems["a"], 3) + 0.001 * systems["b"] + 0.7 * rng.standard_normal()

    runs = [search(stairs, WHOLE, delta=1, budget=20_000, crn=False, seed=seed) for seed in range(30)]
    assert all(run.search["neighbours"]["delta"] == 1 and run.guarantee["level"] == 0.95 for run in runs)
    assert binom.cdf(sum(run.best["system"]["a"] >= 3 for run in runs), len(runs), 0.95) > 0.01
    assert "no single step in one decision" in runs[0].guarantee["statement"] and runs[0].search["moves"] >= 3
    assert runs[0].best["mean"] == pytest.approx(-3, abs=0.5)  # without the start that an incumbent is given


def test_under_a_limit_the_winner_moves_only_to_what_meets_it(finalists_at_the_origin):
    def load(a, b, rng):
        return {"load": a + 10 * b + 0.2 * rng.normal()}

    limit = {"output": "load", "at_most": 3.5, "margin": 0.4}
    result = search(load, WHOLE, goal="max", objective="a + b", subject_to=limit, budget=5000)
    assert result.best["system"] == {"a": 3, "b": 0} and result.search["neighbours"]["delta"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": {"n": range(5, 2)}}, r"systems.space.n: range\(5, 2\) is empty"),
        ({"space": {"x": (1.0, 0.0)}}, "systems.space.x: is empty"),
        ({"space": {"x": (0.0, np.inf)}}, "systems.space.x.high"),
        ({"space": {"x": 3}}, "systems.space.x: must be a range"),
        ({"space": {"x": {"low": 0, "hihg": 1}}}, "systems.space.x.hihg: unknown key"),
        ({"space": {f"x{j}": (0, 1) for j in range(60)}}, "60 decisions is over the limit of 50"),
        ({"where": "n > 40"}, "systems.where: no design was found"),
        ({"where": lambda design: False}, "systems.where: no design was found"),
        ({"budget": 60}, "60 is too small: it takes at least 80"),
        ({"budget": None}, "a search needs a budget"),
        ({"start": [{"n": 1, "share": 0, "rule": "fifo"}]}, "start.0: .* n=1 is not among"),
        ({"baseline": {"n": 3}}, "baseline: .* lacks share, rule"),
        ({"baseline": 3}, "baseline: in a search it is given by its decisions"),
        ({"dleta": 1}, "did you mean 'delta'"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(shortlist.InputError, match=message):
        search(**options)


def test_select_points_to_search():
    with pytest.raises(shortlist.InputError, match=r"below the first stage.*shortlist\.search"):
        shortlist.select(bowl, WHOLE, **HERE, budget=300)
    with pytest.raises(shortlist.InputError, match=r"over the limit.*shortlist\.search"):
        shortlist.select(bowl, dict.fromkeys("abc", range(1000)), **HERE, delta=1)
    with pytest.raises(shortlist.InputError, match=r"reads as a range.*shortlist\.search"):
        shortlist.select(bowl, {"a": (0.0, 9.0), "b": [1]}, **HERE, delta=1)


@pytest.mark.slow
def test_a_service_gives_the_same_answer_and_extends_it(service, found):
    client = shortlist.Client(service.url, token=service.token)
    options = {"where": "280 * n <= 4000", "delta": 1, "baseline": found.job["baseline"], "goal": "min", "seed": 1}
    job = client.search(stay, SPACE, budget=250, **options)
    result = job.result()
    assert answer(result) == answer(found) and result.runs().equals(found.runs())
    assert answer(result.extend(budget=300)) == answer(found.extend(budget=300))


def test_a_job_file_runs_from_the_command_line(tmp_path):
    space = {"s": {"low": 1, "high": 60, "step": 1}, "S": {"low": 1, "high": 90, "step": 1}}
    job = {"model": "inventory", "systems": {"space": space, "where": "s < S"}, "budget": 150, "seed": 1}
    (tmp_path / "job.json").write_text(json.dumps(job))
    done = subprocess.run([*SHORTLIST, "run", tmp_path / "job.json", "--workers", "0", "--json"], capture_output=True)
    result = json.loads(done.stdout)
    assert result["guarantee"]["scope"] == "finalists" and result["best"]["system"]["s"] < result["best"]["system"]["S"]


def test_it_takes_every_argument_of_select():
    select, search = (inspect.signature(each).parameters.keys() for each in (shortlist.select, shortlist.search))
    assert select - search == {"systems"} and search - select == {"space", "start"}


def test_a_model_that_cannot_be_seeded_is_searched_without_common_numbers():
    own = np.random.default_rng(0)
    result = search(lambda n, share, rule: stay(n, share, rule, own), reproducible=False, budget=120)
    assert result.job["crn"] is False and result.guarantee["kind"] == "pgs"


def test_nested_parameters_give_the_search_that_keywords_give():
    def hill(x, rng):
        return rng.normal(-((x - 20) ** 2) / 4)

    ask = {"goal": "max", "budget": 1100, "seed": 1, "workers": 0}
    flat = shortlist.search(hill, {"x": range(60)}, delta=1.0, alpha=0.1, **ask)
    nested = {"procedure_params": {"delta": 1.0, "alpha": 0.1}}
    found = shortlist.search(hill, {"x": range(60)}, procedure=nested, **ask)
    assert found.search["neighbours"] and found.search == flat.search
    assert found.job["procedure"] == {"delta": 1.0, "alpha": 0.1}
