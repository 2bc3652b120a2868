"""The steady state of a queue in which nothing varies, by solving its balance equations."""

from __future__ import annotations

import math

import numpy as np

from grand.engines.ctmc.counts.balance import DENSE_FROM, balanced_law
from grand.engines.ctmc.counts.chains import Chains
from grand.engines.states.model import MarkovModel
from grand.engines.states.size import forecast
from grand.engines.states.space import State
from grand.model.checks import Floats
from grand_kernels.common.jit import Ints

# Elimination fills in the block of each number present, at a cost of its size cubed. Past these, cycling is
# cheaper; less so the more blocks there are, since a long queue mixes slowly.
_MOST_FILL, _MOST_WORK = 1e8, 6e9
# On a nominal core, allowing for a second try on a longer queue.
SECONDS_PER_WORK, SECONDS_PER_DENSE_BLOCK = 4e-10, 4e-4


def stationary_seconds(model: MarkovModel, top: int) -> float | None:
    """The time of `stationary_state` if the queue ends by `top`, or None if it would give up."""
    sizes = _block_sizes(model, top).astype(float)
    work = float(np.sum(sizes**3))
    if np.sum(sizes**2) > _MOST_FILL or work > _MOST_WORK * (1 + len(sizes) / 50):
        return None
    return work * SECONDS_PER_WORK + (sizes.max() >= DENSE_FROM) * len(sizes) * SECONDS_PER_DENSE_BLOCK


def stationary_state(model: MarkovModel, chains: Chains, floor: float) -> State | None:
    """The state, but for twice `floor`, or None if the equations are too large to solve directly."""
    regime, arrivals = model.regimes[0], model.arrivals[0]
    speeds = np.array([model.arrival_rates[0], regime.service_speed, regime.patience_speed])
    top = max(epoch.top for epoch in forecast(model, 0))
    while stationary_seconds(model, top) is not None:
        chain = chains.queue(regime, arrivals, top)
        law = balanced_law(chain.moves, speeds, _block_sizes(model, chain.capacity))
        masses = np.add.reduceat(law, np.append(0, chain.levels[1:-1]))
        tails = np.cumsum(masses[::-1])[::-1]
        if chain.capacity >= model.room or tails[-1] * chain.capacity <= floor:
            top = max(int((tails > floor).sum()) - 1, 0)
            return State(law[: chain.levels[top + 1]], top, regime, arrivals)
        top = min(_longer(masses, floor / chain.capacity / 10, regime.patience.phases), model.room)
    return None


def _longer(masses: Floats, goal: float, patience_phases: int) -> int:
    """A queue at which the `masses` by length may have fallen to `goal`."""
    top, growth = len(masses) - 1, 4 ** (1 / patience_phases)
    middle, end = masses[top * 7 // 8 - 1], masses[top - 1]
    if not 0 < goal < end < middle:
        return int(top * growth) + 1
    more = math.log(end / goal) / math.log(middle / end) * (top - top * 7 // 8)
    return int(min(top + more, top * growth)) + 1


def _block_sizes(model: MarkovModel, top: int) -> Ints:
    """The states with each number present."""
    regime = model.regimes[0]
    idle = np.diff(regime.service.group(regime.servers).first[: regime.servers + 1])
    busy = np.diff(regime.patience.group(top).first[: top + 2]) * regime.block
    return np.append(idle, busy) * model.arrivals[0].phases
