"""One result, told the same way wherever it is shown."""

import html
import io
import re
import sys

import numpy as np
import openpyxl
import pytest

import shortlist
from shortlist.models.systems import SystemTable
from shortlist.reports.questions.telling import telling_of
from shortlist.reports.words.digits import span, with_error
from shortlist.reports.words.labels import brief_labels, labels, labels_of, shortened

LIMIT = {"output": "wait", "at_most": 5, "margin": 0.5}


@shortlist.vectorized
def queue(system, rng):
    wait = 30 * 0.8 ** system["staff"] * (1 + 0.4 * rng.standard_normal())
    return {"wait": wait, "cost": system["staff"] + 3 * rng.standard_normal()}


def select(k=20, **options):
    return shortlist.select(queue, {"staff": range(k)}, seed=1, workers=0, progress=False, **options)


def story_of(result):
    return telling_of(result.to_dict(), result.table, result.systems, result.job).story()


def pictures_of(result):
    return telling_of(result.to_dict(), result.table, result.systems, result.job).pictures()


def column(table, name):
    return {row[0]: row[table.header.index(name)] for row in table.rows}


@pytest.fixture(scope="module")
def limited():
    return select(objective="100*staff", goal="min", subject_to=[LIMIT], baseline={"staff": 12}, crn=False)


def test_every_medium_has_the_same_words(limited, tmp_path):
    story = story_of(limited)
    limited.to_excel(tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(io.BytesIO((tmp_path / "out.xlsx").read_bytes()))
    cells = "\n".join(str(cell) for sheet in book for row in sheet.values for cell in row)
    pages = [limited._repr_html_(), limited.report(tmp_path / "out.html").read_text(encoding="utf-8")]
    wanted = [text for _, text in story.lines()] + [cell for table in story.tables for cell in table.rows[0]]
    wanted += story.caveats
    assert set(limited.notes) <= set(wanted) and not any(note in str(limited) for note in limited.notes)
    assert str(limited).startswith(story.summary + "\n")
    for shown in (limited.explain(), cells, *map(html.unescape, pages)):
        assert [text for text in wanted if text not in shown] == []


def test_a_known_objective_under_a_limit_against_a_baseline(limited):
    story, staff = story_of(limited), limited.best.system["staff"]
    facts, runners_up = dict(story.facts), story.tables[-1]
    assert (story.heading, story.decision, facts["Objective"]) == ("Selected", f"staff={staff}", "lowest 100*staff")
    assert facts["Limit"].endswith(with_error(limited.best.outputs.wait, limited.best.output_errors.wait))
    assert facts["Gain"].startswith(f"{100 * (12 - staff)}, or ") and "better than the baseline" in facts["Gain"]
    assert column(runners_up, "Objective")[str(staff + 1)] == f"{100 * (staff + 1):,}"
    assert column(runners_up, "Status")[str(staff + 1)] == "worse, not simulated"
    assert column(runners_up, "Status")[str(staff - 2)] == "fails a limit or its margin"
    assert story.shortfall is None


def test_under_a_limit_the_near_misses_are_shown_before_the_far_ones():
    waits = [5.9, 80, 70, 60, 50, 6.5, 90, 3, 2, 2]
    model = shortlist.vectorized(lambda system, rng: {"wait": system["w"] + 0.3 * rng.standard_normal()})
    systems = [{"name": f"w{j}", "price": j, "w": wait} for j, wait in enumerate(waits)]
    options = {"objective": "price", "goal": "min", "subject_to": [LIMIT], "baseline": "w1", "seed": 1, "workers": 0}
    result = shortlist.select(model, systems, **options, progress=False)
    story = telling_of(result.to_dict(), result.table, result.systems, result.job).story(rows=5)
    assert [row[0] for row in story.tables[-1].rows] == ["w7", "w0", "w5", "w8", "w9"]
    assert dict(story.facts)["Gain"] == "none: 6 worse than the baseline, w1; the baseline fails a limit or its margin"
    assert "price trails the baseline's by 6, but the baseline is not clearly within the limits;" in story.summary
    [strip] = telling_of(result.to_dict(), result.table, result.systems, result.job).pictures()["limits"]
    assert [row["label"] for row in strip["rows"]][:4] == ["w7", "w0", "w5", "w4"]


def test_no_system_qualifies_is_not_the_same_as_cut_short():
    none = story_of(select(5, objective="staff", goal="min", subject_to=[LIMIT]))
    assert none.decision.startswith("None: no system meets") and none.tables[0].title == "Nearest misses"
    assert none.tables[0].rows[0][0] == "4" and "(the nearest is staff=4)" in none.summary
    cut = story_of(select(objective="staff", goal="min", subject_to=[LIMIT], budget=60))
    assert (none.shortfall, cut.shortfall) == ("none qualifies", "no answer")
    assert cut.heading == "No answer" and "stopped before any system was shown to meet" in cut.decision


def test_a_trade_off_selects_no_one_system():
    objectives = [{"output": "wait", "goal": "min", "delta": 3}, {"output": "cost", "goal": "min", "delta": 3}]
    result = select(procedure="pareto", objectives=objectives)
    story = story_of(result)
    assert story.heading == "Trade-off" and dict(story.facts)["Objective"] == "lowest wait; lowest cost"
    assert (
        story.tables[0].header[1:3] == ["wait", "cost"] and "selected" not in column(story.tables[0], "Status").values()
    )


def made_up(**changes):
    """A result with only the keys of the first release, whose second system looks better than its selection."""
    statement = "With 95% confidence, the selected system has a true mean at most 1 below the highest."
    result = {
        **{"procedure": "race", "goal": "max", "seed": 1, "k": 3, "stopped_by": "procedure", "replications": 70},
        "best": {"index": 0, "system": {"x": 1}, "n": 50, "mean": 5.0, "std_error": 0.1, "outputs": {"y": 1 / 3}},
        **{"survivors": [0], "survivor_count": 1, "details": {}, "warnings": [], "timing": {"wall_s": 1.0}},
        "guarantee": {"kind": "pgs", "delta": 1.0, "statement": statement},
    }
    systems = {"n": [50, 10, 10], "mean": [5.0, 5.2, 1.0], "std_error": [0.1] * 3, "survivor": [True, False, False]}
    arrays = {name: np.array(values) for name, values in (systems | changes.pop("systems", {})).items()}
    return telling_of(result | changes, SystemTable({"x": [1, 2, 3]}), arrays).story()


def test_a_result_of_the_first_release_calls_nothing_worse_and_explains_a_better_mean():
    story = made_up()
    assert list(column(story.tables[0], "Status").values()) == ["selected", *["set aside, not shown worse"] * 2]
    assert dict(story.facts)["Outputs"] == "y 0.33333" and "Gap" not in story.tables[0].header
    assert story.notes[0].startswith("x=2 has a better sample mean than x=1") and "10 replications" in story.notes[0]


def test_only_a_gap_above_zero_is_worse():
    [table] = made_up(systems={"gap_low": [0, 0, 1e-4], "gap_high": [1, np.inf, 8]}).tables
    assert list(column(table, "Status").values()) == ["selected", "set aside, not shown worse", "worse"]
    assert list(column(table, "Gap").values())[1:] == ["0 or more", "0.0001 to 8.0"]


@pytest.mark.parametrize(
    ("goal", "low", "high", "opening"),
    [
        ("max", 1, 3, "2.0 better"),
        ("min", -3, -1, "2.0 better"),
        ("min", 1, 3, "none: 2.0 worse"),
        ("max", -1, 5, "not shown: 2.0 over"),
    ],
)
def test_a_gain_is_claimed_only_where_its_interval_shows_it(goal, low, high, opening):
    baseline = {"index": 2, "system": {"x": 3}, "mean": 3.0, "difference": (low + high) / 2, "low": low, "high": high}
    confirmation = {"n": 30, "level": 0.95, "mean": 5.0, "low": 4.0, "high": 6.0, "baseline": baseline}
    assert dict(made_up(goal=goal, confirmation=confirmation).facts)["Gain"].startswith(opening)
    assert dict(made_up(confirmation=None).facts)["Confirmed"].startswith("no: ")


def test_labels_never_collide():
    table = SystemTable({"name": ["a", "a", "a", "b"], "x": [1, 2, 2, 3], "same": [0] * 4})
    assert list(labels(table, range(4)).values()) == ["a (x=1)", "a (x=2) (no. 1)", "a (x=2) (no. 2)", "b"]
    assert labels(table, [0]) == {0: "a (x=1)"}
    assert len(set(shortened({j: f"{'a' * 30}{j}{'z' * 30}" for j in range(3)}, 28).values())) == 3


def test_labels_have_the_digits_of_a_table_unless_that_hides_a_difference():
    assert labels_of({0: {"x": 1 / 3, "y": 1.0000001}, 1: {"x": 2 / 3, "y": 1.0000002}}) == {
        0: "x=0.333333, y=1.0000001",
        1: "x=0.666667, y=1.0000002",
    }


def test_a_printed_trade_off_lists_every_choice():
    objectives = [{"output": "x", "goal": "min"}, {"output": "output", "goal": "max", "delta": 1}]
    job = {"procedure": "pareto", "objectives": objectives, "seed": 1, "workers": 0}
    result = shortlist.select(lambda x, rng: rng.normal(10 * x), {"x": range(14)}, **job)
    assert result.survivor_count == 14 == len(re.findall(r"survivor$", str(result), re.MULTILINE))


def test_digits_follow_the_error():
    assert [with_error(3152.44, 41.9), with_error(0.012345, 0.00061), with_error(1e9 + 0.26, 0.5)] == [
        "3,152 ± 42",
        "0.01235 ± 0.00061",
        "1,000,000,000.26 ± 0.50",
    ]
    assert [with_error(14.29116158, None), with_error(123456.75, 0.0)] == ["14.29", "123,456.75"]
    assert [with_error(1.234e-20, 2e-22), with_error(None, None), span(np.nan, np.inf)] == [
        "1.234e-20 ± 2e-22",
        "–",
        "–",
    ]


def test_the_first_sentence_says_what_to_choose_what_it_gains_and_how_sure_that_is(limited):
    staff = limited.best.system["staff"]
    assert story_of(limited).summary == (
        f"Choose staff={staff}, whose 100*staff beats the baseline's by {100 * (12 - staff)} "
        f"({100 * (12 - staff) / 12:.2g}%); we are 95% sure that it meets the limits, and no system that is clearly "
        "within the limits is better."
    )
    assert story_of(limited).notes == [] and "wait rises from" in dict(story_of(limited).facts)["Changes"]
    cut = story_of(select(objective="cost", goal="min", delta=0.01, budget=400))
    assert "0.01" not in cut.summary and "Continue it with a larger budget" in cut.notes[0]
    assert made_up().summary.endswith("at most 1 below the highest.")  # an old result has only its own words


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"procedure": "kn", "delta": 2}, "no other system is better, provided that the best leads the rest by 2"),
        ({"procedure": "paulson", "delta": 2}, ", assuming that all systems have the same variance"),
        ({"procedure": "ocba", "budget": 200}, "looks best, but nothing is promised: a fixed-budget"),
        ({"procedure": "ocba", "delta": 2, "budget": 2000}, "these runs put the odds at 95% or more that"),
        ({"procedure": "dsttb", "delta": 2, "setwise": True}, "they include every system within 2 of the best"),
        ({"delta": 2, "stop_at": 3, "alpha": 0.1}, "90% sure that one of them is within 2 of the best"),
    ],
)
def test_the_first_sentence_keeps_every_condition_of_the_guarantee(options, words):
    assert words in story_of(select(6, objective="cost", goal="min", **options)).summary


def test_a_table_has_a_column_for_each_decision_that_varies():
    grid = {"staff": [1, 2], "rule": ["a rather long name", "short"], "rate": [0.1 + 0.2, 1e6 + 0.5], "fixed": [1]}
    result = shortlist.select(queue, grid, objective="cost", goal="min", delta=9, seed=1, workers=0, progress=False)
    [table] = story_of(result).tables
    assert table.header[:4] == ["staff", "rule", "rate", "Mean"]
    assert {row[2] for row in table.rows} == {"0.3", "1000000"}
    short, key = brief_labels(result.table, [0, 2, 4])
    assert list(short.values()) == ["1 / a rather long name", "1 / short", "2 / a rather long name"]
    assert key == "A label gives staff / rule. All of these have rate=0.3."


def test_a_trade_off_with_a_baseline_names_no_gain():
    objectives = [{"output": "wait", "goal": "min", "delta": 3}, {"output": "staff", "goal": "min"}]
    result = select(procedure="pareto", objectives=objectives, baseline={"staff": 17})
    story, drawn = story_of(result), pictures_of(result)
    assert "Gain" not in dict(story.facts) and "gain" not in drawn and len(story.tables) == 1
    assert "the baseline" in column(story.tables[0], "Status")["17"] and "give or take 3 in wait." in story.summary
    assert "staff=17 (baseline)" in [point["brief"] for point in drawn["trade_off"]["points"]]


def test_an_output_that_grew_from_nothing_is_drawn_against_the_baseline():
    def model(system, rng):
        others = {f"other{j}": rng.normal(9) for j in range(9)}
        return {"cost": rng.normal(9 - system["x"], 0.1), **others, "late": system["x"] * rng.normal(50)}

    result = shortlist.select(model, {"x": [0, 1]}, objective="cost", goal="min", delta=1, baseline=0, workers=0)
    drawn = [row["label"] for strip in pictures_of(result)["gain"] for row in strip["rows"]]
    assert len(drawn) == 11 and "late" in drawn and dict(story_of(result).facts)["Changes"].startswith("late rises")


def test_a_region_says_where_it_is():
    model = shortlist.vectorized(lambda system, rng: abs(system["x"] - 7) + 0.1 * rng.standard_normal() + system["y"])
    options = {"procedure": "plausible", "lipschitz": 1.5, "simulated": 30, "goal": "min", "seed": 1, "workers": 0}
    result = shortlist.select(model, {"x": range(30), "y": range(20)}, **options)
    kept, story = result.to_pandas().query("survivor"), story_of(result)
    where = f"x {kept.x.min()} to {kept.x.max()} (of 0 to 29); y 0 to {kept.y.max()} (of 0 to 19)"
    assert story.facts[0] == ("Where", where) and story.summary.startswith(f"Look where x is {kept.x.min()} to ")
    assert pictures_of(result)["region"][0]["rows"][0]["low"] == pytest.approx(100 * kept.x.min() / 30)


def test_advice_is_never_what_is_set_or_would_be_refused():
    data = dict(zip("AB", np.random.default_rng(1).exponential(5, (2, 200)).tolist(), strict=True))
    screened = shortlist.screen(data, goal="min")
    assert "skewed" in screened.warnings[0]
    assert not re.search("batch_means|race|confirm=", " ".join(screened.warnings + screened.notes))
    flat = shortlist.select(lambda system, rng: 1.0, {"x": [1, 2]}, goal="min", delta=0, budget=90, workers=0)
    said = " ".join(flat.warnings)
    assert "give bounds=" in said and "use race" not in said and "Set one" not in said
    plainly = telling_of(flat.to_dict(), flat.table, flat.systems, flat.job).story(plain=True)
    assert not re.search(r"[a-z]=[(\d]", " ".join(plainly.warnings + plainly.caveats))


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_result_prints_in_any_code_page(encoding, monkeypatch):
    result = shortlist.screen({"λ = 2": [4.1, 4.7, 4.4], "λ = 3": [9.1, 9.7, 9.4]}, goal="min")
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    print(result, flush=True)
    assert rb"\u03bb = 2" in sys.stdout.buffer.getvalue()


def test_a_sheet_too_wide_is_refused(tmp_path, monkeypatch, limited):
    monkeypatch.setattr("shortlist.tables.export.SHEET_COLUMNS", limited.to_pandas().shape[1])
    with pytest.raises(shortlist.InputError, match="export CSV"):
        limited.export(tmp_path / "wide.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_forecast_marks_the_deltas_beyond_the_budget():
    job = {"model_params": {"means": [0] * 10}, "delta": 0.4, "seed": 1, "workers": 0}
    found = shortlist.estimate("normal", **job, budget=1500)
    assert (found.table[0].within_budget, found.table[-1].within_budget) == ("yes", "no")
    assert str(found).splitlines()[-1].endswith("the budget ends first")
    assert shortlist.select("normal", **job | {"delta": found.table[-1].delta}, budget=1500).stopped_by == "budget"


def test_the_picture_of_a_limit_shows_a_searchs_finalists_and_not_designs_of_one_run():
    def ward(nurses, share, rng):
        return {"stay": rng.normal(90 / nurses + (share - 0.3) ** 2), "cost": rng.normal(nurses, 0.3)}

    limit = [{"output": "cost", "at_most": 12.5, "margin": 0.3}]
    job = {"goal": "min", "objective": "stay", "subject_to": limit, "budget": 300, "seed": 1, "workers": 0}
    result = shortlist.search(ward, {"nurses": range(2, 20), "share": (0.0, 1.0)}, progress=False, **job)
    [strip] = pictures_of(result)["limits"]
    assert len(strip["rows"]) > 1 and {row["index"] for row in strip["rows"]} <= set(result.search["finalists"])
