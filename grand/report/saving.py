"""Writing a picture or a report."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from grand.files.atomic import PathName, check_target, replacing
from grand.files.clock import Clock
from grand.model.errors import InputError, UnsupportedError

if TYPE_CHECKING:
    from grand.report.contents import Contents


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
    from grand.report.plots import picture

    form = Path(path).suffix.lower()
    if form not in (".png", ".html"):
        raise InputError(f"Cannot write {path}. Give a name that ends in .png or .html.")
    check_target(path)
    contents = _contents(subject, clock or Clock(), target)
    if form == ".html":
        data = page_text(contents, title, sources).encode("utf-8", "replace")
    elif contents.panels:
        data = rendered(picture(contents, title), "png")
    else:
        raise UnsupportedError("Steady states have no course over time to draw. Write an .html file instead.")
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def _contents(subject: Any, clock: Clock, target: Any) -> Contents:
    from grand.methods.comparison import Comparison
    from grand.model.result import Result
    from grand.planning.plans import Plan, Roster
    from grand.report.comparisons import comparison_contents
    from grand.report.contents import result_contents
    from grand.report.plans import plan_contents, roster_contents
    from grand.report.targets import asked_levels

    if isinstance(subject, Result):
        return result_contents(subject, clock, asked_levels(target, subject.within))
    if isinstance(subject, Comparison):
        return comparison_contents(subject, clock, target)
    if isinstance(subject, Plan):
        return plan_contents(subject, clock)
    if isinstance(subject, Roster):
        return roster_contents(subject, clock)
    raise UnsupportedError(f"There is no picture of a {type(subject).__name__}. Write a .csv or .xlsx file.")
