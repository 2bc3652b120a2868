"""Telling elapsed time from the wall clock, across changes to and from summer time."""

from __future__ import annotations

from datetime import UTC, timedelta
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import wall_clock
from grand.files.intervals.rows import Intervals, Ints
from grand.files.parsing.values import as_number, is_blank, quoted
from grand.model.errors import InputError


def localised(rows: Intervals, offsets: list[float | None], timezone: str | None) -> Intervals:
    """Set `start` from each stamp's offset from UTC, or from the zone. With both, the wall clock is the zone's."""
    if offsets.count(None) == len(offsets):
        return rows if timezone is None else _from_wall_clock(rows, zone_named(timezone))
    if None in offsets:
        raise InputError(
            f"{rows.place(offsets.index(None))} has no offset from UTC, though other rows have. Add it."
        )
    start = rows.wall - np.array(offsets).astype(np.int64)
    if timezone is None:
        return rows.replace(start=start)
    return rows.replace(start=start, wall=start + ahead_of_utc(start, timezone))


def ahead_of_utc(times: NDArray[Any], timezone: str) -> Ints:
    """The seconds by which a zone's clocks are ahead at each time in UTC. They change only on a quarter hour."""
    zone, (quarters, places) = zone_named(timezone), np.unique(times // 900, return_inverse=True)
    stamps = (wall_clock(900 * quarter).replace(tzinfo=UTC) for quarter in quarters)
    return np.array([_seconds(stamp.astimezone(zone).utcoffset()) for stamp in stamps])[places]


def summer_time_hint(rows: Intervals, wall: int) -> str:
    """Advice for a time that is repeated or missing, if it is when clocks commonly change."""
    moment = wall_clock(wall)
    likely = moment.weekday() == 6 and moment.hour <= 3 and moment.month in (3, 4, 9, 10, 11)
    if rows.calendar != "date" or not likely:
        return ""
    return " If the clocks changed then, give --timezone, as in --timezone Europe/London."


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(
            f"--timezone is {quoted(name)}. Give one such as Europe/London or America/New_York."
        ) from None


def _seconds(offset: timedelta | None) -> int:
    return round(offset.total_seconds()) if offset else 0


def _from_wall_clock(rows: Intervals, zone: ZoneInfo) -> Intervals:
    before, after = (
        np.array([_seconds(zone.utcoffset(wall_clock(time).replace(fold=fold))) for time in rows.wall])
        for fold in (0, 1)
    )
    ahead = before.copy()
    for wall in np.unique(rows.wall[before > after]):
        # Of the rows in the hour that comes twice, the first half of each time belongs to its first pass.
        twins = np.flatnonzero(rows.wall == wall)[:: -1 if rows.wall[0] > rows.wall[-1] else 1]
        later = twins[(len(twins) + 1) // 2 :]
        ahead[later] = after[later]
    skipped = before < after
    for row in np.flatnonzero(skipped):
        cell = rows.layout.records.cell(rows.position[row], rows.column[row])
        if not is_blank(cell) and as_number(cell) != 0:
            raise InputError(
                f"{rows.place(row)} has calls at {rows.label(rows.wall[row])}, a time that the clocks skip in "
                f"{zone.key}. If the file does not follow summer time, drop --timezone."
            )
    if skipped.all():
        raise InputError(f"{rows.place(0)} is a time that the clocks skip in {zone.key}. Drop --timezone.")
    return rows.replace(start=rows.wall - ahead).take(~skipped)
