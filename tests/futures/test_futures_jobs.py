"""`futures=` as users meet it: the answer and its words, the forms of models, the other features, and bad input."""

import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support.results import answer

import shortlist
from shortlist.base import archive
from shortlist.drafting.draft import draft, draft_search
from shortlist.engine.answer import standing
from shortlist.engine.run import in_process

SIZES = {"size": [10, 12, 14, 16, 18, 20]}
DEMANDS = {"demand": [10, 12, 18]}
JOB = {"goal": "min", "objective": "cost", "delta": 0.5, "growth": 0.5, "seed": 1, "workers": 0, "progress": False}
SHORT = {"output": "short", "at_most": 0.5, "margin": 0.25}


def true_cost(size, demand):
    return demand + np.maximum(size - demand, 0) + 1.5 * np.maximum(demand - size, 0)


def shop(size, rng, demand=12):
    """Regret is least at 14, which is the best in no future. The worst case is best at 18, and the mean at 12."""
    noise = rng.normal(0, 0.3) + rng.normal(0, 0.2, 30)[int(size)] + rng.normal(0, 0.2, 30)[int(demand)]
    return {"cost": true_cost(size, demand) + noise, "short": max(demand - size, 0) + rng.normal(0, 0.3)}


def select(model=shop, systems=SIZES, **settings):
    return shortlist.select(model, systems, **{"futures": DEMANDS} | JOB | settings)


@pytest.fixture(scope="module")
def safe():
    return select(futures={"demand": [10, 12, 17]}, systems={"size": [10, 12, 14, 17, 20]})


def test_the_safe_system_may_be_the_best_in_no_future(safe):
    assert safe.best.system == {"size": 14} and safe.best.estimate == pytest.approx(4.5, abs=0.4)
    assert (safe.k, safe.survivors, safe.guarantee.kind, safe.guarantee.delta) == (5, [2], "pgs", 0.5)
    assert [(each.future, each.system["size"], each.delta) for each in safe.best_by_future] == [
        (0, 10, 0.5),
        (1, 12, 0.5),
        (2, 17, 0.5),
    ]
    rows = pd.DataFrame(safe.futures)
    demand = np.array([10, 12, 17])[rows["future"]]
    truth = true_cost(np.array([10, 12, 14, 17, 20])[rows["index"]], demand)
    assert len(rows) == 15 and ((rows["low"] <= truth) & (truth <= rows["high"])).all()
    assert rows["shortfall"].to_numpy() == pytest.approx(truth - demand, abs=0.5)
    assert rows["n"].sum() == safe.replications == safe.systems["n"].sum() and len(safe.to_pandas()) == 5


def test_the_words_say_what_is_safe_what_it_costs_and_where_the_winner_switches(safe, tmp_path):
    first, costs, switches, condition = str(safe).splitlines()[:4]
    assert first.startswith("Choose size=14, the safest over the 3 futures: its cost is at most about 4.")
    assert all(f"with demand={each}" in costs for each in (10, 12, 17))
    assert (
        "switches" in switches and "size=10 with demand=10; size=12 with demand=12; size=17 with demand=17" in switches
    )
    assert condition.endswith("A future that is not listed is not covered.")
    safe.to_excel(tmp_path / "safe.xlsx")
    assert openpyxl.load_workbook(tmp_path / "safe.xlsx")["Futures"].max_row == 16


@pytest.mark.slow
def test_the_report_draws_systems_by_futures_and_names_stay_text(tmp_path):
    result = select(futures=DEMANDS | {"name": ["<b>low</b>", "=1+1", "$x^$"]}, across="worst")
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert 'alt="' in page and "futures" in page and "<b>low" not in page and "&lt;b&gt;low" in page
    result.plot("futures", path=tmp_path / "futures.png")
    assert (tmp_path / "futures.png").stat().st_size > 5000


def test_runs_name_their_future_and_can_be_replayed(safe):
    runs = safe.runs([2])
    assert list(runs.columns[:5]) == ["index", "future", "size", "demand", "replication"] and set(runs["index"]) == {2}
    run, job = runs.iloc[-1], dict(futures={"demand": [10, 12, 17]}, objective="cost", seed=1)
    again = shortlist.replay(shop, {"size": [10, 12, 14]}, system=2, future=2, replication=int(run.replication), **job)
    assert (run.future, run.demand, run.cost) == (2, 17, again["cost"]) and len(safe.runs()) == safe.replications
    with pytest.raises(shortlist.InputError, match="future: is needed"):
        shortlist.replay(shop, SIZES, system=2, **job)


def test_each_measure_has_its_own_answer_and_an_extension_reuses_the_runs():
    worst = select(across="worst")
    assert worst.best.system == {"size": 18} and worst.best.low < 18 < worst.best.high
    assert "best_by_future" not in worst.to_dict() and "with no promise" in str(worst)
    mean = worst.extend(across="mean")
    assert mean.best.system == {"size": 12} and mean.reused >= 180 and answer(mean) == answer(select(across="mean"))
    assert mean.extend(futures=DEMANDS | {"weight": [8, 1, 1]}).best.system == {"size": 10}
    assert worst.extend({"size": [17]}).k == 7
    with pytest.raises(shortlist.InputError, match="futures: only their names and weights"):
        worst.extend(futures={"demand": [10, 12, 19]})


def test_the_answer_is_the_same_on_any_workers():
    settings = {"baseline": {"size": 12}, "delta": "4%", "subject_to": SHORT}
    here, there = select(**settings), select(**settings, workers=shortlist.VirtualClock(7))
    assert answer(here) == answer(there) and len(here.runs()) == here.replications
    assert here.best.system == {"size": 18} and here.guarantee.kind == "constrained_pgs"
    assert here.details["deltas"]["objective"] == pytest.approx(
        0.04 * true_cost(12, np.array([10, 12, 18])).mean(), 0.1
    )
    fresh = [each["baseline"] for each in here.confirmation["futures"]]
    assert [each["difference"] for each in fresh] == pytest.approx([6, 6, -9], abs=0.3)
    assert here.confirmation.baseline["index"] == 1 and here.confirmation.baseline.difference == pytest.approx(
        1, abs=0.2
    )
    assert "worse with demand=10 or demand=12; better with demand=18" in str(here)


@pytest.mark.parametrize("searches", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_crash_in_any_stage_changes_nothing_and_a_running_job_shows_systems(searches):
    settings = JOB | {"futures": DEMANDS, "baseline": {"size": 12}, "delta": "3%", "budget": 900}
    job = (
        draft_search(shop, {"size": (5.0, 25.0)}, **settings) if searches else draft(shop, SIZES, **settings)
    ).checked()
    run, saved = in_process(job, shortlist.VirtualClock(3)), {}

    def watch(run):
        table, systems, best = standing(run.engine).live_view()
        leader = run.progress()["best"]
        assert len(table) == len(systems["n"]) and (best is None or table.row(best) == leader["system"])
        saved[run.engine.place] = archive.encode(run.save())

    run.watchers.append(watch)
    whole, keys = run.drive().result, ("best", "futures", "best_by_future", "confirmation", "replications")
    assert len(saved) >= (10 if searches else 5)
    for data in saved.values():
        again = in_process(job, None, archive.decode(data)).drive().result
        assert [again[key] for key in keys] == [whole[key] for key in keys]


def test_each_system_gets_its_warm_up_in_each_future():
    def filling(size, demand, rng):
        level = 30.0
        while True:
            level = 0.5 * level + rng.normal(0, 0.3 + size / 100)
            yield {"cost": true_cost(size, demand) + level}

    result = select(filling, {"size": [12, 18]}, across="worst", warmup="auto")
    assert [row.mean for row in result.futures] == pytest.approx([12, 12, 27, 18, 18, 18], abs=0.3)
    assert result.warmup["future"] == [0, 1, 2, 0, 1, 2]


def test_limits_hold_in_every_future_and_each_has_its_own_best_within_them():
    result = select(objective="100 * size", delta=None, subject_to=SHORT, systems={"size": range(8, 28, 2)})
    assert result.best.system == {"size": 18} and result.best.estimate == 800
    assert [each.system["size"] for each in result.best_by_future] == [10, 12, 18] and not result.systems["n"][
        -3:
    ].any()
    none = select(systems={"size": [10, 12]}, subject_to=SHORT)
    assert none.best is None and none.nearest_misses[0].index == 1 and "no system is clearly within" in str(none)
    assert [each["index"] for each in none.best_by_future] == [0, 1, None]


def test_a_budget_gives_the_delta_that_holds_and_a_checkpoint_goes_on(tmp_path):
    short = select(delta=0.01, budget=300, checkpoint=tmp_path / "job")
    assert short.stopped_by == "budget" and short.replications <= 300 and short.guarantee.delta > 0.01
    longer = select(delta=0.01, budget=600, checkpoint=tmp_path / "job")
    assert longer.reused and answer(longer) == answer(select(delta=0.01, budget=600))
    with pytest.raises(shortlist.InputError, match="other futures"):
        select(futures={"demand": [10, 12, 19]}, checkpoint=tmp_path / "job")


@pytest.mark.parametrize("objective", ["quantile(cost, 0.7)", "mean(cost) / mean(10 + short)", "cost + demand"])
def test_the_objective_may_be_a_statistic_or_name_a_future_s_parameter(objective):
    ratio = "/" in objective
    result = select(systems={"size": [12, 18]}, objective=objective, across="worst", delta=0.05 if ratio else 1)
    assert result.best.system == {"size": 12 if ratio else 18} and result.guarantee.kind == "pgs"


def test_a_system_that_fails_in_one_future_is_named_or_dropped_from_all():
    def fragile(size, demand, rng):
        return shop(size, rng, demand) if (size, demand) != (18, 12) else 1 / 0

    with pytest.raises(shortlist.JobError, match=r"(?s)System 4 in future 1 .*--system 4 --future 1 --replication 0"):
        select(fragile)
    result = select(fragile, on_error="drop", across="worst")
    assert [(each["index"], each["future"]) for each in result.excluded] == [(4, 1)]
    assert result.best.system == {"size": 20} and 4 not in {row["index"] for row in result.futures}


class Shop:
    def __init__(self, demand=0):
        self.demand = demand

    def simulate(self, size, rng):
        return shop(size, rng, self.demand)


def at_once(systems, rng):
    return {"cost": true_cost(systems["size"], systems["demand"]) + rng.independent().normal(0, 0.3)}


at_once.vectorized = True


@pytest.mark.parametrize(
    "model",
    [
        Shop,
        at_once,
        lambda system, rng: shop(system["size"], rng, system["demand"]),
        lambda system, rng, demand=0: shop(system["size"], rng, demand),
        lambda size, rng, **others: shop(size, rng, others["demand"]),
    ],
)
def test_a_future_reaches_any_form_of_model(model):
    result = select(model, {"size": [12, 18]}, across="worst")
    assert [row.mean for row in result.futures] == pytest.approx([12, 12, 27, 18, 18, 18], abs=0.5)


def test_a_future_takes_the_place_of_a_shared_parameter_and_unread_ones_are_noticed():
    assert select(across="worst", model_params={"demand": 10}).best.system == {"size": 18}
    deaf = select(lambda system, rng: shop(system["size"], rng), across="worst")
    assert [each["code"] for each in deaf.warning_codes] == ["futures_alike"]


def test_futures_take_the_forms_of_systems(tmp_path):
    rows = [{"name": "Low", "demand": 10, "weight": 1}, {"name": "High", "demand": 18, "weight": 3}]
    pd.DataFrame(rows).to_csv(tmp_path / "futures.csv", index=False)
    forms = rows, pd.DataFrame(rows), tmp_path / "futures.csv", pd.DataFrame(rows).to_dict("list")
    for result in (select(futures=each, across="mean", systems={"size": [10, 18]}) for each in forms):
        assert result.details["futures"][1] == {"name": "High", "parameters": {"demand": 18}, "weight": 0.75}
        assert result.best.estimate == pytest.approx(18, abs=0.3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"futures": {"demnd": [1, 2]}}, "futures.demnd: the model does not take it.*demand"),
        ({"futures": {"size": [1, 2]}}, "futures.size: is also a decision"),
        ({"futures": []}, "futures: there are none"),
        ({"futures": {}}, "futures: there are none"),
        ({"futures": {"demand": []}}, "futures: there are none"),
        ({"futures": {"demand": range(51)}}, "51 futures is over the limit of 50"),
        ({"futures": dict.fromkeys("abcdefgh", range(100))}, "over the limit of 50"),
        ({"systems": {"size": range(20_000)}}, "over the limit of 50,000 pairs"),
        ({"futures": {"demand": [1, 1]}}, "same as an earlier future"),
        ({"futures": {"demand": (1.0, 1.3)}}, "futures.demand: reads as a range"),
        ({"futures": {"demand": 3}}, "futures.demand: must be a list"),
        ({"futures": [1.0, 1.3]}, "futures: must be a dict of lists"),
        ({"futures": {"demand": [1, None]}}, "futures.demand: is empty in future 1"),
        ({"futures": pd.DataFrame({"demand": [1, np.nan]})}, "futures.demand: is empty in future 1"),
        ({"futures": [{"demand": 1}, {"name": "b"}]}, "is empty"),
        ({"futures": {"demand": [1, object()]}}, "futures.demand: holds"),
        ({"futures": DEMANDS | {"weight": [1, -1, 1]}}, "futures.weight: must be numbers from 0 up"),
        ({"futures": DEMANDS | {"weight": [0, 0, 0]}}, "futures.weight: is 0 for every future"),
        ({"futures": DEMANDS | {"weight": [1, 2]}}, "one entry for each of the 3 futures"),
        ({"across": "best"}, "across: .*regret"),
        ({"futures": None, "across": "worst"}, "across: .*there are none"),
        ({"top": 2}, "top: does not go with futures"),
        ({"procedure": "kn"}, "kn takes no futures"),
        ({"uncertain": {"other": (0.1, 0.2)}}, "uncertain: does not go with futures"),
        ({"model": "mm1", "systems": None, "objective": None}, "futures.demand"),
    ],
)
def test_bad_input_is_refused_by_name(settings, message):
    with pytest.raises(shortlist.InputError, match=message):
        select(**settings)


def test_a_comparison_is_made_within_each_future():
    settings = {"futures": DEMANDS, "outputs": {"cost": "min"}, "seed": 1, "workers": 0}
    result = shortlist.compare(shop, {"size": [12, 18]}, baseline=0, **settings)
    rows = [(row["index"], row.future, row.verdict) for row in result.comparison]
    assert rows == [(0, 0, None), (0, 1, None), (0, 2, None), (1, 0, "higher"), (1, 1, "higher"), (1, 2, "lower")]
    assert "cost is worse with demand=10 or demand=12, but better with demand=18" in str(result) and result.k == 2
    assert "cost runs from" in str(shortlist.compare(shop, {"size": [12]}, **settings))


def test_what_if_keeps_the_futures(safe):
    differences = [row.difference for row in safe.what_if({"size": 17}, outputs=["cost"]).comparison[3:]]
    assert differences == pytest.approx([3, 3, -4.5], abs=0.2)


@pytest.mark.slow
def test_the_cost_is_forecast():
    settings = JOB | {"futures": DEMANDS, "across": "worst", "delta": 0.1}
    found = shortlist.estimate(shop, SIZES, **settings)
    low, high = found.replications
    assert found.k == 6 and low / 2 <= select(**settings).replications <= 2 * high


def in_rounds(rounds, model, keep=lambda todo: todo):
    while not rounds.done:
        todo = rounds.ask()
        todo["cost"] = [
            model(run.size, np.random.default_rng(run.seed), run.demand)["cost"] for run in todo.itertuples()
        ]
        rounds.tell(keep(todo.sample(frac=1, random_state=0)))
    return rounds.result()


@pytest.mark.parametrize("dropped", [[], ["future"], ["size", "demand"]])
def test_rounds_ask_for_each_future_and_give_the_answer_of_a_live_job(tmp_path, dropped):
    job = {"futures": DEMANDS, "across": "worst", "crn": False, "growth": 0.5, "goal": "min", "delta": 0.5, "seed": 1}
    rounds = shortlist.Rounds(tmp_path / "job", SIZES, objective="cost", **job)
    assert list(rounds.ask().columns) == ["index", "future", "size", "demand", "replication", "seed"]
    result = in_rounds(rounds, shop, lambda todo: todo.drop(columns=dropped))
    live = select(lambda size, demand, seed: shop(size, np.random.default_rng(seed), demand), **job)
    assert [row.mean for row in result.futures] == pytest.approx([row.mean for row in live.futures])
    assert result.best.system == {"size": 18} and set(result.runs([4])["demand"]) == {10, 12, 18}
    with pytest.raises(shortlist.InputError, match="other futures"):
        shortlist.Rounds(tmp_path / "job", SIZES, objective="cost", **job | {"futures": {"demand": [1, 2, 3]}})


def search(**settings):
    return shortlist.search(shop, {"size": (5.0, 25.0)}, **{"futures": DEMANDS, "budget": 1200} | JOB | settings)


@pytest.mark.slow
@pytest.mark.parametrize(("across", "size"), [("regret", 14.8), ("worst", 18), ("mean", 12)])
def test_a_search_finds_the_design_for_its_measure(across, size):
    result = search(across=across)
    assert result.best.system["size"] == pytest.approx(size, abs=1) and result.guarantee.scope == "finalists"
    assert len(result.runs()) == result.replications <= 1200 and "finalists" in str(result)
    assert {row["index"] for row in result.futures} == set(result.search.finalists)


@pytest.mark.slow
def test_a_search_under_limits_is_the_same_on_any_workers_and_can_be_extended():
    settings = {"subject_to": SHORT, "baseline": {"size": 12}, "across": "mean", "budget": 1500}
    result = search(**settings)
    assert 17.5 <= result.best.system["size"] < 19.5
    assert answer(result) == answer(search(**settings, workers=shortlist.VirtualClock(5)))
    more = result.extend(budget=2200)
    assert more.reused > 500 and 17.5 <= more.best.system["size"] < 19.5
    with pytest.raises(shortlist.InputError, match="too small to search 3 futures: it takes at least"):
        search(budget=300)


@pytest.mark.slow
def test_a_search_runs_in_rounds(tmp_path):
    job = {"futures": {"demand": [10, 18]}, "objective": "cost", "goal": "min", "budget": 600, "seed": 1}
    result = in_rounds(shortlist.Rounds(tmp_path / "job", {"size": (5.0, 25.0)}, **job), shop)
    assert result.best.system["size"] == pytest.approx(14.8, abs=1.5)


@pytest.mark.slow
def test_a_job_file_and_flags_give_futures_to_a_program(tmp_path):
    (tmp_path / "shop.py").write_text(
        "import json, random, sys\nfor line in sys.stdin:\n    run = json.loads(line)\n"
        "    given = run.get('system', run)\n"
        "    noise = random.Random(run['seed']).gauss(0, 0.1 * given['size'])\n"
        "    print(abs(given['size'] - given['demand']) + noise, flush=True)\n"
    )
    (tmp_path / "futures.csv").write_text("name,demand\nLow,10\nHigh,18\n")
    job = {
        "model": {"command": [sys.executable, "shop.py"], "mode": "lines"},
        "systems": {"grid": SIZES},
        "goal": "min",
    }
    (tmp_path / "job.json").write_text(
        json.dumps(job | {"futures": "futures.csv", "procedure": {"delta": 1}, "seed": 1})
    )

    def run(*flags):
        command = [sys.executable, "-m", "shortlist", "run", "job.json", "--workers", "0", *flags]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert "Choose size=14" in (said := run()) and "size=18 in High" in said
    assert "Choose size=18" in run("--futures", '{"demand": [16, 20]}', "--across", "worst")
