"""What a user may say about a file, as flags or as keywords of `read_queue`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from grand.files.parsing.times import DATE_ORDERS
from grand.files.spelling import flag
from grand.model.checks import shown
from grand.model.errors import InputError

ROLES = ("time", "end", "date", "calls", "service", "patience", "agents")
_CHOICES = {
    "average": ("day", "week"),
    "dates": DATE_ORDERS,
    "decimal": ("point", "comma"),
    "missing": ("zero", "interpolate"),
    "repeats": ("sum", "first"),
    "duration_unit": ("s", "min", "h", "d"),
}


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How to read a table. `read_queue` describes the fields."""

    day: Any = None
    average: str | None = None
    sheet: str | int | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    dates: str | None = None
    timezone: str | None = None
    row_length: str | None = None
    rate_per: str | None = None
    duration_unit: str | None = None
    missing: str | None = None
    repeats: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(
                    f"{flag(name)} is {shown(getattr(self, name))}. Give one of {', '.join(choices)}."
                )
        if not isinstance(self.columns, Mapping):
            raise InputError(
                f"columns is {shown(self.columns)}. Give a mapping such as {{'calls': 'Offered'}}."
            )
        for role in self.columns.keys() - set(ROLES):
            raise InputError(f"--column has the role {shown(role)}. The roles are {', '.join(ROLES)}.")


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """Parts of the queue that replace what the file says. `read_queue` describes the fields."""

    service: Any = None
    patience: Any = None
    agents: Any = None
    interarrival: Any = None
    waiting_room: int | None = None
    shift_end: str | None = None
