"""A comparison on the page, and the two that follow from a selection."""

from support.browsing import enter, expect, finished, fits, job_of, open_job, paste, press, region

SHOP = """
def simulate(tills, rng, wage=100):
    return {"wait": rng.gamma(30, 0.4 / tills), "cost": wage * tills}
"""


def test_scenarios_are_compared_with_nothing_chosen(page, service):
    paste(page, SHOP, "", {"tills": "2, 3"})
    page.get_by_label("A comparison").check()
    expect(page.get_by_label("Lower is better")).to_be_hidden()
    outputs = "wait, quantile(wait, 0.9), cost"
    enter(page, {"Today's design (baseline)": "tills=2", "Precision": "10%", "Outputs to compare": outputs})
    press(page, "Start the job")

    assert [row.verdict for row in finished(page, service).comparison[3:]] == ["lower", "lower", "higher"]
    expect(region(page, "Answer")).to_contain_text("tills=3, against tills=2: cost is higher by 100 (50%)")
    expect(region(page, "Differences")).to_contain_text("quantile(wait, 0.9)")
    for title in ("Difference in wait", "Spread of wait"):
        expect(page.get_by_text(title, exact=True)).to_be_visible()
    expect(page.get_by_role("button", name="Sensitivity")).to_have_count(0)
    assert "Survivors" not in page.locator("main").inner_text() and fits(page)


def test_a_selection_offers_what_if_and_sensitivity(page, service):
    model = {"source": SHOP, "objective": "cost + 100 * wait", "params": {"wage": 100}}
    job = {"model": model, "systems": {"grid": {"tills": [1, 3, 9]}}, "goal": "min", "procedure": {"delta": "2%"}}
    first = open_job(page, service, job | {"seed": 1})
    expect(region(page, "Answer")).to_contain_text("A delta of 2% came to", timeout=60_000)
    press(page, "What if…")
    enter(page, {"wage": "200"})
    press(page, "Compare")
    page.wait_for_url(lambda url: first not in url)
    finished(page, service)
    expect(region(page, "Answer")).to_contain_text("cost is higher by 300")

    page.goto(f"/#/jobs/{first}")
    press(page, "Sensitivity")
    page.wait_for_url(lambda url: first not in url)
    assert finished(page, service).to_pandas()["tills"].tolist() == [3, 1, 9] and job_of(page) != first
