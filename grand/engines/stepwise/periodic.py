"""A horizon that repeats for ever: whether periods of some length can keep up with it, and its state."""

from __future__ import annotations

import dataclasses

import numpy as np

from grand.engines.common.periodic import MAX_CYCLES
from grand.engines.common.stability import require_stable, saturated_starts
from grand.engines.states.model import MarkovModel, with_heads
from grand.engines.states.periodic import Advance, periodic_state, run_cycle
from grand.engines.states.space import State, read
from grand.engines.stepwise.cost import require_memory
from grand.engines.stepwise.grid import Grid, Wait
from grand.engines.stepwise.stepper import Stepper
from grand.model.checks import Floats
from grand.model.distributions.phase_type import PhaseType
from grand.model.errors import TooLargeError, UnstableError
from grand.model.messages import option
from grand.model.profile import Profile
from grand.model.request import Request
from grand.model.tallies import SMALLEST_MEASURE


def keeps_up(request: Request, model: MarkovModel, delta: float) -> bool:
    """Whether a stable queue is still so with periods of length `delta`, which lengthen each service."""
    if not request.periodic:
        return True
    try:
        require_stable(_slowed(request, model, delta))
    except UnstableError:
        return False
    return True


def _slowed(request: Request, model: MarkovModel, delta: float) -> Request:
    """The request with each phase of service as long, on average, as its whole periods make it."""
    laws = {}
    for shape, speed in {(regime.service, regime.service_speed) for regime in model.regimes}:
        rates = -np.diag(shape.law.generator)
        factors = -np.expm1(-rates * speed * delta) / (rates * delta)
        laws[shape, speed] = PhaseType(shape.law.initial, shape.law.generator * factors[:, None])
    service = Profile(
        model.edges[:-1], [laws[regime.service, regime.service_speed] for regime in model.regimes]
    )
    return dataclasses.replace(request, queue=request.queue.replace(service=service))


def cycle_end(request: Request, grid: Grid, stepper: Stepper, goal: float) -> tuple[State, float]:
    """The state that a cycle returns to, and an estimate of the relative error that it leaves."""
    model = grid.model
    advance, capacity = _by_epoch(grid, stepper), saturated_starts(_slowed(request, model, grid.delta))
    state, error, _ = periodic_state(model, advance, capacity, goal)
    leverage = _leverage(state, model.room)
    if error * leverage > goal:
        state, error, _ = periodic_state(model, advance, capacity, goal / leverage, state)
        leverage = _leverage(state, model.room)
    return state, error * leverage


def _leverage(state: State, room: int) -> float:
    """The relative error in the variance of a long, steady queue for each unit of mass left at short ones."""
    pmf = read(state.vector[None], state.top, state.regime, state.arrivals, room).queue_pmf[0]
    lengths = np.arange(len(pmf))
    mean = pmf @ lengths
    return float(max(mean**2 / max(pmf @ (lengths - mean) ** 2, SMALLEST_MEASURE), 1.0))


def last_cycle_start(grid: Grid, stepper: Stepper, cycle_tol: float) -> tuple[State, float, int]:
    """Repeat the cycle from empty until equation (30) is under `cycle_tol`.

    Returns the start of the last cycle, an estimate of the relative error that is left, and the cycles run.
    """
    model = grid.model
    require_memory(4 * grid.periods)
    state = with_heads(0, model.regimes[-1], model.arrivals[-1])
    earlier, change = None, np.inf
    for cycle in range(1, MAX_CYCLES + 1):
        chunks: list[Floats] = []
        end, queues = run_cycle(model, _by_epoch(grid, stepper, chunks), state), np.concatenate(chunks)
        if earlier is not None:
            steps = np.abs(queues - earlier)
            # A ratio of two queues that are lost in the floor means nothing.
            epsilon = float((steps / np.maximum(earlier, 1e6 * stepper.floor / min(cycle_tol, 1))).sum())
            before, change = change, float(steps.sum()) / max(float(queues.sum()), 1e-300)
            if epsilon < cycle_tol:
                shrinking = min(change / before, 0.99) if 0 < before < np.inf else 0.5
                return state, change * shrinking / (1 - shrinking), cycle
        state, earlier = end._replace(vector=end.vector / end.vector.sum()), queues
    raise TooLargeError(
        f"After {MAX_CYCLES} cycles the queue still changes by {epsilon:.2g}, above "
        f"{option('cycle_tol', cycle_tol)}. Drop {option('cycle_tol')}, to have the steady state solved for, or "
        "give a larger one."
    )


def _by_epoch(grid: Grid, stepper: Stepper, queues: list[Floats] | None = None) -> Advance:
    epochs = grid.pieces(grid.model.edges, Wait(0, 0.0))
    return lambda state, i: stepper.advance(state, epochs[i].rate, epochs[i].periods, queues=queues).end
