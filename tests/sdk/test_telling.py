"""One result, told the same way wherever it is shown."""

import html
import io

import numpy as np
import openpyxl
import pytest

import shortlist
from shortlist.models.systems import SystemTable
from shortlist.reports.charts.pictures import pictures
from shortlist.reports.words.digits import span, with_error
from shortlist.reports.words.labels import labels, shortened
from shortlist.reports.words.question import Question
from shortlist.reports.words.runners_up import Field
from shortlist.reports.words.story import tell

LIMIT = {"output": "wait", "at_most": 5, "margin": 0.5}


@shortlist.vectorized
def queue(system, rng):
    wait = 30 * 0.8 ** system["staff"] * (1 + 0.4 * rng.standard_normal())
    return {"wait": wait, "cost": system["staff"] + 3 * rng.standard_normal()}


def select(k=20, **options):
    return shortlist.select(queue, {"staff": range(k)}, seed=1, workers=0, progress=False, **options)


def story_of(result):
    return tell(result.to_dict(), result.table, result.systems, result.job)


def column(table, name):
    return {row[0]: row[table.header.index(name)] for row in table.rows}


@pytest.fixture(scope="module")
def limited():
    return select(objective="100*staff", goal="min", subject_to=[LIMIT], baseline={"staff": 12})


def test_every_medium_has_the_same_words(limited, tmp_path):
    story = story_of(limited)
    limited.to_excel(tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(io.BytesIO((tmp_path / "out.xlsx").read_bytes()))
    cells = "\n".join(str(cell) for sheet in book for row in sheet.values for cell in row)
    pages = [limited._repr_html_(), limited.report(tmp_path / "out.html").read_text(encoding="utf-8")]
    wanted = [text for _, text in story.lines()] + [cell for table in story.tables for cell in table.rows[0]]
    assert set(limited.notes) <= set(wanted)
    for shown in (str(limited), cells, *map(html.unescape, pages)):
        assert [text for text in wanted if text not in shown] == []


def test_a_known_objective_under_a_limit_against_a_baseline(limited):
    story, staff = story_of(limited), limited.best.system["staff"]
    facts, runners_up = dict(story.facts), story.tables[-1]
    assert (story.heading, story.decision, facts["Objective"]) == ("Selected", f"staff={staff}", "lowest 100*staff")
    assert facts["Limit"].endswith(with_error(limited.best.outputs.wait, limited.best.output_errors.wait))
    assert facts["Gain"].startswith(f"{100 * (12 - staff)}, or ") and "better than the baseline" in facts["Gain"]
    assert column(runners_up, "Objective")[f"staff={staff + 1}"] == f"{100 * (staff + 1):,}"
    assert column(runners_up, "Status")[f"staff={staff + 1}"] == "worse, not simulated"
    assert column(runners_up, "Status")[f"staff={staff - 2}"] == "fails a limit or its margin"
    assert story.shortfall is None


def test_under_a_limit_the_near_misses_are_shown_before_the_far_ones():
    waits = [5.9, 80, 70, 60, 50, 6.5, 90, 3, 2, 2]
    model = shortlist.vectorized(lambda system, rng: {"wait": system["w"] + 0.3 * rng.standard_normal()})
    systems = [{"name": f"w{j}", "price": j, "w": wait} for j, wait in enumerate(waits)]
    options = {"objective": "price", "goal": "min", "subject_to": [LIMIT], "baseline": "w1", "seed": 1, "workers": 0}
    result = shortlist.select(model, systems, **options, progress=False)
    story = tell(result.to_dict(), result.table, result.systems, result.job, rows=5)
    assert [row[0] for row in story.tables[-1].rows] == ["w7", "w0", "w5", "w8", "w9"]
    assert dict(story.facts)["Gain"] == "none: 6 worse than the baseline, w1; the baseline fails a limit or its margin"
    [strip] = pictures(Field(Question(result.to_dict(), result.job), result.table, result.systems))["limits"]
    assert [row["label"] for row in strip["rows"]][:4] == ["w7", "w0", "w5", "w4"]


def test_no_system_qualifies_is_not_the_same_as_cut_short():
    none = story_of(select(5, objective="staff", goal="min", subject_to=[LIMIT]))
    assert none.decision.startswith("None: no system meets") and none.tables[0].title == "Nearest misses"
    assert none.tables[0].rows[0][0] == "staff=4"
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
    return tell(result | changes, SystemTable({"x": [1, 2, 3]}), arrays)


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
    long = {j: f"{'a' * 30}=1, middle={j}, {'z' * 30}=1" for j in range(2)}
    assert shortened(long, 28) == {0: "middle=0", 1: "middle=1"}
    assert len(set(shortened({j: f"{'a' * 30}{j}{'z' * 30}" for j in range(3)}, 28).values())) == 3


def test_digits_follow_the_error():
    assert [with_error(3152.44, 41.9), with_error(0.012345, 0.00061), with_error(1e9 + 0.26, 0.5)] == [
        "3,152 ± 42",
        "0.01235 ± 0.00061",
        "1,000,000,000.26 ± 0.50",
    ]
    assert [with_error(1.234e-20, 2e-22), with_error(None, None), span(np.nan, np.inf)] == [
        "1.234e-20 ± 2e-22",
        "–",
        "–",
    ]
