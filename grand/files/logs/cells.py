"""The columns of a log as arrays. A cell that cannot be read costs its row, not the whole file."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import SOME_MONDAY
from grand.files.options import TableOptions
from grand.files.parsing.durations import DurationColumn
from grand.files.parsing.records import Records
from grand.files.parsing.times import (
    DATE_ORDERS,
    DateOrderError,
    Moment,
    as_moment,
    date_order,
    from_serial,
    parse_moment,
)
from grand.files.parsing.values import Cell, any_number, is_blank, quoted
from grand.model.checks import Floats
from grand.model.errors import InputError

Flags = NDArray[np.bool_]
# The day, counted from SOME_MONDAY; the seconds into it; and the seconds ahead of UTC. NaN if not told.
Parts = tuple[float, float, float]

_PACKED = re.compile(r"((?:19|20)?[0-9]{2})([0-9]{2})([0-9]{2})(?:[.,]0+)?")
_NOTHING: Parts = (math.nan, math.nan, math.nan)
# Past this share of bad rows, the column is more likely misread than the rows wrong.
MOST_BAD = 0.1


@dataclass
class CellReader:
    """`unreadable` marks the rows with a cell that made no sense, and `complaint` is the first such cell's error."""

    records: Records
    options: TableOptions
    unreadable: Flags = field(init=False)
    complaint: str | None = None

    def __post_init__(self) -> None:
        self.unreadable = np.zeros(len(self.records), dtype=bool)

    def codes(self, column: int) -> tuple[NDArray[np.intp], list[Cell]]:
        """The distinct cells of a column, and the place of each row's cell among them."""
        places: dict[Cell, int] = {}
        cells = self.records.column(column)
        codes = np.fromiter((places.setdefault(cell, len(places)) for cell in cells), np.intp, len(cells))
        return codes, list(places)

    def moments(self, column: int) -> tuple[Floats, Floats, Floats]:
        """The `Parts` of each row."""
        codes, cells = self.codes(column)
        order = self.options.dates or date_order(cells) or self._packed_order(column, codes, cells)
        day, second, offset = self._parsed(column, codes, cells, _MomentParser(order), _NOTHING).T
        return day, second, offset

    def durations(self, column: int) -> Floats:
        """In seconds. A bare number is in the unit of the flag or the heading, or else in seconds."""
        mark = self.records.decimal_mark(column, self.options.decimal)
        reading = DurationColumn(self.records.headings[column], self.options.duration_unit, mark)
        parse, (codes, cells) = reading.parser(), self.codes(column)
        seconds = self._parsed(column, codes, cells, lambda cell: (parse(cell, ""),), (math.nan,))[:, 0]
        return reading.settled(seconds, cells, lambda row: self.records.place(row, column))

    def _parsed(
        self,
        column: int,
        codes: NDArray[np.intp],
        cells: list[Cell],
        parse: Callable[[Cell], tuple[float, ...]],
        blank: tuple[float, ...],
    ) -> Floats:
        values, bad, complaint = np.empty((len(cells), len(blank))), np.zeros(len(cells), dtype=bool), None
        for code, cell in enumerate(cells):
            try:
                values[code] = blank if is_blank(cell) else parse(cell)
            except InputError as error:
                values[code], bad[code] = blank, True
                complaint = complaint or f"{self.records.place(int((codes == code).argmax()), column)}{error}"
                # Day or month first is not a fault of a few rows, and many faults are not worth the wait.
                if isinstance(error, DateOrderError) or (code < 1000 and bad[:1000].sum() > 900):
                    raise InputError(complaint) from None
        if bad[codes].sum() > max(MOST_BAD * len(codes), 3):
            raise InputError(f"{complaint} {bad[codes].sum():,} cells of that column cannot be read.")
        self.unreadable |= bad[codes]
        self.complaint = self.complaint or complaint
        return values[codes]

    def _packed_order(self, column: int, codes: NDArray[np.intp], cells: list[Cell]) -> str | None:
        """The order of dates such as 990201, if only one makes dates of nearly all of them."""
        packed = {code: text for code, cell in enumerate(cells[:1000]) if (text := _packed(cell))}
        if not packed or len(next(iter(packed.values()))) > len("yy/mm/dd"):
            return None
        fits = {order: sum(bool(as_moment(text, order)) for text in packed.values()) for order in DATE_ORDERS}
        best = [order for order in DATE_ORDERS if fits[order] == max(fits.values()) > 0]
        if len(best) > 1:
            code = next(iter(packed))
            raise InputError(
                f"{self.records.place(int((codes == code).argmax()), column)} is {quoted(cells[code])}, which could "
                f"be read in several orders. Give {' or '.join(f'--dates {order}' for order in best)}."
            )
        return best[0] if best else None


class _MomentParser:
    """Stamps are nearly all distinct, but their dates and their times of day are few, and are read once each."""

    def __init__(self, order: str | None) -> None:
        self.order = order
        self.half = cache(lambda text: as_moment(text, order))

    def __call__(self, cell: Cell) -> Parts:
        if isinstance(cell, str) and ":" in cell:
            head, _, tail = cell.partition("T" if cell[10:11] == "T" else " ")
            if tail and len(tail) <= 11 and "." not in tail:
                day, clock = self.half(head), self.half(tail)
                if day and day.day and day.second is None and clock and clock.end is None and not clock.day:
                    return _parts(Moment(day.day, clock.second))
        elif (number := any_number(cell)) is not None and not _packed(cell):
            if (moment := from_serial(number)) is None:
                raise InputError(f" is {quoted(cell)}. Give a date or a time, such as 2024-03-04 or 9:00:05.")
            return _parts(moment)
        return _parts(parse_moment(_packed(cell) or cell, "", self.order))


def _parts(moment: Moment) -> Parts:
    return (
        math.nan if moment.day is None else moment.day.toordinal() - SOME_MONDAY.toordinal(),
        math.nan if moment.second is None else moment.second,
        math.nan if moment.offset is None else moment.offset,
    )


def _packed(cell: Cell) -> str | None:
    """A date of six or eight digits, which may have been saved as a number, with slashes put in."""
    match = _PACKED.fullmatch(f"{cell:.15g}" if isinstance(cell, float) else str(cell))
    return match and "/".join(match.groups())
