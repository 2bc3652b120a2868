"""What goes to standard error: messages and the progress bar."""

from __future__ import annotations

import dataclasses
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from grand.files.output.text import printable
from grand.files.spelling import SPELLING

# Work that ends sooner gets no bar, and does not pay for importing one.
QUIET_SECONDS = 1.5
_QUIET_SEARCH, _LONGEST_PAUSE = 0.7, 10.0


def say(*lines: str) -> None:
    for line in lines:
        print(*map(printable, SPELLING.get().spell(line).split("\n")), sep="\n", file=sys.stderr)


def use_time_unit(seconds: float) -> None:
    """From now on, give the times in messages with their unit."""
    SPELLING.set(dataclasses.replace(SPELLING.get(), unit=seconds))


@contextmanager
def progress_bar(label: str = "Solving", searching: bool = False) -> Iterator[Callable[[float], None]]:
    """Give a function of the share done. If the work is long it draws a bar, where standard error is a terminal.

    Anywhere else a search, whose length nobody can foresee, reports in plain lines.
    """
    done = 0.0
    finished = threading.Event()

    def report(share: float) -> None:
        nonlocal done
        done = share

    # A thread, so that the bar also shows during work that cannot report, such as compiling on a first run.
    def draw() -> None:
        if finished.wait(_QUIET_SEARCH if searching else QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(label), total=None)
            while not finished.wait(0.1):
                bar.update(task, total=1.0 if done else None, completed=done)

    def write() -> None:
        began, pause = time.monotonic(), _QUIET_SEARCH
        while not finished.wait(pause):
            say(f"{label}: about {done:.0%} done after {time.monotonic() - began:.0f} s.")
            pause = min(2 * pause, _LONGEST_PAUSE)

    painter = threading.Thread(target=draw if sys.stderr.isatty() else write, daemon=True)
    if searching or sys.stderr.isatty():
        painter.start()
    try:
        yield report
    finally:
        finished.set()
        if painter.ident is not None:
            painter.join()
