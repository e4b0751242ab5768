"""What the tests of the page do with it."""

import re

import pytest

expect = pytest.importorskip("playwright.sync_api").expect

HOSTILE = "<img src=x onerror=alert(1)>"


def figure(page, name):
    """The first number of one of the answer's figures."""
    text = page.locator(f'dt:text-is("{name}") + dd').inner_text()
    return int(text.split()[0].replace(",", ""))


def job_of(page):
    page.wait_for_url(re.compile("#/jobs/"))
    return page.url.rpartition("/")[2]


def open_job(page, service, job):
    job_id = service.http.post("/v1/jobs", json=job).raise_for_status().json()["id"]
    page.goto(f"/#/jobs/{job_id}")
    return job_id


def downloaded(page, name):
    with page.expect_download() as saved:
        page.get_by_role("button", name=name, exact=True).click()
    return saved.value.path().read_text(encoding="utf-8-sig")


def file(text, name="data.csv"):
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def error_at(page, label):
    """The text that describes a field, once it is marked as wrong."""
    control = page.get_by_label(re.compile(rf"^{label}$|\({label}\)$"))
    expect(control).to_have_attribute("aria-invalid", "true")
    expect(control).to_be_focused()
    return page.locator(f"#{control.get_attribute('aria-describedby').split()[0]}").inner_text()


def fits(page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def enter(page, fields):
    for label, text in fields.items():
        page.get_by_label(label, exact=True).last.fill(text)


def paste(page, source, objective, grid):
    page.goto("/#/new")
    page.get_by_label("Your own code").check()
    enter(page, {"Python source": source, "Objective": objective, "Seed": "1"})
    page.get_by_label("Lower is better").check()
    for j, (name, values) in enumerate(grid.items()):
        if j:
            press(page, "Add a parameter")
        enter(page, {"Parameter": name, "Values": values})


def finished(page, service):
    result = service.client.job(job_of(page)).result(progress=False)
    expect(page.get_by_role("button", name="Extend")).to_be_visible()
    return result
