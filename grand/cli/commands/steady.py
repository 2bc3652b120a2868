"""`grand steady`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import grand
from grand.cli.options import QUEUE, SOLVING, OutputOptions, Within, flag_group, option
from grand.cli.output import check_output, emit
from grand.cli.targets import LimitOptions, Shrinkage, targets_given
from grand.files.queue_options import queue_changes, queue_flags
from grand.model.errors import InputError

if TYPE_CHECKING:
    from grand.files.output.table import Figure

SteadyFlags: Any = flag_group(QUEUE, queue_flags(steady=True), required=("service",))


def command(
    fields: SteadyFlags,
    aims: LimitOptions,
    out: OutputOptions,
    calls: Annotated[float | None, option(QUEUE, "N", "Arrivals in the time `--per`.")] = None,
    per: Annotated[
        str | None, option(QUEUE, "TIME", "The time in which the calls arrive, such as `30min`.")
    ] = None,
    within: Within = None,
    shrinkage: Shrinkage = "0",
    method: Annotated[
        str,
        option(SOLVING, "NAME", "`auto` (the default), or a formula such as `erlang`, `kimura` or `tga_g`."),
    ] = "auto",
) -> None:
    """Compute the long run of steady demand, or the agents or the most calls for a target: an Erlang calculator.

    Example: `grand steady --calls 100 --per 30min --service 3min --service-level 80% --within 20s`
    """
    from grand.cli.messages import progress_bar, use_time_unit
    from grand.files.clock import Clock
    from grand.files.output.result_table import summary_table
    from grand.files.parsing.values import parse_length, parse_share
    from grand.planning.problem import checked_shrinkage
    from grand.planning.steady import SteadyLimits

    check_output(out, pictures=False)
    if calls is not None and per is None:
        raise InputError("--calls needs --per, the time in which they arrive, as in --per 30min.")
    # With --per as the time unit, arrivals and abandonments are counts in that time.
    unit = parse_length(per or "1h", "--per")
    use_time_unit(unit)
    queue, wait = _queue(fields, calls, within, unit)
    stay = None if aims.stay_limit is None else parse_length(aims.stay_limit, "--stay-limit") / unit
    target = targets_given(aims, queue, unit, wait)
    lost = checked_shrinkage(parse_share(shrinkage, "--shrinkage"))
    missing = (calls is None) + (queue.servers is None)
    if missing > bool(target):
        raise InputError(
            "Give two of --calls, --agents and a target, such as --service-level 80% --within 20s. "
            "`grand steady` finds the third."
        )
    if aims.confidence is not None and not target:
        raise InputError("--confidence is the share of days that must meet a target. Give one, or drop it.")
    fraction, notes = None, []
    with progress_bar(searching=bool(missing)):
        if not target:
            steady = grand.steady_state(queue, method=method, within=wait, stay_limit=stay)
        elif queue.servers is None:
            found = grand.steady_staff(queue, target, method=method)
            steady, fraction = found.result, found.fractional_servers
        elif calls is None:
            steady = grand.steady_capacity(queue, target, method=method).result
        else:
            excess, stable = SteadyLimits(queue, target, method).excess(queue)
            steady = stable or grand.steady_state(queue, method=method, within=wait, stay_limit=stay)
            notes = [f"The target is {'missed' if excess.max() > 0 else 'met'}."]
    table = summary_table(steady, Clock(unit))
    figures = _figures(steady.queue, fraction, lost, None if calls is not None else per or "1h")
    notes += [f"The method is {steady.formula}.", *steady.notes]
    summary = [*figures, *table.summary] if missing else [*table.summary, *figures]
    emit(dataclasses.replace(table, summary=summary, notes=notes), out)


def _queue(
    fields: Any, calls: float | None, within: str | None, unit: float
) -> tuple["grand.Queue", float | None]:
    """With the wait that is on time for those whose class has none of its own."""
    from grand.files.class_flags import class_flags
    from grand.files.parsing.values import parse_duration
    from grand.model import checks

    flags, classes = class_flags(vars(fields) | {"within": within})
    if flags["service"] is None:
        raise InputError(
            "--service is given only for some classes. Add one for the rest, as in --service 4min."
        )
    queue = grand.Queue(arrival_rate=checks.non_negative(calls or 0, "--calls"), **queue_changes(flags, unit))
    wait = None if flags["within"] is None else parse_duration(flags["within"], "--within") / unit
    return classes.applied(queue, unit), wait


def _figures(
    queue: "grand.Queue", fraction: float | None, shrinkage: float, per: str | None
) -> list["Figure"]:
    """`fraction` is given if the agents were found, and `per` if the calls were."""
    from grand.files.output.table import Figure

    servers = queue.servers if fraction is None else fraction
    return [
        Figure("servers", "Agents needed", "count", queue.servers, brief=fraction is not None),
        Figure("fractional_servers", "Agents as a fraction", "number", servers, brief=fraction is not None),
        Figure(
            "headcount", "Headcount with shrinkage", "number", servers / (1 - shrinkage), brief=shrinkage > 0
        ),
        Figure(
            "calls",
            f"Most calls per {per}" if per else "Calls",
            "number",
            queue.arrival_rate,
            brief=bool(per),
        ),
    ]
