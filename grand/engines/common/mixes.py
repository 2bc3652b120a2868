"""The mix to expand around at each time.

It comes from a fluid model that is run beforehand, so the solver's own map stays linear. A poor mix makes the
expansion converge more slowly, and changes nothing else.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np

from grand.engines.common.modes import Mix, Modes
from grand.model.checks import Floats
from grand.model.distributions.shape_change import duration_map
from grand_kernels.common.modes import SERVERS, Fluid, follow_mix

# In standard deviations: how far the servers may stray from the equilibrium mix, and move during one leg.
REACH = 0.6
_MOST_CYCLES = 4


class Load(NamedTuple):
    """By epoch. A speed is 1 / mean, and 0 for no abandonment."""

    edges: Floats
    arrival_rates: Sequence[float] | Floats
    servers: Sequence[int] | Floats
    service_speeds: Sequence[float] | Floats
    patience_speeds: Sequence[float] | Floats
    modes: Sequence[Modes]
    room: float
    periodic: bool


def mixes_of(load: Load, heads: float, busy: Floats, reach: float = REACH) -> tuple[Floats, list[Mix]]:
    """When each leg starts, and its mix. At time 0 there are `heads` customers, `busy` in each service phase."""
    epochs = np.column_stack([load.edges[:-1], np.diff(load.edges), *load[1:5]])
    # A power of two, so that a small change of staff leaves the legs far from it as they were.
    fineness = 2 ** math.ceil(math.log2(8 + 3 * math.sqrt(epochs[:, SERVERS].max()) / reach))
    present, shape = np.array([float(heads)]), load.modes[0]
    for _ in range(_MOST_CYCLES if load.periodic else 1):
        starts: list[float] = []
        mixes: list[Mix] = []
        first, before = 0, present[0]
        for modes, run in groupby(load.modes):
            last = first + len(list(run))
            work = np.zeros((3, modes.phases))
            work[0] = busy if modes is shape else busy @ duration_map(shape.law, modes.law)
            legs = _legs(_fluid(modes, fineness), epochs[first:last], load.room, reach, present, work)
            starts += legs[:, 0].tolist()
            mixes += [_rounded(modes, shares, fineness) for shares in legs[:, 1:]]
            first, busy, shape = last, work[0], modes
        if abs(present[0] - before) < 0.1:
            break
    if load.periodic and len(set(load.modes)) == 1 and not np.ptp(epochs[:, 2:], axis=0).any():
        return np.zeros(1), [shape.equilibrium]
    return np.array(starts), mixes


def _legs(fluid: Fluid, epochs: Floats, room: float, reach: float, heads: Floats, work: Floats) -> Floats:
    most, start = 256, (heads[0], work[0].copy())
    while True:
        legs = np.zeros((most, 1 + work.shape[1]))
        if (count := follow_mix(fluid, epochs, float(room), reach, heads, work, legs)) >= 0:
            return legs[:count]
        most, (heads[0], work[0]) = 8 * most, start


def _rounded(modes: Modes, shares: Floats, fineness: int) -> Mix:
    if not shares.any():
        return modes.equilibrium
    offset = np.round(np.array(modes.around(shares).offset) * fineness) / fineness
    return Mix(modes, tuple(offset.tolist()))


@lru_cache(maxsize=256)
def _fluid(modes: Modes, fineness: int) -> Fluid:
    from scipy.linalg import expm

    carried = np.ascontiguousarray(expm(modes.law.generator * (modes.law.mean / fineness)))
    fresh = modes.rows[0] @ (np.eye(modes.phases) - carried) * fineness
    return Fluid(1 / fineness, carried, fresh, modes.gauge)
