"""The columns of a log as arrays. A cell that cannot be read costs its row, not the whole file."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import SOME_MONDAY
from grand.files.options import TableOptions
from grand.files.parsing.choices import ChoiceError, one_of, placed_error
from grand.files.parsing.times import (
    DATE_ORDERS,
    Moment,
    as_moment,
    date_order,
    from_serial,
    moment_parser,
)
from grand.files.parsing.values import Cell, any_number, check_no_error, is_blank, is_error, quoted
from grand.files.tables.durations import DurationColumn, unit_flag
from grand.files.tables.records import Records
from grand.files.tables.spread_dates import spread_dates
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
        cells = self.records.column(column)
        places = {cell: place for place, cell in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
        for cell in filter(is_error, places):
            check_no_error(cell, self.records.place(cells.index(cell), column))
        return codes, list(places)

    def moments(self, columns: list[int]) -> tuple[Floats, Floats, Floats]:
        """The `Parts` of each row, each from the first of the columns that tells it."""
        found = np.full((len(self.records), 3), math.nan)
        for column in columns:
            codes, cells = self.codes(column)
            order = self.options.dates or date_order(cells) or self._packed_order(column, codes, cells)
            parts = self._parsed(column, codes, cells, partial(_parts_of, moment_parser(order)), _NOTHING)
            if len(columns) > 1 and not np.nan_to_num(parts[:, 1]).any():
                parts[:, 1] = math.nan  # A date that is saved with the time 00:00.
            found = np.where(np.isnan(found), parts, found)
        if len(columns) > 1:
            found[np.isnan(found[:, 1])] = math.nan
        return found[:, 0], found[:, 1], found[:, 2]

    def days(self, columns: list[int], warnings: list[str]) -> Floats:
        """From a column of dates, or from those of the year, the month and the day."""
        if len(columns) == 1:
            return self.moments(columns)[0]
        dates, guess = spread_dates(self.records, columns)
        warnings += [guess.warning] if guess else []
        return np.array([(day - SOME_MONDAY).days for day in dates], dtype=np.float64)

    def durations(self, roles: dict[str, list[int]], fixed: set[str]) -> dict[str, Floats]:
        """Each role's sum in seconds. A bare number is in the unit of the flag or the heading, or else in seconds."""
        read = [self.records.headings[j] for columns in roles.values() for j in columns]
        doubted = [] if "service" in fixed else roles.get("service", [])
        parts = {
            role: [self._durations(j, read, j in doubted) for j in columns] for role, columns in roles.items()
        }
        return {role: first + np.nansum(others, axis=0) for role, (first, *others) in parts.items()}

    def _durations(self, column: int, read: list[Cell], is_doubted: bool) -> Floats:
        mark, heading = self.records.decimal_mark(column, self.options.decimal), self.records.headings[column]
        reading = DurationColumn(heading, unit_flag(self.options.duration_unit, heading, read), mark)
        parse, (codes, cells) = reading.parser(), self.codes(column)
        seconds = self._parsed(column, codes, cells, lambda cell: (parse(cell, ""),), (math.nan,))[:, 0]
        place = partial(self.records.place, column=column)
        seconds = reading.settled(seconds, cells, place)
        if is_doubted:
            reading.check_not_minutes(seconds, cells, place)
        return seconds

    def _parsed(
        self,
        column: int,
        codes: NDArray[np.intp],
        cells: list[Cell],
        parse: Callable[[Cell], tuple[float, ...]],
        blank: tuple[float, ...],
    ) -> Floats:
        values, bad, complaint = [blank] * len(cells), np.zeros(len(cells), dtype=bool), None
        for code, cell in enumerate(cells):
            try:
                values[code] = blank if is_blank(cell) else parse(cell)
            except InputError as error:
                bad[code] = True
                if complaint is None or isinstance(error, ChoiceError):
                    placed = placed_error(self.records.place(int((codes == code).argmax()), column), error)
                    complaint = str(placed)
                # Day or month first is not a fault of a few rows, and many faults are not worth the wait.
                if isinstance(error, ChoiceError) or (code < 1000 and bad[:1000].sum() > 900):
                    raise placed from None
        if bad[codes].sum() > max(MOST_BAD * len(codes), 3):
            raise InputError(f"{complaint} {bad[codes].sum():,} cells of that column cannot be read.")
        self.unreadable |= bad[codes]
        self.complaint = self.complaint or complaint
        return np.array(values, dtype=np.float64)[codes]

    def _packed_order(self, column: int, codes: NDArray[np.intp], cells: list[Cell]) -> str | None:
        """The order of dates such as 990201, if only one makes dates of nearly all of them."""
        packed = {code: text for code, cell in enumerate(cells[:1000]) if (text := _packed(cell))}
        if not packed or len(next(iter(packed.values()))) > len("yy/mm/dd"):
            return None
        fits = {order: sum(bool(as_moment(text, order)) for text in packed.values()) for order in DATE_ORDERS}
        best = [order for order in DATE_ORDERS if fits[order] == max(fits.values()) > 0]
        if len(best) > 1:
            code = next(iter(packed))
            raise ChoiceError(
                f"{self.records.place(int((codes == code).argmax()), column)} is {quoted(cells[code])}, which could "
                f"be read in several orders. Give {' or '.join(f'--dates {order}' for order in best)}.",
                one_of("dates", *best),
            )
        return best[0] if best else None


def _parts_of(parse: Callable[[Cell, str], Moment], cell: Cell) -> Parts:
    moment: Moment | None
    if isinstance(cell, str) and ":" in cell:
        moment = parse(cell, "")
    elif (packed := _packed(cell)) or (number := any_number(cell)) is None:
        moment = parse(packed or cell, "")
    elif (moment := from_serial(number)) is None:
        raise InputError(f" is {quoted(cell)}. Give a date or a time, such as 2024-03-04 or 9:00:05.")
    return (
        math.nan if moment.day is None else moment.day.toordinal() - SOME_MONDAY.toordinal(),
        math.nan if moment.second is None else moment.second,
        math.nan if moment.offset is None else moment.offset,
    )


def _packed(cell: Cell) -> str | None:
    """A date of six or eight digits, which may have been saved as a number, with slashes put in."""
    match = _PACKED.fullmatch(f"{cell:.15g}" if isinstance(cell, float) else str(cell))
    return match and "/".join(match.groups())
