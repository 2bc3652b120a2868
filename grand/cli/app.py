"""The `grand` command: find the subcommands, run one, and turn errors into one message."""

from __future__ import annotations

import errno
import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import grand
from grand.cli.commands import app, compare, fit, replay, schedule, simulate, solve, staff, steady, tradeoff
from grand.cli.groups import with_groups
from grand.cli.messages import say
from grand.files.spelling import SPELLING, CommandSpelling
from grand.model.errors import GrandError, message_of

# They import numpy and the solvers only when they run, so that --help is quick.
COMMANDS = {
    module.__name__.rpartition(".")[2]: module.command
    for module in (solve, simulate, steady, compare, tradeoff, staff, schedule, replay, fit, app)
}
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
    command: Any = typer.main.get_command(_app(arguments[0]))
    known = (option for one in command.commands.values() for option in one.params if not option.hidden)
    before = SPELLING.set(CommandSpelling({name for option in known for name in option.opts}))
    try:
        status = command(arguments, prog_name="grand", standalone_mode=False)
        sys.stdout.flush()
    except GrandError as error:
        say(f"Error: {message_of(error).template}")
        return BAD_INPUT
    except MemoryError:
        say("Error: The machine ran out of memory. Solve fewer days or a smaller queue.")
        return BAD_INPUT
    except (KeyboardInterrupt, typer.Abort):
        status = INTERRUPTED
    except OSError as error:
        # Windows reports a write to a closed pipe as an invalid argument.
        is_closed_pipe = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
        if not isinstance(error, BrokenPipeError) and not is_closed_pipe:
            raise
        # Python flushes again as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except Exception as error:
        # The class of a usage error is click's, or typer's own copy of it, depending on the release.
        if not hasattr(error, "format_message"):
            raise
        say(f"Error: {error.format_message()}")
        return BAD_INPUT
    finally:
        SPELLING.reset(before)
    if status == INTERRUPTED:
        say("Interrupted.")
    return status if isinstance(status, int) else 0


def _app(first_argument: str) -> typer.Typer:
    commands = typer.Typer(
        add_completion=False,
        rich_markup_mode="markdown",
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    commands.callback()(_root)
    for name in [first_argument] if first_argument in COMMANDS else COMMANDS:
        commands.command(name)(with_groups(COMMANDS[name]))
    return commands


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
