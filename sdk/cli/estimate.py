from __future__ import annotations

from typing import Annotated, Any

import typer

from shortlist.cli._job_flags import apply_flags, with_job_flags
from shortlist.cli._shared import AsJson, JobFile, Server, print_result


@with_job_flags
def estimate(
    job: JobFile,
    as_json: AsJson = False,
    server: Server = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    *,
    flags: dict[str, Any],
) -> None:
    """Run a job's first stage, and say what the job would cost with its delta and with others."""
    from shortlist.drafting.draft import read_job

    drafted = read_job(job)
    apply_flags(drafted.job, flags)
    if server is None:
        from shortlist.estimating import estimate_draft

        found = estimate_draft(drafted, not quiet)
    else:
        from shortlist.client.blocking import Client

        found = Client(server).estimate_draft(drafted, not quiet)
    print_result(found, as_json)


def register(app: typer.Typer) -> None:
    app.command()(estimate)
