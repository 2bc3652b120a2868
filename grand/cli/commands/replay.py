"""`grand replay`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

from grand.cli.options import (
    QUEUE,
    SOLVING,
    FileOptions,
    OutputOptions,
    RowOptions,
    Seed,
    ServiceLevel,
    StayLimit,
    option,
)
from grand.cli.output import check_output, emit
from grand.model.errors import InputError


def command(
    file: FileOptions,
    out: OutputOptions,
    rows: RowOptions,
    staff: Annotated[
        Path | None,
        option(
            QUEUE,
            "PLAN",
            "The agents on duty in a day or a week: what `grand staff` writes, or any such table.",
        ),
    ] = None,
    replications: Annotated[
        int | None, option(SOLVING, "N", "Runs of each day. Default: 8 to 200, by the size of the history.")
    ] = None,
    seed: Seed = 0,
    service_level: ServiceLevel = None,
    stay_limit: StayLimit = None,
) -> None:
    """Show what a plan would have delivered on each past day, with the very calls that came.

    Example: `grand replay history.csv --staff plan.csv --patience 3min --within 20s --service-level 80%`
    """
    import numpy as np

    from grand.cli.loading import CARRIED_OVER, load
    from grand.cli.messages import progress_bar, say
    from grand.files.carry_over import carried_over, opening_hours
    from grand.files.intervals.staff_table import cycle_of, read_staff, staffed
    from grand.files.output.replay_table import replay_table
    from grand.files.past_days import replayable
    from grand.files.source import warning_lines
    from grand.methods.uncertain.replay import replay_request
    from grand.model.request import make_request

    inputs = [file.file, *([staff] if staff else [])]
    check_output(out, *inputs)
    _check_flags(file, staff)
    plan = None if staff is None else read_staff(staff)
    cycle = file.average or ("day" if plan is None else cycle_of(plan))
    if plan is not None and cycle_of(plan) != cycle:
        raise InputError(f"{inputs[1].name} has the staff of a {cycle_of(plan)}. Drop --average.")
    folded: dict[str, Any] = {"average": cycle, "uncertainty": "none", "carry_over": False}
    loaded = load(dataclasses.replace(file, **folded), need_agents=plan is None)
    assert loaded.past is not None
    queue = loaded.queue if plan is None else staffed(loaded.queue, loaded.clock, plan, cycle)
    past, warnings = replayable(loaded.past)
    say(*warning_lines([*warnings, *(plan.layout.warnings if plan else ())]))
    target, options = loaded.service_level(service_level), loaded.request(rows)
    options["stay_limit"] = loaded.duration(stay_limit, "--stay-limit")
    if options["report_every"] is None and plan is not None:
        options["report_every"] = float(np.median(plan.length)) / loaded.clock.unit
    edges, counts, closures = np.append(past.starts, queue.horizon or 0.0), past.counts, None
    if file.carry_over:
        queue, closures = carried_over(queue, loaded.days, loaded.clock, periodic=True)
        options["periodic"] = True
        say(CARRIED_OVER)
    if (horizon := queue.horizon or 0.0) > edges[-1]:
        edges, counts = np.append(edges, horizon), np.pad(counts, ((0, 0), (0, 1)))
    with progress_bar("Replaying") as progress:
        request = make_request(queue, progress=progress, **options)
        found = replay_request(request, edges, counts, replications, seed)
    *days, pooled = (opening_hours(one, closures or ()) for one in (*found.days, found.pooled))
    table = replay_table(days, pooled, past, loaded.clock, target)
    emit(
        table,
        out,
        subject=pooled,
        target=target,
        clock=loaded.clock,
        inputs=inputs,
        sources=loaded.sources,
    )


def _check_flags(file: FileOptions, staff: Path | None) -> None:
    if file.file.suffix.lower() == ".toml":
        raise InputError(
            f"{file.file.name} is a scenario, which has no past days. Give a table of their counts."
        )
    if file.uncertainty is not None:
        raise InputError("A replay has the days themselves in place of --uncertainty. Drop it.")
    if staff is None and file.agents is None:
        raise InputError("There is no staff to replay. Give --staff, as in --staff plan.csv, or --agents.")
    if staff is not None and file.agents is not None:
        raise InputError("--staff and --agents both say who is on duty. Give one.")
