"""The steady state of a constant queue in the basis of modes, by reducing its levels to the likeliest one.

The rates are signed, so no sum can stand in for a difference. Instead each side is reduced along its drift, which
damps rounding.
"""

from __future__ import annotations

import math

import numpy as np

from grand.engines.ctmc.modes.stepping import Unstable
from grand.engines.ctmc.modes.terms import Blocks, levels_of, parameters_of, queue_terms
from grand.engines.states.model import MarkovModel
from grand.engines.states.space import UNLIMITED, Regime, State, require_fit
from grand.model.checks import Floats

_MOST_FILL = 4e7
# On a nominal core, for each level: the calls, and each cube of its states.
SECONDS_PER_LEVEL, SECONDS_PER_WORK = 6e-5, 2.5e-10
# Cyclic reduction costs about as much as this many levels.
_CYCLIC_LEVELS = 40


def _span(model: MarkovModel, deviations: float) -> tuple[int, int, int]:
    """The lowest level that is reduced, the likeliest and the highest."""
    regime, rate = model.regimes[0], model.arrival_rates[0]
    servers, impatience = regime.servers, regime.patience_speed
    surplus, full = rate - servers * regime.service_speed, servers + model.room
    spread = deviations * math.sqrt(
        max(regime.service.law.scv, 1.0) * (1 + 2 * (model.arrivals[0].phases > 1))
    )
    middle = min(rate / regime.service_speed, servers)
    low = max(int(middle - spread * math.sqrt(middle) - spread), 0)
    if surplus > 0:
        middle = servers + surplus / impatience if impatience else full
    high = servers + 1.0 if _is_geometric(model) else full
    if impatience:
        tail = spread * math.sqrt(rate / impatience) + spread
        high = max(middle, servers) + (min(tail, spread**2 * rate / -surplus) if surplus < 0 else tail) + 1
    return min(low, max(servers - 1, 0)), int(min(middle, full)), int(min(high, full))


def _is_geometric(model: MarkovModel) -> bool:
    """Whether every level past the servers has the same moves."""
    return model.regimes[0].patience_speed == 0 and model.room == UNLIMITED


def stationary_seconds(model: MarkovModel, block: int, deviations: float = 9.0) -> float | None:
    """The time of `stationary_state` with so many coefficients, or None if it would give up."""
    low, _, high = _span(model, deviations)
    size = block * model.arrivals[0].phases
    if (high - low) * size**2 > _MOST_FILL:
        return None
    return (high - low + _CYCLIC_LEVELS * _is_geometric(model)) * (
        SECONDS_PER_LEVEL + SECONDS_PER_WORK * size**3
    )


def stationary_state(model: MarkovModel, floor: float) -> State | None:
    regime, arrivals = model.regimes[0], model.arrivals[0]
    if model.arrival_rates[0] == 0:
        return None
    deviations = math.sqrt(-2 * math.log(floor))
    while stationary_seconds(model, regime.block, deviations) is not None:
        low, middle, high = _span(model, deviations)
        grid = _balanced(model, low, middle, high, floor)
        sizes = np.abs(grid).sum(axis=1)
        cut = not _is_geometric(model) and high < regime.servers + model.room
        if max(sizes[low] * (low > 0), sizes[-1] * cut) * len(sizes) <= floor:
            top = max(int((np.cumsum(sizes[::-1]) > floor).sum()) - regime.servers - 1, 0)
            return State(grid[: regime.servers + top + 1].ravel(), top, regime, arrivals)
        deviations *= 1.5
    return None


def _balanced(model: MarkovModel, low: int, middle: int, high: int, floor: float) -> Floats:
    """By (level, plane)."""
    regime, arrivals, geometric = model.regimes[0], model.arrivals[0], _is_geometric(model)
    terms = queue_terms(regime.service.phases, regime.expanded.depth, arrivals, True, False)
    levels = levels_of(regime, UNLIMITED if geometric else high - regime.servers, low)
    blocks = Blocks(terms, parameters_of(regime, 0.0, model.arrival_rates[0]), levels, high - low + 1)
    beyond = _rate_matrix(*blocks.at(high - low)) if geometric else None
    moves = blocks.at(middle - low)
    watched, steps = moves[1], {}
    for way, end in ((-1, low), (1, high)):
        # `returns` holds the rates within a level that come from trips further out.
        here = blocks.at(end - low)
        returns = beyond @ here[0] if way > 0 and beyond is not None else 0.0
        for level in range(end, middle, -way):
            nearer = blocks.at(level - way - low)
            steps[level] = np.linalg.solve(-(here[1] + returns).T, nearer[1 + way].T).T
            returns, here = steps[level] @ here[1 - way], nearer
        watched = watched + returns
    watched[:, 0] = np.arange(blocks.size) < arrivals.phases
    grid = np.zeros((high + 1, blocks.size))
    grid[middle] = np.linalg.solve(watched.T, np.eye(1, blocks.size)[0])
    for level in sorted(steps, key=lambda level: abs(level - middle)):
        grid[level] = grid[level + (1 if level < middle else -1)] @ steps[level]
    if beyond is not None:
        grid = _with_tail(grid, beyond, regime, floor)
    return grid / grid[:, : arrivals.phases].sum()


def _rate_matrix(down: Floats, within: Floats, up: Floats) -> Floats:
    """Neuts's R, which takes a level to the next, by cyclic reduction (Bini and Meini 1996)."""
    first, watched, size = up, within, len(up)
    for _ in range(60):
        solved = np.linalg.solve(-within, np.hstack([down, up]))
        from_above, from_below = up @ solved, down @ solved
        watched = watched + from_above[:, :size]
        within = within + from_above[:, :size] + from_below[:, size:]
        down, up = from_below[:, :size], from_above[:, size:]
        if np.abs(from_above[:, :size]).max() <= 1e-17 * np.abs(watched).max():
            return np.asarray(np.linalg.solve(-watched.T, first.T).T, dtype=np.float64)
    raise Unstable


def _with_tail(grid: Floats, ratio: Floats, regime: Regime, floor: float) -> Floats:
    tail = grid[-1:] @ ratio
    while np.abs(tail[-1]).sum() * len(tail) > floor * 1e-2:
        if not np.abs(ratio).max() < 1e8:
            raise Unstable
        require_fit(regime, grid.shape[1] // regime.block, 2 * len(tail))
        tail, ratio = np.vstack([tail, tail @ ratio]), ratio @ ratio
    return np.vstack([grid, tail])
