"""Cells with their places, and the limits on how many are read."""

from __future__ import annotations

from dataclasses import dataclass

from grand.files.parsing.values import Cell
from grand.model.errors import TooLargeError

# Of a file, and of a workbook once unpacked.
MAX_BYTES = 256 * 2**20
MAX_CELLS = 40_000_000
MAX_ROWS = 5_000_000

_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\u202a\u202c\u2060\ufdd0\ufdd1\ufdd2\ufeff"))


@dataclass(frozen=True)
class Grid:
    """One sheet. `rows[i][j]` is what a spreadsheet shows in row i + 1 and column j + 1.

    Rows may be short or empty. Text is trimmed, and a blank cell is the empty string.
    """

    name: str
    rows: list[list[Cell]]
    sheet: str | None = None
    delimiter: str | None = None
    # Set when the encoding had to be guessed.
    guessed_encoding: str | None = None
    # A DataFrame has its headings in rows[0], and names its rows by position from 0.
    is_frame: bool = False
    # "point" or "comma", to settle a number that nothing in the sheet does.
    likely_decimal: str | None = None
    # The cells that show the value of a merged range, but for its first.
    merged: frozenset[tuple[int, int]] = frozenset()
    # Whether `rows` are the columns of the sheet.
    is_turned: bool = False

    @property
    def title(self) -> str:
        return self.name if self.sheet is None else f"{self.name}, sheet {self.sheet!r}"

    def row_number(self, row: int) -> int:
        return row - 1 if self.is_frame else row + 1

    def place(self, row: int, column: int | None = None) -> str:
        """Where a cell is, as a message names it: `calls.xlsx, sheet 'May', row 5, column B`."""
        where = f"column {column_letters(row)}" if self.is_turned else f"row {self.row_number(row)}"
        return f"{self.title}, {where}" + ("" if column is None else f", {self.column_name(column)}")

    def column_name(self, column: int) -> str:
        return f"row {column + 1}" if self.is_turned else f"column {column_letters(column)}"


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_number(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(letters))) - 1


def check_size(name: str, rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise TooLargeError(
            f"{name} is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. "
            "Save only the rows and columns that you need."
        )


class TidyText(dict[str, str]):
    """Maps text to its trimmed form. Equal cells then share one string, which keeps a long file small."""

    def __missing__(self, text: str) -> str:
        tidy = text.strip()
        if not tidy.isprintable() or "  " in tidy:
            tidy = " ".join(tidy.translate(_INVISIBLE).split())
        # Exports write ="0900" to stop a spreadsheet from reading the text as a number.
        if tidy[:2] == '="' and tidy[-1] == '"':
            tidy = tidy[2:-1]
        self[text] = tidy
        return tidy
