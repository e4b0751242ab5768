from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated

import typer

from shortlist.base.errors import InputError
from shortlist.cli._shared import Server, set_workers


def report(
    job: Annotated[str, typer.Argument(metavar="JOB", help="A job file to run, or the id of a job on a server.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Unset: JOB's name, ending in .html.")
    ] = None,
    workers: Annotated[int | None, typer.Option(min=0, help="The most simulators; 0 runs in this process.")] = None,
    server: Server = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
) -> None:
    """Write one HTML file with the answer, its assumptions, the plots and the job that reproduces it."""
    from shortlist.client.blocking import Client
    from shortlist.drafting.draft import read_job
    from shortlist.reports.charts.style import require_matplotlib

    source = Path(job)
    output = output or Path(f"{source.stem}.html")
    if output.is_dir() or not output.parent.is_dir():
        raise InputError("--output", f"{output} is not a file in a folder that exists")
    if output.resolve() == source.resolve():
        raise InputError("--output", f"would replace the input {source}")
    require_matplotlib()
    if re.fullmatch("[0-9a-f]{16}", job) and not source.exists():
        result = Client(server).job(job).result(progress=not quiet, stop_on_interrupt=False)
    else:
        drafted = read_job(source)
        set_workers(drafted.job, workers)
        if server is None:
            from shortlist.selection import run_draft

            result = run_draft(drafted, not quiet)
        else:
            result = Client(server).submit_draft(drafted).result(progress=not quiet)
    print(result.report(output))


def register(app: typer.Typer) -> None:
    app.command()(report)
