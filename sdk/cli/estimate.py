from __future__ import annotations

from typing import Annotated

import typer

from shortlist.cli._shared import Ahead, AsJson, Deadline, JobFile, Server, given, print_result, set_workers


def estimate(
    job: JobFile,
    as_json: AsJson = False,
    workers: Annotated[int | None, typer.Option(min=0, help="The most simulators; 0 runs in this process.")] = None,
    seed: Annotated[int | None, typer.Option(help="In place of the job's seed.")] = None,
    server: Server = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    deadline: Deadline = None,
    ahead: Ahead = None,
) -> None:
    """Run a job's first stage, and say what the job would cost with its delta and with others."""
    from shortlist.drafting.draft import read_job

    drafted = read_job(job)
    drafted.job |= given(seed=seed, deadline=deadline, ahead=ahead)
    set_workers(drafted.job, workers)
    if server is None:
        from shortlist.estimating import estimate_draft

        found = estimate_draft(drafted, not quiet)
    else:
        from shortlist.client.blocking import Client

        found = Client(server).estimate_draft(drafted, not quiet)
    print_result(found, as_json)


def register(app: typer.Typer) -> None:
    app.command()(estimate)
