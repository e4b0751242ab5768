"""A reading is checked against what replications look like, and says what it did."""

import io
import pickle
import shlex
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support.readings import BY_CREWS, DRAWS, PLANS, RUNS, advice, check, screen
from support.saving import text
from support.serving import SHORTLIST

import shortlist

WIDE = DRAWS.T.tolist()
TOLLED = [[crews, toll, j, x + toll] for toll in (0.5, 2.5) for crews, j, x in RUNS]
BY_BOTH = {f"crews={c}, toll={toll}": x + toll for toll in (0.5, 2.5) for c, x in BY_CREWS.items()}
FOOTERS = [["Average", *DRAWS.mean(axis=1).round(2)], ["Std. Dev.", *DRAWS.std(axis=1)], ["95% CI", 1.1, 1.3, 0.9]]


def blocks(footer):
    return [
        row for name, x in PLANS.items() for row in [*([name, j, each] for j, each in enumerate(x)), footer(name, x)]
    ]


SUMMED = {
    "footers under numbered runs": [["Run", *PLANS], *([j, *row] for j, row in enumerate(WIDE)), *FOOTERS],
    "footers under named runs": [["", *PLANS], *([f"Rep {j}", *row] for j, row in enumerate(WIDE)), *FOOTERS],
    "a column of means": [[*PLANS, "Average", "Max"], *([*row, round(np.mean(row), 2), max(row)] for row in WIDE)],
    "a mean for a run number": [["system", "run", "y"], *blocks(lambda name, x: [name, "Mean", x.mean()])],
    "a mean with no run number": [["system", "run", "y"], *blocks(lambda name, x: [name, "", x.mean()])],
    "a mean for a name": [["system", "y"], *(row[::2] for row in blocks(lambda _, x: ["Average", 0, x.mean()]))],
    "subtotals": [["system", "y"], *(row[::2] for row in blocks(lambda name, x: [f"{name} Total", 0, x.sum()]))],
    "a total of each run": [
        ["system", "run", "y"],
        *([name, j, x] for name, row in {**PLANS, "Total": DRAWS.sum(axis=0)}.items() for j, x in enumerate(row)),
    ],
    "rows with statistics both ways": [
        ["plan", *(f"rep {j}" for j in range(5)), "Mean", "Max"],
        *([name, *x, x.mean(), x.max()] for name, x in {**PLANS, "Average": DRAWS.mean(axis=0)}.items()),
    ],
    "a summary with an overall row": [
        ["plan", "n", "mean", "sd"],
        *([name, x.size, x.mean(), x.std(ddof=1)] for name, x in {**PLANS, "All": DRAWS}.items()),
    ],
}


@pytest.mark.parametrize("shape", SUMMED)
def test_rows_and_columns_that_sum_up_others_are_left_out_and_reported(shape):
    reading = check(screen(text(SUMMED[shape])), PLANS).reading
    assert reading.rows_left_out or reading.columns_left_out == ["Average", "Max"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([list(PLANS), *WIDE, DRAWS.mean(axis=1).round(3), DRAWS.std(axis=1)], "row 7.*the mean or the sum"),
        ([["system", "y"], *(row[::2] for row in blocks(lambda name, x: [name, 0, x.mean()]))], "row 7.*the mean"),
        ([[*PLANS, "Z"], *([*row, sum(row)] for row in WIDE)], "'Z' is the mean, the sum"),
        (
            [["Run", *PLANS], *([f"Run {j}", *row] for j, row in enumerate(WIDE)), ["Typical", 1, 2, 3]],
            "not a run number",
        ),
    ],
)
def test_a_summary_without_a_known_label_is_refused(rows, message):
    advice(text(rows), message)


def test_a_policy_may_be_called_min_max_or_average():
    named = dict(zip(["Min", "Average", "Max"], DRAWS, strict=True)) | {"Random": DRAWS[0] + 1, "Greedy": DRAWS[2]}
    check(screen(text([["policy", "y"], *([name, x] for name, row in named.items() for x in row)])), named)
    check(screen(text([list(named), *zip(*named.values(), strict=True)])), named)


@pytest.mark.parametrize("run", ["replication", "row", None])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_second_factor_is_never_pooled_nor_taken_for_a_system(run, shuffled):
    rows = [TOLLED[j] for j in np.random.default_rng(0).permutation(30)] if shuffled else TOLLED
    rows = [
        [crews, toll, x, *([j if run == "replication" else at] if run else [])]
        for at, (crews, toll, j, x) in enumerate(rows)
    ]
    data = text([["crews", "toll", "wait", *filter(None, [run])], *rows])
    right = {"system": ["crews", "toll"], "value": "wait"}
    assert advice(data, "unclear|twice|repeats|counts")[0] == right
    assert advice(data, "'toll' splits", system="crews", value="wait")[0] == {"system": ["crews", "toll"]}
    check(screen(data, **right), BY_BOTH)


def test_a_factor_is_found_though_the_runs_are_numbered_straight_through():
    rows = [[crews, toll, j + 5 * (toll > 1), x + 4 * toll] for crews, toll, j, x in TOLLED]
    data = text([["system", "toll", "rep", "value"], *rows])
    assert advice(data, "'toll' splits") == [{"system": ["system", "toll"], "value": "value"}, {"ignore": ["toll"]}]


def test_other_outputs_with_few_values_are_not_taken_for_factors():
    rng, named = np.random.default_rng(4), ["late", "bottleneck"]  # a count is a measurement, and draws no warning
    for _ in range(30):
        rows = [[c, j, x, rng.poisson(0.7), rng.random() < 0.5, rng.choice(["quay", "gate"])] for c, j, x in RUNS]
        data = text([["system", "rep", "value", "lost", "late", "bottleneck"], *rows])
        assert [each["figures"]["column"] for each in check(screen(data), BY_CREWS).warning_codes] == named


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("t", [0, 0.5, 1, 1.5, 2]),
        ("k", [3, 1, 2, 5, 4]),
        ("horizon", [480] * 5),
        ("Step", [30] * 5),
        ("stream_id", [17, 4, 90, 23, 8]),
        ("state", [81723123, 1923812, 55120983, 7712039, 30918231]),
    ],
)
def test_a_counter_a_seed_or_a_parameter_is_not_a_system(name, cells):
    data = text([[name, *PLANS], *([cell, *row] for cell, row in zip(cells, WIDE, strict=True))])
    check(screen(data, **advice(data, repr(name))[0]), PLANS)


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_parameter_is_found_in_a_table_too_long_to_judge_by_its_start(shuffled):
    frame = pd.DataFrame(
        {"rate": np.repeat([9.5, 10.5], 6000), "wait": np.random.default_rng(0).normal(10, 1, 12_000).round(2)}
    )
    ways = advice(frame.sample(frac=1, random_state=0) if shuffled else frame, "'rate' repeats")
    assert ways == [{"system": ["rate"], "value": "wait"}] + [{"layout": "wide"}] * shuffled  # blocks leave no doubt


def test_a_design_with_no_replications_is_refused():
    advice(
        text([["servers", "cost", "wait"], *([2**j, *row[:2]] for j, row in enumerate(WIDE))]),
        "'servers' looks like a setting",
    )
    advice(text([["policy", "servers", "wait"], *([c, 2**j, x] for c, j, x in RUNS)]), "'servers' once", value="wait")


def test_no_option_makes_steps_measures_or_run_numbers_into_systems():
    data = text([["Scenario", "Response", "rep", "value"], *([c, name, j, x] for c, j, x in RUNS for name in "uv")])
    advice(data, "not rival systems", system=["Scenario", "Response"])
    advice(text(SUMMED["footers under numbered runs"]), "'Run' numbers the runs", run="none")
    within = [[c, j, x + noise] for c, j, x in RUNS for noise in (0.01, 0.02, 0.06)]
    advice(text([["system", "rep", "value"], *within]), "not separate runs", run="none")


def test_a_system_may_give_one_value_throughout():
    for value in (0, 27):
        data = text([[*PLANS, "Outsource"], *([*row, value] for row in WIDE)])
        assert any("'Outsource' never varies" in each for each in screen(data).warnings)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("step", "times are not replications"),
        ("time", "times are not replications"),
        ("customer", "agents or entities"),
    ],
)
def test_what_happens_within_one_run_is_not_replications(header, message):
    assert advice(text([["system", header, "value"], *RUNS]), message) == []


def test_a_time_series_of_each_run_is_offered_its_last_value():
    data = text([["system", "rep", "time", "value"], *([c, j, t, x + 9 - t] for c, j, x in RUNS for t in (3, 6, 9))])
    assert advice(data, "'time' splits") == [{"where": "time == 9"}]
    check(screen(data, where="time == 9"), BY_CREWS)


def test_a_seed_that_is_run_twice_counts_once():
    rows = [[c, 2 * j + again, 100 + j, x] for c, j, x in RUNS for again in (0, 1)]
    advice(text([["system", "run", "seed", "value"], *rows]), "twice.*copies")


def test_two_readings_that_pass_are_both_offered():
    data = text([["label", "x", "y", "z"], *([name, *row] for name, row in zip("pqrst", WIDE, strict=True))])
    assert advice(data, "unclear") == [{"layout": "wide", "run": "label"}, {"layout": "rows"}]


def test_pairing_is_by_the_shared_column_and_never_silently_by_order():
    rng = np.random.default_rng(1)
    values = rng.normal(0, 5, (8, 1)) + rng.normal([0, 1, 2], 0.1, (8, 3))
    rows = [[at, "abc"[each % 3], 500 + each // 3, values.flat[each]] for at, each in enumerate(rng.permutation(24))]
    for name in ("random-seed", "scenario set"):
        result = screen(
            text(
                [["run", "system", name, "value"], *rows] if "seed" in name else [["", "system", name, "value"], *rows]
            ),
            crn=True,
        )
        assert (result.survivor_names, result.reading.run) == (["a"], name)
    unnumbered = text([["system", "value"], *(row[1::2] for row in rows)])
    assert "row order" in screen(unnumbered, crn=True).warnings[-1]
    assert "paired by row order" in screen(unnumbered, crn=True, run="none").reading.statement
    assert advice(text([["system", "rep", "value"], *RUNS[:-1]]), "same runs", crn=True) == [{"where": "rep <= 3"}]


def test_names_that_look_alike_are_one_system():
    spellings = ["Café A", "Café\u00a0A", "Cafe\u0301 A", "Café  A", "Café A\u200b"]
    rows = [*zip(spellings, DRAWS[0], strict=True), *(["B", x] for x in DRAWS[1])]
    check(screen(text([["system", "value"], *rows])), {"Café A": DRAWS[0], "B": DRAWS[1]})


def test_the_account_is_data_and_a_sentence_wherever_the_result_is_shown(tmp_path):
    rows = [
        ["system", "rep", "wait", "host"],
        *([*run, "lab"] for run in RUNS),
        [2, "Mean", 1, "lab"],
        [3, 9, "", "lab"],
    ]
    result = screen(text(rows), allow_empty=True)
    sentence = (
        "Read in long form: systems from 'system', values from 'wait', runs from 'rep'; 3 systems with 5 replications "
        "each; left out 1 row of summary ('Mean'), and 1 row with no value, and column 'host'."
    )
    assert result.to_dict()["reading"] == {
        "layout": "long",
        "tool": None,
        "system": ["system"],
        "value": ["wait"],
        "run": "rep",
        "systems": 3,
        "replications": 15,
        "fewest": 5,
        "most": 5,
        "rows_left_out": [
            {"count": 1, "reason": "of summary ('Mean')", "rows": [17]},
            {"count": 1, "reason": "with no value", "rows": [18]},
        ],
        "columns_left_out": ["host"],
        "statement": sentence,
    }
    result.export(tmp_path / "r.xlsx")
    assert ("data", sentence) in openpyxl.load_workbook(io.BytesIO((tmp_path / "r.xlsx").read_bytes()))[
        "Summary"
    ].values
    assert sentence in repr(result)
    for page in (result._repr_html_(), result.report(tmp_path / "r.html").read_text()):
        assert sentence.replace("'", "&#39;") in page


def test_the_command_line_gives_advice_that_can_be_pasted(tmp_path):
    rows = [[c, toll, j, name, x] for c, toll, j, x in TOLLED for name in ("Ship's wait", "Cost")]
    (tmp_path / "runs.csv").write_text(text([["crews", "toll", "rep", "Data Item", "value"], *rows]))
    command = [*SHORTLIST, "screen", tmp_path / "runs.csv", "--goal", "min"]
    refusal = " ".join(subprocess.run(command, capture_output=True, text=True).stderr.split())
    flags = shlex.split(refusal.rpartition(". Set ")[2].partition(" (6 systems")[0].partition(" if ")[0])
    done = subprocess.run([*command, *flags], capture_output=True, text=True)
    assert "6 systems with 5 replications each" in done.stdout, refusal


def test_a_refusal_survives_a_pickle():
    with pytest.raises(shortlist.InputError) as refusal:
        screen(text([["crews", "toll", "rep", "wait"], *TOLLED]))
    assert pickle.loads(pickle.dumps(refusal.value)).candidates == refusal.value.candidates != []


def test_one_row_of_several_outputs_or_bounds_is_not_offered_as_replications():
    assert advice("plan,n,mean,lower,upper\nA,10,3.1,2.5,3.7\nB,10,4.2,3.4,5.0\n", "half width") == []
    advice("plan,wait,cost\nA,3.1,25.5\nB,4.2,13.4\nC,5.3,9.1\n", "'wait', 'cost' are runs of one output, not")


def test_two_counters_that_repeat_are_not_the_runs_of_one_system():
    data = text(
        [["sample_id", "iteration", "seed", "wait"], *([*run[:2], 977 * j**2, run[2]] for j, run in enumerate(RUNS))]
    )
    (options,) = advice(data, "'sample_id' numbers the systems")
    check(screen(data, **options), BY_CREWS)


def test_named_entities_are_systems_only_if_the_user_says_so():
    data = text([["name", "replication", "wait"], *([f"customer{crews}", j, x] for crews, j, x in RUNS)])
    assert advice(data, "names each customer of a run") == []
    check(screen(data, system="name"), {f"customer{crews}": row for crews, row in BY_CREWS.items()})


@pytest.mark.parametrize("way", ["mean", "sum"])
def test_a_running_mean_or_sum_is_not_an_output(way):
    frame = pd.DataFrame(RUNS, columns=["scenario", "rep", "wait"])
    frame["so far"] = frame.groupby("scenario").wait.expanding().agg(way).round(2).to_numpy()
    assert advice(frame, "holds the output") == advice(frame, "running mean", value="so far") == [{"value": "wait"}]


def test_columns_of_different_outputs_are_not_systems():
    waits = {f"{crews} MeanWait": row for crews, row in BY_CREWS.items()}
    frame = pd.DataFrame(waits | {f"{crews}_utilisation": row[::-1] / 47 for crews, row in BY_CREWS.items()})
    one_output, _, as_it_is = advice(frame, "named like different outputs")
    check(screen(frame, **one_output), waits)
    assert (
        advice(frame[["2 MeanWait", "2_utilisation"]], "not systems to compare") == [as_it_is] == [{"layout": "wide"}]
    )
    plans = {"Low cost": BY_CREWS["2"], "Short wait": BY_CREWS["2"][::-1] + 0.37}
    assert "taken for systems" in check(screen(pd.DataFrame(plans)), plans).warnings[0]
