"""Means of a cell's survival curve over ranges of age, as differences of its integrals.

Averaging, where a value at the centre would do for a smooth curve, keeps second order at jumps and kinks.
"""

from grand_kernels.common.jit import Floats, part
from grand_kernels.frontier.layout import (
    AREA,
    BEGIN,
    CLOCK_BEGIN,
    CLOCK_END,
    CURVE,
    CURVES,
    END,
    FIELDS,
    MATRICES,
    SURVIVAL,
    Curves,
)

# Over a range under this share of its end, a difference of integrals is mostly rounding.
_NARROW = 1e-6
# The same holds for a survival under this, so there the value at the centre is taken.
_FAINT = 1e-6


@part
def _on_curve(curves: Curves, curve: int, age: float) -> tuple[float, float, float]:
    knots, guide = curves
    bucket = int(age / (1.0 + age) * (guide.shape[1] - 2))
    low, high = guide[curve, bucket], guide[curve, bucket + 1]
    while low < high:
        middle = (low + high + 1) >> 1
        if knots[middle, 0] <= age:
            low = middle
        else:
            high = middle - 1
    x, area, level, slope = age - knots[low, 0], knots[low, 2], knots[low, 3], knots[low, 4]
    return (
        knots[low, 1] + x * (area + x * (level / 2 + x * slope * (1 / 6))),
        area + x * (level + x * slope / 2),
        level + x * slope,
    )


@part
def at_age(curves: Curves, cells: Floats, cell: int, phases: int, age: float) -> tuple[float, float, float]:
    """The second integral, the integral and the value of a cell's survival, at an age on the patience clock."""
    first, count, age = int(cells[CURVE, cell]), int(cells[CURVES, cell]), max(age, 0.0)
    second = area = level = 0.0
    for i in range(count):
        weight = cells[FIELDS + MATRICES * phases * phases + i, cell]
        own = _on_curve(curves, first + i, age)
        second, area, level = second + weight * own[0], area + weight * own[1], level + weight * own[2]
    return second, area, level


@part
def mean_area(curves: Curves, cells: Floats, cell: int, phases: int, one: float, other: float) -> float:
    """The mean, between two ages, of the integral of the survival."""
    if abs(other - one) <= _NARROW * max(one, other, 0.0):
        return at_age(curves, cells, cell, phases, (one + other) / 2)[1]
    rise = at_age(curves, cells, cell, phases, other)[0] - at_age(curves, cells, cell, phases, one)[0]
    return rise / (other - one)


@part
def mean_survival(curves: Curves, cells: Floats, cell: int, phases: int, one: float, other: float) -> float:
    """The mean survival between two ages."""
    young, old = max(min(one, other), 0.0), max(one, other, 0.0)
    _, area, level = at_age(curves, cells, cell, phases, young)
    if old - young <= _NARROW * max(old, 0.0) or level < _FAINT:
        # An age that equals a jump of the curve on paper must not fall short of it by rounding.
        return at_age(curves, cells, cell, phases, (young + old) / 2 * (1 + 1e-10))[2]
    return min(max((at_age(curves, cells, cell, phases, old)[1] - area) / (old - young), 0.0), 1.0)


@part
def survival_now(curves: Curves, cells: Floats, cell: int, phases: int, clock: float) -> float:
    young, old = clock - cells[CLOCK_END, cell], clock - cells[CLOCK_BEGIN, cell]
    return mean_survival(curves, cells, cell, phases, young, old)


@part
def area_now(curves: Curves, cells: Floats, cell: int, phases: int, clock: float) -> float:
    young, old = clock - cells[CLOCK_END, cell], clock - cells[CLOCK_BEGIN, cell]
    return mean_area(curves, cells, cell, phases, young, old)


@part
def clock_at(cells: Floats, cell: int, time: float) -> float:
    """The patience clock at a time within a cell of some width."""
    share = (time - cells[BEGIN, cell]) / (cells[END, cell] - cells[BEGIN, cell])
    return cells[CLOCK_BEGIN, cell] + share * (cells[CLOCK_END, cell] - cells[CLOCK_BEGIN, cell])


@part
def survival_in_own_period(curves: Curves, cells: Floats, cell: int, phases: int, share: float) -> float:
    """The mean, over the triangle of a cell and its own period, of survival at ages under `share` of its width."""
    width = cells[CLOCK_END, cell] - cells[CLOCK_BEGIN, cell]
    second, area, level = at_age(curves, cells, cell, phases, share * width)
    if width <= 0:
        return level * share * (2 - share)
    return min(2 * ((1 - share) * area + second / width) / width, 1.0)


@part
def survive_period(
    curves: Curves, cells: Floats, count: int, phases: int, before: float, after: float
) -> None:
    """Set each cell's mean survival while the clock runs from `before` to `after`. The last cell is new."""
    for cell in range(count - 1):
        area, middle = area_now(curves, cells, cell, phases, after), (before + after) / 2
        if after - before <= _NARROW * (after - cells[CLOCK_BEGIN, cell]):
            survival = survival_now(curves, cells, cell, phases, middle)
        else:
            survival = (area - cells[AREA, cell]) / (after - before)
            if (
                survival < _FAINT
                and at_age(curves, cells, cell, phases, before - cells[CLOCK_END, cell])[2] < _FAINT
            ):
                survival = survival_now(curves, cells, cell, phases, middle)
        cells[SURVIVAL, cell] = min(max(survival, 0.0), 1.0)
        cells[AREA, cell] = area
    cells[SURVIVAL, count - 1] = survival_in_own_period(curves, cells, count - 1, phases, 1.0)
    cells[AREA, count - 1] = area_now(curves, cells, count - 1, phases, after)
