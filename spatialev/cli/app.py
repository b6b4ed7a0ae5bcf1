"""The list of commands, and what happens around all of them."""

from __future__ import annotations

import io
import sys
import warnings
from typing import Annotated

import typer

from spatialev._version import __version__
from spatialev.cli import data, saved, single_series, studies
from spatialev.cli.arguments import command
from spatialev.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for function in (
    studies.run,
    studies.demo,
    single_series.station,
    single_series.neva,
    saved.design,
    saved.table,
    saved.figures,
    studies.compare,
    studies.validate,
    studies.sensitivity,
    data.fetch,
    data.convert,
    data.simulate,
):
    app.command()(command(function))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"spatialev {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Return levels of extreme rainfall, their trends and their uncertainty.

    \b
    Example:
      spatialev demo --out results
    """


def _escape_unprintable() -> None:
    """Print a letter that the output's code page lacks by its number, as Python does on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def main() -> None:
    """Run a command, and exit with 0 on success, 2 for bad input and 130 if interrupted."""
    _escape_unprintable()
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        app(prog_name="spatialev")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        where = error.filename or "input or output"
        reason = error.strerror or error
        print(f"error: {where}: {reason}", file=sys.stderr)
        sys.exit(2)
