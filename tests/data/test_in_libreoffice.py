"""The workbooks, as a real spreadsheet program reads them."""

import csv
import shutil
import subprocess

import pytest
from support.sealing import require

import shortlist

NAMES = ["=1+1", "Ärzte λ", "007", "<r>x</r>"]
EVERY_SHEET = "csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,false,false,false,false,-1"


@pytest.mark.slow
def test_libreoffice_shows_every_sheet_with_text_as_text(tmp_path):
    require(shutil.which("soffice"), "LibreOffice")

    def model(system, rng):
        return {"wait": rng.normal(9 - system["staff"], 0.5), "=cost": rng.normal(system["staff"])}

    systems = [{"name": name, "staff": j} for j, name in enumerate(NAMES)]
    result = shortlist.select(model, systems, objective="wait", goal="min", delta=0.5, baseline=0, seed=1, workers=0)
    result.export(tmp_path / "result.xlsx")
    result.export_runs(tmp_path / "runs.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", EVERY_SHEET, "result.xlsx", "runs.xlsx"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    sheets = {path.stem: list(csv.reader(path.read_text("utf-8").splitlines())) for path in tmp_path.glob("*.csv")}

    header, *rows = sheets["result-Systems"]
    assert header[1:] == list(result.to_pandas()) and [row[1] for row in rows] == NAMES
    assert [float(row[header.index("mean")]) for row in rows] == pytest.approx(result.systems.mean)
    assert sheets["result-Summary"][0] == ["answer", str(result).splitlines()[0]]
    assert [row[0] for row in sheets["result-Against the baseline"][1:3]] == ["wait", "=cost"]
    assert {row[0] for row in sheets["result-Runners-up"][1:5]} == set(NAMES)
    [runs] = (rows for name, rows in sheets.items() if name.startswith("runs"))
    assert len(runs) - 1 == result.replications and runs[1][1] == "=1+1"
