"""The plain queues that an uncertain one stands for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grand.model.checks import Floats
from grand.model.memo import once_for_each
from grand.model.profile import Profile
from grand.model.queue import Queue, profile_of
from grand.model.timeline import even_times, merge_times, step_at
from grand.model.uncertainty.kinds import DayFactor, Factor, Outcomes


class FactorTable(NamedTuple):
    """The distinct Outcomes of a queue that can happen, on one grid."""

    starts: Floats
    factors: Floats  # (outcome, start)
    weights: Floats


def _starts(factor: Factor, horizon: float) -> Floats:
    """Without the checks of a Profile, which a planner would pay for every day of a history."""
    if isinstance(factor, Profile):
        return np.array(factor.starts)
    count = len(factor) if isinstance(factor, tuple) else 1
    return np.arange(count) * horizon / count


@once_for_each
def factor_table(queue: Queue) -> FactorTable:
    outcomes, horizon = queue.uncertainty, queue.horizon or 1.0
    assert isinstance(outcomes, Outcomes)
    grids = [_starts(factor, horizon) for factor in outcomes.factors]
    starts = merge_times(horizon, *grids)[:-1]
    found: dict[bytes, float] = {}
    for factor, grid, weight in zip(outcomes.factors, grids, outcomes.weights, strict=True):
        values = np.atleast_1d(factor.values if isinstance(factor, Profile) else factor)
        if weight:
            key = values[step_at(grid, starts, horizon)].tobytes()
            found[key] = found.get(key, 0.0) + weight
    return FactorTable(starts, np.array([np.frombuffer(key) for key in found]), np.array([*found.values()]))


def draw_times(queue: Queue) -> Floats:
    """When a factor is drawn, and lastly the horizon. The draws start anew with each horizon."""
    assert queue.horizon is not None
    every = (isinstance(queue.uncertainty, DayFactor) and queue.uncertainty.every) or queue.horizon
    return even_times(queue.horizon, every)


def scaled(queue: Queue, factors: Floats | float, starts: Floats | None = None) -> Queue:
    """The queue with no uncertainty, and its arrival rate times one factor, or one from each of `starts`."""
    rate, values = profile_of(queue, "arrival_rate"), np.atleast_1d(factors)
    if starts is None or len(starts) == 1:
        rates = (np.array(rate.values) * values[0]).tolist()
        given = queue.arrival_rate
        if isinstance(given, Profile):
            return queue.replace(arrival_rate=Profile(rate.starts, rates), uncertainty=None)
        return queue.replace(arrival_rate=rates if isinstance(given, tuple) else rates[0], uncertainty=None)
    assert queue.horizon is not None
    own = np.array(rate.starts)
    times = merge_times(queue.horizon, own, starts)[:-1]
    product = np.array(rate.values)[step_at(own, times, queue.horizon)]
    product *= values[step_at(starts, times, queue.horizon)]
    return queue.replace(arrival_rate=Profile(times, product.tolist()), uncertainty=None)


def in_outcome(queue: Queue, outcome: float) -> Queue:
    """`outcome` is the value of a DayFactor, or a row of the queue's `factor_table`."""
    if isinstance(queue.uncertainty, DayFactor):
        return scaled(queue, outcome)
    table = factor_table(queue)
    return scaled(queue, table.factors[int(outcome)], table.starts)


def mean_day(queue: Queue) -> Queue:
    """The queue at its expected arrival rate, with no uncertainty."""
    if not isinstance(queue.uncertainty, Outcomes):
        return queue if queue.uncertainty is None else queue.replace(uncertainty=None)
    table = factor_table(queue)
    return scaled(queue, table.weights @ table.factors, table.starts)
