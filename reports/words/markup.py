"""A story as plain text and as HTML. Users' text stays text in both."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from typing import Any

from shortlist.base.printable import for_terminal, printable
from shortlist.reports.words.labels import shortened
from shortlist.reports.words.question import Table
from shortlist.reports.words.story import EXACT, Fact, Story

LABEL_WIDTH = 60  # of a column that names systems, in a terminal


def as_text(story: Story, details: bool = False) -> str:
    """The caveats are left out unless `details` are asked for."""

    def block(facts: Iterable[Fact]) -> list[str]:
        return [f"{name:<10} {text}" for name, text in facts]

    remarks = [("Note", text) for text in story.notes] + [("Detail", text) for text in story.caveats if details]
    if story.caveats and not details:
        remarks.append(("Details", "what is and is not promised: explain() in Python, --details on the command line"))
    blocks = [
        [story.summary],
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


def tag(name: str, text: Any, attributes: str = "") -> str:
    return f"<{name}{' ' * bool(attributes)}{attributes}>{escape(printable(str(text)))}</{name}>"


def _aligned(side: str) -> str:
    return f'style="text-align:{side};vertical-align:top"'  # a notebook has no style sheet of ours


def facts_html(facts: Iterable[Fact]) -> str:
    left = _aligned("left")
    rows = (tag("th", name, f'scope="row" {left}') + tag("td", text, left) for name, text in facts)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def table_html(table: Table) -> str:
    def line(name: str, cells: list[str]) -> str:
        figure = f'class="number" {_aligned("right")}'
        return "".join(
            tag(name, cell, figure if j in table.numeric else _aligned("left")) for j, cell in enumerate(cells)
        )

    rows = "".join(f"<tr>{row}</tr>" for row in (line("th", table.header), *(line("td", row) for row in table.rows)))
    caption = tag("p", table.caption, 'class="muted"') if table.caption else ""
    return f'<div class="scroll"><table>{rows}</table></div>{caption}'


def details_html(story: Story) -> str:
    items = "".join(tag("li", text) for text in story.details())
    return f"<details><summary>Details: the exact guarantee, and its limits</summary><ul>{items}</ul></details>"


def as_html(story: Story) -> str:
    facts = [(story.heading, story.decision), *(fact for fact in story.facts if fact[0] != EXACT)]
    return "".join(
        [
            f"<p>{tag('strong', story.summary)}</p>",
            *(tag("p", f"Warning: {text}") for text in story.warnings),
            facts_html(facts),
            *(tag("h4", table.title) + table_html(table) for table in story.tables),
            *(tag("p", f"Note: {text}") for text in story.notes),
            details_html(story),
        ]
    )
