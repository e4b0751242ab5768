from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shortlist.cli._job_flags import apply_flags, with_job_flags
from shortlist.cli._outputs import check_outputs, inputs_of
from shortlist.cli._shared import AsJson, Details, JobFile, Server, print_result

if TYPE_CHECKING:
    from shortlist.results.result import Result

SUSPENDED = 75  # EX_TEMPFAIL, by which a batch script knows to run the command again

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Also write every system to .csv, .xlsx or .json.")
]


def check_output(output: Path | None, source: Path) -> None:
    """Refuse, before the work is done, an `--output` that could not be written or would replace the input."""
    from shortlist.results.result import export_format

    if output is not None:
        export_format(output)
    check_outputs({"--output": output}, [source])


def _suspending(start: Callable[[], Result], checkpoint: Path) -> Result:
    """SIGTERM stops the job as Ctrl-C does, but an answer that it cut short is not given as the job's."""
    terminated, idle = False, signal.getsignal(signal.SIGINT)

    def suspend(*_: object) -> None:
        nonlocal terminated
        if not terminated:
            terminated, stop = True, signal.getsignal(signal.SIGINT)
            if stop is idle or not callable(stop):  # no job is running
                sys.exit(SUSPENDED)
            stop(signal.SIGINT, None)

    previous = signal.signal(signal.SIGTERM, suspend)
    try:
        result = start()
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN if terminated else previous)
    if terminated and result.stopped_by == "user":
        print(f"Suspended after {result.replications:,} replications. It goes on from {checkpoint}.", file=sys.stderr)
        sys.exit(SUSPENDED)
    return result


@with_job_flags
def run(
    job: JobFile,
    as_json: AsJson = False,
    details: Details = False,
    server: Server = None,
    checkpoint: Annotated[Path | None, typer.Option(help="A file to save to, and to resume or extend from.")] = None,
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")] = False,
    output: Output = None,
    runs: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write every replication to .csv, .xlsx or .parquet.")
    ] = None,
    *,
    flags: dict[str, Any],
) -> None:
    """Run a job, here or on a server. Ctrl-C gives the answer so far; with a checkpoint, SIGTERM suspends."""
    from shortlist.base.errors import InputError
    from shortlist.drafting.job_files import read_document
    from shortlist.service.cluster import runtime

    document, workers = read_document(job), flags.get("workers")
    if server is None and workers != 0 and "workers" not in document and (workers or runtime.is_chosen()):
        runtime.shared(workers or 0)  # Ray starts while the rest is imported

    from shortlist.drafting.draft import read_job
    from shortlist.results.result import runs_format

    check_output(output, job)
    if runs:
        runs_format(runs)
    drafted = read_job(job, document)
    check_outputs({"--output": output, "--runs": runs}, inputs_of(job, drafted))
    if checkpoint and checkpoint.resolve() in [each.resolve() for each in (output, runs) if each]:
        raise InputError("--checkpoint", "names the same file as an output")
    apply_flags(drafted.job, flags)
    if server is None:
        from shortlist.local_jobs import run_draft

        start = partial(run_draft, drafted, not quiet, checkpoint)
        result = start() if checkpoint is None else _suspending(start, checkpoint)
    elif checkpoint is not None:
        raise InputError("--checkpoint", "is for local runs; a server keeps its own checkpoints")
    else:
        from shortlist.client.blocking import Client

        result = Client(server).submit_draft(drafted).result(progress=not quiet)
    print_result(result, as_json, details)
    if output:
        result.export(output)
    if runs:
        result.export_runs(runs)


def register(app: typer.Typer) -> None:
    app.command()(run)
