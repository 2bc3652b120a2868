"""The table in a grid: its headings, its rows and the values in its columns."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import TypeVar

from grand.files.parsing.choices import ChoiceError, one_of, placed_error
from grand.files.parsing.headings import words_of
from grand.files.parsing.times import Moment, date_order, moment_parser
from grand.files.parsing.values import Cell, as_number, check_no_error, is_blank, is_error, quoted, text_of
from grand.files.sheets.grid import Grid, column_letters
from grand.model.errors import InputError

Value = TypeVar("Value")

# How far down, and how far across, the headings are looked for.
HEADER_ROWS, HEADER_COLUMNS = 100, 200
DECIMAL_MARKS = {"point": ".", "comma": ","}
_TOTALS = re.compile(
    r"((grand|daily|day|weekly|overall|sub|sous|report|tages|zwischen|gesamt)[ -]?)?"
    r"(totals?|totale?s?|totais|totaal|totaux|sum|summe|suma|soma|somme|gesamt|insgesamt|summary|average|avg|mean"
    r"|moyenne|promedio|m[e\u00e9]dia|durchschnitt|mittelwert|(?<=gesamt)ergebnis)\b",
    re.IGNORECASE,
)
_MARKED = re.compile(r"[+-]?([\d.,' ]*)([.,])(\d+)")


@dataclass(frozen=True)
class Records:
    """The rows under the headings. `rows`, `heading_rows`, `above` and `totals` index `grid.rows`.

    No row is dropped unsaid: `above` are the titles, `totals` are totals and remarks, and `set_aside` has the rows
    that are left out for each other reason.
    """

    grid: Grid
    heading_rows: list[int]
    headings: list[Cell]
    rows: list[int]
    totals: list[int]
    above: list[int]
    set_aside: dict[str, list[int]] = dataclasses.field(default_factory=dict)

    @property
    def header(self) -> int:
        """The row at which a message about the headings points."""
        return (self.heading_rows or self.rows)[0]

    def __len__(self) -> int:
        return len(self.rows)

    def free(self, taken: Iterable[Iterable[int]] = ()) -> list[int]:
        """The columns in which to look for a role: those in none of the groups that are `taken`."""
        return sorted({*range(len(self.headings[:HEADER_COLUMNS]))}.difference(*taken))

    def only(self, positions: Iterable[int]) -> Records:
        return dataclasses.replace(self, rows=[self.rows[i] for i in positions])

    def without(self, dropped: Sequence[bool], reason: str | None = None) -> Records:
        """With no `reason`, the rows that are dropped are totals or remarks."""
        rows = [row for row, drop in zip(self.rows, dropped, strict=True) if drop]
        kept = self.only(i for i, drop in enumerate(dropped) if not drop) if rows else self
        if reason is None or not rows:
            return dataclasses.replace(kept, totals=sorted([*self.totals, *rows]))
        aside = self.set_aside | {reason: sorted([*self.set_aside.get(reason, ()), *rows])}
        return dataclasses.replace(kept, set_aside=aside)

    def left_out(self) -> list[str]:
        """Phrases on the rows that are not among `rows`."""

        def numbers(rows: list[int]) -> str:
            first = ", ".join(str(self.grid.row_number(row)) for row in rows[:5])
            return f"row{'s' * (len(rows) > 1)} {first}" + f" and {len(rows) - 5:,} more" * (len(rows) > 5)

        phrases = [f"titles passed over ({numbers(self.above)})"] if self.above else []
        phrases += [f"totals or remarks left out ({numbers(self.totals)})"] if self.totals else []
        phrases += [f"headings from {numbers(self.heading_rows)}"] if len(self.heading_rows) > 1 else []
        phrases += [] if self.heading_rows else ["no row of headings"]
        return phrases + [f"text taken to be {self.grid.guessed_encoding}"] * bool(self.grid.guessed_encoding)

    def cell(self, position: int, column: int) -> Cell:
        row = self.grid.rows[self.rows[position]]
        return row[column] if column < len(row) else ""

    def any_cell(self, column: int, test: Callable[[Cell], bool]) -> bool:
        return any(test(self.cell(position, column)) for position in range(len(self)))

    def column(self, column: int) -> list[Cell]:
        cells = self.grid.rows
        with suppress(IndexError):
            return [cells[row][column] for row in self.rows]
        return [cells[row][column] if column < len(cells[row]) else "" for row in self.rows]

    def including_set_aside(self) -> Records:
        return dataclasses.replace(
            self, rows=sorted([*self.rows, *chain(*self.set_aside.values())]), set_aside={}
        )

    def filled_down(self, column: int) -> list[Cell]:
        """A blank takes the cell above it in the sheet, though that be in a row that --where leaves out."""
        every = self.including_set_aside()
        cells = every.column(column)
        for i in range(1, len(cells)):
            if is_blank(cells[i]) and not is_error(cells[i]):
                cells[i] = cells[i - 1]
        return list(map(dict(zip(every.rows, cells, strict=True)).__getitem__, self.rows))

    def column_name(self, column: int) -> str:
        """`column C ('Calls')`."""
        heading = self.headings[column]
        return self.grid.column_name(column) + (f" ({quoted(heading)})" if heading != "" else "")

    def shortest_name(self, column: int) -> str:
        """What to call a column in a flag: its heading if that is one plain word, or else its letter."""
        heading = str(self.headings[column])
        return (
            heading
            if re.fullmatch(r"[^\W\d]\w{2,19}", heading) and self._named(heading) == [column]
            else column_letters(column)
        )

    def place(self, position: int, column: int) -> str:
        """Where the cell of record `position` is: `calls.csv, row 5, column C ('Calls')`."""
        return f"{self.grid.place(self.rows[position])}, {self.column_name(column)}"

    def find(self, wanted: str, flag: str) -> int:
        """The column that a flag names, by its heading in any letter case or by its letter."""
        if len(found := self._named(wanted)) != 1:
            raise InputError(
                f"{flag} is {quoted(wanted)}, but {self.grid.title} has {len(found) or 'no'} columns of that name. "
                f"Give the heading or letter of one of: {self.listed(found)}."
            )
        return found[0]

    def find_all(self, wanted: str, flag: str) -> list[int]:
        """The columns of a sum such as F+I. A heading may have a plus sign of its own."""
        names = [wanted] if str(wanted).strip() in map(str, self.headings) else str(wanted).split("+")
        if len(names) > 1 and not all(map(self._named, names)) and self._named(wanted):
            names = [wanted]
        found = [self.find(name, flag) for name in names]
        if len(set(found)) < len(found):
            raise InputError(f"{flag} is {quoted(wanted)}, which names a column twice. Give each once.")
        return found

    def _named(self, wanted: str) -> list[int]:
        columns, wanted = range(len(self.headings)), str(wanted).strip()
        words, rows = words_of(wanted), [self.grid.rows[row] for row in self.heading_rows]
        return (
            [j for j in columns if text_of(self.headings[j]) == wanted != ""]
            or [j for j in columns if words_of(self.headings[j]) == words != []]
            or [j for j in columns if column_letters(j) == wanted.upper()]
            or sorted({j for row in rows for j, cell in enumerate(row) if words_of(cell) == words != []})
        )

    def listed(self, columns: Iterable[int] = ()) -> str:
        """By default, all the columns."""
        names = [self.column_name(j).removeprefix("column ") for j in columns or range(len(self.headings))]
        return ", ".join(names[:20]) + ", ..." * (len(names) > 20)

    def parse(
        self, column: int, parser: Callable[[Cell, str], Value], *, gaps: bool = False
    ) -> list[Value | None]:
        """Each cell of a column through `parser`, once for each distinct cell. Blank cells give None.

        With `gaps`, so do #N/A and #DIV/0!, for a caller that accounts for every blank.
        """
        cells = self.column(column)
        values: dict[Cell, Value | None] = dict.fromkeys(cells)
        for cell in values:
            try:
                if isinstance(cell, str) and not cell[:1].isdigit():
                    if not (gaps and is_blank(cell)):
                        check_no_error(cell, "")
                    if is_blank(cell):
                        continue
                values[cell] = parser(cell, "")
            except InputError as error:
                raise placed_error(self.place(cells.index(cell), column), error) from None
        return [values[cell] for cell in cells]

    def complete(self, values: list[Value | None], column: int, remedy: str) -> list[Value]:
        """The parsed `values` of a column that may have no blank."""
        if None in values:
            raise InputError(f"{self.place(values.index(None), column)} is blank. {remedy}")
        return values  # type: ignore[return-value]

    def moments(self, column: int, dates: str | None = None) -> list[Moment | None]:
        """The dates and times in a column. The order of day and month is `dates`, or the one that they prove."""
        order = dates or date_order(dict.fromkeys(self.column(column)))
        return self.parse(column, moment_parser(order))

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
        raise ChoiceError(
            f"{place(cells.index(marked[0][0]))} is {quoted(marked[0][0])}, where {mark!r} could mark "
            "decimals or thousands. Give --decimal point or --decimal comma.",
            one_of("decimal", *DECIMAL_MARKS),
        )


def _proven_mark(cells: Iterable[Cell]) -> str | None:
    """The decimal mark of the first cell that is a number with only one of the two."""
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            point, comma = as_number(cell, ".") is not None, as_number(cell, ",") is not None
            if point != comma:
                return "." if point else ","
    return None


def records_under(grid: Grid, heading_rows: list[int], headings: list[Cell], first: int = 0) -> Records:
    """The rows after the headings (or from `first`), less empty rows, totals and repeats of the headings."""
    repeats = [grid.rows[row] for row in heading_rows]
    rows: list[int] = []
    totals: list[int] = []
    for index in range(heading_rows[-1] + 1 if heading_rows else first, len(grid.rows)):
        row = grid.rows[index]
        if row and isinstance(row[0], str) and row[0][:1].isdigit() and row not in repeats:
            rows.append(index)
        elif row.count("") < len(row) and row not in repeats:
            label = row[0] if row[0] != "" else next(cell for cell in row if cell != "")
            (totals if is_total(label, alone=True) else rows).append(index)
    if not rows and len(totals) > 1:  # It is the name of the only queue.
        rows, totals = totals, rows
    width = max((len(grid.rows[row]) for row in rows[:HEADER_ROWS]), default=0)
    above = [i for i, row in enumerate(grid.rows[: (heading_rows or [first])[0]]) if row.count("") < len(row)]
    return Records(grid, heading_rows, [*headings, *[""] * (width - len(headings))], rows, totals, above)


def is_total(cell: Cell, alone: bool = False) -> bool:
    """Whether a cell begins as a label of totals does. With `alone`, a name such as Total Care does not count."""
    match = _TOTALS.match(cell) if isinstance(cell, str) and cell[:1].isalpha() else None
    return match is not None and not (
        alone
        and re.match(r"[ -]?(?!for |of |calls|g[e\u00e9]n?[e\u00e9]?ral)[^\W\d]", str(cell)[match.end() :])
    )
