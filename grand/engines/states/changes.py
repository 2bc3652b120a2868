"""What happens at an instant: shapes change, and then servers come or go.

The functions work on *tables*, with a row for each cell and any number of columns. The table of one waiting
customer has only the busy cells, after a first row that stands for having reached a server.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from grand.engines.common.buffers import resized
from grand.engines.common.counts import count_maps, how_many
from grand.engines.common.modes import modes_of
from grand.engines.states.expansion import (
    Expansion,
    add_servers,
    before_removal,
    change_mix,
    expansion_of,
    from_counts,
    remove_servers,
    thinning,
    to_counts,
)
from grand.engines.states.shapes import MEMORYLESS, ArrivalShape, Shape
from grand.engines.states.space import Regime, State, require_fit
from grand.model.checks import Floats
from grand.model.distributions.shape_change import arrival_map, duration_map
from grand_kernels.common import states as kernels

RULES = {"idle_first": kernels.IDLE_FIRST, "random": kernels.RANDOM, "preemptive": kernels.PREEMPTIVE}


def top_after(top: int, old: Regime, new: Regime, rule: int) -> int:
    if new.servers > old.servers or rule == kernels.PREEMPTIVE:
        return max(top + old.servers - new.servers, 0)
    return top


def change_state(state: State, regime: Regime, arrivals: ArrivalShape, rule: int) -> State:
    if regime == state.regime and arrivals is state.arrivals:
        return state
    top = top_after(state.top, state.regime, regime, rule)
    require_fit(regime, arrivals.phases, top)
    if regime.expansion:
        state = in_modes(state, regime.expansion)
    elif state.regime.expansion:
        state = _in_counts(state)
    table = state.vector.reshape(-1, state.arrivals.phases)
    if arrivals is not state.arrivals:
        table = table @ _arrival_map(state.arrivals, arrivals)
    if regime.expansion:
        table = _table(_change_expanded_staff(_grid(table, regime), state.regime.servers, regime, rule))
    else:
        table = _change_shapes(table, state.top, state.regime, regime, one_customer=False, backward=False)
        table = _change_staff(
            table, state.top, state.regime, regime, rule, one_customer=False, backward=False
        )
    return State(table.ravel(), top, regime, arrivals)


def worth_before(worth: Floats, state: State, new: Regime, arrivals: ArrivalShape, rule: int) -> Floats:
    """The transpose of `change_state` in the basis of modes, on (row, level, plane), for states like `state`."""
    old, rows, expansion = state.regime, len(worth), new.expanded
    count, planes = old.servers + state.top + 1, worth.shape[2]
    after = new.servers + top_after(state.top, old, new, rule) + 1
    grid: Floats = resized(worth.reshape(rows, -1), after * planes).reshape(rows, after, new.block, -1)
    if arrivals is not state.arrivals:
        grid = grid @ _arrival_map(state.arrivals, arrivals).T
    grid = grid.transpose(0, 3, 1, 2).reshape(-1, after, new.block)
    if new.servers > old.servers:
        starts = np.minimum(np.arange(state.top + 1), new.servers - old.servers)
        started = add_servers(grid[:, old.servers : count], expansion, old.servers, starts, backward=True)
        grid = np.hstack([grid[:, : old.servers], started])
    elif new.servers < old.servers and rule != kernels.PREEMPTIVE:
        grid = before_removal(grid, expansion.orders, old.servers, new.servers, rule == kernels.IDLE_FIRST)
    grid = change_mix(grid, np.minimum(np.arange(count), old.servers), old.expanded, expansion, backward=True)
    return grid.reshape(rows, -1, count, old.block).transpose(0, 2, 3, 1).reshape(rows, count, -1)


def _arrival_map(old: ArrivalShape, new: ArrivalShape) -> Floats:
    if new.restart and new.process != old.process:
        return np.tile(new.process._stationary, (old.phases, 1))
    return arrival_map(old.process, new.process)


def in_modes(state: State, expansion: Expansion) -> State:
    """The same state in `expansion`, with as many servers and a patience of one phase."""
    old, phases = state.regime, state.arrivals.phases
    table, levels = state.vector.reshape(-1, phases), np.arange(old.servers + state.top + 1)
    if old.expansion is None:
        table = _change_shapes(
            table, state.top, old, old._replace(patience=MEMORYLESS), False, backward=False
        )
        counted = expansion_of(modes_of(old.service.law).equilibrium, expansion.depth, False)
        *idle, busy = (mapping.T for mapping in from_counts(counted, old.servers))
        front, rest = table[: old.idle_cells], busy @ table[old.idle_cells :].reshape(-1, old.block, phases)
        table = np.concatenate([*_by_total(idle, front, old.service.phases), rest.reshape(-1, phases)])
        old = old._replace(patience=MEMORYLESS, expansion=counted)
    grid = change_mix(_grid(table, old), np.minimum(levels, old.servers), old.expanded, expansion)
    return State(_table(grid).ravel(), state.top, old._replace(expansion=expansion), state.arrivals)


def _in_counts(state: State) -> State:
    old, new = state.regime, state.regime._replace(expansion=None)
    require_fit(new, state.arrivals.phases, state.top)
    *idle, busy = to_counts(old.expanded, old.servers)
    grid = _grid(state.vector.reshape(-1, state.arrivals.phases), old)
    parts = [grid[:, level] @ mapping for level, mapping in enumerate(idle)]
    parts.append((grid[:, old.servers :] @ busy).reshape(len(grid), -1))
    return State(np.hstack(parts).T.ravel(), state.top, new, state.arrivals)


def _grid(table: Floats, regime: Regime) -> Floats:
    return np.ascontiguousarray(table.T).reshape(table.shape[1], -1, regime.block)


def _table(grid: Floats) -> Floats:
    return grid.reshape(len(grid), -1).T


def _change_expanded_staff(grid: Floats, before: int, new: Regime, rule: int) -> Floats:
    if new.servers < before:
        return remove_servers(grid, new.expanded.orders, before, new.servers, rule == kernels.IDLE_FIRST)
    if new.servers == before:
        return grid
    result = np.zeros((len(grid), max(grid.shape[1], new.servers + 1), new.block))
    starts = np.minimum(np.arange(grid.shape[1] - before), new.servers - before)
    result[:, :before] = grid[:, :before]
    result[:, before : grid.shape[1]] = add_servers(grid[:, before:], new.expanded, before, starts)
    return result


def _change_ahead(grid: Floats, old: Regime, new: Regime, backward: bool = False) -> Floats:
    """The coefficients ahead of the customers who are still waiting after a change."""
    expansion, added = new.expanded, new.servers - old.servers
    if not backward:
        grid = change_mix(grid, old.servers, old.expanded, expansion)
    if added > 0:
        grid = add_servers(grid, expansion, old.servers, np.array([added]), backward)
    elif added < 0:
        grid = grid * thinning(expansion.orders, old.servers, new.servers)
    return change_mix(grid, old.servers, old.expanded, expansion, backward) if backward else grid


def masses_after(
    masses: Floats, own: Floats, top: int, old: Regime, new: Regime, rule: int
) -> tuple[Floats, Floats, Floats]:
    """Carry waiting customers through a change: `masses` by (busy cell ahead, column), and their `own` phase.

    Returns the mass that reaches a server in it, and both arrays after it.
    """
    if new.expansion:
        grid, added = _grid(masses, old), max(new.servers - old.servers, 0)
        left = (
            _change_ahead(grid[:, added:], old, new) if added <= top else np.zeros((len(grid), 1, new.block))
        )
        return grid[:, :added, 0].sum(axis=1) * own.sum(axis=-1), _table(left), own
    table = np.vstack([np.zeros(masses.shape[1]), masses])
    table = _change_shapes(table, top, old, new, one_customer=True, backward=False)
    table = _change_staff(table, top, old, new, rule, one_customer=True, backward=False)
    mapping = phase_map(old.patience, new.patience)
    return table[0] * own.sum(axis=-1), table[1:], own if mapping is None else own @ mapping


def values_before(values: Floats, top: int, old: Regime, new: Regime, rule: int) -> Floats:
    """The transpose of `masses_after`, on (busy cell ahead, kind, own phase). The first kind is P(served)."""
    if new.expansion:
        added, grid = max(new.servers - old.servers, 0), np.zeros((values.shape[1], top + 1, old.block))
        grid[0, :added, 0] = 1.0
        if added <= top:
            grid[:, added:] = _change_ahead(_grid(values[:, :, 0], new), old, new, backward=True)
        return _table(grid)[:, :, None]
    table = np.zeros((new.busy_cells(top_after(top, old, new, rule)) + 1, *values.shape[1:]))
    table[0, 0], table[1 : len(values) + 1] = 1.0, values[: len(table) - 1]
    if (mapping := phase_map(old.patience, new.patience)) is not None:
        table = table @ mapping.T
    flat = _change_staff(table.reshape(len(table), -1), top, old, new, rule, one_customer=True, backward=True)
    flat = _change_shapes(flat, top, old, new, one_customer=True, backward=True)
    return np.ascontiguousarray(flat[1:]).reshape(-1, *table.shape[1:])


def phase_map(old: Shape, new: Shape) -> Floats | None:
    """Where a change of shape takes each phase, or None if all stay."""
    if old is new:
        return None
    mapping = duration_map(old.law, new.law)
    return None if np.array_equal(mapping, np.eye(old.phases)) else mapping


def _change_staff(
    table: Floats, top: int, old: Regime, new: Regime, rule: int, one_customer: bool, backward: bool
) -> Floats:
    if old.servers == new.servers:
        return table
    between = new._replace(servers=old.servers)
    new_top = top_after(top, old, new, rule)
    widest, longest = max(between, new, key=lambda regime: regime.servers), max(top, new_top)

    def rows(regime: Regime, queue: int) -> int:
        return regime.busy_cells(queue) + (1 if one_customer else regime.idle_cells)

    buffers = np.empty((2, rows(widest, longest), table.shape[1]))
    buffers[0, : len(table)] = table
    last = kernels.change_staff(
        old.servers,
        new.servers,
        rule,
        top,
        new.service.group(widest.servers),
        new.patience.group(longest),
        new.patience.longest(longest),
        one_customer,
        backward,
        buffers,
    )
    return buffers[last, : rows(between, top) if backward else rows(new, new_top)].copy()


def _change_shapes(
    table: Floats, top: int, old: Regime, new: Regime, one_customer: bool, backward: bool
) -> Floats:
    service, patience = phase_map(old.service, new.service), phase_map(old.patience, new.patience)
    if service is None and patience is None:
        return table
    given = new._replace(servers=old.servers) if backward else old
    require_fit(new._replace(servers=old.servers), 1, top)
    split = 1 if one_customer else given.idle_cells
    front, busy = table[:split], table[split:].reshape(-1, given.block, table.shape[1])
    if service is not None:
        *idle_maps, busy_map = (m if backward else m.T for m in count_maps(service, old.servers))
        busy = busy_map @ busy
        if not one_customer and idle_maps:
            front = np.concatenate(list(_by_total(idle_maps, front, given.service.phases)))
    if patience is not None:
        maps = [m if backward else m.T for m in count_maps(patience, top)]
        busy = np.concatenate(list(_by_total(maps, busy.reshape(len(busy), -1), given.patience.phases)))
    return np.concatenate([front, busy.reshape(-1, table.shape[1])])


def _by_total(maps: list[Floats], table: Floats, phases: int) -> Iterator[Floats]:
    for total, mapping in enumerate(maps):
        yield mapping @ table[how_many(phases, total - 1) : how_many(phases, total)]
