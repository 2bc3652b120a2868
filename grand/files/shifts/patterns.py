"""Shifts by the clock on the wall, and their places in a queue's own time."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from grand.files.clock import DAY, HOUR, Clock, duration_text
from grand.files.parsing.values import seconds_of_day
from grand.model.checks import shown
from grand.model.errors import InputError
from grand.planning.shifts.shift import Shift

EVERY_DAY = frozenset(range(7))


class Pattern(NamedTuple):
    """A shift in seconds from midnight, and the weekdays on which it may start, with Monday as 0.

    With `together`, the same people work all those days, and the cost is for them all.
    """

    shift: Shift
    weekdays: frozenset[int] = EVERY_DAY
    together: bool = False


def pattern_of(
    place: str,
    name: str,
    start: float,
    length: float,
    breaks: Sequence[tuple[float, float]],
    *,
    cost: float | None = None,
    hourly: float | None = None,
    most: float | None = None,
    weekdays: frozenset[int] = EVERY_DAY,
    together: bool = False,
) -> Pattern:
    """The cost is `cost`, or else the paid hours at the `hourly` rate, or at 1."""
    try:
        paid = Shift(name, start, length, breaks=breaks).cost / HOUR * (len(weekdays) if together else 1)
        price = paid * (1.0 if hourly is None else hourly) if cost is None else cost
        return Pattern(Shift(name, start % DAY, length, price, breaks, most), weekdays, together)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def placed(patterns: Iterable[Pattern], clock: Clock, horizon: float | None, periodic: bool) -> list[Shift]:
    """A Shift for each day on which a pattern falls in the horizon, or for each week if worked `together`.

    Without `periodic` that includes a shift that began before time 0. With it, the cycle's last night does.
    """
    if horizon is None:
        raise InputError("The queue has no horizon to set the shifts in. Give it one.")
    origin, seconds = clock.at(0), horizon * clock.unit
    wall = seconds + sum(by for _, by in clock.jumps)
    if periodic and not math.isclose(wall / DAY, round(wall / DAY), rel_tol=1e-9):
        raise InputError(
            f"The horizon of {duration_text(seconds)} repeats, but shifts repeat by the day. "
            "Give whole days, or --no-periodic."
        )
    shifts: list[Shift] = []
    for shift, weekdays, together in patterns:
        if together and not clock.knows_weekday and wall > DAY:
            raise InputError(
                f"Shift {shown(shift.name)} is a weekly pattern, but the demand has no weekdays. "
                "Give the demand dates, or a column of weekdays."
            )
        weeks: dict[int, list[Shift]] = {}
        for day in range(-math.ceil(shift.length / DAY), math.ceil(wall / DAY) + 1):
            start = day * DAY + shift.start - seconds_of_day(origin)
            inside = (start >= 0 if periodic else start + shift.length > 0) and start < wall - 1e-6
            allowed = (origin.weekday() + day) % 7 in weekdays if clock.knows_weekday else bool(weekdays)
            if inside and allowed and (found := _in_queue_time(shift, start, clock)):
                weeks.setdefault(max(day, 0) // 7 if together else day, []).append(found)
        shifts += map(_as_one, weeks.values())
    if not shifts:
        raise InputError(
            f"No shift falls in the hours from {clock.label(0)} to {clock.label(horizon)}. Check their times and days."
        )
    return shifts


def _as_one(days: Sequence[Shift]) -> Shift:
    """The days that the same people work, as one shift whose breaks include the time off between them."""
    first, last = days[0], days[-1]
    breaks = [(day.start - first.start + at, length) for day in days for at, length in day.breaks]
    for day, following in itertools.pairwise(days):
        if (off := following.start - day.start - day.length) > 0:
            breaks.append((day.start + day.length - first.start, off))
    return dataclasses.replace(first, length=last.start + last.length - first.start, breaks=tuple(breaks))


def _in_queue_time(shift: Shift, start: float, clock: Clock) -> Shift | None:
    """None for a shift that lies wholly in the hour that summer time skips."""

    def elapsed(wall: float) -> float:
        time = wall / clock.unit
        for when, by in clock.jumps:
            if time >= when:
                time = max(time - by / clock.unit, when)
        return time

    begin, end = elapsed(start), elapsed(start + shift.length)
    pauses = [(elapsed(start + at), elapsed(start + at + length)) for at, length in shift.breaks]
    breaks = [(first - begin, last - first) for first, last in pauses if last > first]
    if end - begin <= sum(length for _, length in breaks):
        return None
    return Shift(shift.name, begin, end - begin, shift.cost, breaks, shift.max_count)
