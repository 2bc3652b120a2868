"""The steady state of a queue in which nothing varies, by solving its balance equations."""

from __future__ import annotations

import numpy as np

from grand.engines.ctmc.chains import Chain, Chains
from grand.engines.states.plan import Plan
from grand.engines.states.space import State
from grand.model.checks import Floats
from grand.model.queue import Queue
from grand.model.request import make_request
from grand.model.result import Result

# Elimination fills in each level's block of the matrix, at a cost of its size cubed. Past these, cycling is cheaper;
# less so the more levels there are, since a long queue mixes slowly.
_MOST_FILL, _MOST_WORK = 6e7, 1e9


def solve_stationary(queue: Queue, within: float | None) -> Result:
    """The long-run measures of a queue in which nothing varies, as one row."""
    from grand.engines.ctmc.solver import solve

    return solve(make_request(queue.replace(horizon=None), periodic=True, within=within))


def is_constant(plan: Plan) -> bool:
    return not plan.change_times and len(set(plan.arrival_rates)) == len(set(plan.arrivals)) == 1


def stationary_state(plan: Plan, chains: Chains, top: int, floor: float) -> tuple[State, float] | None:
    """The state and the mass cut off it, or None if the equations are too large to solve directly."""
    regime, arrivals = plan.regimes[0], plan.arrivals[0]
    speeds = np.array([plan.arrival_rates[0], regime.service_speed, regime.patience_speed])
    chain = chains.queue(regime, arrivals, top)
    while True:
        blocks = np.diff(
            np.append(
                regime.service.group(regime.servers).first[: regime.servers] * arrivals.phases, chain.levels
            )
        )
        if np.sum(blocks**2.0) > _MOST_FILL or np.sum(blocks**3.0) > _MOST_WORK * (1 + len(blocks) / 50):
            return None
        law = _balance(chain, speeds)
        tails = np.cumsum(np.add.reduceat(law, np.append(0, chain.levels[1:-1]))[::-1])[::-1]
        if chain.capacity >= plan.room or tails[-1] * chain.capacity <= floor:
            top = max(int((tails > floor).sum()) - 1, 0)
            return State(law[: chain.levels[top + 1]], top, regime, arrivals), 2 * floor
        chain = chains.queue(regime, arrivals, chain.capacity, outgrown=True)


def _balance(chain: Chain, speeds: Floats) -> Floats:
    """Inverse iteration. The shift keeps the matrix an M-matrix, so it needs no pivoting and no law goes negative."""
    from scipy.sparse import csc_array, diags_array
    from scipy.sparse.linalg import splu

    moves, leaving = chain.moves, speeds @ chain.moves.leaving
    inflow = csc_array(
        (moves.rates * speeds[moves.clocks], moves.targets, moves.starts), shape=(chain.size,) * 2
    )
    matrix = csc_array(diags_array(leaving * (1 + 1e-14) + 1e-14 * (leaving.min() or speeds.max())) - inflow)
    factors = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.0)
    law = np.zeros(chain.size)
    law[0] = 1.0
    for _ in range(5):
        law = np.abs(factors.solve(law))
        law /= law.sum()
    return law
