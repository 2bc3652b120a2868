"""The numbers that the plots show, one for each step of an Axis."""

from __future__ import annotations

import numpy as np

from grand.model.checks import Floats
from grand.model.measures import MEASURES
from grand.model.queue import Queue, profile_of
from grand.model.result import Result
from grand.report.axis import Axis


def measure(result: Result, name: str, axis: Axis) -> Floats:
    """A measure over each step, with its rows weighted as the summary weights them."""
    values, bottom = getattr(result, name), MEASURES[name].bottom
    return axis.total(values) if bottom is None else axis.mean(values, result._sums[bottom])


def staff(queue: Queue, axis: Axis) -> Floats:
    """The mean number on duty during each row."""
    servers = profile_of(queue, "servers")
    return _row_means(np.array(servers.starts), np.array(servers.values, dtype=float), axis)


def workload(queue: Queue, axis: Axis) -> Floats:
    """The mean of arrival rate times handling time during each row: the agents that the work would keep busy."""
    rates, laws = profile_of(queue, "arrival_rate"), profile_of(queue, "service")
    knots = np.union1d(rates.starts, laws.starts)
    rate = np.array(rates.values)[np.searchsorted(rates.starts, knots, side="right") - 1]
    mean = np.array([law.mean for law in laws.values])[np.searchsorted(laws.starts, knots, side="right") - 1]
    return _row_means(knots, rate * mean, axis)


def _row_means(knots: Floats, values: Floats, axis: Axis) -> Floats:
    knots = np.append(knots, max(axis.ends[-1], knots[-1]))
    areas = np.append(0.0, np.cumsum(np.diff(knots) * values))
    return (np.interp(axis.ends, knots, areas) - np.interp(axis.starts, knots, areas)) / axis.lengths


def queue_percentile(result: Result, share: float, axis: Axis) -> Floats:
    """The shortest length that the queue is within for `share` of the time. NaN if the method cannot tell."""
    if result.queue_pmf is None:
        return np.full(len(axis.firsts), np.nan)
    mixed = axis.total(result.queue_pmf * axis.lengths[:, None]) / axis.total(axis.lengths)[:, None]
    reached = np.cumsum(mixed, axis=1) >= share - 1e-9
    return np.where(reached.any(axis=1), reached.argmax(axis=1), np.nan)
