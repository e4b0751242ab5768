from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from shortlist.cli._job_flags import apply_flags, with_job_flags
from shortlist.cli._outputs import check_outputs, inputs_of
from shortlist.cli._shared import Server


@with_job_flags
def report(
    job: Annotated[str, typer.Argument(metavar="JOB", help="A job file to run, or the id of a job on a server.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Unset: JOB's name, ending in .html.")
    ] = None,
    server: Server = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    *,
    flags: dict[str, Any],
) -> None:
    """Write one HTML file with the answer, its assumptions, the plots and the job that reproduces it."""
    from shortlist.client.blocking import Client
    from shortlist.drafting.draft import read_job
    from shortlist.reports.charts.style import require_matplotlib

    source = Path(job)
    output = output or Path(f"{source.stem}.html")
    check_outputs({"--output": output}, [source])
    require_matplotlib()
    if re.fullmatch("[0-9a-f]{16}", job) and not source.exists():
        result = Client(server).job(job).result(progress=not quiet, stop_on_interrupt=False)
    else:
        drafted = read_job(source)
        check_outputs({"--output": output}, inputs_of(source, drafted))
        apply_flags(drafted.job, flags)
        if server is None:
            from shortlist.selection import run_draft

            result = run_draft(drafted, not quiet)
        else:
            result = Client(server).submit_draft(drafted).result(progress=not quiet)
    print(result.report(output))


def register(app: typer.Typer) -> None:
    app.command()(report)
