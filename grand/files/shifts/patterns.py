"""Shifts by the clock on the wall, and their places in a queue's own time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from grand.files.clock import DAY, HOUR, Clock, duration_text
from grand.files.parsing.values import seconds_of_day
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


def placed(patterns: Iterable[Pattern], clock: Clock, horizon: float, periodic: bool) -> list[Shift]:
    """A Shift for each day on which a pattern falls in the horizon.

    Without `periodic` that includes a shift that began before time 0. With it, the cycle's last night does.
    """
    origin, seconds = clock.at(0), horizon * clock.unit
    wall = seconds + sum(by for _, by in clock.jumps)
    if periodic and not math.isclose(wall / DAY, round(wall / DAY), rel_tol=1e-9):
        raise InputError(
            f"The horizon of {duration_text(seconds)} repeats, but shifts repeat by the day. "
            "Give whole days, or --no-periodic."
        )
    shifts = []
    for shift, weekdays, _ in patterns:
        for day in range(-math.ceil(shift.length / DAY), math.ceil(wall / DAY) + 1):
            start = day * DAY + shift.start - seconds_of_day(origin)
            inside = (start >= 0 if periodic else start + shift.length > 0) and start < wall - 1e-6
            allowed = (origin.weekday() + day) % 7 in weekdays if clock.knows_weekday else bool(weekdays)
            if inside and allowed and (found := _in_queue_time(shift, start, clock)):
                shifts.append(found)
    return shifts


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
