"""The sweep of a horizon that repeats for ever."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from grand.engines.common.periodic import NOISE
from grand.engines.common.stability import saturated_starts
from grand.engines.ctmc.basis import Basis, Precision
from grand.engines.ctmc.checkpoints import Checkpoints
from grand.engines.ctmc.sweep import Sweep
from grand.engines.states.model import EndState, MarkovModel
from grand.engines.states.periodic import periodic_state
from grand.engines.states.space import State
from grand.model.progress import Progress
from grand.model.request import Request

# The share of the progress bar that finding the state may fill.
WARM_UP_SHARE = 0.3
# Where a queue forgets slowly, rounding sits in its tail, and costs the variance up to this many times its mass.
_TAIL_LEVERAGE = 100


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
    state, error, gain = _cycle_end(request, model, basis, precision, progress)
    sweep = forward(state)
    if checkpoints:
        checkpoints.cycle_end = sweep.records[-1].end if gain < 2 else None
    rounding = min(error, 10 * NOISE * gain)
    return EndState(state, error - rounding, (), rounding * (_TAIL_LEVERAGE if gain >= 2 else 1)), sweep


def _cycle_end(
    request: Request, model: MarkovModel, basis: Basis, precision: Precision, progress: Progress
) -> tuple[State, float, float]:
    """The state, its error, and the number of cycles over which an error lingers."""
    if model.is_constant and (found := basis.stationary(model, precision.floor)):
        return found, 2 * precision.floor, 1.0
    lengths, cycles = np.diff(model.edges), 0.0
    if lengths @ [regime.patience_speed for regime in model.regimes] < 1:
        # With little abandonment, what a cycle drops may pile up over very many.
        precision = dataclasses.replace(precision, floor=precision.floor * 1e-6)

    def through(state: State, epoch: int) -> State:
        nonlocal cycles
        cycles += 1 / len(lengths)
        progress(WARM_UP_SHARE * cycles / (cycles + 2))
        return basis.advance(state, model.arrival_rates[epoch], lengths[epoch : epoch + 1], precision).end

    return periodic_state(model, through, saturated_starts(request), precision.share / 10)
