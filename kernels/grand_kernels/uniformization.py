"""Uniformization (Jensen 1953) on a window of the states.

A step is x <- x (I + Q / rate). States are cut into chunks of LANES. A chunk of the result is a sum of
*terms*, each LANES coefficients times LANES neighbouring entries of x, so a step needs no gathers. Only the
chunks that hold more than `floor` are stepped; what falls under it is counted as lost.

All vectors live in one `arena`, each on a *track* with an empty chunk at both ends.
"""

import math
from typing import NamedTuple

import numpy as np

from grand_kernels.jit import Floats, Ints, kernel
from grand_kernels.lanes import LANES, abs_sum, load, multiply_add, splat, store

# What `advance` reports.
LOST, COHORT_LOST, DRIFT, STEPS, REACHED = range(5)
# The clock of a chunk's first term, which is the diagonal.
_DIAGONAL = 3
_STEPS_BETWEEN_CHECKS = 64


class Stencil(NamedTuple):
    """A generator in chunks. Chunk c has the terms `starts[c]:starts[c + 1]`."""

    starts: Ints
    sources: Ints  # Where a term's entries of x begin.
    clocks: Ints
    rates: Floats  # LANES for each term, at speed 1.
    leaving: Floats  # (clock, state)
    reach: (
        Ints  # Mass in the chunks from c on stays in those from reach[0, c] on; up to c, before reach[1, c].
    )


@kernel
def find_terms(
    starts: Ints, targets: Ints, clocks: Ints, backward: bool, slots: Ints, stencil: Stencil
) -> int:
    """Lay out `stencil`, all but its rates, and put each move's place among the rates in `slots`.

    Returns the number of terms. `backward` lays out the transpose, which carries values back in time.
    """
    chunks = len(stencil.starts) - 1
    heads = np.full(chunks, -1, dtype=np.int64)
    following = np.empty(len(targets), dtype=np.int32)
    shifts = np.empty(len(targets), dtype=np.int32)
    for chunk in range(chunks):
        stencil.reach[0, chunk], stencil.reach[1, chunk] = chunk, chunk + 1
    for state in range(len(starts) - 1):
        for move in range(starts[state], starts[state + 1]):
            into, outof = (state, np.int64(targets[move])) if backward else (np.int64(targets[move]), state)
            following[move], heads[into // LANES] = heads[into // LANES], move
            shifts[move], slots[move] = outof - into, into % LANES
            stencil.reach[0, outof // LANES] = min(stencil.reach[0, outof // LANES], into // LANES)
            stencil.reach[1, outof // LANES] = max(stencil.reach[1, outof // LANES], into // LANES + 1)
    terms = 0
    for chunk in range(chunks):
        stencil.starts[chunk] = terms
        stencil.sources[terms], stencil.clocks[terms] = chunk * LANES, _DIAGONAL
        terms += 1
        move = heads[chunk]
        while move >= 0:
            source, term = chunk * LANES + shifts[move], stencil.starts[chunk] + 1
            while term < terms and (stencil.sources[term] != source or stencil.clocks[term] != clocks[move]):
                term += 1
            stencil.sources[term], stencil.clocks[term] = source, clocks[move]
            terms = max(terms, term + 1)
            slots[move] += term * LANES
            move = following[move]
    stencil.starts[chunks] = terms
    for chunk in range(1, chunks):
        stencil.reach[1, chunk] = max(stencil.reach[1, chunk], stencil.reach[1, chunk - 1])
        back = chunks - 1 - chunk
        stencil.reach[0, back] = min(stencil.reach[0, back], stencil.reach[0, back + 1])
    return terms


@kernel
def poisson_bound(mean: float, tail: float) -> int:
    """A count that a Poisson variable passes with a chance under `tail`, by Bernstein's inequality."""
    logarithm = -math.log(tail)
    return int(mean + logarithm / 3 + math.sqrt(logarithm**2 / 9 + 2 * mean * logarithm)) + 2


@kernel
def poisson_weights(mean: float, tail: float, weights: Floats) -> tuple[int, int]:
    """Fill weights[left:right] with Poisson chances, leaving out under `tail` each side; return the range.

    They are built outward from the mode and scaled at the end, so no rate overflows or underflows them.
    `weights` must reach to `poisson_bound`.
    """
    left = right = int(mean)
    weights[left] = total = 1.0
    # Each test bounds the rest of that side by a geometric series.
    while right + 1 < len(weights) and weights[right] * mean > tail * total * (right + 1 - mean):
        right += 1
        weights[right] = weights[right - 1] * (mean / right)
        total += weights[right]
    while left > 0 and weights[left] * left > tail * total * (mean - left):
        left -= 1
        weights[left] = weights[left + 1] * ((left + 1) / mean)
        total += weights[left]
    for count in range(left, right + 1):
        weights[count] /= total
    return left, right + 1


@kernel
def top_rate(leaving: Floats, speeds: Floats, states: int) -> float:
    """The fastest that any of the first `states` is left."""
    rate = 0.0
    for state in range(min(states, leaving.shape[1])):
        rate = max(
            rate,
            speeds[0] * leaving[0, state] + speeds[1] * leaving[1, state] + speeds[2] * leaving[2, state],
        )
    return rate


@kernel
def _aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line, so that a chunk never lies across two."""
    space = np.zeros(size + LANES)
    return space[-(np.int64(space.ctypes.data) // 8) % LANES :]


@kernel
def _coefficients(stencil: Stencil, speeds: Floats, rate: float, chunks: int) -> Floats:
    """The terms of I + Q / rate, for the first `chunks`."""
    starts, _, clocks, rates, leaving, _ = stencil
    scaled = _aligned_zeros(starts[chunks] * LANES)
    for chunk in range(chunks):
        for state in range(chunk * LANES, min((chunk + 1) * LANES, leaving.shape[1])):
            out = (
                speeds[0] * leaving[0, state] + speeds[1] * leaving[1, state] + speeds[2] * leaving[2, state]
            )
            scaled[starts[chunk] * LANES + state % LANES] = max(1 - out / rate, 0.0)
        for term in range(starts[chunk] + 1, starts[chunk + 1]):
            factor = splat(speeds[clocks[term]] / rate)
            store(scaled, term * LANES, multiply_add(factor, load(rates, term * LANES), splat(0.0)))
    return scaled


@kernel
def _step(
    starts: Ints, sources: Ints, scaled: Floats, arena: Floats, old: int, new: int, low: int, high: int
) -> None:
    for chunk in range(low, high):
        total = splat(0.0)
        for term in range(np.uint64(starts[np.uint64(chunk)]), np.uint64(starts[np.uint64(chunk + 1)])):
            total = multiply_add(
                load(scaled, np.int64(term) * LANES), load(arena, old + sources[term]), total
            )
        store(arena, new + chunk * LANES, total)


@kernel
def _add(arena: Floats, into: int, weight: float, track: int, low: int, high: int) -> None:
    for at in range(low * LANES, high * LANES, LANES):
        store(arena, into + at, multiply_add(splat(weight), load(arena, track + at), load(arena, into + at)))


@kernel
def _clear(arena: Floats, track: int, low: int, high: int) -> None:
    for at in range(low * LANES, high * LANES, LANES):
        store(arena, track + at, splat(0.0))


@kernel
def _trim(arena: Floats, track: int, low: int, high: int, floor: float) -> tuple[int, int, float]:
    """Drop the chunks under `floor` from both ends of a window. Return the new window and the mass lost."""
    lost = 0.0
    while low < high:
        mass = abs_sum(load(arena, track + low * LANES))
        if mass > floor:
            break
        store(arena, track + low * LANES, splat(0.0))
        low, lost = low + 1, lost + mass
    while low < high:
        mass = abs_sum(load(arena, track + (high - 1) * LANES))
        if mass > floor:
            break
        store(arena, track + (high - 1) * LANES, splat(0.0))
        high, lost = high - 1, lost + mass
    return low, high, lost


@kernel
def _copy(source: Floats, start: int, target: Floats, at: int, size: int) -> None:
    for i in range(size):
        target[np.uint64(at + i)] = source[np.uint64(start + i)]


@kernel
def _has_settled(arena: Floats, old: int, new: int, low: int, high: int, share: float, floor: float) -> bool:
    """Whether a step moved every entry by under `share` of itself, but for `floor` in all."""
    excess = 0.0
    for at in range(low * LANES, high * LANES):
        excess += max(abs(arena[new + at] - arena[old + at]) - share * abs(arena[old + at]), 0.0)
        if excess > floor:
            return False
    return True


@kernel
def carry(stencil: Stencil, speeds: Floats, vectors: Floats, times: Floats, floor: float) -> float:
    """Replace each row of `vectors` by itself times exp(Q * its time). Return the most that a row lost.

    The rows must cover whole levels of a chain that never goes up one.
    """
    starts, sources, reach = stencil.starts, stencil.sources, stencil.reach
    size = vectors.shape[1]
    chunks = -(-size // LANES)
    rate = top_rate(stencil.leaving, speeds, chunks * LANES)
    if rate == 0:
        return 0.0
    scaled = _coefficients(stencil, speeds, rate, chunks)
    span = (chunks + 1) * LANES
    for term in range(starts[chunks]):  # The top chunks may read from further up.
        span = max(span, (sources[term] // LANES + 3) * LANES)
    arena, total = _aligned_zeros(3 * span + LANES), LANES + 2 * span
    weights = np.empty(poisson_bound(rate * times.max(), floor))
    worst = 0.0
    for row in range(len(vectors)):
        old, new = LANES, LANES + span
        _copy(vectors[row], 0, arena, old, size)
        low, high, lost = _trim(arena, old, 0, chunks, floor)
        left, right = poisson_weights(rate * times[row], floor, weights)
        for power in range(right):
            if low == high:
                break
            if power >= left:
                _add(arena, total, weights[power], old, low, high)
            wide_low, wide_high = reach[0, low], min(reach[1, high - 1], chunks)
            _step(starts, sources, scaled, arena, old, new, wide_low, wide_high)
            new_low, new_high, dropped = _trim(arena, new, wide_low, wide_high, floor)
            _clear(arena, old, low, min(new_low, high))
            _clear(arena, old, max(new_high, low), high)
            old, new, low, high, lost = new, old, new_low, new_high, lost + dropped
        _copy(arena, total, vectors[row], 0, size)
        _clear(arena, LANES, 0, 3 * span // LANES)
        worst = max(worst, lost + 4 * floor)
    return worst


class Cohort(NamedTuple):
    """The customers who arrive during `advance` and are still waiting."""

    stencil: Stencil  # The chain of one waiting customer.
    speeds: Floats
    levels: Ints  # Where each length of the queue ahead begins in it.
    first_state: int  # The first state with every server busy.
    open_cells: int  # How many busy cells have room to wait.
    arrival_rates: Floats  # By arrival phase.
    own_initial: Floats
    masses: Floats  # Two rows over that chain: their expected number, and their total wait so far.


@kernel
def _join(
    arena: Floats, state: int, cohort: int, low: int, high: int, joining: Floats, own_initial: Floats
) -> None:
    """Add one step's arrivals in the busy cells `low:high` to the cohort."""
    phases, own = len(joining), len(own_initial)
    if phases == 1 and own == 1:
        whole = (high - low) // LANES
        _add(arena, cohort + low, joining[0], state + low, 0, whole)
        low += whole * LANES
    for cell in range(low, high):
        mass = 0.0
        for a in range(phases):
            mass += arena[np.uint64(state + cell * phases + a)] * joining[a]
        for phase in range(own):
            arena[np.uint64(cohort + cell * own + phase)] += mass * own_initial[phase]


@kernel
def advance(
    stencil: Stencil,
    speeds: Floats,
    start: Floats,
    times: Floats,
    ceiling: int,
    floor: float,
    drift: float,
    cohort: Cohort,
    results: Floats,
    report: Floats,
) -> bool:
    """Fill `results` with the state at each of the rising `times`, and last with its integral up to them all.

    Returns False, with nothing changed, if mass reaches state `ceiling`. Once the state has settled to within
    the relative error `drift`, the remaining steps are skipped. `cohort.masses` is carried along unless empty.
    """
    chunks = len(stencil.starts) - 1
    top = -(-len(start) // LANES)
    low = 0
    while low < len(start) - 1 and start[low] == 0:
        low += 1
    while top > 1 and not start[(top - 1) * LANES : top * LANES].any():
        top -= 1
    highest = chunks if ceiling >= results.shape[1] else ceiling // LANES
    # The rate need only suit the states that mass gets to. Guess those, and guess wider if mass gets further.
    margin = 2 * (stencil.reach[1, top - 1] - top) + (top - low // LANES) // 8 + 1
    while top <= highest:
        allowed = min(top + margin, highest)
        if _advance(stencil, speeds, start, times, allowed, floor, drift, cohort, results, report):
            return True
        if allowed == highest:
            break
        margin *= 3
    return False


@kernel
def _advance(
    stencil: Stencil,
    speeds: Floats,
    start: Floats,
    times: Floats,
    allowed: int,
    floor: float,
    drift: float,
    cohort: Cohort,
    results: Floats,
    report: Floats,
) -> bool:
    starts, sources, reach = stencil.starts, stencil.sources, stencil.reach
    own_starts, own_sources, own_reach = cohort.stencil.starts, cohort.stencil.sources, cohort.stencil.reach
    own_initial, phases, own = cohort.own_initial, len(cohort.arrival_rates), len(cohort.own_initial)
    size, own_size, outputs = results.shape[1], cohort.masses.shape[1], len(times)
    busy_cells = min(-(-(allowed * LANES - cohort.first_state) // phases), cohort.open_cells)
    own_chunks = 0
    rate = max(top_rate(stencil.leaving, speeds, allowed * LANES), 1e-3 / times[-1])
    if own_size > 0:
        held = own_size
        while held > 0 and cohort.masses[0, held - 1] == 0:
            held -= 1
        level = 0
        while cohort.levels[level] < max(min(busy_cells * own, own_size), held):
            level += 1
        own_chunks = -(-cohort.levels[level] // LANES)
        rate = max(rate, top_rate(cohort.stencil.leaving, cohort.speeds, own_chunks * LANES))
    scaled = _coefficients(stencil, speeds, rate, reach[1, allowed - 1])
    own_scaled = _coefficients(cohort.stencil, cohort.speeds, rate, own_chunks)
    joining = cohort.arrival_rates * (speeds[0] / rate)

    tail = floor * rate * times[-1]  # In proportion, so that a short integral is as good as a long one.
    weights = np.zeros((outputs + 1, poisson_bound(rate * times[-1], tail)))
    right = 0
    for output in range(outputs):
        left, right = poisson_weights(rate * times[output], tail, weights[output])
    for power in range(right - 2, -1, -1):  # The time spent between jumps `power` and `power + 1`.
        weights[outputs, power] = weights[outputs, power + 1] + weights[outputs - 1, power + 1] / rate

    span, own_span = len(starts) * LANES, (len(own_starts) * LANES if own_chunks else 0)
    arena = _aligned_zeros(LANES + (outputs + 3) * span + 6 * own_span)
    old, new, sums = LANES, LANES + span, LANES + 2 * span
    # Each of the cohort's three pairs of tracks holds the number, then the wait in units of 1 / rate.
    own_old = sums + (outputs + 1) * span
    own_new, own_sums = own_old + 2 * own_span, own_old + 4 * own_span
    _copy(start, 0, arena, old, len(start))
    low, high, lost = _trim(arena, old, 0, allowed, floor)
    for state in range(min(own_chunks * LANES, own_size)):
        arena[own_old + state] = cohort.masses[0, state]
        arena[own_old + own_span + state] = cohort.masses[1, state] * rate
    own_low, own_high, own_lost = _trim(arena, own_old, 0, own_chunks, 0.0)
    own_floor = floor * speeds[0] * times[-1]
    reached, settled, power = high, False, 0

    while power < right and low < high:
        for output in range(outputs + 1):
            weight = weights[output, power:right].sum() if settled else weights[output, power]
            if weight > 0:
                _add(arena, sums + output * span, weight, old, low, high)
        if settled:
            break
        if own_chunks:
            if power >= left:
                _add(arena, own_sums, weights[outputs - 1, power], own_old, own_low, own_high)
                _add(
                    arena,
                    own_sums + own_span,
                    weights[outputs - 1, power],
                    own_old + own_span,
                    own_low,
                    own_high,
                )
            first = max(low * LANES - cohort.first_state, 0) // phases
            last = min(-(-(high * LANES - cohort.first_state) // phases), busy_cells, own_size // own)
            wide_low, wide_high = own_chunks, 0
            if own_low < own_high:
                wide_low, wide_high = own_reach[0, own_low], min(own_reach[1, own_high - 1], own_chunks)
            if first < last:
                wide_low, wide_high = (
                    min(wide_low, first * own // LANES),
                    max(wide_high, -(-last * own // LANES)),
                )
            if wide_low < wide_high:
                for pair in (0, own_span):
                    _step(
                        own_starts,
                        own_sources,
                        own_scaled,
                        arena,
                        own_old + pair,
                        own_new + pair,
                        wide_low,
                        wide_high,
                    )
                _add(arena, own_new + own_span, 1.0, own_old, own_low, own_high)
                if first < last:
                    _join(arena, old + cohort.first_state, own_new, first, last, joining, own_initial)
                new_low, new_high, dropped = _trim(arena, own_new, wide_low, wide_high, own_floor)
                _clear(arena, own_new + own_span, wide_low, new_low)
                _clear(arena, own_new + own_span, new_high, wide_high)
                for pair in (0, own_span):
                    _clear(arena, own_old + pair, own_low, min(new_low, own_high))
                    _clear(arena, own_old + pair, max(new_high, own_low), own_high)
                own_old, own_new, own_low, own_high = own_new, own_old, new_low, new_high
                own_lost += dropped
        wide_low, wide_high = reach[0, low], reach[1, high - 1]
        _step(starts, sources, scaled, arena, old, new, wide_low, wide_high)
        new_low, new_high, dropped = _trim(arena, new, wide_low, wide_high, floor)
        if new_high > allowed:
            return False
        power += 1
        if power % _STEPS_BETWEEN_CHECKS == 0 and not own_chunks:
            settled = _has_settled(arena, old, new, wide_low, wide_high, drift / right, 4 * floor)
        _clear(arena, old, low, min(new_low, high))
        _clear(arena, old, max(new_high, low), high)
        old, new, low, high = new, old, new_low, new_high
        lost, reached = lost + dropped, max(reached, high)

    for output in range(outputs + 1):
        _copy(arena, sums + output * span, results[output], 0, size)
    for state in range(min(own_chunks * LANES, own_size)):
        cohort.masses[0, state] = arena[own_sums + state]
        cohort.masses[1, state] = arena[own_sums + own_span + state] / rate
    report[LOST] += lost + 4 * tail + 2 * floor * right + (4 * floor * (right - power) if settled else 0.0)
    report[COHORT_LOST] += own_lost
    report[DRIFT] += drift if settled else 0.0
    report[STEPS] += power
    report[REACHED] = min(reached * LANES, size)
    return True
