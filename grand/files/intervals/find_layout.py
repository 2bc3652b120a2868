"""From a sheet to the rows and columns of one queue's intervals."""

from __future__ import annotations

import re
from collections.abc import Collection

from grand.files.intervals.clock_columns import clock_kinds, clock_role, find_across, find_clock
from grand.files.intervals.layout import Layout
from grand.files.intervals.remarks import drop_remarks, drop_total_queues
from grand.files.intervals.value_columns import find_values, value_role
from grand.files.options import ROLES, TableOptions
from grand.files.parsing.headings import words_of
from grand.files.parsing.values import Cell, any_number, quoted
from grand.files.sheets.grid import Grid
from grand.files.tables.columns import given_columns
from grand.files.tables.heading_rows import find_records
from grand.files.tables.records import Records
from grand.files.tables.sections import with_sections
from grand.files.tables.selection import direction_column, inbound_only, selected, where_columns
from grand.model.errors import InputError

_SUMMED = ("time", "date", "calls", "service", "total_service", "agents")


def interval_records(grid: Grid) -> Records:
    return with_sections(find_records(grid, _is_heading, _is_data))


def has_intervals(grid: Grid) -> bool:
    """Whether a sheet looks like an interval table, rather than a cover page or notes."""
    records = interval_records(grid)
    has_counts = any(any_number(cell) is not None for row in records.rows[:20] for cell in grid.rows[row][1:])
    return has_counts and any(clock_kinds(records).values())


def find_layout(
    grid: Grid, options: TableOptions, wanted: Collection[str], classes: Collection[str] = ()
) -> Layout:
    """Find the time, the calls and, where the table has them, the `wanted` roles.

    `classes` are named by --priority. With no column of classes, each has a column of calls.
    """
    records = interval_records(grid)
    if not records.rows:
        raise InputError(
            f"{grid.title} is not a table: it has no rows under its first line. Give one row an interval."
        )
    parts = given_columns(records, options.columns, ROLES, _SUMMED, "a table")
    where = where_columns(records, options.where)
    sums = parts.pop("total_service", [])
    if sums:
        parts["service"] = [*parts.get("service", []), *sums]
    by_column = bool(classes) and options.class_column is None
    if options.class_column is not None:
        parts["class"] = [records.find(options.class_column, "--class-column")]
    elif by_column:
        parts["calls"] = parts.get("calls") or [_calls_of(records, name) for name in classes]
        if len(set(parts["calls"])) != len(classes):
            raise InputError(
                f"--priority names {len(classes)} classes, but their calls are in {records.listed(parts['calls'])}. "
                "Give a column for each, in the same order, as in --column calls=B+C."
            )
    layout = Layout(records, parts, frozenset(parts), frozenset(where), set(sums), by_column=by_column)
    if "calls" not in parts:
        layout.across = find_across(records, options.dates)
    find_clock(layout)
    find_values(layout, wanted)
    drop_remarks(layout, _is_heading)
    _check_width(layout.records)
    layout.records = selected(layout.records, where, grouped=True)
    direction = direction_column(layout.records, [where, layout.columns.values(), layout.across])
    if direction is not None:
        layout.records, doubts = inbound_only(layout.records, direction)
        layout.warnings += doubts
    drop_total_queues(layout)
    return layout


def _calls_of(records: Records, name: str) -> int:
    """The column that is headed by a class's name, alone or beside a word for calls."""
    words, headings = set(words_of(name)), list(enumerate(records.headings))
    found = [j for j, heading in headings if set(words_of(heading)) == words] or [
        j
        for j, heading in headings
        if words < set(words_of(heading))
        and value_role(" ".join(word for word in words_of(heading) if word not in words))[0] == "calls"
    ]
    if len(found) != 1:
        raise InputError(
            f"--priority names {quoted(name)}, but {records.grid.title} has {len(found) or 'no'} columns of its calls. "
            "Give --class-column NAME if a column names each row's class, --column calls=B+C for a column each, or "
            "shares as in --priority urgent=10%,standard=90%."
        )
    return found[0]


def _is_heading(cell: Cell) -> bool:
    return value_role(cell)[0] is not None or clock_role(cell) in ("time", "end", "date")


def _is_data(signature: str) -> bool:
    """Whether a row holds a number and, in another cell, a number or a time."""
    return bool(re.search("[ne]", signature)) and len(re.findall("[netd]", signature)) > 1


def _check_width(records: Records) -> None:
    """An unquoted 1,250 in a file of commas would shift the cells after it."""
    grid = records.grid
    if grid.delimiter != "," or not records.heading_rows:
        return
    width = max(len(grid.rows[row]) for row in records.heading_rows)
    for row in records.rows:
        if len(cells := grid.rows[row]) > width and any_number(cells[width]) is not None:
            raise InputError(
                f"{grid.place(row)} has {len(cells)} cells under {width} headings. "
                "If a number holds a comma, put it in quotation marks or take the comma out."
            )
