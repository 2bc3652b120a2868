"""`grand simulate`."""

import itertools
from collections.abc import Iterator
from typing import Any

import grand
from grand.cli.options import (
    SOLVING,
    FileOptions,
    OutputOptions,
    RowOptions,
    Seed,
    ServiceLevel,
    StayLimit,
    flag_group,
    given,
)
from grand.cli.output import check_output
from grand.files.options import Flag

RunFlags: Any = flag_group(
    SOLVING,
    {
        "replications": Flag(
            "N", "Runs of the horizon. Four times as many halve the error. Default: 1000.", int
        ),
        "warm_up": Flag(
            "N", "Cycles to run before a periodic run is recorded. Default: found by trials.", int
        ),
        "threads": Flag("N", "Threads to use. Default: one for each core.", int),
    },
)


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
    rows: RowOptions,
    runs: RunFlags,
    seed: Seed = 0,
    service_level: ServiceLevel = None,
    stay_limit: StayLimit = None,
) -> None:
    """Simulate the customers one by one, and give every measure with its 95% half-width.

    Example: `grand simulate calls.csv --service lognormal:4min:scv=1.5 --agents 12 --within 20s`
    """
    from grand.cli.loading import load
    from grand.cli.results import emit_result, solve_days

    check_output(out, file.file)
    loaded = load(file)
    target, seeds = loaded.service_level(service_level), _seeds_of_days(seed)
    options: dict[str, Any] = loaded.request(rows) | {"replications": 1000} | given(runs)
    options["stay_limit"] = loaded.duration(stay_limit, "--stay-limit")
    result = solve_days(
        loaded,
        lambda day, progress: grand.simulate(day.queue, seed=next(seeds), progress=progress, **options),
        "Simulating",
    )
    emit_result(result, loaded, out, target)
