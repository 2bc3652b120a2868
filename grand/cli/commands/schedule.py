"""`grand schedule`."""

import dataclasses
import time
from pathlib import Path
from typing import Annotated

import grand
from grand.cli.messages import say
from grand.cli.options import SOLVING, Initial, OutputOptions, Tol, option
from grand.cli.output import check_output
from grand.cli.targets import DemandOptions, ExactMethod, Shrinkage, TargetOptions, target_of
from grand.model.errors import InputError


def command(
    file: DemandOptions,
    aims: TargetOptions,
    out: OutputOptions,
    shifts: Annotated[
        Path, option("The shifts", "FILE", "A table with a row a shift, or with a column of 0 and 1 a shift.")
    ],
    shifts_sheet: Annotated[
        str | None, option("The shifts", "NAME", "The sheet of that workbook, by name or number.")
    ] = None,
    costs: Annotated[
        str | None,
        option("The shifts", "LIST", "A cost for each shift, as in `252,288,180`. Default: the file's."),
    ] = None,
    time_limit: Annotated[
        str,
        option(SOLVING, "TIME", "When to settle for the best schedule so far, or `none`. Default: `1min`."),
    ] = "1min",
    shrinkage: Shrinkage = "0",
    method: ExactMethod = "auto",
    initial: Initial = None,
    tol: Tol = None,
) -> None:
    """Find the cheapest mix of given shifts that meets a target.

    Example: `grand schedule calls.csv --shifts shifts.csv --patience 3min --service-level 80% --within 20s`
    """
    from grand.cli.loading import CARRIED_OVER, load, with_carry_over
    from grand.cli.plan_days import emit_plan, plan_days
    from grand.files.days import Day
    from grand.files.parsing.values import parse_amount, parse_length, parse_share
    from grand.files.shifts.patterns import placed
    from grand.files.shifts.reading import read_shift_file
    from grand.files.source import warning_lines
    from grand.model.progress import Progress
    from grand.planning.plans import Roster

    check_output(out, file.file, shifts)
    if file.agents is not None:
        raise InputError("`grand schedule` chooses the agents. Drop --agents.")
    seconds = None if time_limit.lower() == "none" else parse_length(time_limit, "--time-limit")
    began, lost = time.monotonic(), parse_share(shrinkage, "--shrinkage")
    prices = None if costs is None else [parse_amount(part.strip(), "--costs") for part in costs.split(",")]
    loaded = load(file, need_agents=False)
    target, interval = target_of(aims, loaded), loaded.duration(aims.interval, "--interval")
    offer = read_shift_file(shifts, sheet=shifts_sheet, decimal=file.decimal, costs=prices)
    lines = [offer.line, *warning_lines(offer.warnings(loaded.clock))]
    if len(loaded.days) > 1 and any(pattern.together for pattern in offer.patterns):
        loaded = with_carry_over(loaded)
        lines.append(f"A pattern ties the days together, so they are planned as one. {CARRIED_OVER}")
    say(*lines)
    days_left = iter(range(len(loaded.days), 0, -1))

    def schedule(day: Day, progress: Progress) -> Roster:
        return grand.schedule(
            day.queue,
            placed(offer.patterns, day.clock, day.queue.horizon, loaded.periodic),
            target,
            loaded.periodic,
            interval=interval,
            time_limit=seconds and max(began + seconds - time.monotonic(), 1e-6) / next(days_left),
            shrinkage=lost,
            method=method,
            initial=initial,
            tol=tol,
            progress=progress,
        )

    roster = plan_days(loaded, schedule)
    emit_plan(roster, dataclasses.replace(loaded, sources=(*loaded.sources, *lines)), out, shifts)
