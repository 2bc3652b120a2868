"""The days of a log that count, and the intervals into which they are folded."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import DAY, SOME_MONDAY
from grand.files.intervals.history import among_days
from grand.files.logs.calls import Calls
from grand.files.options import TableOptions
from grand.files.parsing.values import counted, first_of, quoted
from grand.model.checks import Floats
from grand.model.errors import InputError, TooLargeError
from grand.model.tallies import ratio

Ints = NDArray[np.intp]

MAX_INTERVALS = 2_000_000
# Two working weeks give each weekday more than one day to average.
_DAYS_FOR_A_WEEK = 10
# A day with less than this share of its like's calls holds wrong dates, or the tail of the night before.
_STRAY = 0.02
# The log begins or ends within a day if other days have this many calls in the hours that it lacks.
_MISSED_CALLS = 15
_SHORTEST_NIGHT = 3 * 3600


@dataclass(frozen=True)
class Cycle:
    """The log's time, cut into cells of `length` seconds on each of its `days`, and the slots that they fold into.

    `slots[cell]` is -1 for a cell that the log does not cover. Slot 0 begins `origin` seconds after the start of
    SOME_MONDAY. `kind` is "day", "week" or "none".
    """

    kind: str
    length: int
    days: Ints
    slots: Ints
    size: int
    origin: int
    periodic: bool

    @property
    def starts(self) -> Floats:
        """Of each cell, on the log's clock."""
        return (self.days[:, None] * float(DAY) + np.arange(0, DAY, self.length)).ravel()

    @property
    def slot_starts(self) -> Ints:
        return self.origin + self.length * np.arange(self.size)

    @property
    def per_day(self) -> int:
        return DAY // self.length

    def of_day(self, times: Floats | Ints) -> Ints:
        """Which interval of its day each time is in."""
        return (times % DAY // self.length).astype(np.intp)

    def cells(self, times: Floats) -> Ints:
        """Each time must be on one of the `days`."""
        return _cells(times, self.days, self.length)

    def mean(self, by_cell: Floats) -> Floats:
        """The mean over the cells of each slot, or 0 if it has none."""
        return np.nan_to_num(
            ratio(self.sum(self.slots, by_cell), self.sum(self.slots, np.ones(len(by_cell))))
        )

    def call_mean(self, slots: Ints, values: Floats) -> Floats:
        """The mean over the calls in each slot, leaving out NaN."""
        known = ~np.isnan(values)
        return ratio(self.sum(slots[known], values[known]), self.sum(slots, known.astype(float)))

    def sum(self, slots: Ints, values: Floats) -> Floats:
        return np.bincount(slots[slots >= 0], values[slots >= 0], self.size).astype(float)


def find_cycle(calls: Calls, length: int, average: str | None, options: TableOptions) -> Cycle:
    """Calls outside the cycle are set aside."""
    if not calls.dated and (options.day is not None or average == "week"):
        flag = "--day" if options.day is not None else "--average week"
        raise InputError(f"{calls.records.grid.title} has no dates. Drop {flag}, or give --column date=NAME.")
    day = np.nan_to_num(calls.joined // DAY).astype(np.intp)
    require_calls(calls)
    logged = np.unique(day[calls.kept])
    if options.day is not None:
        calls.drop(~_is_wanted(day, options, logged), "Not on the days asked for")
    days = np.unique(day[calls.kept])
    kind = average or ("week" if len(days) >= _DAYS_FOR_A_WEEK and options.day is None else "day")
    calls.drop(np.isin(day, _stray_days(day[calls.kept], kind)), "On a day with hardly any calls")
    days = np.unique(day[calls.kept])
    per_day = DAY // length
    if (days[-1] - days[0] + 1 if kind == "none" else len(days)) * per_day > MAX_INTERVALS:
        raise TooLargeError(
            f"The log runs from {date_of(days[0])} to {date_of(days[-1])}, past the limit of {MAX_INTERVALS:,} "
            "intervals. Give a longer --interval, or a range with --day."
        )
    _warn_of_gaps(calls, days, kind, options)
    first = int(days[0]) if kind == "none" else 0
    size = per_day * {"day": 1, "week": 7, "none": int(days[-1] - days[0]) + 1}[kind]
    slots = ((days[:, None] - first) * per_day + np.arange(per_day)).ravel() % size
    cells = _cells(calls.joined[calls.kept], days, length)
    counts = np.bincount(cells, minlength=len(slots))
    _uncover_ends(calls, cells, counts, slots, (days[0] == logged[0], days[-1] == logged[-1]))
    is_open = np.bincount(slots[slots >= 0], counts[slots >= 0], size) > 0
    opening, open_slots = _opening_hours(is_open, kind, length)
    moved = (slots - opening) % size
    slots = np.where((slots < 0) | (moved >= open_slots), -1, moved)
    periodic = kind != "none" and open_slots == size
    return Cycle(kind, length, days, slots, open_slots, first * DAY + opening * length, periodic)


def require_calls(calls: Calls) -> None:
    if not (calls.kept & (calls.service > 0)).any():
        reasons = "".join(
            f" {reason}: {counted(rows, 'row')}." for reason, (rows, _) in calls.set_aside.items()
        )
        raise InputError(
            f"{calls.records.grid.title} has no served call with a handling time to fit.{reasons} "
            "Check the columns, and correct them with --column ROLE=NAME."
        )


def date_of(day: int | np.integer) -> date:
    return SOME_MONDAY + timedelta(int(day))


def _cells(times: Floats, days: Ints, length: int) -> Ints:
    return np.searchsorted(days, times // DAY) * (DAY // length) + (times % DAY // length).astype(np.intp)


def _is_wanted(days: Ints, options: TableOptions, logged: Ints | None = None) -> NDArray[np.bool_]:
    """Whether `--day` takes each of the days. It must take one of those that are `logged`."""
    if logged is not None and not _is_wanted(logged, options).any():
        raise InputError(
            f"--day is {quoted(options.day)}, but the log has no calls then. "
            f"It runs from {date_of(logged[0])} to {date_of(logged[-1])}."
        )
    return among_days(days, options.day, options.dates)


def _stray_days(day_of_call: Ints, kind: str) -> Ints:
    days, counts = np.unique(day_of_call, return_counts=True)
    stray = np.zeros(len(days), dtype=bool)
    if kind != "none":
        group = days % (7 if kind == "week" else 1)
        for alike in (group == number for number in np.unique(group)):
            stray[alike] = counts[alike] < _STRAY * np.median(counts[alike])
    return days[stray]


def _warn_of_gaps(calls: Calls, days: Ints, kind: str, options: TableOptions) -> None:
    between = np.setdiff1d(np.arange(days[0], days[-1]), days)
    if options.day is not None:
        between = between[_is_wanted(between, options)]
    # A weekday that never has calls is a closed one.
    if len(missing := between[np.isin(between % 7, days % 7)]):
        effect = "taken as closed" if kind == "none" else "left out of the average"
        calls.warnings.append(
            f"The log has no calls on {date_of(missing[0])}{first_of(len(missing))}: {effect}."
        )
    if kind == "week" and days[-1] - days[0] < 6:
        calls.warnings.append("The log covers less than a week. The other weekdays are taken as closed.")


def _uncover_ends(calls: Calls, cells: Ints, counts: Ints, slots: Ints, ends: tuple[bool, bool]) -> None:
    """Take the hours before the log began and after it ended out of `slots`, where other days prove them busy."""
    first, last, kept = int(cells.min()), int(cells.max()), np.flatnonzero(calls.kept)
    inside = slice(first + 1, last)
    seen = np.bincount(slots[inside], minlength=slots.max() + 1)
    usual = np.bincount(slots[inside], counts[inside], len(seen)) / np.maximum(seen, 1)
    for is_end, edge, outside, word in (
        (ends[0], first, slice(0, first), "begins"),
        (ends[1], last, slice(last + 1, None), "ends"),
    ):
        if is_end and usual[slots[outside]].sum() >= _MISSED_CALLS:
            slots[outside] = -1
            calls.warnings.append(
                f"The log {word} part of the way through a day. Only that part is averaged."
            )
            if seen[slots[edge]]:
                slots[edge] = -1
                rows = np.zeros(len(calls.kept), dtype=bool)
                rows[kept[cells == edge]] = True
                calls.drop(rows, f"In the interval in which the log {word}")


def _opening_hours(is_open: NDArray[np.bool_], kind: str, length: int) -> tuple[int, int]:
    """The first slot to keep, and how many. A day that closes for the night begins as it opens."""
    busy, size = np.flatnonzero(is_open), len(is_open)
    if kind == "none":
        return int(busy[0]), int(busy[-1] - busy[0]) + 1
    lulls = np.diff(busy, append=busy[0] + size) - 1
    night = int(lulls.argmax())
    if kind == "week" or lulls[night] * length < _SHORTEST_NIGHT:
        return 0, size
    return int(busy[(night + 1) % len(busy)]), size - int(lulls[night])
