"""What a user may say about how to read a table. Each field is a flag, and a keyword of `read_queue`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from grand.files.spelling import flag
from grand.model.errors import InputError

ROLES = ("time", "end", "date", "calls", "service", "patience", "agents", "total_service")


@dataclass(frozen=True)
class Flag:
    """How --help shows an option. `kind` is the type that the command line gives."""

    metavar: str
    help: str
    kind: Any = str


def table_option(metavar: str, text: str, choices: str = "", *, logs: bool = False, kind: Any = str) -> Any:
    """With `logs`, `grand fit` has the flag too."""
    about = {"flag": Flag(metavar, text, kind), "choices": choices.split(), "logs": logs}
    return field(default=None, metadata=about) if kind is str else field(default_factory=dict, metadata=about)


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    day: Any = table_option(
        "DAY", "Only this day (`2024-03-04`), range (`2024-03-04..2024-03-08`) or weekday (`Mon`)."
    )
    average: str | None = table_option(
        "CYCLE", "Fold the history into an average `day` or `week`.", "day week"
    )
    sheet: Any = table_option("NAME", "The sheet of a workbook, by name or number.", logs=True)
    columns: Mapping[str, str] = table_option(
        "ROLE=NAME",
        "Which column is `time`, `end`, `date`, `calls`, `service`, `total_service`, `patience` or `agents`, as "
        "in `calls=Offered`, or `calls=F+I` for a sum. May be repeated.",
        kind=list[str],
    )
    dates: str | None = table_option(
        "ORDER", "The order in a date such as 03/04/24: `dmy`, `mdy` or `ymd`.", "dmy mdy ymd", logs=True
    )
    timezone: str | None = table_option(
        "ZONE", "The local time zone, such as `Europe/London`, for summer time and times in UTC.", logs=True
    )
    row_length: str | None = table_option("TIME", "The time that a row covers, where the times do not tell.")
    rate_per: str | None = table_option("TIME", "The calls are a rate per this time, such as `1h`.")
    duration_unit: str | None = table_option(
        "UNIT",
        "The unit of the durations in the file: `ms`, `s`, `min`, `h` or `d`.",
        "ms s min h d",
        logs=True,
    )
    missing: str | None = table_option(
        "RULE", "Fill missing intervals and blank cells: `zero` or `interpolate`.", "zero interpolate"
    )
    repeats: str | None = table_option(
        "RULE", "Rows with the same time: `sum` them or keep the `first`.", "sum first"
    )
    decimal: str | None = table_option(
        "MARK", "The decimal mark: `point` or `comma`.", "point comma", logs=True
    )
    encoding: str | None = table_option("NAME", "The encoding of a text file, such as `cp1251`.", logs=True)
    class_column: str | None = table_option(
        "NAME", "The column with each row's priority class. `--priority` ranks them.", logs=True
    )
    where: Mapping[str, Any] = table_option(
        "COLUMN=VALUE",
        "Only the rows with this value, as in `Skill=Sales`. May be repeated.",
        logs=True,
        kind=list[str],
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            if option.metadata["choices"] and (given := getattr(self, option.name)) is not None:
                check_choice(given, flag(option.name), option.metadata["choices"])


TABLE_FLAGS: dict[str, Flag] = {option.name: option.metadata["flag"] for option in fields(TableOptions)}
LOG_FLAGS = {
    option.name: TABLE_FLAGS[option.name] for option in fields(TableOptions) if option.metadata["logs"]
}


def described(flags: Mapping[str, Flag]) -> str:
    """Keywords for a docstring. One that is a repeated flag takes a mapping."""
    kinds = {name: "str" if about.kind is str else "mapping" for name, about in flags.items()}
    return "\n    ".join(f"{name} : {kinds[name]}\n        {about.help}" for name, about in flags.items())


def check_choice(given: object, name: str, choices: list[str] | tuple[str, ...]) -> str:
    from grand.model.checks import shown

    if not isinstance(given, str) or given not in choices:
        raise InputError(f"{name} is {shown(given)}. Give one of {', '.join(choices)}.")
    return given
