"""Figures and the report, read back."""

import base64
import html
import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from support.serving import SHORTLIST

import shortlist
from shortlist.drafting.draft import read_job
from shortlist.reports.charts.panels import Picture
from shortlist.reports.reproduction import without_folders
from shortlist.selection import run_draft

NAMES = ["<img src=x onerror=alert(1)>", r"$\nosuch$ to $6", "plain"]
SOURCE = "def simulate(system, rng):\n    return rng.normal(system['x'] - system['y'] ** 2)"


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    pyplot.close("all")


def select(*arguments, **options):
    return shortlist.select(*arguments, seed=1, workers=0, progress=False, **options)


@pytest.fixture(scope="module")
def inventory():
    """With the last report of a shorter run, so that its history has two however fast the machine is."""
    first, result = (select("inventory", procedure="bipass", budget=budget) for budget in (30_000, 60_000))
    result.history = [first.history[-1], result.history[-1]]
    return result


@pytest.fixture(scope="module")
def screened():
    rng = np.random.default_rng(1)
    return shortlist.screen({name: rng.normal(-j / 10, 1, 15) for j, name in enumerate(NAMES)}, goal="max", delta=0.2)


def panels(figure):
    return {axes.get_title("left"): axes for axes in figure.axes if axes.get_title("left")}


def report(result, folder):
    return result.report(folder / "report.html").read_text(encoding="utf-8")


def job_in(page):
    return json.loads(html.unescape(re.search(r'<pre id="job">(.*?)</pre>', page, re.S)[1]))


def test_a_result_has_every_view_of_the_page(inventory, tmp_path):
    found = panels(inventory.plot(path=tmp_path / "all.png"))
    assert list(found) == [
        "Sample means",
        "Where the survivors are",
        "What moves the output",
        "Spread of the output",
        "Leaders",
        "Survivors",
        "Leader's mean",
        "Replications per system",
        "Workers",
    ]
    survivors = found["Survivors"].lines[0].get_ydata()
    assert (survivors[0], survivors[-1], found["Survivors"].get_yscale()) == (1600, inventory.survivor_count, "log")
    assert found["Leaders"].lines[0].get_xdata()[0] == inventory.best.mean
    image, best = found["Sample means"].images[0].get_array(), inventory.systems.mean.argmin()
    system = inventory.table.row(best)
    assert image.count() == 1600 and image[system["S"] - 2, system["s"] - 1] == image.max()
    assert (tmp_path / "all.png").read_bytes().startswith(b"\x89PNG") and not pyplot.get_fignums()


def test_screened_data_are_drawn_with_their_names_as_text(screened):
    figure = screened.plot()
    figure.canvas.draw()  # outside the style, as a notebook or a window does
    assert list(panels(figure)) == ["Spread of the output", "Leaders", "Replications per system"]
    assert {label.get_text() for label in panels(figure)["Leaders"].get_yticklabels()} == set(NAMES)


@pytest.mark.parametrize(
    ("view", "words"), [("leeders", "did you mean 'leaders'"), ("workers", "run elsewhere"), ("heat_map", "two param")]
)
def test_a_view_that_cannot_be_drawn_says_why(screened, view, words):
    with pytest.raises(shortlist.InputError, match=words):
        screened.plot(view)


def test_without_matplotlib_the_error_names_the_extra(screened, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for draw in (screened.plot, lambda: screened.report(tmp_path / "report.html")):
        with pytest.raises(shortlist.ShortlistError, match=r"shortlist\[plot\]"):
            draw()


def test_a_study_is_drawn_with_its_intervals():
    procedures = ["race", {"name": "sttb", "label": NAMES[1]}]
    study = shortlist.study("normal", procedure=procedures, delta=1, macroreplications=5, seed=1, workers=0)
    figure = study.plot()
    figure.canvas.draw()
    found, cost = panels(figure), study["race"].replications
    assert list(found) == ["Selection within 1 of the best", "Cost", "Each procedure's own claim", "Survivors"]
    assert found["Cost"].collections[0].get_segments()[0][:, 0].tolist() == [cost.low, cost.high]


def test_a_report_is_whole_in_itself(inventory, tmp_path):
    page = report(inventory, tmp_path)
    assert html.escape(inventory.guarantee.statement) in page and "has not been proved" in page
    assert "Selected:" not in page  # the guarantee is about the survivors
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    pictures = [ElementTree.fromstring(base64.b64decode(source.partition("base64,")[2])) for source in sources]
    assert len(pictures) == 9 and "not simultaneous" in "".join(pictures[4].itertext())
    assert "<script" not in page and "systems" not in job_in(page)


@pytest.mark.parametrize(
    ("model", "systems"),
    [
        ({"source": SOURCE}, {"x": [0, 0.5, 1], "y": [0, 1]}),
        ({"source": SOURCE}, [{"name": name + "\u200b[\n 1 ]", "x": x, "y": 0} for x, name in enumerate(NAMES)]),
        ("inventory", {"s": [10, 20], "S": [40, 50]}),
    ],
)
def test_the_job_in_a_report_gives_the_same_result(model, systems, tmp_path):
    result = select(model, systems, goal="max", delta=0.5)
    (tmp_path / "job.json").write_text(json.dumps(job_in(report(result, tmp_path))))
    again = run_draft(read_job(tmp_path / "job.json"), False)
    assert again.best == result.best and again.to_pandas().equals(result.to_pandas())


def test_a_report_says_what_its_job_cannot_carry(tmp_path):
    result = select(lambda system, rng: rng.normal(system["x"]), {"x": [0, 3]}, goal="max", delta=1, label=NAMES[0])
    result.job["workers"]["runtime_env"] = {"env_vars": {"LICENCE": "hunter2"}}
    page = report(result, tmp_path)
    assert "was a Python function, which a job cannot carry as text" in page and "Selected: x=3" in page
    assert job_in(page)["model"] == {"entry": "your_module:your_function"}
    assert "hunter2" not in page and "LICENCE are left out" in page and NAMES[0] not in page


def test_a_report_has_the_source_and_no_local_path(tmp_path):
    folder = tmp_path / "Our team"
    folder.mkdir()
    source = "def simulate(x, rng):\n    return open(__file__ + '.csv') if x == 2 else rng.normal(x)\n"
    (folder / "desk.py").write_text(source)
    result = select(f"{folder}/desk.py:simulate", {"x": [1, 2, 3]}, goal="max", delta=1, on_error="drop")
    page = html.unescape(report(result, tmp_path))
    assert "Our team" in str(result) and "'desk.py.csv'" in page and source in page
    assert "Our team" not in page and str(tmp_path) not in page
    assert without_folders(r"at C:\a\b.py (/a/b/c.py:3), 1/2/3 of a / b / c") == "at b.py (c.py:3), 1/2/3 of a / b / c"


def test_a_report_lists_a_function_that_was_given_as_an_object(tmp_path):
    def desk(x, rng):
        return rng.normal(x)

    page = report(select(desk, {"x": [0, 3]}, goal="max", delta=1), tmp_path)
    assert "<pre>def desk(x, rng):\n    return rng.normal(x)\n</pre>" in page


def test_a_spread_has_the_percentiles_of_each_system_s_own_replications():
    data = {"far": np.arange(11.0), "near": np.arange(50.0, 251), "best": np.arange(60.0, 261, 10)}
    data = {name: np.random.default_rng(1).permutation(values) for name, values in data.items()}
    rows = Picture.of(shortlist.screen(data, goal="max")).answer["spread"][0]["rows"]
    assert {row["label"]: row["box"] for row in rows} == {
        "best": [60, 80, 110, 160, 210, 240, 260],
        "near": [50, 70, 100, 150, 200, 230, 250],
        "far": [0, 1, 2.5, 5, 7.5, 9, 10],
    }
    summaries = [{"system": name, "n": 10, "mean": j, "sd": 1} for j, name in enumerate("ab")]
    assert Picture.of(shortlist.screen(summaries, goal="max")).lacks("spread")


def test_a_report_of_screened_data(screened, tmp_path):
    page = report(screened, tmp_path)
    assert html.escape(NAMES[0]) in page and NAMES[0] not in page
    assert "there is no job" in page and html.escape(screened.details.selection.statement) in page


@pytest.mark.slow
@pytest.mark.every_version
def test_the_command_takes_a_file_or_a_job_on_a_server(service, tmp_path):
    def command(*arguments):
        env = service.env | {"SHORTLIST_DATA_DIR": str(tmp_path)}
        return subprocess.run([*SHORTLIST, "report", *arguments], cwd=tmp_path, env=env, capture_output=True, text=True)

    job = service.client.submit("normal", [{"mean": 0, "sd": 1}, {"mean": 2, "sd": 1}], delta=0.5, seed=1)
    assert command(job.id, "--server", service.url, "-o", "served.html").stdout == "served.html\n"
    served = (tmp_path / "served.html").read_text()
    (tmp_path / "job.json").write_text(json.dumps(job_in(served)))
    assert command("job.json", "--workers", "0").stdout == "job.html\n"
    estimate = re.search(r"Estimate</th><td.*?</td>", served)[0]
    assert estimate in (tmp_path / "job.html").read_text()
    refused = command("job.json", "-o", "job.json")
    assert refused.returncode == 2 and "would replace the input" in refused.stderr
