"""What a solve will cost, and whether that is within the limits."""

from __future__ import annotations

from typing import NamedTuple

from grand.engines.common.fixed_point import MAX_CYCLES
from grand.engines.ctmc.stationary import is_constant, stationary_seconds
from grand.engines.ctmc.sweep import require_memory
from grand.engines.states.plan import Plan
from grand.engines.states.size import forecast
from grand.engines.states.space import Regime, count_states, require_fit
from grand.model.errors import TooLargeError

MAX_STATE_STEPS = 1e12
# A step costs at least as much as this many states do.
_STEP_OVERHEAD = 100
# On a nominal core.
_SECONDS_PER_STATE_STEP, _SECONDS_PER_PIECE, _SECONDS_TO_BUILD = 1.2e-9, 2e-4, 1e-6


class Cost(NamedTuple):
    steps: float
    seconds: float


def cost_of(plan: Plan, heads: float, rows: int, within: float) -> Cost:
    """Raises TooLargeError if the solve is past a limit."""
    epochs = forecast(plan, heads)
    largest: dict[object, tuple[Regime, int, int]] = {}
    for epoch, regime, arrivals in zip(epochs, plan.regimes, plan.arrivals, strict=True):
        key = (regime.servers, regime.service, regime.patience, arrivals.phases)
        if key not in largest or epoch.top > largest[key][2]:
            largest[key] = (regime, arrivals.phases, epoch.top)
    for space in largest.values():
        require_fit(*space)
    changes = len(plan.change_times)
    pieces = max(rows, len(epochs)) + (changes if within else 0)
    window = sum(epoch.window for epoch in epochs) / len(epochs)
    require_memory(window * (rows + (2 * pieces if changes else 0)) / 2)
    steps = sum(epoch.steps for epoch in epochs) + 30 * pieces
    work = sum(epoch.steps * (epoch.window + _STEP_OVERHEAD) for epoch in epochs) + 30 * pieces * window
    if work > MAX_STATE_STEPS:
        raise TooLargeError(
            f"This queue needs about {steps:.1e} steps on {window:,.0f} states, past the limit of "
            f"{MAX_STATE_STEPS:.0e} for their product. Check that the horizon, rates and times share one unit, "
            "shorten the horizon, or use grand.steady_state or grand.simulate."
        )
    top = max(epoch.top for epoch in epochs)
    direct = stationary_seconds(plan, top) if plan.periodic and is_constant(plan) else None
    passes = 1 + (_cycles(plan) if direct is None else 0)
    # Changes of regime add a cohort and a backward pass, and each one within reach of a wait adds its nodes.
    passes += 3 + 8 * min(changes * within / plan.horizon, 30) if changes else 0
    # A waiting customer's own phase multiplies the states, and each has as many more moves.
    passes *= max(regime.patience.phases for regime in plan.regimes) ** 2
    built = sum(count_states(*space) for space in largest.values())
    seconds = (
        work * passes * _SECONDS_PER_STATE_STEP + pieces * _SECONDS_PER_PIECE + built * _SECONDS_TO_BUILD
    )
    return Cost(steps, seconds + (direct or 0.0))


def _cycles(plan: Plan) -> float:
    """About how many cycles it takes to find a periodic steady state."""
    if not plan.periodic:
        return 0.0
    regime = plan.regimes[0]
    memory = 1 / max(min(regime.service_speed, regime.patience_speed), regime.service_speed / 10)
    return min(2 + 30 * memory / plan.horizon, MAX_CYCLES if is_constant(plan) else 80)
