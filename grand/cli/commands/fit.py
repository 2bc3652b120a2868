"""`grand fit`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import grand
from grand.cli.messages import progress_bar, say
from grand.cli.options import OUTPUT, TABLE, Format, OutputOptions, flag_group, option, pairs_of
from grand.cli.output import check_output, emit
from grand.files.options import LOG_FLAGS
from grand.files.output.atomic import check_target

if TYPE_CHECKING:
    from grand.files.logs.result import LogFit
    from grand.files.output.table import Table

LogFlags: Any = flag_group(TABLE, LOG_FLAGS)
_FIT = "Fitting"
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
}


def command(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="A table with one row a call (CSV, TSV or Excel).")
    ],
    reading: LogFlags,
    interval: Annotated[
        str, option(_FIT, "TIME", "The time over which arrivals and staff are level. Default: `30min`.")
    ] = "30min",
    average: Annotated[
        str | None,
        option(
            _FIT,
            "CYCLE",
            "`day`, `week` or `none`. Default: `week` from ten days on, unless `--day` is given.",
        ),
    ] = None,
    day: Annotated[
        str | None, option(_FIT, "DAY", "Only this date, weekday or range: `2024-03-04`, `Mon..Fri`.")
    ] = None,
    service: Annotated[
        str,
        option(_FIT, "SHAPE", "`empirical` (the default), `exponential`, `lognormal`, `gamma` or `weibull`."),
    ] = "empirical",
    vary_service: Annotated[
        bool, option(_FIT, "", "Let the mean of that shape change through the day.", "--vary-service")
    ] = False,
    patience: Annotated[
        str, option(_FIT, "SHAPE", "`empirical` (Kaplan-Meier, the default), `exponential` or `none`.")
    ] = "empirical",
    column: Annotated[
        list[str] | None,
        option(
            TABLE,
            "ROLE=NAME",
            "Which column is the `date`; the time `arrival`, `queued`, `dequeued`, `answer` or `end`; the duration "
            "`wait`, `service`, `hold`, `wrap` or `total`; or the `outcome`, `agent` or `id`. May be repeated.",
        ),
    ] = None,
    outcome: Annotated[
        list[str] | None,
        option(
            TABLE,
            "VALUE=MEANING",
            "Whether an outcome is `served`, `abandoned` or to `ignore`. May be repeated.",
        ),
    ] = None,
    format: Format = None,
    output: Annotated[
        Path | None, option(OUTPUT, "OUT", "Write the scenario to this .toml file.", "--output", "-o")
    ] = None,
) -> None:
    """Estimate arrivals, handling time, patience and staff from a log with one row a call.

    Example: `grand fit call_log.csv -o scenario.toml`
    """
    from grand.files.logs.result import check_name

    out = OutputOptions(format=format)
    form = check_output(out)
    if output is not None:
        check_target(output, [log])
        check_name(output)
    meanings = pairs_of(outcome, "--outcome", "Voicemail=abandoned")
    # The fit keeps its warnings, which are said below.
    with progress_bar("Fitting"), warnings.catch_warnings(action="ignore"):
        fit = grand.fit_log(
            log,
            interval=interval,
            average=average,
            day=day,
            service=service,
            vary_service=vary_service,
            patience=patience,
            columns=pairs_of(column, "--column", "wait=Queued"),
            outcomes={value: meaning.strip().lower() for value, meaning in meanings.items()},
            **vars(reading),
        )
    say(*fit._reading, *(f"Warning: {warning}" for warning in fit._warnings))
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
    # The warnings have gone to standard error, where a person sees them.
    notes = fit.notes if form == "json" else fit.notes[: len(fit.notes) - len(fit._warnings)]
    return Table(summary=figures, notes=notes, more=more)
