"""A table of the agents on duty, such as `grand staff` writes, laid over an average day or week."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from grand.files.clock import CYCLES, DAY, WEEK, Clock
from grand.files.intervals.find_layout import find_layout, has_intervals, interval_records
from grand.files.intervals.row_values import counts_in
from grand.files.intervals.rows import Intervals
from grand.files.intervals.time_axis import timed_rows
from grand.files.intervals.value_columns import value_role
from grand.files.options import TableOptions
from grand.files.sheets.cells import read_grid
from grand.model.errors import InputError
from grand.model.profile import Profile
from grand.model.queue import Queue
from grand.model.timeline import timeline_of

# The headings that `grand staff` and `grand schedule` give the agents on duty, beside other columns of people.
_OUR_OWN = ("servers", "agents")


def read_staff(path: Path) -> Intervals:
    """The rows, with the agents as their one value."""
    grid = read_grid(path, fits=has_intervals)
    headings = [str(heading).strip() for heading in interval_records(grid).headings]
    found = [one for one in headings if one.lower() in _OUR_OWN]
    found = found or [one for one in headings if value_role(one)[0] == "agents"]
    if len(found) != 1:
        raise InputError(
            f"{grid.title} has {'several columns' if found else 'no column'} of agents. Give the one to use the "
            "heading agents."
        )
    # The reader finds a table by its counts, so the agents stand in for them.
    options = TableOptions(columns={"calls": found[0]})
    rows = timed_rows(find_layout(grid, options, ()), options)
    agents = counts_in(rows, rows.layout.columns["calls"], options)
    for row in np.flatnonzero(~(agents >= 0) | (agents != np.rint(agents))):
        raise InputError(f"{rows.place(row, 'calls')} is not a whole number of agents. Correct it.")
    for row in np.flatnonzero(rows.gaps < 0):
        raise InputError(
            f"{rows.place(row + 1)} is the second row for {rows.label(rows.wall[row + 1])}. Give each interval one "
            "row, with all the agents on duty."
        )
    return rows.replace(values={"agents": agents})


def cycle_of(staff: Intervals) -> str:
    """The shorter of "day" and "week" that holds the rows."""
    span = int(staff.ends[-1] - staff.wall[0])
    if span > WEEK:
        raise InputError(f"{staff.title} covers more than a week. Give the staff of one day or one week.")
    return "day" if span <= DAY else "week"


def staffed(queue: Queue, clock: Clock, staff: Intervals, cycle: str) -> Queue:
    """The averaged queue with that staff, by the time of the day or week. Between its rows the last staff stay."""
    assert queue.horizon is not None
    period = CYCLES[cycle]
    if cycle == "week" and staff.calendar == "day":
        raise InputError(f"{staff.title} has no weekdays. Give --average day.")
    seconds = (staff.wall - round(clock.origin)) % period
    order = np.argsort(seconds)
    starts, ends = seconds[order] / clock.unit, (seconds + staff.length)[order] / clock.unit
    agents = staff.values["agents"][order]
    # The last row may run on over the turn of the cycle.
    starts, ends = np.append(0.0, starts), np.append(ends[-1] - period / clock.unit, ends)
    kept = (starts < queue.horizon) & np.append(np.diff(starts) > 0, True)
    starts, ends, agents = starts[kept], ends[kept], np.append(agents[-1], agents)[kept]
    queue = queue.replace(servers=Profile(starts, agents.tolist()))
    timeline = timeline_of(queue, ends)
    times = timeline.edges[:-1] + 1e-9 * timeline.edges[-1]
    uncovered = (timeline.arrival_rate > 0) & (times > ends[starts.searchsorted(times) - 1])
    for time in timeline.edges[:-1][uncovered]:
        raise InputError(
            f"{staff.title} does not say who is on duty at {clock.label(time)}, when customers "
            "arrive. Add that interval to it."
        )
    return queue
