"""Shifts, and the staff that a number of each puts on duty."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from grand.model import checks
from grand.model.checks import Floats
from grand.model.errors import InputError
from grand.model.timeline import merge_times

_ROUNDING = 1e-9


@dataclass(frozen=True, init=False)
class Shift:
    """A spell of work that any number of people may be given. Times are those of the queue.

    For the same people on several days, give one shift whose breaks are their time off.

    Parameters
    ----------
    name : str
    start : float
        It may be negative, for a shift that is under way at time 0.
    length : float
        From start to end, breaks included. Past the end of a periodic horizon, a shift goes on from time 0.
    cost : float, optional
        Of one person. By default the paid length, which is `length` less the breaks.
    breaks : sequence of (offset, length)
        Times off duty, with offsets counted from `start`.
    max_count : int, optional
        The most people who can work it. By default, any number.

    Examples
    --------
    >>> Shift("early", start=360, length=510, breaks=[(240, 30)]).cost
    480.0
    """

    name: str
    start: float
    length: float
    cost: float
    breaks: tuple[tuple[float, float], ...]
    max_count: int | None

    def __init__(
        self,
        name: str,
        start: float,
        length: float,
        cost: float | None = None,
        breaks: Iterable[tuple[float, float]] = (),
        max_count: int | None = None,
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"A shift's name is {checks.shown(name)}. Give text, then the start and length.")
        of = f"of shift {checks.shown(name)}"
        length = checks.positive(length, f"The length {of}")
        pauses = _checked_breaks(breaks, length, of)
        paid = length - sum(pause for _, pause in pauses)
        if paid <= _ROUNDING * length:
            raise InputError(f"The breaks {of} fill all of it. Shorten them.")
        vars(self).update(
            name=name,
            start=checks.finite(start, f"The start {of}"),
            length=length,
            cost=paid if cost is None else checks.non_negative(cost, f"The cost {of}"),
            breaks=pauses,
            max_count=None if max_count is None else checks.count(max_count, f"The max_count {of}"),
        )

    def on_days(self, days: Iterable[int], day_length: float) -> list[Shift]:
        """A copy for each of `days`, counted from 0, in a queue whose day is `day_length` long.

        Examples
        --------
        >>> [shift.start for shift in Shift("night", start=22, length=8).on_days([0, 1, 4], 24)]
        [22.0, 46.0, 118.0]
        """
        day_length = checks.positive(day_length, "day_length")
        if not isinstance(days, Iterable):
            raise InputError(f"days is {checks.shown(days)}. Give a list of days, such as range(5).")
        starts = [self.start + checks.count(day, "A day") * day_length for day in days]
        return [dataclasses.replace(self, start=start) for start in starts]


def _checked_breaks(breaks: object, length: float, of: str) -> tuple[tuple[float, float], ...]:
    try:
        pairs = [(offset, pause) for offset, pause in breaks]  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        raise InputError(
            f"The breaks {of} are {checks.shown(breaks)}. Give a list of (offset, length), as in [(240, 30)]."
        ) from None
    pauses = sorted(
        (checks.non_negative(offset, f"A break's offset {of}"), checks.positive(pause, f"A break {of}"))
        for offset, pause in pairs
    )
    free = 0.0
    for offset, pause in pauses:
        if offset < free - _ROUNDING * length:
            raise InputError(f"Two breaks {of} overlap. Join them into one.")
        free = offset + pause
    if free > length * (1 + _ROUNDING):
        raise InputError(f"A break {of} ends after the shift does. Count its offset from the shift's start.")
    return tuple(pauses)


def checked_shifts(shifts: object) -> tuple[Shift, ...]:
    given = tuple(shifts) if isinstance(shifts, Iterable) else ()
    if not given or not all(isinstance(shift, Shift) for shift in given):
        raise InputError(f"shifts is {checks.shown(shifts)}. Give a list of grand.Shift, not empty.")
    return given


def duty_spells(shift: Shift) -> Floats:
    """The begin and end of each spell on duty, as rows."""
    marks = [time for offset, pause in shift.breaks for time in (offset, offset + pause)]
    return shift.start + np.reshape([0.0, *marks, shift.length], (-1, 2))


def cover_of(shifts: Sequence[Shift], rows: Floats, periodic: bool) -> tuple[Floats, Floats]:
    """The edges `rows`, cut further wherever staff can change, and the servers in each piece from each shift."""
    horizon = float(rows[-1])
    spells = [duty_spells(shift) for shift in shifts]
    marks = np.concatenate(spells).ravel()
    edges = merge_times(horizon, rows, marks % horizon if periodic else marks)
    middles = (edges[:-1] + edges[1:])[:, None] / 2
    cover = np.empty((len(middles), len(shifts)))
    for column, (begins, ends) in enumerate(spell.T for spell in spells):
        if periodic:  # A shift longer than the cycle meets those who started it a cycle later.
            on_duty = np.floor((middles - begins) / horizon) - np.floor((middles - ends) / horizon)
        else:
            on_duty = 1.0 * ((begins <= middles) & (middles < ends))
        cover[:, column] = on_duty.sum(axis=1)
    return edges, cover


def most_of(shifts: Sequence[Shift]) -> Floats:
    return np.array([math.inf if shift.max_count is None else shift.max_count for shift in shifts], float)
