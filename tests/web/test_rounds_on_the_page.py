"""A job whose runs are made elsewhere, from the form to the answer."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support.browsing import downloaded, enter, expect, file, finished, fits, job_of, open_job, press, region
from support.sealing import require

MACRO = """<?xml version="1.0" encoding="UTF-8"?>
<script:module xmlns:script="http://openoffice.org/2000/script" script:name="Module1" script:language="StarBasic">
Sub Main
  Dim by(0) As New com.sun.star.table.TableSortField
  Dim how(1) As New com.sun.star.beans.PropertyValue
  Dim saving(0) As New com.sun.star.beans.PropertyValue
  Dim opening(0) As New com.sun.star.beans.PropertyValue
  opening(0).Name = "Hidden" : opening(0).Value = True
  book = StarDesktop.loadComponentFromURL("{source}", "_blank", 0, opening())
  by(0).Field = {column} : by(0).IsAscending = True
  how(0).Name = "SortFields" : how(0).Value = by()
  how(1).Name = "ContainsHeader" : how(1).Value = True
  book.Sheets.getByIndex(0).getCellRangeByPosition(0, 0, {corner}).sort(how())
  saving(0).Name = "FilterName" : saving(0).Value = "{kind}"
  book.storeToURL("{target}", saving())
  book.close(True)
  StarDesktop.terminate()
End Sub
</script:module>"""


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
    expect(card).to_contain_text("Done, after 900 runs")
    expect(page.get_by_role("button", name="Send the results")).to_be_hidden()


def sorted_by_libreoffice(table, folder, column, ending):
    """The table as a workbook with a second sheet, sorted by a column and saved by the real program."""
    with pd.ExcelWriter(folder / "typed.xlsx") as book:
        table.to_excel(book, sheet_name="Runs", index=False)
        pd.DataFrame({"beds": [12]}).to_excel(book, sheet_name="Settings", index=False)
    macro = MACRO.format(
        source=(folder / "typed.xlsx").as_uri(),
        target=(folder / f"sorted.{ending}").as_uri(),
        corner=f"{table.shape[1] - 1}, {len(table)}",
        column=list(table).index(column),
        kind={"xlsx": "Calc MS Excel 2007 XML", "ods": "calc8"}[ending],
    )
    office = ["soffice", f"-env:UserInstallation={(folder / 'profile').as_uri()}", "--headless"]
    if not (module := folder / "profile/user/basic/Standard/Module1.xba").exists():
        subprocess.run([*office, "--terminate_after_init"], check=True, capture_output=True, timeout=200)
    module.write_text(macro)
    subprocess.run([*office, "macro:///Standard.Module1.Main"], check=True, capture_output=True, timeout=200)
    return folder / f"sorted.{ending}"


@pytest.mark.slow
def test_a_sheet_that_libreoffice_sorted_counts_once_and_can_be_mended(page, service, tmp_path):
    require(shutil.which("soffice"), "LibreOffice")
    plans = {"rows": [{"name": name} for name in ("Lean", "Today", "Full")]}
    job = {"model": {"external": True, "objective": "wait"}, "systems": plans, "goal": "min", "seed": 1}
    job_id = open_job(page, service, job | {"procedure": {"delta": 0.2}})
    card, preview, chooser = (
        region(page, "Your runs"),
        region(page, "Preview"),
        page.get_by_label("Results", exact=True),
    )
    enter(page, {"Runs in this round": "60"})
    with page.expect_download() as saved:
        press(page, "Download as CSV")
    assert saved.value.suggested_filename.endswith("-round-1.csv")
    sheet = pd.read_csv(saved.value.path())[["name"]].assign(wait=np.random.default_rng(0).normal(12, 3, 60).round(2))
    chooser.set_input_files(file(sheet.assign(wait=sheet.wait.mask(sheet.index == 4, 1188)[:45]).to_csv(index=False)))
    press(page, "Send the results")
    expect(card).to_contain_text("data.csv: 45 new runs, 15 left blank; 15 still owed")

    chooser.set_input_files(sorted_by_libreoffice(sheet, tmp_path, "wait", "xlsx"))
    page.get_by_label("Sheet to read").select_option("Runs")
    expect(preview).to_contain_text("here and 1188 when it was first told")
    expect(region(page, "First rows").get_by_role("cell").nth(1)).to_have_text(str(sheet.wait.min()))
    page.get_by_role("button", name="Replace the earlier values").click()
    expect(preview).to_contain_text("15 new runs, 44 known already, 1 changed")
    assert fits(page)
    press(page, "Send the results")
    expect(card).to_contain_text("60 runs so far")
    assert sorted(pd.read_csv(io.StringIO(downloaded(page, "Runs as CSV"))).wait) == sorted(sheet.wait)

    chooser.set_input_files(sorted_by_libreoffice(sheet, tmp_path, "name", "ods"))
    page.get_by_label("Sheet to read").select_option("Runs")
    expect(preview).to_contain_text("0 new runs, 60 known already")
    press(page, "Stop and answer")
    expect(page.get_by_role("button", name="Extend")).to_be_visible()
    press(page, "Take back the last upload")
    press(page, "Take it back")
    expect(card).to_contain_text("Round 1 needs 15 runs")
    assert job_of(page) != job_id and service.client.job(job_of(page)).told().wait.max() == 1188
