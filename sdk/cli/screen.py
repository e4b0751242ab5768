from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from shortlist.cli._shared import AsJson, Details, print_result
from shortlist.cli.run import Output, check_output


def screen(
    data: Annotated[
        Path, typer.Argument(metavar="DATA", help="CSV, TSV, xlsx, JSON, Parquet or Feather; - for stdin.")
    ],
    goal: Annotated[str | None, typer.Option(metavar="min|max", help="Which way the output is better.")] = None,
    delta: Annotated[
        float | None, typer.Option(help="Keep systems this close to the best, and size a second stage.")
    ] = None,
    alpha: Annotated[float, typer.Option(help="The error probability.")] = 0.05,
    crn: Annotated[
        bool | None,
        typer.Option("--crn/--no-crn", "--paired", help="Run j of every system shares its seed. Unset: detected."),
    ] = None,
    procedure: Annotated[str, typer.Option(metavar="sttb|dsttb|compare", help="The rule.")] = "sttb",
    baseline: Annotated[str | None, typer.Option(help="With compare: the name of today's system.")] = None,
    precision: Annotated[str | None, typer.Option(help="With compare: such as 5% or an amount.")] = None,
    outputs: Annotated[list[str] | None, typer.Option(help="With compare: a column or formula; repeatable.")] = None,
    setwise: Annotated[bool, typer.Option("--setwise", help="With dsttb: keep all good systems at once.")] = False,
    as_json: AsJson = False,
    details: Details = False,
    output: Output = None,
    layout: Annotated[str | None, typer.Option(metavar="long|wide|rows|summary", help="Unset: detected.")] = None,
    system: Annotated[list[str] | None, typer.Option(help="A column that names the system; may be repeated.")] = None,
    value: Annotated[str | None, typer.Option(help="The column of outputs, or the output that is summed up.")] = None,
    run: Annotated[str | None, typer.Option(help="The column of run numbers, or 'none'.")] = None,
    where: Annotated[str | None, typer.Option(help="The rows to use, such as \"Response == 'Wait'\".")] = None,
    ignore: Annotated[list[str] | None, typer.Option(help="A column to do without; may be repeated.")] = None,
    level: Annotated[float | None, typer.Option(help="The confidence level of a summary's half widths.")] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as cp1252.")] = None,
    delimiter: Annotated[str | None, typer.Option(help="One character, 'tab' or 'space'.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: a point or a comma.")] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet, by name or by number from 1.")] = None,
    header_row: Annotated[int | None, typer.Option(help="The header's row, from 1; 0 if there is none.")] = None,
    allow_empty: Annotated[
        bool, typer.Option("--allow-empty", help="Leave out runs that failed or have no value.")
    ] = False,
) -> None:
    """Keep the systems that could be the best, from replications run elsewhere."""
    from shortlist import screening
    from shortlist.base.errors import InputError
    from shortlist.tables.readings.refusal import UnclearTable

    check_output(output, data)
    try:
        result = screening.screen(
            sys.stdin.buffer if str(data) == "-" else data,
            goal=goal,
            delta=delta,
            alpha=alpha,
            crn=crn,
            procedure=procedure,
            setwise=setwise,
            baseline=baseline,
            precision=precision,
            outputs=outputs or None,
            layout=layout,
            system=system,
            value=value,
            run=run,
            where=where,
            ignore=ignore,
            level=level,
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            sheet=sheet,
            header_row=header_row,
            allow_empty=allow_empty,
        )
    except UnclearTable as error:
        ways = UnclearTable(error.field, _with_flags(error.reason), error.candidates)
        raise InputError(error.field, ways.explain(_as_arguments)) from None
    except InputError as error:
        raise InputError(error.field, _with_flags(error.message)) from None
    print_result(result, as_json, details)
    if output:
        result.export(output)


def _with_flags(text: str) -> str:
    return re.sub(r"`(\w+)`", lambda name: f"--{name[1].replace('_', '-')}", text)


def _as_arguments(options: Mapping[str, object]) -> str:
    """Options as they are typed in a shell."""
    pairs = [
        (name, each) for name, value in options.items() for each in (value if isinstance(value, list) else [value])
    ]
    flags = [f"--{name.replace('_', '-')}" + f" {_quoted(str(value))}" * (value is not True) for name, value in pairs]
    return " ".join(flags)


def _quoted(text: str) -> str:
    return f'"{text}"' if "'" in text and not re.search(r'["$`\\!]', text) else shlex.quote(text)


def register(app: typer.Typer) -> None:
    app.command()(screen)
