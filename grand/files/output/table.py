"""What a command prints or saves: typed columns, a summary and notes."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from grand.files.clock import DAY, Clock
from grand.model.messages import Spelling
from grand.model.notes import distinct_notes, fit_notes

# "share" is from 0 to 1, "duration" in seconds and "error" a small relative error. The last four hold
# datetimes, of which they show the date and time, the weekday and time, the day's number and time, or the time.
Kind = Literal["text", "count", "number", "share", "duration", "error", "stamp", "weekday", "day", "time"]
CLOCK_KINDS = ("stamp", "weekday", "day", "time")


@dataclass(frozen=True)
class Column:
    """`key` names it for programs and `heading` for people. Only `brief` columns go to the terminal.

    None or NaN is a blank.
    """

    key: str
    heading: str
    kind: Kind
    values: Sequence[Any]
    half_widths: Sequence[float] | None = None
    brief: bool = True


@dataclass(frozen=True)
class Figure:
    """One line of a summary, with the fields of a Column."""

    key: str
    heading: str
    kind: Kind
    value: Any
    half_width: float | None = None
    brief: bool = True


@dataclass(frozen=True)
class Table:
    """`rows_key` names the list of rows in JSON, and their sheet. `more` are further tables of rows.

    With no columns, CSV holds the summary as its one row.
    """

    columns: Sequence[Column] = ()
    summary: Sequence[Figure] = ()
    method: str | None = None
    error: float | None = None
    notes: Sequence[str] = ()
    rows_key: str = "intervals"
    more: Sequence[Table] = ()

    def spelled(self, spelling: Spelling) -> Table:
        """With the terms in its notes spelled out."""
        return dataclasses.replace(
            self, notes=[note.reworded(spelling.spell(note)) for note in distinct_notes(self.notes)]
        )

    def summary_columns(self) -> list[Column]:
        """The summary as columns of one row."""
        return [
            Column(
                f.key, f.heading, f.kind, [f.value], None if f.half_width is None else [f.half_width], f.brief
            )
            for f in self.summary
        ]


def whole_error(error: float, notes: Iterable[str]) -> tuple[float, str]:
    """The numerical error plus that of each fit in the notes, and the words that must follow that figure."""
    sizes = [note.size for note in fit_notes(distinct_notes(notes))]
    if None in sizes:
        caveat = ", plus an unknown amount from an approximation in the notes"
    else:
        caveat = ", with the approximations in the notes" * bool(sizes)
    return error + sum(size or 0.0 for size in sizes), caveat


def time_column(clock: Clock, times: Iterable[float], key: str = "time", heading: str = "Time") -> Column:
    """Times of a queue on its clock, or as seconds elapsed if the clock has no start."""
    elapsed = [float(time) for time in times]
    if clock.start is None:
        return Column(key, heading, "duration", [round(time * clock.unit, 9) for time in elapsed])
    span = max(elapsed, default=0.0) * clock.unit
    kind: Kind = "stamp" if clock.dated else "weekday" if clock.weekday is not None else "time"
    if kind == "time" and span >= DAY:
        kind = "day"
    return Column(key, heading, kind, [clock.at(time) for time in elapsed])


def spread_out(columns: Iterable[Column]) -> list[Column]:
    """The columns, each followed by its half-widths as a column of their own."""
    flat = []
    for column in columns:
        flat.append(column)
        if column.half_widths is not None:
            key, heading = f"{column.key}_half_width", f"{column.heading} \u00b1"
            flat.append(Column(key, heading, column.kind, column.half_widths))
    return flat


def plain(value: Any) -> Any:
    """A value without numpy's wrapping. None for NaN and infinity, which JSON and Excel cannot hold."""
    if hasattr(value, "item"):
        value = value.item()
    return None if isinstance(value, float) and value - value != 0 else value
