"""Writing a picture or a report."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from grand.files.clock import Clock
from grand.files.output.atomic import PathName, check_target, write_bytes
from grand.model.errors import InputError, UnsupportedError


def save(
    subject: object,
    path: PathName,
    *,
    clock: Clock | None = None,
    title: str = "Queue",
    sources: Sequence[str] = (),
    target: Any = None,
) -> None:
    """Write a Result, a comparison, a plan or a roster as a .png or .html file, whole or not at all.

    `clock` says what the times mean; by default they are minutes from the start. `sources` tell how the input
    was read. `target` is a service level or a Target to draw, where the subject has none of its own.
    """
    from grand.report.drawing import rendered
    from grand.report.page import page_text
    from grand.report.plots import contents_of, picture

    form = Path(path).suffix.lower()
    if form not in (".png", ".html"):
        raise InputError(f"Cannot write {path}. Give a name that ends in .png or .html.")
    check_target(path)
    contents = contents_of(subject, clock or Clock(), target)
    if form == ".html":
        data = page_text(contents, title, sources, (clock or Clock()).unit).encode("utf-8", "replace")
    elif contents.panels:
        data = rendered(picture(contents, title), "png")
    else:
        raise UnsupportedError("Steady states have no course over time to draw. Write an .html file instead.")
    write_bytes(path, data)
