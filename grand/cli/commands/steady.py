"""`grand steady`."""

from typing import Annotated

import grand
from grand.cli.options import (
    QUEUE,
    SOLVING,
    Interarrival,
    OutputOptions,
    Patience,
    WaitingRoom,
    Within,
    option,
)
from grand.cli.output import check_output, emit


def command(
    calls: Annotated[float, option(QUEUE, "N", "Arrivals in the time `--per`.")],
    per: Annotated[str, option(QUEUE, "TIME", "The time in which the calls arrive, such as `30min`.")],
    service: Annotated[
        str, option(QUEUE, "LAW", "Handling time: `4min`, or a shape such as `lognormal:4min:scv=1.5`.")
    ],
    agents: Annotated[float, option(QUEUE, "N", "Agents on duty.")],
    out: OutputOptions,
    within: Within = None,
    patience: Patience = None,
    waiting_room: WaitingRoom = None,
    interarrival: Interarrival = None,
    method: Annotated[
        str,
        option(SOLVING, "NAME", "`auto` (the default), or a formula such as `erlang`, `kimura` or `tga_g`."),
    ] = "auto",
) -> None:
    """Compute the long-run measures for steady demand: an Erlang calculator, and more.

    Example: `grand steady --calls 100 --per 30min --service 3min --agents 14 --within 20s`
    """
    from grand.cli.messages import progress_bar, use_time_unit
    from grand.files.clock import Clock
    from grand.files.options import Overrides
    from grand.files.output.result_table import summary_figures
    from grand.files.output.table import Table
    from grand.files.overrides import queue_changes
    from grand.files.parsing.laws import parse_law
    from grand.files.parsing.values import parse_duration, parse_length
    from grand.model import checks

    check_output(out, pictures=False)
    # With --per as the time unit, arrivals and abandonments are counts in that time.
    unit = parse_length(per, "--per")
    use_time_unit(unit)
    fields = queue_changes(
        Overrides(agents=agents, waiting_room=waiting_room, interarrival=interarrival), unit
    )
    if patience is not None and patience.strip().lower() != "none":
        fields["patience"] = parse_law(patience, "--patience", unit)
    queue = grand.Queue(
        arrival_rate=checks.non_negative(calls, "--calls"),
        service=parse_law(service, "--service", unit),
        **fields,
    )
    wait = 0.0 if within is None else parse_duration(within, "--within") / unit
    with progress_bar():
        steady = grand.steady_state(queue, method=method, within=wait)
    summary = summary_figures(steady.summary, Clock(unit), wait, blocking=waiting_room is not None)
    notes = [f"The method is {steady.formula}.", *steady.notes]
    emit(Table(summary=summary, method=steady.method, error=steady.error, notes=notes), out)
