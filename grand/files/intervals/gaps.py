"""Repeated times, missing intervals, blank cells and closed nights."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import DAY, duration_text
from grand.files.intervals.row_values import DURATIONS
from grand.files.intervals.rows import SHORTEST_NIGHT, Intervals, Ints, longest_lull
from grand.files.intervals.summer_time import summer_time_hint
from grand.files.options import TableOptions
from grand.files.parsing.choices import ChoiceError, one_of
from grand.files.parsing.values import first_of
from grand.model.checks import Floats
from grand.model.errors import InputError, TooLargeError
from grand.model.request import MAX_ROWS

_FILL_ADVICE = "Give --missing zero or --missing interpolate, or complete the file."
_FILLS = one_of("missing", "zero", "interpolate")


def group_mean(group: Ints, values: Floats, weights: Floats | None = None) -> Floats:
    """The mean of each group, leaving out NaN. A group whose weights are all 0 gets the plain mean."""
    known = ~np.isnan(values)
    share = known * (1.0 if weights is None else np.nan_to_num(weights))
    share = np.where(np.bincount(group, share)[group] > 0, share, known)
    with np.errstate(invalid="ignore"):
        return np.bincount(group, share * np.nan_to_num(values)) / np.bincount(group, share)


def merged_values(rows: Intervals, group: Ints) -> dict[str, Floats]:
    """The mean of each role over groups of rows. Durations are weighted by calls, and 0 is no duration."""
    calls = rows.values["calls"]
    return {
        role: group_mean(group, np.where(values > 0, values, np.nan), calls)
        if role in DURATIONS
        else group_mean(group, values)
        for role, values in rows.values.items()
    }


def check_overlaps(rows: Intervals) -> None:
    for row in np.flatnonzero(rows.gaps < 0):
        raise InputError(
            f"{rows.place(row + 1)} begins at {rows.label(rows.wall[row + 1])}, inside the "
            f"{duration_text(rows.length[row])} from {rows.label(rows.wall[row])}. Space the rows evenly, "
            "write each as a range such as 9:00-9:15, or give --row-length."
        )


def closures(rows: Intervals) -> NDArray[np.bool_]:
    """For each gap between rows, whether the queue is closed: overnight, or for whole days."""
    gaps = rows.gaps
    lull, opening = longest_lull(rows, DAY)
    ends = rows.ends[:-1]
    overnight = (gaps > 0) & (lull > 0) & ((opening - ends - 1) % DAY < gaps)
    several_days = (
        rows.start[-1] - rows.start[0] >= DAY or (overnight & (ends // DAY < rows.wall[1:] // DAY)).any()
    )
    if overnight.sum() < 2 and not (lull >= SHORTEST_NIGHT and several_days):
        overnight[:] = False
    return overnight | (gaps >= DAY)


def filled(rows: Intervals, rule: str | None) -> Intervals:
    """The rows with every missing interval and blank cell filled in, or InputError if there is no `rule`."""
    holes = np.where(closures(rows), 0, rows.gaps)
    rows = _blanks_filled(rows, rule, rows.values, np.zeros(len(rows), dtype=np.int64))
    return _with_holes_filled(rows, holes, rule) if holes.any() else rows


def parts_filled(rows: Intervals, options: TableOptions, roles: Iterable[str], series: Ints) -> Intervals:
    """For rows that are to be added up, where one blank would blank the sum. `series` is each row's queue or class."""
    if options.average and not options.missing:  # The sum is then left out of the average.
        return rows
    return _blanks_filled(rows, options.missing, [role for role in roles if role in rows.values], series)


def _blanks_filled(rows: Intervals, rule: str | None, roles: Iterable[str], series: Ints) -> Intervals:
    values = dict(rows.values)
    for role in roles:
        column, zero = rows.values[role], rule == "zero" and role not in DURATIONS
        blank = ~(column > 0) if role in DURATIONS else np.isnan(column)
        # A row without calls has no handling time to report.
        lacking = blank & (rows.values["calls"] != 0) if role in DURATIONS else blank
        if lacking.any():
            first = int(lacking.argmax())
            what = f"{rows.place(first, role)} is {'0' if column[first] == 0 else 'blank or no number'}"
            what += first_of(lacking.sum())
            if blank.all():
                raise InputError(f"{what}. Give the values.")
            if rule is None:
                raise ChoiceError(f"{what}. {_FILL_ADVICE}", _FILLS)
            rows.warn(f"{what}: {'taken as 0' if zero else 'interpolated'}.")
        if zero or blank.all():
            values[role] = np.where(blank, 0.0 if zero else 1.0, column)
        else:
            values[role] = _interpolated(rows.start, column, blank, series)
    return rows.replace(values=values)


def _interpolated(times: Ints, values: Floats, blank: NDArray[np.bool_], series: Ints) -> Floats:
    """Each blank from its own series, unless that has no value at all."""
    values = values.copy()
    for own in (series == one for one in np.intersect1d(series[blank], series[~blank])):
        values[own & blank] = np.interp(times[own & blank], times[own & ~blank], values[own & ~blank])
    return values


def describe_holes(rows: Intervals, holes: Ints) -> str:
    row = int(holes.nonzero()[0][0])
    return (
        f"{rows.place(row + 1)} follows a gap: the {duration_text(holes[row])} from {rows.label(rows.ends[row])} "
        f"is missing{first_of(np.count_nonzero(holes))}"
    )


def _with_holes_filled(rows: Intervals, holes: Ints, rule: str | None) -> Intervals:
    if rule is None:
        row = int(holes.nonzero()[0][0])
        hint = summer_time_hint(rows, rows.ends[row])
        raise ChoiceError(f"{describe_holes(rows, holes)}. {_FILL_ADVICE}{hint}", _FILLS)
    copies = 1 + np.append(-(-holes // rows.length[:-1]), 0)
    if copies.sum() > MAX_ROWS:
        raise TooLargeError(
            f"{describe_holes(rows, holes)}. Filling in makes over {MAX_ROWS:,} rows. Check the times."
        )
    rows.warn(
        f"{describe_holes(rows, holes)}: {'taken to have no arrivals' if rule == 'zero' else 'interpolated'}."
    )
    # Each new row is a copy of the one before the gap, so its staff and durations hold.
    full = rows.take(np.repeat(np.arange(len(rows)), copies))
    later = (np.arange(len(full)) - np.repeat(np.cumsum(copies) - copies, copies)) * full.length
    start = full.start + later
    length = np.minimum(full.length, np.diff(start, append=start[-1] + full.length[-1]))
    rates = np.interp(start, rows.start, rows.values["calls"] / rows.length) * (rule == "interpolate")
    calls = np.where(later > 0, rates * length, full.values["calls"])
    return full.replace(
        start=start, wall=full.wall + later, length=length, values=full.values | {"calls": calls}
    )
