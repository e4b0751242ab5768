"""The command line. Each module here adds its commands in `register`, and imports the heavy parts only when run."""

from __future__ import annotations

import io
import pkgutil
import sys
from importlib import import_module

import typer

from shortlist.base.errors import InputError, ShortlistError
from shortlist.base.version import __version__


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"shortlist {__version__}")
        raise typer.Exit


def _options(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    """Find the best of many simulated systems, with a true statement of how sure the answer is."""


def build() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            import_module(f"{__name__}.{module.name}").register(app)
    return app


def main() -> None:
    """Exits 0 for a result, 2 for bad input and 1 for a failed job."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may lie outside the terminal's code page
    try:
        build()(prog_name="shortlist")
    except ShortlistError as error:
        from shortlist.results.text import printable

        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
