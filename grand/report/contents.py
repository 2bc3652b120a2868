"""What a picture or a report holds, and that of one Result."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from grand.files.clock import Clock
from grand.files.output.result_table import measure_column, result_table
from grand.files.output.table import Column, Figure, time_column
from grand.methods.uncertain.outlook import outlook
from grand.model.queue import laws_of
from grand.model.result import Result
from grand.report import series, words
from grand.report.axis import Axis
from grand.report.drawing import Panel
from grand.report.panels import result_panels
from grand.report.targets import Levels

# A browser takes seconds to lay out more.
MOST_TABLE_ROWS = 3000
_POOLED_COLUMNS = ("arrivals", "service_level", "mean_wait", "p_abandon", "mean_queue", "occupancy")
_LAST_COLUMNS = ("mean_queue", "p_delay", "occupancy")
_FIRST_FIGURES = (
    "service_level",
    "mean_wait",
    "p_abandon",
    "p_blocked",
    "p_balk",
    "p_long_stay",
    "arrivals",
    "occupancy",
    "mean_queue",
)


@dataclass(frozen=True)
class Listing:
    """A table with its heading, and a sentence on how to read it."""

    heading: str
    columns: Sequence[Column]
    caption: str = ""


def brief_listing(heading: str, columns: Sequence[Column], caption: str = "") -> Listing:
    """With the columns that the terminal shows."""
    return Listing(heading, [column for column in columns if column.brief], caption)


@dataclass(frozen=True, kw_only=True)
class Contents:
    """A picture shows the `panels` alone. `alerts` are what a reader must not miss."""

    kind: str
    extent: str = ""
    alerts: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    findings: Sequence[str] = ()
    panels: Sequence[Panel] = ()
    axis_note: str = ""
    listings: Sequence[Listing] = ()
    # Listings that go first, and take solves that a picture does not need.
    dear_listings: Callable[[], Sequence[Listing]] = tuple
    assumptions: Sequence[str] = ()
    notes: Sequence[str] = ()


def result_contents(
    result: Result, clock: Clock | None, targets: Levels, rival: Result | None = None
) -> Contents:
    """`targets` are levels to draw in the panels of their measures."""
    axis, level = Axis(result, clock), targets.get("service_level")
    table = result_table(result, clock or Clock(1.0))
    figures = {figure.key: figure for figure in table.summary if figure.brief}
    if not any(laws_of(result.queue, "patience")):
        figures.pop("p_abandon", None)
    shown = [figures[name] for name in _FIRST_FIGURES if name in figures]
    # A phone shows only the first few.
    columns = sorted(
        (column for column in table.columns if column.brief), key=lambda c: c.key in _LAST_COLUMNS
    )
    return Contents(
        kind="Queue report",
        extent=words.extent(result, axis),
        figures=shown
        + [figure for figure in figures.values() if figure not in shown][: max(6 - len(shown), 0)],
        findings=[
            *(outlook(result) if rival is None else ()),
            *words.findings(result, axis, None if level is None or level.overall else level.value),
        ],
        panels=result_panels(result, axis, targets, rival),
        axis_note=words.axis_note(axis),
        listings=[
            *(brief_listing("Class by class", part.columns) for part in table.more),
            _rows(columns) if len(result.time) <= MOST_TABLE_ROWS else _pooled_rows(result, axis),
        ],
        assumptions=[*words.assumptions(result, axis), words.method_sentence(result)],
        notes=table.notes,
    )


def _rows(columns: Sequence[Column]) -> Listing:
    caption = (
        "The agents, the queue and the chance of a wait are those at the start of the interval. The service "
        "level, the wait and the share who abandon are for those who arrive in it."
    )
    return Listing("Interval by interval", columns, caption)


def _pooled_rows(result: Result, axis: Axis) -> Listing:
    clock = axis.clock or Clock(1.0)
    staff = axis.mean(series.staff(result.queue, axis), axis.lengths)
    staff[np.isinf(result.servers[axis.firsts])] = np.inf
    columns = [
        dataclasses.replace(time_column(clock, axis.starts[axis.firsts]), heading="From"),
        Column("servers", "Agents", "number", staff.tolist()),
    ]
    for name in (name for name in _POOLED_COLUMNS if name in result.summary):
        column = measure_column(name, series.measure(result, name, axis), clock)
        columns.append(dataclasses.replace(column, heading="Mean queue") if name == "mean_queue" else column)
    caption = (
        f"There are {len(result.time):,} intervals, so each row here covers {axis.pool}. "
        "A spreadsheet (-o result.xlsx) holds every interval."
    )
    return Listing("Table", columns, caption)
