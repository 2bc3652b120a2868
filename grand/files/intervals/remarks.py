"""Rows of an interval table that are no intervals: totals, labels and footnotes."""

from __future__ import annotations

import math
from collections.abc import Callable

from grand.files.intervals.layout import Layout
from grand.files.parsing.headings import fits
from grand.files.parsing.times import any_moment
from grand.files.parsing.values import Cell, any_number, as_number, check_no_error, quoted
from grand.files.tables.columns import contents_of
from grand.files.tables.records import is_total
from grand.model.errors import InputError


def drop_remarks(layout: Layout, is_heading: Callable[[Cell], bool]) -> None:
    """Leave out the rows that have no time, and either no count or a sum."""
    records, clock = layout.records, _when(layout)
    if clock is None:
        return
    cells, calls = records.column(clock), records.column(layout.call_columns[0])
    untimed = [
        i
        for i, cell in enumerate(cells)
        if isinstance(cell, str) and not cell[:1].isdigit() and not any_moment(cell)
    ]
    dropped, edges = [False] * len(cells), [-1, *untimed, len(cells)]
    for before, i, after in zip(edges, untimed, edges[2:], strict=False):
        row = records.grid.rows[records.rows[i]]
        counts = [records.cell(i, j) for j in layout.call_columns]
        if not any(map(is_total, row)):
            for j in (clock, *layout.call_columns):
                check_no_error(records.cell(i, j), records.place(i, j))
        if (
            after > i + 1
            and not any(map(any_number, row))
            and sum(map(is_heading, row)) > 1
            and _moves_columns(layout, row)
        ):
            raise InputError(
                f"{records.grid.place(records.rows[i])} begins a second table, with other headings. Save "
                "each on its own."
            )
        others = (
            calls[before + 1 : i],
            calls[i + 1 : after],
            *[_timed(calls, untimed)] * (i in (0, *untimed[-3:])),
        )
        is_sum = any(_is_sum(calls[i], part) for part in others)
        dropped[i] = is_sum or any(map(is_total, row)) or all(any_number(count) is None for count in counts)
    layout.records = records.without(dropped)
    if not layout.records.rows:
        raise InputError(f"{records.place(0, clock)} is {quoted(cells[0])}. Give a time, such as 9:00.")


def _when(layout: Layout) -> int | None:
    return layout.columns.get("date") if layout.clock is None else layout.clock


def _moves_columns(layout: Layout, row: list[Cell]) -> bool:
    """Whether a row of words has another heading over a column that is read."""
    records = layout.records
    heading_rows = [records.grid.rows[i] for i in records.heading_rows]
    read = [j for columns in layout.parts.values() for j in columns if j < len(row) and row[j] != ""]
    return any(all(row[j] not in heads[j : j + 1] for heads in heading_rows) for j in read)


def _timed(calls: list[Cell], untimed: list[int]) -> list[Cell]:
    skipped = set(untimed)
    return [cell for i, cell in enumerate(calls) if i not in skipped]


def _is_sum(total: Cell, cells: list[Cell]) -> bool:
    return (
        len(cells) > 1
        and any_number(total) is not None
        and any(
            math.isclose(
                sum(as_number(cell, mark) or 0 for cell in cells), as_number(total, mark) or -1, rel_tol=1e-4
            )
            for mark in ".,"
        )
    )


def drop_total_queues(layout: Layout) -> None:
    """Leave out the rows of a queue such as `All queues` or `Total`, where there are others."""
    clock = _when(layout)
    for j in layout.free:
        if j not in layout.chosen and contents_of(layout.records, j).kind == "text":
            cells = layout.records.column(j)
            totals = {
                cell
                for cell in set(cells)
                if fits(cell, "total|all + total all group team queue calls agent")
            }
            if totals:
                times = [""] * len(cells) if clock is None else layout.records.column(clock)
                # A total has the time of the rows that it adds up.
                others = {time for time, cell in zip(times, cells, strict=True) if cell not in totals}
                layout.records = layout.records.without(
                    [cell in totals and time in others for time, cell in zip(times, cells, strict=True)]
                )
