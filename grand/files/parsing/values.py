"""Numbers, shares and durations as people write them.

Each parser takes a cell and the name under which to blame it: a flag, or a place in a file.
"""

from __future__ import annotations

import math
import re
from datetime import date, datetime, time, timedelta
from typing import SupportsInt

from grand.files.clock import DAY
from grand.model.checks import shown
from grand.model.errors import InputError

# A blank cell is the empty string.
Cell = str | float | datetime | date | time | timedelta

UNITS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "sek", "seg", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "mn", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), float(DAY)),
    **dict.fromkeys(("w", "week", "weeks"), 7.0 * DAY),
}
# No number or time is longer, and the patterns below need not be quick on text that is.
LONGEST_VALUE = 100
# Full-width digits and signs, and the true minus, as ASCII.
NARROW = {0x2212: ord("-"), **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}}

_NO_VALUE = frozenset(
    ("", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none", "#div/0!")
)
# Stands in the cell of a formula that has no result.
NOT_CALCULATED = "#NOT_CALCULATED!"
_ERROR = re.compile(r"#(?:[^\s#]{2,20}[!?]|N/?[AVD]|#{2,})", re.IGNORECASE)
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{2,3}})*[{group} '\u2019]\d{{3}})"
        rf"(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
_COLONS = re.compile(r"(?:(\d+) ?(?:d|days?),? )?(\d*):([0-5]?\d)(?::([0-5]?\d))?([.,]\d+)?")
_AMOUNT = re.compile(r"((?:\d+(?:[.,]\d*)?|\.\d+)(?:e[+-]?\d+)?) ?([a-z]+)(?:\.(?!\d))? ?")


def is_blank(cell: Cell) -> bool:
    """Whether a cell is empty, or holds a mark for no value such as `-` or `N/A`."""
    return isinstance(cell, str) and cell.lower() in _NO_VALUE


def is_word(value: object, word: str) -> bool:
    """Whether a flag or a key has a word such as `none` in place of a value."""
    return isinstance(value, str) and value.strip().lower() == word


def is_error(cell: Cell) -> bool:
    """Whether a cell holds a spreadsheet's error, such as #REF!, in any language."""
    return isinstance(cell, str) and cell[:1] == "#" and _ERROR.fullmatch(cell) is not None


def check_no_error(cell: Cell, name: str) -> None:
    if cell == NOT_CALCULATED:
        raise InputError(
            f"{name} has a formula that was never calculated. Open the workbook in a spreadsheet and save it."
        )
    if is_error(cell):
        raise InputError(
            f"{name} is {quoted(cell)}, a spreadsheet's error. Correct its formula, or type the value."
        )


def quoted(cell: object) -> str:
    """A cell as a message quotes it."""
    if isinstance(cell, float):
        return f"{cell:.10g}"
    return "blank" if cell == "" else shown(cell if isinstance(cell, str) else str(cell))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def first_of(number: SupportsInt) -> str:
    return f" (the first of {int(number):,})" if int(number) > 1 else ""


def text_of(cell: Cell) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def label_of(cell: Cell) -> str:
    """A name or a code in the form in which it is compared."""
    return text_of(cell).strip().casefold()


def as_number(cell: object, decimal: str = ".") -> float | None:
    """The finite number in a cell, with or without separators of thousands, or None."""
    if isinstance(cell, str):
        text = cell.strip().translate(NARROW)
        if len(text) > LONGEST_VALUE or not _NUMBER[decimal].fullmatch(text):
            return None
        try:
            cell = float(re.sub(rf"[^\d{decimal}eE+-]", "", text).replace(",", "."))
        except ValueError:
            return None
    return float(cell) if isinstance(cell, int | float) and math.isfinite(cell) else None


def any_number(cell: object) -> float | None:
    """The number under either decimal mark, to tell what kind of cell it is."""
    return as_number(cell, ",") if (number := as_number(cell)) is None else number


def parse_number(cell: Cell, name: str, decimal: str = ".") -> float:
    number = as_number(cell, decimal)
    if number is None:
        raise InputError(f"{name} is {quoted(cell)}. Give a number, such as 12 or 12{decimal}5.")
    return number


def parse_amount(cell: Cell, name: str, decimal: str = ".") -> float:
    """A number that is 0 or more."""
    number = parse_number(cell, name, decimal)
    if number < 0:
        raise InputError(f"{name} is {quoted(cell)}, which is negative. Give 0 or more.")
    return number


def parse_share(cell: Cell, name: str) -> float:
    """A share from 0 to 1, written `80%` or `0.8`."""
    text = str(cell).strip().replace(",", ".")
    number = as_number(text.removesuffix("%"))
    if number is not None and text.endswith("%"):
        number /= 100
    if number is None or not 0 <= number <= 1:
        raise InputError(f"{name} is {quoted(cell)}. Give a share from 0 to 100%, such as 80% or 0.8.")
    return number


def parse_duration(
    cell: Cell, name: str, *, bare: float | None = None, pair: float | None = None, decimal: str = "."
) -> float:
    """A duration of 0 or more, in seconds: `20s`, `4min`, `1h 30min`, `00:04:00`, or a spreadsheet's time.

    `bare` is the seconds in a number that has no unit. `pair` is the seconds in the last part of `4:30`:
    1 for mm:ss, 60 for hh:mm. Each form is refused if its argument is None.
    """
    seconds = _spreadsheet_duration(cell)
    if seconds is None and (number := as_number(cell, decimal)) is not None:
        if bare is None and number > 0:
            raise InputError(
                f"{name} is {quoted(cell)}, with no unit. Write {number:g}s, {number:g}min or {number:g}h."
            )
        seconds = number * (bare or 1.0)
    if seconds is None and isinstance(cell, str) and len(cell) <= LONGEST_VALUE:
        seconds = _written_duration(cell.strip().translate(NARROW).lower(), name, pair)
    if seconds is None or not 0 <= seconds < math.inf:
        raise InputError(
            f"{name} is {quoted(cell)}. Give a duration of 0 or more, such as 20s, 4min, 1.5h or 00:04:00."
        )
    return seconds


def parse_length(cell: Cell, name: str) -> float:
    """A duration above 0 with its unit, in seconds. A unit alone, such as `min`, is one of it."""
    seconds = UNITS.get(str(cell).strip().lower()) or parse_duration(cell, name)
    if seconds == 0:
        raise InputError(f"{name} is {quoted(cell)}. Give a duration above 0, such as 4min.")
    return seconds


def _spreadsheet_duration(cell: Cell) -> float | None:
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if isinstance(cell, time):
        return seconds_of_day(cell)
    return None


def seconds_of_day(moment: datetime | time) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def _written_duration(text: str, name: str, pair: float | None) -> float | None:
    if match := _COLONS.fullmatch(text):
        days, first, second, third, fraction = match.groups()
        rest = float((fraction or ".0").replace(",", "."))
        amount = int(first or 0) * 60 + int(second)
        if third is not None:
            return int(days or 0) * DAY + amount * 60 + int(third) + rest
        if pair is None:
            first = first or "0"
            raise InputError(
                f"{name} is {quoted(text)}, which could be minutes or hours. "
                f"Write {first}min{second}s or {first}h{second}min."
            )
        return None if days else (amount + rest) * pair
    parts = [] if _AMOUNT.sub("", text) else _AMOUNT.findall(text)
    # In 1,200s the comma could mark thousands or decimals.
    if not parts or any(unit not in UNITS or re.fullmatch(r"[1-9]\d*,\d{3}", n) for n, unit in parts):
        return None
    return sum(float(number.replace(",", ".")) * UNITS[unit] for number, unit in parts)
