"""Planning a loaded file day by day, and showing the plan. Import this inside a command, since it loads numpy."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from grand.cli.loading import Loaded
from grand.cli.messages import say
from grand.cli.options import OutputOptions
from grand.cli.output import emit
from grand.cli.results import each_day
from grand.files.carry_over import Closures, closed_rows, opening_hours
from grand.files.days import Day, join_days, joined_notes, with_horizon
from grand.files.output.plan_table import plan_table
from grand.model.notes import Note
from grand.model.profile import Profile
from grand.model.progress import Progress
from grand.model.timeline import step_at
from grand.planning.notes import ShortfallWarning
from grand.planning.plans import Plan, Proposal, Roster, Staffing, verdict_on
from grand.planning.problem import planning_request
from grand.planning.staffing.staff import checked_bounds

Planned = TypeVar("Planned", Plan, Roster)
Staffed = TypeVar("Staffed", bound=Staffing)


def plan_days(loaded: Loaded, plan: Callable[[Day, Progress], Planned]) -> Planned:
    """Call `plan` on each day under one progress bar, and join the plans. Ctrl-C leaves out the later days."""
    plans: list[Planned] = []

    def keep(day: Day, progress: Progress) -> None:
        plans.append(plan(day, progress))
        if plans[-1].interrupted:
            raise KeyboardInterrupt

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ShortfallWarning)  # `emit_plan` says it by the clock.
        try:
            each_day(loaded, keep, "Planning", searching=True)
        except KeyboardInterrupt:
            if not plans:
                raise
    whole: Planned = (
        _opening_hours(plans[0], loaded.closures) if len(plans) == 1 else _joined_plan(plans, loaded)
    )
    if left := len(loaded.days) - len(plans):
        note = Note(
            f"The search was interrupted, so the last {left:,} of the days have no plan.", topic="interrupted"
        )
        return dataclasses.replace(whole, notes=(note, *whole.notes), interrupted=True)
    return whole


def _joined_plan(plans: Sequence[Planned], loaded: Loaded) -> Planned:
    days: Sequence[Day] = loaded.days[: len(plans)]
    rivals = [one.erlang_c for one in plans if one.erlang_c]
    apart = Note("Each day is planned on its own, and a target over the horizon holds for each.")
    fields: dict[str, Any] = _joined(plans, loaded) | {
        "erlang_c": Staffing(**_joined(rivals, loaded)) if len(rivals) == len(plans) else None,
        "notes": (apart, *joined_notes([one.notes for one in plans], days)),
        "interrupted": any(one.interrupted for one in plans),
    }
    if rosters := [one for one in plans if isinstance(one, Roster)]:
        fields |= _joined_shifts(rosters, days)
    return dataclasses.replace(plans[0], **fields)


def emit_plan(plan: Plan | Roster, loaded: Loaded, out: OutputOptions, *inputs: Path) -> None:
    table = plan_table(plan, loaded.clock)
    emit(table, out, subject=plan, clock=loaded.clock, inputs=[loaded.path, *inputs], sources=loaded.sources)
    if plan.shortfalls:
        first = plan.shortfalls[0]
        where = "" if first.row is None else f" The first is at {loaded.clock.label(first.start)}."
        say(f"Warning: This is a best effort, with the {verdict_on(plan)}.{where} {first.reason}")
    if plan.interrupted:
        raise KeyboardInterrupt  # For the exit status, now that the plan is out.


def bounds_when_closed(loaded: Loaded, interval: float | None, least: Any, most: Any) -> tuple[Any, Any]:
    """The floor and the ceiling for every interval, from those for the open ones."""
    closed = closed_rows(planning_request(loaded.queue, interval, {}).edges, loaded.closures)
    bounds = np.zeros((2, len(closed)))
    bounds[:, ~closed] = checked_bounds(least, most, int((~closed).sum()))
    return bounds[0], bounds[1]


def _opening_hours(plan: Staffed, closures: Closures) -> Staffed:
    """Without the intervals in which the queue is closed."""
    if not closures:
        return plan
    horizon = plan.result.queue.horizon or 0.0
    closed = closed_rows(np.append(plan.result.time, horizon), closures)
    rows, slots = np.cumsum(~closed) - 1, ~closed[step_at(plan.result.time, plan.time, horizon)]
    fields: dict[str, Any] = {
        "time": plan.time[slots],
        "servers": plan.servers[slots],
        "result": opening_hours(plan.result, closures),
        "shortfalls": tuple(
            dataclasses.replace(miss, row=miss.row and int(rows[miss.row])) for miss in plan.shortfalls
        ),
    }
    if isinstance(plan, Proposal) and plan.erlang_c:
        fields["erlang_c"] = _opening_hours(plan.erlang_c, closures)
    return dataclasses.replace(plan, **fields)


def _joined(plans: Sequence[Staffing], loaded: Loaded) -> dict[str, Any]:
    """The fields of one Staffing on the clock of the whole file."""
    days = loaded.days[: len(plans)]
    time = np.concatenate([plan.time + day.offset for plan, day in zip(plans, days, strict=True)])
    servers = np.concatenate([plan.servers for plan in plans])
    whole = loaded.queue.replace(servers=Profile(time, servers.tolist()))
    if len(days) < len(loaded.days):
        whole = with_horizon(whole, days[-1].end)
    firsts = np.cumsum([0, *(len(plan.result.time) for plan in plans)]).tolist()
    shortfalls = [
        dataclasses.replace(
            miss,
            row=None if miss.row is None else first + miss.row,
            start=miss.start + day.offset,
            end=miss.end + day.offset,
        )
        for plan, day, first in zip(plans, days, firsts, strict=False)
        for miss in plan.shortfalls
    ]
    return {
        "time": time,
        "servers": servers,
        "server_time": sum(plan.server_time for plan in plans),
        "cost": sum(plan.cost for plan in plans),
        "result": join_days([plan.result for plan in plans], days, whole),
        "shortfalls": tuple(shortfalls),
    }


def _joined_shifts(rosters: Sequence[Roster], days: Sequence[Day]) -> dict[str, Any]:
    return {
        "shifts": tuple(
            dataclasses.replace(shift, start=shift.start + day.offset)
            for roster, day in zip(rosters, days, strict=True)
            for shift in roster.shifts
        ),
        "counts": np.concatenate([roster.counts for roster in rosters]),
        "lower_bound": sum(roster.lower_bound for roster in rosters),
        "timed_out": any(roster.timed_out for roster in rosters),
    }
