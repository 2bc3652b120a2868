"""What happens while all servers are busy, in the M/M/s/r+G queue.

With H(v) = E min(patience, v), the state "j wait and the virtual wait is v" has the weight
capacity * (rate H(v)) ** j / j! * exp(-capacity v) against 1 for "all busy, nobody waits", for j up to
the waiting room. `capacity` is servers over mean service. Every function takes flat arrays of queues.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from grand.baselines.quadrature import gauss_rule, knots, unit_rule
from grand.baselines.stationary.erlang import CHUNK, idle_odds
from grand.model.checks import Floats
from grand.model.distributions.distribution import Distribution
from grand.model.errors import TooLargeError
from grand_kernels.common import erlang as kernels

# Queues that share one set of panels.
_GROUP = 32
# Past this, rounding in the logarithm of the density is no longer small.
_LARGEST_LOG_WEIGHT = 1e13


class Delayed(NamedTuple):
    """Expectations given that all servers are busy. Shares are of the arrivals who find them so."""

    log_weight: Floats
    late: Floats
    blocked: Floats
    served: Floats
    abandoned: Floats
    served_within: Floats
    abandoned_within: Floats
    served_wait: Floats
    mean_queue: Floats
    var_queue: Floats
    mean_virtual_wait: Floats
    var_virtual_wait: Floats

    def in_time_unit(self, unit: Floats) -> Delayed:
        """The same, with times that were counted in multiples of `unit` multiplied out."""
        return self._replace(
            served_wait=self.served_wait * unit,
            mean_virtual_wait=self.mean_virtual_wait * unit,
            var_virtual_wait=self.var_virtual_wait * unit**2,
        )


def patient(rate: Floats, capacity: Floats, within: Floats) -> Delayed:
    """Erlang C: the wait is exponential and the queue geometric."""
    wait, zero = 1 / (capacity - rate), np.zeros(len(rate))
    queue = rate * wait
    late, on_time = np.exp(-within / wait), -np.expm1(-within / wait)
    return Delayed(
        np.log1p(queue),
        late,
        zero,
        zero + 1,
        zero,
        on_time,
        zero,
        wait,
        queue,
        queue * (1 + queue),
        wait,
        wait**2,
    )


def exponential(rate: Floats, capacity: Floats, within: Floats, patience: Floats) -> Delayed:
    """Erlang A."""
    demand, supply, target = rate * patience, capacity * patience, within / patience
    if max(demand.max(), supply.max()) > 1e24 or supply.min() < 1e-100:
        raise TooLargeError(
            "The mean patience is out of all proportion to the arrival and service rates. "
            "Check the units, or give patience=None if nobody gives up."
        )
    parts = []
    for start in range(0, len(rate), CHUNK):
        part = slice(start, start + CHUNK)
        parts.append(np.empty((len(Delayed._fields), len(rate[part]))))
        kernels.erlang_a_delay(supply[part], demand[part], target[part], *unit_rule(10), parts[-1])
    return Delayed(*np.hstack(parts)).in_time_unit(patience)


def general(
    rate: Floats, capacity: Floats, within: Floats, patience: Distribution | None, room: int | None
) -> Delayed:
    """Any patience and waiting room, by quadrature."""
    groups = (slice(start, start + _GROUP) for start in range(0, len(rate), _GROUP))
    parts = [_integrate(rate[i, None], capacity[i, None], within[i, None], patience, room) for i in groups]
    return Delayed(*np.hstack(parts))


def unserved(rate: Floats, mean_patience: Floats, short: Floats, room: int | None) -> Delayed:
    """No servers: the queue is a loss system that holds each customer for their patience.

    `short` is the chance that a patience ends within the time that counts.
    """
    zero = np.zeros(len(rate))
    offered = np.multiply(rate, mean_patience, out=zero.copy(), where=rate > 0)
    endless = np.isinf(offered)
    admitted, mean, variance = _truncated_poisson(np.where(endless, 0.0, offered), room)
    admitted, mean = np.where(endless, 0.0, admitted), np.where(endless, room or 0, mean)
    abandoned, forever = admitted * np.isfinite(mean_patience), zero + np.inf
    return Delayed(
        zero,
        zero + 1,
        1 - admitted,
        zero,
        abandoned,
        zero,
        admitted * short,
        zero,
        mean,
        variance,
        forever,
        forever,
    )


def _truncated_poisson(mean: Floats, room: int | None) -> tuple[Floats, Floats, Floats]:
    """For a Poisson count held to at most `room`: the chance that it is less, its mean and its variance."""
    if room is None:
        return np.ones(mean.shape), mean, mean
    odds = idle_odds(room, mean)
    with np.errstate(divide="ignore"):
        admitted = 1 / (1 + 1 / odds)
    held = mean * admitted
    return admitted, held, np.maximum(held - mean / (1 + odds) * (room - held), 0.0)


def _log_poisson_sum(mean: Floats, room: int | None) -> Floats:
    """The logarithm of the sum of mean ** j / j! for j up to `room`."""
    if room is None:
        return mean
    if room == 0:
        return np.zeros(mean.shape)
    odds = idle_odds(room, mean)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(odds > 1e30, mean, room * np.log(mean) - math.lgamma(room + 1) + np.log1p(odds))


def _integrate(
    rate: Floats, capacity: Floats, within: Floats, patience: Distribution | None, room: int | None
) -> Floats:
    """The fields of Delayed, as rows, for a column of queues."""

    def offered(wait: Floats) -> Floats:
        return rate * (wait if patience is None else patience.limited_mean(wait))

    def log_density(wait: Floats) -> Floats:
        return _log_poisson_sum(offered(wait), room) - capacity * wait

    cuts = within.ravel() if patience is None else np.append(knots(patience), within)
    wait, weights = gauss_rule(*_panels(log_density, 1 / max(rate.max(), capacity.max()), cuts))
    logs = log_density(wait)
    peak = logs.max(axis=1, keepdims=True)
    mass = weights * np.exp(logs - peak)
    total = mass.sum(axis=1, keepdims=True)
    mass /= total

    def mean(values: Floats) -> Floats:
        return (mass * values).sum(axis=1)

    def spread(values: Floats) -> Floats:
        return mean((values - mean(values)[:, None]) ** 2)

    admitted, queue, queue_variance = _truncated_poisson(offered(wait), room)
    stays, stays_within = (np.ones(x.shape) if patience is None else patience.sf(x) for x in (wait, within))
    return np.array(
        Delayed(
            log_weight=(peak + np.log(capacity * total)).ravel(),
            late=mean((wait > within).astype(np.float64)),
            blocked=mean(1 - admitted),
            served=mean(admitted * stays),
            abandoned=mean(admitted * (1 - stays)),
            served_within=mean(admitted * stays * (wait <= within)),
            abandoned_within=mean(admitted * (1 - np.maximum(stays, stays_within))),
            served_wait=mean(admitted * stays * wait),
            mean_queue=mean(queue),
            var_queue=mean(queue_variance) + spread(queue),
            mean_virtual_wait=mean(wait),
            var_virtual_wait=spread(wait),
        )
    )


def _panels(log_density: Callable[[Floats], Floats], shortest: float, cuts: Floats) -> tuple[Floats, Floats]:
    """Panels that hold the mass of several concave log-densities, and on which each changes gently."""
    top = 32 * shortest
    while (np.diff(log_density(np.array([top / 2, top]))) > -kernels.DEPTH).any():
        top *= 4
        if top > 1e30 * shortest:
            raise TooLargeError(
                "The waits in this queue are too long to compute. Check the units, or add servers."
            )
    octaves = top * 0.5 ** np.arange(math.log2(top / shortest) + 1)
    edges = np.unique(np.concatenate([[0.0], octaves, cuts[cuts < top]]))
    low, high = edges[:-1], edges[1:]
    while True:
        middle = (low + high) / 2
        logs = log_density(np.concatenate([low, middle, high])).reshape(-1, 3, len(low))
        best = logs.max(axis=1)
        if best.max() > _LARGEST_LOG_WEIGHT:
            raise TooLargeError(
                "This queue is too long to compute. Check the units, or shorten the patience."
            )
        bulge = logs[:, 1] - (logs[:, 0] + logs[:, 2]) / 2
        # Between three samples, a concave function rises above the best of them by at most twice the bulge.
        matters = best + 2 * np.abs(bulge) > best.max(axis=1, keepdims=True) - kernels.DEPTH
        rough = (matters & ((np.ptp(logs, axis=1) > 6) | (bulge > 0.5))).any(axis=0)
        done = matters.any(axis=0) & ~rough
        if not rough.any():
            return low[done], high[done]
        low = np.concatenate([low[done], low[rough], middle[rough]])
        high = np.concatenate([high[done], middle[rough], high[rough]])
