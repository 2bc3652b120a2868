"""Uniformization (Jensen 1953) on a window of the states.

A step is x <- x (I + Q / rate), with Q a Stencil. Only the chunks that hold more than `floor` are stepped; what
falls under it is counted as lost.
"""

from typing import NamedTuple, cast

import numpy as np

from grand_kernels.common.jit import Floats, Ints, kernel, leaf
from grand_kernels.common.lanes import (
    LANES,
    aligned_space,
    load,
    multiply_add,
    neighbours,
    splat,
    store,
)
from grand_kernels.ctmc.poisson import poisson_bound, poisson_weights
from grand_kernels.ctmc.stencil import Stencil
from grand_kernels.ctmc.tracks import add_track, clear_outside, copy_entries, has_settled, trim

# What `advance` reports.
LOST, COHORT_LOST, DRIFT, STEPS, REACHED = range(5)
_STEPS_BETWEEN_CHECKS = 64
# Not plain ints, for each of which numba would compile its callee again.
_ZERO, _FIRST_TRACK = cast(int, np.int64(0)), cast(int, np.int64(LANES))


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


class _Step(NamedTuple):
    """I + Q / rate on the first `chunks`. A tridiagonal one has three terms a chunk: from below, itself, above."""

    starts: Ints
    sources: Ints
    reach: Ints
    scaled: Floats
    tridiagonal: bool
    chunks: int


class _Run(NamedTuple):
    """What stays the same through one call of `advance`."""

    step: _Step
    own_step: _Step  # Of the cohort, whose tracks come in pairs: its number, then its wait in steps.
    weights: Floats  # (output, power), with the integral last.
    sums: int  # The track of the first output,
    span: int  # and how far apart the tracks are.
    own_sums: int
    own_span: int
    joining: float  # The arrivals in a step.
    tile: int  # In chunks of the state.
    lag: int  # In those too: more than a step moves any mass of the state or the cohort.


@leaf
def _leaving(stencil: Stencil, speeds: Floats, state: int) -> float:
    leaving = stencil.leaving
    return speeds[0] * leaving[0, state] + speeds[1] * leaving[1, state] + speeds[2] * leaving[2, state]


@leaf
def _top_rate(stencil: Stencil, speeds: Floats, chunks: int) -> float:
    rate = 0.0
    for state in range(min(chunks * LANES, stencil.leaving.shape[1])):
        rate = max(rate, _leaving(stencil, speeds, state))
    return rate


@kernel
def _step_of(stencil: Stencil, speeds: Floats, rate: float, chunks: int) -> _Step:
    starts, sources, tridiagonal = stencil.starts, stencil.sources, stencil.tridiagonal
    scaled = aligned_space((3 * chunks if tridiagonal else starts[chunks]) * LANES)
    for chunk in range(chunks):
        diagonal = 3 * chunk + 1 if tridiagonal else starts[chunk]
        for state in range(chunk * LANES, min((chunk + 1) * LANES, stencil.leaving.shape[1])):
            scaled[diagonal * LANES + state % LANES] = max(1 - _leaving(stencil, speeds, state) / rate, 0.0)
        for term in range(starts[chunk] + 1, starts[chunk + 1]):
            at = (diagonal + sources[term] - chunk * LANES if tridiagonal else term) * LANES
            factor = splat(speeds[stencil.clocks[term]] / rate)
            store(scaled, at, multiply_add(factor, load(stencil.rates, term * LANES), load(scaled, at)))
    return _Step(starts, sources, stencil.reach, scaled, tridiagonal, chunks)


@leaf
def _three_terms(rates: tuple[Floats, Floats, Floats], before: Floats, here: Floats, after: Floats) -> Floats:
    """One chunk of a tridiagonal step, from that chunk and its neighbours."""
    below, above = neighbours(before, here, after)
    total = multiply_add(rates[0], below, multiply_add(rates[1], here, splat(0.0)))
    return multiply_add(rates[2], above, total)


@leaf
def _multiply(
    step: _Step, arena: Floats, old: int, new: int, low: int, high: int, sums: int, weight: float
) -> None:
    """Step from the track `old` to `new`. On the way, add `weight` times `old` to the track `sums`."""
    starts, sources, _, scaled, tridiagonal, _ = step
    if low >= high:
        return
    if tridiagonal:
        before, here = load(arena, old + (low - 1) * LANES), load(arena, old + low * LANES)
        for at in range(low * LANES, high * LANES, LANES):
            after = load(arena, old + at + LANES)
            rates = load(scaled, 3 * at), load(scaled, 3 * at + LANES), load(scaled, 3 * at + 2 * LANES)
            store(arena, new + at, _three_terms(rates, before, here, after))
            if weight > 0:
                store(arena, sums + at, multiply_add(splat(weight), here, load(arena, sums + at)))
            before, here = here, after
        return
    for chunk in range(low, high):
        at, first = chunk * LANES, np.uint64(starts[np.uint64(chunk)])
        here = load(arena, old + at)
        total = multiply_add(load(scaled, int(np.int64(first)) * LANES), here, splat(0.0))
        for term in range(first + np.uint64(1), np.uint64(starts[np.uint64(chunk + 1)])):
            source = old + sources[term]
            total = multiply_add(load(scaled, int(np.int64(term)) * LANES), load(arena, source), total)
        store(arena, new + at, total)
        if weight > 0:
            store(arena, sums + at, multiply_add(splat(weight), here, load(arena, sums + at)))


@leaf
def _pair_of_steps(run: _Run, arena: Floats, track: int, low: int, high: int, power: int) -> None:
    """Two tridiagonal steps in place, with the sums of the last two outputs. The middle state is never stored."""
    scaled, weights, last = run.step.scaled, run.weights, len(run.weights) - 1
    integral, end = run.sums + last * run.span, run.sums + (last - 1) * run.span
    stays = splat(weights[last, power]), splat(weights[last, power + 1])
    ends = splat(weights[last - 1, power]), splat(weights[last - 1, power + 1])
    ending = weights[last - 1, power] + weights[last - 1, power + 1] > 0
    before = middle_before = middle = zero = splat(0.0)
    here, rates = load(arena, track + low * LANES), (zero, zero, zero)
    for at in range(low * LANES, high * LANES, LANES):
        after, earlier_rates = load(arena, track + at + LANES), rates
        rates = load(scaled, 3 * at), load(scaled, 3 * at + LANES), load(scaled, 3 * at + 2 * LANES)
        middle_after = _three_terms(rates, before, here, after)
        store(arena, track + at - LANES, _three_terms(earlier_rates, middle_before, middle, middle_after))
        total = multiply_add(stays[0], here, load(arena, integral + at))
        store(arena, integral + at, multiply_add(stays[1], middle_after, total))
        if ending:
            total = multiply_add(ends[0], here, load(arena, end + at))
            store(arena, end + at, multiply_add(ends[1], middle_after, total))
        before, here, middle_before, middle = here, after, middle, middle_after
    store(arena, track + (high - 1) * LANES, _three_terms(rates, middle_before, middle, zero))


@leaf
def _widened(step: _Step, low: int, high: int) -> tuple[int, int]:
    """The window that one step can reach, or LANES steps if they are tridiagonal."""
    if low >= high:
        return step.chunks, _ZERO
    return _ZERO + step.reach[0, np.uint64(low)], min(step.reach[1, np.uint64(high - 1)], step.chunks)


@kernel
def carry(stencil: Stencil, speeds: Floats, vectors: Floats, times: Floats, floor: float) -> float:
    """Replace each row of `vectors` by itself times exp(Q * its time). Return the most that a row lost.

    The rows must cover whole levels of a chain that never goes up one.
    """
    size = vectors.shape[1]
    chunks = -(-size // LANES)
    rate = _top_rate(stencil, speeds, chunks)
    if rate == 0:
        return 0.0
    step, span = _step_of(stencil, speeds, rate, chunks), (chunks + 1) * LANES
    for term in range(stencil.starts[chunks]):  # The top chunks may read from further up.
        span = max(span, (stencil.sources[term] // LANES + 3) * LANES)
    arena, total = aligned_space(3 * span + LANES), _FIRST_TRACK + 2 * span
    longest = worst = 0.0
    for time in times:
        longest = max(longest, time)
    weights = np.empty(poisson_bound(rate * longest, floor))
    for row in range(len(vectors)):
        old, new = _FIRST_TRACK, _FIRST_TRACK + span
        copy_entries(vectors[row], _ZERO, arena, old, size)
        low, high, lost = trim(arena, old, _ZERO, chunks, floor)
        left, right = poisson_weights(rate * times[row], floor, weights)
        power = 0
        while power < right and low < high:
            wide_low, wide_high = _widened(step, low, high)
            for _ in range(min(LANES if step.tridiagonal else 1, right - power)):
                weight = weights[power] if power >= left else 0.0
                _multiply(step, arena, old, new, wide_low, wide_high, total, weight)
                old, new, power = new, old, power + 1
            low, high, dropped = trim(arena, old, wide_low, wide_high, floor)
            clear_outside(arena, new, wide_low, wide_high, low, high)
            lost += dropped
        copy_entries(arena, total, vectors[row], _ZERO, size)
        clear_outside(arena, _FIRST_TRACK, _ZERO, 3 * span // LANES, _ZERO, _ZERO)
        worst = max(worst, lost + 4 * floor)
    return worst


@leaf
def _join(cohort: Cohort, arena: Floats, state: int, into: int, low: int, high: int, weight: float) -> None:
    """Add `weight` times the arrivals in the busy cells `low:high` to the cohort."""
    rates, own_initial = cohort.arrival_rates, cohort.own_initial
    phases, own = len(rates), len(own_initial)
    if phases == 1 and own == 1:
        whole = (high - low) // LANES
        add_track(arena, into + low, weight * rates[0], state + low, _ZERO, whole)
        low += whole * LANES
    for cell in range(low, high):
        mass = 0.0
        for a in range(phases):
            mass += arena[np.uint64(state + cell * phases + a)] * rates[a]
        for phase in range(own):
            arena[np.uint64(into + cell * own + phase)] += weight * mass * own_initial[phase]


@leaf
def _cohort_chunks(cohort: Cohort, cells: int) -> int:
    """The chunks, in whole levels, that hold the cohort as it is and whoever joins it in the first `cells`."""
    size, level = cohort.masses.shape[1], 0
    held = size
    while held > 0 and cohort.masses[0, held - 1] == 0:
        held -= 1
    while size > 0 and cohort.levels[level] < max(min(cells * len(cohort.own_initial), size), held):
        level += 1
    return -(-cohort.levels[level] // LANES) if size > 0 else 0


@leaf
def _weigh(rate: float, times: Floats, tail: float, weights: Floats) -> int:
    """Fill a row of `weights` for each time and one for the integral. Returns the number of powers needed."""
    right, last = 0, len(times) - 1
    for output in range(len(times)):
        right = poisson_weights(rate * times[output], tail, weights[output])[1]
    for power in range(right - 2, -1, -1):  # The time spent between jumps `power` and `power + 1`.
        weights[last + 1, power] = weights[last + 1, power + 1] + weights[last, power + 1] / rate
    return right


@leaf
def _first_unused(weights: Floats) -> int:
    """The power from which every row of `weights` is zero."""
    unused = _ZERO
    for row in weights:
        for power in range(len(row) - 1, unused - 1, -1):
            if row[power] > 0:
                unused = power + 1
                break
    return unused


@leaf
def _farthest(step: _Step) -> int:
    """More chunks than any one step moves mass."""
    most = _ZERO
    for chunk in range(step.chunks):
        most = max(most, step.reach[1, chunk] - chunk, chunk + 1 - step.reach[0, chunk])
    return most


@leaf
def _burst_window(run: _Run, low: int, high: int, allowed: int, left: int) -> tuple[int, int, int]:
    """How many of the steps that are `left` to take before the next trimming, and the window that they reach."""
    large = high - low > max(4 * run.tile, 2 * LANES * run.lag)
    count, (low, high) = _ZERO + 1, _widened(run.step, low, high)
    if run.step.tridiagonal:
        return min(LANES if high <= allowed else 1, left), low, high
    while large and count < min(LANES, left) and _widened(run.step, low, high)[1] <= allowed:
        count, (low, high) = count + 1, _widened(run.step, low, high)
    return count, low, high


@leaf
def _burst(
    run: _Run,
    cohort: Cohort,
    arena: Floats,
    tracks: tuple[int, int, int, int],
    windows: tuple[int, int, int, int, int, int],
    first_power: int,
    count: int,
) -> None:
    """Take `count` steps to and fro between two `tracks` of the state, and two of the cohort.

    `windows` are the chunks of the state, those of the cohort, and the busy cells from which it is joined.
    A large window is gone through once, a tile at a time, with each step `lag` chunks behind the one before.
    So the rates come from memory once for all the steps.
    """
    low, high, own_low, own_high, first, last = windows
    weights, outputs, span, own_span = run.weights, len(run.weights) - 1, run.span, run.own_span
    phases, own, busy = len(cohort.arrival_rates), len(cohort.own_initial), cohort.first_state
    begin, end = low, high
    if own_low < own_high:  # LANES cells fill `phases` chunks of the state, and `own` chunks of the cohort.
        begin = min(low, own_low // own * phases + busy // LANES)
        end = max(high, (own_high // own + 1) * phases + busy // LANES + 1)
    tile, lag = (run.tile, run.lag) if count > 1 and end - begin > 4 * run.tile else (end - begin, _ZERO)
    for front in range(begin, end + (count - 1) * lag, tile):
        old, new, own_old, own_new = tracks
        for power in range(first_power, first_power + count):
            at = front - (power - first_power) * lag
            start, stop = max(at, low), min(at + tile, high)
            for output in range(outputs):
                if weights[output, power] > 0:
                    add_track(arena, run.sums + output * span, weights[output, power], old, start, stop)
            _multiply(
                run.step, arena, old, new, start, stop, run.sums + outputs * span, weights[outputs, power]
            )
            if own_low < own_high:
                start, stop = (
                    (at * LANES - busy) // (phases * LANES),
                    ((at + tile) * LANES - busy) // (phases * LANES),
                )
                cells = max(start * LANES, first), min(stop * LANES, last)
                start, stop = max(start * own, own_low), min(stop * own, own_high)
                for shift in (_ZERO, own_span):
                    sums, weight = run.own_sums + shift, weights[outputs - 1, power]
                    _multiply(
                        run.own_step, arena, own_old + shift, own_new + shift, start, stop, sums, weight
                    )
                add_track(arena, own_new + own_span, 1.0, own_old, start, stop)
                if cells[0] < cells[1]:
                    _join(cohort, arena, old + busy, own_new, cells[0], cells[1], run.joining)
            old, new, own_old, own_new = new, old, own_new, own_old


@kernel
def advance(
    stencil: Stencil,
    speeds: Floats,
    start: Floats,
    times: Floats,
    ceiling: int,
    floor: float,
    drift: float,
    tile: int,
    cohort: Cohort,
    results: Floats,
    report: Floats,
) -> bool:
    """Fill `results` with the state at each of the rising `times`, and last with its integral up to them all.

    Returns False, with nothing changed, if mass reaches state `ceiling`. Once the state has settled to within
    the relative error `drift`, the remaining steps are skipped. `cohort.masses` is carried along unless empty.
    `tile` is a number of chunks that fit the cache.
    """
    first, last = 0, len(start) - 1
    while first < last and start[first] == 0:
        first += 1
    while first < last and start[last] == 0:
        last -= 1
    top = last // LANES + 1
    highest = len(stencil.starts) - 1 if ceiling >= results.shape[1] else ceiling // LANES
    # The rate need only suit the states that mass gets to. Guess those, and guess wider if mass gets further.
    margin = 2 * (stencil.reach[1, top - 1] - top) + (top - first // LANES) // 8 + 1
    while top <= highest:
        allowed = min(top + margin, highest)
        if _advance(stencil, speeds, start, times, allowed, floor, drift, tile, cohort, results, report):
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
    tile: int,
    cohort: Cohort,
    results: Floats,
    report: Floats,
) -> bool:
    size, outputs, length = results.shape[1], len(times), times[len(times) - 1]
    phases, own = len(cohort.arrival_rates), len(cohort.own_initial)
    cells = min(-(-(allowed * LANES - cohort.first_state) // phases), cohort.open_cells)
    own_chunks = _cohort_chunks(cohort, cells)
    own_size = min(own_chunks * LANES, cohort.masses.shape[1])
    rate = max(
        _top_rate(stencil, speeds, allowed),
        _top_rate(cohort.stencil, cohort.speeds, own_chunks),
        1e-3 / length,
    )
    step = _step_of(stencil, speeds, rate, _ZERO + stencil.reach[1, allowed - 1])
    own_step = _step_of(cohort.stencil, cohort.speeds, rate, own_chunks)
    tail = floor * rate * length  # In proportion, so that a short integral is as good as a long one.
    weights = np.zeros((outputs + 1, poisson_bound(rate * length, tail)))
    right = _weigh(rate, times, tail, weights)

    span, own_span = len(stencil.starts) * LANES, (len(cohort.stencil.starts) * LANES if own_chunks else 0)
    arena = aligned_space(LANES + (outputs + 3) * span + 6 * own_span)
    old, new, sums = _FIRST_TRACK, _FIRST_TRACK + span, _FIRST_TRACK + 2 * span
    own_old = sums + (outputs + 1) * span
    own_new, own_sums = own_old + 2 * own_span, own_old + 4 * own_span
    copy_entries(start, _ZERO, arena, old, len(start))
    low, high, lost = trim(arena, old, _ZERO, allowed, floor)
    for state in range(own_size):
        arena[own_old + state] = cohort.masses[0, state]
        arena[own_old + own_span + state] = cohort.masses[1, state] * rate
    own_low, own_high, own_lost = trim(arena, own_old, _ZERO, own_chunks, 0.0)
    lag = max(_farthest(step), phases * (_farthest(own_step) // own + 1))
    run = _Run(step, own_step, weights, sums, span, own_sums, own_span, speeds[0] / rate, tile, lag)
    sampled = _first_unused(weights[: outputs - 1])
    reached, settled, power, next_check = high, False, _ZERO, _STEPS_BETWEEN_CHECKS

    while power < right and low < high and not settled:
        count, wide_low, wide_high = _burst_window(run, low, high, allowed, right - power)
        first = max(wide_low * LANES - cohort.first_state, 0) // phases
        last = min(-(-(wide_high * LANES - cohort.first_state) // phases), cells, own_size // own)
        own_low, own_high = _widened(own_step, own_low, own_high)
        if first < last:
            own_low, own_high = min(own_low, first * own // LANES), max(own_high, -(-last * own // LANES))
        for _ in range(0 if step.tridiagonal else count - 1):
            own_low, own_high = _widened(own_step, own_low, own_high)
        windows = (wide_low, wide_high, own_low, own_high, first, last)
        check = power + count >= next_check and not own_chunks
        # The commonest burst has a quicker way. It leaves no last state but one for a check to compare with.
        if step.tridiagonal and count == LANES and power >= sampled and not (own_chunks or check):
            for pair in range(power, power + count, 2):
                _pair_of_steps(run, arena, old, wide_low, wide_high, pair)
        else:
            _burst(run, cohort, arena, (old, new, own_old, own_new), windows, power, count)
        power += count
        if count % 2:
            old, new, own_old, own_new = new, old, own_new, own_old

        kept_low, kept_high, dropped = trim(arena, own_old, own_low, own_high, floor * speeds[0] * length)
        for track in (own_old + own_span, own_new, own_new + own_span):
            clear_outside(arena, track, own_low, own_high, kept_low, kept_high)
        own_low, own_high, own_lost = kept_low, kept_high, own_lost + dropped
        low, high, dropped = trim(arena, old, wide_low, wide_high, floor)
        if high > allowed:
            return False
        if check:
            settled = has_settled(arena, new, old, wide_low, wide_high, drift / right, 4 * floor)
            next_check += _STEPS_BETWEEN_CHECKS
        clear_outside(arena, new, wide_low, wide_high, low, high)
        lost, reached = lost + dropped, max(reached, high)

    for output in range(outputs + 1):
        rest = 0.0
        for later in range(power, right):
            rest += weights[output, later]
        add_track(arena, sums + output * span, rest, old, low, high)
        copy_entries(arena, sums + output * span, results[output], _ZERO, size)
    for state in range(own_size):
        cohort.masses[0, state] = arena[own_sums + state]
        cohort.masses[1, state] = arena[own_sums + own_span + state] / rate
    report[LOST] += lost + 4 * tail + floor * (2 * right + 4 * (right - power))
    report[COHORT_LOST] += own_lost
    report[DRIFT] += drift if settled else 0.0
    report[STEPS] += power
    report[REACHED] = min(reached * LANES, size)
    return True
