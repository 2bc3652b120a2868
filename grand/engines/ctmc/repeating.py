"""The sweep of a horizon that repeats for ever."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from grand.engines.common.fixed_point import NOISE
from grand.engines.common.stability import saturated_starts
from grand.engines.ctmc.chains import Chains
from grand.engines.ctmc.checkpoints import Checkpoints
from grand.engines.ctmc.stationary import is_constant, stationary_state
from grand.engines.ctmc.stepping import Precision, advance
from grand.engines.ctmc.sweep import Sweep
from grand.engines.states.changes import change_state
from grand.engines.states.periodic import periodic_state
from grand.engines.states.plan import EndState, Plan, with_heads
from grand.engines.states.space import State
from grand.model.request import Request

# The share of the progress bar that finding the state may fill.
WARM_UP_SHARE = 0.3
# Where a queue forgets slowly, rounding sits in its tail, and costs the variance up to this many times its mass.
_TAIL_LEVERAGE = 100


def periodic_sweep(
    request: Request,
    plan: Plan,
    chains: Chains,
    precision: Precision,
    checkpoints: Checkpoints | None,
    forward: Callable[[State], Sweep],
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
    state, error, gain = _cycle_end(request, plan, chains, precision)
    sweep = forward(state)
    if checkpoints:
        checkpoints.cycle_end = sweep.records[-1].end if gain < 2 else None
    rounding = min(error, 10 * NOISE * gain)
    return EndState(state, error - rounding, (), rounding * (_TAIL_LEVERAGE if gain >= 2 else 1)), sweep


def _cycle_end(
    request: Request, plan: Plan, chains: Chains, precision: Precision
) -> tuple[State, float, float]:
    """The state, its error, and the number of cycles over which an error lingers."""
    if is_constant(plan) and (found := stationary_state(plan, chains, precision.floor)):
        return *found, 1.0
    lengths, epochs = np.diff(plan.edges), len(plan.regimes)
    cycles = 0.0
    if lengths @ [regime.patience_speed for regime in plan.regimes] < 1:
        # With little abandonment, what a cycle drops may pile up over very many.
        precision = dataclasses.replace(precision, floor=precision.floor * 1e-6)

    def run(state: State, first: int = 0) -> State:
        nonlocal cycles
        for i in range(first, epochs):
            state = change_state(state, plan.regimes[i], plan.arrivals[i], plan.rule)
            state = advance(chains, state, plan.arrival_rates[i], lengths[i : i + 1], precision).end
            cycles += 1 / epochs
            request.progress(WARM_UP_SHARE * cycles / (cycles + 2))
        return state

    # Many queues forget their start within hours. Then half a cycle is warm-up enough, and the next shows it.
    half = epochs // 2
    state = run(with_heads(0, plan.regimes[half], plan.arrivals[half]), half)
    goal = precision.share / 10
    return periodic_state(plan, run, state, saturated_starts(request), goal)
