"""A replay of past days as a Table."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from grand.files.clock import Clock
from grand.files.output.result_table import summary_figures
from grand.files.output.table import Column, Figure, Table
from grand.files.parsing.values import counted
from grand.files.past_days import PastDays
from grand.model.measures import COLUMNS
from grand.model.result import Result

_SHOWN = ("arrivals", "service_level", "mean_wait", "p_abandon")
_WORST = 5


def replay_table(
    days: Sequence[Result], pooled: Result, past: PastDays, clock: Clock, target: float | None
) -> Table:
    """One row a day, the pool as the summary, and the worst days apart. `target` is a service level."""
    cycle, levels = past.cycle, np.array([day.summary["service_level"] for day in days])
    columns = [Column("day", "Day" if cycle == "day" else "Week from", "text", past.dates)]
    for name, (_, _, kind, heading, _) in COLUMNS.items():
        if name in pooled.summary and not COLUMNS[name].at_instant:
            scale = clock.unit if kind == "duration" else 1.0
            values = [day.summary[name] * scale for day in days]
            columns.append(Column(name, heading, kind, values, brief=name in _SHOWN))
    summary = summary_figures(pooled.summary, clock, pooled.within, pooled.half_width.summary)
    tenth = pooled.summary_quantile("service_level", 0.1)
    summary.append(Figure("service_level_tenth", f"Service level, worst {cycle} in ten", "share", tenth))
    notes = [
        f"The summary pools the {counted(len(days), cycle)}, and its totals are those of a mean {cycle}."
    ]
    if target is not None:
        missed = [int((day.service_level < target).sum()) for day in days]
        columns.append(Column("intervals_missed", "Intervals missed", "count", missed))
        met = f"{cycle.capitalize()}s that meet {100 * target:g}%"
        summary.append(Figure("days_met", met, "share", float(np.mean(~(levels < target)))))
        summary.append(
            Figure("days_met_throughout", f"{met} throughout", "share", missed.count(0) / len(days))
        )
    order = np.argsort(levels, kind="stable")[:_WORST].tolist()
    worst = [
        Column(
            one.key,
            f"Worst {cycle}s" if one.key == "day" else one.heading,
            one.kind,
            [one.values[i] for i in order],
        )
        for one in columns
        if one.brief
    ]
    more = [Table(worst, rows_key="worst_days")]
    return Table(columns, summary, pooled.method, None, [*notes, *pooled.notes], "days", more)
