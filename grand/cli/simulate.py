"""`grand simulate`."""

import itertools
from typing import Annotated

import typer

import grand
from grand.cli.options import FileOptions, Initial, OutputOptions, ReportEvery
from grand.cli.output import check_output


def _option(text: str) -> object:
    return typer.Option(metavar="N", help=text, rich_help_panel="Simulating", show_default=False)


def command(
    file: FileOptions,
    out: OutputOptions,
    replications: Annotated[
        int,
        _option("How many times to simulate the horizon. Four times as many halve the error. Default: 1000."),
    ] = 1000,
    seed: Annotated[int, _option("The same seed gives the same result. Default: 0.")] = 0,
    warm_up: Annotated[
        int | None, _option("Cycles to run before a periodic run is recorded. Default: found by trial runs.")
    ] = None,
    threads: Annotated[int | None, _option("Threads to use. Default: one for each core.")] = None,
    report_every: ReportEvery = None,
    initial: Initial = None,
) -> None:
    """Simulate the customers one by one, and give every measure with its 95% half-width.

    Example: `grand simulate calls.csv --service lognormal:4min:scv=1.5 --agents 12 --within 20s`
    """
    from grand.cli.loading import load
    from grand.cli.results import emit_result, solve_days

    check_output(out, file.file)
    loaded = load(file)
    row = loaded.duration(report_every, "--report-every")
    seeds = itertools.count(seed)  # The half-widths of the summary take the days to be independent.
    result = solve_days(
        loaded,
        lambda day, progress: grand.simulate(
            day.queue,
            replications=replications,
            seed=next(seeds),
            periodic=loaded.periodic,
            report_every=row,
            within=loaded.within,
            initial=initial,
            warm_up=warm_up,
            threads=threads,
            progress=progress,
        ),
        "Simulating",
    )
    emit_result(result, loaded, out)
