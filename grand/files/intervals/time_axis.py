"""When each row of an interval table begins, and how long it lasts."""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from grand.files.clock import DAY, SOME_MONDAY, WEEK, duration_text
from grand.files.intervals.layout import Layout
from grand.files.intervals.rows import Intervals, Ints, from_opening
from grand.files.intervals.summer_time import localised
from grand.files.options import TableOptions
from grand.files.parsing.choices import ChoiceError, one_of, placed_error
from grand.files.parsing.headings import names_hours_and_minutes, unit_of
from grand.files.parsing.times import Moment, as_moment, date_order, from_serial, parse_moment
from grand.files.parsing.values import (
    Cell,
    as_number,
    check_no_error,
    first_of,
    is_blank,
    is_error,
    parse_length,
    quoted,
    text_of,
)
from grand.files.tables.columns import contents_of
from grand.files.tables.records import Records
from grand.files.tables.spread_dates import lacks_year, spread_dates
from grand.model.errors import InputError, TooLargeError
from grand.model.request import MAX_ROWS


def timed_rows(layout: Layout, options: TableOptions) -> Intervals:
    """The table's intervals in order of time, without their values. Times may still repeat or be missing."""
    records, across = layout.records, layout.across
    if (size := len(records) * len(layout.call_columns)) > MAX_ROWS:
        raise TooLargeError(
            f"{records.grid.title} has {size:,} intervals, past the limit of {MAX_ROWS:,}. Save fewer days."
        )
    step = None if options.row_length is None else _whole_seconds(options.row_length)
    moments = _row_moments(layout, options, step)
    if across:
        moments = [_merged(row, heading) for heading in across.values() for row in moments]
    rows = _past_noon(_unsorted(layout, moments))
    if "time" not in layout.columns and "end" in layout.columns:
        rows = _from_ends(rows, step)
    else:
        _warn_of_ends(rows, moments)
    if rows.calendar == "date":
        offsets = [moment.offset for moment in moments]
        rows = localised(_past_midnight(rows), offsets, options.timezone)
        if options.average and options.timezone is None and set(offsets) == {0}:
            rows.warn(
                "The times are marked as UTC, and are averaged as written. If they are not local times, give "
                "--timezone, as in --timezone Europe/London, so that summer time does not blur the average."
            )
        rows = rows.take(np.argsort(rows.start, kind="stable"))
    elif options.timezone is not None:
        raise InputError(f"{records.grid.title} has no dates, so --timezone has nothing to act on. Drop it.")
    if step is not None or not rows.length.all():
        rows = _with_lengths(rows, step)
    if rows.calendar != "date":
        rows = from_opening(_past_midnight(rows), WEEK if rows.calendar == "week" else DAY)
    return _without_closed_ends(rows) if across else rows


def _whole_seconds(text: str) -> int:
    seconds = parse_length(text, "--row-length")
    if not 1 <= seconds <= WEEK or abs(seconds - round(seconds)) > 1e-6:
        raise InputError(f"--row-length is {quoted(text)}. Give whole seconds, from 1s to 7d.")
    return round(seconds)


def _row_moments(layout: Layout, options: TableOptions, step: int | None) -> list[Moment]:
    records, columns, clock, dates = layout.records, layout.columns, layout.clock, options.dates
    if len(layout.parts.get("time", ())) > 1:
        moments = _joined_times(records, layout.parts["time"], dates)
    else:
        moments = [Moment()] * len(records) if clock is None else _times(records, clock, dates, step)
    if "time" in columns and "end" in columns:
        ends = _times(records, columns["end"], dates, step)
        moments = [Moment(*m[:3], end.second or 0.0, m.weekday) for m, end in zip(moments, ends, strict=True)]
    if "date" in columns:
        days = _days(layout, options)
        moments = [
            _merged(Moment(None, *m[1:]), Moment(day.day, None, *day[2:]))
            for m, day in zip(moments, days, strict=True)
        ]
    return moments


def _merged(first: Moment, second: Moment) -> Moment:
    return Moment._make([b if a is None else a for a, b in zip(first, second, strict=True)])


def _times(records: Records, column: int, dates: str | None, step: int | None) -> list[Moment]:
    if convert := _numeric_times(records, column, step):

        def parse(cell: Cell, name: str) -> Moment:
            number = _number(cell)
            if (moment := as_moment(cell, dates) if number is None else convert(number)) is None:
                raise InputError(f"{name} is {quoted(cell)}. Give a time of day, such as 9:00.")
            return moment

        moments = records.parse(column, parse)
    else:
        moments = records.moments(column, dates)
    return records.complete(moments, column, "Give its time, or delete the row.")


def _joined_times(records: Records, columns: list[int], dates: str | None) -> list[Moment]:
    """Times whose parts stand in several columns: 9 and 30, or 9:00 and AM, or the two ends of a range."""
    rows = list(zip(*map(records.column, columns), strict=True))
    moments: dict[tuple[Cell, ...], Moment] = {}
    for position, cells in enumerate(rows):
        if cells not in moments:
            numbers = [number for cell in cells if (number := _number(cell)) is not None]
            is_clock = len(numbers) == len(cells) == 2
            text = "{:g}:{:02g}".format(*numbers) if is_clock else " ".join(map(text_of, cells))
            moments[cells] = parse_moment(text, records.place(position, columns[0]), dates)
    return [moments[cells] for cells in rows]


def _number(cell: Cell) -> float | None:
    return as_number(cell.replace(",", ".") if isinstance(cell, str) else cell)


def _numeric_times(
    records: Records, column: int, step: int | None
) -> Callable[[float], Moment | None] | None:
    """How to read a column of times that are bare numbers, which only the whole column can tell."""
    if contents_of(records, column).kind != "number":
        return None
    cells = list(dict.fromkeys(records.column(column)))
    numbers = sorted(number for cell in cells if (number := _number(cell)) is not None)
    heading, top = records.headings[column], numbers[-1]
    whole = all(number.is_integer() for number in numbers)

    def in_units(seconds: float, first: float = 0.0) -> Callable[[float], Moment | None]:
        return lambda n: Moment(second=(n - first) * seconds) if 0 <= (n - first) * seconds <= DAY else None

    def hours_and_minutes(scale: float) -> Callable[[float], Moment | None]:
        return lambda n: as_moment(f"{n * scale:04.0f}")

    if (
        numbers[0] > 10_000
        or (top <= 1 and not whole)
        or (top < 2 and any(round(n, 2) != n for n in numbers))
    ):
        return from_serial
    if not whole:
        dotted = all(round(n % 1 * 100, 6) in range(0, 60, 5) for n in numbers)
        quarters = all(n * 4 % 1 == 0 for n in numbers)
        return hours_and_minutes(100) if dotted and not quarters else in_units(3600)
    counts_up = len(numbers) > 1 and top - numbers[0] == len(numbers) - 1
    if step is not None and counts_up and numbers[0] <= 1:
        return in_units(step, numbers[0])
    if top <= 24 and (unit_of(heading) == 3600 or (counts_up and numbers[0] > 1)):
        return in_units(3600)
    if unit_of(heading) in (1, 60) and not names_hours_and_minutes(heading):
        return in_units(unit_of(heading) or 0.0)
    if top >= 100 and not counts_up and all(n % 100 < 60 for n in numbers):
        return hours_and_minutes(1)
    if counts_up and numbers[0] == 0 and top == 23:
        return in_units(3600)
    raise ChoiceError(
        f"{records.place(0, column)} is {quoted(cells[0])}, which is no time of day. Write times such as 9:00, "
        "or head the column 'hour' or 'minute'. If it numbers the rows from midnight, give --row-length.",
        one_of("row_length", "15min", "30min", "1h") * (counts_up and numbers[0] <= 1),
    )


def _days(layout: Layout, options: TableOptions) -> list[Moment]:
    """The date or weekday of each row. A blank takes the one above, as under a merged cell."""
    records, columns = layout.records, layout.parts["date"]
    cells = records.filled_down(column := columns[0])
    if len(columns) > 1 or lacks_year(cells[0]):
        found, guess = spread_dates(records, columns)
        if (
            guess
            and (options.timezone or options.average == "week" or str(options.day or "")[:1].isalpha())
            and not guess.has_weekdays
        ):
            raise InputError(
                f"The dates in {records.grid.title} have no year, so their weekdays and summer time are "
                "not known. Add a column with the year."
            )
        layout.warnings += [guess.warning] if guess else []
        return [Moment(day) for day in found]
    order = options.dates or date_order(dict.fromkeys(records.including_set_aside().column(column)))
    days: dict[Cell, Moment] = {}
    for cell in dict.fromkeys(cells):
        try:
            check_no_error(cell, "")
            days[cell] = Moment() if is_blank(cell) else parse_moment(cell, "", order)
            if days[cell].day is None and days[cell].weekday is None:
                raise InputError(f" is {quoted(cell)}. Give a date, such as 2024-03-04.")
        except InputError as error:
            raise placed_error(records.place(cells.index(cell), column), error) from None
    if cells != records.column(column):
        layout.warnings.append(f"Blank cells in {records.column_name(column)} take the date above them.")
    return [days[cell] for cell in cells]


def _unsorted(layout: Layout, moments: list[Moment]) -> Intervals:
    count, origin = len(layout.records), SOME_MONDAY.toordinal()
    calendar: Literal["date", "week", "day"]
    if any(moment.day for moment in moments):
        calendar, days = "date", [moment.day and moment.day.toordinal() - origin for moment in moments]
    elif any(moment.weekday is not None for moment in moments):
        calendar, days = "week", [moment.weekday for moment in moments]
    else:
        calendar, days = "day", [0] * len(moments)
    # A spreadsheet leaves out the time of a stamp at midnight.
    seconds = np.rint([moment.second or 0.0 for moment in moments]).astype(np.int64)
    wall = np.array([day or 0 for day in days]) * DAY + seconds
    rows = Intervals(
        layout,
        calendar,
        start=wall,
        wall=wall,
        length=_stated_lengths(seconds, moments),
        position=np.tile(np.arange(count), len(layout.call_columns)),
        column=np.repeat(layout.call_columns, count),
    )
    if None in days:
        raise InputError(f"{rows.place(days.index(None))} has no date, though other rows have. Add it.")
    return rows


def _stated_lengths(seconds: Ints, moments: list[Moment]) -> Ints:
    """The lengths of rows written as ranges, and 0 for the others."""
    ends = np.rint([-1.0 if moment.end is None else moment.end for moment in moments]).astype(np.int64)
    lengths = (ends - seconds - 1) % DAY + 1
    # 9:00-9:29 and 9:00:00-9:29:59 name the last minute or second inside the row.
    lengths += lengths % 60 == 59
    lengths += 60 * ((lengths % 300 == 240) & (seconds % 300 == 0).all())
    return np.where(ends < 0, 0, lengths)


def _from_ends(rows: Intervals, step: int | None) -> Intervals:
    """Rows that are labelled by the time at which they end."""
    wall = rows.wall - _with_lengths(rows, step).length
    rows.warn("The times are taken as the ends of the intervals, as their heading says.")
    return rows.replace(start=wall, wall=wall)


def _warn_of_ends(rows: Intervals, moments: list[Moment]) -> None:
    """Hours from 1 to 24 often name the ends of their rows."""
    seconds = {moment.second for moment in moments if moment.end is None}
    if DAY in seconds and 0 not in seconds and len(seconds) >= 24:
        rows.warn(
            "The times run up to 24:00, and are taken as the starts of the intervals. "
            "If they are the ends, name their column with --column end=NAME."
        )


def _past_noon(rows: Intervals) -> Intervals:
    """Move to the afternoon the 1:00 that follows 12:00 in a file that writes neither am nor pm."""
    seconds = rows.wall % DAY
    if seconds.min() < 3600 or seconds.max() >= 13 * 3600:
        return rows
    moved = _unwound(rows, DAY // 2, "times that follow 12:00 are taken to be in the afternoon")
    return rows if moved is rows else moved.replace(length=moved.length % (DAY // 2))


def _past_midnight(rows: Intervals) -> Intervals:
    """Move to the next day the small hours that a file lists under the day on which their shift began."""
    if rows.calendar == "day" or not (rows.layout.across or "date" in rows.layout.columns):
        return rows
    return _unwound(rows, DAY, "times past midnight are taken to be on the day after their date")


def _unwound(rows: Intervals, dial: int, assumption: str) -> Intervals:
    """Add `dial` seconds where the times of a day run on evenly but for starting again once."""
    wall = rows.wall.copy()
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows.wall // DAY)) + 1):
        steps = np.diff(wall[part])
        back = np.flatnonzero(steps < 0)
        if (
            len(back) == 1
            and len(steps) > 1
            and np.ptp(steps % dial) == 0
            and steps[0] % dial * len(part) <= dial
        ):
            wall[part[back[0] + 1 :]] += dial
    moved = wall != rows.wall
    if not moved.any() or len(np.unique(wall)) < len(np.unique(rows.wall)):
        return rows
    rows.warn(f"From {rows.place(moved.argmax())} on, {assumption}.")
    return rows.replace(start=wall, wall=wall)


def _with_lengths(rows: Intervals, step: int | None) -> Intervals:
    if step is None:
        sizes, counts = np.unique(np.diff(np.unique(rows.start)), return_counts=True)
        if not len(sizes):
            raise ChoiceError(
                f"{rows.place(0)} is the only time, so nothing tells how long a row is. "
                "Give --row-length, as in --row-length 30min.",
                one_of("row_length", "15min", "30min", "1h"),
            )
        step = int(sizes[counts.argmax()])
        if step >= DAY:
            raise InputError(
                f"{rows.place(0)} begins rows that are {duration_text(step)} apart. Give rows within the day, "
                "or --row-length if demand is truly even over each."
            )
    return rows.replace(length=np.full(len(rows), step))


def _without_closed_ends(rows: Intervals) -> Intervals:
    """With days across the columns, blanks before a day's first count and after its last are closed hours."""
    records = rows.layout.records
    cells = {column: records.column(column) for column in rows.layout.across}
    filled = np.array(
        [
            is_error(cells[j][i]) or not is_blank(cells[j][i])
            for i, j in zip(rows.position, rows.column, strict=True)
        ]
    )
    days_across = not any(moment.second for moment in rows.layout.across.values())
    day = rows.column if days_across else rows.position
    keep = np.zeros(len(rows), dtype=bool)
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(day)) + 1):
        if filled[part].any():
            keep[part[filled[part]][0] : part[filled[part]][-1] + 1] = True
    if keep.all() or not keep.any():
        return rows
    rows.warn(
        f"{rows.place(keep.argmin())} is blank{first_of((~keep).sum())}. "
        "Blanks at the start or end of a day are taken as closed hours."
    )
    return rows.take(keep)
