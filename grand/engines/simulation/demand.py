"""The arrivals of each segment: at a rate that a draw multiplies, or in numbers that are known."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from grand.engines.simulation.history import Stage
from grand.engines.simulation.sampling import Sampler
from grand.model.checks import Floats
from grand.model.queue import Queue, profile_of
from grand.model.timeline import Timeline, step_at
from grand.model.uncertainty.demand import draw_times, factor_table
from grand.model.uncertainty.kinds import DayFactor, Outcomes
from grand_kernels.simulation.records import DRAWN, NONE, Records


def demand_cuts(queue: Queue) -> list[Floats]:
    """The times at which the factor on the arrival rate may change."""
    if isinstance(queue.uncertainty, Outcomes):
        return [factor_table(queue).starts]
    return [] if queue.uncertainty is None else [draw_times(queue)]


def set_demand(
    segments: Records, stages: Sequence[Stage], timelines: Sequence[Timeline], samplers: list[Sampler]
) -> Floats:
    """Fill in `draw`, `factors` and `count`, add the samplers for the draws, and return the table of factors."""
    segments["draw"] = segments["factors"] = segments["count"] = NONE
    table, first = np.zeros(0), 0
    for stage, timeline in zip(stages, timelines, strict=True):
        own, queue = segments[first : first + len(timeline)], stage.queue
        first += len(timeline)
        if stage.is_counted:
            rate = profile_of(queue, "arrival_rate")
            counts = np.diff(rate.starts, append=timeline.edges[-1]) * rate.values
            own["count"][timeline.epoch_at(np.array(rate.starts))] = np.rint(counts)
        elif isinstance(queue.uncertainty, Outcomes):
            starts, factors, weights = factor_table(queue)
            columns = step_at(starts, timeline.edges[:-1], timeline.edges[-1])
            own["factors"], table = len(table) + columns * len(weights), np.append(table, factors.T)
        elif queue.uncertainty is None or queue.uncertainty._is_fixed:
            continue
        else:
            own["factors"] = DRAWN
        if not stage.is_counted:
            own["draw"][timeline.epoch_at(draw_times(queue)[:-1])] = len(samplers)
            samplers.append(_sampler(queue))
    return table


def _sampler(queue: Queue) -> Sampler:
    """Of a factor, or of the number of an outcome."""
    if isinstance(queue.uncertainty, DayFactor):
        variance = queue.uncertainty.cv**2
        return lambda rng, size: rng.gamma(1 / variance, variance, size)
    weights = factor_table(queue).weights
    return lambda rng, size: rng.choice(len(weights), size, p=weights / weights.sum()).astype(np.float64)
