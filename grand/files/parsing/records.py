"""The table in a grid: its headings, its rows and the values in its columns."""

from __future__ import annotations

import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from grand.files.parsing.grid import Grid, column_letters
from grand.files.parsing.headings import words_of
from grand.files.parsing.times import Moment, date_order, parse_moment
from grand.files.parsing.values import Cell, as_number, is_blank, quoted
from grand.model.errors import InputError

Value = TypeVar("Value")

# How far down the headings are looked for.
HEADER_ROWS = 100
DECIMAL_MARKS = {"point": ".", "comma": ","}
_TOTALS = re.compile(
    r"((grand|daily|day|weekly|overall|sub)[ -]?)?"
    r"(totals?|totale|totaal|totaux|sum|summe|suma|gesamt|summary|average|avg|mean)\b",
    re.IGNORECASE,
)
_MARKED = re.compile(r"[+-]?([\d.,' ]*)([.,])(\d+)")


@dataclass(frozen=True)
class Records:
    """The rows under a row of headings. `rows` indexes `grid.rows`; `totals` are those left out as totals."""

    grid: Grid
    header: int
    headings: list[Cell]
    rows: list[int]
    totals: list[int]

    def __len__(self) -> int:
        return len(self.rows)

    def only(self, positions: Iterable[int]) -> Records:
        return dataclasses.replace(self, rows=[self.rows[i] for i in positions])

    def cell(self, position: int, column: int) -> Cell:
        row = self.grid.rows[self.rows[position]]
        return row[column] if column < len(row) else ""

    def any_cell(self, column: int, test: Callable[[Cell], bool]) -> bool:
        return any(test(self.cell(position, column)) for position in range(len(self)))

    def column(self, column: int) -> list[Cell]:
        cells = self.grid.rows
        return [cells[row][column] if column < len(cells[row]) else "" for row in self.rows]

    def column_name(self, column: int) -> str:
        """`column C ('Calls')`."""
        heading = self.headings[column]
        return f"column {column_letters(column)}" + (f" ({quoted(heading)})" if heading != "" else "")

    def place(self, position: int, column: int) -> str:
        """Where the cell of record `position` is: `calls.csv, row 5, column C ('Calls')`."""
        return f"{self.grid.place(self.rows[position])}, {self.column_name(column)}"

    def find(self, wanted: str, flag: str) -> int:
        """The column that a flag names, by its heading in any letter case or by its letter."""
        columns = range(len(self.headings))
        wanted = str(wanted).strip()
        found = (
            [j for j in columns if str(self.headings[j]) == wanted]
            or [j for j in columns if words_of(self.headings[j]) == words_of(wanted) != []]
            or [j for j in columns if column_letters(j) == wanted.upper()]
        )
        if len(found) != 1:
            raise InputError(
                f"{flag} is {quoted(wanted)}, but {self.grid.title} has {len(found) or 'no'} columns of that name. "
                f"Give the heading or letter of one of: {self.listed(found)}."
            )
        return found[0]

    def listed(self, columns: Iterable[int] = ()) -> str:
        """By default, all the columns."""
        names = [self.column_name(j).removeprefix("column ") for j in columns or range(len(self.headings))]
        return ", ".join(names[:20]) + ", ..." * (len(names) > 20)

    def parse(self, column: int, parser: Callable[[Cell, str], Value]) -> list[Value | None]:
        """Each cell of a column through `parser`, once for each distinct cell. Blank cells give None."""
        cells = self.column(column)
        values: dict[Cell, Value | None] = dict.fromkeys(cells)
        for cell in values:
            if not is_blank(cell):
                try:
                    values[cell] = parser(cell, "")
                except InputError as error:
                    raise InputError(f"{self.place(cells.index(cell), column)}{error}") from None
        return [values[cell] for cell in cells]

    def complete(self, values: list[Value | None], column: int, remedy: str) -> list[Value]:
        """The parsed `values` of a column that may have no blank."""
        if None in values:
            raise InputError(f"{self.place(values.index(None), column)} is blank. {remedy}")
        return values  # type: ignore[return-value]

    def moments(self, column: int, dates: str | None = None) -> list[Moment | None]:
        """The dates and times in a column. The order of day and month is `dates`, or the one that they prove."""
        order = dates or date_order(dict.fromkeys(self.column(column)))
        return self.parse(column, partial(parse_moment, dates=order))

    def decimal_mark(self, column: int, flag: str | None = None) -> str:
        """The decimal mark of a column of numbers. InputError if nothing tells what 1,234 or 1.234 means."""
        if flag is not None:
            return DECIMAL_MARKS[flag]
        return self._mark_among(self.column(column), lambda position: self.place(position, column))

    def row_decimal_mark(self, position: int) -> str:
        """The same for numbers that run along one record."""
        return self._mark_among(self.grid.rows[self.rows[position]], partial(self.place, position))

    def _mark_among(self, cells: list[Cell], place: Callable[[int], str]) -> str:
        distinct = dict.fromkeys(cells)
        if proven := _proven_mark(distinct):
            return proven
        marked = [match for cell in distinct if isinstance(cell, str) and (match := _MARKED.fullmatch(cell))]
        if not marked:
            return "."
        mark, delimiter = marked[0][2], self.grid.delimiter
        other = "." if mark == "," else ","
        if delimiter == "," == mark:
            return "."
        if proven := _proven_mark(cell for row in self.rows[:2000] for cell in self.grid.rows[row]):
            return proven
        # Beside 950, 1.020 is a thousand and twenty.
        hundreds = any(isinstance(cell, str) and re.fullmatch(r"[1-9]\d\d", cell) for cell in distinct)
        if delimiter != "," and hundreds and all(len(match[1]) == 1 for match in marked):
            return other
        if mark == "." and delimiter != ";":
            return "."
        if self.grid.likely_decimal is not None:
            return DECIMAL_MARKS[self.grid.likely_decimal]
        raise InputError(
            f"{place(cells.index(marked[0][0]))} is {quoted(marked[0][0])}, where {mark!r} could mark "
            "decimals or thousands. Give --decimal point or --decimal comma."
        )


def _proven_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first cell that is a number with only one of the two."""
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            point, comma = as_number(cell, ".") is not None, as_number(cell, ",") is not None
            if point != comma:
                return "." if point else ","
    return None


def find_records(grid: Grid, recognises: Callable[[Cell], object]) -> Records:
    """The table under the row with the most headings that `recognises` knows, passing over any titles."""
    head = grid.rows[: 1 if grid.is_frame else HEADER_ROWS]
    filled = [[cell for cell in row if cell != ""] for row in head]
    usual = Counter(len(row) for row in filled if row).most_common(1)
    width = min(usual[0][0], 2) if usual else 0

    def merit(row: int) -> tuple[bool, int, bool]:
        known = sum(bool(recognises(cell)) for cell in filled[row][:200])
        return len(filled[row]) >= width, known, bool(usual) and len(filled[row]) >= usual[0][0]

    return records_under(grid, max(range(len(head)), key=merit))


def records_under(grid: Grid, header: int) -> Records:
    """The rows after `header`, less empty rows, totals and repeats of the headings. -1 means no headings."""
    headings = grid.rows[header] if header >= 0 else []
    rows: list[int] = []
    totals: list[int] = []
    for index in range(header + 1, len(grid.rows)):
        row = grid.rows[index]
        if row.count("") < len(row) and row != headings:
            first = row[0] if row[0] != "" else next(cell for cell in row if cell != "")
            (totals if is_total(first, alone=True) else rows).append(index)
    width = max((len(grid.rows[row]) for row in rows[:HEADER_ROWS]), default=0)
    return Records(grid, header, [*headings, *[""] * (width - len(headings))], rows, totals)


def is_total(cell: Cell, alone: bool = False) -> bool:
    """Whether a cell begins as a label of totals does. With `alone`, a name such as Total Care does not count."""
    match = _TOTALS.match(cell) if isinstance(cell, str) and cell[:1].isalpha() else None
    return match is not None and not (
        alone and re.match(r"[ -]?(?!for |of |calls)[^\W\d]", str(cell)[match.end() :])
    )
