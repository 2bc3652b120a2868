"""The options that commands share. A command takes a group as one parameter: `file: FileOptions`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, make_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from grand.files.options import TABLE_FLAGS, Flag
from grand.files.queue_options import queue_flags
from grand.files.spelling import flag
from grand.model.errors import InputError


def option(panel: str | None, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


# The headings in --help.
QUEUE, TABLE, SOLVING, OUTPUT = "The queue", "Reading a table", "Solving", "Output"


def flag_group(panel: str, flags: Mapping[str, Flag], required: Collection[str] = ()) -> Any:
    """A dataclass of options, with a field for each of the `flags`."""
    fields: list[Any] = []
    for name, about in flags.items():
        typed = Annotated[about.kind | None, option(panel, about.metavar, about.help, flag(name))]  # type: ignore[name-defined]
        fields.append((name, typed) if name in required else (name, typed, None))
    return make_dataclass("Flags", fields, frozen=True, kw_only=True)


def given(*groups: Any) -> dict[str, Any]:
    """The flags that were given, as keywords. The others keep the defaults of the function that takes them."""
    values = {name: value for group in groups for name, value in vars(group).items() if value is not None}
    return {name: _pairs(value, name) if isinstance(value, list) else value for name, value in values.items()}


def needs_within(name: str) -> InputError:
    return InputError(f"{name} needs --within, the wait that counts as on time, as in --within 20s.")


def _pairs(texts: list[str], name: str) -> dict[str, Any]:
    """The values of a repeated flag, each a key and a value with = between them."""
    pairs: dict[str, Any] = {}
    for text in texts:
        key, equals, value = text.rpartition("=") if name == "outcomes" else text.partition("=")
        if not equals or (name != "where" and (key := key.strip().lower()) in pairs):
            raise InputError(f"{flag(name)} is {text!r}. Give each once, as in {flag(name)} {_PAIRS[name]}.")
        if name == "where":
            pairs.setdefault(key, []).append(value)
        else:
            pairs[key] = value.strip().lower() if name == "outcomes" else value
    return pairs


_PAIRS = {"columns": "calls=Offered", "outcomes": "Voicemail=abandoned", "where": "Skill=Sales"}
QueueFlags: Any = flag_group(QUEUE, queue_flags())
TableFlags: Any = flag_group(TABLE, TABLE_FLAGS)
Within = Annotated[
    str | None,
    option(QUEUE, "TIME", "The wait that counts as on time, such as `20s`. Default: no wait at all."),
]
StayLimit = Annotated[
    str | None,
    option(QUEUE, "TIME", "Count the stays, wait and service together, that are longer, such as `4h`."),
]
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
Seed = Annotated[int, option(SOLVING, "N", "The same seed gives the same simulation. Default: 0.")]
Tol = Annotated[float | None, option(SOLVING, "ERROR", "The relative error to reach, such as `1e-6`.")]
Delta = Annotated[
    str | None, option(SOLVING, "TIME", "The time step of `grand` or `frontier`, such as `10s`.")
]
Depth = Annotated[
    int | None,
    option(SOLVING, "N", "How far to expand the phases of service. Default: as far as `--tol` needs."),
]


@dataclass(frozen=True, kw_only=True)
class FileOptions(TableFlags, QueueFlags):  # type: ignore[misc]
    """The file of a queue and all that may be said about it. `grand.cli.loading.load` reads it."""

    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A table with one row an interval (CSV, TSV or Excel), or a TOML scenario."
        ),
    ]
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
    carry_over: Annotated[
        bool,
        option(
            QUEUE,
            "",
            "Those waiting at closing time are there at the next opening, as email is.",
            "--carry-over",
        ),
    ] = False


@dataclass(frozen=True)
class RowOptions:
    report_every: ReportEvery = None
    initial: Initial = None


@dataclass(frozen=True)
class OutputOptions:
    """Where the result goes. `grand.cli.output.emit` sends it there."""

    format: Format = None
    output: Annotated[
        Path | None,
        option(OUTPUT, "OUT", "Write to a .csv, .json, .xlsx, .png or .html file.", "--output", "-o"),
    ] = None
