"""A table with one row a time of day and one column a shift, which holds 1 where the shift is on duty."""

from __future__ import annotations

from itertools import pairwise

from grand.files.clock import DAY
from grand.files.intervals.clock_columns import clock_role
from grand.files.parsing.times import as_moment
from grand.files.parsing.values import Cell, as_number, check_no_error, is_blank, is_error, parse_amount
from grand.files.shifts.listed import column_role, parse_flag
from grand.files.shifts.patterns import Pattern, pattern_of
from grand.files.tables.records import Records, is_total
from grand.model.errors import InputError

_EXTRA_ROWS = ("cost", "hourly cost", "maximum")


def matrix_patterns(records: Records) -> tuple[list[Pattern], list[str]]:
    """The shifts, and how they were read. Rows labelled `cost` and `max` may stand among the times."""
    labels = [_label(records.grid.rows[row]) for row in records.rows]
    hours = records.only(i for i, label in enumerate(labels) if label is None)
    for i, row in enumerate(hours.rows):
        for j, cell in enumerate(hours.grid.rows[row][: len(hours.headings)]):
            if is_error(cell) and not is_total(hours.headings[j]):
                check_no_error(cell, hours.place(i, j))
    clock = _time_column(hours)
    times = _edges(hours, clock)
    patterns: list[Pattern] = []
    for column, heading in enumerate(records.headings):
        if column == clock or not _is_shift(hours, column):
            continue
        on_duty = hours.parse(column, parse_flag)
        if spells := [(times[i], times[i + 1]) for i, on in enumerate(on_duty) if on]:
            cost, hourly, most = (_extra(records, labels, role, column) for role in _EXTRA_ROWS)
            name = (
                f"{heading:g}" if isinstance(heading, float) else str(heading) or f"Shift {len(patterns) + 1}"
            )
            place = f"{records.grid.title}, {records.column_name(column)}"
            span = _span(spells, whole_day=times[-1] - times[0] == DAY)
            patterns.append(pattern_of(place, name, *span, cost=cost, hourly=hourly, most=most))
    if not patterns:
        raise InputError(
            f"{records.grid.title} has no shifts. Give the columns `start` and `end`, or a column of 0 and 1 a shift."
        )
    priced = "cost" in labels or "hourly cost" in labels
    return patterns, [f"A shift's cost is {'from the row of costs' if priced else 'its paid hours'}."]


def _extra(records: Records, labels: list[str | None], role: str, column: int) -> float | None:
    """A shift's number in the row with that label. Only a maximum may be blank."""
    if role not in labels:
        return None
    position = labels.index(role)
    check_no_error(cell := records.cell(position, column), records.place(position, column))
    if is_blank(cell) and role == "maximum":
        return None
    return parse_amount(cell, records.place(position, column), records.row_decimal_mark(position))


def _label(row: list[Cell]) -> str | None:
    return next(
        (role for cell in [*filter(None, row)][:2] if (role := column_role(cell)) in _EXTRA_ROWS), None
    )


def _is_time(cell: Cell) -> bool:
    return (moment := as_moment(cell)) is not None and moment.second is not None


def _is_shift(hours: Records, column: int) -> bool:
    """Whether a column is more than another way to give the time, such as the number of the hour."""
    cells = hours.column(column)
    return not is_total(hours.headings[column], alone=True) and not (
        len(set(cells)) == len(cells) and clock_role(hours.headings[column]) in ("time", "end")
    )


def _time_column(hours: Records) -> int:
    """The first column of times. Bare numbers count only if there is no other, since they may number the rows."""
    columns = [
        j
        for j, heading in enumerate(hours.headings)
        if len(hours) > 1 and clock_role(heading) != "end" and all(map(_is_time, hours.column(j)))
    ]
    written = [j for j in columns if any(as_number(cell) is None for cell in hours.column(j))]
    if found := written or [j for j in columns if clock_role(hours.headings[j]) == "time"]:
        return found[0]
    raise InputError(
        f"{hours.grid.title} is not a table of shifts. Give a row a shift, with the columns `start` and `end`; or "
        f"a row a time of day, with a column of 0 and 1 a shift. Its columns are "
        f"{hours.listed()}."
    )


def _edges(hours: Records, clock: int) -> list[float]:
    """Rising seconds: the start of each row, then the end of the last."""
    moments = [as_moment(cell) for cell in hours.column(clock)]
    seconds = [moment.second or 0.0 for moment in moments if moment]
    times = [seconds[0]]
    for i, (before, now) in enumerate(pairwise(seconds), 1):
        times.append(times[-1] + (now - before) % DAY)
        if not times[-2] < times[-1] < times[0] + DAY:
            raise InputError(
                f"{hours.place(i, clock)} is out of order. Give each time of one day once, rising."
            )
    end = getattr(moments[-1], "end", None)
    last = times[-1] - times[-2] if end is None else (end - seconds[-1]) % DAY
    return [*times, min(times[-1] + last, times[0] + DAY)]


def _span(
    spells: list[tuple[float, float]], whole_day: bool
) -> tuple[float, float, list[tuple[float, float]]]:
    """The start, length and breaks. In a table of the whole day, a shift starts after its longest time off."""
    if whole_day:
        first = max(range(len(spells)), key=lambda i: (spells[i][0] - spells[i - 1][1]) % DAY)
        spells = spells[first:] + [(begin + DAY, end + DAY) for begin, end in spells[:first]]
    start = spells[0][0]
    breaks = [(end - start, begin - end) for (_, end), (begin, _) in pairwise(spells) if begin > end]
    return start, spells[-1][1] - start, breaks
