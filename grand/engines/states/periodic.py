"""The state at the end of a cycle in periodic steady state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from grand.engines.common.buffers import resized
from grand.engines.common.periodic import Map, fixed_point
from grand.engines.states.changes import change_state
from grand.engines.states.model import MarkovModel, with_heads
from grand.engines.states.space import State, require_fit
from grand.model.checks import Floats
from grand_kernels.common.jit import Ints

# Moves a state through the epoch with this number. It must be linear, also on vectors with negative entries.
Advance = Callable[[State, int], State]


def run_cycle(model: MarkovModel, advance: Advance, state: State, first: int = 0) -> State:
    """From the start of the epoch `first` to the horizon."""
    for i in range(first, len(model.regimes)):
        state = advance(change_state(state, model.regimes[i], model.arrivals[i], model.rule), i)
    return state


def warmed_up(model: MarkovModel, advance: Advance) -> State:
    """Many queues forget their start within hours. Then half a cycle is warm-up enough, and the next shows it."""
    half = len(model.regimes) // 2
    return run_cycle(model, advance, with_heads(0, model.regimes[half], model.arrivals[half]), half)


def periodic_state(
    model: MarkovModel, advance: Advance, capacity: float, goal: float, start: State | None = None
) -> tuple[State, float, float]:
    """The state that a cycle returns to, with its error and gain as `fixed_point` gives them.

    `capacity` is the number of customers that a cycle can serve.
    """
    start = start or warmed_up(model, advance)
    layout = _Layout(start)
    law, error, gain = fixed_point(
        lambda vector: run_cycle(model, advance, layout.state(vector)).vector,
        start.vector,
        goal,
        lambda law: _slow_modes(model, layout, law, capacity),
        layout.mass if start.regime.expansion else None,
    )
    return layout.state(law), error, gain


class _Layout:
    """Between vectors of any length and states in one regime."""

    def __init__(self, like: State) -> None:
        self.regime, self.arrivals = like.regime, like.arrivals

    def size(self, top: int) -> int:
        return (self.regime.idle_cells + self.regime.busy_cells(top)) * self.arrivals.phases

    def mass(self, vector: Floats) -> float:
        return float(vector.reshape(-1, self.regime.spacing, self.arrivals.phases)[:, 0].sum())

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


def _slow_modes(model: MarkovModel, layout: _Layout, law: Floats, capacity: float) -> Map:
    """A guess at the inverse of 1 - cycle.

    What mixes slowly is the length of a long queue. From cycle to cycle it moves like a birth-death chain with
    the cycle's total rates, and 1 / (1 - exp(-z)) is never far from 1 + 1 / z.
    """
    lengths = np.diff(model.edges)
    births = float(lengths @ model.arrival_rates)
    impatience = float(lengths @ [regime.patience_speed for regime in model.regimes])
    if births == 0 or layout.regime.patience.phases > 1 or impatience > 1:
        return lambda residual: residual
    block = layout.regime.block * layout.arrivals.phases
    front = layout.size(0)
    unit = 1.0 * (np.arange(block) // layout.arrivals.phases % layout.regime.spacing == 0)
    held = layout.state(law).vector
    by_length = np.append(layout.mass(held[:front]), held[front:].reshape(-1, block) @ unit)
    # A backlog that each cycle builds anew is the floor of the slow walk.
    floor = int(by_length.argmax()) if impatience == 0 and births < capacity else 0
    ratios = births / np.maximum(capacity + impatience * np.arange(1, 200_000), 1e-300)
    logs = np.cumsum(np.log(ratios))
    reach = int(np.flatnonzero(logs > max(logs.max(), 0) - 36).max(initial=0)) + 1
    top = max(len(by_length) - 1, min(floor + reach, model.room))
    floor = min(floor, top - 1)
    if floor < 0:
        return lambda residual: residual
    inside = held[front:].reshape(-1, block)[floor:].sum(axis=0)
    inside = inside / (inside @ unit) if inside @ unit > 0 else unit / unit.sum()
    base = held[: layout.size(floor)]
    base = base if layout.mass(base) > 0 else np.resize(unit, len(base))
    base = base / layout.mass(base)
    deaths = capacity + impatience * np.arange(floor + 1, top + 1)

    def guess(residual: Floats) -> Floats:
        from scipy.linalg import solve_banded

        vector = resized(residual, max(layout.size(top), len(residual)))
        above = vector[len(base) : layout.size(top)].reshape(-1, block)
        bands = np.zeros((3, len(deaths) + 1))
        bands[0, 1:], bands[2, :-1] = -deaths, -births
        bands[1] = np.append(0.0, deaths) + np.append(np.full(len(deaths), births), 0.0)
        bands[1] += 1e-12 * bands[1].max()
        masses = above @ unit
        slow = solve_banded((1, 1), bands, np.append(-masses.sum(), masses))
        vector[: len(base)] += slow[0] * base
        above += np.outer(slow[1:], inside)
        return vector

    return guess
