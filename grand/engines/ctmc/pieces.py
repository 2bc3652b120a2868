"""The horizon cut into pieces, in each of which every arrival faces the same run of regimes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from grand.engines.ctmc.waits import require_few_changes
from grand.engines.states.plan import Changes, Plan
from grand.engines.states.shapes import ArrivalShape
from grand.engines.states.space import Regime
from grand.model.checks import Floats
from grand.model.timeline import merge_times, step_at


class Piece(NamedTuple):
    start: float
    length: float
    row: int
    opens_row: bool
    rate: float
    arrivals: ArrivalShape
    regime: Regime
    changes: Changes  # Those that come before an arrival's `within` is over, timed from `start`.
    lasts: bool  # Whether the regime never changes again.


def pieces_of(plan: Plan, row_edges: Floats, within: float, reusable: bool = False) -> list[Piece]:
    """Cut at every epoch and row, and `within` before every change of regime.

    `reusable` pieces do not count on their regime lasting, since a later solve may change it.
    """
    horizon, change_times = plan.horizon, plan.change_times
    early = np.array(change_times) - within
    edges = merge_times(horizon, plan.edges, row_edges, early % horizon if plan.periodic else early)
    require_few_changes(plan, len(edges), within, "within")
    starts = edges[:-1]
    epochs, rows = (
        step_at(plan.edges[:-1], starts, horizon).tolist(),
        step_at(row_edges[:-1], starts, horizon).tolist(),
    )
    last_change = int(plan.edges.searchsorted(change_times[-1])) if change_times else -1
    if reusable or (plan.periodic and change_times):
        last_change = len(plan.edges)
    return [
        Piece(
            start,
            length,
            row,
            row != earlier_row,
            plan.arrival_rates[epoch],
            plan.arrivals[epoch],
            plan.regimes[epoch],
            plan.changes_within(start, within),
            epoch >= last_change,
        )
        for start, length, epoch, row, earlier_row in zip(
            starts.tolist(), np.diff(edges).tolist(), epochs, rows, [-1, *rows[:-1]], strict=True
        )
    ]
