"""Picking days from a table's history, and folding it into an average day or week."""

from __future__ import annotations

import math
from datetime import date

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import CYCLES, DAY, SOME_MONDAY
from grand.files.intervals.dispersion import dispersion
from grand.files.intervals.gaps import check_overlaps, closures, describe_holes, merged_values
from grand.files.intervals.rows import SHORTEST_NIGHT, Intervals, Ints, from_opening, longest_lull
from grand.files.parsing.times import Moment, parse_moment
from grand.files.parsing.values import counted, first_of, quoted
from grand.model.checks import Floats
from grand.model.errors import InputError


def day_numbers(rows: Intervals) -> Ints:
    """The day on which each row's opening hours began, counted from SOME_MONDAY."""
    lull, opening = longest_lull(rows, DAY)
    return (rows.wall - (opening if lull >= SHORTEST_NIGHT else 0)) // DAY


def on_days(rows: Intervals, wanted: object, dates: str | None) -> Intervals:
    """The rows of a date or weekday, or of a range `first..last` that includes both and may be open at an end."""
    if rows.calendar == "day":
        raise InputError(f"--day is {quoted(wanted)}, but {rows.title} has no dates. Drop --day.")
    chosen = among_days(day_numbers(rows), wanted, dates, dated=rows.calendar == "date")
    if not chosen.any():
        raise InputError(
            f"--day is {quoted(wanted)}, but {rows.title} has no rows then. "
            f"It runs from {rows.label(rows.wall[0])} to {rows.label(rows.wall[-1])}."
        )
    return rows.take(chosen)


def among_days(days: Ints, wanted: object, dates: str | None, *, dated: bool = True) -> NDArray[np.bool_]:
    """Which of the days, counted from SOME_MONDAY, --day asks for. Unless `dated`, only weekdays are known."""
    ends = _ends(wanted, dates)
    given = [end for end in ends if end is not None]
    if dated and all(end.day for end in given):
        first, last = ((end.day - SOME_MONDAY).days if end and end.day else None for end in ends)
        return (days >= (-math.inf if first is None else first)) & (
            days <= (math.inf if last is None else last)
        )
    if len(given) == 2 and all(end.weekday is not None and not end.day for end in given):
        first, last = (end.weekday or 0 for end in given)
        return (days - first) % 7 <= (last - first) % 7
    example = "2024-03-04, 2024-03-04..2024-03-08, " if dated else ""
    raise InputError(f"--day is {quoted(wanted)}. For this file, give one such as {example}Mon or Mon..Fri.")


def _ends(wanted: object, dates: str | None) -> tuple[Moment | None, Moment | None]:
    if isinstance(wanted, date):
        wanted = f"{wanted:%Y-%m-%d}"
    first, dots, last = (part.strip() for part in str(wanted).partition(".."))
    if not first and not last:
        raise InputError(f"--day is {quoted(wanted)}. Give a date such as 2024-03-04.")
    start, end = (
        parse_moment(part, "--day", dates) if part else None for part in (first, last if dots else first)
    )
    return start, end


def averaged(rows: Intervals, cycle: str, is_certain: bool = True) -> tuple[Intervals, str]:
    """The mean of each time of the day or week, and a sentence on it. What is missing is left out of the means."""
    if rows.calendar == "day" and cycle == "week":
        raise InputError(f"{rows.title} has no dates or weekdays. Drop --average week.")
    period = CYCLES[cycle]
    _report_left_out(rows)
    _, first, slot = np.unique(rows.wall % period, return_index=True, return_inverse=True)
    for row in np.flatnonzero(rows.length != rows.length[first][slot]):
        raise InputError(
            f"{rows.place(row)} is not as long as the rows at that time on other days. Drop --average."
        )
    values = merged_values(rows, slot)
    if is_certain:
        _warn_of_dispersion(rows, slot, values["calls"], cycle)
    folded = from_opening(rows.take(first).replace(values=values, calendar=cycle), period)
    check_overlaps(folded)
    return folded, f"{counted(len(np.unique(day_numbers(rows))), 'day')} folded into an average {cycle}"


def _report_left_out(rows: Intervals) -> None:
    holes = np.where(closures(rows), 0, rows.gaps)
    advice = "left out of the average. If that means no arrivals, give --missing zero."
    if holes.any():
        rows.warn(f"{describe_holes(rows, holes)}: {advice}")
    for role, values in rows.values.items():
        blank = np.isnan(values) & ((rows.values["calls"] != 0) | (role == "agents"))
        if blank.any():
            ending = advice if role == "calls" else "left out of the average."
            rows.warn(f"{rows.place(int(blank.argmax()), role)} is blank{first_of(blank.sum())}: {ending}")


def _warn_of_dispersion(rows: Intervals, slot: Ints, means: Floats, cycle: str) -> None:
    index, is_high = dispersion(rows.values["calls"], means[slot], slot)
    if is_high:
        rows.warn(
            f"From {cycle} to {cycle} the counts vary far more than Poisson counts would: their variance is "
            f"{index:.1f} times their mean. Busy {cycle}s will be worse than this average one. Give "
            f"--uncertainty history to allow for that{', or try --average week' * (cycle == 'day')}."
        )
