"""The manual's code runs, block after block, in an empty folder, and its links lead somewhere.

A block that opens with a comment such as `# clinic.py` is saved under that name instead.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", (ROOT / page).read_text(encoding="utf-8"), re.S | re.M)


def run(page, folder):
    script = []
    for block in blocks(page, "python"):
        if name := re.match(r"# (\w+\.py)\n", block):
            (folder / name[1]).write_text(block, encoding="utf-8")
        else:
            script.append(block)
    assert script, f"{page} has no Python to run"
    (folder / "blocks.py").write_text("\n".join(script), encoding="utf-8")
    done = subprocess.run([sys.executable, "blocks.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_readme_runs(tmp_path):
    printed, shown = " ".join(run("README.md", tmp_path).split()), blocks("README.md", "text")
    assert shown and [block for block in shown if " ".join(block.split()) not in printed] == []
    assert "Warning" not in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["compare", "long-run", "models", "data", "rounds", "search", "uncertain-inputs", "validation"]
)
def test_a_page_runs(tmp_path, page):
    run(f"docs/{page}.md", tmp_path)


def test_the_curl_session_runs(service, tmp_path):
    env = os.environ | {"URL": service.url, "AUTH": f"Authorization: Bearer {service.token}", "no_proxy": "*"}
    subprocess.run(["bash", "-ec", blocks("docs/http.md", "sh")[1]], cwd=tmp_path, env=env, check=True, timeout=120)
    assert len((tmp_path / "systems.csv").read_text().splitlines()) == 1601


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], anchor


@pytest.mark.slow
def test_the_tutorial_runs_and_prints_what_it_shows(tmp_path):
    def timeless(text):
        text = re.sub(r"([\d.,]+ (ms |s |min )?to )?[\d.,]+ (us|ms|s|min|workers?)\b", "", text)
        return re.sub(" +", " ", text)

    printed, shown = timeless(run("docs/tutorial.md", tmp_path)), blocks("docs/tutorial.md", "text")
    assert shown and [block for block in shown if timeless(block) not in printed] == []
    assert "Warning" not in printed
    assert "def day(" in (tmp_path / "clinic.html").read_text(encoding="utf-8")
    assert (tmp_path / "clinic.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_tutorial_s_rounds_end_with_its_answer_through_a_spreadsheet(tmp_path):
    page, clinic, sheet = "docs/tutorial.md", {}, tmp_path / "runs.xlsx"
    exec(blocks(page, "python")[0], clinic)
    (tmp_path / "clinic.yaml").write_text(blocks(page, "yaml")[0], encoding="utf-8")
    ask, tell = (
        [sys.executable, "-m", *shlex.split(line, comments=True)] for line in blocks(page, "sh")[0].splitlines()
    )
    for number in range(8):
        subprocess.run(ask, cwd=tmp_path, check=True)
        book = openpyxl.load_workbook(sheet)
        header, *runs = book.active.values
        if not number:
            text = (ROOT / page).read_text(encoding="utf-8")
            assert all(" | ".join(map(str, row)) in text for row in (header, *runs[:2]))
        costs = [clinic["day"](run[1], run[2], np.random.default_rng(run[4]))["cost"] for run in runs]
        for row, value in enumerate(["cost", *costs], 1):
            book.active.cell(row, len(header) + 1, value)
        book.save(sheet)
        said = subprocess.run(tell, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
        if "Ask for the next round" not in said:
            break
    assert said.startswith("Choose nurses=2, doctors=3") and "Warning" not in said


@pytest.mark.slow
def test_the_page_on_futures_prints_what_it_shows_for_the_tutorial_s_clinic(tmp_path):
    (tmp_path / "clinic.py").write_text(blocks("docs/tutorial.md", "python")[0], encoding="utf-8")
    assert blocks("docs/futures.md", "text")[0] in run("docs/futures.md", tmp_path)
