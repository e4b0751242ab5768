"""An experiment on the page, from its forecast to its report."""

import base64
import csv
import io
import json
import re
from collections import Counter
from pathlib import Path

import pytest
from support.browsing import (
    HOSTILE,
    downloaded,
    enter,
    error_at,
    expect,
    figure,
    file,
    finished,
    fits,
    job_of,
    open_job,
    paste,
    press,
    region,
)
from support.serving import until

from shortlist.drafting.draft import read_job
from shortlist.selection import run_draft

TUTORIAL = (Path(__file__).parents[2] / "docs/tutorial.md").read_text(encoding="utf-8")
CLINIC = re.search(r"```python\n(# clinic.py\n.*?)```", TUTORIAL, re.S)[1]
QUEUE = """
def simulate(staff, rng):
    return {"wait": 30 * 0.7**staff * rng.normal(1, 0.2), "cost": rng.normal(2 * staff, 1)}
"""


def in_view(page, cell):
    """Without scrolling sideways, at the width of a phone."""
    page.set_viewport_size({"width": 390, "height": 800})
    box = cell.bounding_box()
    return box["x"] >= 0 and box["x"] + box["width"] <= 390


@pytest.mark.slow
def test_the_clinic_from_a_forecast_to_the_report(page, service, tmp_path):
    calls = tmp_path / "calls"
    noting = f"    with open({str(calls)!r}, 'a') as file:\n        print(nurses, doctors, waits[-9:], file=file)\n"
    paste(
        page,
        CLINIC.replace("    return {", noting + "    return {"),
        "mean_wait",
        {"nurses": "1..3", "doctors": "3..4"},
    )
    page.get_by_label("delta").fill("2")
    press(page, "Try it and forecast")
    forecast = region(page, "Forecast")
    expect(forecast.get_by_role("row").filter(has_text="chosen")).to_contain_text(re.compile(r"^2.*\d.* m?s"))
    expect(forecast).to_contain_text("80% range")
    other = forecast.get_by_role("button", name="Use").first
    delta = other.get_attribute("aria-label").split()[1]
    other.click()
    expect(page.get_by_label("delta")).to_have_value(delta)

    page.get_by_label("The best that meets limits").check()
    page.get_by_label("delta").fill("")
    enter(page, {"Objective": "280*nurses + 720*doctors", "Limited output": "mean_wait", "Limit": "9"})
    enter(page, {"Today's design (baseline)": "nurses=3, doctors=4"})
    expect(forecast).to_contain_text("The form has changed")
    press(page, "Start the job")
    assert error_at(page, "Margin") == "is required"
    enter(page, {"Margin": "2"})
    press(page, "Start the job")
    first = finished(page, service)
    expect(region(page, "Answer")).to_contain_text(
        "Choose nurses=2, doctors=4, whose 280*nurses + 720*doctors beats the baseline's by 280"
    )
    for name in ("Limit: mean_wait at most 9", "Spread of mean_wait"):
        expect(region(page, name)).to_contain_text("nurses=2, doctors=4")
    expect(region(page, "Against the baseline").first).to_contain_text("3,720 → 3,440")
    expect(page.get_by_text(first.guarantee["statement"])).to_be_hidden()
    page.get_by_text("Details: the exact").click()
    for text in (first.guarantee["statement"], *first.notes):
        expect(page.get_by_text(text)).to_be_visible()
    page.get_by_text("The code", exact=True).click()
    expect(region(page, "Code").get_by_text("def day(")).to_be_visible()
    before = calls.read_text().splitlines()

    press(page, "Extend")
    enter(page, {"nurses": "2", "doctors": "2"})
    press(page, "Add a scenario")
    enter(page, {"nurses": "1", "doctors": "2"})
    press(page, "Start the new job")
    expect(page.get_by_role("link", name="an earlier job")).to_be_visible()
    second = finished(page, service)
    assert second.k == 8 and figure(page, "Reused") == second.reused > 100
    runs = list(csv.DictReader(io.StringIO(downloaded(page, "Every run"))))
    assert len(runs) == second.replications and {"6", "7"} <= {row["index"] for row in runs}
    after = Counter(calls.read_text().splitlines()[len(before) :])
    repeated = [line for line in after if line in before and any(json.loads(line[4:]))]
    assert len(repeated) <= 10 and after.total() < second.reused  # the model's checks repeat a few on purpose

    report = downloaded(page, "Report")
    pictures = "".join(base64.b64decode(each).decode() for each in re.findall(r'base64,([^"]+)', report))
    assert "Selected: nurses=2, doctors=4" in report and "def day(" in report and "Spread of mean_wait" in pictures
    assert in_view(page, region(page, "Runners-up").get_by_role("cell", name="±").first) and fits(page)


@pytest.mark.slow
def test_every_need_asks_its_question_and_is_found_again_by_an_edit(page, service):
    delta, budget = {"Difference that matters (delta)": "1"}, {"Replications": "2000"}
    needs = [
        ("The top few", delta | {"How many to select": "2"}, {"delta": 1, "top": 2}, "Top 2staff=1; staff=2"),
        ("A few that hold", {"Most systems to keep": "3"}, {"delta": 1, "stop_at": 3}, "Short list"),
        ("The very best", budget, {"delta": 0}, "Selectedstaff=1"),
        (
            "A region worth",
            {"Steepest slope (Lipschitz)": "3"},
            {"name": "plausible", "lipschitz": 3, "delta": 0},
            "Short",
        ),
    ]
    paste(page, QUEUE, "cost", {"staff": "1..6"})
    for need, fields, procedure, words in needs:
        page.get_by_label(need).check()
        enter(page, fields)
        press(page, "Start the job")
        assert finished(page, service).job["procedure"] == {"name": "race"} | procedure
        expect(region(page, "Answer")).to_contain_text(words)
        page.get_by_role("link", name="Edit and run again").click()
        expect(page.get_by_label(need)).to_be_checked()

    page.get_by_label("A trade-off").check()
    for j, output in enumerate(["wait", "cost"]):
        page.get_by_label("Output or formula").nth(j).fill(output)
        page.get_by_label("Tolerance", exact=True).nth(j).fill("2")
    press(page, "Start the job")
    result = finished(page, service)
    assert [each["output"] for each in result.details.objectives] == ["wait", "cost"]
    expect(page.get_by_role("img", name=f"Trade-off. {result.survivor_count} survivors")).to_contain_text("staff=1")


def test_a_failed_job_is_mended_and_its_download_runs_anywhere(page, service, tmp_path):
    wide = {f"a_long_parameter_{j}": j for j in range(6)}
    rows = [
        f"name,staff,{','.join(wide)}",
        *(f"{name},{staff},0,1,2,3,4,5" for name, staff in [(HOSTILE, 1), ("b", 4)]),
    ]
    source = "def simulate(system, rng):\n    return rng.normal(system['staf'])"
    paste(page, source, "", {})
    page.get_by_label("A table from a file").check()
    page.get_by_label("Table of systems").set_input_files(file("\n".join(rows)))
    enter(page, {"Difference that matters (delta)": "1.0", "Seed": str(2**63 - 1), "Label for the job": "Ärzte"})
    enter(page, {"Today's design (baseline)": "b"})
    press(page, "Start the job")
    expect(page.locator(".notice.bad")).to_contain_text("staf")
    failed = service.http.get(f"/v1/jobs/{job_of(page)}/spec").json()

    page.get_by_role("link", name="Edit and run again").click()
    expect(page.get_by_label("Python source")).to_have_value(source)
    enter(page, {"Python source": source.replace("staf", "staff")})
    press(page, "Start the job")
    result = finished(page, service)
    failed["model"]["source"] = source.replace("staf", "staff")
    assert json.dumps(service.http.get(f"/v1/jobs/{job_of(page)}/spec").json()) == json.dumps(failed)
    assert in_view(page, region(page, "Table of systems").get_by_role("cell", name="±").first)
    (tmp_path / "job.json").write_text(json.dumps(json.loads(downloaded(page, "Job JSON")) | {"workers": 0}))
    assert run_draft(read_job(tmp_path / "job.json"), False).best == result.best
    expect(page.locator("main img")).to_have_count(0)

    page.get_by_role("link", name="Jobs").click()
    page.get_by_label("Search").fill("ärzte ONERROR")
    expect(region(page, "Jobs").get_by_role("row")).to_have_count(2)
    expect(region(page, "Jobs")).to_contain_text(f"Selected{HOSTILE}succeeded")
    page.get_by_label("Search").fill("%")
    expect(region(page, "Jobs")).to_contain_text("No job matches")


def test_a_job_without_an_answer_is_no_success_and_goes_on_from_its_figures(page, service):
    limit = {"output": "wait", "at_most": 5, "margin": 1}
    job = {"model": {"source": QUEUE, "objective": "staff"}, "systems": {"grid": {"staff": list(range(1, 9))}}}
    open_job(page, service, job | {"goal": "min", "subject_to": [limit], "budget": 20, "seed": 1, "label": "too soon"})
    expect(page.get_by_role("status")).to_have_text("no answer")
    expect(region(page, "Nearest misses").get_by_role("cell", name="2", exact=True).first).to_be_visible()
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("row").filter(has_text="too soon").locator(".badge")).to_have_text("no answer")
    page.get_by_role("link", name="too soon").click()
    press(page, "Continue")
    enter(page, {"Replications": ""})
    page.keyboard.press("Enter")
    expect(page.get_by_role("link", name="an earlier job")).to_be_visible()
    assert figure(page, "Replications") >= 20
    expect(page.get_by_role("status")).to_have_text("succeeded")


@pytest.mark.slow
def test_a_running_job_shows_its_target_and_the_time_left(page, service):
    source = "import time\ndef simulate(x, rng):\n    time.sleep(0.05)\n    return rng.normal()"
    job = {
        "model": {"source": source},
        "systems": {"grid": {"x": [1, 2]}},
        "goal": "max",
        "procedure": {"delta": 0.001},
        "seed": 2,  # on some seeds a race of two tied systems ends within seconds
    }
    job_id = open_job(page, service, job)
    try:
        expect(page.locator('dt:text-is("Delta reached") + dd')).to_have_text(re.compile(r"[\d.]+ target 0.001"))
        left = re.compile(r"\d (min|h|days).*\d more runs")
        expect(page.locator('dt:text-is("Time left") + dd')).to_contain_text(left)
        until(lambda: figure(page, "Replications") > 100)
        press(page, "Stop and answer")
        expect(page.get_by_role("status")).to_have_text("stopped early")
    finally:
        page.goto("about:blank")  # or it may ask for the job once it is gone
        service.http.delete(f"/v1/jobs/{job_id}")
