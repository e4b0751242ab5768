"""A story as plain text and as HTML. Users' text stays text in both."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from typing import Any

from shortlist.base.printable import printable
from shortlist.reports.words.labels import shortened
from shortlist.reports.words.question import Table
from shortlist.reports.words.story import Fact, Story

LABEL_WIDTH = 48  # of a table's first column, in a terminal


def as_text(story: Story) -> str:
    lines = [f"{name:<10} {text}" for name, text in story.lines()]
    head = 1 + len(story.facts)
    blocks = [lines[:head], *map(_text_table, story.tables), lines[head:]]
    return printable("\n\n".join("\n".join(block) for block in blocks if block))


def _text_table(table: Table) -> list[str]:
    first = shortened({place: row[0] for place, row in enumerate(table.rows, 1)}, LABEL_WIDTH).values()
    rows = [[table.title, *table.header[1:]], *([name, *row[1:]] for name, row in zip(first, table.rows, strict=True))]
    rows = [[printable(" ".join(cell.split())) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: list[str]) -> str:
        cells = (cell.rjust(widths[j]) if j in table.numeric else cell.ljust(widths[j]) for j, cell in enumerate(row))
        return "  ".join(cells).rstrip()

    return [*map(line, rows), *filter(None, [table.caption])]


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


def as_html(story: Story) -> str:
    lines, head = story.lines(), 1 + len(story.facts)
    tables = (tag("h4", table.title) + table_html(table) for table in story.tables)
    return "".join([facts_html(lines[:head]), *tables, facts_html(lines[head:])])
