"""What the page keeps when its user goes elsewhere and comes back, and what it must forget."""

import pytest
from support.browsing import enter, expect, file, open_job, press, region

from shortlist.reports.words.digits import with_error

IN_ROUNDS = {"model": {"external": True}, "systems": {"grid": {"x": [1, 2]}}, "goal": "min", "procedure": {"delta": 1}}


def test_a_tab_that_was_elsewhere_is_signed_out_too(visitor, page):
    visitor.forgive("401", "404")
    other = visitor.context.new_page()
    other.goto("/")
    expect(other.get_by_text("Signed in as")).to_be_visible()
    other.goto("about:blank")
    press(page, "Sign out")
    expect(page.get_by_label("Token")).to_be_visible()
    other.go_back()
    expect(other.get_by_label("Token")).to_be_visible()
    page.goto("/")
    expect(page.get_by_label("Token")).to_be_visible()
    visitor.sign_in().reload()
    expect(page.get_by_text("Signed in as")).to_be_visible()


@pytest.mark.slow
def test_a_draft_outlasts_a_lapsed_key_only_for_the_same_caller(visitor, page, service):
    visitor.forgive("401")
    page.goto("/#/new")
    enter(page, {"Label for the job": "my secret plan"})
    token = service.command("tokens", "create", "next-user").stdout.strip()
    for secret, shown in ((service.token, "my secret plan"), (token, "")):
        page.evaluate("sessionStorage.setItem('/key', '1.lapsed')")
        page.reload()
        page.get_by_label("Token").fill(secret)
        page.keyboard.press("Enter")
        expect(page.get_by_label("Label for the job")).to_have_value(shown)


def test_a_file_outlasts_a_look_at_the_api_and_a_search_outlasts_a_deletion(visitor, page, service):
    visitor.forgive("404")
    page.goto("/#/screen")
    page.get_by_label("Data file").set_input_files(file("a,b\n1.5,2.5\n1.2,2.9\n1.7,2.2\n"))
    expect(region(page, "Preview")).to_contain_text("2 systems")
    page.get_by_role("link", name="API").click()
    assert "DELETE" in page.locator("pre.curl").last.text_content()
    page.go_back()
    expect(region(page, "Preview")).to_contain_text("2 systems")

    job_id = open_job(page, service, IN_ROUNDS)
    page.get_by_role("link", name="Jobs").click()
    page.get_by_label("Search").fill("simulator")
    page.wait_for_url("**/*search=simulator")
    page.locator(f'a[href="#/jobs/{job_id}"]').click()
    press(page, "Delete")
    press(page, "Delete the job")
    expect(page.get_by_label("Search")).to_have_value("simulator")
    assert service.http.get(f"/v1/jobs/{job_id}").status_code == 404


def test_an_extension_with_nothing_new_is_refused(visitor, page, service):
    visitor.forgive("422")
    job_id = open_job(page, service, IN_ROUNDS)
    service.http.post(f"/v1/jobs/{job_id}/tell", content="x,y\n1,2.5\n1,2.7\n2,4.1\n2,4.4\n").raise_for_status()
    press(page, "Stop and answer")
    press(page, "Extend")
    page.get_by_role("dialog").get_by_label("x", exact=True).fill("2")
    press(page, "Start the new job")
    expect(page.get_by_role("dialog")).to_contain_text("has all of these already")


def test_live_views_write_a_figure_as_the_result_does(page):
    figures = [[3152.44, 41.9], [0.012345, 6.1e-4], [1e9 + 0.26, 0.5], [14.29116, None], [1 / 3, 0], [-1e-9, 0.1]]
    script = "(figures) => import('/static/format.js').then((it) => figures.map((each) => it.withError(...each)))"
    assert page.evaluate(script, figures) == [with_error(*each) for each in figures]
