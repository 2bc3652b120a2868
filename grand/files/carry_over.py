"""Separate days as one horizon, in which those who wait at closing time are there at the next opening."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import DAY, WEEK, Clock
from grand.files.days import Day, with_horizon
from grand.model.checks import Floats
from grand.model.measures import MEASURES
from grand.model.profile import Profile
from grand.model.queue import Queue, profile_of
from grand.model.result import Result
from grand.model.tallies import measure_fields
from grand.model.timeline import SAME_INSTANT, merge_times, step_at
from grand.model.uncertainty.spread import in_rows

# The times at which each closed spell begins and ends.
Closures = tuple[tuple[float, float], ...]
# The tallies of a moment, and of time itself, are kept only for open hours. What else happens after closing time, such
# as overtime or a customer's return, is counted in the last row before it.
_OF_TIME = {"length", "duty_time"}.union(
    *((name, one.top) for name, one in MEASURES.items() if one.at_instant)
)


def carried_over(queue: Queue, days: Sequence[Day], clock: Clock, periodic: bool) -> tuple[Queue, Closures]:
    """The whole queue with nobody on duty while it is closed, which includes the night after the last day."""
    assert queue.horizon is not None
    wall = queue.horizon * clock.unit + sum(by for _, by in clock.jumps)
    # A typical week that repeats has its weekend before it begins again.
    cycle = WEEK if periodic and clock.weekday is not None and len(days) > 1 else DAY
    horizon = queue.horizon + round(-wall % cycle, 3) % cycle / clock.unit
    spells = zip([day.end for day in days], [*(day.offset for day in days[1:]), horizon], strict=True)
    closures = tuple((begin, end) for begin, end in spells if end - begin > SAME_INSTANT * horizon)

    def shut(name: str) -> Profile[float]:
        profile = profile_of(queue, name)
        starts = merge_times(horizon, np.array(profile.starts), np.ravel(closures))
        steps = step_at(np.array(profile.starts), starts[:-1], horizon).tolist()
        closed = closed_rows(starts, closures).tolist()
        return Profile(
            starts[:-1], [0 if off else profile.values[i] for i, off in zip(steps, closed, strict=True)]
        )

    fields = {name: shut(name) for name in ("arrival_rate", "servers") if getattr(queue, name) is not None}
    return with_horizon(queue, horizon, **fields), closures


def closed_rows(edges: Floats, closures: Closures) -> NDArray[np.bool_]:
    """Whether each stretch between the edges lies wholly in a closure."""
    begins, ends = np.array([(-np.inf, -np.inf), *closures]).T
    return np.asarray(
        edges[1:] <= ends[step_at(begins, edges[:-1], edges[-1])] + 2 * SAME_INSTANT * edges[-1]
    )


def opening_hours(result: Result, closures: Closures) -> Result:
    """A Result without its closed rows. The summary covers the rest, like that of joined days."""
    closed = closed_rows(np.append(result.time, result.queue.horizon or 0.0), closures)
    if not closed.any():
        return result
    rows = np.flatnonzero(~closed)
    sums = {
        name: values[rows] if name in _OF_TIME else np.add.reduceat(values, rows)
        for name, values in result._sums.items()
    }
    fields = measure_fields(sums, MEASURES.keys() - result.summary.keys())
    margins = result.half_width
    if margins is not None:
        scales = {
            name: value / (result.summary[name] or 1.0) or 1.0 for name, value in fields["summary"].items()
        }
        margins = SimpleNamespace(
            summary={name: margins.summary[name] * scale for name, scale in scales.items()},
            **{name: _row_widths(getattr(margins, name), rows, name) for name in MEASURES},
        )
    return dataclasses.replace(
        result,
        **fields,
        time=result.time[rows],
        servers=result.servers[rows],
        queue_pmf=None if result.queue_pmf is None else result.queue_pmf[rows],
        half_width=margins,
        _classes={name: opening_hours(part, closures) for name, part in result._classes.items()},
        _wait_tail=None,
        _end_state=None,
        _spread=in_rows(result._spread, rows),
    )


def _row_widths(widths: Floats, rows: NDArray[np.intp], name: str) -> Floats:
    """Of a ratio, the widest of the rows that are counted together."""
    if MEASURES[name].top in _OF_TIME:
        return widths[rows]
    return (np.add if MEASURES[name].bottom is None else np.fmax).reduceat(widths, rows)
