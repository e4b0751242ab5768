"""A story as plain text and as HTML. Users' text stays text in both."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any

from shortlist.base.printable import for_terminal, printable
from shortlist.reports.words.labels import shortened
from shortlist.reports.words.question import Table
from shortlist.reports.words.story import Fact, Story

LABEL_WIDTH = 60  # of a column that names systems, in a terminal


def as_text(story: Story, details: bool = False) -> str:
    """Write a story for a terminal. The caveats are left out unless `details` are asked for."""

    def block(facts: Iterable[Fact]) -> list[str]:
        return [f"{name:<10} {text}" for name, text in facts]

    remarks = [("Note", text) for text in story.notes] + [("Detail", text) for text in story.caveats if details]
    if story.caveats and not details:
        remarks.append(("Details", "what is and is not promised: explain() in Python, --details on the command line"))
    blocks = [
        [story.summary, story.condition],
        block(("Warning", text) for text in story.warnings),
        block([(story.heading, story.decision), *story.facts]),
        *map(_text_table, story.tables),
        block(remarks),
    ]
    return for_terminal("\n\n".join("\n".join(lines) for lines in blocks if lines))


def _text_table(table: Table) -> list[str]:
    *cut, last = zip(*table.rows, strict=True)
    columns = [*(shortened(dict(enumerate(cells)), LABEL_WIDTH).values() for cells in cut), last]
    rows = [
        [for_terminal(" ".join(cell.split())) for cell in row] for row in (table.header, *zip(*columns, strict=True))
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        cells = (cell.rjust(widths[j]) if j in table.numeric else cell.ljust(widths[j]) for j, cell in enumerate(row))
        return "  ".join(cells).rstrip()

    return [table.title, *map(line, rows), *filter(None, [table.caption])]


def as_html(story: Story) -> str:
    """Show a story in a notebook."""
    return render("story.html", story=story)


def render(template: str, **values: object) -> str:
    """Fill one of the HTML templates, which escape every value."""
    return str(_templates().get_template(template).render(values))


@cache
def _templates() -> Any:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("shortlist.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(str(value)),
    )
