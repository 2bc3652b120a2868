"""A Table as a workbook, with real numbers, times and formats."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

import xlsxwriter

from grand.files.clock import DAY, SOME_MONDAY
from grand.files.output.table import CLOCK_KINDS, Column, Kind, Table, plain, spread_out, whole_error
from grand.files.parsing.values import seconds_of_day
from grand.model.errors import TooLargeError

MAX_ROWS = 1_048_575
_FORMATS = {
    "text": "@",
    "count": "#,##0",
    "number": "#,##0.00",
    "share": "0.0%",
    "duration": "#,##0.0",
    "error": "0.0E+00",
    "stamp": "yyyy-mm-dd hh:mm",
    "weekday": "ddd hh:mm",
    "day": "[h]:mm",
    "time": "hh:mm",
}


def workbook_bytes(table: Table, sources: Sequence[str] = ()) -> bytes:
    """A sheet for each table of rows, then one with the summary, the notes and how the input was read."""
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        for part in (table, *table.more):
            if part.columns:
                _rows_sheet(book, part.rows_key.replace("_", " ").capitalize(), spread_out(part.columns))
        _summary_sheet(book, table, sources)
    return data.getvalue()


def _rows_sheet(book: Any, name: str, columns: list[Column]) -> None:
    if len(columns[0].values) > MAX_ROWS:
        raise TooLargeError(f"A sheet holds at most {MAX_ROWS:,} rows. Write a .csv file.")
    sheet = book.add_worksheet(name)
    bold = book.add_format({"bold": True, "text_wrap": True, "valign": "bottom", "bottom": 1})
    for index, column in enumerate(columns):
        sheet.write_string(0, index, _heading(column), bold)
        sheet.set_column(index, index, 19 if column.kind in ("stamp", "text") else 14)
        style = _style(book, column)
        for row, value in enumerate(column.values, 1):
            _write(sheet, row, index, value, column.kind, style)
    sheet.freeze_panes(1, 1)


def _summary_sheet(book: Any, table: Table, sources: Sequence[str]) -> None:
    sheet = book.add_worksheet("Summary")
    sheet.set_column(0, 0, 50)
    sheet.set_column(1, 1, 18)
    error, caveat = whole_error(table.error or 0.0, table.notes)
    lines = [
        *spread_out(table.summary_columns()),
        Column("method", "Method", "text", [table.method]),
        Column("error", f"Estimated error{caveat}", "error", [None if table.error is None else error]),
        *(Column("note", "Note", "text", [note]) for note in table.notes),
        *(Column("source", "Input", "text", [line]) for line in sources),
    ]
    for row, line in enumerate(lines):
        sheet.write_string(row, 0, _heading(line))
        _write(sheet, row, 1, line.values[0], line.kind, _style(book, line))


def _heading(column: Column) -> str:
    return column.heading + " (s)" * (column.kind == "duration")


def _style(book: Any, column: Column) -> Any:
    seconds = column.kind in CLOCK_KINDS and any(moment and moment.second for moment in column.values)
    return book.add_format({"num_format": _FORMATS[column.kind] + ":ss" * seconds})


def _write(sheet: Any, row: int, column: int, value: Any, kind: Kind, style: Any) -> None:
    if (value := plain(value)) is None:
        return
    if kind == "text":
        # Never `write`, which would turn =1+1 into a formula and an address into a link.
        sheet.write_string(row, column, str(value), style)
    elif kind == "time":
        sheet.write_number(row, column, seconds_of_day(value) / DAY, style)
    elif kind == "day":
        sheet.write_number(
            row, column, (value.date() - SOME_MONDAY).days + seconds_of_day(value) / DAY, style
        )
    elif kind in CLOCK_KINDS:
        sheet.write_datetime(row, column, value, style)
    else:
        sheet.write_number(row, column, value, style)
