"""The link between a queue's bare numbers and the clock on the wall."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

HOUR, DAY, WEEK = 3600.0, 86_400, 604_800
CYCLES = {"day": DAY, "week": WEEK}
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
# Stands in for the date of a clock that has none.
SOME_MONDAY = date(2001, 1, 1)


@dataclass(frozen=True)
class Clock:
    """What a queue's times mean.

    Attributes
    ----------
    unit : float
        The seconds in one time unit of the queue.
    start : datetime or time, optional
        What the clock on the wall shows at time 0, with no time zone. None: only elapsed time is known.
    weekday : int, optional
        For a typical week, whose `start` is a time: the day of time 0, with Monday as 0.
    jumps : tuple of (time, seconds)
        Changes to and from summer time: from each time on, the wall clock is moved by so many seconds more.
    """

    unit: float = 60.0
    start: datetime | time | None = None
    weekday: int | None = None
    jumps: tuple[tuple[float, float], ...] = ()

    @property
    def dated(self) -> bool:
        return isinstance(self.start, datetime)

    @property
    def knows_weekday(self) -> bool:
        return self.dated or self.weekday is not None

    @property
    def origin(self) -> float:
        """Time 0, in seconds from the start of SOME_MONDAY."""
        return (self.at(0) - wall_clock(0)).total_seconds()

    def scale(self, kind: str) -> float:
        """The factor that puts a value of that kind in seconds, if it is a duration."""
        return self.unit if kind == "duration" else 1.0

    def at(self, elapsed: float) -> datetime:
        """The wall clock at a time of the queue. Unless `dated`, the date is only a stand-in."""
        if isinstance(self.start, datetime):
            first = self.start
        else:
            first = datetime.combine(SOME_MONDAY + timedelta(self.weekday or 0), self.start or time())
        moved = sum(seconds for when, seconds in self.jumps if when <= elapsed + 1e-9)
        return first + timedelta(seconds=round(elapsed * self.unit + moved, 3))

    def label(self, elapsed: float) -> str:
        """A time of the queue in words: `2024-03-04 09:00`, `Mon 09:00`, `09:00` or `90min`."""
        if self.start is None:
            return duration_text(elapsed * self.unit)
        moment = self.at(elapsed)
        if self.dated:
            return f"{moment.date()} {time_text(moment)}"
        day = "" if self.weekday is None else f"{WEEKDAYS[moment.weekday()][:3]} "
        return day + time_text(moment)


def clock_at(seconds: float, unit: float, calendar: str) -> Clock:
    """The clock that starts so many seconds after SOME_MONDAY, and knows the "date", the "week" or the "day"."""
    start = wall_clock(seconds)
    return Clock(
        unit, start if calendar == "date" else start.time(), start.weekday() if calendar == "week" else None
    )


def wall_clock(seconds: float) -> datetime:
    """The moment so many seconds after the start of SOME_MONDAY."""
    return datetime.combine(SOME_MONDAY, time()) + timedelta(seconds=float(seconds))


def time_text(moment: datetime | time) -> str:
    """`09:00`, with seconds only if there are any."""
    clock = moment.time() if isinstance(moment, datetime) else moment
    return clock.isoformat("milliseconds" if clock.microsecond else "seconds" if clock.second else "minutes")


def duration_text(seconds: float) -> str:
    """A duration as a user would type it: `20s`, `4min`, `1.5h`."""
    for name, size, least in (("d", DAY, 2 * DAY), ("h", 1800, 3600), ("min", 30, 60)):
        if seconds >= least and abs(seconds / size - round(seconds / size)) < 1e-9:
            return f"{seconds / (size if name == 'd' else 2 * size):.10g}{name}"
    return f"{seconds:.10g}s"
