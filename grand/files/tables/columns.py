"""Which column is which: what its cells hold, what the user has said, and a choice among several."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import time, timedelta
from typing import Literal, NamedTuple

from grand.files.parsing.choices import Choice, ChoiceError
from grand.files.parsing.headings import unknown_words
from grand.files.parsing.times import any_moment
from grand.files.parsing.values import Cell, any_number, is_blank, is_error, label_of
from grand.files.sheets.grid import column_letters
from grand.files.tables.records import Records
from grand.model.checks import shown
from grand.model.errors import InputError

YES = {"1", "y", "yes", "true", "t", "x", "oui", "vrai", "ja", "j", "wahr"}
YES |= {"si", "s\u00ed", "sim", "s", "verdadero", "verdadeiro"}
NO = {"0", "n", "no", "false", "f", "non", "faux", "nein", "falsch", "n\u00e3o", "nao", "falso"}
# A column is judged by this many of its first cells, and as many from all through it.
_SAMPLE = 60


class Contents(NamedTuple):
    """What most of a column's cells hold. A "clock" is a time of day or a duration, such as 4:30."""

    kind: Literal["empty", "number", "stamp", "date", "weekday", "clock", "text", "error"]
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
    cells = [cell for cell in sample.column(column) if is_error(cell) or not is_blank(cell)]
    cells = (
        cells or [cell for cell in records.column(column) if is_error(cell) or not is_blank(cell)][:_SAMPLE]
    )
    if cells and all(map(is_error, cells)):
        return Contents("error", cells, [])
    cells = [cell for cell in cells if not is_error(cell)]
    numbers = [number for cell in cells if (number := any_number(cell)) is not None]
    if not cells or 2 * len(numbers) > len(cells):
        return Contents("number" if cells else "empty", cells, numbers)
    moments = [moment for cell in cells if any_number(cell) is None and (moment := any_moment(cell))]
    if not moments or 2 * len(moments) < len(cells) - len(numbers):
        clocks = sum(isinstance(cell, time | timedelta) or ":" in str(cell) for cell in cells)
        return Contents("clock" if 2 * clocks > len(cells) else "text", cells, numbers)
    if not any(moment.day or moment.weekday is not None for moment in moments):
        return Contents("clock", cells, numbers)
    if any(moment.second for moment in moments):
        return Contents("stamp", cells, numbers)
    return Contents("date" if any(moment.day for moment in moments) else "weekday", cells, numbers)


def given_columns(
    records: Records,
    given: Mapping[str, str],
    roles: Collection[str],
    summed: Collection[str],
    kind_of_file: str,
) -> dict[str, list[int]]:
    """The columns that --column names for each role: none for an empty name, and several only if it is `summed`."""
    if not isinstance(given, Mapping):
        raise InputError(f"columns is {shown(given)}. Give a mapping from roles to headings.")
    for role in given.keys() - set(roles):
        raise InputError(
            f"--column has the role {shown(role)}. The roles in {kind_of_file} are {', '.join(roles)}."
        )
    found = {role: records.find_all(name, f"--column {role}") if name else [] for role, name in given.items()}
    for role in (role for role in found if len(found[role]) > 1 and role not in summed):
        raise InputError(f"--column gives {role} several columns. Give it one.")
    columns = [column for role in found for column in found[role]]
    for column in (column for column in columns if columns.count(column) > 1):
        raise InputError(f"--column gives {records.column_name(column)} two roles. Give it one.")
    return found


def column_choice(records: Records, role: str, *columns: int) -> Choice:
    """To take a column for a role, or the sum of several, or none."""
    label = " + ".join(records.listed([j]) for j in columns) or "none"
    return Choice("columns", "+".join(map(column_letters, columns)), role, label)


def only_column(records: Records, role: str, what: str, candidates: Sequence[int], hint: str = "") -> int:
    if len(candidates) > 1:
        raise ChoiceError(
            f"{records.grid.place(records.header)}: several columns could be {what}: "
            f"{records.listed(candidates)}. Name one with --column {role}=NAME.{hint}",
            (column_choice(records, role, j) for j in candidates),
        )
    return candidates[0]


def no_column(
    records: Records, role: str, what: str, candidates: Iterable[int], hint: str = ""
) -> ChoiceError:
    choices = [column_choice(records, role, j) for j in candidates]
    likely = f" It could be {', '.join(choice.label for choice in choices[:10])}." if choices else ""
    return ChoiceError(
        f"{records.grid.title} has no column {what}.{likely or f' Its columns are {records.listed()}.'} "
        f"Name one with --column {role}=NAME.{hint}",
        choices,
    )


def uncertain_column(
    records: Records, role: str, what: str, candidates: Sequence[int], optional: bool = True
) -> ChoiceError:
    """For headings that would name a role but for a word that is not known."""
    choices = [
        *(column_choice(records, role, j) for j in candidates),
        *[column_choice(records, role)] * optional,
    ]
    words = ", ".join(
        map(repr, dict.fromkeys(word for j in candidates for word in unknown_words(records.headings[j])))
    )
    return ChoiceError(
        f"{records.grid.place(records.header)}: {records.listed(candidates)} may be {what}, but the meaning of {words} "
        f"is not known. If so, give {choices[0].flag}."
        + (
            f" If not, give {choices[-1].flag} with nothing after it, or name another."
            if optional
            else " If not, name another."
        ),
        choices,
    )
