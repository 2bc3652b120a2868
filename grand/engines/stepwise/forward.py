"""One pass forward over the horizon: the states, and all that can be counted without looking further."""

from __future__ import annotations

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from grand.engines.states.changes import change_state
from grand.engines.states.overtime import overtime
from grand.engines.states.space import State, read
from grand.engines.stepwise.chances import one_period
from grand.engines.stepwise.cost import require_memory
from grand.engines.stepwise.grid import Grid, Piece, Wait
from grand.engines.stepwise.stepper import Cohort, Moved, Stepper
from grand.engines.stepwise.waits import follow, sum_through_changes
from grand.model.checks import Floats
from grand.model.tallies import Tallies

TALLIES = [field.name for field in fields(Tallies)]


class Record(NamedTuple):
    """A piece. Its arrivals who still wait at its end are not yet in the tallies of the served and the gone."""

    tallies: dict[str, float]
    queue_pmf: Floats  # At the start,
    present: Floats  # like the masses of the busy cells, in one column.
    top: int  # The longest queue in the piece.
    cohort: Floats  # (busy cell, 2, own phase): those arrivals, and their total wait so far.
    lost: float  # The mass that fell under the floor.


def sweep(
    grid: Grid, stepper: Stepper, pieces: list[Piece], state: State, within: Wait, accuracy: float
) -> tuple[list[Record], State]:
    records, kept = [], 0
    for piece in pieces:
        start = change_state(state, piece.regime, piece.arrivals, grid.model.rule)
        moved = stepper.advance(start, piece.rate, piece.periods, _cohort(piece, grid.delta))
        records.append(_record(grid, stepper, piece, start, moved, within, accuracy))
        records[-1].tallies["overtime"] = overtime(state, piece.regime, grid.model.rule)
        state = moved.end._replace(vector=moved.end.vector / moved.end.vector.sum())
        kept += records[-1].present.size + records[-1].cohort.size
        require_memory(kept)
    return records, state


def _cohort(piece: Piece, delta: float) -> Cohort:
    """The arrivals of a period see the state at its start.

    By their own patience phase, followers hold their share of the piece's arrivals, and then that share times
    their wait so far, in lengths of the piece.
    """
    if piece.rate == 0:
        return Cohort(np.zeros((0, 0)), np.zeros((0, 0)))
    patience = piece.regime.patience
    moves, _ = one_period(patience, piece.regime.patience_speed * delta)
    fresh = np.append(patience.law.initial, np.zeros(patience.phases)) / piece.periods
    ageing = np.zeros((2, patience.phases, 2, patience.phases))
    ageing[0, :, 0], ageing[0, :, 1], ageing[1, :, 1] = moves, moves / piece.periods, moves
    return Cohort(np.outer(piece.arrivals.rates, fresh), ageing.reshape(len(fresh), -1))


def _record(
    grid: Grid, stepper: Stepper, piece: Piece, start: State, moved: Moved, within: Wait, accuracy: float
) -> Record:
    regime, length = piece.regime, piece.periods * grid.delta
    arrivals, own = piece.rate * length, regime.patience.phases
    vectors = np.zeros((2, len(moved.sums)))
    vectors[0, : len(start.vector)], vectors[1] = start.vector, moved.sums / moved.sums.sum()
    seen = read(vectors, moved.top, regime, piece.arrivals, stepper.room)
    (queue, busy, delayed, *_), (mean_queue, mean_busy, mean_delayed, _, at_once, blocked) = (
        seen.sums.tolist()
    )

    masses = np.column_stack([seen.present[0], seen.present[1], seen.joining[1]])
    change, _ = next(grid.changes_after(piece.start), (np.inf, None))
    if within.reach == 0:
        late, mean_late, on_time, gone_in_time = delayed, mean_delayed, 0.0, 0.0
    elif change < piece.start + piece.periods + within.reach:
        late, sums = sum_through_changes(grid, stepper, piece, start, within, accuracy)
        mean_late, on_time, gone_in_time = (sums / piece.periods).tolist()
    else:  # All periods have the same prospects, so the mean state is enough.
        chances = follow(grid, stepper, piece.start, regime, masses, moved.top, within)
        late, mean_late, on_time, gone_in_time = chances[[0, 1, 2, 3], [0, 1, 2, 2]].tolist()

    served, waited = moved.reached.reshape(2, -1).sum(axis=1).tolist()
    exits = one_period(regime.patience, regime.patience_speed * grid.delta)[1]
    queue_pmf = seen.queue_pmf[0, : start.top + 1].copy()
    variance = float(queue_pmf @ (np.arange(len(queue_pmf)) - queue) ** 2)
    numbers = [x * piece.opens_row for x in (queue, variance, busy, delayed, late)]
    numbers += [x * length for x in (mean_queue, mean_busy, mean_delayed, mean_late)] + [moved.abandonments]
    gone = float(moved.waited[:own] @ exits) if piece.rate else 0.0
    shares = (1, blocked, at_once + served, gone, at_once + on_time, gone_in_time)
    numbers += [x * arrivals for x in (*shares, waited * length + served * grid.delta)]
    cohort = moved.followers.reshape(len(moved.followers), 2, -1) * np.array([[1], [length]]) * arrivals
    present = masses[: regime.busy_cells(start.top), :1].copy()
    lost = abs(1 - float(moved.end.vector.sum()))
    tallies = dict(zip(TALLIES, [*numbers, 0.0, 0.0], strict=True))
    return Record(tallies, queue_pmf, present, moved.top, cohort, lost)
