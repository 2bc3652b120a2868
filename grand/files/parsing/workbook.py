"""Excel and OpenDocument workbooks."""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

from python_calamine import CalamineError, CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from grand.files.parsing import grid
from grand.files.parsing.grid import Grid, TidyText, check_size
from grand.files.parsing.values import Cell, quoted
from grand.model.errors import InputError, TooLargeError

_FILLED_CELL = re.compile(rb"""[<:]c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>""")


def sheet_grids(data: bytes, name: str, sheet: str | int | None) -> Iterator[Grid]:
    """The sheet asked for, by name or by number from 1, or else every visible sheet."""
    try:
        if data.startswith(b"PK"):
            _check_unpacked(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        cells = 0
        for title in _chosen(book, name, sheet):
            page = book.get_sheet_by_name(title)
            height, width = (last + 1 for last in page.end or (-1, -1))
            cells += height * width
            check_size(name, height, cells)
            tidy = TidyText()
            yield Grid(name, [[_cell(v, tidy) for v in row] for row in page.to_python(False)], sheet=title)
    except PasswordError:
        raise InputError(f"{name} is locked with a password. Save a copy without one.") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(
            f"{name} is not a table: it is a damaged workbook, or an archive or document of another kind. "
            "Give a CSV or Excel file."
        ) from None


def _cell(value: Cell, tidy: TidyText) -> Cell:
    if isinstance(value, str):
        return tidy[value]
    if isinstance(value, bool):
        return str(value).upper()
    return float(value) if isinstance(value, int) else value


def _chosen(book: CalamineWorkbook, name: str, sheet: str | int | None) -> list[str]:
    pages = [page for page in book.sheets_metadata if page.typ == SheetTypeEnum.WorkSheet]
    visible = [page.name for page in pages if page.visible == SheetVisibleEnum.Visible]
    if sheet is None:
        return visible
    by_name = {page.name.strip().casefold(): page.name for page in pages}
    by_number = {str(number): title for number, title in enumerate(visible, 1)}
    titles = by_number if isinstance(sheet, int) else by_number | by_name
    if (wanted := str(sheet).strip().casefold()) not in titles:
        raise InputError(
            f"{name} has no sheet {quoted(sheet)}. Give --sheet one of {', '.join(map(repr, visible))}."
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
    return height, sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(reversed(last)))
