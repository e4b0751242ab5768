"""The screening view shows how a file was read, and lets the user correct it first."""

import pytest
from support.readings import RUNS
from support.saving import text

expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "<img src=x onerror=alert(1)>"
ROWS = [
    [f"{crews} crews", name, j, x / scale, x * 3] for crews, j, x in RUNS for name, scale in [("Wait", 1), (MARKUP, 50)]
]
DATA = text([["Scenario", "Response", "Replication", "Value", "Cost, in euros"], *ROWS])


@pytest.mark.parametrize("width", [1280, 390])
def test_a_doubtful_file_is_settled_in_the_preview(visit, service, width):
    page = visit(service, viewport={"width": width, "height": 900}).sign_in()
    page.get_by_role("link", name="Screen data").click()
    page.get_by_label("Lower is better").check()
    page.get_by_label("Data file").set_input_files({"name": "r.csv", "mimeType": "text/csv", "buffer": DATA.encode()})
    preview, screen = page.get_by_role("region", name="Preview"), page.get_by_role("button", name="Screen")
    expect(preview).to_contain_text("'Response' holds several measures")
    expect(page.get_by_role("region", name="First rows")).to_contain_text(MARKUP)
    screen.click()
    expect(page.get_by_text("settle how it is read")).to_be_visible()

    page.get_by_role("button", name="Response == 'Wait'").click()
    expect(preview).to_contain_text("values from 'Value', runs from 'Replication'; 3 systems with 5 replications each")
    expect(page.get_by_role("region", name="Systems found").get_by_role("row")).to_have_count(4)
    page.get_by_label("Use of Cost, in euros").select_option("output")
    expect(preview).to_contain_text("values from 'Cost, in euros'")
    screen.click()
    account = page.get_by_role("region", name="Answer")
    expect(account).to_contain_text("values from 'Cost, in euros'")
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.get_by_role("button", name="Undo my corrections").click()
    expect(preview).to_contain_text("several measures")
    expect(account).to_have_count(0)
