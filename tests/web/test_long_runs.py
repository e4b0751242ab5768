"""A warm-up on the page, from its field to its picture."""

import pytest
from support.browsing import enter, expect, finished, paste, press

SHOP = """
def simulate(x, rng):
    queue = 0.0
    while True:
        queue = 0.95 * queue + 0.05 * x + 0.3 * rng.normal()
        yield queue
"""


@pytest.mark.slow
def test_a_warm_up_is_asked_for_and_drawn(page, service):
    paste(page, SHOP, "", {"x": "5, 6, 9"})
    page.get_by_text("A model that never closes").click()
    enter(page, {"Warm-up, in periods": "auto", "Difference that matters (delta)": "0.2"})
    press(page, "Start the job")
    result = finished(page, service)
    expect(page.get_by_text(f"the first {result.warmup['periods'][0]:,} of")).to_be_visible()
    picture = page.get_by_role("img", name="Mean by period")
    expect(picture.locator("path.line")).to_have_count(3)
    expect(picture.locator("rect.band")).to_be_visible()
