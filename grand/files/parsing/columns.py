"""Which column is which: what its cells hold, what the user has said, and a choice among several."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from datetime import time, timedelta
from typing import Literal, NamedTuple

from grand.files.parsing.records import Records
from grand.files.parsing.times import any_moment
from grand.files.parsing.values import Cell, any_number, is_blank, label_of
from grand.model.checks import shown
from grand.model.errors import InputError

YES, NO = {"1", "y", "yes", "true", "t", "x"}, {"0", "n", "no", "false", "f"}
# A column is judged by this many of its first cells, and as many from all through it.
_SAMPLE = 60


class Contents(NamedTuple):
    """What most of a column's cells hold. A "clock" is a time of day or a duration, such as 4:30."""

    kind: Literal["empty", "number", "stamp", "date", "weekday", "clock", "text"]
    cells: list[Cell]
    numbers: list[float]

    @property
    def is_flag(self) -> bool:
        return bool(self.cells) and {label_of(cell) for cell in self.cells} <= YES | NO

    @property
    def is_serial(self) -> bool:
        """Whether the numbers could be a spreadsheet's count of days."""
        return self.kind == "number" and all(20_000 < number < 80_000 for number in self.numbers)

    @property
    def is_whole(self) -> bool:
        return all(number.is_integer() for number in self.numbers)


def contents_of(records: Records, column: int) -> Contents:
    size = len(records)
    sample = records.only([*range(min(size, _SAMPLE)), *range(_SAMPLE, size, 1 + size // _SAMPLE)])
    cells = [cell for cell in sample.column(column) if not is_blank(cell)]
    cells = cells or [cell for cell in records.column(column) if not is_blank(cell)][:_SAMPLE]
    numbers = [number for cell in cells if (number := any_number(cell)) is not None]
    if not cells or 2 * len(numbers) > len(cells):
        return Contents("number" if cells else "empty", cells, numbers)
    moments = [moment for cell in cells if (moment := any_moment(cell))]
    if 2 * len(moments) < len(cells):
        clocks = sum(isinstance(cell, time | timedelta) or ":" in str(cell) for cell in cells)
        return Contents("clock" if 2 * clocks > len(cells) else "text", cells, numbers)
    if not any(moment.day or moment.weekday is not None for moment in moments):
        return Contents("clock", cells, numbers)
    if any(moment.second for moment in moments):
        return Contents("stamp", cells, numbers)
    return Contents("date" if any(moment.day for moment in moments) else "weekday", cells, numbers)


def check_roles(given: Mapping[str, str], roles: Collection[str], kind_of_file: str) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"columns is {shown(given)}. Give a mapping from roles to headings.")
    for role in given.keys() - set(roles):
        raise InputError(
            f"--column has the role {shown(role)}. The roles in {kind_of_file} are {', '.join(roles)}."
        )


def only_column(records: Records, role: str, what: str, candidates: list[int], hint: str = "") -> int:
    if len(candidates) > 1:
        raise InputError(
            f"{records.grid.place(max(records.header, 0))}: several columns could be {what}: "
            f"{records.listed(candidates)}. Name one with --column {role}=NAME.{hint}"
        )
    return candidates[0]


def no_column(records: Records, role: str, what: str, hint: str = "") -> InputError:
    return InputError(
        f"{records.grid.title} has no column {what}. Its columns are {records.listed()}. "
        f"Name one with --column {role}=NAME.{hint}"
    )
