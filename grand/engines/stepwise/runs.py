"""One run at one period length, and mixtures of runs that cancel their leading errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from grand.engines.states.plan import Plan, starting_state
from grand.engines.states.space import State, resized
from grand.engines.stepwise.backward import add_later_outcomes
from grand.engines.stepwise.forward import TALLIES, sweep
from grand.engines.stepwise.grid import grid_of
from grand.engines.stepwise.repeating import cycle_end, last_cycle_start
from grand.engines.stepwise.stepper import Stepper
from grand.engines.stepwise.waits import VirtualWait
from grand.model.checks import Floats
from grand.model.request import Request
from grand.model.result import WaitTail
from grand.model.tallies import SMALLEST_MEASURE, Tallies, measures_of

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


def rarity_of(request: Request, plan: Plan, run: Run) -> float:
    """The factor by which losses must shrink to be as small beside the rarest measure as beside a common one."""
    compared = _compared(request, plan, Tallies(*run.tallies))
    means = np.nansum(compared, axis=1) / compared.shape[1]
    # A measure of 0 cannot happen, unless the floor has swallowed every wait.
    rarest = means[means > 0].min(initial=1.0) if run.tallies[TALLIES.index("queue_time")].any() else 0.0
    return float(min(max(rarest, SMALLEST_MEASURE) / _COMMON, 1.0))


def run_once(
    request: Request, plan: Plan, periods: int, tol: float, tick: Callable[[int], object], rarity: float = 1.0
) -> Run:
    grid, rarity = grid_of(plan, periods), max(rarity, _LEAST_LOSS / tol)
    summing, tol = _SUMMING * tol, tol * rarity
    floor = floor_of(periods, tol)
    # Without abandonment, a repeating queue may pile up the losses of many cycles.
    lingering = not all(regime.patience_speed for regime in plan.regimes)
    stepper, cycling = (Stepper(grid.delta, plan.room, x, tick) for x in (floor, floor / 1e5**lingering))
    cycles = 0
    if request.cycle_tol is not None:
        state, error, cycles = last_cycle_start(grid, cycling, request.cycle_tol)
    elif plan.periodic:
        state, error = cycle_end(request, grid, cycling, _SETTLING * tol)
    else:
        state, error = starting_state(plan, request.initial).state, 0.0
    within = grid.wait(request.within)
    pieces = grid.pieces(request.edges, within)
    records, end = sweep(grid, stepper, pieces, state, within, summing)
    add_later_outcomes(grid, stepper, pieces, records, _UNKNOWN * tol)

    firsts = [i for i, piece in enumerate(pieces) if piece.opens_row]
    tallies = np.add.reduceat([list(record.tallies.values()) for record in records], firsts).T
    opening = [(pieces[i], records[i]) for i in firsts]
    queue_pmf = np.zeros((len(firsts), max(len(record.queue_pmf) for _, record in opening)))
    for row, (_, record) in zip(queue_pmf, opening, strict=True):
        row[: len(record.queue_pmf)] = record.queue_pmf
    rows = [
        (piece.start, piece.regime, record.present, len(record.queue_pmf) - 1) for piece, record in opening
    ]
    error += sum(record.lost for record in records) + 10 * _UNKNOWN * tol
    return Run(
        tallies, queue_pmf, VirtualWait(grid, rows, floor), end, error / (1.0 if cycles else rarity), cycles
    )


def romberg_weights(count: int) -> list[float]:
    """For runs that each halve the period of the last: the weights that cancel its first `count - 1` powers."""
    deltas = 0.5 ** np.arange(count)
    weights: list[float] = np.linalg.solve(np.vander(deltas, increasing=True).T, np.eye(count)[0]).tolist()
    return weights


def extrapolated(runs: Sequence[Run]) -> Run:
    """The mixture of `runs` by `romberg_weights`."""
    weights, last = romberg_weights(len(runs)), runs[-1]

    def mixed(arrays: list[Floats]) -> Floats:
        size = max(array.shape[-1] for array in arrays)
        return np.tensordot(weights, [resized(array, size) for array in arrays], 1)

    def law(arrays: list[Floats]) -> Floats:
        masses = np.maximum(mixed(arrays), 0.0)  # Far out in a tail, the mixture may fall under 0.
        return masses / masses.sum(axis=-1, keepdims=True)

    tallies = mixed([run.tallies for run in runs])
    tallies[TALLIES.index("arrivals")] = last.tallies[TALLIES.index("arrivals")]
    return Run(
        tallies,
        law([run.queue_pmf for run in runs]),
        _MixedTail(tuple(weights), tuple(run.wait_tail for run in runs)),
        last.end._replace(vector=law([run.end.vector for run in runs]), top=max(run.end.top for run in runs)),
        float(np.abs(weights) @ [run.error for run in runs]),
        last.cycles,
    )


@dataclass(frozen=True)
class _MixedTail:
    weights: tuple[float, ...]
    tails: tuple[WaitTail, ...]

    def __call__(self, time: float) -> Floats:
        return np.array(self.weights) @ np.array([tail(time) for tail in self.tails])


def largest_gap(request: Request, plan: Plan, run: Run, other: Run) -> float:
    """The largest weighted relative difference of a measure, or of a time average behind the summary."""
    ours, theirs = (_compared(request, plan, Tallies(*one.tallies)) for one in (run, other))
    both = ~(np.isnan(ours) | np.isnan(theirs))
    sizes = np.abs(ours).sum(axis=1, where=both).clip(SMALLEST_MEASURE * ours.shape[1])
    return float((np.abs(ours - theirs).sum(axis=1, where=both) / sizes).max())


def _compared(request: Request, plan: Plan, tallies: Tallies) -> Floats:
    timeline, t = request.timeline, tallies
    measures = measures_of(t, timeline.integral(timeline.servers, request.edges))
    measures["mean_wait"] *= plan.regimes[0].service_speed
    averages = [time / np.diff(request.edges) for time in (t.queue_time, t.delay_time, t.late_time)]
    # Unclipped too, since two answers that are both out of range do not agree for that.
    return np.array([*measures.values(), *averages, t.mean_queue, t.p_late, t.abandoned, t.served_within])
