"""Dates and times of day as people write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime, time, timedelta
from functools import cache, lru_cache
from typing import Any, NamedTuple

from grand.files.clock import DAY
from grand.files.parsing.calendar_words import month_named, weekday_named
from grand.files.parsing.choices import ChoiceError, one_of
from grand.files.parsing.headings import folded
from grand.files.parsing.values import LONGEST_VALUE, NARROW, Cell, any_number, quoted, seconds_of_day
from grand.model.errors import InputError

DATE_ORDERS = ("dmy", "mdy", "ymd")
# Day 0 of Excel's serial numbers, for every date after February 1900.
EXCEL_ORIGIN = date(1899, 12, 30)

_TIME = re.compile(
    r"(\d{1,2})(?:(?:[:.h]| h )?([0-5]\d)(?:[:.]([0-5]\d(?:[.,]\d+)?))?)? ?(?:([ap])\.? ?(?:m\.?)?|h|hs|hrs|uhr)?"
)
_PLAIN_TIME = re.compile(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9]))?")
_ISO_STAMP = re.compile(r"(19[1-9]|2\d\d)\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|\+\d\d:\d\d)?")
_NAMED_TIMES = {"noon": 12 * 3600.0, "midday": 12 * 3600.0, "midnight": 0.0}
_RANGE = re.compile(r"(.+?) ?(?:-|\u2013|\u2014| (?:to|bis|a|as|ate) ) ?(.+)")
_ZONE = re.compile(r"(.*[\dm]) ?(?:z|utc|gmt|(?:utc|gmt)?([+-])(0\d|1[0-4]):?([0-5]\d)?)")
_AFTER_DATE = r"(?:\.?$|,? (?:at |a |a las |as |um |- )?|t|_)"
_NUMERIC_DATE = re.compile(rf"(\d{{1,4}})([-/.]) ?(\d{{1,2}})\2 ?(\d{{4}}|\d{{1,2}}){_AFTER_DATE}")
_DATE_WITHIN = re.compile(r"\d[-/.] ?\d\d?[-/.] ?\d+")
_PACKED_DATE = re.compile(rf"((?:19|20)?\d\d)(\d\d)(\d\d){_AFTER_DATE}")
_DAY, _MONTH, _YEAR = (
    r"(?P<d>\d{1,2})(?:st|nd|rd|th|er|o|\.)?",
    r"(?P<m>[a-z]{3,10})\.?",
    r"(?P<y>\d{4}|\d\d)",
)
_WORDED_DATES = [
    re.compile(f"{first}(?: de |[-/ ]?){second},?(?: del? |[-/ ]?){third}{_AFTER_DATE}")
    for first, second, third in (
        (_DAY, _MONTH, _YEAR),
        (_MONTH, _DAY + r"\b", _YEAR),
        (r"(?P<y>\d{4})", _MONTH, _DAY),
    )
]


class Moment(NamedTuple):
    """What a cell tells of a point in time. None marks what it does not tell."""

    day: date | None = None
    second: float | None = None  # Since midnight.
    offset: float | None = None  # Seconds ahead of UTC.
    end: float | None = None  # Of a range such as 9:00-9:30, in seconds since midnight.
    weekday: int | None = None  # Monday is 0.


def parse_clock_time(cell: Cell, name: str) -> float:
    """Seconds since midnight, from `9:00`, `9am`, `Noon`, `0900`, `24:00` or a spreadsheet's time.

    A range such as `11AM-12PM` gives its start.
    """
    moment = as_moment(cell)
    if moment is None or moment.second is None:
        raise InputError(f"{name} is {quoted(cell)}. Give a time of day, such as 9:00, 17:30 or 9am.")
    return moment.second


def parse_moment(cell: Cell, name: str, dates: str | None = None) -> Moment:
    """A date, a time of day or both. `dates` is the order of a date such as 03/04/2024: see `date_order`."""
    moment = as_moment(cell, dates) or as_moment(cell, dates or date_order([cell]))
    if moment is None:
        if dates is None and as_moment(cell, "dmy"):
            raise ChoiceError(
                f"{name} is {quoted(cell)}, which could have the day or the month first. "
                "Give --dates dmy or --dates mdy.",
                one_of("dates", "dmy", "mdy"),
            )
        raise InputError(f"{name} is {quoted(cell)}. Give a date or a time, such as 2024-03-04, 9:00 or 9am.")
    return moment


def moment_parser(dates: str | None) -> Callable[[Cell, str], Moment]:
    """`parse_moment` for a column. Stamps are nearly all distinct, but their dates and times are few, and read once."""

    @cache
    def day_of(text: str) -> date | None:
        moment = as_moment(text, dates)
        return moment.day if moment and moment.second is None and moment.weekday is None else None

    @cache
    def time_of(text: str) -> tuple[Any, ...]:
        return (as_moment(f"2001-01-01{text}") or ())[1:]

    def parse(cell: Cell, name: str) -> Moment:
        if isinstance(cell, str) and (cut := 10 if cell[10:11] == "T" else cell.find(" ")) > 0:
            day = day_of(cell[:cut])
            if day and (rest := time_of(cell[cut:])):
                return Moment(day, *rest)
        return parse_moment(cell, name, dates)

    return parse


def date_order(cells: Iterable[Cell]) -> str | None:
    """The order that a column's dates prove, "dmy" or "mdy", or None if both would do."""
    order = None
    texts = (cell for cell in cells if isinstance(cell, str) and not cell[:4].isdigit())
    for text in dict.fromkeys(
        found.string[: found.end()] for found in map(_DATE_WITHIN.search, texts) if found
    ):
        match = _NUMERIC_DATE.match(_split_weekday(folded(text))[1])
        if match and len(match[1]) <= 2:
            if int(match[1]) > 12 or int(match[3]) > 12:
                return "dmy" if int(match[1]) > 12 else "mdy"
            if match[2] == ".":  # Those who write dots put the day first.
                order = "dmy"
    return order


def as_moment(cell: Cell, dates: str | None = None) -> Moment | None:
    """What a cell tells of a point in time, or None if it is no date or time."""
    if isinstance(cell, str):
        return _written_moment(cell.strip(), dates) if len(cell) <= LONGEST_VALUE else None
    if isinstance(cell, datetime):
        return _stamp(cell)
    if isinstance(cell, date):
        return Moment(cell) if cell.year > 1900 else Moment(second=0.0)
    if isinstance(cell, time):
        return Moment(second=seconds_of_day(cell))
    if isinstance(cell, timedelta):
        return Moment(second=cell.total_seconds()) if timedelta(0) <= cell <= timedelta(366) else None
    return from_serial(cell) if 0 < cell < 1 or cell > 2400 else _written_moment(f"{cell:g}", dates)


@lru_cache(4096, typed=True)
def any_moment(cell: Cell) -> Moment | None:
    """The moment under either order of day and month, to tell what kind of cell it is."""
    return as_moment(cell, "dmy") or as_moment(cell, "mdy")


def _stamp(stamp: datetime) -> Moment:
    offset = stamp.utcoffset()
    # A spreadsheet puts a time without a date on its day 0, in 1899.
    day = stamp.date() if stamp.year > 1900 else None
    return Moment(day, seconds_of_day(stamp), None if offset is None else offset.total_seconds())


def from_serial(serial: float) -> Moment | None:
    """The moment of an Excel serial number, which under 2 is a time of day, or of seconds since 1970 in UTC."""
    if 1e8 < serial < 1e13:
        days, second = divmod(serial / 1000 if serial > 1e11 else serial, DAY)
        return Moment(date(1970, 1, 1) + timedelta(days), second, 0.0)
    if not (0 <= serial < 2 or 10_000 < serial < 80_000):
        return None
    days, second = divmod(round(serial * DAY), DAY)
    if serial < 2:
        return Moment(second=days * DAY + second)
    return Moment(EXCEL_ORIGIN + timedelta(days), float(second))


def _written_moment(text: str, dates: str | None) -> Moment | None:
    # The quick way for the commonest forms.
    if clock := _PLAIN_TIME.fullmatch(text):
        return Moment(None, int(clock[1]) * 3600.0 + int(clock[2]) * 60 + int(clock[3] or 0))
    if _ISO_STAMP.fullmatch(text):
        try:
            return _stamp(datetime.fromisoformat(text))
        except ValueError:
            pass
    if (
        (number := any_number(text)) is not None
        and (10_000 < number < 80_000 or number > 1e8)
        and text[0] != "0"
    ):
        return from_serial(number)
    plain = " ".join(folded(text.translate(NARROW)).split())
    weekday, rest = _split_weekday(plain)
    iso = text[10:11] == "T"
    # `mar` is a Tuesday in French and Spanish, and a month in English.
    return _dated_moment(rest, weekday, dates, iso) or (
        None if weekday is None else _dated_moment(plain, None, dates, iso)
    )


def _dated_moment(rest: str, weekday: int | None, dates: str | None, iso: bool) -> Moment | None:
    try:
        day, rest = _split_date(rest, dates)
    except ValueError:
        return None
    if not rest:
        return None if day is None and weekday is None else Moment(day, weekday=weekday)
    clock = _written_time(rest, zoned=day is not None, iso=iso)
    return clock and clock._replace(day=day, weekday=weekday)


def _split_weekday(text: str) -> tuple[int | None, str]:
    match = re.match(r"([a-z]{2,10})(?:-feira)?\b[.,]* ?(?:den |le )?", text)
    if match and (weekday := weekday_named(match[1])) is not None:
        return weekday, text[match.end() :]
    return None, text


def _split_date(text: str, dates: str | None) -> tuple[date | None, str]:
    """The date that begins `text`, and what follows it. ValueError if that date is impossible or ambiguous."""
    if match := _NUMERIC_DATE.match(text):
        parts = (match[1], match[3], match[4])
        order = "ymd" if len(parts[0]) == 4 else dates or ("dmy" if int(parts[0]) == int(parts[1]) else None)
        if order is None:
            raise ValueError(text)
        return _date(*(parts[order.index(part)] for part in "ymd")), text[match.end() :]
    if (match := _PACKED_DATE.match(text)) and (len(match[1]) == 4 or dates == "ymd"):
        return _date(match[1], match[2], match[3]), text[match.end() :]
    for pattern in _WORDED_DATES:
        if (match := pattern.match(text)) and (month := month_named(match["m"])):
            return _date(match["y"], str(month), match["d"]), text[match.end() :]
    return None, text


def _date(year: str, month: str, day: str) -> date:
    century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
    if not 1900 < century + int(year) < 9000:
        raise ValueError(year)
    return date(century + int(year), int(month), int(day))


def _written_time(text: str, zoned: bool, iso: bool) -> Moment | None:
    if (second := _time_of_day(text)) is not None:
        return Moment(second=second)
    zone = _ZONE.fullmatch(text) if zoned else None
    # After a date, 09:00-09:30 is a range, but 09:00:00-05:00 and T09:00-05:00 have an offset.
    if (zone is None or (zone[2] == "-" and zone[1].count(":") < 2 and not iso)) and (
        span := _time_range(text)
    ):
        return Moment(second=span[0], end=span[1])
    if zone and (second := _time_of_day(zone[1])) is not None:
        offset = int(zone[3] or 0) * 3600.0 + int(zone[4] or 0) * 60
        return Moment(second=second, offset=-offset if zone[2] == "-" else offset)
    return None


def _time_range(text: str) -> tuple[float, float] | None:
    if not (match := _RANGE.fullmatch(text)):
        return None
    first, last = match.groups()
    start, end = _time_of_day(first), _time_of_day(last)
    if start is None or end is None:
        return None
    # In 1-2pm the start takes the half of the day that puts it just before the end.
    if re.search("[apn]", last) and not re.search("[apn]", first) and start < 13 * 3600:
        start = (end - ((end - start) % (DAY / 2) or DAY / 2)) % DAY
    return start, end


def _time_of_day(text: str) -> float | None:
    if (named := _NAMED_TIMES.get(text.removeprefix("12:00").removeprefix("12").strip())) is not None:
        return named
    if not (match := _TIME.fullmatch(text)):
        return None
    hour = int(match[1])
    if match[4]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match[4] == "p")
    second = hour * 3600 + int(match[2] or 0) * 60 + float((match[3] or "0").replace(",", "."))
    return second if second <= DAY else None
