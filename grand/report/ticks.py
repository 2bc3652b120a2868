"""Round times of the clock and the calendar, to label an Axis."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime

import numpy as np
from matplotlib.ticker import MaxNLocator

from grand.files.clock import DAY, SOME_MONDAY, WEEKDAYS, Clock, duration_text, time_text, wall_clock
from grand.model.checks import Floats
from grand.report.axis import Axis, changes

Tick = tuple[float, str]

_SECONDS = (1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, *(3600 * hours for hours in (1, 2, 3, 4, 6, 12)))
# Written out, because strftime follows the locale and the rest of the page does not.
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def ticks(axis: Axis, most: int) -> list[Tick]:
    """About `most` positions with their labels, or fewer."""
    clock, span = axis.clock, float(axis.edges[-1])
    if clock is None:
        return [(value, f"{value:g}") for value in _round_numbers(span, most)]
    step = next((step for step in _SECONDS if span * clock.unit / step <= most), None)
    if clock.start is None:
        seconds = span * clock.unit
        marks = np.arange(0, seconds + 1e-6, step) if step else DAY * _round_numbers(seconds / DAY, most)
        return [(mark / clock.unit, duration_text(mark) if mark else "0") for mark in marks]
    found = list(_times_of_day(axis, clock, step)) if step and len(axis.openings) <= most / 2 else []
    return _apart(found or _dates(axis, clock, most), 0.6 * span / most)


def _round_numbers(span: float, most: int) -> Floats:
    values = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(0, span))
    return values[(values >= 0) & (values <= span * (1 + 1e-9))]


def _times_of_day(axis: Axis, clock: Clock, step: int) -> Iterator[Tick]:
    jumps = [when for when, _ in clock.jumps if 0 < when < axis.ends[-1]]
    starts = np.unique(np.append(axis.starts[axis.openings], jumps))
    lefts, walls = axis.position(starts), axis.wall(starts)
    rights = np.append(lefts[1:] - 1e-3 / clock.unit, axis.edges[-1] + 1e-3 / clock.unit)
    name_days = clock.knows_weekday or axis.ends[-1] * clock.unit > DAY
    last_day = None
    for left, right, wall in zip(lefts, rights, walls, strict=True):
        for mark in np.arange(np.ceil(wall / step) * step, wall + (right - left) * clock.unit, step):
            moment, position = wall_clock(mark), left + (mark - wall) / clock.unit
            is_new = name_days and moment.date() != last_day and position < axis.edges[-1] * (1 - 1e-9)
            yield position, time_text(moment) + f"\n{_day_text(moment, clock, ' ')}" * bool(is_new)
            last_day = moment.date()


def _dates(axis: Axis, clock: Clock, most: int) -> list[Tick]:
    rows = axis.openings if len(axis.openings) > 1 else np.arange(len(axis.starts))
    walls = axis.wall(axis.starts[rows])
    days = (walls // DAY).astype(np.int64)
    months = (np.datetime64(SOME_MONDAY) + days).astype("datetime64[M]").astype(np.int64)
    # A typical week must show all its days, and their names are short.
    room = most if clock.dated else max(most, 7)
    choices = [(changes(days)[::stride], False) for stride in (1, 2, 3)]
    choices += [(changes(days // 7)[::stride], False) for stride in (1, 2)]
    if clock.dated:
        choices += [(changes(months // size), True) for size in (1, 2, 3, 6, 12)]
    firsts, monthly = next((choice for choice in choices if len(choice[0]) <= room + 1), choices[-1])
    found = []
    for first in firsts[:: -(-len(firsts) // (room + 1))]:
        moment = wall_clock(walls[first])
        label = f"{_MONTHS[moment.month - 1]}\n{moment.year}" if monthly else _day_text(moment, clock, "\n")
        found.append((float(axis.edges[rows[first]]), label))
    return found


def _day_text(moment: datetime, clock: Clock, between: str) -> str:
    weekday = WEEKDAYS[moment.weekday()][:3]
    if clock.dated:
        return f"{weekday}{between}{moment.day} {_MONTHS[moment.month - 1]}"
    return weekday if clock.weekday is not None else f"day {(moment.date() - SOME_MONDAY).days + 1}"


def _apart(found: list[Tick], least: float) -> list[Tick]:
    """Of two ticks that would collide, the later stays: it opens a day or a month that is shown whole."""
    kept: list[Tick] = []
    for tick in reversed(found):
        if not kept or kept[-1][0] - tick[0] >= least:
            kept.append(tick)
    return kept[::-1]
