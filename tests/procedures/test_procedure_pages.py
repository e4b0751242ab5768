import re
import runpy
from pathlib import Path
from typing import get_args

from shortlist.procedures import catalogue
from shortlist.procedures.protocol.guarantees import Kind

DOCS = Path(__file__).parents[2] / "docs"


def test_the_reference_is_current():
    render = runpy.run_path(str(DOCS / "generate_reference.py"))["render"]
    assert (DOCS / "procedures.md").read_text() == render(), "run: python docs/generate_reference.py"


def test_the_page_of_guarantees_names_every_procedure_and_kind_of_guarantee():
    named = set(re.findall(r"`(\w+)`", (DOCS / "guarantees.md").read_text()))
    assert named >= {*catalogue.CLASSES, *get_args(Kind)}


def test_the_example_in_the_guide_runs(capsys):
    exec(re.findall(r"```python\n(.*?)```", (DOCS / "choosing.md").read_text(), re.DOTALL)[0], {})
    assert "With 95% confidence" in capsys.readouterr().out
