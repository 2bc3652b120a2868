"""An interval table's rows and columns, once they are known."""

from __future__ import annotations

from dataclasses import dataclass, field

from grand.files.parsing.times import Moment
from grand.files.tables.records import Records


@dataclass
class Layout:
    """`parts` has the columns of each role, which are added up, or for a date or a time put together.

    With days (or times) `across` the columns, there are none for calls. `sums` are the columns of durations that
    add up all the calls of a row. `given` are the roles that the user named, and `chosen` the columns in --where.
    """

    records: Records
    parts: dict[str, list[int]] = field(default_factory=dict)
    given: frozenset[str] = frozenset()
    chosen: frozenset[int] = frozenset()
    sums: set[int] = field(default_factory=set)
    across: dict[int, Moment] = field(default_factory=dict)
    by_column: bool = False  # Whether each column of calls is a class.
    warnings: list[str] = field(default_factory=list)

    @property
    def columns(self) -> dict[str, int]:
        """The first column of each role that has one."""
        return {role: columns[0] for role, columns in self.parts.items() if columns}

    @property
    def clock(self) -> int | None:
        """The column that tells each row's time of day."""
        return self.columns.get("time", self.columns.get("end"))

    @property
    def call_columns(self) -> list[int]:
        """A column for each interval that a row holds."""
        return list(self.across) or self.parts["calls"][:1]

    @property
    def free(self) -> list[int]:
        return self.records.free([self.across, *self.parts.values()])

    def named(self, role: str) -> str:
        return " + ".join(map(self.records.column_name, self.parts[role]))
