"""What happens at an instant: shapes change, and then servers come or go.

The functions work on *tables*, with a row for each cell and any number of columns. The table of one waiting
customer has only the busy cells, after a first row that stands for having reached a server.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from grand.engines.common.counts import count_maps, how_many
from grand.engines.states.shapes import ArrivalShape, Shape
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
    table = state.vector.reshape(-1, state.arrivals.phases)
    if arrivals.restart and arrivals.process != state.arrivals.process:
        table = np.outer(table.sum(axis=1), arrivals.process._stationary)
    elif arrivals is not state.arrivals:
        table = table @ arrival_map(state.arrivals.process, arrivals.process)
    table = _change_shapes(table, state.top, state.regime, regime, one_customer=False, backward=False)
    table = _change_staff(table, state.top, state.regime, regime, rule, one_customer=False, backward=False)
    return State(table.ravel(), top, regime, arrivals)


def masses_after(
    masses: Floats, own: Floats, top: int, old: Regime, new: Regime, rule: int
) -> tuple[Floats, Floats, Floats]:
    """Carry waiting customers through a change: `masses` by (busy cell ahead, column), and their `own` phase.

    Returns the mass that reaches a server in it, and both arrays after it.
    """
    table = np.vstack([np.zeros(masses.shape[1]), masses])
    table = _change_shapes(table, top, old, new, one_customer=True, backward=False)
    table = _change_staff(table, top, old, new, rule, one_customer=True, backward=False)
    mapping = phase_map(old.patience, new.patience)
    return table[0] * own.sum(axis=-1), table[1:], own if mapping is None else own @ mapping


def values_before(values: Floats, top: int, old: Regime, new: Regime, rule: int) -> Floats:
    """The transpose of `masses_after`, on (busy cell ahead, kind, own phase). The first kind is P(served)."""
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
