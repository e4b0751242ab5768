from __future__ import annotations

import sys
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


def ask(
    job: Which,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help=".csv or .xlsx. Unset: print CSV.")
    ] = None,
    size: Annotated[int | None, typer.Option(min=1, help="The runs in the round. Unset: chosen.")] = None,
    counts: Annotated[
        bool, typer.Option("--counts", help="A row for each system, with the count of its runs.")
    ] = False,
    server: Server = None,
) -> None:
    """Say which runs to make next, with a simulator that Python cannot call."""
    from shortlist.base import archive
    from shortlist.base.errors import InputError
    from shortlist.engine.rounds.to_run import FORMATS

    format = output.suffix.lower()[1:] if output else "csv"
    if format not in FORMATS:
        raise InputError("--output", "must end in .csv or .xlsx")
    rounds = _opened(job, server, output)
    data = rounds.file_to_run(format, size, counts)
    if output:
        archive.write(output, data)
    else:
        sys.stdout.buffer.write(data)
    print(rounds.round()["statement"], file=sys.stderr)


def tell(
    job: Which,
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="The runs with their outputs; - for stdin.")],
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
    from shortlist.cli.jobs import setting

    rounds = _opened(job, server)
    rounds.tell(sys.stdin.buffer if str(results) == "-" else results, **dict(map(setting, settings or ())))
    if (now := rounds.round())["done"]:
        print(now["statement"], file=sys.stderr)
        print_result(rounds.result(), as_json, details)
    elif as_json:
        print_json(now)
    else:
        print(now["statement"])


def register(app: typer.Typer) -> None:
    app.command()(ask)
    app.command()(tell)
