"""The `grand` command: find the subcommands, run one, and turn errors into one message."""

from __future__ import annotations

import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import grand
from grand.cli.groups import with_groups
from grand.cli.messages import say
from grand.files.advice import in_flags
from grand.model.errors import GrandError, InputError

# Each is a module here with a function `command`. They import the solvers only when they run.
COMMANDS = ("solve", "simulate", "steady", "compare", "tradeoff", "staff", "schedule", "fit")
BAD_INPUT = 2
INTERRUPTED = 130
PIPE_CLOSED = 141
_OBJECTS_BETWEEN_COLLECTIONS = 300_000


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # Imports and a file's cells make many objects and little garbage. Searching them for cycles, as they are
    # made and again at exit, would be a quarter of a short run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = run(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def run(arguments: Sequence[str]) -> int:
    """Run a command line and give its exit status."""
    arguments = list(arguments) or ["--help"]
    try:
        status = _app(arguments[0])(arguments, prog_name="grand", standalone_mode=False)
        sys.stdout.flush()
    except GrandError as error:
        say(f"Error: {in_flags(str(error), bare_names=not isinstance(error, InputError))}")
        return BAD_INPUT
    except MemoryError:
        say("Error: The machine ran out of memory. Solve fewer days or a smaller queue.")
        return BAD_INPUT
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except BrokenPipeError:
        # Python flushes again as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        # The class of a usage error is click's, or typer's own copy of it, depending on the release.
        if not hasattr(error, "format_message"):
            raise
        say(f"Error: {error.format_message()}")
        return BAD_INPUT
    if status == INTERRUPTED:
        say("Interrupted.")
    return status if isinstance(status, int) else 0


def _app(first_argument: str) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode="markdown",
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in [first_argument] if first_argument in COMMANDS else COMMANDS:
        app.command(name)(with_groups(importlib.import_module(f"grand.cli.commands.{name}").command))
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"grand {grand.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", metavar="", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Exact measures for queues whose demand and staff vary through the day."""
