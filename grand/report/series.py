"""The numbers that the plots show, one for each step of an Axis."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from grand.baselines.varying.offered_load import offered_load
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.measures import MEASURES
from grand.model.profile import Profile
from grand.model.queue import Queue, class_profiles, full_pace, laws_of, profile_of
from grand.model.request import make_request
from grand.model.result import Result
from grand.model.timeline import merge_times, step_at
from grand.model.uncertainty.demand import mean_day
from grand.report.axis import Axis

# The offered load of a row is its mean at so many moments.
_SAMPLES = 8


def measure(result: Result, name: str, axis: Axis) -> Floats:
    """A measure over each step, with its rows weighted as the summary weights them."""
    values, bottom = getattr(result, name), MEASURES[name].bottom
    return axis.total(values) if bottom is None else axis.mean(values, result._sums[bottom])


def staff(queue: Queue, axis: Axis) -> Floats:
    """The mean number on duty during each row."""
    servers = profile_of(queue, "servers")
    return _row_means(np.array(servers.starts), np.array(servers.values, dtype=float), axis)


def workload(result: Result, axis: Axis) -> Floats:
    """The agents that the work would keep busy during each row, if each held as many chats as they can.

    That is the arrival rate times the handling time, unless the work `lags`: then it is the offered load.
    """
    queue, total = result.queue, np.zeros(len(axis.starts))
    for knots, rates, laws in _work_of_classes(result):
        if lags(result, axis):
            times = axis.starts[:, None] + axis.lengths[:, None] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
            parts = (tuple(part) for part in (knots.tolist(), rates.tolist(), laws, times.ravel().tolist()))
            total += _offered(queue.horizon, result.periodic, *parts).reshape(times.shape).mean(axis=1)
        else:
            total += _row_means(knots, rates * [law.mean for law in laws], axis)
    return total / full_pace(queue)


@lru_cache(maxsize=16)
def _offered(
    horizon: float | None,
    periodic: bool,
    knots: tuple[float, ...],
    rates: tuple[float, ...],
    laws: tuple[Distribution, ...],
    times: tuple[float, ...],
) -> Floats:
    """It is kept, since the page draws the same demand again at each change of staff."""
    queue = Queue(
        horizon=horizon, arrival_rate=Profile(knots, rates), servers=1, service=Profile(knots, laws)
    )
    return offered_load(make_request(queue, periodic=periodic, report_every=horizon), np.array(times))[0]


def lags(result: Result, axis: Axis) -> bool:
    """Whether service is so long that much of the work falls in later steps of the axis than its arrival."""
    longest = max(law.mean for law in laws_of(result.queue, "service"))
    step = result.report_every if axis.pool is None else axis.edges[-1] / len(axis.firsts)
    return bool(longest > step / 2)


def _work_of_classes(result: Result) -> Iterator[tuple[Floats, Floats, list[Distribution]]]:
    """For each class: some times, and its arrival rate and service law from each. Those who come back count."""
    queue, horizon = mean_day(result.queue), result.queue.horizon or 0.0
    parts = list(result.by_class.values()) if queue.classes else [result]
    for k, own in enumerate(
        zip(class_profiles(queue, "share"), class_profiles(queue, "service"), strict=True)
    ):
        profiles = [profile_of(queue, "arrival_rate"), *own]
        knots = merge_times(horizon, result.time, *(np.array(one.starts) for one in profiles))[:-1]
        rate, share, laws = (
            [one.values[i] for i in step_at(np.array(one.starts), knots, horizon)] for one in profiles
        )
        rates = np.multiply(rate, share)
        if (queue.redial or queue.revisit) and parts:
            sums, rows = parts[k]._sums, step_at(result.time, knots, horizon)
            is_open = knots < result.time[rows] + sums["length"][rows] * (1 - 1e-9)
            rates += is_open * np.maximum((sums["arrivals"] - sums["fresh"]) / sums["length"], 0.0)[rows]
        yield knots, rates, laws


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
