"""A quick forecast of how large a queue's state space gets, made before anything is allocated."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from grand.engines.common.counts import how_many
from grand.engines.states.model import MarkovModel
from grand.engines.states.space import Regime
from grand.model.memo import once_for_each

# The window of states that hold mass reaches about this many standard deviations each side of the mean.
_DEVIATIONS = 9
# A short queue's tail is longer than that, by about this many customers.
_POISSON_TAIL = 10


class Forecast(NamedTuple):
    """For one epoch."""

    top: int  # The longest queue.
    window: float  # The states that hold mass.
    steps: float  # The events of the fastest of those states.


@once_for_each
def forecast(model: MarkovModel, heads: float) -> list[Forecast]:
    """Follow the mean and variance of the number present, as a fluid with Gaussian noise."""
    variance, tail = 0.0, _periodic_tail(model)
    lengths = (model.edges[1:] - model.edges[:-1]).tolist()
    for _ in range(2 if model.periodic else 1):
        epochs: list[Forecast] = []
        for length, rate, arrivals, regime in zip(
            lengths, model.arrival_rates, model.arrivals, model.regimes, strict=True
        ):
            before = heads
            heads, variance = _moments_after(heads, variance, rate, regime, length)
            heads = min(heads, regime.servers + model.room)
            spread = _DEVIATIONS * math.sqrt(variance) + (_POISSON_TAIL if rate else 0)
            low, high = (
                max(min(before, heads) - spread, 0.0),
                min(max(before, heads) + max(spread, tail), 1e15),
            )
            top = min(max(int(high) - regime.servers, 0), model.room)
            cells = _cells_up_to(regime, min(int(high), regime.servers + top)) - _cells_up_to(
                regime, int(low) - 1
            )
            width = spread + max(spread, tail) + 1
            moving = width / max(high - low, width)
            busy = min(high, regime.servers) * regime.service.top_rate * regime.service_speed
            events = rate * arrivals.top_rate + busy + top * regime.patience.top_rate * regime.patience_speed
            epochs.append(
                Forecast(top, min(max(cells, 1), 10**30) * moving * arrivals.phases, events * length)
            )
    return epochs


def _periodic_tail(model: MarkovModel) -> float:
    """How far a queue near its capacity wanders over many cycles."""
    lengths, regimes = np.diff(model.edges), model.regimes
    demand = float(lengths @ model.arrival_rates)
    if not model.periodic or demand == 0:
        return 0.0
    servers = np.array([regime.servers for regime in regimes])
    capacity = lengths @ (servers * [regime.service_speed for regime in regimes])
    capacity += np.maximum(np.roll(servers, 1) - servers, 0).sum()
    impatience = float(lengths @ [regime.patience_speed for regime in regimes])
    geometric = _DEVIATIONS**2 / 2 / math.log(capacity / demand) if capacity > demand else math.inf
    tail = min(geometric, _DEVIATIONS * math.sqrt(demand / impatience) if impatience else math.inf)
    # What a cycle can clear is in the forecast already.
    return max(tail - max(capacity - demand, 0) - 3 * impatience * tail, 0.0) if tail < math.inf else 0.0


def _cells_up_to(regime: Regime, heads: int) -> int:
    if heads < regime.servers:
        return how_many(regime.service.phases, heads)
    return regime.idle_cells + regime.busy_cells(heads - regime.servers)


def _moments_after(
    heads: float, variance: float, rate: float, regime: Regime, length: float
) -> tuple[float, float]:
    """Each head leaves at the service rate up to the number of servers, and at the patience rate beyond."""
    servers, service, patience = regime.servers, regime.service_speed, regime.patience_speed
    surplus = rate - servers * service
    for _ in range(2):  # The mean crosses the number of servers at most once.
        queueing = heads > servers or (heads == servers and surplus > 0)
        pull, gap = patience if queueing else service, heads - servers
        time = length
        if gap * surplus < 0:
            time = min(length, math.log1p(-gap * pull / surplus) / pull if pull else -gap / surplus)
        heads = servers if time < length else heads + (surplus - pull * gap) * _faded(pull, time)
        variance += (2 * max(rate, servers * service * queueing) - 2 * pull * variance) * _faded(
            2 * pull, time
        )
        length -= time
    return heads, max(variance, 0.0)


def _faded(rate: float, time: float) -> float:
    """The integral of exp(-rate * t) up to `time`."""
    return -math.expm1(-rate * time) / rate if rate else time
