"""`grand staff`."""

from typing import Annotated

import grand
from grand.cli.options import Initial, OutputOptions, Tol, option
from grand.cli.output import check_output
from grand.cli.targets import DemandOptions, ExactMethod, Shrinkage, TargetOptions, target_of
from grand.model.errors import InputError

_EACH = "One number, or one for each interval, as in `2,2,3`."


def command(
    file: DemandOptions,
    aims: TargetOptions,
    out: OutputOptions,
    min_agents: Annotated[str | None, option("The staff", "N", f"The fewest on duty. {_EACH}")] = None,
    max_agents: Annotated[str | None, option("The staff", "N", f"The most on duty. {_EACH}")] = None,
    shrinkage: Shrinkage = "0",
    overtime_cost: Annotated[
        float,
        option("The staff", "FACTOR", "What an hour of overtime costs, in hours on duty. Default: 1.5."),
    ] = 1.5,
    change_cost: Annotated[
        str | None,
        option(
            "The staff",
            "TIME",
            "What adding or removing an agent costs, in time on duty. Default: half the mean handling time.",
        ),
    ] = None,
    max_change: Annotated[
        int | None, option("The staff", "N", "The most agents added or removed from an interval to the next.")
    ] = None,
    method: ExactMethod = "auto",
    initial: Initial = None,
    tol: Tol = None,
) -> None:
    """Find the cheapest staff that meets a target, and show Erlang C's plan beside it.

    Example: `grand staff calls.csv --patience 3min --service-level 80% --within 20s --shrinkage 30%`
    """
    from grand.cli.loading import load
    from grand.cli.plan_days import bounds_when_closed, emit_plan, plan_days
    from grand.files.parsing.values import parse_duration, parse_share

    check_output(out, file.file)
    if file.agents is not None:
        raise InputError(
            "`grand staff` chooses the agents. Drop --agents, or give --min-agents or --max-agents."
        )
    lost = parse_share(shrinkage, "--shrinkage")
    least, most = _counts(min_agents, "--min-agents"), _counts(max_agents, "--max-agents")
    loaded = load(file, need_agents=False)
    target, interval = target_of(aims, loaded), loaded.duration(aims.interval, "--interval")
    change = None if change_cost is None else parse_duration(change_cost, "--change-cost") / loaded.clock.unit
    if loaded.closures:
        least, most = bounds_when_closed(loaded, interval, least, most)
    plan = plan_days(
        loaded,
        lambda day, progress: grand.staff(
            day.queue,
            target,
            interval,
            loaded.periodic,
            min_servers=least,
            max_servers=most,
            shrinkage=lost,
            overtime_cost=overtime_cost,
            change_cost=change,
            max_change=max_change,
            method=method,
            initial=initial,
            tol=tol,
            progress=progress,
        ),
    )
    emit_plan(plan, loaded, out)


def _counts(text: str | None, flag: str) -> float | list[float] | None:
    from grand.files.parsing.values import parse_amount

    if text is None:
        return None
    counts = [parse_amount(part.strip(), flag) for part in text.split(",")]
    return counts[0] if len(counts) == 1 else counts
