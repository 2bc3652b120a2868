"""One pass backward: what becomes of the customers who still wait at the end of the piece they came in.

*Values* have the shape (busy cell ahead, kind, own patience phase). The kinds are P(served), P(gives up) and
E[further wait; served]; and, while a repeating horizon warms up, the chance that none of that is known yet.
"""

from __future__ import annotations

import numpy as np

from grand.engines.common.limits import CTMC
from grand.engines.ctmc.counts.chains import Chains
from grand.engines.states.changes import top_after, values_before
from grand.engines.stepwise.chances import one_period
from grand.engines.stepwise.forward import Record
from grand.engines.stepwise.grid import Grid, Piece
from grand.engines.stepwise.stepper import Stepper
from grand.model.checks import Floats
from grand.model.errors import TooLargeError

SERVED, GONE, WAIT, UNKNOWN = range(4)
MAX_LAPS = 5000


def add_later_outcomes(
    grid: Grid, stepper: Stepper, pieces: list[Piece], records: list[Record], accuracy: float
) -> None:
    """Complete the tallies of `records`."""
    model = grid.model
    if not any(record.cohort.any() for record in records):
        return
    if model.periodic and any(regime.servers or regime.patience_speed for regime in model.regimes):
        last, values = _warm_up(grid, stepper, pieces, records, accuracy)
        later = pieces[last].regime
    else:
        # Past the horizon there are no periods. The last waits end in continuous time, however long they are.
        last, later = 0, pieces[-1].regime
        lasting = Chains(model.room).outcomes(later, records[-1].top)
        values = lasting.reshape(3, -1, later.patience.phases).transpose(1, 0, 2)
    for i in range(last - 1, last - 1 - len(pieces), -1):
        piece, record = pieces[i], records[i]
        values = values_before(values, record.top, piece.regime, later, model.rule)
        if record.cohort.size:
            (served, gone, waited), (so_far, _, _) = np.tensordot(record.cohort, values, ([0, 2], [0, 2]))
            record.tallies["served"] += served
            record.tallies["abandoned"] += gone
            record.tallies["served_wait"] += waited + so_far
        if i > last - len(pieces):
            _through_piece(stepper, piece, values)
        later = piece.regime


def _warm_up(
    grid: Grid, stepper: Stepper, pieces: list[Piece], records: list[Record], accuracy: float
) -> tuple[int, Floats]:
    """Go back round the cycle until next to none of the waits outlast the point of departure.

    Returns the piece reached, and the values at its start.
    """
    later = pieces[0].regime
    top = top_after(records[-1].top, pieces[-1].regime, later, grid.model.rule)
    values = np.zeros((later.busy_cells(top), 4, later.patience.phases))
    values[:, UNKNOWN] = 1.0
    for count in range(MAX_LAPS * len(pieces)):
        i = -(count + 1) % len(pieces)
        values = values_before(values, records[i].top, pieces[i].regime, later, grid.model.rule)
        _through_piece(stepper, pieces[i], values)
        later, present = pieces[i].regime, records[i].present[:, 0]
        served, _, _, unknown = present @ values[: len(present)].sum(axis=2)
        if unknown <= accuracy * served + 1e-16:
            return i, values[:, :UNKNOWN]
    raise TooLargeError(
        f"Waits in this queue last over {MAX_LAPS:,} cycles. Give a longer horizon, or use {CTMC}."
    )


def _through_piece(stepper: Stepper, piece: Piece, values: Floats) -> None:
    regime, (_, kinds, own) = piece.regime, values.shape
    moves, exits = one_period(regime.patience, regime.patience_speed * stepper.delta)
    links, (gains, at_server) = np.eye(kinds), np.zeros((2, kinds, own))
    links[WAIT, SERVED] = stepper.delta
    gains[GONE], at_server[SERVED], at_server[WAIT] = exits, 1.0, stepper.delta
    ageing = (links[:, None, :, None] * moves[:, None, :]).reshape(kinds * own, -1)
    cells = values.reshape(-1, regime.block, kinds * own)
    stepper.back(regime, cells, piece.periods, ageing, gains.ravel(), at_server.ravel())
