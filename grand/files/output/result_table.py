"""A Result, or a mapping of measures, as a Table."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from grand.files.clock import Clock, duration_text
from grand.files.output.table import Column, Figure, Table, time_column
from grand.model.checks import Floats
from grand.model.measures import COLUMNS
from grand.model.result import Result
from grand.model.steady import Steady

_BRIEF = ("arrivals", "mean_queue", "p_delay", "service_level", "mean_wait", "p_abandon", "occupancy")
# A smaller share of rows without arrivals is a quiet spell, and moves no average much.
_NOTABLY_CLOSED = 0.05
# Overtime is printed from this share of the time worked on duty.
_NOTABLE_OVERTIME = 0.05
_MOST_BRIEF_CLASSES = 5
_NOT_BY_CLASS = ("p_delay", "occupancy", "overtime")  # On the terminal.


def result_table(result: Result, clock: Clock) -> Table:
    """One row an interval, with durations in seconds. Measures that the method does not give are left out.

    With classes, each one's columns follow, and a further table has a line for each.
    """
    columns = [time_column(clock, result.time), *_measure_columns(result, clock)]
    columns.insert(1, Column("servers", "Agents", "count", result.servers.tolist()))
    for name, part in result.by_class.items():
        columns += [
            dataclasses.replace(
                column,
                key=f"{name}.{column.key}",
                heading=f"{name}: {column.heading.lower()}",
                brief=column.key == "service_level" and len(result.queue.classes) <= _MOST_BRIEF_CLASSES,
            )
            for column in _measure_columns(part, clock)
        ]
    table = dataclasses.replace(summary_table(result, clock), columns=columns)
    if (closed := float((result.arrivals == 0).mean())) < _NOTABLY_CLOSED:
        return table
    note = (
        f"Nobody arrives for {closed:.0%} of the time. Those hours count in the averages over time (the mean queue "
        "and the chance of waiting), but not in the service level, the mean wait or the share who abandon."
    )
    summary = [_over_closed_hours(figure) for figure in table.summary]
    return dataclasses.replace(table, summary=summary, notes=[*result.notes, note])


def summary_table(answer: Result | Steady, clock: Clock) -> Table:
    """The summary and the notes, and a line for each class."""
    table = Table((), summary_figures(answer, clock), answer.method, answer.error, answer.notes)
    if not (classes := answer.by_class):
        return table
    columns = [
        Column("class", "Class", "text", list(classes)),
        Column(
            "within", "On time within", "duration", [part.within * clock.unit for part in classes.values()]
        ),
    ]
    simulated = getattr(answer, "half_width", None) is not None
    lines = [{figure.key: figure for figure in summary_figures(part, clock)} for part in classes.values()]
    for key in (key for key in COLUMNS if any(key in line for line in lines)):
        blank = Figure(key, "", COLUMNS[key].unit, math.nan, math.nan, brief=False)
        alike = [line.get(key, blank) for line in lines]
        widths = [math.nan if figure.half_width is None else figure.half_width for figure in alike]
        heading = (
            "Mean queue" if key == "mean_queue" else COLUMNS[key].heading.replace("at start", "on average")
        )
        brief = key not in _NOT_BY_CLASS and any(figure.brief for figure in alike)
        values = [figure.value for figure in alike]
        columns.append(Column(key, heading, blank.kind, values, widths if simulated else None, brief))
    return dataclasses.replace(table, more=[Table(columns, rows_key="classes")])


def has_own_withins(answer: Result | Steady) -> bool:
    """Whether it adds up classes that are not all judged by its `within`."""
    return any(part.within != answer.within for part in answer.by_class.values())


def _measure_columns(result: Result, clock: Clock) -> Iterator[Column]:
    margins, brief = result.half_width, _brief_measures(result)
    for name in (name for name in COLUMNS if name in result.summary):
        widths = margins and getattr(margins, name)
        yield measure_column(name, getattr(result, name), clock, widths, brief=name in brief)


def measure_column(
    name: str, values: ArrayLike, clock: Clock, half_widths: Floats | None = None, brief: bool = True
) -> Column:
    """From values in the queue's time unit."""
    measure, scale = COLUMNS[name], clock.scale(COLUMNS[name].unit)
    widths = None if half_widths is None else (half_widths * scale).tolist()
    return Column(name, measure.heading, measure.unit, np.multiply(values, scale).tolist(), widths, brief)


def _brief_measures(answer: Result | Steady) -> set[str]:
    """Those that go to the terminal: the usual ones, and others where they matter."""
    queue, overtime = answer.queue, answer.summary.get("overtime", 0.0)
    matters = {
        "p_blocked": queue.waiting_room is not None,
        "overtime": isinstance(answer, Result)
        and overtime > _NOTABLE_OVERTIME * answer._sums["busy_time"].sum(),
        "mean_stay": answer.stay_limit,
        "p_long_stay": answer.stay_limit,
        "p_balk": queue.balking,
        "fresh_arrivals": queue.redial or queue.revisit,
    }
    return {*_BRIEF, *(name for name, shown in matters.items() if shown)}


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


def summary_figures(answer: Result | Steady, clock: Clock) -> list[Figure]:
    """The measures that the method gives, with durations in seconds."""
    wait = (
        "the time for their class" if has_own_withins(answer) else duration_text(answer.within * clock.unit)
    )
    words = {"within": f"within {wait}", "over": f"over {wait}", "long": "too long"}
    if not answer.within and not has_own_withins(answer):
        words |= {"within": "at once", "over": "at all"}
    if answer.stay_limit is not None:
        words["long"] = f"over {duration_text(answer.stay_limit * clock.unit)}"
    margins, brief, figures = getattr(answer, "half_width", None), _brief_measures(answer), []
    for name, (_, _, kind, _, label) in COLUMNS.items():
        if name in answer.summary:
            margin = margins and margins.summary[name] * clock.scale(kind)
            value = answer.summary[name] * clock.scale(kind)
            figures.append(Figure(name, label.format(**words), kind, value, margin, name in brief))
    return figures
