"""`grand compare`."""

from typing import TYPE_CHECKING, Annotated

import grand
from grand.cli.options import SOLVING, FileOptions, OutputOptions, RowOptions, Seed, option
from grand.cli.output import check_output, emit
from grand.files.spelling import SPELLING

if TYPE_CHECKING:
    from grand.files.clock import Clock
    from grand.files.output.table import Table
    from grand.methods.compare.comparison import Comparison


def command(
    file: FileOptions,
    out: OutputOptions,
    rows: RowOptions,
    methods: Annotated[
        str | None,
        option(SOLVING, "NAMES", "Such as `sipp,mol,simulation`. Default: all. The most exact one is added."),
    ] = None,
    replications: Annotated[
        int | None, option(SOLVING, "N", "For the simulation. Default: enough for five million customers.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Show how far each method is from the most exact one on your queue, and how long it takes.

    Example: `grand compare calls.csv --service 4min --patience 3min --agents 12 --within 20s`
    """
    from grand.cli.loading import load
    from grand.cli.messages import progress_bar

    check_output(out, file.file)
    loaded = load(file)
    with progress_bar("Comparing") as progress:
        found = grand.compare(
            loaded.one_day(),
            methods=None if methods is None else methods.replace(",", " ").split(),
            replications=replications,
            seed=seed,
            progress=progress,
            **loaded.request(rows),
        )
    table = _table(found, loaded.clock)
    emit(table, out, subject=found, clock=loaded.clock, inputs=[loaded.path], sources=loaded.sources)


def _table(found: "Comparison", clock: "Clock") -> "Table":
    """A row of errors for each method, then a row of its measures over the whole horizon."""
    from grand.files.output.result_table import summary_figures
    from grand.files.output.table import Column, Table
    from grand.methods.compare.comparison import BRIEF
    from grand.model.measures import MEASURES

    reasons = {name: SPELLING.get().spell(reason) for name, reason in found.reasons.items()}
    reference, names = found.results[found.reference], [*found.results, *found.reasons]
    errors = [Column("method", "Method", "text", names)]
    totals = [Column("method", "Whole horizon", "text", list(found.results))]
    summary = summary_figures(reference.summary, clock, reference.within)
    for figure in (figure for figure in summary if figure.key in found.errors[found.reference]):
        name, brief = figure.key, figure.key in BRIEF
        values = [found.errors.get(method, {}).get(name) for method in names]
        errors.append(
            Column(f"{name}_error", f"{MEASURES[name].heading}: error", "share", values, brief=brief)
        )
        scale = clock.unit if figure.kind == "duration" else 1.0
        values = [result.summary.get(name, float("nan")) * scale for result in found.results.values()]
        totals.append(Column(name, figure.heading, figure.kind, values, brief=brief))
    errors.append(Column("seconds", "Run time", "duration", [found.seconds.get(name) for name in names]))
    errors.append(Column("reason", "Why not run", "text", [reasons.get(name) for name in names], brief=False))
    notes = [
        f"Each error is the sum over the rows of the distance from {found.reference}, over the sum of its values. "
        "A blank is a measure that the method does not give.",
        *found.notes,
        *(f"{name} was not run. {reason}" for name, reason in reasons.items()),
    ]
    more = [Table(totals, rows_key="summaries")]
    return Table(errors, summary, found.reference, reference.error, notes, "methods", more)
