"""The customers present if every arrival were served at once, for a queue that changes in steps.

Time runs on the clock of service: it advances by 1 in a mean service time, so that a change of the mean
changes the speed of those present. Each customer keeps the shape of the law they came with.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from grand.baselines.quadrature import knots, limited_pair_minimum
from grand.baselines.varying.variability import arrival_variability
from grand.engines.common.fitted import once_each
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.distributions.laws import Deterministic, Empirical, Uniform
from grand.model.errors import TooLargeError
from grand.model.messages import option
from grand.model.request import Request
from grand.model.timeline import Timeline

# Customers of an age that fewer than this share reach are forgotten.
_FORGOTTEN = 1e-12
# The earlier cycles whose arrivals are followed one by one. Older ones count as spread evenly.
_CYCLES = 64
# A law with more corners than this has only slight ones.
_MOST_CORNERS = 32
# From a crossing, in gaps between the probes around it.
_CLOSING_IN = np.append(0.0, np.outer([-1, 1], 4.0 ** -np.arange(5)))
# Pairs of an epoch and a time at which some of its arrivals are still present.
MAX_PAIRS = 2_000_000_000


def offered_load(request: Request, times: Floats, later: float = 0.0) -> tuple[Floats, Floats]:
    """The mean and variance of the number who came by each time and are still there `later`.

    The variance is (5) of Pang and Whitt (2012): exact for Poisson arrivals, and else a limit for high load.
    """
    timeline = request.timeline
    means, clock = _service_clock(timeline)
    cycle = float(clock[-1])

    def on_clock(at: Floats) -> Floats:
        laps, at = np.divmod(at, request.horizon) if request.periodic else (0.0, at)
        epoch = timeline.epoch_at(at)
        return laps * cycle + clock[epoch] + (at - timeline.edges[epoch]) / means[epoch]

    order = np.argsort(times, kind="stable")
    now = on_clock(times[order])
    extra = np.maximum(on_clock(times[order] + later) - now, 0.0)
    reaches = np.array([_reach(law) for law in timeline.service])
    _check_size(
        len(times), np.minimum((reaches + np.diff(clock)) / cycle, _CYCLES if request.periodic else 1)
    )
    excess = {shape: arrival_variability(shape) - 1 for shape in set(timeline.interarrival)}
    totals = np.zeros((2, len(times)))
    for i in np.flatnonzero(timeline.arrival_rate):
        law, length = timeline.service[i], clock[i + 1] - clock[i]
        for rows, age, share in _ages(now, clock[i], length, reaches[i], cycle if request.periodic else None):
            youngest = np.maximum(age - length, 0.0) + extra[rows]
            oldest = age + extra[rows] if share is None else np.inf
            held = _held(law, youngest, oldest, excess[timeline.interarrival[i]])
            totals[:, rows] += timeline.arrival_rate[i] * (share or 1.0) * held
        if i % 64 == 0:
            request.progress(0.5 * i / len(timeline))
    mean, variance = np.maximum(totals[:, np.argsort(order)], 0.0)
    return mean, variance


def corner_times(request: Request) -> Floats:
    """Where the load bends: a change of input, plus a service time that has a chance of its own or ends a range."""
    timeline = request.timeline
    means, clock = _service_clock(timeline)
    ages = once_each(_corner_ages, timeline.service)
    bends = np.concatenate([np.add.outer(clock[i : i + 2], these).ravel() for i, these in enumerate(ages)])
    bends = bends % clock[-1] if request.periodic else bends
    return np.interp(bends, clock, timeline.edges) + np.maximum(bends - clock[-1], 0.0) * means[-1]


def crossing_times(request: Request, probes: Floats) -> Floats:
    """Times that close in on each moment at which the load passes the staff, where a formula bends or jumps."""
    timeline, times = request.timeline, np.union1d(probes, request.timeline.edges)
    servers, load = timeline.servers[timeline.epoch_at(times[:-1])], offered_load(request, times)[0]
    found = np.flatnonzero((load[:-1] > servers) != (load[1:] > servers))
    if not len(found):
        return np.zeros(0)
    finer = np.linspace(times[found], times[found + 1], 33, axis=1)
    excess = offered_load(request, finer.ravel())[0].reshape(finer.shape) - servers[found, None]
    rising = np.sign(excess[:, -1] - excess[:, 0])
    moments = [np.interp(0.0, way * row, at) for way, row, at in zip(rising, excess, finer, strict=True)]
    return (np.outer(np.diff(times)[found], _CLOSING_IN) + np.array(moments)[:, None]).ravel()


def _corner_ages(law: Distribution) -> tuple[float, ...]:
    if not isinstance(law, Deterministic | Uniform | Empirical) or len(knots(law)) > _MOST_CORNERS:
        return ()
    return tuple(knots(law)[1:] / law.mean)


def _service_clock(timeline: Timeline) -> tuple[Floats, Floats]:
    """The mean service time in each epoch, and the clock at each edge."""
    means = np.array([law.mean for law in timeline.service])
    return means, np.append(0.0, np.cumsum(timeline.lengths / means))


def _ages(
    now: Floats, start: float, length: float, reach: float, cycle: float | None
) -> Iterator[tuple[slice, Floats, float | None]]:
    """For each visit of an epoch: the times that it reaches, and the age of its first arrival at them.

    The last entry, if it has a share, stands for all the older visits together.
    """
    laps = 1 if cycle is None else math.ceil((start + length + reach) / cycle)
    for lap in range(min(laps, _CYCLES)):
        began = start - lap * (cycle or 0.0)
        first, last = np.searchsorted(now, [began, began + length + reach], side="right")
        if last > first:
            yield slice(first, last), now[first:last] - began, None
    if cycle is not None and laps > _CYCLES:
        # By the midpoint rule, the even spread begins half a cycle before the middle of the next visit back.
        yield slice(None), now - start + _CYCLES * cycle + (length - cycle) / 2, length / cycle


def _held(law: Distribution, youngest: Floats, oldest: Floats | float, excess: float) -> Floats:
    """The mean and variance of those present among unit-rate arrivals between two ages on the clock."""
    ages = np.array(np.broadcast_arrays(youngest, oldest)) * law.mean
    longest = law.limited_mean(ages[1]) if np.ndim(oldest) else law.mean
    mean = longest - law.limited_mean(ages[0])
    if not excess:
        return np.array([mean, mean])
    return np.array([mean, mean + excess * np.diff(limited_pair_minimum(law, ages), axis=0)[0]])


@lru_cache(maxsize=256)
def _reach(law: Distribution) -> float:
    """The age, in mean service times, at which customers are forgotten."""
    ladder = 1.5 ** np.arange(1, 40)
    return float(ladder[np.count_nonzero(law.sf(ladder[:-1] * law.mean) > _FORGOTTEN)])


def _check_size(times: int, shares: Floats) -> None:
    if times * shares.sum() > MAX_PAIRS:
        raise TooLargeError(
            f"The offered load takes about {times * shares.sum():.1e} steps, past the limit of {MAX_PAIRS:.0e}. "
            f"Give a shorter horizon, longer intervals or a longer {option('report_every')}."
        )


def shape_notes(request: Request) -> list[str]:
    laws, ages = set(request.timeline.service), np.array([0.3, 1.0, 3.0])
    # Two shapes may share an scv.
    shapes = np.array([law.limited_mean(ages * law.mean) / law.mean for law in laws])
    if np.ptp(shapes, axis=0).max() < 1e-6:
        return []
    return ["When the shape of the service time changes, customers keep the shape that they came with."]
