"""Futures through the form, HTTP and Ray, to the picture on the page."""

from support.browsing import enter, error_at, expect, finished, fits, paste, press, region
from support.results import answer

import shortlist

SHOP = """
def simulate(size, rng, demand=12):
    return max(size - demand, 0) + 1.5 * max(demand - size, 0) + rng.normal(0, 0.03 * size)
"""


def test_futures_are_typed_and_the_safe_system_is_drawn(page, service, visitor):
    visitor.forgive("422")
    paste(page, SHOP, "", {"size": "10, 14, 17"})
    page.locator("[name='procedure.delta']").fill("0.5")
    page.get_by_text("Futures", exact=True).click()
    press(page, "Add a parameter of the futures")
    enter(page, {"What may change": "size", "In each future": "10, 17"})
    press(page, "Start the job")
    assert "is also a decision" in error_at(page, "In each future")
    enter(page, {"What may change": "demand"})
    press(page, "Start the job")

    result = finished(page, service)
    expect(region(page, "Answer")).to_contain_text("size=10 with demand=10; size=17 with demand=17")
    expect(region(page, "Shortfall in output, by future").locator("tr.chosen")).to_contain_text("size=14")
    assert fits(page) and set(result.runs([1])["demand"]) == {10, 17}
    job = {"futures": {"demand": [10, 17]}, "goal": "min", "delta": 0.5, "seed": result.seed, "workers": 0}
    assert answer(result) == answer(shortlist.select({"source": SHOP}, {"size": [10, 14, 17]}, **job))
