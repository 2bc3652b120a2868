"""Sending a result where the output options say."""

from __future__ import annotations

import io
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from grand.cli.messages import say
from grand.cli.options import OutputOptions
from grand.files.clock import Clock
from grand.files.output.atomic import check_target, write_bytes, write_text
from grand.files.output.table import Table
from grand.files.output.text import csv_text, json_text, terminal_text
from grand.files.spelling import SPELLING
from grand.model.errors import InputError

_TEXTS = {"table": terminal_text, "csv": csv_text, "json": json_text}
_PICTURES = ("png", "html")
_SUFFIXES = ("csv", "json", "xlsx", *_PICTURES)


def check_output(out: OutputOptions, *inputs: Path, pictures: bool = True) -> str:
    """The form that the output takes. Call it before long work, so that a wrong name is refused at once."""
    if out.format is not None and out.format not in _TEXTS:
        raise InputError(
            f"--format is {out.format!r}. Give table, csv or json; for other forms, give -o a file name."
        )
    if out.output is None:
        return out.format or "table"
    check_target(out.output, inputs)
    suffix = out.output.suffix.lower().removeprefix(".")
    if suffix in _SUFFIXES and out.format not in (None, suffix):
        raise InputError(f"--format is {out.format}, but {out.output} ends in .{suffix}. Drop --format.")
    known = [name for name in _SUFFIXES if pictures or name not in _PICTURES]
    if suffix not in known and out.format is None:
        raise InputError(f"Cannot write {out.output}. Give a name that ends in one of .{', .'.join(known)}.")
    return out.format or suffix


def emit(
    table: Table,
    out: OutputOptions,
    *,
    subject: object = None,
    target: float | None = None,
    clock: Clock | None = None,
    inputs: Sequence[Path] = (),
    sources: Sequence[str] = (),
) -> None:
    """Print `table`, or write it to a file and print its summary.

    `subject` is what a .png or .html file shows: a Result, a comparison, a plan, or the picture itself.
    `target` is a service level to draw there. `sources` say how the `inputs` were read.
    """
    form = check_output(out, *inputs, pictures=subject is not None)
    table = table.spelled(SPELLING.get())
    if out.output is None:
        if form == "csv" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            # Windows would write a file or a pipe in its code page, with ? for every other letter.
            sys.stdout.reconfigure(encoding="utf-8", errors="replace")
        sys.stdout.write(terminal_text(table, width=_window()) if form == "table" else _TEXTS[form](table))
        if form == "csv":  # It has no place for them.
            say(*(f"Note: {note}" for note in table.notes))
        return
    if isinstance(subject, bytes):
        write_bytes(out.output, subject, inputs)
    elif form in _PICTURES:
        from grand.report import save

        title = inputs[0].name if inputs else "Queue"
        save(subject, out.output, clock=clock, title=title, sources=list(sources), target=target)
    elif form == "xlsx":
        from grand.files.output.excel import workbook_bytes

        write_bytes(out.output, workbook_bytes(table, sources), inputs)
    else:
        text = _TEXTS[form](table)
        # Excel takes a CSV file for UTF-8 only if it begins with this mark.
        write_text(out.output, "\ufeff" * (form == "csv" and not text.isascii()) + text, inputs)
    # A row for each method is the answer itself, and is short.
    sys.stdout.write(terminal_text(table, rows=table.rows_key in ("methods", "trials"), width=_window()))
    say(f"Wrote {out.output}")


def _window() -> int | None:
    """The width of the terminal that shows standard output, if one does."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None
