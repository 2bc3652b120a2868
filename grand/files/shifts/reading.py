"""Reading a file of shifts, in either layout."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from grand.files.clock import Clock
from grand.files.parsing.cells import read_grid
from grand.files.parsing.grid import Grid
from grand.files.parsing.records import Records, find_records
from grand.files.parsing.values import counted
from grand.files.shifts.listed import column_role, list_patterns
from grand.files.shifts.matrix import matrix_patterns
from grand.files.shifts.patterns import EVERY_DAY, Pattern
from grand.model.errors import InputError


class ShiftFile(NamedTuple):
    """`lines` tell how the file was read."""

    patterns: list[Pattern]
    lines: list[str]

    def warnings(self, clock: Clock) -> list[str]:
        """What has to be assumed to set these shifts against a queue with that clock."""
        lines = []
        if clock.start is None:
            lines.append("Warning: The demand has no time of day, so it is taken to start at 00:00.")
        if not clock.knows_weekday and any(pattern.weekdays != EVERY_DAY for pattern in self.patterns):
            lines.append(
                "Warning: Some shifts are for certain weekdays, but the demand has no weekday, so all are on offer."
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
    grid = read_grid(source, sheet=sheet, fits=lambda page: _is_list(_records(page)))
    records = _records(dataclasses.replace(grid, likely_decimal=decimal))
    if not records.rows:
        raise InputError(f"{grid.title} has no rows under its headings. Give one row a shift.")
    patterns, (cost, *more) = (list_patterns if _is_list(records) else matrix_patterns)(records)
    if costs is not None:
        if len(costs) != len(patterns):
            raise InputError(f"--costs has {len(costs)} values. Give {len(patterns)}, one for each shift.")
        cost = "A shift's cost is from --costs."
        patterns = [
            pattern._replace(shift=dataclasses.replace(pattern.shift, cost=price))
            for pattern, price in zip(patterns, costs, strict=True)
        ]
    return ShiftFile(patterns, [f"Read {grid.title}: {counted(len(patterns), 'shift')}. {cost}", *more])


def _records(grid: Grid) -> Records:
    records = find_records(grid, column_role)
    # In a matrix, the row of costs must not be taken for the headings.
    return records if _is_list(records) else find_records(grid, lambda cell: False)


def _is_list(records: Records) -> bool:
    """A matrix may have a start and an end too, but then they run on from row to row beside columns of flags."""
    roles = [column_role(heading) for heading in records.headings]
    if "start" not in roles or not {"end", "length"} & set(roles):
        return False
    if "end" not in roles or "name" in roles or None not in roles or len(records) < 3:
        return True
    return records.column(roles.index("start"))[1:] != records.column(roles.index("end"))[:-1]
