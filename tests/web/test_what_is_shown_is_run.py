"""The page never runs, or shows a result of, anything but what its form shows."""

import io

import openpyxl
import pytest
from support.browsing import enter, error_at, expect, file, finished, job_of, open_job, paste, press, region

NORMAL = {"model": {"name": "normal", "params": {"means": [0, 9]}}, "procedure": {"delta": 1}, "seed": 1}
SOURCE = "def simulate(x, unused, rng):\n    return rng.normal(x)\n"


def choose(page, label, path):
    """Through the browser's own dialog, which takes the path that it holds already for no change."""
    with page.expect_file_chooser() as dialog:
        page.get_by_label(label).click()
    dialog.value.set_files(path)


def runs(**means):
    return "system,value\n" + "".join(f"{name},{mean + j}\n" for name, mean in means.items() for j in (0.1, 0.5, 0.2))


@pytest.mark.slow
def test_a_mended_file_is_read_again_and_a_change_clears_the_result(page, service, tmp_path):
    path = tmp_path / "data.csv"
    page.goto("/#/new")
    page.get_by_label("A table from a file").check()
    for mean in (90, 19):
        path.write_text(f"name,mean,sd\ntypo,{mean},1\nright,50,1\n")
        choose(page, "Table of systems", path)
        expect(page.get_by_role("cell", name=str(mean))).to_be_visible()
    enter(page, {"Difference that matters (delta)": "1"})
    page.get_by_role("button", name="Start the job").dblclick(delay=40)
    assert finished(page, service).best["system"]["name"] == "right"
    assert service.http.get("/v1/jobs?limit=2").json()["jobs"][0]["id"] == job_of(page)

    page.get_by_role("link", name="Screen data").click()
    page.get_by_label("Lower is better").check()
    answer = region(page, "Answer")
    for means, kept in (({"ant": 1e7, "bee": 1e7 + 9}, "ant"), ({"ant": 1e7 + 9, "bee": 1e7}, "bee")):
        path.write_text(runs(**means))
        choose(page, "Data file", path)
        expect(answer).to_have_count(0)
        expect(region(page, "Systems found")).to_contain_text(f"{kept}310000000")
        expect(region(page, "Systems found")).to_contain_text("10000009")
        press(page, "Screen")
        expect(answer).to_contain_text(f"1 of 2 systems: {kept}")
    page.get_by_role("link", name="Jobs").click()
    page.get_by_role("heading", name="Jobs").wait_for()
    page.go_back()
    expect(answer).to_contain_text("1 of 2 systems: bee")
    page.get_by_label("Higher is better").check()
    expect(page.get_by_role("button", name="Excel")).to_have_count(0)
    page.get_by_label("delta").fill("0,5")
    press(page, "Screen")
    assert error_at(page, "delta").startswith("write 0.5")

    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title in ("June", "July, late"):
        sheet = book.create_sheet(title)
        for row in [["system", "value"], *([f"{title} {x}", j * j + len(x)] for x in ("a", "bb") for j in range(4))]:
            sheet.append(row)
    book.save(saved)
    page.get_by_label("Data file").set_input_files(file("") | {"buffer": saved.getvalue()})
    page.get_by_label("Sheet to read").select_option("July, late")
    expect(region(page, "Systems found")).to_contain_text("July, late bb")


def test_a_grid_shows_its_values_as_read_and_asks_about_doubtful_ones(page):
    page.goto("/#/new")
    page.get_by_label("A grid").check()
    values, row = page.get_by_label("Values").first, page.locator(".axis-row").first
    clear = {
        "100,200,300": "3 values: 100 · 200 · 300",
        '1..3, 0.5, fifo, "1-8", M/M/1, 2 shifts': '1 · 2 · 3 · 0.5 · "fifo" · "1-8" · "M/M/1" · "2 shifts"',
        "1..100": "100 values: 1 · 2 · 3 · 4 · 5 · 6 · 7 · 8 … 99 · 100",
    }
    doubtful = ["1,000, 2,000, 5,000", "1,500", "0,5; 1,5", "0,5, 1,5", "1,000,000", "0..1 step 0,25", "1;2", "1 2 3"]
    doubtful += ["1-8", "1 to 8", "1:8", "0...8", "[1, 2]", "range(1, 9)", "10%, 20%", "1 000, 2 000", "'a', 'b'"]
    for text, shown in (clear | dict.fromkeys(doubtful, "Not yet clear")).items():
        values.fill(text)
        assert shown in row.inner_text(), text
    values.fill("1-8")
    press(page, "Start the job")
    expect(row.locator(".error").last).to_contain_text("write a range as 1..8")


@pytest.mark.slow
def test_a_form_outlives_a_reload_and_each_edit_starts_from_its_job(page, service):
    paste(page, SOURCE, "", {"spare": "7", "x": "1..2", "unused": "0"})
    page.get_by_role("button", name="Remove this parameter").first.click()
    page.get_by_label("The top few").check()
    enter(page, {"Difference that matters (delta)": "0.5", "How many to select": "2", "Label for the job": "first"})
    page.reload()
    expect(page.get_by_label("Python source")).to_have_value(SOURCE)
    press(page, "Start the job")
    job = finished(page, service).job
    assert (job["systems"], job["goal"]) == ({"grid": {"x": [1, 2], "unused": [0]}}, "min")
    assert job["procedure"] == {"name": "race", "top": 2, "delta": 0.5}

    first = page.url
    page.get_by_role("link", name="Edit and run again").click()
    enter(page, {"Python source": SOURCE.replace("(x)", "(-x)")})
    page.reload()
    expect(page.get_by_label("Python source")).to_have_value(SOURCE.replace("(x)", "(-x)"))
    press(page, "Start the job")
    job_of(page)
    page.goto(first)
    page.get_by_role("link", name="Edit and run again").click()
    expect(page.get_by_label("Python source")).to_have_value(SOURCE)


@pytest.mark.slow
def test_extend_offers_what_its_procedure_takes_and_starts_one_job(page, service):
    parent = open_job(page, service, NORMAL | {"label": "extended once"})
    finished(page, service)
    page.get_by_role("button", name="Extend").dblclick()
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Procedure").select_option("kn")
    expect(dialog.get_by_label("How many to select")).to_have_count(0)
    expect(dialog.get_by_role("button", name="Add a limit")).to_be_hidden()
    dialog.get_by_role("button", name="Start the new job").dblclick()
    expect(page.get_by_role("link", name="an earlier job")).to_be_visible()
    assert finished(page, service).procedure == "kn"
    assert service.http.get("/v1/jobs", params={"search": "extended once"}).json()["total"] == 2

    service.http.delete(f"/v1/jobs/{parent}")
    page.reload()
    expect(page.get_by_text("continues a job that is no longer listed")).to_be_visible()
