"""Dates whose year, month and day stand in columns of their own."""

from __future__ import annotations

import re
from collections.abc import Collection
from datetime import date
from typing import NamedTuple

from grand.files.parsing.calendar_words import month_named
from grand.files.parsing.headings import fits, says, words_of
from grand.files.parsing.times import any_moment
from grand.files.parsing.values import Cell, any_number, is_blank, quoted, text_of
from grand.files.tables.columns import contents_of
from grand.files.tables.records import Records
from grand.model.errors import InputError

# The years to try for dates that have none. The calendar repeats after 28 of them.
_YEARS = range(2001, 2029)


class GuessedYear(NamedTuple):
    year: int
    has_weekdays: bool

    @property
    def warning(self) -> str:
        doubt = " Their weekdays may be wrong: add a column with the year if they matter."
        return f"The dates have no year, so they are put in {self.year}." + doubt * (not self.has_weekdays)


def date_parts(records: Records, free: Collection[int]) -> list[int]:
    """The columns of any year, the month and the day of the month. None are needed beside whole dates."""
    if any(says(records.headings[j], "date") and contents_of(records, j).kind == "date" for j in free):
        return []
    free = [j for j in free if not says(records.headings[j], "weekday")]

    def first(meaning: str, numeric: bool) -> list[int]:
        headed = (j for j in free if fits(records.headings[j], f"{meaning} + name volume offered calls"))
        most = 31 if meaning == "date" else 9999
        return [j for j in headed if not numeric or _is_small(records, j, most)][:1]

    month, day = first("month", numeric=False), first("date", numeric=True)
    return [*first("year", numeric=True), *month, *day] if month and day else []


def _is_small(records: Records, column: int, most: int) -> bool:
    found = contents_of(records, column)
    return found.kind == "number" and found.is_whole and max(found.numbers) <= most


def lacks_year(cell: Cell) -> bool:
    """As `6 May` and `May 6` do."""
    words = words_of(cell) if isinstance(cell, str) and len(cell) < 30 else []
    days = [word for word in words if word.isdecimal() and int(word) < 32]
    return len(days) == 1 and _parts([cell]) is not None


def spread_dates(records: Records, columns: list[int]) -> tuple[list[date], GuessedYear | None]:
    """The date of each record, and the year if that had to be made up. A blank takes the cell above it."""
    order = sorted(
        columns, key=lambda j: (not says(records.headings[j], "year"), not says(records.headings[j], "month"))
    )
    rows = list(zip(*(records.filled_down(j) for j in order), strict=True))
    parts = {cells: _parts(cells) for cells in dict.fromkeys(rows)}
    known = {cells: found for cells, found in parts.items() if found}
    guessed = any(year is None for year, _, _ in known.values())
    weekdays = _weekdays(records, columns) if guessed else None
    for start in [*_year_in_title(records), *_YEARS] if guessed else [0]:
        dates, year, before = {}, start, 0
        for cells, (own, month, day) in known.items():
            year, before = year + (before - month > 6), month
            dates[cells] = _date(own or year, month, day)
        is_likely = not weekdays or (first := dates.get(rows[0])) is None or first.weekday() == weekdays[0]
        if is_likely and None not in dates.values():
            break
    for position, cells in enumerate(rows):
        if dates.get(cells) is None:
            raise InputError(
                f"{records.place(position, order[-1])} has the date {quoted(' '.join(map(text_of, cells)))}. "
                "Give a month and a day, such as May and 6."
            )
    guess = GuessedYear(start, bool(weekdays) or start in _year_in_title(records))
    return [*filter(None, map(dates.get, rows))], guess if guessed else None


def _parts(cells: Collection[Cell]) -> tuple[int | None, int, int] | None:
    """The year, month and day in cells that have them in that order, or that name the month."""
    if any(map(is_blank, cells)):
        return None
    texts = [f"{cell:%Y %m}" if isinstance(cell, date) else text_of(cell) for cell in cells]
    words = [word for word in words_of(" ".join(texts)) if word not in ("de", "st", "nd", "rd", "th", "er")]
    numbers = [int(word) for word in words if word.isdecimal()]
    months = [month_named(word) for word in words if not word.isdecimal()]
    years = list(dict.fromkeys(number for number in numbers if number > 31))
    numbers = [number for number in numbers if number <= 31]
    if len(numbers) + len(months) == 3 and len(cells) == 3:
        years.append(numbers.pop(0))
    if len(numbers) + len(months) != 2 or len(years) > 1 or None in months or not numbers:
        return None
    year = years[0] + 2000 * (years[0] < 100) if years else None
    return year, (months[0] or 0) if months else numbers[0], numbers[-1]


def _date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day) if 1900 < year < 9000 else None
    except (ValueError, OverflowError):
        return None


def _weekdays(records: Records, taken: list[int]) -> list[int]:
    """The weekday of the first record, if a column gives it."""
    cells = [records.cell(0, j) for j in range(len(records.headings)) if j not in taken]
    moments = [any_moment(cell) for cell in cells if any_number(cell) is None]
    return [moment.weekday for moment in moments if moment and moment.weekday is not None]


def _year_in_title(records: Records) -> list[int]:
    title = " ".join(text_of(cell) for row in records.above for cell in records.grid.rows[row])
    years = set(re.findall(r"\b20\d\d\b", title))
    return [int(years.pop())] if len(years) == 1 else []
