"""The horizon cut into pieces, in each of which every arrival faces the same run of regimes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grand.engines.ctmc.waits import require_few_changes
from grand.engines.states.model import Changes, MarkovModel
from grand.engines.states.shapes import ArrivalShape
from grand.engines.states.space import Regime
from grand.model.checks import Floats
from grand.model.messages import option
from grand.model.timeline import SAME_INSTANT, merge_times, step_at


class Piece(NamedTuple):
    start: float
    length: float
    row: int
    opens_row: bool
    rate: float
    arrivals: ArrivalShape
    regime: Regime
    changes: Changes  # Those that come before an arrival's `within` is over, timed from `start`.
    calm: float  # How long the regime lasts past the end, at least.
    all_served: bool  # Whether everybody who ever waits is served in the end.


def pieces_of(
    model: MarkovModel, row_edges: Floats, within: float, breaks: Sequence[float] = ()
) -> list[Piece]:
    """Cut at every epoch and row, and `within` before every change of regime.

    `breaks` are times at which a later solve may change the regime. Pieces that allow for them can be reused.
    """
    horizon, change_times = model.horizon, model.change_times
    changing = np.union1d(change_times, breaks)
    early = changing - within
    edges = merge_times(horizon, model.edges, row_edges, early % horizon if model.periodic else early)
    require_few_changes(model, len(edges), within, option("within"))
    starts = edges[:-1]
    epochs, rows = (
        step_at(model.edges[:-1], starts, horizon).tolist(),
        step_at(row_edges[:-1], starts, horizon).tolist(),
    )
    calms = _calms(model, changing, edges[1:]).tolist()
    all_served = not any(one.patience_speed for one in model.regimes) and any(
        one.servers for one in (model.regimes if model.periodic else model.regimes[-1:])
    )
    return [
        Piece(
            start,
            length,
            row,
            row != earlier_row,
            model.arrival_rates[epoch],
            model.arrivals[epoch],
            model.regimes[epoch],
            model.changes_within(start, within),
            calm,
            all_served,
        )
        for start, length, epoch, row, earlier_row, calm in zip(
            starts.tolist(), np.diff(edges).tolist(), epochs, rows, [-1, *rows[:-1]], calms, strict=True
        )
    ]


def _calms(model: MarkovModel, changes: Floats, times: Floats) -> Floats:
    """From each of `times` to the next of the rising `changes`."""
    changes = np.append(changes, changes[0] + model.horizon if model.periodic and len(changes) else np.inf)
    following = changes[changes.searchsorted(times - 4 * SAME_INSTANT * model.horizon)]
    return np.maximum(following - times, 0.0)
