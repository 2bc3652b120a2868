"""`grand simulate`."""

import itertools
from collections.abc import Iterator
from typing import Annotated

import grand
from grand.cli.options import FileOptions, Initial, OutputOptions, ReportEvery, ServiceLevel, option
from grand.cli.output import check_output


def _seeds_of_days(seed: int) -> Iterator[int]:
    """The seed itself, and then seeds that no other day has, in this run or in one with another seed."""
    from numpy.random import SeedSequence

    yield seed
    for day in itertools.count(1):
        # 48 bits, so that a spreadsheet keeps every digit.
        yield int(SeedSequence(seed, spawn_key=(day,)).generate_state(1, "uint64")[0]) >> 16


def command(
    file: FileOptions,
    out: OutputOptions,
    replications: Annotated[
        int,
        option(
            "Simulating",
            "N",
            "How many times to simulate the horizon. Four times as many halve the error. Default: 1000.",
        ),
    ] = 1000,
    seed: Annotated[int, option("Simulating", "N", "The same seed gives the same result. Default: 0.")] = 0,
    warm_up: Annotated[
        int | None,
        option(
            "Simulating",
            "N",
            "Cycles to run before a periodic run is recorded. Default: found by trial runs.",
        ),
    ] = None,
    threads: Annotated[
        int | None, option("Simulating", "N", "Threads to use. Default: one for each core.")
    ] = None,
    report_every: ReportEvery = None,
    initial: Initial = None,
    service_level: ServiceLevel = None,
) -> None:
    """Simulate the customers one by one, and give every measure with its 95% half-width.

    Example: `grand simulate calls.csv --service lognormal:4min:scv=1.5 --agents 12 --within 20s`
    """
    from grand.cli.loading import load
    from grand.cli.results import emit_result, solve_days

    check_output(out, file.file)
    loaded = load(file)
    row = loaded.duration(report_every, "--report-every")
    target = loaded.service_level(service_level)
    seeds = _seeds_of_days(seed)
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
    emit_result(result, loaded, out, target)
