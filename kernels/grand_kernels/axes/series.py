"""Uniformization on states with several axes, each line of which has its own window.

A vector has the shape (row, plane, place). A *row* is one point of the side axes, such as the queues of the higher
classes; a *plane* is one coefficient of the busy servers; and the places run along the main axis, eight at a time.
The generator is a sum of *moves*, each a product of a weight by row, a matrix on the planes and a profile by place.
"""

from typing import NamedTuple

import numpy as np

from grand_kernels.common.jit import Floats, Ints, kernel, part, pasted
from grand_kernels.common.lanes import (
    LANES,
    abs_sum,
    index_at,
    load,
    multiply_add,
    number_at,
    splat,
    store,
)
from grand_kernels.ctmc.poisson import poisson_bound, poisson_weights

# What `series` reports: steps times the rows that held mass, and the largest 1-norm of a last term over its first.
ROW_STEPS, GROWTH = range(2)
# Windows are laid out afresh at every step while an entry outside them rises this far over the floor.
_SPILL = 16.0


class Terms(NamedTuple):
    """A generator, by the state that each move enters."""

    links: Ints  # (link, row): the row that a move into this one comes from, or -1.
    moves: Ints  # (3, move): its link, how many places further on its source is, and 1 if its profile varies.
    weights: Floats  # (move, row)
    parts: Ints  # (2, part): a move, and the clock whose speed times `profiles[part]` adds to its profile.
    profiles: Floats
    starts: Ints  # The entries into plane p are starts[2p]:starts[2p + 2], those with a flat profile first.
    entries: Ints  # (2, entry): a move and a source plane.
    numbers: Floats
    lowest: Ints  # The first place of each row that can hold anything.
    highest: Ints  # (row, plane): the end of the places that are kept, in whole chunks.
    phases: int  # The first planes, whose sum is the probability.


class _Step(NamedTuple):
    """The terms of each row, written when the row is first needed. Like rows share them, to stay in the cache."""

    ends: Ints  # (row, 2 * planes + 1); the first is -1 until then.
    places: Ints  # For each term: its source, from the start of the row, and its profile.
    numbers: Floats
    planes: int
    stride: int


@part
def _write_row(terms: Terms, step: _Step, arena: Floats, row: int, free: int) -> int:
    """From the term `free` on. Returns the next that is free."""
    term = step.ends[row, 0] = free
    for zone in range(2 * step.planes):
        for entry in range(
            terms.starts[zone], terms.starts[zone + 1] if terms.highest[row, zone // 2] else 0
        ):
            move = terms.entries[0, entry]
            number, profile = terms.numbers[entry] * terms.weights[move, row], move * step.stride
            number *= 1.0 if zone % 2 else arena[profile]
            source, plane = terms.links[terms.moves[0, move], row], terms.entries[1, entry]
            if number != 0 and terms.highest[source, plane]:
                line = (source - row) * step.planes + plane
                step.places[2 * term] = line * step.stride + terms.moves[1, move]
                step.places[2 * term + 1], step.numbers[term] = profile, number
                term += 1
        step.ends[row, zone + 1] = term
    before = step.ends[row - 1, 0] if row else -1
    alike = before >= 0
    for zone in range(2 * step.planes + 1 if alike else 0):
        alike &= step.ends[row, zone] - free == step.ends[row - 1, zone] - before
    for i in range(term - free if alike else 0):
        alike &= step.numbers[free + i] == step.numbers[before + i]
        for half in range(2):
            alike &= step.places[2 * (free + i) + half] == step.places[2 * (before + i) + half]
    for zone in range(2 * step.planes + 1 if alike else 0):
        step.ends[row, zone] = step.ends[row - 1, zone]
    return free if alike else term


@pasted
def _four_chunks(step: _Step, arena: Floats, old: int, new: int, at: int, zone: int) -> None:
    ends, places, numbers = step.ends, step.places, step.numbers
    one = two = three = four = splat(0.0)
    for term in range(index_at(ends, zone), index_at(ends, zone + 1)):
        number, source = splat(number_at(numbers, term)), old + index_at(places, 2 * term)
        one = multiply_add(number, load(arena, source), one)
        two = multiply_add(number, load(arena, source + LANES), two)
        three = multiply_add(number, load(arena, source + 2 * LANES), three)
        four = multiply_add(number, load(arena, source + 3 * LANES), four)
    for term in range(index_at(ends, zone + 1), index_at(ends, zone + 2)):
        number, source = splat(number_at(numbers, term)), old + index_at(places, 2 * term)
        shape = at + index_at(places, 2 * term + 1)
        one = multiply_add(number * load(arena, shape), load(arena, source), one)
        two = multiply_add(number * load(arena, shape + LANES), load(arena, source + LANES), two)
        shape, source = shape + 2 * LANES, source + 2 * LANES
        three = multiply_add(number * load(arena, shape), load(arena, source), three)
        four = multiply_add(number * load(arena, shape + LANES), load(arena, source + LANES), four)
    store(arena, new, one)
    store(arena, new + LANES, two)
    store(arena, new + 2 * LANES, three)
    store(arena, new + 3 * LANES, four)


@pasted
def _two_chunks(step: _Step, arena: Floats, old: int, new: int, at: int, zone: int, second: int) -> None:
    """The `second` is that many places on, and may be the first again."""
    ends, places, numbers = step.ends, step.places, step.numbers
    one = two = splat(0.0)
    for term in range(index_at(ends, zone), index_at(ends, zone + 1)):
        number, source = splat(number_at(numbers, term)), old + index_at(places, 2 * term)
        one = multiply_add(number, load(arena, source), one)
        two = multiply_add(number, load(arena, source + second), two)
    for term in range(index_at(ends, zone + 1), index_at(ends, zone + 2)):
        number, source = splat(number_at(numbers, term)), old + index_at(places, 2 * term)
        shape = at + index_at(places, 2 * term + 1)
        one = multiply_add(number * load(arena, shape), load(arena, source), one)
        two = multiply_add(number * load(arena, shape + second), load(arena, source + second), two)
    store(arena, new, one)
    store(arena, new + second, two)


@pasted
def _multiply(
    step: _Step, highest: Ints, arena: Floats, old: int, new: int, row: int, low: int, high: int
) -> None:
    """One step into the places `low:high` of a row."""
    planes, stride = step.planes, step.stride
    first, zones = row * planes * stride, row * (2 * planes + 1)
    for block in range(low, high, 4 * LANES):
        for plane in range(planes):
            end, into = min(high, index_at(highest, row * planes + plane)), new + first + plane * stride
            if block + 4 * LANES <= end:
                _four_chunks(step, arena, old + first + block, into + block, block, zones + 2 * plane)
                continue
            for at in range(block, end, 2 * LANES):
                second = min(end - at - LANES, LANES)
                _two_chunks(step, arena, old + first + at, into + at, at, zones + 2 * plane, second)


@part
def _chance(arena: Floats, at: int, phases: int, stride: int, whole_chunk: bool) -> float:
    size = 0.0
    for phase in range(phases):
        place = at + phase * stride
        size += abs_sum(load(arena, place)) if whole_chunk else abs(number_at(arena, place))
    return size


@part
def _find_cores(terms: Terms, step: _Step, arena: Floats, track: int, floor: float, spans: Ints) -> bool:
    """Narrow each row's window `spans[:2]` to the entries over `floor`, in `spans[2:]`. Whether any spilled."""
    spilled, phases, stride = False, terms.phases, step.stride
    for row in range(spans.shape[1]):
        line, low, high = track + row * step.planes * step.stride, spans[0, row], spans[1, row]
        while low < high and not _chance(arena, line + low, phases, stride, True) > floor:
            low += LANES
        while low < high and not _chance(arena, line + high - LANES, phases, stride, True) > floor:
            high -= LANES
        while low < high and not _chance(arena, line + low, phases, stride, False) > floor:
            low += 1
        while low < high and not _chance(arena, line + high - 1, phases, stride, False) > floor:
            high -= 1
        for at in range(low, min(high, spans[2, row])):
            spilled |= _chance(arena, line + at, phases, stride, False) > _SPILL * floor
        for at in range(max(low, spans[3, row]), high):
            spilled |= _chance(arena, line + at, phases, stride, False) > _SPILL * floor
        spans[2, row], spans[3, row] = (low, high) if low < high else (step.stride, 0)
    return spilled


@part
def _lay_windows(
    terms: Terms, step: _Step, arena: Floats, old: int, new: int, reach: int, spans: Ints
) -> int:
    """Around each core and those of its neighbours, clearing what falls outside. Returns the rows in use."""
    used, width = 0, terms.profiles.shape[1]
    for row in range(spans.shape[1]):
        low, high = width, 0
        for link in range(len(terms.links)):
            source = terms.links[link, row]
            if source >= 0 and spans[3, source] > 0:
                low, high = min(low, spans[2, source] - reach), max(high, spans[3, source] + reach)
        low, high = max(low, terms.lowest[row]) // LANES * LANES, min(-(-high // LANES) * LANES, width)
        if low >= high:
            low = high = 0
        if spans[0, row] < low or spans[1, row] > high:
            for line in range(row * step.planes, (row + 1) * step.planes):
                for at in range(spans[0, row], min(spans[1, row], index_at(terms.highest, line)), LANES):
                    if not low <= at < high:
                        store(arena, old + line * step.stride + at, splat(0.0))
                        store(arena, new + line * step.stride + at, splat(0.0))
        spans[0, row], spans[1, row] = low, high
        used += low < high
    return used


@part
def _weigh(rate: float, times: Floats, tail: float, weights: Floats) -> int:
    """A row of `weights` for each time, and any further one for the integral. Returns the powers needed."""
    right, last = 0, len(times) - 1
    for output in range(len(times)):
        right = max(right, poisson_weights(rate * times[output], tail, weights[output])[1])
    for power in range(right - 2 if len(weights) > len(times) else -1, -1, -1):
        weights[last + 1, power] = weights[last + 1, power + 1] + weights[last, power + 1] / rate
    return right


@part
def _size(terms: Terms, step: _Step, arena: Floats, track: int, spans: Ints) -> float:
    size = 0.0
    for row in range(spans.shape[1]):
        for at in range(spans[0, row], spans[1, row], LANES):
            size += _chance(
                arena, track + row * step.planes * step.stride + at, terms.phases, step.stride, True
            )
    return size


def arena_size(terms: Terms) -> int:
    """The room that `series` works in: a line for each move, and two vectors."""
    # An odd number of cache lines, so that the lines of a row do not evict one another.
    stride = ((terms.profiles.shape[1] // LANES + 1) | 1) * LANES
    return (terms.moves.shape[1] + 2 * terms.highest.size) * stride + LANES


@kernel
def series(
    terms: Terms,
    speeds: Floats,
    rate: float,
    starts: Floats,
    times: Floats,
    floor: float,
    tail: float,
    tops: Ints,
    arena: Floats,
    results: Floats,
    served: Floats,
    report: Floats,
) -> None:
    """Move each of `starts` on to each of its row of rising `times`, and last, if there is room, integrate.

    `results` (start, output, row, plane, place) and the `arena` must be zero, and `speeds` are over the `rate`.
    `tops` rises to the end of the entries over `floor` in each row; but if `floor` is negative, it gives windows that
    never change.
    Unless `served` is empty, what reaches the last place of the first chunk is taken out, and noted there by step.
    """
    count, outputs, rows, planes, width = results.shape
    moves = terms.moves.shape[1]
    stride = (len(arena) - LANES) // (moves + 2 * rows * planes)
    span = rows * planes * stride
    for one in range(len(terms.profiles)):
        for at in range(width):
            arena[terms.parts[0, one] * stride + at] += speeds[terms.parts[1, one]] * terms.profiles[one, at]
    size = rows * len(terms.numbers)
    ends, spans = np.empty((rows, 2 * planes + 1), np.int64), np.empty((4, rows), np.int64)
    step = _Step(ends, np.empty(2 * size, np.int64), np.empty(size), planes, stride)
    for row in range(rows):
        ends[row, 0] = -1
    free = 0
    for start in range(count):
        old = moves * stride + LANES
        new = old + span
        weights = np.zeros((outputs, poisson_bound(rate * times[start, -1], tail)))
        right = _weigh(rate, times[start], tail, weights)
        for row in range(rows):
            low, high = terms.lowest[row], width if floor >= 0 else -(-tops[row] // LANES) * LANES
            spans[0, row], spans[1, row], spans[2, row], spans[3, row] = low, high, stride, 0
            for line in range(row * planes, (row + 1) * planes):
                for at in range(low, min(high, index_at(terms.highest, line)), LANES):
                    store(
                        arena,
                        old + line * stride + at,
                        load(starts, (start * rows * planes + line) * width + at),
                    )
        first, pause, due, used = _size(terms, step, arena, old, spans), 1, 0, rows
        for power in range(right):
            if floor >= 0 and power == due:
                pause = 1 if _find_cores(terms, step, arena, old, floor, spans) else min(2 * pause, LANES)
                pause = LANES if rows == 1 else pause
                used, due = _lay_windows(terms, step, arena, old, new, pause, spans), due + pause
                for row in range(rows):
                    tops[row] = max(tops[row], spans[3, row])
                if used == 0:
                    break
            for row in range(rows):
                low, high = spans[0, row], spans[1, row]
                if low >= high:
                    continue
                if ends[row, 0] < 0:
                    free = _write_row(terms, step, arena, row, free)
                _multiply(step, terms.highest, arena, old, new, row, low, high)
                for output in range(outputs):
                    weight = weights[output, power]
                    for line in range(row * planes, (row + 1) * planes if weight > 0 else 0):
                        into = ((start * outputs + output) * rows * planes + line) * width
                        for at in range(low, min(high, index_at(terms.highest, line)), LANES):
                            here = load(arena, old + line * stride + at)
                            store(
                                results,
                                into + at,
                                multiply_add(splat(weight), here, load(results, into + at)),
                            )
            old, new = new, old
            for plane in range(planes if served.size else 0):
                at = old + plane * stride + LANES - 1
                served[start, power + 1] += arena[at] if plane < terms.phases else 0.0
                arena[at] = 0.0
            report[ROW_STEPS] += used
        last = _size(terms, step, arena, old, spans)
        if first > 0 and not last <= first * report[GROWTH]:
            report[GROWTH] = last / first if last < np.inf else np.inf
        for row in range(rows if start + 1 < count else 0):
            for line in range(row * planes, (row + 1) * planes):
                for at in range(spans[0, row], min(spans[1, row], index_at(terms.highest, line)), LANES):
                    store(arena, old + line * stride + at, splat(0.0))
                    store(arena, new + line * stride + at, splat(0.0))


@kernel
def served_by(
    served: Floats, rate: float, impatience: float, times: Floats, tail: float, found: Floats
) -> None:
    """From what `series` noted: those who reach a server by each of `times` (start, time) and have not given up."""
    steps, faster = served.shape[1], rate + impatience
    totals = np.empty(steps)
    for start in range(len(served)):
        total, kept, last = 0.0, 1.0, 0
        for power in range(steps):
            total += served[start, power] * kept
            totals[power], kept = total, kept * rate / faster
            last = power if served[start, power] != 0 else last
        # Past this many expected jumps, all that were noted have been made.
        enough = 2.0 * poisson_bound(float(last), tail)
        weights = np.empty(poisson_bound(min(faster * times[start, -1], enough), tail))
        for output in range(times.shape[1]):
            left, right = poisson_weights(min(faster * times[start, output], enough), tail, weights)
            total = 0.0
            for power in range(left, right):
                total += weights[power] * totals[min(power, steps - 1)]
            found[start, output] = total
