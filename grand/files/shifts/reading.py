"""Reading a file of shifts, in either layout."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple

from grand.files.clock import Clock
from grand.files.intervals.clock_columns import clock_role
from grand.files.parsing.values import Cell, any_number, counted, is_blank, label_of
from grand.files.sheets.cells import read_grid
from grand.files.sheets.grid import Grid
from grand.files.shifts.listed import column_role, list_patterns, range_column
from grand.files.shifts.matrix import matrix_patterns
from grand.files.shifts.patterns import EVERY_DAY, Pattern
from grand.files.tables.columns import NO, YES, contents_of
from grand.files.tables.heading_rows import find_records, signature
from grand.files.tables.records import HEADER_ROWS, Records, is_total
from grand.model.errors import InputError

_SIGN = r"(?:[A-Z]{0,2}\$|[\u00a3\u00a5\u20a0-\u20bf]|EUR|USD|GBP|CHF|BRL|MXN|CAD|AUD|kr\.?|z\u0142|K\u010d)"
_PRICE = re.compile(rf"({_SIGN})? ?(\d[\d.,' ]*?)(?:[.,]-)? ?({_SIGN})?")


class ShiftFile(NamedTuple):
    """`line` tells how the file was read."""

    patterns: list[Pattern]
    line: str
    doubts: list[str]

    def warnings(self, clock: Clock) -> list[str]:
        """The `doubts`, and what has to be assumed to set these shifts against a queue with that clock."""
        lines = list(self.doubts)
        if clock.start is None:
            lines.append("The demand has no time of day, so it is taken to start at 00:00.")
        if not clock.knows_weekday and any(pattern.weekdays != EVERY_DAY for pattern in self.patterns):
            lines.append(
                "Some shifts are for certain weekdays, but the demand has no weekday, so all are on offer."
            )
        return lines


def read_shift_file(
    source: Any,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    costs: Sequence[float] | None = None,
) -> ShiftFile:
    """`costs` replace those of the file, in the order of its shifts.

    `decimal` was given for the file of demand, so it counts only where this one does not show its own mark.
    """
    grid = read_grid(source, sheet=sheet, fits=_has_shifts, sheet_option="shifts_sheet")
    records = _records(_turned(_without_currency(dataclasses.replace(grid, likely_decimal=decimal))))
    # A lone cell under the table is a footnote.
    is_text = [signature(records.grid.rows[row]) == "w" for row in records.rows]
    records = records.without([all(is_text[i:]) for i in range(len(records))])
    if not records.rows:
        raise InputError(f"{grid.title} has no rows under its headings. Give one row a shift.")
    patterns, (cost, *doubts) = (list_patterns if _is_list(records) else matrix_patterns)(records)
    if costs is not None:
        if len(costs) != len(patterns):
            raise InputError(f"--costs has {len(costs)} values. Give {len(patterns)}, one for each shift.")
        cost = "A shift's cost is from --costs."
        patterns = [
            pattern._replace(shift=dataclasses.replace(pattern.shift, cost=price))
            for pattern, price in zip(patterns, costs, strict=True)
        ]
    size = "; ".join(
        [counted(len(patterns), "shift"), *([] if records.grid.is_turned else records.left_out())]
    )
    return ShiftFile(patterns, f"Read {grid.title}: {size}. {cost}", doubts)


def _records(grid: Grid) -> Records:
    def recognises(cell: Cell) -> bool:
        # In a matrix, the row of costs must not be taken for the headings.
        return column_role(cell) in ("name", "start", "end", "length", "days") or clock_role(cell) == "time"

    return find_records(grid, recognises, lambda kinds: "t" in kinds and len(kinds.strip()) > 1)


def _has_shifts(grid: Grid) -> bool:
    return _is_list(_records(grid)) or _turned(grid).is_turned


def _without_currency(grid: Grid) -> Grid:
    """Costs such as $150 and 150,00 EUR as plain numbers."""
    rows, signs = [list(row) for row in grid.rows], dict[str, str]()
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if isinstance(cell, str) and (price := _PRICE.fullmatch(cell)):
                if sign := price[1] or price[3]:
                    signs.setdefault(sign, grid.place(i, j))
                row[j] = price[2]
    for sign, place in list(signs.items())[1:]:
        raise InputError(
            f"{place} is in {sign}, and other costs are in {next(iter(signs))}. Use one currency."
        )
    return dataclasses.replace(grid, rows=rows)


def _turned(grid: Grid) -> Grid:
    """A matrix with its times across the top, turned so that they run down. Any other grid stays as it is."""
    for top, row in enumerate(grid.rows[:HEADER_ROWS]):
        times = [j for j, kind in enumerate(signature(row)) if kind == "t"]
        hours = {j: hour for j, cell in enumerate(row) if (hour := any_number(cell)) is not None}
        if (
            len(hours) > 2
            and all((b - a) % 24 == 1 for a, b in pairwise(hours.values()))
            and clock_role(row[0]) != "time"
        ):
            times = list(hours)
        under = [line for line in grid.rows[top + 1 :] if line and not is_total(line[0], alone=True)]
        if len(times) > 1:
            cells = [cell for line in under for cell in line[times[0] : times[-1] + 1] if cell != ""]
            marks = sum(is_blank(cell) or label_of(cell) in YES | NO for cell in cells)
            if 2 * marks <= len(cells):
                return grid
            # Blanks stand in for the titles, so that each cell keeps its place.
            lines = [
                *[[]] * top,
                ["hour" if j == 0 < times[0] else cell for j, cell in enumerate(row)],
                *grid.rows[top + 1 :],
            ]
            rows = [list(cells) for cells in zip_longest(*lines, fillvalue="")]
            return dataclasses.replace(grid, rows=rows, is_turned=True)
    return grid


def _is_list(records: Records) -> bool:
    """A matrix may have a start and an end too, but then they run on from row to row beside columns of flags."""
    roles = [column_role(heading) for heading in records.headings]
    if "start" not in roles or not {"end", "length"} & set(roles):
        # The marks in a matrix repeat, and the names in a list do not.
        names = [
            found.cells
            for j, role in enumerate(roles)
            if role == "name" and (found := contents_of(records, j)).kind == "text"
        ]
        is_named = any(len(set(cells)) == len(records) for cells in names)
        return is_named and ("start" in roles or range_column(records) is not None)
    if "end" not in roles or "name" in roles or None not in roles or len(records) < 3:
        return True
    return records.column(roles.index("start"))[1:] != records.column(roles.index("end"))[:-1]
