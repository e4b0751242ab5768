"""A deadline and the look-ahead, from each front end of a service."""

import json

import pytest
from support.browsing import enter, expect, finished, paste, press, region

MODEL = "def simulate(x, rng):\n    return {'y': rng.normal(x)}"


@pytest.mark.slow
def test_the_form_takes_a_deadline_and_the_forecast_draws_the_curve(page, service):
    paste(page, MODEL, "y", {"x": "1..4"})
    page.get_by_label("delta").fill("0.5")
    enter(page, {"Deadline, in seconds": "3600"})
    page.get_by_label("Simulate ahead").select_option("no")
    press(page, "Try it and forecast")
    forecast = region(page, "Forecast")
    expect(forecast).to_contain_text("The deadline needs about 1 worker.")
    expect(forecast.get_by_role("img", name="Time and cost by workers. 1 worker:").locator(".line")).to_have_count(2)
    press(page, "Start the job")
    spec = finished(page, service).job
    assert (spec["deadline"], spec["ahead"]) == (3600, False)


def test_the_client_and_the_command_line_take_them_too(service, tmp_path):
    (path := tmp_path / "job.json").write_text(json.dumps({"model": "san", "procedure": {"delta": 1}, "deadline": 1e6}))
    flags = "--server", service.url, "--no-ahead", "--deadline", 1e-6
    job = service.client.job(service.command("jobs", "submit", path, *flags).stdout.strip())
    late = job.result()
    assert (late.job["deadline"], late.job["ahead"]) == (1e-6, False) and "missed its deadline" in late.warnings[-1]
    again = job.extend(delta=0.9, deadline=None).result()
    assert "deadline" not in again.job and not any("deadline" in each for each in again.warnings)
