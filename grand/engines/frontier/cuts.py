"""The times at which a cell must end, for every measure to keep a regular error of second order."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from grand.engines.common.fitted import distinct
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Deterministic, Empirical, ScipyLaw, Uniform
from grand.model.request import Request
from grand.model.timeline import merge_times

# A jump of the patience curve counts for every row if it is this large, and for `initial` customers if it is
# over the smaller size. The error that a jump leaves grows with its size.
_LARGE_JUMP = 0.25
_MOST_LARGE_JUMPS = 4
_SMALL_JUMP = 0.005


def cuts_of(request: Request, patience: Floats, breaks: ArrayLike = ()) -> Floats:
    """Rising times from 0, the horizon among them.

    `patience` is the scale of patience in each epoch. At `breaks`, staff may rise in another run on this grid.
    """
    timeline, horizon, within = request.timeline, request.horizon, request.within
    rows, rising = request.edges, timeline.servers > np.roll(timeline.servers, 1)
    rises = np.append(timeline.edges[:-1][rising], breaks)
    times = [timeline.edges, rows, rows + within, rises, rises - within]
    if np.isfinite(patience).all():
        times += _at_jumps(request, patience, rises)
    if request.periodic:
        return merge_times(horizon, np.concatenate(times) % horizon)
    late = np.unique(np.concatenate(times))
    late = late[(late > horizon) & (np.diff(late, prepend=0.0) > 1e-12 * late)]
    return np.append(merge_times(horizon, *times), late[late > horizon * (1 + 1e-12)])


def _at_jumps(request: Request, patience: Floats, rises: Floats) -> list[Floats]:
    """Arrival times whose patience jumps at a row or a rise in staff, and the jumps of `initial` customers."""
    timeline = request.timeline
    edges, clock = timeline.edges, np.append(0.0, np.cumsum(timeline.lengths / patience))
    laws = distinct(timeline.patience)
    jumps = np.concatenate([_largest_jumps(law) for law in laws])
    ages = np.unique(jumps[jumps[:, 1] >= _LARGE_JUMP, 0].round(12))[:_MOST_LARGE_JUMPS]
    ticks = np.subtract.outer(np.interp(np.append(request.edges, rises), edges, clock), ages).ravel()
    # However few they are, the oldest who can be served at opening time decide the mean wait of their row.
    ends = np.unique(np.round([_longest(law) for law in laws], 12))[:_MOST_LARGE_JUMPS]
    ticks = np.append(ticks, np.subtract.outer(np.interp(rises, edges, clock), ends[np.isfinite(ends)]))
    times = [np.interp(ticks % clock[-1] if request.periodic else ticks, clock, edges)]
    if isinstance(request.initial, int) and request.initial > timeline.servers[0]:
        ticks = _largest_jumps(timeline.patience[0])[:, 0]
        times.append(np.interp(ticks, clock, edges) + (ticks - clock[-1]).clip(0.0) * patience[-1])
    return times


def _longest(law: Distribution | None) -> float:
    """The age by which all have given up, in units of the law's scale."""
    if isinstance(law, Empirical) and law._levels[-1] == 0:
        return float(law._times[-1] / law._time_scale)
    if isinstance(law, Uniform | ScipyLaw):
        return float((law.high if isinstance(law, Uniform) else law.frozen.support()[1]) / law._time_scale)
    return np.inf


def _largest_jumps(law: Distribution | None) -> Floats:
    """Rows of: age in units of the law's scale, and the share who give up at exactly that age."""
    if isinstance(law, Deterministic):
        return np.ones((1, 2))
    if not isinstance(law, Empirical):
        return np.zeros((0, 2))
    sizes = -np.diff(law._levels, prepend=1.0)
    return np.column_stack([law._times / law._time_scale, sizes])[sizes > _SMALL_JUMP]
