"""`grand app`."""

import importlib.util
from pathlib import Path
from typing import Annotated

import typer

from grand.cli.messages import say
from grand.cli.options import option
from grand.model.errors import GrandError

_NEEDED = ("starlette", "uvicorn", "plotly")


def command(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="A table, a log or a scenario to start with.")
    ] = None,
    port: Annotated[int, option(None, "N", "The port to listen on. Default: any that is free.")] = 0,
    no_browser: Annotated[bool, option(None, "", "Only print the address.", "--no-browser")] = False,
) -> None:
    """Open a page on which you drag the staff and watch the day change.

    Example: `grand app calls.csv`
    """
    if missing := [name for name in _NEEDED if importlib.util.find_spec(name) is None]:
        raise GrandError(f'`grand app` needs {", ".join(missing)}. Install grand with pip install ".[app]".')
    import webbrowser

    from grand.app.serving import listening

    with listening(port, file) as server:
        say(f"The page is at {server.address} and only this machine can reach it. Press Ctrl-C to stop.")
        if not no_browser:
            webbrowser.open(server.address)
        server.run()
