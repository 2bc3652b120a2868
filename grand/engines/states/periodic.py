"""The state at the end of a cycle in periodic steady state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from grand.engines.common.fixed_point import Map, fixed_point
from grand.engines.states.plan import Plan
from grand.engines.states.space import State, require_fit, resized
from grand.model.checks import Floats
from grand_kernels.common.jit import Ints


def periodic_state(
    plan: Plan, cycle: Callable[[State], State], start: State, capacity: float, goal: float
) -> tuple[State, float, float]:
    """The fixed point of `cycle`, with its error and gain as `fixed_point` gives them.

    `cycle` must be linear, also on vectors with negative entries, and `start` in the plan's last regime.
    `capacity` is the number of customers that a cycle can serve.
    """
    layout = _Layout(start)

    def guide(law: Floats) -> Map:
        return _slow_modes(plan, layout, law, capacity)

    law, error, gain = fixed_point(
        lambda vector: cycle(layout.state(vector)).vector, start.vector, goal, guide
    )
    return layout.state(law), error, gain


class _Layout:
    """Between vectors of any length and states in one regime."""

    def __init__(self, like: State) -> None:
        self.regime, self.arrivals = like.regime, like.arrivals

    def size(self, top: int) -> int:
        return (self.regime.idle_cells + self.regime.busy_cells(top)) * self.arrivals.phases

    def ends(self, top: int) -> Ints:
        """Where the states of each queue length end."""
        first = self.regime.patience.group(top).first[1 : top + 2]
        return (self.regime.idle_cells + self.regime.block * first) * self.arrivals.phases

    def top(self, vector: Floats) -> int:
        held, top = len(np.trim_zeros(vector, "b")), 1
        while self.size(top) < held:
            top *= 2
        return int(self.ends(top).searchsorted(held))

    def state(self, vector: Floats) -> State:
        top = self.top(vector)
        require_fit(self.regime, self.arrivals.phases, top)
        return State(resized(vector, self.size(top)), top, self.regime, self.arrivals)


def _slow_modes(plan: Plan, layout: _Layout, law: Floats, capacity: float) -> Map:
    """A guess at the inverse of 1 - cycle.

    What mixes slowly is the length of a long queue. From cycle to cycle it moves like a birth-death chain with
    the cycle's total rates, and 1 / (1 - exp(-z)) is never far from 1 + 1 / z.
    """
    lengths = np.diff(plan.edges)
    births = float(lengths @ plan.arrival_rates)
    impatience = float(lengths @ [regime.patience_speed for regime in plan.regimes])
    if births == 0 or layout.regime.patience.phases > 1 or impatience > 1:
        return lambda residual: residual
    block = layout.regime.block * layout.arrivals.phases
    front = layout.size(0)
    held = layout.state(law).vector
    by_length = np.append(held[:front].sum(), held[front:].reshape(-1, block).sum(axis=1))
    # A backlog that each cycle builds anew is the floor of the slow walk.
    floor = int(by_length.argmax()) if impatience == 0 and births < capacity else 0
    ratios = births / np.maximum(capacity + impatience * np.arange(1, 200_000), 1e-300)
    logs = np.cumsum(np.log(ratios))
    reach = int(np.flatnonzero(logs > max(logs.max(), 0) - 36).max(initial=0)) + 1
    top = max(len(by_length) - 1, min(floor + reach, plan.room))
    floor = min(floor, top - 1)
    if floor < 0:
        return lambda residual: residual
    inside = held[front:].reshape(-1, block)[floor:].sum(axis=0)
    inside = inside / inside.sum() if inside.any() else np.full(block, 1 / block)
    base = held[: layout.size(floor)]
    base = base / base.sum() if base.any() else np.full(len(base), 1 / len(base))
    deaths = capacity + impatience * np.arange(floor + 1, top + 1)

    def guess(residual: Floats) -> Floats:
        from scipy.linalg import solve_banded

        vector = resized(residual, max(layout.size(top), len(residual)))
        above = vector[len(base) : layout.size(top)].reshape(-1, block)
        bands = np.zeros((3, len(deaths) + 1))
        bands[0, 1:], bands[2, :-1] = -deaths, -births
        bands[1] = np.append(0.0, deaths) + np.append(np.full(len(deaths), births), 0.0)
        bands[1] += 1e-12 * bands[1].max()
        masses = above.sum(axis=1)
        slow = solve_banded((1, 1), bands, np.append(-masses.sum(), masses))
        vector[: len(base)] += slow[0] * base
        above += np.outer(slow[1:], inside)
        return vector

    return guess
