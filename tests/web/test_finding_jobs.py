"""The list of jobs, and what the page says to a caller with a token of their own."""

import pytest
from support.browsing import expect, figure, press, region
from support.serving import until

from shortlist.service.outcomes import matches


@pytest.mark.parametrize(
    ("label", "search", "found"),
    [
        ("Week 7", "week 7", True),
        ("Plan for week 07", "7", True),
        ("Week 17", "week 7", False),
        ("Week 3", "week 7", False),
        ("Week 3", "week nurses 7", True),
        ("Week 3", "abc", False),
        ("Week 3", "abc77def", True),
    ],
)
def test_a_search_finds_what_the_list_shows(label, search, found):
    job = {"id": "abc77def00000000", "label": label, "model": "normal", "procedure": "race", "owner": "service"}
    assert matches(job | {"progress": {"best": {"system": {"nurses": 7}}}}, search) == found


@pytest.mark.slow
def test_the_list_keeps_its_view_and_a_stopped_job_has_one_count(page, visitor, service):
    job = {"model": {"name": "normal", "params": {"means": [0] * 5}}, "procedure": {"delta": 1e-6}, "label": "paged"}
    stopped = service.client.job(service.http.post("/v1/jobs", json=job).json()["id"])
    until(lambda: ((stopped.info()["progress"] or {}).get("guarantee") or {}).get("delta"))
    stopped.stop()
    used = stopped.result(progress=False).replications
    page.goto("/#/?search=paged&page=3")  # as when the later pages have been emptied
    page.get_by_label("Status").select_option("stopped early")
    expect(page).to_have_url(f"{service.url}/#/?search=paged&status=stopped+early")
    expect(region(page, "Jobs")).to_contain_text(f"{used:,}")
    page.get_by_role("link", name="paged").click()
    press(page, "Continue")
    expect(page.get_by_role("dialog")).to_contain_text(f"reusing the {used:,} ")
    assert figure(page, "Replications") == used
    page.keyboard.press("Escape")

    visitor.forgive("net::ERR_")
    visitor.context.set_offline(True)
    press(page, "Extend")
    expect(page.get_by_text("does not answer")).to_be_visible()
    visitor.context.set_offline(False)
    expect(page.get_by_text("does not answer")).to_be_hidden()

    page.go_back()
    expect(page.get_by_label("Search")).to_have_value("paged")
    expect(page.get_by_label("Status")).to_have_value("stopped early")
    page.get_by_label("Status").select_option("succeeded")
    expect(region(page, "Jobs")).to_contain_text("No job matches")


@pytest.mark.slow
def test_a_named_token_is_told_what_it_may_do_and_can_sign_out(visitor, service):
    source = "def simulate(x, rng):\n    return {'wait': rng.normal(9 - x)}"
    limit = {"output": "wait", "at_most": 8.5, "margin": 0.4}
    grid = {"x": list(range(1, 41))}
    job = service.client.submit({"source": source}, grid, objective="100*x", goal="min", subject_to=[limit], seed=1)
    assert job.result(progress=False).systems.n[12] == 0
    token = service.command("tokens", "create", "reader").stdout.strip()
    page = visitor.sign_in(token)
    visitor.forgive("401")
    page.goto(f"/#/jobs/{job.id}")
    expect(page.get_by_text("Signed in as reader")).to_be_visible()
    expect(page.get_by_text("cannot be continued, extended or edited. Your token, reader, may not")).to_be_visible()
    expect(region(page, "Table of systems").get_by_role("cell", name="1,300").first).to_be_visible()
    expect(page.get_by_role("button", name="Delete")).to_have_count(0)

    other = visitor.context.new_page()
    other.goto("/#/new")
    expect(other.get_by_text("Your token, reader, may not run code")).to_be_visible()
    press(other, "Sign out")
    expect(page.get_by_label("Token")).to_be_visible()
    other.close()
    visitor.sign_in(token)
    service.command("tokens", "revoke", "reader")
    expect(page.get_by_role("alert")).to_contain_text("has been revoked")
