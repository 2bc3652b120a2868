"""A replay of past days as a Table."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from grand.files.clock import Clock
from grand.files.output.result_table import measure_column, summary_table
from grand.files.output.table import Column, Figure, Table
from grand.files.parsing.values import counted
from grand.files.past_days import PastDays
from grand.model.measures import COLUMNS
from grand.model.result import Result

_WORST = 5


def replay_table(
    days: Sequence[Result], pooled: Result, past: PastDays, clock: Clock, target: float | None
) -> Table:
    """One row a day, the pool as the summary, and the worst days apart. `target` is a service level."""
    cycle, levels = past.cycle, np.array([day.summary["service_level"] for day in days])
    columns = [Column("day", "Day" if cycle == "day" else "Week from", "text", past.dates)]
    table = summary_table(pooled, clock)
    shown = {figure.key for figure in table.summary if figure.brief} - {"occupancy"}
    for name in (name for name in COLUMNS if name in pooled.summary and not COLUMNS[name].at_instant):
        columns.append(measure_column(name, [day.summary[name] for day in days], clock, brief=name in shown))
    summary = list(table.summary)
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
    worst = [dataclasses.replace(one, values=[one.values[i] for i in order]) for one in columns if one.brief]
    worst[0] = dataclasses.replace(worst[0], heading=f"Worst {cycle}s")
    more = [Table(worst, rows_key="worst_days"), *table.more]
    return Table(columns, summary, pooled.method, None, [*notes, *pooled.notes], "days", more)
