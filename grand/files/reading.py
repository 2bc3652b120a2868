"""`read_queue`: the one way from a planner's file to a Queue."""

from __future__ import annotations

import dataclasses
import math
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from grand.files.class_flags import class_flags
from grand.files.clock import duration_text
from grand.files.days import Day
from grand.files.intervals.table_queue import table_source
from grand.files.options import TABLE_FLAGS, TableOptions, described
from grand.files.parsing.values import parse_length
from grand.files.queue_options import queue_changes, queue_flags
from grand.files.source import Source
from grand.files.spelling import flag
from grand.model.errors import InputError
from grand.model.queue import Queue

MINUTE = 60.0


def read_queue(
    source: Any,
    *,
    time_unit: str | None = None,
    service: Any = None,
    patience: Any = None,
    agents: Any = None,
    interarrival: Any = None,
    waiting_room: int | None = None,
    shift_end: str | None = None,
    **options: Any,
) -> Queue:
    """Read a queue from a table with one row an interval, or from a TOML scenario.

    Time 0 is the start of the first row. Between days that are closed overnight nobody arrives and the last
    staff stay. Whatever had to be assumed about the table is raised as a `UserWarning`. Each keyword is the
    command line's flag of the same name, and messages call it so. `columns` and `where` are mappings, and a value
    in `where` may be a list.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV or Excel file, a DataFrame laid out likewise, or a file whose name ends in `.toml`.
    time_unit : str, optional
        The unit of the queue's times, such as "s" or "h". By default minutes, or a scenario's own unit.
    service, patience, interarrival : str, or whatever Queue takes
        Text such as "4min" or "lognormal:4min:scv=1.5". A shape with no mean takes the means in the table.
    agents, waiting_room, shift_end
        Queue's `servers`, `waiting_room` and `shift_end`. All these replace what the file says.
    balking, redial, revisit, concurrency : str, or whatever Queue takes
        Text such as "10%", "40%:5min" and "1,1.17,1.33".
    uncertainty : str, DayFactor or Outcomes
        "history" learns it from the days that `average` folds. "10%" is a `DayFactor`, and "10%:1d" one with `every`.
    priority : str or sequence of str
        The classes, the highest first: values in `class_column`, headings of columns of counts, or with their
        shares, as in "urgent=10%,rest=90%". `service` and `patience` may then be mappings from class to law.

    Other Parameters
    ----------------
    {table_options}

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"time": ["9:00", "9:30"], "calls": [60, 90], "aht": [240, 240]})
    >>> read_queue(frame, agents=12)
    Queue(horizon=60.0, arrival_rate=(2.0, 3.0), servers=12, service=Exponential(mean=4.0))
    """
    for name in options.keys() - TABLE_FLAGS.keys() - queue_flags().keys():
        hint = f"Its options for tables are {', '.join(TABLE_FLAGS)}."
        raise InputError(
            f"read_queue has no option {name!r}. {'Give servers as agents.' if name == 'servers' else hint}"
        )
    options |= {"service": service, "patience": patience, "agents": agents, "interarrival": interarrival}
    options |= {"waiting_room": waiting_room, "shift_end": shift_end}
    unit = None if time_unit is None else parse_length(time_unit, "time_unit")
    found = read_source(source, options, unit=unit)
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    return found.queue


read_queue.__doc__ = (read_queue.__doc__ or "").replace("{table_options}", described(TABLE_FLAGS))


def read_source(
    source: Any, given: Mapping[str, Any], *, unit: float | None = None, need_agents: bool = True
) -> Source:
    """The queue with its clock. `given` has the keywords of `read_queue`, and may have None for any.

    Unless `need_agents`, a table's column of agents is passed over.
    """
    options = TableOptions(**{name: given[name] for name in TABLE_FLAGS if given.get(name) is not None})
    given, classes = class_flags(given)
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml":
        return classes.applied_to_all(_scenario_source(Path(source), options, given, unit))
    return classes.applied_to_all(table_source(source, options, given, unit or MINUTE, need_agents))


def _scenario_source(
    path: Path, options: TableOptions, overrides: Mapping[str, Any], unit: float | None
) -> Source:
    from grand.files.scenario import read_scenario

    for name, value in vars(options).items():
        if value not in (None, {}) and name != "encoding":
            raise InputError(f"{flag(name)} is for tables, and {path.name} is a scenario. Drop it.")
    scenario = read_scenario(path, options.encoding)
    clock = scenario.clock
    if unit is not None and not math.isclose(unit, clock.unit):
        raise InputError(f"{path.name} has its own time unit, {duration_text(clock.unit)}. Drop time_unit.")
    changes = queue_changes(overrides, clock.unit)
    if scenario.queue.classes:  # A flag for all customers replaces what the file says of each class.
        replaced = dict.fromkeys(changes.keys() & {"service", "patience"})
        changes["classes"] = [dataclasses.replace(one, **replaced) for one in scenario.queue.classes]
    queue = scenario.queue.replace(**changes)
    extent = (
        "in which nothing varies"
        if queue.horizon is None
        else f"of {duration_text(queue.horizon * clock.unit)}"
    )
    start = "" if clock.start is None else f" from {clock.label(0)}"
    lines = (f"Read {path.name}: a scenario {extent}{start}.",)
    return Source(queue, clock, (Day(queue, clock),), scenario.periodic, lines, notes=scenario.notes)
