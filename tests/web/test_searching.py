"""A search on the page, from its ranges to its picture of progress."""

import pytest
from support.browsing import enter, error_at, expect, figure, finished, job_of, press

BOWL = """
def simulate(staff, share, rule, rng):
    return (staff - 7) ** 2 + 30 * (share - 0.2) ** 2 + 3 * (rule == "fifo") + rng.normal(0, 1 + share)
"""


@pytest.mark.slow
def test_ranges_are_searched_and_can_be_changed_and_run_again(visitor, page, service):
    visitor.forgive("422")
    page.goto("/#/new")
    page.get_by_label("Your own code").check()
    page.get_by_label("Lower is better").check()
    not_for_a_search = [
        page.get_by_text(words) for words in ("Budget (optional)", "A region worth a look", "Try it and forecast")
    ]
    assert all(each.is_visible() for each in not_for_a_search)
    page.get_by_label("Ranges to search").check()
    assert not any(each.is_visible() for each in not_for_a_search)
    for j, (name, values) in enumerate({"staff": "2..19", "share": "0..1.0", "rule": "fifo, lifo"}.items()):
        if j:
            press(page, "Add a parameter")
        enter(page, {"Parameter": name, "Values": values})
    expect(page.get_by_text("Any number from 0 to 1")).to_be_visible()
    enter(page, {"Python source": BOWL, "Designs to try first (optional)": "staff=3, share=0.5, rule=fifo"})
    press(page, "Start the job")
    budget = page.locator('[name="budget.replications"]')
    assert "a search needs a budget" in error_at(
        page, budget.evaluate("(input) => input.labels[0].textContent").split(" (")[0]
    )
    budget.fill("200")
    press(page, "Start the job")

    result, job = finished(page, service), job_of(page)
    space = {"staff": {"low": 2, "high": 19, "step": 1}, "share": {"low": 0, "high": 1}, "rule": ["fifo", "lifo"]}
    spec = service.http.get(f"/v1/jobs/{job}/spec").json()
    assert spec["systems"] == {"space": space} and spec["crn"] and result.table.row(0) == spec["start"][0]
    assert figure(page, "Designs tried") == result.k
    expect(page.get_by_role("img", name="Progress of the search. About")).to_be_visible()
    expect(page.get_by_role("button", name="Sensitivity")).to_be_visible()

    press(page, "Extend")
    page.locator('dialog [name="budget.replications"]').fill("400")
    press(page, "Start the new job")
    expect(page.get_by_text("continues")).to_be_visible()
    assert finished(page, service).search["replications"] > result.search["replications"]

    page.goto(f"/#/new/{job}")
    expect(page.get_by_label("Ranges to search")).to_be_checked()
    assert not any(each.is_visible() for each in not_for_a_search)
    assert [each.input_value() for each in page.get_by_label("Values", exact=True).all()] == [
        "2..19",
        "0..1.0",
        "fifo, lifo",
    ]


SHOP = """
def simulate(share, waste, rng):
    return {"cost": share + waste + rng.normal(0, 0.02), "wait": (1 - share) ** 2 + waste + rng.normal(0, 0.02)}
"""


@pytest.mark.slow
def test_ranges_are_searched_for_a_trade_off_whose_names_cover_no_point(page, service):
    page.goto("/#/new")
    page.get_by_label("Your own code").check()
    page.get_by_label("Ranges to search").check()
    enter(page, {"Parameter": "share", "Values": "0..1.0"})
    press(page, "Add a parameter")
    enter(page, {"Parameter": "waste", "Values": "0..1.0", "Python source": SHOP})
    page.get_by_label("A trade-off").check()
    for j, output in enumerate(["cost", "wait"]):
        page.get_by_label("Output or formula").nth(j).fill(output)
    page.locator('[name="budget.replications"]').fill("600")
    press(page, "Start the job")

    result = finished(page, service)
    assert (result.guarantee["kind"], result.guarantee["scope"]) == ("pareto", "finalists")
    chart = page.get_by_role("img", name=f"Trade-off. {result.survivor_count} survivors")
    expect(chart.locator("circle")).to_have_count(len(result.search["finalists"]))
    points = [each.bounding_box() for each in chart.locator("circle").all()]
    names = [each.bounding_box() for each in chart.locator("text", has_text="share=").all()]
    assert names and not any(
        0 < point["x"] + point["width"] / 2 - name["x"] < name["width"]
        and 0 < point["y"] + point["height"] / 2 - name["y"] < name["height"]
        for point in points
        for name in names
    )
