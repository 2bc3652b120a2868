"""The options that commands share. A command takes a group as one parameter: `file: FileOptions`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def option(panel: str | None, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


# The headings in --help.
QUEUE, TABLE, SOLVING, OUTPUT = "The queue", "Reading a table", "Solving", "Output"

Service = Annotated[
    str | None, option(QUEUE, "LAW", "Handling time: `4min`, or a shape such as `lognormal:4min:scv=1.5`.")
]
Patience = Annotated[
    str | None, option(QUEUE, "LAW", "How long customers will wait: `3min`, a shape, or `none` (for ever).")
]
Agents = Annotated[float | None, option(QUEUE, "N", "Agents on duty throughout.")]
Interarrival = Annotated[
    str | None,
    option(QUEUE, "LAW", "Shape of the gaps between arrivals, such as `gamma:scv=2`. Default: `poisson`."),
]
WaitingRoom = Annotated[int | None, option(QUEUE, "N", "Places to wait. Default: no limit.")]
Within = Annotated[
    str | None,
    option(QUEUE, "TIME", "The wait that counts as on time, such as `20s`. Default: no wait at all."),
]
Sheet = Annotated[str | None, option(TABLE, "NAME", "The sheet of a workbook, by name or number.")]
Dates = Annotated[
    str | None, option(TABLE, "ORDER", "The order in a date such as 03/04/24: `dmy`, `mdy` or `ymd`.")
]
Encoding = Annotated[str | None, option(TABLE, "NAME", "The encoding of a text file, such as `cp1251`.")]
Decimal = Annotated[str | None, option(TABLE, "MARK", "The decimal mark: `point` or `comma`.")]

Format = Annotated[
    str | None, option(OUTPUT, "FORMAT", "`table` (the default), `csv` or `json`.", "--format")
]
ServiceLevel = Annotated[
    str | None,
    option(OUTPUT, "SHARE", "A target, such as `80%`, to draw in the charts and to count the misses of."),
]

Method = Annotated[
    str,
    option(
        SOLVING,
        "NAME",
        "`auto` (the default), `ctmc`, `frontier` or `grand`; or a baseline: `sipp`, `psa`, `lagged_psa`, `mol` "
        "or `infinite_server`.",
    ),
]
ReportEvery = Annotated[
    str | None, option(SOLVING, "TIME", "The length of a row of the result. Default: the file's.")
]
Initial = Annotated[int | None, option(SOLVING, "N", "Customers present at the start. Default: none.")]
Tol = Annotated[float | None, option(SOLVING, "ERROR", "The relative error to reach, such as `1e-6`.")]
Delta = Annotated[
    str | None, option(SOLVING, "TIME", "The time step of `grand` or `frontier`, such as `10s`.")
]


@dataclass(frozen=True)
class FileOptions:
    """The file of a queue and all that may be said about it. `grand.cli.loading.load` reads it."""

    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A table with one row an interval (CSV, TSV or Excel), or a TOML scenario."
        ),
    ]
    service: Service = None
    patience: Patience = None
    agents: Agents = None
    within: Within = None
    periodic: Annotated[
        bool | None,
        typer.Option(
            "--periodic/--no-periodic",
            metavar="",
            help="Repeat the horizon for ever, or start empty. Default: empty, unless the input is a full cycle "
            "from `--average` or a periodic scenario.",
            rich_help_panel=QUEUE,
            show_default=False,
        ),
    ] = None
    waiting_room: WaitingRoom = None
    shift_end: Annotated[
        str | None,
        option(
            QUEUE,
            "RULE",
            "Who leaves when staff falls: `idle_first` (the default), `random` or `preemptive`.",
        ),
    ] = None
    interarrival: Interarrival = None
    day: Annotated[
        str | None,
        option(
            TABLE,
            "DAY",
            "Only this day (`2024-03-04`), range (`2024-03-04..2024-03-08`) or weekday (`Mon`).",
        ),
    ] = None
    average: Annotated[
        str | None, option(TABLE, "CYCLE", "Fold the history into an average `day` or `week`.")
    ] = None
    sheet: Sheet = None
    column: Annotated[
        list[str] | None,
        option(
            TABLE,
            "ROLE=NAME",
            "Which column is `time`, `end`, `date`, `calls`, `service`, `patience` or `agents`, as in "
            "`calls=Offered`. May be repeated.",
        ),
    ] = None
    dates: Dates = None
    timezone: Annotated[
        str | None, option(TABLE, "ZONE", "The local time zone, such as `Europe/London`, for summer time.")
    ] = None
    row_length: Annotated[
        str | None, option(TABLE, "TIME", "The time that a row covers, where the times do not tell.")
    ] = None
    rate_per: Annotated[
        str | None, option(TABLE, "TIME", "The calls are a rate per this time, such as `1h`.")
    ] = None
    duration_unit: Annotated[
        str | None,
        option(TABLE, "UNIT", "The unit of handling time and patience in the table: `s`, `min`, `h` or `d`."),
    ] = None
    missing: Annotated[
        str | None,
        option(TABLE, "RULE", "Fill missing intervals and blank cells: `zero` or `interpolate`."),
    ] = None
    repeats: Annotated[
        str | None, option(TABLE, "RULE", "Rows with the same time: `sum` them or keep the `first`.")
    ] = None
    decimal: Decimal = None
    encoding: Encoding = None


@dataclass(frozen=True)
class OutputOptions:
    """Where the result goes. `grand.cli.output.emit` sends it there."""

    format: Format = None
    output: Annotated[
        Path | None,
        option(OUTPUT, "OUT", "Write to a .csv, .json, .xlsx, .png or .html file.", "--output", "-o"),
    ] = None
