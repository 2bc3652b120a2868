"""What a solve will cost, and whether that is within the limits."""

from __future__ import annotations

from typing import NamedTuple

from grand.engines.common.limits import SIMULATE
from grand.engines.common.periodic import MAX_CYCLES
from grand.engines.ctmc.counts.stationary import stationary_seconds
from grand.engines.ctmc.sweep import require_memory
from grand.engines.states.model import MarkovModel, starting_heads
from grand.engines.states.size import forecast
from grand.engines.states.space import Regime, count_states, require_fit
from grand.model.errors import TooLargeError
from grand.model.messages import call
from grand.model.request import Request

MAX_STATE_STEPS = 1e12
# On a nominal core.
SECONDS_PER_STATE_STEP, SECONDS_PER_PIECE, SECONDS_PER_STATE_BUILT = 1.2e-9, 2e-4, 1e-6
# A step costs at least as much as this many states do, and the Poisson tail of a piece takes this many steps.
_STEP_OVERHEAD, _TAIL_STEPS = 100, 30
# In forward passes, changes of regime add a cohort and a backward pass, and each in reach of a wait adds its nodes.
_PASSES_FOR_CHANGES, _PASSES_PER_CHANGE_IN_REACH, _MOST_CHANGES_IN_REACH = 3, 8, 30
# A periodic queue settles in so many times its memory, or else by acceleration in about so many cycles.
_MEMORIES_TO_SETTLE, _ACCELERATED_CYCLES = 30, 80


class Cost(NamedTuple):
    steps: float
    seconds: float


def cost_of(request: Request, model: MarkovModel) -> Cost:
    """Raises TooLargeError if the solve is past a limit."""
    epochs = forecast(model, starting_heads(request.initial))
    rows, within = len(request.edges) - 1, request.within
    largest: dict[object, tuple[Regime, int, int]] = {}
    for epoch, regime, arrivals in zip(epochs, model.regimes, model.arrivals, strict=True):
        key = (regime.servers, regime.service, regime.patience, arrivals.phases)
        if key not in largest or epoch.top > largest[key][2]:
            largest[key] = (regime, arrivals.phases, epoch.top)
    for space in largest.values():
        require_fit(*space)
    changes = len(model.change_times)
    pieces = pieces_in(request, model)
    window = sum(epoch.window for epoch in epochs) / len(epochs)
    require_memory(window * (rows + (2 * pieces if changes else 0)) / 2)
    steps = sum(epoch.steps for epoch in epochs) + _TAIL_STEPS * pieces
    work = (
        sum(epoch.steps * (epoch.window + _STEP_OVERHEAD) for epoch in epochs) + _TAIL_STEPS * pieces * window
    )
    require_few_steps(steps, work, window)
    top = max(epoch.top for epoch in epochs)
    direct = stationary_seconds(model, top) if model.periodic and model.is_constant else None
    passes = 1 + (cycles_to_settle(model) if direct is None else 0)
    in_reach = min(changes * within / model.horizon, _MOST_CHANGES_IN_REACH)
    passes += _PASSES_FOR_CHANGES + _PASSES_PER_CHANGE_IN_REACH * in_reach if changes else 0
    # A waiting customer's own phase multiplies the states, and each has as many more moves.
    passes *= max(regime.patience.phases for regime in model.regimes) ** 2
    built = sum(count_states(*space) for space in largest.values())
    seconds = work * passes * SECONDS_PER_STATE_STEP + pieces * SECONDS_PER_PIECE
    return Cost(steps, seconds + built * SECONDS_PER_STATE_BUILT + (direct or 0.0))


def pieces_in(request: Request, model: MarkovModel) -> int:
    return max(len(request.edges) - 1, len(model.regimes)) + (
        len(model.change_times) if request.within else 0
    )


def require_few_steps(steps: float, work: float, window: float) -> None:
    if work > MAX_STATE_STEPS:
        raise TooLargeError(
            f"This queue needs about {steps:.1e} steps on {window:,.0f} states, past the limit of "
            f"{MAX_STATE_STEPS:.0e} for their product. Check that the horizon, rates and times share one unit, "
            f"shorten the horizon, or use {call('steady_state')} or {SIMULATE}."
        )


def cycles_to_settle(model: MarkovModel) -> float:
    """About how many cycles it takes to find a periodic steady state."""
    if not model.periodic:
        return 0.0
    regime = model.regimes[0]
    memory = 1 / max(min(regime.service_speed, regime.patience_speed), regime.service_speed / 10)
    return min(
        2 + _MEMORIES_TO_SETTLE * memory / model.horizon,
        MAX_CYCLES if model.is_constant else _ACCELERATED_CYCLES,
    )
