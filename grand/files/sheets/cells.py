"""From a path or a DataFrame to a grid of cells."""

from __future__ import annotations

import numbers
import os
import sys
from collections.abc import Callable, Iterable
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from grand.files.parsing.choices import ChoiceError, one_of
from grand.files.parsing.values import Cell
from grand.files.sheets import grid
from grand.files.sheets.delimited import text_grid
from grand.files.sheets.grid import Grid, TidyText, check_size
from grand.files.spelling import flag
from grand.model.checks import shown
from grand.model.errors import InputError, TooLargeError

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_grid(
    source: Any,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    fits: Callable[[Grid], bool] | None = None,
    sheet_option: str = "sheet",
) -> Grid:
    """The cells of a CSV, TSV or Excel file, or of a DataFrame. The content tells which, not the suffix.

    Without `sheet`, a workbook must have just one sheet with cells, or just one that `fits`.
    """
    if isinstance(source, str | os.PathLike):
        data, name = read_bytes(source), Path(source).name
        if data.startswith(_WORKBOOK_MARKS):
            from grand.files.sheets.workbook import sheet_grids

            return _only_sheet(sheet_grids(data, name, sheet, sheet_option), name, fits, sheet_option)
        found = text_grid(data, name, encoding)
    else:
        found = _frame_grid(source)
    if sheet is not None:
        raise InputError(f"{found.name} is not a workbook, so it has no sheets. Drop {flag(sheet_option)}.")
    return _only_sheet([found], found.name, None, sheet_option)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """A whole file, if it is within the size limit."""
    try:
        with open(path, "rb") as file:
            # A pipe does not know its size, so the read is bounded too.
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > grid.MAX_BYTES else file.read((size or grid.MAX_BYTES) + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file {os.fspath(path)}. Check its name and folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {os.fspath(path)}: {getattr(error, 'strerror', error)}.") from None
    if max(size, len(data)) > grid.MAX_BYTES:
        raise TooLargeError(
            f"{os.fspath(path)} is past the limit of {grid.MAX_BYTES / 2**20:,.0f} MB. "
            "Save only the rows and columns that you need."
        )
    return data


def _only_sheet(sheets: Iterable[Grid], name: str, fits: Callable[[Grid], bool] | None, option: str) -> Grid:
    pages = [page for page in sheets if any(cell != "" for row in page.rows for cell in row)]
    if not pages:
        raise InputError(f"{name} is empty. Give a table with headings and rows.")
    if len(pages) > 1 and fits is not None:
        pages = [page for page in pages if fits(page)] or pages
    if len(pages) > 1:
        titles = ", ".join(repr(page.sheet) for page in pages)
        raise ChoiceError(
            f"{name} has several sheets that could be meant: {titles}. Choose one with {flag(option)}.",
            one_of(option, *(str(page.sheet) for page in pages)),
        )
    return pages[0]


def _frame_grid(frame: Any) -> Grid:
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(frame, pandas.DataFrame | pandas.Series):
        raise InputError(f"The source is {shown(frame)}. Give the path of a file, or a pandas DataFrame.")
    if isinstance(frame, pandas.Series):
        frame = frame.to_frame("count" if frame.name is None else frame.name)
    check_size("The DataFrame", len(frame), frame.size)
    if any(frame.index.names) or not pandas.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    tidy = TidyText()
    columns = [
        [_frame_cell(heading, tidy)]
        + [
            "" if gap else _frame_cell(v, tidy)
            for v, gap in zip(column.tolist(), column.isna().tolist(), strict=True)
        ]
        for heading, column in frame.items()
    ]
    return Grid("the DataFrame", [list(row) for row in zip(*columns, strict=True)], is_frame=True)


def _frame_cell(value: Any, tidy: TidyText) -> Cell:
    if isinstance(value, tuple):  # Headings of several rows.
        return tidy[" ".join(str(part) for part in value if not str(part).startswith("Unnamed: "))]
    if isinstance(value, str):
        return tidy[value]
    if isinstance(value, date | time | timedelta):
        if getattr(value, "tzinfo", None) is not None and isinstance(value, date):
            # Two stamps of one zone compare equal across the hour that repeats in autumn; their texts do not.
            return value.isoformat()
        return value.to_pydatetime(warn=False) if hasattr(value, "to_pydatetime") else value
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    return tidy[str(value)]
