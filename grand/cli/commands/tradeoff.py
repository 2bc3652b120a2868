"""`grand tradeoff`."""

from typing import TYPE_CHECKING, Annotated

import grand
from grand.cli.messages import progress_bar
from grand.cli.options import SOLVING, FileOptions, OutputOptions, ReportEvery, Seed, option
from grand.cli.output import check_output, emit
from grand.files.options import check_choice
from grand.model.errors import InputError

if TYPE_CHECKING:
    from grand.files.output.table import Table
    from grand.methods.compare.trials import Tradeoff


def command(
    file: FileOptions,
    out: OutputOptions,
    deltas: Annotated[
        str | None,
        option(SOLVING, "TIMES", "Period lengths, such as `20s,10s,5s`. Default: up to five that suit."),
    ] = None,
    replications: Annotated[
        str, option(SOLVING, "COUNTS", "Sizes of the simulations. Default: `100,1000,10000`.")
    ] = "100,1000,10000",
    measure: Annotated[
        str, option(SOLVING, "NAME", "The measure whose error a .png shows. Default: `mean_queue`.")
    ] = "mean_queue",
    report_every: ReportEvery = None,
    seed: Seed = 0,
) -> None:
    """Show error against run time: of the G-RAND method by period length, and of the other methods beside it.

    Example: `grand tradeoff calls.csv --service 4min --patience 3min --agents 12 -o tradeoff.png`
    """
    from grand.cli.loading import load
    from grand.model.measures import JUDGED

    if (form := check_output(out, file.file)) == "html":
        raise InputError(f"Cannot write {out.output}. Give a name that ends in .png, .csv, .json or .xlsx.")
    check_choice(measure, "--measure", JUDGED[1:])
    if not all(size.strip().isdecimal() and len(size) < 20 for size in replications.split(",")):
        raise InputError(f"--replications is {replications!r}. Give whole numbers, as in 100,1000.")
    loaded = load(file)
    lengths = (
        None if deltas is None else [loaded.duration(text, "--deltas") or 0.0 for text in deltas.split(",")]
    )
    queue, row = loaded.one_day(), loaded.duration(report_every, "--report-every")
    with progress_bar("Measuring") as progress:
        found = grand.tradeoff(
            queue,
            deltas=lengths,
            replications=[int(size) for size in replications.split(",")],
            periodic=loaded.periodic,
            report_every=row,
            within=loaded.within,
            seed=seed,
            progress=progress,
        )
    if form == "png":
        from grand.report.drawing import rendered
        from grand.report.tradeoff import plot_tradeoff

        picture = rendered(
            plot_tradeoff(found, measure, title=loaded.path.name, unit="s", scale=loaded.clock.unit), form
        )
    table = _table(found, loaded.clock.unit, measure)
    emit(table, out, subject=picture if form == "png" else None, inputs=[loaded.path], sources=loaded.sources)


def _table(found: "Tradeoff", unit: float, measure: str) -> "Table":
    from grand.files.output.table import Column, Table
    from grand.model.measures import MEASURES

    trials, brief = found.trials, (measure, "mean_queue", "service_level", "mean_wait")
    columns = [
        Column("method", "Method", "text", [trial.method for trial in trials]),
        Column("delta", "Delta (s)", "number", [trial.delta and trial.delta * unit for trial in trials]),
        Column("tol", "Tol", "error", [trial.tol for trial in trials]),
        Column("replications", "Replications", "count", [trial.replications for trial in trials]),
        Column("seconds", "Run time", "duration", [trial.seconds for trial in trials]),
    ]
    for name in trials[0].errors:
        errors = [trial.errors[name] for trial in trials]
        columns.append(
            Column(f"{name}_error", f"{MEASURES[name].heading} error", "error", errors, brief=name in brief)
        )
    meaning = f"Each error is the sum over the rows of the distance from {found.reference}, over the sum of its values."
    return Table(columns, (), found.reference, found.reference_error, [meaning, *found.notes], "trials")
