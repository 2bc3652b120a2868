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
from grand.files.days import Day, join_days
from grand.files.output.plan_table import plan_table, roster_table
from grand.model.notes import Note
from grand.model.profile import Profile
from grand.model.progress import Progress
from grand.planning.notes import ShortfallWarning
from grand.planning.plans import Plan, Roster, Staffing, verdict_on

Planned = TypeVar("Planned", Plan, Roster)


def plan_days(loaded: Loaded, plan: Callable[[Day, Progress], Planned]) -> Planned:
    """Call `plan` on each day under one progress bar, and join the plans."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ShortfallWarning)  # `emit_plan` says it by the clock.
        days, plans = loaded.days, each_day(loaded, plan, "Planning")
    if len(plans) == 1:
        return plans[0]
    rivals = [one.erlang_c for one in plans if one.erlang_c]
    fields: dict[str, Any] = _joined(plans, loaded) | {
        "erlang_c": Staffing(**_joined(rivals, loaded)) if len(rivals) == len(plans) else None,
        "notes": _joined_notes(plans, days),
    }
    if rosters := [one for one in plans if isinstance(one, Roster)]:
        fields |= _joined_shifts(rosters, days)
    return dataclasses.replace(plans[0], **fields)


def emit_plan(plan: Plan | Roster, loaded: Loaded, out: OutputOptions, *inputs: Path) -> None:
    table = plan_table(plan, loaded.clock) if isinstance(plan, Plan) else roster_table(plan, loaded.clock)
    emit(table, out, subject=plan, clock=loaded.clock, inputs=[loaded.path, *inputs], sources=loaded.sources)
    if plan.shortfalls:
        first = plan.shortfalls[0]
        where = "" if first.row is None else f" The first is at {loaded.clock.label(first.start)}."
        say(f"Warning: This is a best effort, with the {verdict_on(plan)}.{where} {first.reason}")


def _joined(plans: Sequence[Staffing], loaded: Loaded) -> dict[str, Any]:
    """The fields of one Staffing on the clock of the whole file."""
    days = loaded.days
    time = np.concatenate([plan.time + day.offset for plan, day in zip(plans, days, strict=True)])
    servers = np.concatenate([plan.servers for plan in plans])
    whole = loaded.queue.replace(servers=Profile(time, servers.tolist()))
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


def _joined_notes(plans: Sequence[Plan | Roster], days: Sequence[Day]) -> tuple[Note, ...]:
    notes = [Note("Each day is planned on its own, and a target over the horizon holds for each.")]
    for note in dict.fromkeys(note for plan in plans for note in plan.notes):
        having = [day for plan, day in zip(plans, days, strict=True) if note in plan.notes]
        others = f" and {len(having) - 1:,} more" * (len(having) > 1)
        which = f"On the day from {having[0].clock.label(0)}{others}: " * (len(having) < len(days))
        notes.append(note.reworded(which + note.template))
    return tuple(notes)
