"""The law of the queue at one instant, and how changes of shape rewrite it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from grand.engines.common.buffers import resized
from grand.engines.common.counts import count_maps, how_many
from grand.engines.common.modes import Mix, orders_of, over, rebasing
from grand.engines.frontier.model import FrontierModel, Present, Shapes, same_moves
from grand.engines.frontier.service import splits_of
from grand.engines.frontier.survival import NEVER
from grand.model.checks import Floats
from grand.model.distributions.phase_type import PhaseType
from grand.model.distributions.shape_change import arrival_map, duration_map
from grand_kernels.frontier import layout
from grand_kernels.frontier.layout import CLOCK_BEGIN, CLOCK_END, CURVE, CURVES, FIELDS, MATRICES


@dataclass(frozen=True)
class State:
    """With a `depth`, the splits hold scaled coefficients, of which the first is the chance."""

    levels: Floats  # (split, arrival phase, busy servers), with a server idle.
    held: Floats  # (split, arrival phase, cell), with all busy.
    cells: Floats  # (field, cell), as the kernel has them.
    shapes: Shapes
    depth: int | None

    @property
    def servers(self) -> int:
        return self.levels.shape[2]

    @property
    def phases(self) -> int:
        """The arrival phases that there is room for."""
        return self.levels.shape[1]

    @property
    def weights(self) -> Floats:
        return self.cells[FIELDS + MATRICES * self.phases**2 :]

    def chances(self, values: Floats) -> Floats:
        """For each column of an array like `levels` or `held`."""
        return values[: None if self.depth is None else 1].sum(axis=(0, 1))

    def variation(self, values: Floats) -> Floats:
        """For each column of such an array, a bound on its 1-norm as counts."""
        sizes = np.abs(values) if self.depth is None else np.linalg.norm(values, axis=0, keepdims=True)
        return sizes.sum(axis=(0, 1))

    def scales(self) -> tuple[Floats, Floats]:
        """From `levels` and `held` to the kernel's plain coefficients; 0 where a level is too low to have one."""
        if self.depth is None:
            return np.ones(1), np.ones(1)
        scales = _scales(len(self.shapes.service.initial), self.depth, self.servers)[: len(self.held)]
        return scales[..., :-1], scales[..., -1:]

    def present(self) -> Present:
        law, busy = self.shapes.service, np.arange(self.servers + 1)
        on_levels, on_held = self.scales()
        mass = np.column_stack(
            [(self.levels * on_levels).sum(axis=1), (self.held * on_held).sum(axis=(1, 2))]
        )
        splits, total = (
            splits_of(len(law.initial), self.servers, self.depth),
            self.chances(mass[:, None]) @ busy,
        )
        counted = splits.down[: len(mass)] < splits.real
        by_phase = (
            mass.sum(axis=1) @ (splits.counts[: len(mass)] * counted) + total * np.eye(len(law.initial))[0]
        )
        if mix := self.shapes.mix:
            by_phase = by_phase[0] * mix.shares + by_phase[1:] @ mix.modes.rows[1:]
        return Present(total + self.cells[layout.UNSEEN] @ self.cells[layout.SURVIVAL], by_phase.clip(0.0))

    def earlier_by(self, time: float, ticks: float) -> State:
        """The same state, with the origin of time and of the patience clock moved on."""
        cells = self.cells.copy()
        cells[[layout.BEGIN, layout.END]] -= time
        cells[[CLOCK_BEGIN, CLOCK_END]] -= ticks
        return replace(self, cells=cells)


def side_by_side(states: Sequence[State]) -> tuple[State, Floats]:
    """For states at one instant, with one staff: a state that has the cells of them all, and each one's mass in it.

    They have the same cells, counted back from the newest, but for those of no width that a fall in staff opens.
    """
    places = []
    for state in states:
        cells = state.cells[:, ::-1]
        common = (cells[layout.BEGIN] < cells[layout.END]) | (cells[layout.THETA] == 0)
        places.append((common - 2 * common.cumsum())[::-1])
    every, like = np.unique(np.concatenate(places)), states[0]
    fields = max(len(state.cells) for state in states)  # A change of patience adds weights.
    cells, held = np.empty((fields, len(every))), np.zeros((len(states), *like.held.shape[:2], len(every)))
    # A state's oldest cell may be only the last part of another's.
    for i in sorted(range(len(states)), key=lambda i: -states[i].cells[layout.BEGIN, 0]):
        columns = every.searchsorted(places[i])
        cells[:, columns], held[i][..., columns] = resized(states[i].cells.T, fields).T, states[i].held
    levels = np.array([state.levels.ravel() for state in states])
    return replace(like, held=held[0], cells=cells), np.hstack([levels, held.reshape(len(states), -1)])


def with_mass(like: State, mass: Floats) -> State:
    """From a row of `side_by_side`, or a mixture of them."""
    levels, held = mass[: like.levels.size], mass[like.levels.size :]
    return State(
        levels.reshape(like.levels.shape), held.reshape(like.held.shape), like.cells, like.shapes, like.depth
    )


@lru_cache(maxsize=64)
def _scales(phases: int, depth: int, servers: int) -> Floats:
    return orders_of(phases, depth).scales(np.arange(servers + 1)).T[:, None]


def first_state(model: FrontierModel, depth: int | None, earlier: State | None = None) -> State:
    """With no `earlier` end, nobody is on duty yet, and the frontier is before a cell for each `initial` customer."""
    if earlier:
        return _handed_over(earlier, model)
    shapes, phases = model.shapes[0], arrival_phases(model)
    quiet = np.zeros((phases, phases))
    opening = _instant(model, 0.0, 0.0, quiet, quiet, 1)
    customers = np.repeat(
        _instant(model, 0.0, 0.0, -np.eye(phases), np.eye(phases), 1), model.initial, axis=1
    )
    customers[CURVE, model.coarse["servers"][0] :] = shapes.curve
    if model.periodic and depth is not None and (servers := int(model.coarse["servers"][-1])):
        # Any start will do, and an empty one is far from the mix.
        shapes, last = model.shapes[-1], model.coarse[-1]
        levels = np.zeros((how_many(len(shapes.service.initial) - 1, min(depth, servers)), phases, servers))
        busy = min(int(last["rate"] * shapes.service.mean), servers - 1)
        levels[0, : len(shapes.arrivals.d0), busy] = shapes.arrivals._stationary
        return State(levels, np.zeros((len(levels), phases, 1)), opening, shapes, depth)
    held = np.zeros((1, phases, 1 + model.initial))
    held[0, : len(shapes.arrivals.d0), 0] = shapes.arrivals._stationary
    return State(np.zeros((1, phases, 0)), held, np.hstack([opening, customers]), shapes, depth)


def _handed_over(state: State, model: FrontierModel) -> State:
    """The end state of an earlier queue, as the start of `model`."""
    old, phases = state.phases, max(state.phases, arrival_phases(model))
    matrices = np.zeros((MATRICES, phases, phases, state.cells.shape[1]))
    matrices[layout.SOLVED] = np.eye(phases)[:, :, None]
    matrices[:, :old, :old] = state.cells[FIELDS : FIELDS + MATRICES * old**2].reshape(MATRICES, old, old, -1)
    cells = np.vstack([state.cells[:FIELDS], matrices.reshape(MATRICES * phases**2, -1), state.weights])
    cells[layout.ROW], cells[layout.MARK] = model.rows, -1
    # Those who came when there was no patience have not begun to use one up.
    cells[CURVE, cells[CURVE] == NEVER] = model.shapes[0].curve
    room = ((0, 0), (0, phases - old), (0, 0))
    return replace(state, levels=np.pad(state.levels, room), held=np.pad(state.held, room), cells=cells)


def arrival_phases(model: FrontierModel) -> int:
    return max(len(model.shapes[i].arrivals.d0) for i in [0, *model.stops])


def with_shapes(state: State, model: FrontierModel, shapes: Shapes, time: float, clock: float) -> State:
    """The state after the laws in force have changed to `shapes`."""
    old = state.shapes
    if old.mix and shapes.mix and state.depth is not None:
        state = state if old.mix == shapes.mix else _new_mix(state, old.mix, shapes.mix, state.depth)
    elif not same_moves(old.service, shapes.service):
        state = _new_service(state, duration_map(old.service, shapes.service))
    if old.arrivals is not shapes.arrivals and old.arrivals != shapes.arrivals:
        restart = np.tile(shapes.arrivals._stationary, (len(old.arrivals.d0), 1))
        chances = restart if model.arrivals_restart else arrival_map(old.arrivals, shapes.arrivals)
        state = _new_arrivals(state, model, chances, time, clock)
    if model.maps_patience and old.curve != shapes.curve:
        state = _new_patience(state, model, shapes.curve, clock)
    return State(state.levels, state.held, state.cells, shapes, state.depth)


def _instant(
    model: FrontierModel, time: float, clock: float, silent: Floats, loud: Floats, weights: int
) -> Floats:
    """A cell of no width, which scans cross in one move."""
    fields = np.zeros(FIELDS)
    fields[[layout.BEGIN, layout.END, CLOCK_BEGIN, CLOCK_END]] = time, time, clock, clock
    fields[[layout.ROW, layout.MARK, layout.PARTS, CURVES, layout.SURVIVAL]] = model.rows, -1, 1, 1, 1
    parts = [fields, silent.ravel(), loud.ravel(), np.eye(len(loud)).ravel(), np.eye(1, weights)[0]]
    return np.concatenate(parts)[:, None]


def _new_service(state: State, chances: Floats) -> State:
    maps = count_maps(chances, state.servers)
    levels = np.zeros((how_many(chances.shape[1] - 1, state.servers), state.phases, state.servers))
    for level, moves in enumerate(maps[:-1]):
        levels[: moves.shape[1], :, level] = moves.T @ state.levels[: len(moves), :, level]
    return replace(state, levels=levels, held=np.tensordot(maps[-1].T, state.held, 1))


def _new_mix(state: State, old: Mix, new: Mix, depth: int) -> State:
    depth, busy = (
        min(depth, state.servers),
        np.arange(state.servers + state.held.shape[2]).clip(max=state.servers),
    )
    before, after = (orders_of(mix.modes.phases, depth).spreads(busy).T[:, None] for mix in (old, new))
    moments = over(np.concatenate([state.levels, state.held], axis=2), before)
    mass = np.tensordot(rebasing(old, new, depth, depth).T, moments, 1) * after
    return replace(state, levels=mass[..., : state.servers], held=mass[..., state.servers :])


def _new_arrivals(state: State, model: FrontierModel, chances: Floats, time: float, clock: float) -> State:
    """The phase of an idle queue changes now. Behind the frontier it changes when a scan passes this instant."""
    same = np.eye(state.phases)
    moves = same.copy()
    moves[: len(chances)] = 0.0
    moves[: len(chances), : chances.shape[1]] = chances
    switch = _instant(model, time, clock, moves - same, 0 * same, len(state.weights))
    held = np.pad(state.held, ((0, 0), (0, 0), (0, 1)))
    return replace(state, levels=moves.T @ state.levels, held=held, cells=np.hstack([state.cells, switch]))


def _new_patience(state: State, model: FrontierModel, curve: int, clock: float) -> State:
    """Give each cell, from now on, a mixture of the curves that start in each phase of the new law."""
    from scipy.linalg import expm

    survival, former = model.survival, state.shapes.curve
    old, new = survival.form(former), survival.form(curve)
    if old is None or new is None:
        return state
    young, elder = (np.maximum(clock - state.cells[row], 0.0) * old.mean for row in (CLOCK_END, CLOCK_BEGIN))
    fresh, mixed = state.cells[CURVE] == former, state.cells[CURVE] == survival.by_phase.get(former, -1)
    phases = np.zeros((len(young), len(old.initial)))
    phases[fresh] = _mean_phases(old, young[fresh], elder[fresh])
    if mixed.any():  # All of these were mixed at the last change, and so have one age.
        phases[mixed] = state.weights[: len(old.initial), mixed].T @ expm(old.generator * young[mixed][0])
    size, moved = len(new.initial), fresh | mixed
    cells = np.pad(state.cells, ((0, max(size - len(state.weights), 0)), (0, 0)))
    first = FIELDS + MATRICES * state.phases**2
    cells[first : first + size, moved] = (phases[moved] @ duration_map(old, new)).T
    for row, value in (
        (CURVE, survival.by_phase[curve]),
        (CURVES, size),
        (CLOCK_BEGIN, clock),
        (CLOCK_END, clock),
    ):
        cells[row, moved] = value
    return replace(state, cells=cells)


def _mean_phases(law: PhaseType, young: Floats, old: Floats) -> Floats:
    """The chance of each phase, averaged over each range of ages."""
    narrow = old - young <= 1e-6 * law.mean
    spent = (law._phases_at(young) - law._phases_at(old)) @ np.linalg.inv(-law.generator)
    means = spent / np.where(narrow, 1.0, old - young)[:, None]
    return np.where(narrow[:, None], law._phases_at((young + old) / 2), means)
