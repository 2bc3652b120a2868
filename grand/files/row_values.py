"""The counts, handling times and staff in the rows of an interval table."""

from __future__ import annotations

from datetime import time, timedelta
from functools import partial

import numpy as np

from grand.files.clock import DAY, duration_text
from grand.files.headings import is_rate, rate_period, unit_of
from grand.files.intervals import Intervals
from grand.files.options import TableOptions
from grand.files.records import Records
from grand.files.values import (
    UNITS,
    Cell,
    as_number,
    is_blank,
    parse_amount,
    parse_duration,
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
            values[role], unit = _durations(rows, column, options)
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


def _decimal(records: Records, column: int, options: TableOptions) -> str:
    return {"point": ".", "comma": ","}[options.decimal] if options.decimal else records.decimal_mark(column)


def _numbers(records: Records, positions: list[int], column: int, options: TableOptions) -> Floats:
    parser = partial(parse_amount, decimal=_decimal(records, column, options))
    return np.array(records.only(positions).parse(column, parser), dtype=np.float64)


def _rate_period(rows: Intervals, options: TableOptions) -> float | None:
    """The seconds that the calls are a rate per, or None if they are counts."""
    if options.rate_per is not None:
        return parse_length(options.rate_per, "--rate-per")
    layout = rows.layout
    heading = "" if layout.across else layout.records.headings[layout.columns["calls"]]
    if (period := rate_period(heading)) or not is_rate(heading):
        return period
    if (rows.length == 3600).all():
        return 3600.0
    raise InputError(
        f"{layout.records.grid.place(layout.records.header, layout.columns['calls'])} is {quoted(heading)}, "
        f"a rate with no unit. Give --rate-per 1h or the like, or --rate-per {duration_text(rows.length[0])} "
        "if it is a count for each row."
    )


def _durations(rows: Intervals, column: int, options: TableOptions) -> tuple[Floats, str]:
    """A column in seconds, and the words for the unit of its bare numbers."""
    records = rows.layout.records
    decimal = _decimal(records, column, options)
    given = options.duration_unit and UNITS[options.duration_unit]
    unit = given or unit_of(records.headings[column])
    # In `AHT (min)` 4:30 is still four and a half minutes. Only hours, or `hh:mm`, make it hh:mm.
    hours = unit == 3600 or (not given and unit == 60 and "hh" in str(records.headings[column]).lower())
    parser = partial(parse_duration, bare=unit or 1.0, pair=60.0 if hours else 1.0, decimal=decimal)
    seconds = np.array(records.only(rows.position.tolist()).parse(column, parser), dtype=np.float64)
    cells = [cell for cell in dict.fromkeys(records.column(column)) if not is_blank(cell)]
    known = seconds[seconds > 0]
    if not len(known):
        return seconds, ""
    first = rows.place(
        int((seconds > 0).argmax()), next(r for r, j in rows.layout.columns.items() if j == column)
    )
    if all(map(_has_hours, cells)) and not hours and not (known % 60).any() and np.median(known) >= 3600:
        if given not in (1, 60):
            raise InputError(
                f"{first} is {duration_text(known[0])}, but a spreadsheet turns 4:30 (mm:ss) into 4:30:00 (hours). "
                "Give --duration-unit min if that happened here, or --duration-unit h if these are hours."
            )
        return seconds / 60, " as mm:ss"
    if all(as_number(cell, decimal) is None for cell in cells):
        return seconds, ""
    if unit is None and known.max() < 0.1:
        raise InputError(
            f"{first} is {known[0]:g}, which may be a spreadsheet's time, in days. "
            "Give --duration-unit d, or the unit that it has."
        )
    if unit is None and known.mean() < _SUSPICIOUSLY_SHORT:
        rows.warn(f"{first} is taken as {known[0]:g} seconds. If it is minutes, give --duration-unit min.")
    return seconds, f" in {_UNIT_WORDS[unit or 1.0]}"


def _has_hours(cell: Cell) -> bool:
    return isinstance(cell, time | timedelta) or (isinstance(cell, str) and cell.count(":") == 2)
