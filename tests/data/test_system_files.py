"""Tables of systems, as people save them."""

import io
import json
import warnings

import openpyxl
import pandas as pd
import pytest
from support.saving import SAVED, workbook

import shortlist
from shortlist import InputError

HEADER = ["name", "beds", "rate", "triage", "ward"]
ROWS = [["Café Nord", 10, 1.5, True, "A 1"], ["Süd; klein", 12, 0.25, False, "B,2"], ["007", 1500, 1234.5, True, "C"]]
EXPECTED = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "systems").write_bytes(data.encode() if isinstance(data, str) else data)
        with warnings.catch_warnings(action="ignore", category=UnicodeWarning):
            table = shortlist.read_systems(tmp_path / "systems", **options)
        return table.rows(range(len(table)))

    return read


def typed(rows):
    return [{name.lower(): (type(value), value) for name, value in row.items()} for row in rows]


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_gives_the_same_systems_and_types(read, form):
    assert typed(read(SAVED[form](HEADER, ROWS))) == typed(EXPECTED)


@pytest.mark.parametrize("orient", ["records", "split", "columns", "table"])
def test_json_as_pandas_writes_it(read, orient):
    text = pd.DataFrame(EXPECTED).to_json(orient=orient, **{"index": False} if orient == "table" else {})
    assert typed(read(text)) == typed(EXPECTED)


def test_a_model_finds_its_parameters_under_any_spelling_and_names_label_the_result(tmp_path, service):
    def model(arrival_rate, rng):
        return rng.normal(arrival_rate)

    (tmp_path / "s.csv").write_text("Name, Arrival Rate \nslow,1\nfast,9\n")
    job = {"goal": "max", "delta": 1, "seed": 1}
    frame = pd.DataFrame({"arrival_rate": [1, 9]}, index=["slow", "fast"])
    results = [
        shortlist.select(model, tmp_path / "s.csv", workers=0, **job),
        shortlist.select(lambda s, rng: rng.normal(s["arrival_rate"]), tmp_path / "s.csv", workers=0, **job),
        shortlist.select(model, frame, workers=0, **job),
        service.client.submit(model, tmp_path / "s.csv", **job).result(),
    ]
    assert {(*result.survivor_names, result.best.mean) for result in results} == {("fast", results[0].best.mean)}


def test_an_upload_is_read_in_the_same_way(service):
    table = service.http.post("/v1/tables", content=SAVED["European"](HEADER, ROWS)).json()
    assert typed(table["preview"]) == typed(EXPECTED)
    job = {"model": {"source": "def simulate(beds, rng, **rest): return rng.normal(beds)"}, "goal": "max"}
    job |= {"systems": {"table": table["id"]}, "procedure": {"delta": 1}}
    assert service.client.job(service.http.post("/v1/jobs", json=job).json()["id"]).result().survivor_names == ["007"]
    refused = service.http.post("/v1/tables", content="a,b\n1,2\n3,x\n4,5\n")
    assert refused.status_code == 422 and "row 3" in refused.text


@pytest.mark.parametrize(
    ("text", "message", "options", "settled"),
    [
        ("a;b\n1.234;2\n", r"row 2.*`decimal`", {"decimal": ","}, [{"a": 1234, "b": 2}]),
        ("a,b\n1,2\n3,\n", r"row 3.*`allow_empty`", {"allow_empty": True}, [{"a": 1, "b": 2}, {"a": 3, "b": None}]),
        ("a\n1\n2\nmany\n", r"row 4.*`text`", {"text": "a"}, [{"a": "1"}, {"a": "2"}, {"a": "many"}]),
        ("5,2\n3,4\n", r"row 1.*`header_row`", {"header_row": 0}, [{"x1": 5, "x2": 2}, {"x1": 3, "x2": 4}]),
    ],
)
def test_an_ambiguous_file_names_the_row_and_the_option_that_settles_it(read, text, message, options, settled):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **options) == settled


def test_a_workbook_with_two_tables_asks_which(read):
    book, file = openpyxl.load_workbook(io.BytesIO(workbook([["x"], [1]]))), io.BytesIO()
    sheet = book.create_sheet("Plan B")
    sheet.append(["x"]), sheet.append([2])
    book.save(file)
    with pytest.raises(InputError, match=r"Plan B.*`sheet`"):
        read(file.getvalue())
    assert read(file.getvalue(), sheet="plan b") == [{"x": 2}]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        ("a,a\n1,2\n", "two columns"),
        ("a,b\n1,2\n1,2,3\n4,5\n", "row 3"),
        ('a,b\n"1,2\n3,4\n', "quote"),
        (workbook([["x"], [1]])[:400], "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor a workbook"),
        (json.dumps({"a": [1, 2], "b": [3, 4]}), "a grid or columns"),
        ("name,x\nA,1\nB,2\nA,3\n", "row 4.*in row 2 too"),
        ("name,x\nA,1\n,2\n", "row 3.*blank"),
    ],
    ids=range(10),
)
def test_a_broken_file_is_refused_with_its_cause(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)
