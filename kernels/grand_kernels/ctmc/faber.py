"""exp(Q t) as a series in the Faber polynomials of an ellipse, on a window of the levels.

The ellipse passes through 0, with its centre at -rate and the half-axes `rate` and `height`. With
P = (Q + rate) / a, a = (rate + height) / 2 and ratio = (rate - height) / (rate + height),

    F_0 = 1,   F_1 = P,   F_2 = P F_1 - 2 ratio,   F_(k + 1) = P F_k - ratio F_(k - 1),

and the weight of F_k is the chance that a walk with the rates a up and ratio * a down ends at k. So it takes about
height * t steps and a few roots of rate * t. For a circle this is uniformization, which takes rate * t.

The series converges for any Q, but its terms grow if Q does not fit the ellipse, so their size is watched.
All vectors and profiles live in one `arena`. A vector is a *track* of planes, zero outside its window of chunks.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from grand_kernels.common.jit import Floats, Ints, kernel, leaf
from grand_kernels.common.lanes import LANES, abs_sum, load, multiply_add, splat, store
from grand_kernels.ctmc.planes import ANYWHERE, BUSY, IDLE, PROFILES, ZONES, Levels, Terms, fill_profiles

DONE, OUTGROWN, DIVERGED = range(3)
# What `series` reports.
LOST, MOST_LOST, STEPS, WORK, REACHED = range(5)
# Terms this many times the size of the start would cancel too many digits.
_MOST_GROWTH = 1e4
# The weights reach this much further than terms of constant size need.
_SPARE_TAIL = 1e-12
# Not a plain int, for which numba would compile the callee again.
_ZERO = cast(int, np.int64(0))


class Ellipse(NamedTuple):
    rate: float
    height: float


class _Step(NamedTuple):
    """P, with each term's places in the arena."""

    starts: Ints
    sources: Ints
    profiles: Ints
    numbers: Floats
    planes: int
    queue_planes: int
    stride: int
    first_busy: int  # The place in a plane of the level at which all servers are busy.


@leaf
def _most_steps(ellipse: Ellipse, time: float, tail: float) -> int:
    """By Bernstein's inequality."""
    logarithm = -math.log(tail * _SPARE_TAIL)
    spread = math.sqrt(logarithm**2 / 9 + 2 * ellipse.rate * time * logarithm)
    return int(ellipse.height * time + logarithm / 3 + spread) + 2 * LANES


@leaf
def _weigh(ellipse: Ellipse, time: float, tail: float, weights: Floats) -> None:
    """By Miller's recurrence, from far out in the tail. `weights` must be zero."""
    up, ratio = (ellipse.rate + ellipse.height) / 2 * time, _ratio(ellipse)
    if up < 1e-40:
        weights[0] = 1.0
        return
    last = _most_steps(ellipse, time, tail) - 2
    weights[last], total = 1e-200, 0.0
    for k in range(last, 0, -1):
        weights[k - 1] = k * weights[k] / up + ratio * weights[k + 1]
        total += weights[k - 1]
        if weights[k - 1] < 1e-60 * total:
            break
        if total > 1e200:
            total *= 1e-200
            for later in range(k - 1, last + 1):
                weights[later] *= 1e-200
    power = 1.0
    for k in range(1, last + 1):  # The walks that end at -k.
        power *= ratio
        if power < 1e-20:
            break
        total += power * weights[k]
    for k in range(last + 1):
        weights[k] = weights[k] / total if weights[k] > 1e-100 * total else 0.0


@leaf
def _ratio(ellipse: Ellipse) -> float:
    return (ellipse.rate - ellipse.height) / (ellipse.rate + ellipse.height)


@leaf
def _weigh_integrals(ellipse: Ellipse, time: float, discount: float, weights: Floats, end: int) -> None:
    """After the row `end` for `time`: the integral of exp(-discount * t), and of t times that if there is a row.

    Only the plain integral is for any ellipse; the others are for a circle.
    """
    rate, count = (ellipse.rate + ellipse.height) / 2, weights.shape[1]
    if discount == 0 and len(weights) == end + 2:
        fall = 0.0
        for k in range(count - 1, 0, -1):
            fall = weights[end, k] / rate + _ratio(ellipse) * fall
            weights[end + 1, k - 1] = weights[end + 1, k] + fall
        return
    kept = math.exp(-discount * time)
    integral = moment = 0.0
    for k in range(count):
        entering = rate * integral - kept * weights[end, k] if k else -math.expm1(-(rate + discount) * time)
        integral = weights[end + 1, k] = entering / (rate + discount)
        if len(weights) > end + 2:
            moment = (rate * moment + integral - time * kept * weights[end, k]) / (rate + discount)
            weights[end + 2, k] = moment


@leaf
def _multiply(
    step: _Step, arena: Floats, old: int, new: int, low: int, high: int, back: float, sums: int, weight: float
) -> None:
    """Replace the track `new` by P `old` + `back` * `new`, and add `weight` times that to the track `sums`."""
    starts, sources, profiles, numbers, planes, queue_planes, stride, first_busy = step
    for at in range(low * LANES, high * LANES, 2 * LANES):
        idle, busy = at <= first_busy, at + 2 * LANES > first_busy
        begin, end = IDLE if idle else ANYWHERE, ZONES if busy else BUSY
        for plane in range(planes if busy else queue_planes):
            here, zones = plane * stride + at, ZONES * plane
            first, second = (
                splat(back) * load(arena, new + here),
                splat(back) * load(arena, new + here + LANES),
            )
            for term in range(np.uint64(starts[np.uint64(zones)]), np.uint64(starts[np.uint64(zones + 1)])):
                number, source = splat(numbers[term]), old + at + sources[term]
                first = multiply_add(number, load(arena, source), first)
                second = multiply_add(number, load(arena, source + LANES), second)
            third = fourth = splat(0.0)
            for term in range(
                np.uint64(starts[np.uint64(zones + begin)]), np.uint64(starts[np.uint64(zones + end)])
            ):
                number, source, profile = splat(numbers[term]), old + at + sources[term], at + profiles[term]
                third = multiply_add(number * load(arena, profile), load(arena, source), third)
                fourth = multiply_add(
                    number * load(arena, profile + LANES), load(arena, source + LANES), fourth
                )
            first, second = first + third, second + fourth
            store(arena, new + here, first)
            store(arena, new + here + LANES, second)
            here += sums
            store(arena, here, multiply_add(splat(weight), first, load(arena, here)))
            store(arena, here + LANES, multiply_add(splat(weight), second, load(arena, here + LANES)))


@leaf
def _add(step: _Step, arena: Floats, into: int, weight: float, track: int, low: int, high: int) -> None:
    for plane in range(0, step.planes * step.stride, step.stride):
        for at in range(plane + low * LANES, plane + high * LANES, LANES):
            store(
                arena, into + at, multiply_add(splat(weight), load(arena, track + at), load(arena, into + at))
            )


@leaf
def _size(step: _Step, arena: Floats, track: int, low: int, high: int) -> float:
    """The 1-norm of some chunks."""
    size = 0.0
    for plane in range(track, track + step.planes * step.stride, step.stride):
        for at in range(plane + low * LANES, plane + high * LANES, LANES):
            size += abs_sum(load(arena, at))
    return size


@leaf
def _clear(step: _Step, arena: Floats, track: int, low: int, high: int) -> None:
    for plane in range(track, track + step.planes * step.stride, step.stride):
        for at in range(plane + low * LANES, plane + high * LANES, LANES):
            store(arena, at, splat(0.0))


@leaf
def _trim(
    step: _Step, arena: Floats, old: int, new: int, low: int, high: int, floor: float
) -> tuple[int, int, float]:
    """Drop the chunks under `floor` from both ends of two tracks. Return the new window and the size lost."""
    lost = 0.0
    for side in range(2):
        while low < high:
            chunk = high - 1 if side else low
            size = _size(step, arena, old, chunk, chunk + 1) + _size(step, arena, new, chunk, chunk + 1)
            if not size <= floor:
                break
            _clear(step, arena, old, chunk, chunk + 1)
            _clear(step, arena, new, chunk, chunk + 1)
            low, high, lost = low + 1 - side, high - side, lost + size
    return low, high, lost


@leaf
def _sum_series(
    step: _Step,
    arena: Floats,
    first: int,
    window: tuple[int, int, int, int],
    ratio: float,
    weights: Floats,
    remaining: Floats,
    floor: float,
    tail: float,
    report: Floats,
) -> tuple[int, int, int]:
    """From the track `first`, with one more to step to and then one for each row of `weights`.

    `window` is the start's, then the chunks that mass may reach and those that there are. Returns the status and
    the window of the sums.
    """
    span, (low, high, allowed, chunks) = step.planes * step.stride, window
    old, new, sums, last = first, first + span, first + 2 * span, len(weights) - 1
    low, high, lost = _trim(step, arena, old, new, low, high, floor)
    lowest, highest, k = low, high, 0
    report[REACHED] = max(report[REACHED], high * LANES if low < high else 0)
    size = start = _size(step, arena, old, low, high)
    for output in range(len(weights)):
        _add(step, arena, sums + output * span, weights[output, 0], old, low, high)
    # What is dropped from two terms comes back in all later ones, and more so the flatter the ellipse is.
    echo = 1 / (1 - ratio)
    while low < high and size * remaining[k + 1] > tail:
        if k + 2 * LANES >= len(remaining) or not size * remaining[k + 1] < _MOST_GROWTH * start:
            return DIVERGED, lowest, highest
        low, high = max(low - 1, 0), min(high + 1, chunks)
        if (high - low) % 2:
            low, high = (low, high + 1) if high < chunks else (low - 1, high)
        lowest, highest = min(lowest, low), max(highest, high)
        for _ in range(LANES):
            k += 1
            back = -2 * ratio if k == 2 else -ratio
            _multiply(step, arena, old, new, low, high, back, sums + last * span, weights[last, k])
            old, new = new, old
            for output in range(last):
                if abs(weights[output, k]) * size > 1e-3 * floor:
                    _add(step, arena, sums + output * span, weights[output, k], old, low, high)
            report[WORK] += (high - low) * len(step.numbers)
            if size * remaining[k + 1] <= tail:
                break
        low, high, dropped = _trim(step, arena, old, new, low, high, floor / max(remaining[k + 1], 1e-30))
        lost, size = lost + dropped * remaining[k + 1] * echo, _size(step, arena, old, low, high)
        if high > allowed:
            return OUTGROWN, lowest, highest
        if low < high:
            report[REACHED] = max(report[REACHED], high * LANES)
    lost += 2 * size * remaining[k + 1]
    report[LOST], report[MOST_LOST] = report[LOST] + lost, max(report[MOST_LOST], lost)
    report[STEPS] += k
    return DONE, lowest, highest


@kernel
def series(
    terms: Terms,
    parameters: Floats,
    levels: Levels,
    ellipse: Ellipse,
    starts: Floats,
    times: Floats,
    discount: float,
    floor: float,
    count: int,
    capped: bool,
    results: Floats,
    report: Floats,
) -> int:
    """Move each of `starts`, of shape (level, plane), on to each of its row of rising `times`.

    `results` (start, output, level, plane) must be zero. After the times come the integrals of `_weigh_integrals`.
    There are `count` levels if `capped`; otherwise mass that gets past so many is OUTGROWN. `parameters`
    are those of P.
    """
    _, outputs, _, planes = results.shape
    chunks = (count + 2 * LANES - 1) // (2 * LANES) * 2 + (0 if capped else 2)
    # An odd number of cache lines apart, with an empty one between.
    stride, rows = (chunks + 1) * LANES, PROFILES * (levels.depth + 1)
    space = np.zeros((rows + (outputs + 2) * planes) * stride + 3 * LANES)
    origin = LANES + -int(np.int64(space.ctypes.data) // 8) % LANES
    fill_profiles(levels, count if capped else chunks * LANES, space, origin, stride)
    size = terms.places.shape[1]
    sources, profiles, numbers = np.empty(size, np.int32), np.empty(size, np.int64), np.zeros(size)
    for term in range(size):
        sources[term] = terms.places[0, term] * stride + terms.places[1, term]
        profiles[term] = origin + terms.places[2, term] * stride + terms.places[3, term]
    for part in range(len(terms.factors)):
        numbers[terms.parts[0, part]] += terms.factors[part] * parameters[terms.parts[1, part]]
    first_busy = levels.servers - levels.lowest
    step = _Step(terms.starts, sources, profiles, numbers, planes, terms.queue_planes, stride, first_busy)
    first, span, end = origin + rows * stride, planes * stride, times.shape[1] - 1
    for row in range(len(starts)):
        time = times[row, end]
        tail = floor * (1 + ellipse.rate * time)
        weights = np.zeros((outputs, _most_steps(ellipse, time, tail)))
        remaining = np.zeros(weights.shape[1] + 1)
        for output in range(end + 1):
            _weigh(ellipse, times[row, output], tail, weights[output])
        if outputs > end + 1:
            _weigh_integrals(ellipse, time, discount, weights, end)
        for k in range(weights.shape[1] - 1, -1, -1):
            remaining[k] = remaining[k + 1] + weights[end, k]
        low, high = chunks, _ZERO
        for level in range(min(starts.shape[1], count)):
            for plane in range(planes):
                if starts[row, level, plane] != 0:
                    space[first + plane * stride + level] = starts[row, level, plane]
                    low, high = min(low, level // LANES), level // LANES + 1
        window = (low, high, chunks if capped else count // LANES, chunks)
        status, low, high = _sum_series(
            step, space, first, window, _ratio(ellipse), weights, remaining, floor, tail, report
        )
        if status != DONE:
            return status
        for output in range(outputs):
            for level in range(low * LANES, min(high * LANES, count)):
                at = first + (output + 2) * span + level
                for plane in range(planes):
                    results[row, output, level, plane] = space[np.uint64(at + plane * stride)]
        for track in range(outputs + 2 if row + 1 < len(starts) else 0):
            _clear(step, space, first + track * span, low, high)
    return DONE
