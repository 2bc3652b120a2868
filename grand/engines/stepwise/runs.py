"""One run at one period length, and mixtures of runs that cancel their leading errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from grand.engines.common.buffers import stacked
from grand.engines.common.extrapolation import MixedTail, compared, extrapolation_weights, mixed_law
from grand.engines.ctmc.counts.basis import CountBasis
from grand.engines.states.model import MarkovModel, starting_state
from grand.engines.states.space import State
from grand.engines.stepwise.backward import add_later_outcomes
from grand.engines.stepwise.forward import TALLIES, sweep
from grand.engines.stepwise.grid import grid_of
from grand.engines.stepwise.periodic import cycle_end, last_cycle_start
from grand.engines.stepwise.stepper import Stepper
from grand.engines.stepwise.waits import VirtualWait
from grand.model.checks import Floats
from grand.model.request import Request
from grand.model.result import WaitTail
from grand.model.tallies import SMALLEST_MEASURE, Tallies

# Shares of the tolerance, for the errors that a shorter period does not shrink: the floor summed over the
# periods, the periodic state, the waits left unknown, and the gap between two rules of summation.
_FLOOR, _SETTLING, _UNKNOWN, _SUMMING = 1e-5, 1e-3, 1e-4, 0.1
# Those shares suit a measure of this size. For rarer ones the tolerance is cut, as far as rounding allows.
_COMMON, _LEAST_LOSS = 0.03, 1e-8


class Run(NamedTuple):
    tallies: Floats  # (tally, row)
    queue_pmf: Floats
    wait_tail: WaitTail
    end: State
    error: float  # All but that of the period length.
    cycles: int  # Those that the stopping rule took.


def floor_of(periods: int, tol: float) -> float:
    """The mass under which a term is dropped."""
    return _FLOOR * tol / max(periods, 1000)


def rarity_of(request: Request, model: MarkovModel, run: Run) -> float:
    """The factor by which losses must shrink to be as small beside the rarest measure as beside a common one."""
    means = np.nansum(measured(request, model, run), axis=1) / run.tallies.shape[1]
    # A measure of 0 cannot happen, unless the floor has swallowed every wait.
    rarest = means[means > 0].min(initial=1.0) if run.tallies[TALLIES.index("queue_time")].any() else 0.0
    return float(min(max(rarest, SMALLEST_MEASURE) / _COMMON, 1.0))


def run_once(
    request: Request,
    model: MarkovModel,
    periods: int,
    tol: float,
    tick: Callable[[int], object],
    rarity: float = 1.0,
) -> Run:
    grid, rarity = grid_of(model, periods), max(rarity, _LEAST_LOSS / tol)
    summing, tol = _SUMMING * tol, tol * rarity
    floor = floor_of(periods, tol)
    # Without abandonment, a repeating queue may pile up the losses of many cycles.
    lingering = not all(regime.patience_speed for regime in model.regimes)
    stepper, cycling = (Stepper(grid.delta, model.room, x, tick) for x in (floor, floor / 1e5**lingering))
    cycles = 0
    if request.cycle_tol is not None:
        state, error, cycles = last_cycle_start(grid, cycling, request.cycle_tol)
    elif model.periodic:
        state, error = cycle_end(request, grid, cycling, _SETTLING * tol)
    else:
        state, error = starting_state(model, request.initial).state, 0.0
    within = grid.wait(request.within)
    pieces = grid.pieces(request.edges, within)
    records, end = sweep(grid, stepper, pieces, state, within, summing)
    add_later_outcomes(grid, stepper, pieces, records, _UNKNOWN * tol)
    if not model.periodic:
        records[-1].tallies["work_left"] = CountBasis(model.room, model.rule).work_left(end)

    firsts = [i for i, piece in enumerate(pieces) if piece.opens_row]
    tallies = np.add.reduceat([list(record.tallies.values()) for record in records], firsts).T
    opening = [(pieces[i], records[i]) for i in firsts]
    queue_pmf = stacked([record.queue_pmf for _, record in opening])
    rows = [
        (piece.start, piece.regime, record.present, len(record.queue_pmf) - 1) for piece, record in opening
    ]
    error += sum(record.lost for record in records) + 10 * _UNKNOWN * tol
    return Run(
        tallies, queue_pmf, VirtualWait(grid, rows, floor), end, error / (1.0 if cycles else rarity), cycles
    )


def romberg_weights(count: int) -> tuple[float, ...]:
    """For runs that each halve the period of the last."""
    return extrapolation_weights([0.5**run for run in range(count)], range(1, count))


def extrapolated(runs: Sequence[Run]) -> Run:
    """The mixture of `runs` by `romberg_weights`."""
    weights, last = romberg_weights(len(runs)), runs[-1]
    tallies = np.tensordot(weights, [run.tallies for run in runs], 1)
    tallies[TALLIES.index("arrivals")] = last.tallies[TALLIES.index("arrivals")]
    end = mixed_law(weights, [run.end.vector for run in runs])
    return Run(
        tallies,
        mixed_law(weights, [run.queue_pmf for run in runs]),
        MixedTail(weights, tuple(run.wait_tail for run in runs)),
        last.end._replace(vector=end, top=max(run.end.top for run in runs)),
        float(np.abs(weights) @ [run.error for run in runs]),
        last.cycles,
    )


def measured(request: Request, model: MarkovModel, run: Run) -> Floats:
    """By row: the measures, and the time averages behind the summary."""
    t, duty = Tallies(*run.tallies), request.timeline.integral(request.timeline.servers, request.edges)
    averages = [time / np.diff(request.edges) for time in (t.queue_time, t.delay_time, t.late_time)]
    return compared(t, duty, 1 / model.regimes[0].service_speed, *averages, t.abandoned, t.served_within)
