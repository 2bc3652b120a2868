"""`grand fit`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import grand
from grand.cli.messages import progress_bar, say
from grand.cli.options import OUTPUT, TABLE, Format, OutputOptions, flag_group, given, option
from grand.cli.output import check_output, emit
from grand.files.options import LOG_FLAGS, TABLE_FLAGS, Flag
from grand.files.output.atomic import check_target

if TYPE_CHECKING:
    from grand.files.logs.result import LogFit
    from grand.files.output.table import Table

LogFlags: Any = flag_group(
    TABLE,
    LOG_FLAGS
    | {
        "columns": Flag(
            "ROLE=NAME",
            "Which column is the `date`; the time `arrival`, `queued`, `dequeued`, `answer` or `end`; the duration "
            "`wait`, `service`, `hold`, `wrap`, `total` or `abandon`; or the `outcome`, `agent`, `id`, `caller` or "
            "`direction`. `service=D+E` is a sum. May be repeated.",
            list[str],
        ),
        "outcomes": Flag(
            "VALUE=MEANING",
            "Whether an outcome is `served`, `abandoned` or to `ignore`. May be repeated.",
            list[str],
        ),
    },
)
FitFlags: Any = flag_group(
    "Fitting",
    {
        "interval": Flag("TIME", "The time over which arrivals and staff are level. Default: `30min`."),
        "average": Flag(
            "CYCLE", "`day`, `week` or `none`. Default: `week` from ten days on, without `--day`."
        ),
        "day": TABLE_FLAGS["day"],
        "service": Flag(
            "SHAPE", "`empirical` (the default), `exponential`, `lognormal`, `gamma` or `weibull`."
        ),
        "vary_service": Flag("", "Let the mean of that shape change through the day.", bool),
        "patience": Flag("SHAPE", "`empirical` (Kaplan-Meier, the default), `exponential` or `none`."),
        "uncertainty": Flag(
            "SPREAD", "`history`, to learn how demand differs from day to day, or a figure: `10%`."
        ),
        "priority": Flag(
            "A,B", "The values in `--class-column`, the highest first. `4+5` makes one class of two."
        ),
        "redial_within": Flag(
            "TIME", "A caller's next call within this time of giving up is a redial. Default: `2h`."
        ),
    },
)
_FIGURES: dict[str, tuple[str, Any]] = {
    "rows": ("Rows", "count"),
    "calls": ("Calls used", "count"),
    "service_samples": ("Handling times", "count"),
    "service_mean": ("Mean handling time", "duration"),
    "service_scv": ("Scv of handling time", "number"),
    "service_correlation": ("Serial correlation of handling times", "number"),
    "peakedness": ("Peakedness", "number"),
    "queued": ("Calls that queued", "count"),
    "abandoned": ("Calls that hung up in the queue", "count"),
    "dispersion": ("Variance of the counts over their mean", "number"),
    "redials": ("Redials", "count"),
    "redial_chance": ("Share of those who hung up who redial", "share"),
    "redial_after": ("Mean time before a redial", "duration"),
    "share": ("Share", "share"),
    "mean_wait": ("Mean wait", "duration"),
}


def command(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A table with one row a call (CSV, TSV or Excel).")
    ],
    fitting: FitFlags,
    reading: LogFlags,
    format: Format = None,
    output: Annotated[
        Path | None, option(OUTPUT, "OUT", "Write the scenario to this .toml file.", "--output", "-o")
    ] = None,
) -> None:
    """Estimate arrivals, handling time, patience and staff from a log with one row a call.

    Example: `grand fit call_log.csv -o scenario.toml`
    """
    from grand.files.logs.result import check_name
    from grand.files.source import warning_lines

    out = OutputOptions(format=format)
    form = check_output(out)
    if output is not None:
        check_target(output, [log])
        check_name(output)
    # The fit keeps its warnings, which are said below.
    with progress_bar("Fitting"), warnings.catch_warnings(action="ignore"):
        fit = grand.fit_log(log, **given(fitting, reading))
    say(*fit._reading, *warning_lines(fit._warnings))
    if output is not None:
        fit.save(output)
    emit(_table(fit, form), out)
    say("Give -o scenario.toml to save the scenario." if output is None else f"Wrote {output}")


def _table(fit: "LogFit", form: str) -> "Table":
    from grand.files.clock import duration_text
    from grand.files.output.table import Column, Figure, Table

    figures = []
    for key, value in fit.summary.items():
        wait = key.removeprefix("patience_over_").removesuffix("s")
        known: tuple[str, Any] = _FIGURES.get(key) or (f"Patience over {duration_text(int(wait))}", "share")
        heading, kind = known
        figures.append(Figure(key, heading, kind, value * 60 if kind == "duration" else value))
    aside = [
        Column("rows", "Rows set aside", "count", list(fit.set_aside.values())),
        Column("first_row", "First in row", "count", list(fit._first_rows.values())),
        Column("reason", "Why", "text", list(fit.set_aside)),
    ]
    more = [Table(aside, rows_key="set_aside")] if fit.set_aside or form == "json" else []
    if fit.by_class:
        columns = [Column("class", "Class", "text", list(fit.by_class))]
        for key in next(iter(fit.by_class.values())):
            heading, kind = _FIGURES[key]
            values = [own[key] * (60 if kind == "duration" else 1) for own in fit.by_class.values()]
            columns.append(Column(key, heading, kind, values))
        more.append(Table(columns, rows_key="classes"))
    # The warnings have gone to standard error, where a person sees them.
    notes = fit.notes if form == "json" else fit.notes[: len(fit.notes) - len(fit._warnings)]
    return Table(summary=figures, notes=notes, more=more)
