"""A job whose runs are made elsewhere, from the form to the answer."""

import io

import numpy as np
import pandas as pd
from support.browsing import downloaded, enter, expect, file, finished, fits, press, region


def test_the_page_gives_the_runs_to_make_and_takes_their_results(visitor, page, service):
    visitor.forgive("422")
    page.goto("/#/new")
    page.get_by_label("Your own simulator").check()
    enter(page, {"Objective": "wait", "Parameter": "nurses", "Values": "1, 2, 3", "Seed": "1"})
    page.get_by_label("Lower is better").check()
    page.locator('[name="procedure.delta"]').fill("1")
    press(page, "Start the job")
    card = region(page, "Your runs")
    expect(card).to_contain_text("0 runs so far")
    enter(page, {"Runs in this round": "900"})
    todo = pd.read_csv(io.StringIO(downloaded(page, "Download as CSV")))
    expect(card).to_contain_text("Round 1 needs 900 runs of 3 systems")
    assert fits(page)
    results = todo.assign(wait=np.random.default_rng(0).normal(10 - 2 * todo["nurses"]))
    for table, said in [
        (results.assign(nurses=1), "is not that of system 1"),
        (results[:5], "Round 1 needs 895 runs"),
        (results, None),
    ]:
        page.get_by_label("Results", exact=True).set_input_files(file(table.to_csv(index=False)))
        press(page, "Send the results")
        if said:
            expect(card).to_contain_text(said)
    assert finished(page, service).best["system"] == {"nurses": 3}
    expect(card).to_be_hidden()
