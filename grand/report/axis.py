"""A Result's rows along a horizontal axis, with closed hours cut out and long runs of rows pooled."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import NDArray

from grand.files.clock import DAY, WEEK, Clock
from grand.model.checks import Floats
from grand.model.queue import profile_of
from grand.model.result import Result
from grand.model.tallies import ratio

# More steps than this blur into each other. A month of hours is just under it.
MOST_STEPS = 800
_POOLS = {"a minute": 60, "15 minutes": 900, "an hour": 3600, "a day": DAY, "a week": WEEK}


class Axis:
    """Positions are time spent open, in the queue's unit.

    Attributes
    ----------
    starts, ends, edges
        Of each row: its start and end in the queue's time, and its edges on the axis.
    openings
        The first row of each spell of opening hours.
    firsts
        The first row of each step that is drawn.
    pool
        What a step covers, in words, or None if it is one row.
    """

    def __init__(self, result: Result, clock: Clock | None) -> None:
        self.clock, self.starts = clock, result.time
        following = np.append(self.starts[1:], result.queue.horizon or self.starts[-1] + result.report_every)
        closing = following - self.starts > result.report_every * (1 + 1e-6)
        self.ends = np.where(closing, _closing_times(result, following), following)
        self.edges = np.append(0.0, np.cumsum(self.ends - self.starts))
        self.openings = np.append(0, np.flatnonzero(closing[:-1]) + 1)
        self.firsts, self.pool = self._steps()

    @property
    def lengths(self) -> Floats:
        return self.ends - self.starts

    @property
    def step_edges(self) -> Floats:
        return np.append(self.edges[self.firsts], self.edges[-1])

    def cut(self, times: Floats) -> Axis:
        """The same axis with its rows cut at the `times`, unless that makes too many."""
        rows = np.searchsorted(self.starts, times, side="right") - 1
        into = (times - self.starts[rows]) / self.lengths[rows]
        starts = np.union1d(self.starts, times[(into > 1e-6) & (into < 1 - 1e-6)])
        if len(starts) > MOST_STEPS:
            return self
        finer = copy.copy(self)
        finer.starts, finer.firsts = starts, np.arange(len(starts))
        finer.edges = np.append(self.position(starts), self.edges[-1])
        finer.ends = starts + np.diff(finer.edges)
        finer.openings = np.searchsorted(starts, self.starts[self.openings])
        return finer

    def position(self, times: Floats) -> Floats:
        """Where times of the queue are. One in closed hours is at the closing before it."""
        rows = np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)
        return self.edges[rows] + np.clip(times - self.starts[rows], 0.0, self.lengths[rows])

    def wall(self, times: Floats) -> Floats:
        """What the clock shows at times of the queue, in seconds from the start of SOME_MONDAY."""
        clock = self.clock or Clock()
        seconds = clock.origin + times * clock.unit
        for when, moved in clock.jumps:
            seconds = seconds + moved * (times >= when - 1e-9)
        return np.round(seconds, 3)

    def total(self, values: Floats) -> Floats:
        """The sum over the rows of each step."""
        return np.add.reduceat(values, self.firsts)

    def mean(self, values: Floats, weights: Floats) -> Floats:
        """The weighted mean over the rows of each step, leaving out NaN."""
        if self.pool is None:
            return values
        weights = np.where(np.isnan(values), 0.0, np.nan_to_num(weights))
        return ratio(self.total(np.where(weights > 0, values, 0.0) * weights), self.total(weights))

    def extremes(self, values: Floats) -> tuple[Floats, Floats]:
        """The lowest and the highest row of each step."""
        return np.fmin.reduceat(values, self.firsts), np.fmax.reduceat(values, self.firsts)

    def _steps(self) -> tuple[NDArray[np.intp], str | None]:
        rows = len(self.starts)
        if rows <= MOST_STEPS:
            return np.arange(rows), None
        if self.clock is not None:
            for words, seconds in _POOLS.items():
                firsts = changes(self.wall(self.starts) // seconds)
                if seconds == DAY and len(self.openings) > len(firsts) / 2:
                    firsts = self.openings  # A night shift is one day, though it has two dates.
                if len(firsts) <= MOST_STEPS:
                    return firsts, words
        size = -(-rows // MOST_STEPS)
        return np.arange(0, rows, size), f"{size:,} intervals"


def changes(keys: NDArray[np.generic]) -> NDArray[np.intp]:
    """The first place of each run of equal keys."""
    return np.append(0, np.flatnonzero(keys[1:] != keys[:-1]) + 1)


def _closing_times(result: Result, following: Floats) -> Floats:
    """Where each row would end if it were its day's last. It is short if arrivals stop for the night within it."""
    rates = profile_of(result.queue, "arrival_rate")
    knots = np.array(rates.starts)
    night = np.searchsorted(knots, following - 1e-6 * result.report_every) - 1
    full = result.time + result.report_every
    short = (np.array(rates.values)[night] == 0) & (knots[night] > result.time + 1e-6 * result.report_every)
    return np.where(short, np.minimum(full, knots[night]), full)
