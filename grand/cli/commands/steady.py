"""`grand steady`."""

from typing import Annotated, Any

import grand
from grand.cli.options import QUEUE, SOLVING, OutputOptions, Within, flag_group, option
from grand.cli.output import check_output, emit
from grand.files.queue_options import queue_changes, queue_flags

SteadyFlags: Any = flag_group(QUEUE, queue_flags(steady=True), required=("service", "agents"))


def command(
    calls: Annotated[float, option(QUEUE, "N", "Arrivals in the time `--per`.")],
    per: Annotated[str, option(QUEUE, "TIME", "The time in which the calls arrive, such as `30min`.")],
    fields: SteadyFlags,
    out: OutputOptions,
    within: Within = None,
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
    from grand.files.output.result_table import summary_figures
    from grand.files.output.table import Table
    from grand.files.parsing.values import parse_duration, parse_length
    from grand.model import checks

    check_output(out, pictures=False)
    # With --per as the time unit, arrivals and abandonments are counts in that time.
    unit = parse_length(per, "--per")
    use_time_unit(unit)
    queue = grand.Queue(
        arrival_rate=checks.non_negative(calls, "--calls"), **queue_changes(vars(fields), unit)
    )
    wait = 0.0 if within is None else parse_duration(within, "--within") / unit
    with progress_bar():
        steady = grand.steady_state(queue, method=method, within=wait)
    summary = summary_figures(steady.summary, Clock(unit), wait, blocking=queue.waiting_room is not None)
    notes = [f"The method is {steady.formula}.", *steady.notes]
    emit(Table(summary=summary, method=steady.method, error=steady.error, notes=notes), out)
