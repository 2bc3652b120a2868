"""The moves of the chains in the basis of modes, as the terms that `grand_kernels.ctmc.planes` describes.

Which terms there are depends only on the number of phases, the depth and the arrivals. Their numbers are sums of
*parameters*, so a change of mix, of rate or of staff builds nothing anew.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from grand.engines.common.modes import Mix, Orders, orders_of
from grand.engines.states.shapes import ArrivalShape
from grand.engines.states.space import Regime
from grand.model.checks import Floats
from grand_kernels.common.jit import Ints
from grand_kernels.ctmc import planes
from grand_kernels.ctmc.planes import Levels, Terms

# The first parameters: 1, the centre of the ellipse, the arrival rate, minus the rate of giving up, and the rate at
# which a cohort is joined and ages. Then come those of the arrivals' starts, and those of the service.
_ONE, _CENTRE, _ARRIVALS, _GIVING_UP, _PER_TIME, _STARTS = range(6)
_NO_PROFILE = -1
_ZONE_OF = {_NO_PROFILE: planes.PLAIN, planes.UP_RAISE: planes.IDLE} | dict.fromkeys(
    (planes.DOWN_RAISE, planes.QUEUED, planes.FULL), planes.BUSY
)
_WHILE_WAITING = {planes.DOWN: planes.WAITING_DOWN, planes.DOWN_LOWER: planes.WAITING_DOWN_LOWER}


class _Moves(NamedTuple):
    """From each of `old` to each of `new`, `rise` levels up, at `factors` times a parameter and a profile."""

    old: Ints
    new: Ints
    rise: int
    profile: int
    grades: Any
    parameters: Any
    factors: Any


@lru_cache(maxsize=4096)
def _service_parameters(mix: Mix) -> Floats:
    """The moves, then an end in the mix and an end in mode 1, each times the start that follows it."""
    return np.concatenate([mix.generator.ravel(), np.outer(mix.exits[:2], mix.initial).ravel()])


def parameters_of(regime: Regime, centre: float, rate: float = 0.0, per_time: float = 0.0) -> Floats:
    """The parameters of the generator plus `centre`."""
    mix = regime.expanded.mix
    first = (1.0, centre, rate, -regime.patience_speed, per_time)
    return np.concatenate([first, rate * mix.initial, regime.service_speed * _service_parameters(mix)])


def levels_of(regime: Regime, room: int, lowest: int) -> Levels:
    expansion = regime.expanded
    exit_rate = expansion.exit_rate * regime.service_speed
    return Levels(regime.servers, room, expansion.depth, exit_rate, regime.patience_speed, lowest)


def _service_moves(orders: Orders) -> Iterator[_Moves]:
    """Of the servers, and of the customers who give up."""
    every, grades, phases = np.arange(orders.size), orders.grades, orders.vectors.shape[1] + 1
    moving = _STARTS + phases
    ending = moving + phases**2
    yield _Moves(every, every, 0, _NO_PROFILE, 0, _CENTRE, 1.0)
    yield _Moves(every, every, 0, planes.STAY, grades, _ONE, 1.0)
    yield _Moves(every, every, -1, planes.DOWN, grades, _ONE, 1.0)
    if orders.size == 1:
        return
    rest, mode = np.nonzero(orders.up >= 0)
    raised, roots = orders.up[rest, mode], np.sqrt(orders.vectors[rest, mode] + 1.0)
    yield _Moves(rest, raised, 0, planes.RAISE, grades[rest], moving + 1 + mode, roots)
    yield _Moves(rest, raised, -1, planes.DOWN_RAISE, grades[rest], ending + 1 + mode, roots)
    first = mode == 0
    old, new = raised[first], rest[first]
    yield _Moves(old, new, 0, planes.LOWER, grades[old], moving + phases, roots[first])
    yield _Moves(old, new, -1, planes.DOWN_LOWER, grades[old], ending + phases, roots[first])
    for source in range(phases - 1):
        old, factors = orders.up[rest, source], roots * np.sqrt(orders.vectors[rest, source] + 1.0)
        kept = mode >= source - 1
        which = moving + (1 + source) * phases + 1 + mode[kept]
        yield _Moves(old[kept], raised[kept], 0, _NO_PROFILE, 0, which, factors[kept])
        if source == 0:
            yield _Moves(old, raised, -1, planes.QUEUED, 0, ending + phases + 1 + mode, factors)


def _queue_moves(orders: Orders, arrivals: ArrivalShape, limited: bool) -> Iterator[_Moves]:
    every, phases = np.arange(orders.size), arrivals.phases
    for moves in _service_moves(orders):
        for phase in range(phases):
            yield moves._replace(old=moves.old * phases + phase, new=moves.new * phases + phase)
    for a, b in zip(*np.nonzero(arrivals.quiet), strict=True):
        yield _Moves(
            every * phases + a, every * phases + b, 0, _NO_PROFILE, 0, _ARRIVALS, arrivals.quiet[a, b]
        )
    rest, mode = np.nonzero(orders.up >= 0)
    raised, roots = orders.up[rest, mode], np.sqrt(orders.vectors[rest, mode] + 1.0)
    for a, b in zip(*np.nonzero(arrivals.arriving), strict=True):
        old, new, share = every * phases + a, every * phases + b, arrivals.arriving[a, b]
        yield _Moves(old, new, 1, planes.UP, orders.grades, _ARRIVALS, share)
        yield _Moves(old[rest], new[raised], 1, planes.UP_RAISE, 0, _STARTS + 1 + mode, share * roots)
        if limited:
            yield _Moves(old, new, 0, planes.FULL, 0, _ARRIVALS, share)


def _cohort_moves(orders: Orders, arrivals: ArrivalShape, first: int) -> Iterator[_Moves]:
    """Two more sets of planes from the `first`: the arrivals who still wait, and how long they have."""
    every, size = np.arange(orders.size), orders.size
    for start in (first, first + size):
        for moves in _service_moves(orders):
            profile = _WHILE_WAITING.get(moves.profile, moves.profile)
            yield moves._replace(old=moves.old + start, new=moves.new + start, profile=profile)
        yield _Moves(every + start, every + start, 0, _NO_PROFILE, 0, _GIVING_UP, 1.0)
    for phase, share in enumerate(arrivals.rates.tolist()):
        yield _Moves(every * arrivals.phases + phase, every + first, 0, planes.JOIN, 0, _PER_TIME, share)
    yield _Moves(every + first, every + first + size, 0, _NO_PROFILE, 0, _PER_TIME, 1.0)


def _terms(listed: list[_Moves], depth: int, queue_planes: int, backward: bool = False) -> Terms:
    def column(values: Any) -> Any:
        return np.concatenate([np.broadcast_to(v, len(m.old)) for v, m in zip(values, listed, strict=True)])

    old, new, rise, profile, grades, parameters, factors = map(column, zip(*listed, strict=True))
    zones = column([_ZONE_OF.get(moves.profile, planes.ANYWHERE) for moves in listed])
    rows = np.maximum(profile * (depth + 1) + grades, 0)
    target, source, shift = (old, new, rise) if backward else (new, old, -rise)
    keys = np.array([target * planes.ZONES + zones, rows, source, shift + 1])
    sizes = keys.max(axis=1) + 1
    distinct, which = np.unique(np.ravel_multi_index(tuple(keys), sizes), return_inverse=True)
    groups, rows, source, shift = np.unravel_index(distinct, sizes)
    return Terms(
        np.searchsorted(groups, np.arange((target.max() + 1) * planes.ZONES + 1)).astype(np.int32),
        np.array([source, shift - 1, rows, (shift - 1) * (not backward)], dtype=np.int32),
        np.array([which, parameters], dtype=np.int32),
        factors.astype(np.float64),
        queue_planes,
    )


@lru_cache(maxsize=64)
def queue_terms(phases: int, depth: int, arrivals: ArrivalShape, limited: bool, cohort: bool) -> Terms:
    """The whole queue, in which arrivals may be blocked if the room is `limited`."""
    orders = orders_of(phases, depth)
    listed, size = list(_queue_moves(orders, arrivals, limited)), orders.size * arrivals.phases
    return _terms([*listed, *(_cohort_moves(orders, arrivals, size) if cohort else ())], depth, size)


@lru_cache(maxsize=64)
def waiting_terms(phases: int, depth: int, backward: bool) -> Terms:
    """Those ahead of an infinitely patient customer. `backward` is the transpose, which carries values."""
    orders = orders_of(phases, depth)
    return _terms(list(_service_moves(orders)), depth, orders.size, backward)


@lru_cache(maxsize=64)
def value_terms(phases: int, depth: int, arrivals: ArrivalShape, limited: bool, planes_in_all: int) -> Terms:
    """The transpose of the whole queue. As far as there are planes, those of rewards follow, then a cohort's."""
    orders = orders_of(phases, depth)
    listed, size = list(_queue_moves(orders, arrivals, limited)), orders.size * arrivals.phases
    if planes_in_all > size:
        every = np.arange(size)
        listed += [_Moves(every, every + size, 0, _NO_PROFILE, 0, _PER_TIME, 1.0)]
        listed += [_Moves(every + size, every + size, 0, _NO_PROFILE, 0, _CENTRE, 1.0)]
    if planes_in_all > 2 * size:
        listed += _cohort_moves(orders, arrivals, 2 * size)
    return _terms(listed, depth, min(planes_in_all, 2 * size), backward=True)


class Blocks:
    """The dense matrices, old by new, of the moves from one level down, within it and up."""

    def __init__(self, terms: Terms, parameters: Floats, levels: Levels, count: int) -> None:
        self.size = size = terms.queue_planes
        self._profiles = np.zeros((planes.PROFILES * (levels.depth + 1) + 1, count))
        planes.fill_profiles(levels, count, self._profiles.reshape(-1), 0, count)
        self._profiles[-1] = 1.0
        target, zone = np.divmod(
            np.repeat(np.arange(size * planes.ZONES), np.diff(terms.starts)), planes.ZONES
        )
        source, shift, rows, _ = terms.places.astype(np.int64)
        self._rows = np.where(zone == planes.PLAIN, -1, rows)
        self._places = ((1 - shift) * size + source) * size + target
        self._numbers = np.bincount(terms.parts[0], terms.factors * parameters[terms.parts[1]])

    def at(self, level: int) -> Floats:
        """`level` counts from the lowest."""
        rates = np.bincount(self._places, self._numbers * self._profiles[self._rows, level], 3 * self.size**2)
        return rates.reshape(3, self.size, self.size).astype(np.float64, copy=False)
