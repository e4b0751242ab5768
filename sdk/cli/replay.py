from __future__ import annotations

from typing import Annotated

import typer

from shortlist.cli._job_flags import apply_flags
from shortlist.cli._shared import AsJson, JobFile, print_json


def replay(
    job: JobFile,
    system: Annotated[int, typer.Option(help="The system's index, from 0.")],
    replication: Annotated[int, typer.Option(help="The replication's number, from 0.")] = 0,
    future: Annotated[int | None, typer.Option(help="The future's number, from 0, if the job has futures.")] = None,
    seed: Annotated[int | None, typer.Option(help="The job's seed, if its file has none.")] = None,
    design: Annotated[str | None, typer.Option(metavar="JSON", help="For a search: the system's decisions.")] = None,
    length: Annotated[int | None, typer.Option(help="The periods of the run, if the job chose them.")] = None,
    debug: Annotated[bool, typer.Option("--pdb", help="Open the debugger if the model raises; no time-out.")] = False,
    as_json: AsJson = False,
) -> None:
    """Run one replication of one system in the foreground, as it ran in the job."""
    import json
    import sys
    from contextlib import redirect_stdout

    from shortlist.base.errors import InputError, JobError, ShortlistError
    from shortlist.drafting.draft import read_job
    from shortlist.drafting.system_forms import label
    from shortlist.models.interface import user_traceback
    from shortlist.models.systems import describe
    from shortlist.replaying import replay_draft
    from shortlist.results.text import printable

    try:
        decisions = json.loads(design or "null")
    except ValueError:
        raise InputError("--design", 'must be JSON, such as {"nurses": 4}') from None
    apply_flags((drafted := read_job(job)).job, {"length": length} if length else {})
    try:
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            found = replay_draft(drafted, system, replication, seed, not debug, decisions, future)
    except ShortlistError:
        raise
    except (Exception, SystemExit) as error:
        if debug:
            import pdb

            pdb.post_mortem(error.__traceback__)
        message = f"The model raised {type(error).__name__}: {error}"
        raise JobError(message, {"traceback": user_traceback(error)}) from None
    if as_json:
        print_json(label(found))
        return
    print(printable(f"System {system} ({describe(found['system'])}), replication {replication}, seed {found['seed']}"))
    for name, value in found.get("outputs", {"output": found["value"]}).items():
        print(printable(f"{name} = {value!r}"))


def register(app: typer.Typer) -> None:
    app.command()(replay)
