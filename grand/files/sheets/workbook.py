"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from datetime import date, datetime, timedelta
from typing import IO
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from grand.files.parsing.choices import ChoiceError, one_of
from grand.files.parsing.values import Cell, quoted, seconds_of_day
from grand.files.sheets import grid
from grand.files.sheets.grid import Grid, TidyText, check_size, column_number
from grand.files.sheets.sheet_marks import Marks, Place, marks_of
from grand.files.spelling import flag
from grand.model.errors import InputError, TooLargeError

# Day 0 in each of Excel's two systems of dates.
_FIRST_DAYS = {1900: date(1899, 12, 31), 1904: date(1904, 1, 1)}
_FILLED_CELL = re.compile(rb"""[<:]c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>""")


def sheet_grids(data: bytes, name: str, sheet: str | int | None, option: str) -> Iterator[Grid]:
    """The sheet asked for, by name or by number from 1, or else every visible sheet."""
    try:
        if data.startswith(b"PK"):
            _check_unpacked(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        cells = 0
        for title in _chosen(book, name, sheet, option):
            page = book.get_sheet_by_name(title)
            height, width = (last + 1 for last in page.end or (-1, -1))
            cells += height * width
            check_size(name, height, cells)
            tidy, marks = TidyText(), Marks({}, [])
            rows = [[_cell(value, tidy) for value in row] for row in page.to_python(False)]
            if data.startswith(b"PK"):
                with zipfile.ZipFile(io.BytesIO(data)) as archive:
                    marks = marks_of(archive, title)
            for (row, column), error in marks.errors.items():
                rows.extend([] for _ in range(row + 1 - len(rows)))
                rows[row].extend([""] * (column + 1 - len(rows[row])))
                rows[row][column] = error
            yield Grid(
                name, rows, sheet=title, merged=_unmerge(rows, page.merged_cell_ranges or marks.merged)
            )
    except PasswordError:
        raise InputError(f"{name} is locked with a password. Save a copy without one.") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ParseError, KeyError):
        raise InputError(
            f"{name} is not a table: it is a damaged workbook, or an archive or document of another kind. "
            "Give a CSV or Excel file."
        ) from None


def _cell(value: Cell, tidy: TidyText) -> Cell:
    if isinstance(value, str):
        return tidy[value]
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, date) and value.year in _FIRST_DAYS and value.month < 3:
        # A time past midnight, or a duration of over a day, shows as one of the first days of the calendar.
        return timedelta(
            value.toordinal() - _FIRST_DAYS[value.year].toordinal(),
            seconds_of_day(value) if isinstance(value, datetime) else 0,
        )
    return float(value) if isinstance(value, int) else value


def _unmerge(rows: list[list[Cell]], ranges: Iterable[tuple[Place, Place]]) -> frozenset[Place]:
    """Copy each merged value down its range, and across it too unless it is words, which are a title or a group."""
    copies, budget = set[Place](), sum(map(len, rows))
    for (top, left), (bottom, right) in ranges:
        value = rows[top][left] if top < len(rows) and left < len(rows[top]) else ""
        last = left if isinstance(value, str) and len(value) > 1 else right
        for row in range(top, min(bottom + 1, len(rows)) if value != "" and budget > 0 else 0):
            for column in range(left + (row == top), min(last + 1, len(rows[row]))):
                rows[row][column], budget = value, budget - 1
                copies.add((row, column))
    return frozenset(copies)


def _chosen(book: CalamineWorkbook, name: str, sheet: str | int | None, option: str) -> list[str]:
    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    visible = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
    if sheet is None:
        return visible
    by_name = {page.name.strip().casefold(): page.name for page in pages}
    by_number = {str(number): title for number, title in enumerate(visible, 1)}
    titles = by_number if isinstance(sheet, int) else by_number | by_name
    if (wanted := str(sheet).strip().casefold()) not in titles:
        raise ChoiceError(
            f"{name} has no sheet {quoted(sheet)}. Give {flag(option)} one of {', '.join(map(repr, visible))}.",
            one_of(option, *visible),
        )
    return [titles[wanted]]


def _check_unpacked(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > grid.MAX_BYTES:
            raise TooLargeError(
                f"{name} unpacks to {size / 2**20:,.0f} MB, past the limit of {grid.MAX_BYTES / 2**20:,.0f} MB. "
                "Save only the sheet that you need, as CSV."
            )
        # Reading each member to its end also proves that the size it declares is true.
        for member in archive.infolist():
            with archive.open(member) as stream:
                height, width = _extent(stream)
            check_size(f"The range of cells in use in {name}", height, height * width)


def _extent(stream: IO[bytes]) -> tuple[int, int]:
    """The last filled row and column. One cell far away makes the library allocate all those before it."""
    height, columns, tail = 0, {b""}, b""
    while chunk := stream.read(2**22):
        if found := _FILLED_CELL.findall(tail + chunk):
            letters, numbers = zip(*found, strict=True)
            columns.update(letters)
            height = max(height, *map(int, set(numbers)))
        tail = chunk[-200:]
    last = max(columns, key=lambda letters: (len(letters), letters))
    return height, column_number(last.decode()) + 1
