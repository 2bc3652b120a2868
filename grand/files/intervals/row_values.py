"""The counts, handling times and staff in the rows of an interval table."""

from __future__ import annotations

from functools import partial

import numpy as np

from grand.files.clock import DAY, duration_text
from grand.files.intervals.rows import Intervals
from grand.files.intervals.sense import (
    check_counts,
    check_load,
    load_of,
    looks_like_a_total,
    served_calls,
    side_column,
)
from grand.files.options import TableOptions
from grand.files.parsing.choices import ChoiceError, one_of
from grand.files.parsing.headings import is_rate, rate_period, says, unit_of
from grand.files.parsing.values import Cell, as_number, parse_amount, parse_length, quoted
from grand.files.tables.columns import column_choice
from grand.files.tables.durations import SHORTEST_SERVICE, DurationColumn, unit_flag
from grand.model.checks import Floats
from grand.model.errors import InputError

DURATIONS = ("service", "patience")
# No count or duration is larger, and sums of numbers up to it cannot overflow.
_LARGEST = 1e15
_UNIT_WORDS = {1e-3: "milliseconds", 1.0: "seconds", 60.0: "minutes", 3600.0: "hours", DAY: "days"}


def with_values(rows: Intervals, options: TableOptions, agents: object = None) -> tuple[Intervals, list[str]]:
    """The rows with their values, and a phrase on where each role was found. Other rows' cells are not parsed.

    `agents` is the staff that is given in place of a column.
    """
    layout = rows.layout
    calls = np.empty(len(rows))
    for column in layout.across:
        here = rows.column == column
        calls[here] = counts_in(rows.take(here), column, options)
    if not layout.across:
        calls = _added(rows, "calls", [counts_in(rows, column, options) for column in layout.parts["calls"]])
    if (per := _rate_period(rows, options)) is None:
        check_counts(rows, calls)
    values = {"calls": calls if per is None else calls * rows.length / per}
    where = f"{len(layout.across)} columns" if layout.across else layout.named("calls")
    phrases = {"calls": f"arrivals {'' if per is None else f'per {duration_text(per)} '}from {where}"}
    staff, what_if = None, False
    if "agents" in layout.columns:
        staff = values["agents"] = _added(
            rows, "agents", [_numbers(rows, j, options) for j in layout.parts["agents"]]
        )
        phrases["agents"] = f"agents from {layout.named('agents')}"
    elif unread := side_column(rows, "agents"):
        staff = unread[1]
    elif isinstance(agents, int | float):
        staff, what_if = np.full(len(rows), float(agents)), True
    rows = rows.replace(values=values)
    for role in (role for role in DURATIONS if role in layout.columns):
        parts = [
            _durations(rows, column, options, staff if role == "service" else None)
            for column in layout.parts[role]
        ]
        # Nobody may have been put on hold, but every call has its first part.
        values[role] = parts[0][0] + np.nansum([seconds for seconds, _ in parts[1:]], axis=0)
        phrases[role] = f"{role} from {' + '.join(words for _, words in parts)}"
    for role, column_values in values.items():
        for row in np.flatnonzero(column_values > _LARGEST):
            raise InputError(
                f"{rows.place(row, role)} comes to {column_values[row]:g}, which is too large. Correct it."
            )
    if "service" in values:
        settled = "service" in layout.given or options.duration_unit is not None
        lacks_unit = unit_of(layout.records.headings[layout.columns["service"]]) is None
        check_load(
            rows, load_of(rows, values["calls"], values["service"], staff), what_if, settled, lacks_unit
        )
    return rows, [phrases[role] for role in ("calls", *DURATIONS, "agents") if role in phrases]


def _added(rows: Intervals, role: str, parts: list[Floats]) -> Floats:
    """Reports leave a count of 0 blank. A sum is blank only if all its parts are."""
    blank = np.isnan(parts)
    for part, row in np.argwhere(blank & ~blank.all(axis=0))[:1]:
        place = rows.layout.records.place(rows.position[row], rows.layout.parts[role][part])
        rows.warn(f"{place} is blank. A blank part of a sum is taken as 0.")
    return np.where(blank.all(axis=0), np.nan, np.nansum(parts, axis=0))


def _numbers(rows: Intervals, column: int, options: TableOptions) -> Floats:
    records = rows.layout.records
    parser = partial(parse_amount, decimal=records.decimal_mark(column, options.decimal))
    return np.array(records.only(rows.position.tolist()).parse(column, parser, gaps=True), dtype=np.float64)


def counts_in(rows: Intervals, column: int, options: TableOptions) -> Floats:
    records, counts = rows.layout.records, _numbers(rows, column, options)
    is_rated = options.rate_per or rate_period(records.headings[column]) or is_rate(records.headings[column])
    for position in rows.position[counts > 0].tolist() if records.grid.merged and not is_rated else ():
        if (records.rows[position], column) in records.grid.merged:
            raise InputError(
                f"{records.place(position, column)} is merged with another cell, so its calls may be those of each "
                "interval or of them all. Unmerge it, and give each interval its own count."
            )
    return counts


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
    raise ChoiceError(
        f"{layout.records.grid.place(layout.records.header, layout.columns['calls'])} is {quoted(heading)}, "
        f"{what}. Give --rate-per {example} or the like, or --rate-per {duration_text(rows.length[0])} "
        "if it is a count for each row.",
        one_of("rate_per", *dict.fromkeys([example, duration_text(rows.length[0])])),
    )


def _durations(
    rows: Intervals, column: int, options: TableOptions, staff: Floats | None
) -> tuple[Floats, str]:
    """A column in seconds for each call, and the words for how it was read."""
    layout, calls = rows.layout, rows.values["calls"]
    records, heading = layout.records.only(rows.position.tolist()), layout.records.headings[column]
    mark = layout.records.decimal_mark(column, options.decimal)
    is_average = says(heading, "average", "patience")
    is_total = column in layout.sums or (says(heading, "total") and not is_average)
    read = (records.headings[j] for role in DURATIONS for j in layout.parts.get(role, ()))
    reading = DurationColumn(heading, unit_flag(options.duration_unit, heading, read), mark, is_sum=is_total)
    parsed = np.array(records.parse(column, reading.parser(), gaps=True), dtype=np.float64)
    served, by_what = served_calls(rows, calls)
    if is_total:
        parsed = np.divide(parsed, served, out=np.full(len(rows), np.nan), where=served > 0)
        each = np.median(parsed[parsed > 0]) if (parsed > 0).any() else np.inf
        if each < SHORTEST_SERVICE and reading.flag is None and column == layout.columns.get("service"):
            if "service" not in layout.given:
                raise _total_or_not(
                    rows, column, f"is headed as a total, but that would make a call only {each:.3g} seconds"
                )
            if column not in layout.sums:
                parsed, is_total = parsed * served, False
    cells, place = list(dict.fromkeys(layout.records.column(column))), partial(records.place, column=column)
    is_open = not is_total and "service" not in layout.given and column in layout.parts.get("service", ())
    doubt = "is too long for one call" if is_average else "is not headed as an average"

    def check_not_a_total(seconds: Floats) -> None:
        if is_open and looks_like_a_total(
            str(heading), seconds, served, load_of(rows, calls, seconds, staff)
        ):
            raise _total_or_not(rows, column, f"{doubt}, and looks like the total over a row's calls")

    # A total is long, so it must be ruled out before its length is blamed on its unit.
    if not is_average and options.duration_unit is None:
        check_not_a_total(parsed)
    seconds = reading.settled(parsed, cells, place)
    is_hours = options.duration_unit is None and reading.unit is None and np.mean(seconds > 3600) > 0.5
    if not is_average or (is_hours and says(heading, "handle", "talk")):
        check_not_a_total(seconds)
    if is_open and staff is None and column == layout.columns["service"]:  # With staff, the load tells.
        reading.check_not_minutes(seconds, cells, place)
    how = _units(rows, column, reading, cells, seconds, moved=seconds is not parsed)
    return seconds, records.column_name(column) + how + f" as a total over {by_what}" * is_total


def _total_or_not(rows: Intervals, column: int, doubt: str) -> ChoiceError:
    records = rows.layout.records
    mean = column_choice(records, "service", *rows.layout.parts["service"])
    total, lacks_unit = mean._replace(key="total_service"), unit_of(records.headings[column]) is None
    return ChoiceError(
        f"In {records.grid.title}, {records.column_name(column)} {doubt}. Give {total.flag} if it is a total, or "
        f"{mean.flag} if it is the mean of a call."
        + " If the unit is not seconds, give --duration-unit."
        * lacks_unit,
        [total, mean, *one_of("duration_unit", "ms") * lacks_unit],
    )


def _units(
    rows: Intervals, column: int, reading: DurationColumn, cells: list[Cell], seconds: Floats, moved: bool
) -> str:
    """The words for how a column's bare numbers, and times such as 4:30, were read."""
    known = seconds[seconds > 0]
    if not len(known):
        return ""
    place = rows.layout.records.place(rows.position[(seconds > 0).argmax()], column)
    doubt = f"{place} is taken as {known[0]:g} seconds. If it is"
    # The later parts of a handling time are short by nature.
    lacks_unit = reading.unit is None and column in rows.layout.columns.values()
    unsure = lacks_unit and says(reading.heading, "treatment")
    if any(as_number(cell, reading.decimal) is not None for cell in cells):
        if unsure or (lacks_unit and known.mean() < SHORTEST_SERVICE):
            rows.warn(f"{doubt} minutes, give --duration-unit min.")
        return f" in {_UNIT_WORDS[reading.unit or 1.0]}"
    if not moved and not any(isinstance(cell, str) and cell.count(":") == 1 for cell in cells):
        return ""
    if unsure or (lacks_unit and np.median(known) < 60):
        rows.warn(f"{doubt} hours and minutes, give --duration-unit h.")
    return " as hh:mm" if reading.begins_with_hours else " as mm:ss"
