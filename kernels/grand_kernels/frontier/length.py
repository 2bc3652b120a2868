"""The law of the queue length: the arrivals behind the frontier who are still there.

The scan's own recurrence carries it, with F marked by the variable z of a generating function.
"""

import math

from grand_kernels.common.jit import Floats, part, pasted
from grand_kernels.frontier.cells import most_arrivals
from grand_kernels.frontier.layout import CLOCK_BEGIN, CLOCK_END, PARTS, SURVIVAL, THETA, Curves, Record, Work
from grand_kernels.frontier.matrices import solve_cell
from grand_kernels.frontier.patience import mean_survival

# Chances under this share of the negligible mass are left out of the law.
_LEFT_OUT = 1e-3


@pasted
def _solve_part(
    work: Work, curves: Curves, cell: int, index: int, parts: int, clock: float, moments: bool
) -> None:
    """`solve_cell` for one of a cell's equal parts. For moments, expand about z = 1 in place of z = 0."""
    cells, small = work.cells, work.small
    survival, phases = cells[SURVIVAL, cell], small.shape[1]
    if parts > 1:
        ticks = (cells[CLOCK_END, cell] - cells[CLOCK_BEGIN, cell]) / parts
        age = clock - cells[CLOCK_BEGIN, cell] - index * ticks
        survival = mean_survival(curves, cells, cell, phases, age - ticks, age)
    solve_cell(cells, cell, survival, 1 / parts, small)
    for a in range(phases):
        for b in range(phases):
            small[5, a, b] = small[2, a, b]
    if moments:
        solve_cell(cells, cell, 0.0, 1 / parts, small)


@part
def _cross(
    work: Work, series: Floats, column: int, theta: float, share: float, low: int, high: int, tiny: float
) -> int:
    """Carry coefficients `low` to `high` of the series through a part of a cell. Returns the new `high`."""
    small, phases = work.small, work.small.shape[1]
    brought, middle, start = small[3, 0], small[4, 0], small[6, 0]
    for a in range(phases):
        brought[a] = 0.0
    for power in range(low, series.shape[0]):
        for a in range(phases):
            if power == 0:
                brought[a] = share * work.margin[a, column]
            start[a] = series[power, a] + theta * brought[a]
        for b in range(phases):
            solved = 0.0
            for a in range(phases):
                solved += start[a] * small[0, a, b]
            middle[b] = solved
        onward = 0.0
        for b in range(phases):
            change, raised = brought[b], 0.0
            for a in range(phases):
                change += middle[a] * small[1, a, b]
                raised += middle[a] * small[5, a, b]
            series[power, b] += change
            brought[b] = raised
            onward += abs(raised)
        if power >= high - 1 and onward < tiny:
            return power + 1
    return series.shape[0]


@part
def expand(work: Work, curves: Curves, run: Record, series: Floats, clock: float, moments: bool) -> int:
    """Fill `series` with the law of the queue by arrival phase, or with its binomial moments.

    Returns how many coefficients are in use; if that is all of them, the law may go on beyond.
    """
    cells, phases = work.cells, work.small.shape[1]
    for power in range(series.shape[0]):
        for a in range(phases):
            series[power, a] = 0.0
    low, high, last, tiny = 0, 1, 0, 0.0 if moments else _LEFT_OUT * run["negligible"]
    for cell in range(run["cells"]):
        for a in range(phases):
            if abs(work.margin[a, run["cell_column"] + cell]) > tiny:
                last = cell
    for cell in range(run["cells"]):
        parts = int(cells[PARTS, cell])
        if parts > 1:
            parts = min(
                parts, math.ceil(cells[SURVIVAL, cell] * most_arrivals(cells, cell, phases) * 1e6) + 1
            )
        for index in range(parts):
            _solve_part(work, curves, cell, index, parts, clock, moments)
            high = _cross(
                work, series, run["cell_column"] + cell, cells[THETA, cell], 1 / parts, low, high, tiny
            )
            while cell > last and not moments and low < high - 1 and _size(series, low) < tiny:
                low += 1
            run["effort"] += 8 * (high - low + 8) * phases * phases
    return high


@part
def _size(series: Floats, power: int) -> float:
    size = 0.0
    for a in range(series.shape[1]):
        size += abs(series[power, a])
    return size


@part
def coefficient(series: Floats, power: int) -> float:
    summed = 0.0
    for a in range(series.shape[1]):
        summed += series[power, a]
    return summed
