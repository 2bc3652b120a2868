"""One piece, forward in time: the state at its end, and all that can be counted without looking further."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from grand.engines.common.quadrature import clenshaw_curtis
from grand.engines.ctmc.basis import Basis, Precision, those_waiting
from grand.engines.ctmc.pieces import Piece
from grand.engines.ctmc.waits import follow
from grand.engines.states.changes import change_state
from grand.engines.states.overtime import overtime
from grand.engines.states.space import Reading, State
from grand.model.checks import Floats
from grand.model.tallies import Tallies

# A Record's numbers: the tallies, then what their errors are worked out from.
COLUMNS = (*(field.name for field in fields(Tallies)), "lost", "share_error", "relative_error", "top")
_MOST_NODES, _MOST_NODE_STATES = 2049, 50_000_000
_ENDS = np.array([0.0, 1.0])
# With a queue of more than this for each arrival, their waits are too small a difference, and they are followed.
_MOST_WAITING_AN_ARRIVAL = 100


class Record(NamedTuple):
    """What a piece comes to if its regime lasts for ever, and what is needed to correct that."""

    end: State
    numbers: list[float]  # By COLUMNS.
    cohort: Floats | None  # Its arrivals who still wait at the end, by their state, and their total wait.
    waiting: Floats | None  # In its place, if all are served: all who wait at the start, and at the end.
    queue_pmf: Floats  # At the start, if the piece opens a row, like `busy_masses`.
    busy_masses: Floats
    nodes: int  # On which the waits that cross a change were integrated.


def record_piece(
    basis: Basis,
    piece: Piece,
    state: State,
    within: float,
    precision: Precision,
    progress: Callable[[float], object],
) -> Record:
    """From `state` as it is before the changes at the start of the piece."""
    regime, length, rate = piece.regime, piece.length, piece.rate
    owed, state = overtime(state, regime, basis.rule), change_state(state, regime, piece.arrivals, basis.rule)
    nodes = clenshaw_curtis(_first_nodes(precision))[0] if piece.changes else _ENDS
    by_difference = (
        piece.all_served and piece.calm < math.inf and state.top < _MOST_WAITING_AN_ARRIVAL * rate * length
    )
    calm = math.inf if by_difference else piece.calm
    moved = basis.advance(state, rate, nodes * length, precision, calm, progress)
    top = moved.end.top
    # The first row is the state at the start, and the last its integral over the piece.
    seen = basis.read(moved.vectors, top, regime, piece.arrivals)
    sums = seen.sums.tolist()
    queue_time, busy_time, delay_time, abandoning, at_once, blocked = sums[-1]
    table, error = basis.prospects(regime, top, 0.0 if piece.changes else within, precision.floor)
    present, joining = (seen.present @ table).tolist(), (seen.joining[-1] @ table).tolist()
    served, abandoned, waited, on_time, gave_up, _ = joining
    if any(moved.ended):
        served, abandoned, waited = (total / rate for total in moved.ended)
    elif by_difference and not regime.has_outcomes:
        served, waited = float(seen.joining[-1, :: regime.spacing].sum()), queue_time / rate
    late, late_time, count = present[0][-1], present[-1][-1], 0
    if piece.changes:
        late, (late_time, on_time, gave_up), error, count = _across_changes(
            basis, piece, state, seen, top, within, precision
        )
    queue_pmf, (queue, busy, delayed) = seen.queue_pmf[0].copy(), sums[0][:3]
    numbers = [0.0] * 5
    if piece.opens_row:
        numbers = [queue, float(queue_pmf @ (np.arange(top + 1) - queue) ** 2), busy, delayed, late]
    numbers += [queue_time, busy_time, delay_time, late_time, abandoning * regime.patience_speed]
    numbers += [
        rate * x for x in (length, blocked, at_once + served, abandoned, at_once + on_time, gave_up, waited)
    ]
    missed = moved.lost * top if by_difference else moved.cohort_lost
    error += missed / (rate * length) if missed else 0.0
    numbers += [owed, 0.0, moved.lost, error, moved.relative_error, top]
    cohort = moved.cohort if moved.cohort.size else None
    waiting = those_waiting(seen.present[[0, -2]], regime) if by_difference else None
    masses = seen.present[0].copy() if piece.opens_row else _ENDS
    return Record(moved.end, numbers, cohort, waiting, queue_pmf, masses, count)


def _across_changes(
    basis: Basis, piece: Piece, state: State, seen: Reading, top: int, within: float, precision: Precision
) -> tuple[float, list[float], float, int]:
    """P(V > within) at the start; the integrals of that and of the shares of the arrivals who wait and are
    served or give up within that time; the error of each share; and the number of nodes.

    With a change in reach, prospects depend on the moment of arrival, and are integrated on ever more nodes.
    """
    count = _first_nodes(precision)
    while True:
        nodes, weights, last_terms = clenshaw_curtis(count)
        masses, starts = seen.present[:-1], nodes * piece.length
        if (
            piece.arrivals.phases > 1 or top >= basis.room
        ):  # Then arrivals see what a virtual customer does not.
            masses, starts = np.vstack([masses, seen.joining[:-1]]), np.tile(starts, 2)
        ends = follow(basis, piece.regime, piece.changes, masses, top, starts, within, precision.floor)
        values = np.array([ends.late[:count], ends.served[-count:], ends.gave_up[-count:]])
        error = float(np.abs(values @ last_terms).sum(axis=1).max()) / count
        count = 2 * count - 1
        if (
            error <= max(precision.share, 1e-15)
            or count > _MOST_NODES
            or count * len(state.vector) > _MOST_NODE_STATES
        ):
            return values[0, 0], (values @ weights * piece.length).tolist(), error + ends.lost, len(nodes)
        moved = basis.advance(state, piece.rate, clenshaw_curtis(count)[0] * piece.length, precision)
        top = moved.end.top
        seen = basis.read(moved.vectors, top, piece.regime, piece.arrivals)


def _first_nodes(precision: Precision) -> int:
    return 17 if precision.share < 1e-7 else 9
