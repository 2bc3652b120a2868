"""What goes to standard error: messages and the progress bar."""

from __future__ import annotations

import dataclasses
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from grand.files.output.text import printable
from grand.files.spelling import SPELLING

# Work that ends sooner gets no bar, and does not pay for importing one.
QUIET_SECONDS = 1.5


def say(*lines: str) -> None:
    for line in lines:
        print(*map(printable, SPELLING.get().spell(line).split("\n")), sep="\n", file=sys.stderr)


def use_time_unit(seconds: float) -> None:
    """From now on, give the times in messages with their unit."""
    SPELLING.set(dataclasses.replace(SPELLING.get(), unit=seconds))


@contextmanager
def progress_bar(label: str = "Solving") -> Iterator[Callable[[float], None]]:
    """Give a function of the share done. It draws a bar if the work is long and standard error is a terminal."""
    done = 0.0
    finished = threading.Event()

    def report(share: float) -> None:
        nonlocal done
        done = share

    # A thread, so that the bar also shows during work that cannot report, such as compiling on a first run.
    def draw() -> None:
        if finished.wait(QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(label), total=None)
            while not finished.wait(0.1):
                bar.update(task, total=1.0 if done else None, completed=done)

    painter = threading.Thread(target=draw, daemon=True)
    if sys.stderr.isatty():
        painter.start()
    try:
        yield report
    finally:
        finished.set()
        if painter.ident is not None:
            painter.join()
