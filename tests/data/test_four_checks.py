"""Every column is accounted for, rows must be replications, a summary must agree with itself, and so must advice."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from support.readings import BY_CREWS, DRAWS, PLANS, RUNS, advice, check, screen
from support.saving import text

import shortlist

ROWS = [[name, j, x] for name, values in PLANS.items() for j, x in enumerate(values.tolist())]
NOISE = np.random.default_rng(8).normal(size=(3, 4, 30)).round(3)


def codes(result):
    return {each["code"]: each["figures"] for each in result.warning_codes}


def beside(name, cell):
    return text([["system", "run", "value", name], *([*row, cell(*row[:2])] for row in ROWS)])


@pytest.mark.parametrize(
    ("name", "cell", "shown"),
    [
        ("Zustand", lambda plan, j: "abgebrochen" if plan == "Rich plan" else "fertig", "'abgebrochen' in 5 rows"),
        ("Notes", lambda plan, j: "other laptop" * (plan == "Rich plan" and j == 2), "'other laptop' in 1 row"),
        ("signal", lambda plan, j: 137 * (plan == "Rich plan" and j > 2), "'137' in 2 rows"),
        ("http", lambda plan, j: 503 if plan == "Rich plan" and j == 1 else 200, "'503' in 1 row"),
        ("horizon", lambda plan, j: 240 if plan == "Rich plan" else 480, "'240' in 5 rows"),
        ("diverged", lambda plan, j: plan == "Rich plan" and j < 2, "'True' in 2 rows"),
    ],
)
def test_a_leftover_column_that_varies_is_named_with_its_values_and_systems(name, cell, shown):
    (warning,) = check(screen(beside(name, cell)), PLANS).warnings
    assert repr(name) in warning and f"{shown} of 1 system (Rich plan)" in warning
    assert screen(beside(name, cell), ignore=name).warnings == []


def test_a_result_that_is_all_words_is_not_the_output():
    rows = [[*row, "FAILED" if row[:2] == ["Rich plan", 1] else "PASSED"] for row in ROWS]
    data = text([["system", "run", "wait", "result"], *rows])
    check(screen(data, **advice(data, "row 13, column 'result': 'FAILED' marks a failed run")[-1]), PLANS)


@pytest.mark.parametrize(
    "cell",
    [
        lambda plan, j: "ok",
        lambda plan, j: f"The {plan.lower()} of May",
        lambda plan, j: len(plan) + ord(plan[0]),
        lambda plan, j: f"{plan}-{j}.log",
        lambda plan, j: (j * 7 + len(plan)) % 4,
    ],
    ids=["constant", "description", "parameter", "identifier", "count"],
)
def test_a_harmless_column_draws_no_warning(cell):
    assert check(screen(beside("extra", cell)), PLANS).warnings == []


def test_the_factors_of_named_designs_draw_no_warning():
    designs = [("A", 1, "fifo"), ("B", 1, "spt"), ("C", 2, "fifo"), ("D", 2, "spt")]
    rows = [[*design, x] for design, values in zip(designs, NOISE[0], strict=True) for x in values[:6]]
    assert screen(text([["name", "tills", "rule", "value"], *rows])).warnings == []


def test_failures_are_named_in_a_summary_and_in_lists():
    rows = [[name, 5, x.mean(), x.std(), "timeout" if name == "Rich plan" else "done"] for name, x in PLANS.items()]
    advice(text([["system", "n", "mean", "sd", "ended"], *rows]), "'timeout' marks a failed run")
    timed = [
        {"name": name, "times": list(x), "codes": [0, 0, 0, 0, 9 * (name == "Rich plan")]} for name, x in PLANS.items()
    ]
    assert "'9' in 1 row of 1 system (Rich plan)" in screen(json.dumps(timed), value="times").warnings[0]


@pytest.mark.parametrize(
    "data",
    [
        beside("in", lambda plan, j: "us/op" if plan == "Rich plan" else "ms/op"),
        text([["a [MB]", "b [kB]", "c [MB]"], *DRAWS.T]),
        text([["old_ms", "new_s", "best_ms"], *DRAWS.T]),
        text([["Plan 1 / min", "Plan 2 / h", "Plan 3 / min"], *DRAWS.T]),
        text([["old, kg", "new, lb", "best, kg"], *DRAWS.T], "\t"),
        text([list(PLANS), ["min", "h", "min"], *DRAWS.T]),
        text([list(PLANS), *([f"{a} s", f"{b} ms", f"{c} s"] for a, b, c in DRAWS.T)]),
        text([["plan", "value"], *([plan, f"{x} {'s' if j else 'ms'}"] for plan, j, x in ROWS)]),
        text([["plan", "value"], *([plan, f"{x} s" if j == 3 else x] for plan, j, x in ROWS)]),
        text([["plan", "value"], *([plan, f"{'$€'[plan < 'R']}{x}"] for plan, j, x in ROWS)]),
        text([["a", "b"], *([f"${a}", f"£{b}"] for a, b, _ in DRAWS.T)]),
        "plan,n,Mean [ms],StdDev [us]\nA,9,3.1,410\nB,9,3.4,380\n",
    ],
    ids=range(12),
)
def test_values_in_different_units_are_never_compared(data):
    assert advice(data, "unit") == []


def test_words_in_brackets_and_hospital_units_are_no_units_of_measure():
    names = ["model (s)", "model (m)", "model (new)"]
    check(screen(text([names, *DRAWS.T])), dict(zip(names, DRAWS, strict=True)))
    check(screen(beside("unit", lambda plan, j: plan[0] + "CU")), PLANS)


@pytest.mark.parametrize(
    ("cell", "expected", "unit"),
    [
        (lambda x: f"{x} ms", lambda x: x, "ms"),
        (lambda x: f"{x} parts", lambda x: x, "parts"),
        (lambda x: f"{x}µs", lambda x: x, "µs"),
        (lambda x: f"1:02:{x:05.2f}", lambda x: 3720 + x, "seconds"),
        (lambda x: pd.Timedelta(days=1, seconds=x), lambda x: 86400 + x, "seconds"),
        (lambda x: round(100 * x) % 2 == 0, lambda x: ((100 * x).round() % 2 == 0) * 1.0, "ones"),
    ],
)
def test_units_durations_and_truth_values_are_outputs(cell, expected, unit):
    data = text([["plan", "run", "took"], *([plan, j, cell(x)] for plan, j, x in ROWS)])
    for options in ({}, {"value": "took"}):
        result = check(screen(data, **options), {name: expected(x) for name, x in PLANS.items()})
        assert f"'took' in {unit}" in result.reading.statement


@pytest.mark.parametrize("stray", ["False", "12 failed", "0:00:30"])
def test_one_such_cell_among_numbers_is_a_fault(stray):
    advice(text([["plan", "value"], *(row[::2] for row in ROWS), ["Rich plan", stray]]), "row 17")


@pytest.mark.parametrize(("cell", "cause"), [("12:{:02.0f}", "Write it as h:mm:ss"), ("{} ± 0.4", "is a summary")])
def test_an_output_that_could_mean_several_things_is_refused_for_that(cell, cause):
    data = text([["plan", "run", "took"], *([plan, j, cell.format(x)] for plan, j, x in ROWS)])
    assert advice(data, f"row 2, column 'took'.*{cause}") == []


PLAIN = text([["plan", "run", "wait"], *ROWS])
BODY = PLAIN.partition("\n")[2]


@pytest.mark.parametrize(
    "data",
    [
        '#{"task": "a, b", "at": 1}\n# one, two, three\n\n' + PLAIN,
        "# Made on Monday\n# plan,run,wait\n" + BODY,
        "#plan,run,wait\n#Old plan,0,3.5\n" + BODY,
        PLAIN.replace("Rich", "#Rich plan,9,1.5\n# dropped: too slow, and, late, too\nRich", 1),
        "plan,run,wait\n,-,min\n" + BODY,
        f"Here are the runs:\n```csv\n{PLAIN}```\n",
        "| plan | run | wait |\n|:--|---:|---|\n" + "".join(f"| {a} | {b} | {c} |\n" for a, b, c in ROWS),
        "```json\n" + json.dumps({name.replace(" ", "\u00a0"): list(x) for name, x in PLANS.items()}) + "\n```",
    ],
    ids=range(8),
)
def test_comments_units_rows_and_markdown(data):
    assert check(screen(data), PLANS).warnings == []


@pytest.mark.parametrize(("header", "delimiter"), [("a b c", " "), ("a,b,c", " "), ("a, b, c", ","), ("a b c", "\t")])
def test_what_numpy_saves(tmp_path, header, delimiter):
    np.savetxt(tmp_path / "runs", DRAWS.T, header=f"Harbour study\n{header}", delimiter=delimiter, footer="the end")
    check(screen((tmp_path / "runs").read_bytes()), dict(zip("abc", DRAWS, strict=True)))


def test_a_hash_may_start_a_name_or_be_the_header_of_run_numbers():
    names = ["#1", "#ff8800", "Plain"]
    expected = dict(zip(names, DRAWS, strict=True))
    check(screen(text([["system", "y"], *([name, x] for name in names for x in expected[name])])), expected)
    for delimiter in ", ":
        data = text([["#", "a", "b", "c"], *([j, *row] for j, row in enumerate(DRAWS.T))], delimiter)
        assert check(screen(data), dict(zip("abc", DRAWS, strict=True))).reading.run == "#"


def test_systems_from_a_file_with_comments_and_units(tmp_path):
    (tmp_path / "plans").write_text("# Plans\nname,length,t_s\n,m\nA\u00a0b,3,2 s\n#Old,4\nC,5,7 s\n")
    with pytest.warns(UserWarning, match="from row 5"):
        table = shortlist.read_systems(tmp_path / "plans")
    assert table.rows([0, 1]) == [{"name": "A b", "length": 3, "t_s": 2}, {"name": "C", "length": 5, "t_s": 7}]


@pytest.mark.parametrize("name", ["iteration", "Durchgang", "frames"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_column_along_which_the_values_trend_is_a_step(name, shuffled):
    scale = 500 if name == "frames" else 1
    rows = [
        [plan, scale * t, x + t / 2] for plan, row in zip(PLANS, NOISE[:, 0], strict=True) for t, x in enumerate(row)
    ]
    rows = [rows[j] for j in np.random.default_rng(0).permutation(90)] if shuffled else rows
    data = text([["plan", name, "value"], *rows])
    assert advice(data, f"trend up along '{name}'") == []
    result = screen(data, run=name)
    assert codes(result)["not_independent"]["kind"] == "trend" and "independent" in result.guarantee["statement"]


@pytest.mark.parametrize("options", [{}, {"system": "plan", "value": "score"}])
def test_steps_of_several_runs_are_never_offered_as_systems(options):
    rows = [[plan, j, t, x + 5 * (t - 6)] for plan, j, x in ROWS for t in range(1, 7)]
    header = ["plan", "seed", "round", "score"]
    (way,) = advice(text([header, *rows]), "round|unclear", **options)
    check(screen(text([header, *rows]), **options | way), PLANS)
    assert advice(text([header, *rows[:-1]]), "round|unclear", **options) == []  # only some runs reach the end


@pytest.mark.parametrize(("name", "step"), [("when", "2026-01-{:02}"), ("generation", "{}")])
def test_the_steps_of_one_run_each_are_not_offered_as_systems_either(name, step):
    series = zip(PLANS, NOISE[:, 0], strict=True)
    rows = [[plan, step.format(t), x + t / 2] for plan, row in series for t, x in enumerate(row, 1)]
    assert advice(text([["model", name, "loss"], *rows]), "steps|counts time") == []


def test_copies_and_batch_means_are_warned_of_in_every_layout():
    batches = signal.lfilter([1], [1, -0.85], np.random.default_rng(0).normal(size=(3, 80)))
    for kind, block in (("repeats", np.tile(DRAWS, 2)), ("serial", batches)):
        wide = pd.DataFrame(block.T, columns=list(PLANS))
        for data in (wide, wide.melt(), wide.T.add_prefix("rep").to_csv(index_label="system")):
            assert codes(screen(data))["not_independent"]["kind"] in (kind, "trend")


def test_rows_sorted_by_their_output_are_judged_in_the_order_of_their_runs():
    frame = pd.DataFrame(NOISE[0].T, columns=list("abcd")).rename_axis("run").reset_index().melt("run")
    assert screen(frame.sort_values("value")).warnings == []


def summary(**columns):
    return pd.DataFrame({"plan": list(PLANS), **columns}).to_csv(index=False)


MEAN, SD, SE = DRAWS.mean(axis=1), DRAWS.std(axis=1, ddof=1), stats.sem(DRAWS, axis=1)
HALF = SE * stats.t.ppf(0.975, 4)


@pytest.mark.parametrize(
    "columns",
    [
        {"n": 5, "mean": MEAN, "ci95_low": MEAN - HALF, "ci95_high": MEAN + HALF},
        {"n": 5, "wait": MEAN, "wait_sd": SD},
        {"Cnt": 5, "Score": MEAN, "Error (95%)": HALF},
        {"mean": MEAN, "sd": SD, "se": SE},
        {"mean": MEAN, "sd": SD, "95% CI": HALF},
        {"n": 400, "reps": 5, "mean": MEAN, "sd": SD, "se": SE},
        {"n": 5, "mean": MEAN, "sd": SD, "se": SE.round(1), "lower": MEAN - 1.96 * SE, "upper": MEAN + 1.96 * SE},
    ],
    ids=range(7),
)
def test_summaries_that_agree_with_themselves(columns):
    check(screen(summary(**columns)), PLANS)


def test_a_count_that_disagrees_or_has_a_rival_is_not_taken():
    data = summary(N=1000, mean=MEAN, sd=SD, se=SE)
    (way,) = advice(data, "1,000 replications do not agree")
    assert "counts_worked_out" in codes(check(screen(data, **way), PLANS))
    assert advice(summary(N=1000, Mean=MEAN, Error=HALF, StdDev=SD), "do not agree") == []
    assert {"ignore": ["n"]} in advice(summary(n=200, n_sims=5, mean=MEAN, sd=SD), "'n', 'n_sims'")
    assert codes(screen(summary(n=200, B=5, mean=MEAN, sd=SD)))["count_has_rival"] == {"column": "n", "rival": "B"}


@pytest.mark.parametrize("names", [("Score", "Score Error"), ("wait", "sd"), ("Wert", "Fehler")])
def test_a_value_and_its_error_are_never_two_replications(names):
    assert advice(summary(**dict(zip(names, (MEAN, SE), strict=True))), "summary|unclear") == []


def test_the_ends_of_an_interval_are_never_offered_as_replications():
    assert advice(summary(estimate=MEAN, lower=MEAN - HALF, upper=MEAN + HALF), "stand for n") == []


def test_a_status_beside_systems_in_wide_form_is_named():
    data = text([[*PLANS, "status"], *([*row, "FAILED" if j == 3 else "ok"] for j, row in enumerate(DRAWS.T))])
    advice(data, "row 5, column 'status': 'FAILED'")


def test_numbered_scenarios_may_be_the_runs_of_named_policies():
    data = text([["scenario", "policy", "damage"], *([j, plan, x] for plan, j, x in ROWS)])
    (way,) = advice(data, "unclear")
    check(screen(data, **way), PLANS)


def test_agents_with_names_are_systems_and_numbered_ones_are_not():
    check(screen(text([["agent", "env", "seed", "reward"], *([a, "Walk", j, x] for a, j, x in ROWS)])), PLANS)
    assert advice(text([["system", "agent", "value"], *([c, f"a{j}", x] for c, j, x in RUNS)]), "agents") == []


def test_omnet_records_as_scavetool_exports_them():
    rows = [["run", "type", "module", "name", "attrname", "attrvalue", "value"]]
    for number, (crews, j, x) in enumerate(RUNS):
        run = f"General-{number}-20260304-10:00:00-77"
        rows += [[run, "runattr", "", "", *each] for each in (("configname", "General"), ("repetition", j))]
        rows += [[run, "itervar", "", "", "crews", crews], [run, "param", "Net.quay", "size", "", "", "9m"]]
        for name, value in (("wait:mean", x), ("wait:max", 3 * x)):
            rows += [[run, "scalar", "Net.quay", name, "", "", value], [run, "attr", "Net.quay", name, "unit", "s"]]
    first, _ = advice(text(rows), "several measures")
    assert check(screen(text(rows), crn=True, **first), BY_CREWS).warnings == []


def test_a_goal_may_be_in_capitals():
    assert shortlist.screen(PLANS, goal=" MAX").goal == "max"
