"""The numbers that the plots show, one for each step of an Axis."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from grand.model.checks import Floats
from grand.model.measures import MEASURES
from grand.model.profile import Profile
from grand.model.queue import Queue, class_profiles, full_pace, profile_of
from grand.model.result import Result
from grand.model.uncertainty.demand import mean_day
from grand.report.axis import Axis


def measure(result: Result, name: str, axis: Axis) -> Floats:
    """A measure over each step, with its rows weighted as the summary weights them."""
    values, bottom = getattr(result, name), MEASURES[name].bottom
    return axis.total(values) if bottom is None else axis.mean(values, result._sums[bottom])


def staff(queue: Queue, axis: Axis) -> Floats:
    """The mean number on duty during each row."""
    servers = profile_of(queue, "servers")
    return _row_means(np.array(servers.starts), np.array(servers.values, dtype=float), axis)


def workload(result: Result, axis: Axis) -> Floats:
    """The mean of arrival rate times handling time during each row: the agents that the work would keep busy.

    Those who come back count in it, and each agent holds as many chats as they can.
    """
    queue, total = mean_day(result.queue), np.zeros(len(axis.starts))
    rates, rows = profile_of(queue, "arrival_rate"), np.searchsorted(result.time, axis.starts, "right") - 1
    parts = list(result.by_class.values())
    for k, (shares, laws) in enumerate(
        zip(class_profiles(queue, "share"), class_profiles(queue, "service"), strict=True)
    ):
        knots = np.unique([*rates.starts, *shares.starts, *laws.starts])
        means = np.array([law.mean for law in laws.values])[_place(laws, knots)]
        fresh = np.array(rates.values)[_place(rates, knots)] * np.array(shares.values)[_place(shares, knots)]
        total += _row_means(knots, fresh * means, axis)
        if (queue.redial or queue.revisit) and (parts or not queue.classes):
            sums = (parts[k] if parts else result)._sums
            total += ((sums["arrivals"] - sums["fresh"]) / sums["length"])[rows] * _row_means(
                knots, means, axis
            )
    return total / full_pace(queue)


def _place(profile: Profile[Any], times: Floats) -> NDArray[np.intp]:
    return np.searchsorted(profile.starts, times, side="right") - 1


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
