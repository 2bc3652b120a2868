"""One piece, forward in time: the state at its end, and all that can be counted without looking further."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import NamedTuple

import numpy as np

from grand.engines.ctmc.chains import Chains
from grand.engines.ctmc.pieces import Piece
from grand.engines.ctmc.stepping import Precision, advance
from grand.engines.ctmc.waits import follow
from grand.engines.states.space import Reading, State, read
from grand.model.checks import Floats
from grand.model.tallies import Tallies
from grand_kernels.uniformization import COHORT_LOST, DRIFT, LOST, STEPS

# A Record's numbers: the tallies, then what their errors are worked out from.
COLUMNS = (*(field.name for field in fields(Tallies)), "lost", "share_error", "relative_error", "top")
_ROUNDING = 1.2e-16
_FIRST_NODES, _MOST_NODES, _MOST_NODE_STATES = 17, 2049, 50_000_000


class Record(NamedTuple):
    """What a piece comes to if its regime lasts for ever, and what is needed to correct that."""

    end: State
    numbers: list[float]  # By COLUMNS.
    cohort: Floats | None  # Its arrivals who still wait at the end, by their state, and their total wait.
    queue_pmf: Floats  # At the start, if the piece opens a row, like `busy_masses`.
    busy_masses: Floats


def record_piece(
    chains: Chains,
    piece: Piece,
    state: State,
    within: float,
    precision: Precision,
    progress: Callable[[float], object],
) -> Record:
    regime, length, rate = piece.regime, piece.length, piece.rate
    nodes = _clenshaw_curtis(_FIRST_NODES)[0] if piece.changes else _ENDS
    moved = advance(chains, state, rate, nodes * length, precision, rate > 0 and not piece.lasts, progress)
    top = moved.end.top
    moved.vectors[-1] /= length
    seen = read(moved.vectors, top, regime, piece.arrivals, chains.room)
    (queue, busy, delayed, *_), mean = seen.sums[0].tolist(), seen.sums[-1].tolist()
    mean_queue, mean_busy, mean_delayed, abandoning, at_once, blocked = mean
    own_initial = regime.patience.law.initial
    outcomes = chains.outcomes(regime, top).reshape(3, -1, len(own_initial))
    served, abandoned, waited = (seen.joining[-1] @ outcomes @ own_initial).tolist()
    late, mean_late, on_time, gave_up, error = _within(chains, piece, state, seen, top, within, precision)
    arrivals, report, queue_pmf = rate * length, moved.report, seen.queue_pmf[0].copy()
    numbers = [0.0] * 5
    if piece.opens_row:
        numbers = [queue, float(queue_pmf @ (np.arange(top + 1) - queue) ** 2), busy, delayed, late]
    numbers += [
        length * x
        for x in (mean_queue, mean_busy, mean_delayed, mean_late, abandoning * regime.patience_speed)
    ]
    numbers += [
        arrivals * x for x in (1, blocked, at_once + served, abandoned, at_once + on_time, gave_up, waited)
    ]
    error += report[COHORT_LOST] / arrivals if arrivals else 0.0
    numbers += [report[LOST], error, report[DRIFT] + _ROUNDING * report[STEPS], top]
    cohort = moved.cohort if moved.cohort.size else None
    return Record(moved.end, numbers, cohort, queue_pmf, seen.present[0].copy() if piece.opens_row else _ENDS)


_ENDS = np.array([0.0, 1.0])


def _within(
    chains: Chains, piece: Piece, state: State, seen: Reading, top: int, within: float, precision: Precision
) -> tuple[float, float, float, float, float]:
    """P(V > within) at the start and on average, the shares of the arrivals who wait and then are served or
    give up within that time, and a bound on the error of each.

    With no change in reach, all arrivals have the same prospects and the mean state is enough. Otherwise
    the prospects depend on the moment, and are integrated over ever more nodes.
    """
    if within == 0:
        return seen.present[0].sum(), seen.present[-1].sum(), 0.0, 0.0, 0.0
    if not piece.changes:
        values, lost = _outcomes_at(
            chains, piece, seen, slice(None, None, 2), top, np.zeros(2), within, precision
        )
        return values[0, 0], values[0, 1], values[1, 1], values[2, 1], lost
    count = _FIRST_NODES
    while True:
        nodes, weights, last_terms = _clenshaw_curtis(count)
        values, lost = _outcomes_at(
            chains, piece, seen, slice(-1), top, nodes * piece.length, within, precision
        )
        error = float(np.abs(values @ last_terms).sum(axis=1).max()) / count
        count = 2 * count - 1
        if (
            error <= max(precision.share, 1e-15)
            or count > _MOST_NODES
            or count * len(state.vector) > _MOST_NODE_STATES
        ):
            mean_late, on_time, gave_up = (values @ weights).tolist()
            return values[0, 0], mean_late, on_time, gave_up, error + lost
        moved = advance(chains, state, piece.rate, _clenshaw_curtis(count)[0] * piece.length, precision)
        top = moved.end.top
        seen = read(moved.vectors, top, piece.regime, piece.arrivals, chains.room)


def _outcomes_at(
    chains: Chains,
    piece: Piece,
    seen: Reading,
    rows: slice,
    top: int,
    starts: Floats,
    within: float,
    precision: Precision,
) -> tuple[Floats, float]:
    """By moment: late for a virtual customer, and served or gone in time for a real one."""
    masses, count = seen.present[rows], len(starts)
    if (
        piece.arrivals.phases > 1 or top >= chains.room
    ):  # Then arrivals do not see what a virtual customer sees.
        masses, starts = np.vstack([masses, seen.joining[rows]]), np.tile(starts, 2)
    ends = follow(chains, piece.regime, piece.changes, masses, top, starts, within, precision.floor)
    return np.array([ends.late[:count], ends.served[-count:], ends.gave_up[-count:]]), ends.lost


@cache
def _clenshaw_curtis(count: int) -> tuple[Floats, Floats, Floats]:
    """Nodes on [0, 1], their weights, and the map from values to the last two Chebyshev coefficients."""
    degrees = np.arange(count)
    angles = np.pi * degrees / (count - 1)
    halves = np.where((degrees == 0) | (degrees == count - 1), 0.5, 1.0)
    coefficients = np.cos(np.outer(angles, degrees)) * np.outer(halves, halves) * 2 / (count - 1)
    weights = coefficients[:, ::2] @ (1 / (1 - degrees[::2] ** 2.0))
    return (1 - np.cos(angles)) / 2, weights, coefficients[:, -2:].copy()
