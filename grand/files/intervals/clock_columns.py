"""Which columns of an interval table tell the time."""

from __future__ import annotations

import operator
from functools import partial

from grand.files.intervals.layout import Layout
from grand.files.parsing.choices import ChoiceError
from grand.files.parsing.headings import fits, meanings_of, says
from grand.files.parsing.times import Moment, any_moment, date_order, parse_moment
from grand.files.parsing.values import Cell, label_of, quoted
from grand.files.tables.columns import column_choice, contents_of, no_column, only_column
from grand.files.tables.records import Records, is_total
from grand.files.tables.spread_dates import date_parts, lacks_year

# Alone these head a time. Among other words they mean nothing.
FROM, TO = ("from", "von", "de", "das"), ("to", "\u00e0", "\u00e0s")
LOG_HINT = " If each row is one call, use `grand fit`."
_WHAT = {"time": "the time", "end": "the end of an interval", "date": "the date"}
_MEASURES = {"handle", "talk", "hold", "wrap", "wait", "ring", "service", "patience", "duration", "stay"}
_MEASURES |= {"average", "maximum", "total", "answered", "abandoned", "agent", "other"}


def clock_role(heading: Cell) -> str | None:
    """What a heading says of a column whose cells look like times. "other" rules it out."""
    if any(word & _MEASURES and not word & {"end", "interval"} for word in meanings_of(heading)):
        return "other"
    if fits(heading, "calls|volume|offered|forecast|rate + calls volume offered forecast rate per interval"):
        return "calls"
    if (says(heading, "end") and not says(heading, "start")) or label_of(heading) in TO:
        return "end"
    if says(heading, "time", "interval", "start") or label_of(heading) in FROM:
        return "time"
    return "date" if says(heading, "date") else None


def find_across(records: Records, dates: str | None) -> dict[int, Moment]:
    """The columns whose headings are days or times, if there are several."""
    found = [j for j, cell in enumerate(records.headings) if any_moment(cell) and not is_total(cell)]
    if len(found) < 2 and not (found and len(records.headings) == 2 and found[0] == 1):
        return {}
    for j in range(max(found[0] - 1, 1), min(found[-1] + 2, len(records.headings))):
        heading = records.headings[j]
        unknown = (
            heading != ""
            and j not in found
            and all("?" in word or "filler" in word for word in meanings_of(heading))
        )
        if unknown and contents_of(records, j).kind == "number" and not is_total(heading):
            raise ChoiceError(
                f"{records.grid.place(records.header, j)} is {quoted(heading)}, beside headings that are "
                "days or times. "
                "Write it as they are written, delete its column, or read one column with --column calls=NAME.",
                (column_choice(records, "calls", k) for k in sorted([j, *found])),
            )
    order = dates or date_order(records.headings)
    return {j: parse_moment(records.headings[j], records.grid.place(records.header, j), order) for j in found}


def clock_kinds(records: Records) -> dict[int, str | None]:
    return {j: _clock_kind(records, j) for j in records.free()}


def _clock_kind(records: Records, column: int) -> str | None:
    """One of "stamp", "clock", "date" and "weekday"; or, under a heading of time, "number" or "text"."""
    role = clock_role(records.headings[column])
    if role == "other" or not (found := contents_of(records, column)).cells:
        return None
    if found.is_serial and role != "calls":
        return "stamp" if not found.is_whole else "date" if role else None
    if found.kind == "number" and role not in ("time", "end"):
        return "date" if role == "date" and min(found.numbers) > 1e5 else None
    if found.kind in ("text", "error"):
        unreadable = found.kind == "error" or any(map(str.isdigit, str(found.cells[0])))
        if lacks_year(found.cells[0]):
            return "date"
        return "text" if unreadable and role in ("time", "date") else None
    return found.kind


def find_clock(layout: Layout) -> None:
    records, parts = layout.records, layout.parts
    kinds = clock_kinds(records)
    roles = {j: clock_role(records.headings[j]) for j in kinds}

    def choose(role: str, *tiers: str) -> None:
        """From the columns of the first kind that has any. Those headed as times, and those that vary, go first."""
        for tier in tiers if role not in parts else ():
            found = [j for j in layout.free if kinds[j] == tier and (roles[j] == "end") == (role == "end")]
            varying = [j for j in found if records.any_cell(j, partial(operator.ne, records.cell(0, j)))]
            # A stamp that never changes tells when the file was made.
            found = varying if varying or (tier == "stamp" and "clock" in kinds.values()) else found
            if found := [j for j in found if roles[j] == role] or found * (tier != "text"):
                distinct = [
                    found[0],
                    *(j for j in found[1:] if records.column(j) != records.column(found[0])),
                ]
                parts[role] = [only_column(records, role, _WHAT[role], distinct, LOG_HINT * (role == "time"))]
                return

    times_across = any(moment.second for moment in layout.across.values())
    if not times_across:
        if "time" not in parts and (hours := _hours_and_minutes(layout, kinds)):
            parts["time"] = hours
        choose("time", "stamp", "clock", "number", "text")
        if len(parts.get("time", ())) == 1:
            parts["time"] += _rest_of_time(records, parts["time"][0])
        is_numeric = kinds.get(layout.columns.get("time", -1), "number") == "number"
        choose("end", "stamp", "clock", *["number"] * is_numeric)
    clock = layout.clock
    if clock is None and not times_across:
        raise no_column(records, "time", "with the time of day, such as 9:00 or 2024-03-04 09:00", ())
    if (times_across or not layout.across) and (clock is None or kinds.get(clock) != "stamp"):
        if "date" not in parts and (spread := date_parts(records, layout.free)):
            parts["date"] = spread
        choose("date", "date", "text", "weekday")


def _hours_and_minutes(layout: Layout, kinds: dict[int, str | None]) -> list[int]:
    """The hour in one column and the minute in another, in a table that has no plainer time."""
    headings = layout.records.headings
    found = [
        [
            j
            for j in layout.free
            if fits(headings[j], f"{part} + start") and contents_of(layout.records, j).kind == "number"
        ]
        for part in ("hour", "minute")
    ]
    is_plain = {"stamp", "clock"}.isdisjoint(kinds.values())
    return [found[0][0], found[1][0]] if is_plain and all(found) else []


def _rest_of_time(records: Records, column: int) -> list[int]:
    """Some reports spread `8:00 - 8:30AM` over three cells, or put AM and PM in a column of their own."""
    marks = {label_of(cell) for cell in contents_of(records, column + 1).cells}
    if marks and marks <= {"am", "pm"}:
        return [column + 1]
    is_range = (
        not marks
        and records.cell(0, column + 1) in ("-", "\u2013")
        and contents_of(records, column + 2).kind == "clock"
    )
    return [column + 1, column + 2] if is_range else []
