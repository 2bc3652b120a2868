"""The counts, handling times and staff in the rows of an interval table."""

from __future__ import annotations

from functools import partial

import numpy as np

from grand.files.clock import DAY, duration_text
from grand.files.intervals.rows import Intervals
from grand.files.options import TableOptions
from grand.files.parsing.durations import DurationColumn
from grand.files.parsing.headings import is_rate, rate_period, says
from grand.files.parsing.records import Records
from grand.files.parsing.values import (
    as_number,
    parse_amount,
    parse_length,
    quoted,
)
from grand.model.checks import Floats
from grand.model.errors import InputError

DURATIONS = ("service", "patience")
# A mean handling time under this many seconds more likely lacks its unit.
_SUSPICIOUSLY_SHORT = 20
# No count or duration is larger, and sums of numbers up to it cannot overflow.
_LARGEST = 1e15
_UNIT_WORDS = {1e-3: "milliseconds", 1.0: "seconds", 60.0: "minutes", 3600.0: "hours", DAY: "days"}


def with_values(rows: Intervals, options: TableOptions) -> tuple[Intervals, list[str]]:
    """The rows with their values, and a phrase on where each role was found. Other rows' cells are not parsed."""
    layout = rows.layout
    calls = np.empty(len(rows))
    for column in layout.call_columns:
        here = rows.column == column
        calls[here] = _numbers(layout.records, rows.position[here].tolist(), column, options)
    per = _rate_period(rows, options)
    values = {"calls": calls if per is None else calls * rows.length / per}
    name = layout.records.column_name
    where = f"{len(layout.across)} columns" if layout.across else name(layout.columns["calls"])
    phrases = [f"arrivals {'' if per is None else f'per {duration_text(per)} '}from {where}"]
    for role, column in layout.columns.items():
        if role in DURATIONS:
            values[role], unit = _durations(rows, role, options)
            phrases.append(f"{role} from {name(column)}{unit}")
        elif role == "agents":
            values[role] = _numbers(layout.records, rows.position.tolist(), column, options)
            phrases.append(f"agents from {name(column)}")
    for role, column_values in values.items():
        for row in np.flatnonzero(column_values > _LARGEST):
            raise InputError(
                f"{rows.place(row, role)} comes to {column_values[row]:g}, which is too large. Correct it."
            )
    return rows.replace(values=values), phrases


def _numbers(records: Records, positions: list[int], column: int, options: TableOptions) -> Floats:
    parser = partial(parse_amount, decimal=records.decimal_mark(column, options.decimal))
    return np.array(records.only(positions).parse(column, parser), dtype=np.float64)


def _rate_period(rows: Intervals, options: TableOptions) -> float | None:
    """The seconds that the calls are a rate per, or None if they are counts."""
    if options.rate_per is not None:
        return parse_length(options.rate_per, "--rate-per")
    layout = rows.layout
    heading = "" if layout.across else layout.records.headings[layout.columns["calls"]]
    period = rate_period(heading)
    # `Calls per day` beside 9:00 is more often that row's count on an average day.
    daily = period is not None and period >= DAY > rows.length.min()
    if not daily and (period or not is_rate(heading)):
        return period
    if not daily and (rows.length == 3600).all():
        return 3600.0
    what = "which may be a rate or a count" if daily else "a rate with no unit"
    example = duration_text(period or 3600)
    raise InputError(
        f"{layout.records.grid.place(layout.records.header, layout.columns['calls'])} is {quoted(heading)}, "
        f"{what}. Give --rate-per {example} or the like, or --rate-per {duration_text(rows.length[0])} "
        "if it is a count for each row."
    )


def _durations(rows: Intervals, role: str, options: TableOptions) -> tuple[Floats, str]:
    """A column in seconds, and the words for how its bare numbers and times such as 4:30 were read."""
    records, column = rows.layout.records, rows.layout.columns[role]
    mark = records.decimal_mark(column, options.decimal)
    reading = DurationColumn(records.headings[column], options.duration_unit, mark)
    parsed = np.array(records.only(rows.position.tolist()).parse(column, reading.parser()), dtype=np.float64)
    cells = list(dict.fromkeys(records.column(column)))
    seconds = reading.settled(parsed, cells, lambda row: rows.place(row, role))
    known = seconds[seconds > 0]
    if not len(known):
        return seconds, ""
    doubt = f"{rows.place(int((seconds > 0).argmax()), role)} is taken as {known[0]:g} seconds. If it is"
    unsure = reading.unit is None and says(reading.heading, "treatment")
    if any(as_number(cell, mark) is not None for cell in cells):
        if unsure or (reading.unit is None and known.mean() < _SUSPICIOUSLY_SHORT):
            rows.warn(f"{doubt} minutes, give --duration-unit min.")
        return seconds, f" in {_UNIT_WORDS[reading.unit or 1.0]}"
    if seconds is parsed and not any(isinstance(cell, str) and cell.count(":") == 1 for cell in cells):
        return seconds, ""
    if unsure or (reading.unit is None and np.median(known) < 60):
        rows.warn(f"{doubt} hours and minutes, give --duration-unit h.")
    return seconds, " as hh:mm" if reading.begins_with_hours else " as mm:ss"
