"""Uncertain inputs on the page: from the form's file to the result's picture."""

import numpy as np
from support.browsing import enter, expect, file, finished, fits, paste, press, region

STOCK = """
import numpy as np

def simulate(level, demand, price, rng):
    short = rng.choice(demand, 30) - level
    return np.maximum(price * short, -short).mean()
"""


def test_observations_are_uploaded_and_the_result_shows_their_share(page, visitor, service):
    visitor.forgive("422")
    paste(page, STOCK, "", {"level": "10, 14, 18"})
    page.locator("[name='procedure.delta']").fill("0.3")
    for _ in range(2):
        press(page, "Add an uncertain input")
    names, kinds = page.get_by_label("Input's name"), page.get_by_label("Known by")
    names.first.fill("demand")
    kinds.first.select_option("file")
    sold = np.random.default_rng(0).gamma(4, 2.5, 60).round(1)
    page.get_by_label("File of observations").first.set_input_files(
        file("\n".join(["day,sold", *(f"{day},{each}" for day, each in enumerate(sold))]))
    )
    names.last.fill("price")
    enter(page, {"Column": "sould", "From, to": "3.5, 4.5"})
    press(page, "Start the job")
    expect(page.get_by_text("unknown column").first).to_contain_text("sold")
    enter(page, {"Column": "sold"})
    press(page, "Start the job")

    assert finished(page, service).uncertainty["inputs"]["demand"]["observations"] == 60
    expect(region(page, "Answer")).to_contain_text("Get more observations of demand")
    expect(region(page, "Where the doubt comes from")).to_contain_text("price")
    assert fits(page)
