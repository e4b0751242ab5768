"""The manual's page on futures runs on the tutorial's clinic, and prints what it shows."""

import pytest
from test_docs import blocks, run


@pytest.mark.slow
def test_the_page_prints_what_it_shows(tmp_path):
    clinic = next(block for block in blocks("docs/tutorial.md", "python") if block.startswith("# clinic.py"))
    (tmp_path / "clinic.py").write_text(clinic, encoding="utf-8")
    [shown] = blocks("docs/futures.md", "text")
    assert run("docs/futures.md", tmp_path).startswith(shown) and (tmp_path / "futures.png").exists()
