"""A Result, or a mapping of measures, as a Table."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from grand.files.clock import Clock, duration_text
from grand.files.output.table import Column, Figure, Table, time_column
from grand.model.measures import COLUMNS

if TYPE_CHECKING:
    from grand.model.result import Result

BRIEF = ("arrivals", "mean_queue", "p_delay", "service_level", "mean_wait", "p_abandon", "occupancy")
# A smaller share of rows without arrivals is a quiet spell, and moves no average much.
_NOTABLY_CLOSED = 0.05
# Overtime is printed from this share of the time worked on duty.
_NOTABLE_OVERTIME = 0.05


def result_table(result: Result, clock: Clock) -> Table:
    """One row an interval, with durations in seconds. Measures that the method does not give are left out."""
    columns = [time_column(clock, result.time)]
    margins = result.half_width
    room = result.queue.waiting_room is not None
    long_hours = result.summary.get("overtime", 0.0) > _NOTABLE_OVERTIME * result._sums["busy_time"].sum()
    for name, (_, _, kind, heading, _) in COLUMNS.items():
        if name in result.summary:
            scale = clock.unit if kind == "duration" else 1.0
            values = (getattr(result, name) * scale).tolist()
            widths = None if margins is None else (getattr(margins, name) * scale).tolist()
            columns.append(Column(name, heading, kind, values, widths, _is_brief(name, room, long_hours)))
    columns.insert(1, Column("servers", "Agents", "count", result.servers.tolist()))
    summary = summary_figures(
        result.summary, clock, result.within, margins and margins.summary, blocking=room, overtime=long_hours
    )
    if (closed := float((result.arrivals == 0).mean())) < _NOTABLY_CLOSED:
        return Table(columns, summary, result.method, result.error, result.notes)
    note = (
        f"Nobody arrives for {closed:.0%} of the time. Those hours count in the averages over time (the mean queue "
        "and the chance of waiting), but not in the service level, the mean wait or the share who abandon."
    )
    summary = [_over_closed_hours(figure) for figure in summary]
    return Table(columns, summary, result.method, result.error, [*result.notes, note])


def misses_sentence(result: Result, target: float) -> str:
    """In how many rows the service level is under a target."""
    known = [level for level in result.service_level.tolist() if not math.isnan(level)]
    missed = sum(level < target - 1e-9 for level in known)
    return (
        f"The service level is under the target of {100 * target:g}% in {f'{missed:,}' if missed else 'none'} "
        f"of the {len(known):,} intervals with arrivals."
    )


def _over_closed_hours(figure: Figure) -> Figure:
    """With nobody on duty the chance of waiting is 100%, so its average says little and is not printed."""
    if not COLUMNS[figure.key].at_instant:
        return figure
    heading = f"{figure.heading.removesuffix(' (time average)')} (closed hours included)"
    return dataclasses.replace(figure, heading=heading, brief=figure.brief and figure.key != "p_delay")


def summary_figures(
    measures: Mapping[str, float],
    clock: Clock,
    within: float,
    half_widths: Mapping[str, float] | None = None,
    *,
    blocking: bool = False,
    overtime: bool = False,
    stay_limit: float | None = None,
) -> list[Figure]:
    """The known measures in a mapping, with durations in seconds. The flags put two more on the terminal."""
    wait = duration_text(within * clock.unit)
    words = (
        {"within": f"within {wait}", "over": f"over {wait}"}
        if within
        else {"within": "at once", "over": "at all"}
    )
    words["long"] = "too long" if stay_limit is None else f"over {duration_text(stay_limit * clock.unit)}"
    figures = []
    for name, (_, _, kind, _, label) in COLUMNS.items():
        if name in measures:
            scale = clock.unit if kind == "duration" else 1.0
            margin = None if half_widths is None else half_widths[name] * scale
            brief = _is_brief(name, blocking, overtime)
            figures.append(Figure(name, label.format(**words), kind, measures[name] * scale, margin, brief))
    return figures


def _is_brief(name: str, blocking: bool, overtime: bool) -> bool:
    return name in BRIEF or (blocking and name == "p_blocked") or (overtime and name == "overtime")
