"""The sweep of a horizon that repeats for ever."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from grand.engines.common.buffers import distance
from grand.engines.common.periodic import NOISE
from grand.engines.common.stability import saturated_starts
from grand.engines.ctmc.basis import Basis, Precision
from grand.engines.ctmc.checkpoints import Checkpoints
from grand.engines.ctmc.sweep import Sweep
from grand.engines.states.model import EndState, MarkovModel
from grand.engines.states.periodic import periodic_state, warmed_up
from grand.engines.states.space import State
from grand.model.progress import Progress
from grand.model.request import Request

# The share of the progress bar that finding the state may fill.
WARM_UP_SHARE = 0.3
# Where a queue forgets slowly, rounding sits in its tail, and costs the variance up to this many times its mass.
_TAIL_LEVERAGE = 100
# To such a goal, a cycle of so many services is likely to be settled by its warm-up, and is recorded at once.
_LOOSE_GOAL, _LONG_CYCLE = 1e-10, 100


def periodic_sweep(
    request: Request,
    model: MarkovModel,
    basis: Basis,
    precision: Precision,
    checkpoints: Checkpoints | None,
    forward: Callable[[State], Sweep],
    progress: Progress,
) -> tuple[EndState, Sweep]:
    """Find the state that a cycle returns to, and record the cycle from it with `forward`."""
    if checkpoints and checkpoints.cycle_end:
        # After a small change to a queue that forgets quickly, the old state is nearly right.
        state = checkpoints.cycle_end
        for _ in range(3):
            sweep = forward(state)
            end = sweep.records[-1].end
            if end is state:
                checkpoints.cycle_end = state
                return EndState(state, 0.0, ()), sweep
            state = end
    state, error, gain, recorded = _cycle_end(request, model, basis, precision, progress, forward)
    sweep = recorded or forward(state)
    if checkpoints:
        checkpoints.cycle_end = sweep.records[-1].end if gain < 2 else None
    rounding = min(error, 10 * NOISE * gain)
    return EndState(state, error - rounding, (), rounding * (_TAIL_LEVERAGE if gain >= 2 else 1)), sweep


def is_long_cycle(model: MarkovModel) -> bool:
    return model.periodic and model.horizon * min(one.service_speed for one in model.regimes) > _LONG_CYCLE


def _cycle_end(
    request: Request,
    model: MarkovModel,
    basis: Basis,
    precision: Precision,
    progress: Progress,
    forward: Callable[[State], Sweep],
) -> tuple[State, float, float, Sweep | None]:
    """The state, its error, the number of cycles over which an error lingers, and its sweep if one was made."""
    if model.is_constant and (found := basis.stationary(model, precision.floor)):
        return found, 2 * precision.floor, 1.0, None
    lengths, cycles = np.diff(model.edges), 0.0
    if lengths @ [regime.patience_speed for regime in model.regimes] < 1:
        # With little abandonment, what a cycle drops may pile up over very many.
        precision = dataclasses.replace(precision, floor=precision.floor * 1e-6)

    def through(state: State, epoch: int) -> State:
        nonlocal cycles
        cycles += 1 / len(lengths)
        progress(WARM_UP_SHARE * cycles / (cycles + 2))
        return basis.advance(state, model.arrival_rates[epoch], lengths[epoch : epoch + 1], precision).end

    goal, start = precision.share / 10, warmed_up(model, through)
    if goal > _LOOSE_GOAL and is_long_cycle(model):
        sweep = forward(start)
        end = sweep.records[-1].end
        if (change := distance(start.vector, end.vector)) <= goal:
            return start, change, 1.0, sweep
        start = end
    return *periodic_state(model, through, saturated_starts(request), goal, start), None
