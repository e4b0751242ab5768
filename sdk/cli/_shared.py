"""Options and output that several commands share."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file: JSON, TOML or YAML.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Details = Annotated[bool, typer.Option("--details", help="Say too what the result does and does not promise.")]
Server = Annotated[
    str | None, typer.Option("--server", envvar="SHORTLIST_URL", metavar="URL", help="A running `shortlist serve`.")
]


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2))


def print_result(result: Any, as_json: bool, details: bool = False) -> None:
    print(json.dumps(result.to_dict(), indent=2) if as_json else result.explain() if details else result)


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from shortlist.results.text import printable

    table = Table(*header, box=None, pad_edge=False)
    table.columns[0].no_wrap = True
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    console = Console()
    console.width = console.width if console.is_terminal else 200
    console.print(table)
