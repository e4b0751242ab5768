"""The commands of whoever runs a service: `serve`, `tokens` and `backup`."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shortlist.base.errors import InputError
from shortlist.cli._shared import AsJson, print_json, print_table

if TYPE_CHECKING:
    from shortlist.service.settings import Settings
    from shortlist.service.store.tokens import Tokens

tokens = typer.Typer(
    help="Named tokens, kept in a service's data folder. It may be running.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

DataDir = Annotated[Path | None, typer.Option(help="Where jobs, results and tokens are kept.")]
TokenName = Annotated[str, typer.Argument(metavar="NAME", help="The owner of the jobs that the token submits.")]


def _settings(**flags: Any) -> Settings:
    from pydantic import ValidationError

    from shortlist.service.settings import Settings

    given = {name: value for name, value in flags.items() if value is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        field = f"--{name.replace('_', '-')}" if name in given else f"SHORTLIST_{name.upper()}"
        raise InputError(field, first["msg"]) from None


def serve(
    host: Annotated[str | None, typer.Option(help="The address to bind.  [default: 127.0.0.1]")] = None,
    port: Annotated[int | None, typer.Option(help="0 picks a free one.  [default: 8000]")] = None,
    data_dir: DataDir = None,
    ray_address: Annotated[
        str | None, typer.Option(help="An existing Ray cluster, in place of an embedded one.")
    ] = None,
    cpus: Annotated[int | None, typer.Option(help="CPUs for the embedded Ray.  [default: all]")] = None,
    allow_code: Annotated[
        bool | None, typer.Option("--allow-code/--no-allow-code", help="Take jobs with code.  [default: if only local]")
    ] = None,
    ray_head: Annotated[
        str | None,
        typer.Option(metavar="COMMAND", help="A `ray start --head --block` to run and end with the service."),
    ] = None,
) -> None:
    """Start the service. Settings also come from SHORTLIST_* variables, the token from SHORTLIST_TOKEN."""
    if not hasattr(os, "killpg"):
        raise InputError("", "the service needs Linux, macOS or WSL; a Client works here")
    from shortlist.service.api import server

    ray = {"ray_address": ray_address, "ray_head": ray_head, "cpus": cpus}
    server.serve(_settings(host=host, port=port, data_dir=data_dir, allow_code=allow_code, **ray))


@contextmanager
def _tokens(data_dir: Path | None) -> Iterator[Tokens]:
    from shortlist.service.store.database import DATABASE, Database
    from shortlist.service.store.tokens import Tokens

    folder = _settings(data_dir=data_dir).data_dir
    if not (folder / DATABASE).is_file():
        raise InputError("--data-dir", f"no service has run on {folder}; start one, or name its data folder")
    with closing(Database(folder / DATABASE)) as db:
        yield Tokens(db)


@tokens.command()
def create(
    name: TokenName,
    allow_code: Annotated[bool, typer.Option("--allow-code", help="Let it send code, which makes it a shell.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Make a token and print it, this once."""
    with _tokens(data_dir) as kept:
        print(kept.create(name, allow_code))
    if allow_code:
        print("This token can send code, so it is as good as a shell on every node.", file=sys.stderr)


@tokens.command("list")
def list_tokens(data_dir: DataDir = None, as_json: AsJson = False) -> None:
    """The tokens' names, and what each may do."""
    with _tokens(data_dir) as kept:
        found = kept.all()
    if as_json:
        print_json(found)
        return
    rows = [(token["name"], "yes" if token["sends_code"] else "no", token["created_at"]) for token in found]
    print_table(("name", "sends code", "created"), rows)


@tokens.command()
def revoke(name: TokenName, data_dir: DataDir = None) -> None:
    """End a token at once, with its sign-ins. Its jobs go on, and pass to a new token of the same name."""
    with _tokens(data_dir) as kept:
        kept.revoke(name)


def backup(
    target: Annotated[Path, typer.Argument(metavar="TARGET", help="A folder that does not exist yet.")],
    data_dir: DataDir = None,
) -> None:
    """Copy a data folder while its service runs. To restore, serve the copy."""
    from shortlist.service.store.backup import back_up

    count = back_up(_settings(data_dir=data_dir).data_dir, target)
    print(f"{target} holds {count:,} job{'' if count == 1 else 's'}.")


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(backup)
    app.add_typer(tokens, name="tokens")
