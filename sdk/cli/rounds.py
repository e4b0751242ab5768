from __future__ import annotations

import json
import shlex
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from shortlist.cli._outputs import check_outputs, inputs_of
from shortlist.cli._shared import AsJson, Details, Server, print_json, print_result

if TYPE_CHECKING:
    from shortlist.client.blocking import Job
    from shortlist.rounds import Rounds

SUFFIX = ".shortlist"  # of the file beside a job file that holds its rounds
Which = Annotated[
    str,
    typer.Argument(metavar="JOB", help="A job file with no model, the file of its rounds, or a job's id on --server."),
]
Table = Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help=".csv or .xlsx. Unset: print CSV.")]


def _opened(job: str, server: str | None, output: Path | None = None) -> Rounds | Job:
    """Open a job's rounds, once it is clear that `output` would replace none of the job's files."""
    from shortlist.base.errors import InputError
    from shortlist.drafting.draft import read_job
    from shortlist.drafting.job_files import SUFFIXES, read_document
    from shortlist.rounds import Rounds

    check_outputs({"--output": output}, [path := Path(job)])
    if server is not None and not path.exists():
        from shortlist.client.blocking import Client

        return Client(server).job(job)
    if path.suffix.lower() not in SUFFIXES:
        return Rounds(path, progress=False)
    document = read_document(path)
    model = document.get("model") or {}
    if not isinstance(model, dict) or model.keys() - {"external", "objective"}:
        raise InputError("model", "a job in rounds has none to run: leave it out, or give only its objective")
    drafted = read_job(path, document | {"model": model | {"external": True}})
    check_outputs({"--output": output}, inputs_of(path, drafted))
    return Rounds.of_draft(path.with_suffix(SUFFIX), drafted)


def _write(job: str, server: str | None, output: Path | None, make: Callable[[Rounds | Job, str], bytes]) -> None:
    """Write or print a table of runs, and say where the job stands. Results that were never told are not replaced."""
    from shortlist.base import archive
    from shortlist.base.errors import InputError
    from shortlist.engine.rounds.to_run import FORMATS

    format = output.suffix.lower()[1:] if output else "csv"
    if format not in FORMATS:
        raise InputError("--output", "must end in .csv or .xlsx")
    rounds = _opened(job, server, output)
    if output and output.is_file() and _holds_results(output, rounds):
        raise InputError(
            "--output", f"{output} holds results that may not have been told; tell them, or give another name"
        )
    data = make(rounds, format)
    if output:
        archive.write(output, data)
    else:
        sys.stdout.buffer.write(data)
    print(rounds.round()["statement"], file=sys.stderr)


def _holds_results(path: Path, rounds: Rounds | Job) -> bool:
    """Tell whether a file has more in it than runs to make, and runs that the job has been told."""
    from shortlist.base.errors import InputError
    from shortlist.engine.rounds.to_run import is_unfilled

    if is_unfilled(data := path.read_bytes()):
        return False
    try:
        upload = rounds.preview(data)
    except InputError:
        return True
    return bool(upload["new"] or upload["changed"])


def ask(
    job: Which,
    output: Table = None,
    size: Annotated[int | None, typer.Option(min=1, help="The runs in the round. Unset: chosen.")] = None,
    counts: Annotated[
        bool, typer.Option("--counts", help="A row for each system, with the count of its runs.")
    ] = False,
    server: Server = None,
) -> None:
    """Say which runs to make next, with a simulator that Python cannot call."""
    _write(job, server, output, lambda rounds, format: rounds.file_to_run(format, size, counts))


def told(job: Which, output: Table = None, server: Server = None) -> None:
    """List every run that a job in rounds has been told."""
    _write(job, server, output, lambda rounds, format: rounds.file_of_told(format))


def undo(job: Which, server: Server = None) -> None:
    """Take back the last results that a job in rounds was told."""
    after = (rounds := _opened(job, server)).undo()
    if after is not None and after.id != job:
        print(f"The job had ended, so it goes on as {after.id}.")
    print((after or rounds).round()["statement"])


def tell(
    job: Which,
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="The runs with their outputs; - for stdin.")],
    replace: Annotated[bool | None, typer.Option(help="Let values replace those told before. Unset: ask.")] = None,
    new: Annotated[
        bool | None, typer.Option(help="Rows that equal earlier ones are further runs. Unset: detected.")
    ] = None,
    as_json: AsJson = False,
    details: Details = False,
    server: Server = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="An option of screen that settles the reading, such as value=Wait."
        ),
    ] = None,
) -> None:
    """Take the results of a round. After the last, print the answer."""
    from shortlist.base.errors import InputError
    from shortlist.cli.jobs import setting
    from shortlist.tables.readings.refusal import UnclearTable

    rounds = _opened(job, server)
    options = {name: value for name, value in {"replace": replace, "new": new}.items() if value is not None}
    try:
        upload = rounds.tell(
            sys.stdin.buffer if str(results) == "-" else results, **dict(map(setting, settings or ())) | options
        )
    except UnclearTable as error:
        raise InputError(error.field, error.explain(_as_flags)) from None
    if (now := rounds.round())["done"]:
        print(upload["statement"], now["statement"], file=sys.stderr)
        print_result(rounds.result(), as_json, details)
    elif as_json:
        print_json({**now, "upload": upload})
    else:
        print(upload["statement"], now["statement"])


def _as_flags(options: Mapping[str, object]) -> str:
    return " ".join(
        f"--{'no-' * (not value)}{name}"
        if name in ("replace", "new")
        else "--set " + shlex.quote(f"{name}={value if isinstance(value, str) else json.dumps(value)}")
        for name, value in options.items()
    )


def register(app: typer.Typer) -> None:
    for command in (ask, tell, told, undo):
        app.command()(command)
