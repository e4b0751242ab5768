"""Tables as people lay them out in a spreadsheet, and cells that only look like numbers or like nothing."""

import io

import numpy as np
import pytest
import xlsxwriter
from scipy import stats
from support.readings import DRAWS, PLANS, advice, check, screen
from support.saving import text, workbook

import shortlist

ROWS = [[name, j, x] for name, values in PLANS.items() for j, x in enumerate(values.tolist())]


def written(rows, merged=(), formulas=()):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for corners in merged:
            sheet.merge_range(*corners, "")
        for place, row in enumerate(rows):
            sheet.write_row(place, 0, row)
        for row, column, value in formulas:
            sheet.write_formula(row, column, "=1/A1", None, value)
    return file.getvalue()


def test_an_error_at_the_end_of_a_column_is_refused():
    rows = [list(PLANS), *DRAWS.T.tolist()]
    advice(written(rows, formulas=[(row, 1, "#DIV/0!") for row in (3, 4, 5)]), "row 4, column 'Usual plan'.*DIV/0")
    check(screen(written(rows, formulas=[(2, 1, DRAWS[1, 1])])), PLANS)


@pytest.mark.parametrize("save", [written, workbook], ids=["stored as 0", "stored as nothing"])
def test_formulas_that_were_never_calculated_are_refused_where_they_are_used(save, tmp_path):
    (tmp_path / "plans").write_bytes(save([["staff", "wages"], [1, "=100*A2"], [2, "=100*A3"]]))
    with pytest.raises(shortlist.InputError, match=r"row 2, column 'wages'.*never calculated"):
        shortlist.read_systems(tmp_path / "plans")
    footer = ["Average", *["=AVERAGE(B2:B6)"] * 3]
    check(screen(save([["run", *PLANS], *([j, *row] for j, row in enumerate(DRAWS.T.tolist())), footer])), PLANS)


def test_a_merged_name_names_all_its_rows():
    rows = [["Plan", "Run", "Wait"], *([None if j else name, j, x] for name, j, x in ROWS)]
    check(screen(written(rows, [(top, 0, top + 4, 0) for top in (1, 6, 11)])), PLANS)


@pytest.mark.parametrize("form", ["merged", "gaps", "repeated", "outputs on top"])
def test_a_header_of_two_rows(form):
    pairs = [(plan, output) for plan in PLANS for output in ("Wait", "Served")]
    pairs = sorted(pairs, key=lambda pair: pair[1]) if form == "outputs on top" else pairs
    upper, lower = list(zip(*pairs, strict=True))[:: -1 if form == "outputs on top" else 1]
    upper = upper if form == "repeated" else [name * (name not in upper[:j]) for j, name in enumerate(upper)]
    body = [[j + 1, *(PLANS[plan][j] * (1 if output == "Wait" else 7) for plan, output in pairs)] for j in range(5)]
    rows = [["Run", *upper], ["", *lower], *body]
    data = written(rows, [(0, 0, 1, 0), *((0, j, 0, j + 1) for j in (1, 3, 5))]) if form == "merged" else text(rows)
    check(screen(data, value="Wait"), PLANS)
    assert {"value": "Wait"} in advice(data, "holds the output")


def test_the_least_and_greatest_beside_each_column_are_no_systems():
    header = [plan + ending for plan in PLANS for ending in ("", "__MIN", "__MAX")]
    rows = [[x + shift for x in row for shift in (0, -1, 1)] for row in DRAWS.T]
    assert check(screen(text([header, *rows])), PLANS).warnings == []
    assert screen(text([["Staff", "Staff min", "Staff max"], *DRAWS.T])).k == 3


@pytest.mark.parametrize("dashes", [["-", "-", "-"], ["", "[-]", "—"], ["----", "---", "min"]])
def test_a_row_of_dashes_below_the_header(dashes):
    check(screen(text([["plan", "run", "wait"], dashes, *ROWS])), PLANS)


def test_a_label_beside_the_parameters_names_the_systems():
    settings = dict(zip(PLANS, [("fifo", 1), ("fifo", 2), ("spt", 2)], strict=True))
    rows = [[*settings[plan], plan, j, x] for plan, j, x in ROWS]
    check(screen(text([["rule", "tills", "label", "run", "wait"], *rows])), PLANS)
    tracked = [[f"run-{place}", *row] for place, row in enumerate(ROWS)]
    check(screen(text([["Name", "plan", "seed", "wait"], *tracked])), PLANS)


@pytest.mark.parametrize("options", [{}, {"value": "on time"}])
def test_yes_and_no_are_an_output(options):
    rows = [[plan, j, "Yes" if round(100 * x) % 2 else "no"] for plan, j, x in ROWS]
    expected = {plan: (100 * x).round() % 2 for plan, x in PLANS.items()}
    check(screen(text([["plan", "run", "on time"], *rows]), **options), expected)


def test_percentages_as_headers():
    names = ["2.5%", "50%", "97.5%"]
    check(screen(text([names, *DRAWS.T])), dict(zip(names, DRAWS, strict=True)))
    ends = {plan: stats.t.interval(0.95, 4, x.mean(), stats.sem(x)) for plan, x in PLANS.items()}
    rows = [[plan, 5, x.mean(), *ends[plan]] for plan, x in PLANS.items()]
    check(screen(text([["plan", "n", "mean", "2.5%", "97.5%"], *rows])), PLANS)
    rows = [[plan, 5, x.mean(), x.std(ddof=1), *np.percentile(x, [2.5, 97.5])] for plan, x in PLANS.items()]
    check(screen(text([["plan", "n", "mean", "sd", "2.5%", "97.5%"], *rows])), PLANS)
