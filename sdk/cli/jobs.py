from __future__ import annotations

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shortlist.base.errors import InputError
from shortlist.cli._job_flags import apply_flags, with_job_flags
from shortlist.cli._outputs import check_outputs
from shortlist.cli._shared import (
    AsJson,
    Details,
    JobFile,
    Server,
    given,
    print_json,
    print_result,
    print_table,
)

if TYPE_CHECKING:
    from shortlist.client.blocking import Client

jobs = typer.Typer(help="List and control the jobs of a service.", invoke_without_command=True, rich_markup_mode=None)

JobId = Annotated[str, typer.Argument(metavar="ID")]


def _client(context: typer.Context, server: str | None) -> Client:
    from shortlist.client.blocking import Client

    return Client(context.obj or server)


@jobs.callback()
def _default(context: typer.Context, server: Server = None, as_json: AsJson = False) -> None:
    if context.invoked_subcommand is None:
        list_jobs(context, server, as_json)
    elif getattr(context.get_parameter_source("server"), "name", "") == "COMMANDLINE":
        context.obj = server


@jobs.command("list")
def list_jobs(
    context: typer.Context, server: Server = None, as_json: AsJson = False, status: str | None = None, limit: int = 50
) -> None:
    """The newest jobs."""
    found = _client(context, server).jobs(status=status, limit=limit)
    if as_json:
        print_json(found)
        return
    keys = ("id", "status", "owner", "model", "procedure", "k", "created_at", "label")
    print_table(keys, [[job.get(key) or "" for key in keys] for job in found])


@jobs.command()
@with_job_flags
def submit(context: typer.Context, job: JobFile, server: Server = None, *, flags: dict[str, Any]) -> None:
    """Queue a job and print its id."""
    from shortlist.drafting.draft import read_job

    drafted = read_job(job)
    apply_flags(drafted.job, flags)
    print(_client(context, server).submit_draft(drafted).id)


@jobs.command()
def show(context: typer.Context, job_id: JobId, server: Server = None, as_json: AsJson = True) -> None:
    """A job's status, progress and error, as JSON."""
    print_json(_client(context, server).job(job_id).info())


@jobs.command()
def log(context: typer.Context, job_id: JobId, server: Server = None) -> None:
    """What a job's code has printed."""
    from shortlist.results.text import printable

    for line in _client(context, server).job(job_id).log().splitlines():
        print(printable(line))


@jobs.command()
def result(
    context: typer.Context, job_id: JobId, server: Server = None, as_json: AsJson = False, details: Details = False
) -> None:
    """Wait for a job, showing its progress, and print its result. Ctrl-C leaves the job running."""
    print_result(_client(context, server).job(job_id).result(progress=True, stop_on_interrupt=False), as_json, details)


@jobs.command()
def stop(context: typer.Context, job_id: JobId, server: Server = None, as_json: AsJson = False) -> None:
    """End a job and print its answer so far."""
    print_result(_client(context, server).job(job_id).stop().result(), as_json)


@jobs.command()
def cancel(context: typer.Context, job_id: JobId, server: Server = None) -> None:
    """Abandon a job."""
    print(_client(context, server).job(job_id).cancel().status())


@jobs.command("continue")
def resume(
    context: typer.Context,
    job_id: JobId,
    budget: Annotated[int | None, typer.Option(help="The new total of replications.")] = None,
    time_limit: Annotated[float | None, typer.Option(help="The new total of seconds.")] = None,
    server: Server = None,
    systems: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of systems to append.")] = None,
    delta: Annotated[str | None, typer.Option(help="Another delta: an amount, or a share such as 2%.")] = None,
    alpha: Annotated[float | None, typer.Option(help="Another alpha.")] = None,
    procedure: Annotated[str | None, typer.Option(help="Another procedure.")] = None,
    objective: Annotated[str | None, typer.Option(help="Another objective.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Any other change, such as subject_to, as JSON or text."),
    ] = None,
) -> None:
    """Go on from where a job was cut short, or extend it, and print the new job's id."""
    job = _client(context, server).job(job_id)
    changes = given(delta=delta and setting(f"delta={delta}")[1], alpha=alpha, procedure=procedure, objective=objective)
    changes |= dict(map(setting, settings or ()))
    if systems is None and not changes:
        print(job.resume(budget, time_limit).id)
        return
    changes |= given(budget=budget, time_limit=time_limit)
    print(job.extend(systems, **changes).id)


@jobs.command("what-if")
def what_if(
    context: typer.Context,
    job_id: JobId,
    changes: Annotated[list[str] | None, typer.Argument(metavar="[KEY=VALUE]...")] = None,
    server: Server = None,
) -> None:
    """Compare a job's selection with a change to it, or with a step in each decision; print the new job's id."""
    job = _client(context, server).job(job_id)
    print((job.what_if(dict(map(setting, changes))) if changes else job.sensitivity()).id)


def setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals or name == "systems":
        raise InputError("--set", f"takes KEY=VALUE, with any key but systems (got {text!r:.60})")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value


@jobs.command()
def runs(
    context: typer.Context,
    job_id: JobId,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help=".csv, .xlsx or .parquet. Unset: print CSV.")
    ] = None,
    system: Annotated[list[int] | None, typer.Option(help="Only the system with this index; may be repeated.")] = None,
    server: Server = None,
) -> None:
    """Every replication that a finished job used, in a form that `screen` reads."""
    from shortlist.base import archive
    from shortlist.results.result import runs_format

    format = "csv" if output is None else runs_format(output)
    check_outputs({"--output": output})
    chunks = _client(context, server).job(job_id).run_table(system or None).chunks(format)
    if output is None:
        sys.stdout.buffer.writelines(chunks)
    else:
        archive.write(output, b"".join(chunks))


@jobs.command()
def delete(context: typer.Context, job_id: JobId, server: Server = None) -> None:
    """Remove a job and its result."""
    _client(context, server).job(job_id).delete()


def register(app: typer.Typer) -> None:
    app.add_typer(jobs, name="jobs")
