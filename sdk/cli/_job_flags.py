"""The flags that change a setting of a job file. Every command that starts a job takes them all."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

import typer


class JobFlag(NamedTuple):
    """A flag's type and help. It sets the key of its own name, in the job or in the `part` of it that is named."""

    kind: type
    option: Any
    part: str | None = None


JOB_FLAGS = {
    "workers": JobFlag(int, typer.Option(min=0, help="The most simulators; 0 runs in this process.")),
    "seed": JobFlag(int, typer.Option(help="In place of the job's seed.")),
    "deadline": JobFlag(
        float, typer.Option(metavar="SECONDS", help="Take the fewest workers that should end the job by then.")
    ),
    "ahead": JobFlag(
        bool, typer.Option(help="Let idle workers simulate what may be asked for next.  [default: without a budget]")
    ),
    "same_model": JobFlag(bool, typer.Option("--same-model", help="Your word that an edit changes no value.")),
    "warmup": JobFlag(str, typer.Option(metavar="auto|N", help="Periods to cut from the start of a run."), "model"),
    "length": JobFlag(int, typer.Option(help="Periods in a run, with the warm-up."), "model"),
    "futures": JobFlag(str, typer.Option(metavar="FILE|JSON", help='A table of futures, or {"demand": [1, 1.2]}.')),
    "across": JobFlag(str, typer.Option(metavar="regret|worst|mean", help="How to choose among the futures.")),
    "concurrency": JobFlag(int, typer.Option(help="Calls in flight in each worker."), "model"),
    "retries": JobFlag(int, typer.Option(help="Further tries of a replication that fails."), "model"),
    "reproducible": JobFlag(bool, typer.Option(help="Whether a seed fixes the model's value."), "model"),
}


def with_job_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of `JOB_FLAGS`. Those that the user gave arrive in its keyword `flags`."""

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        flags = {name: value for name in JOB_FLAGS if (value := arguments.pop(name)) is not None}
        command(**arguments, flags=flags)

    own = [each for each in inspect.signature(command, eval_str=True).parameters.values() if each.name != "flags"]
    added = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[flag.kind | None, flag.option]
        )
        for name, flag in JOB_FLAGS.items()
    ]
    wrapped.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in (*own, *added)}
    return wrapped


def apply_flags(job: dict[str, Any], flags: Mapping[str, Any]) -> None:
    """Change a job's settings by the flags that were given."""
    for name, value in flags.items():
        if name == "workers":
            value = (job[name] if isinstance(job.get(name), dict) else {}) | {"min": min(value, 1), "max": value}
        if name == "futures":
            from shortlist.drafting.future_forms import from_flag

            value = from_flag(value)
        place = job if (part := JOB_FLAGS[name].part) is None else job.get(part)
        if isinstance(place, dict):  # or else the job's own check says what is wrong with it
            place[name] = value
