"""Large files: the same readings as small ones, a limit on cells that is counted rightly, and bounded memory."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet
from support.readings import advice, check, screen
from support.saving import SAVED, text

import shortlist
from shortlist.tables import sheet
from shortlist.tables.formats.delimited import SMALL_BYTES

VALUES = dict(
    zip(["Café", "Süd; klein", "007"], np.random.default_rng(3).normal(1000, 40, (3, 7000)).round(2), strict=True)
)
HEADER = ["system", "replication", "value"]
ROWS = [[name, j, x] for name, values in VALUES.items() for j, x in enumerate(values.tolist())]


@pytest.mark.parametrize("form", [form for form in SAVED if "xlsx" not in form])
def test_a_large_file_in_every_saved_form(form):
    data = SAVED[form](HEADER, [*ROWS, ["007", "Average", VALUES["007"].mean().item()]])
    assert len(data) > SMALL_BYTES
    check(screen(data, crn=True), VALUES)


@pytest.mark.parametrize(("cell", "message"), [("#DIV/0!", "not a number"), ("", "no value"), ("1,5", "decimal mark")])
def test_a_fault_deep_in_a_large_file_has_its_row(cell, message):
    rows = [
        ["Title"],
        [],
        HEADER,
        *ROWS[:9000],
        [],
        ["two\nlines", 0, 1.5],
        *ROWS[9000:20000],
        ["007", -1, cell],
        *ROWS[20000:],
    ]
    advice(text(rows), f"row 20007, column 'value'.*{message}")


def test_systems_keep_their_types_in_a_large_file(tmp_path):
    rows = [[f"plan {j}", j - 5, j / 4, j % 2 == 0, f"{j:05}", 10**20 + j] for j in range(12_000)]
    header = ["name", "beds", "rate", "open", "code", "key"]
    (tmp_path / "plans").write_bytes(SAVED["European"](header, rows))
    table = shortlist.read_systems(tmp_path / "plans")
    assert repr(table.rows([0, 11_999])) == repr([dict(zip(header, rows[j], strict=True)) for j in (0, -1)])


@pytest.mark.parametrize("height", [10, len(ROWS)])
def test_the_cell_limit_counts_the_cells_below_the_header(monkeypatch, height):
    monkeypatch.setattr(sheet, "MAX_CELLS", 3 * height)
    rows = [["Results"], [], HEADER, *([*row, ""] for row in ROWS[:height]), [], []]
    assert screen(text(rows)).replications == height
    advice(text([*rows, ["Café", -1, 2.5]]), "over the limit")


def test_selecting_from_a_small_file_does_not_import_arrow(tmp_path):
    (tmp_path / "plans.csv").write_text("x\n1\n9\n")
    program = (
        "import sys, shortlist\n"
        "shortlist.select(lambda x, rng: rng.normal(x), 'plans.csv', goal='max', delta=1, workers=0)\n"
        "sys.exit('pyarrow' in sys.modules)"
    )
    subprocess.run([sys.executable, "-P", "-c", program], cwd=tmp_path, check=True)


def peak_bytes(pid):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
@pytest.mark.slow
@pytest.mark.every_version
def test_an_upload_that_needs_too_much_memory_is_refused_and_the_service_stays_small(start_service):
    text_of_a_megabyte = pa.DictionaryArray.from_arrays(np.zeros(1500, dtype=np.int32), ["x" * 2**20])
    parquet.write_table(pa.table({"name": text_of_a_megabyte}), bomb := io.BytesIO(), compression="zstd")
    honest = text([HEADER, *ROWS * 20])
    service = start_service(upload_memory_mb=600, ray_address="127.0.0.1:1")
    assert service.http.post("/v1/tables", content="a\n1\n").status_code == 201
    before = peak_bytes(service.process.pid)
    refused = service.http.post("/v1/tables", content=bomb.getvalue())
    assert refused.status_code == 413 and "UPLOAD_MEMORY_MB" in refused.text
    assert service.http.post("/v1/tables", content=honest).json()["k"] == 20 * len(ROWS)
    twice = service.http.post("/v1/screen?goal=min", content=honest)
    assert (twice.status_code, twice.json()["field"]) == (422, "run")
    download = service.http.post("/v1/screen?goal=min&format=csv", content=text([HEADER, *ROWS]))
    assert download.headers["content-type"].startswith("text/csv") and len(download.text.splitlines()) == 4
    assert peak_bytes(service.process.pid) - before < 2 * len(honest)
