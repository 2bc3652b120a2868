"""The periods of G-RAND (Creemers et al. 2014, section 3.6): arrivals, then service, then abandonment.

Each stage adds multiples of whole rows to other rows. For the stages that change the queue b, a row is one b
and holds (column, k), with every server busy. For service the table is turned, so that a row is one k and holds
(column, b). States with an idle server have no queue, and a table of their own with a row for each k.

The first columns are the arrival phases. Any others are *followers*: waiting customers, by the state ahead of
them, who see no arrivals and leave when a server is free for them.

Each row has a bound on its mass. Terms under `floor` are skipped, and a row without mass is all zeros.
"""

from typing import NamedTuple

import numpy as np

from grand_kernels.common.jit import Floats, Ints, kernel, leaf
from grand_kernels.common.lanes import LANES, abs_sum, load, multiply_add, splat, store
from grand_kernels.stepwise.tables import Advance, Heads, Period, Table

# What is traced for each period and column, between service and abandonment.
REACHED, WAITING, QUEUE, ABANDONING = range(4)


class Turned(NamedTuple):
    """The table of the service stage, from the queue `start` on. It is all zeros between periods.

    Chunk c of row r holds at most `bounds[r] * envelope[c]`, and nothing from b = `start + ends[r]` on.
    """

    rows: Floats  # With a row to spare.
    bounds: Floats
    ends: Ints
    envelope: Floats


@leaf
def _add(into: Floats, at: int, weight: float, source: Floats, start: int, width: int) -> None:
    for i in range(0, width, LANES):
        store(into, at + i, multiply_add(splat(weight), load(source, start + i), load(into, at + i)))


@leaf
def _put(into: Floats, at: int, weight: float, source: Floats, start: int, width: int) -> None:
    for i in range(0, width, LANES):
        store(into, at + i, multiply_add(splat(weight), load(source, start + i), splat(0.0)))


@leaf
def _clear(rows: Floats, at: int, width: int) -> None:
    for i in range(0, width, LANES):
        store(rows, at + i, splat(0.0))


@leaf
def _window(masses: Floats) -> tuple[int, int]:
    """The range of the rows that hold mass."""
    low, high = 0, len(masses)
    while high > 0 and masses[high - 1] == 0:
        high -= 1
    while low < high and masses[low] == 0:
        low += 1
    return low, high


@leaf
def _advance(table: Table, law: Advance, floor: float) -> None:
    """Let each customer advance at most one phase, in place."""
    rows, masses, width = table
    vectors, after, chances = law.vectors, law.after, law.chances
    for move in range(len(law.origins)):
        origin, (low, high) = np.uint64(law.origins[move]), _window(masses)
        for place in range(low, high):
            # Rows that receive must have had their own turn.
            own = low + high - 1 - place if law.rising[move] else place
            row = to = np.uint64(own)
            mass, here = masses[row], np.uint64(vectors[row, origin])
            if mass == 0 or here == 0:
                continue
            at, last = own * width, chances[move, here, 0]
            for moved in range(np.uint64(1), here + np.uint64(1)):
                chance, target = chances[move, here, moved], after[move, to]
                to = np.uint64(target)
                if chance * mass > floor:
                    _add(rows, target * width, chance, rows, at, width)
                    masses[to] += chance * mass
                elif chance < last:
                    break
                last = chance
            _put(rows, at, chances[move, here, 0], rows, at, width)
            masses[row] *= chances[move, here, 0]


@leaf
def _arrive_at_queues(
    period: Period, weights: Floats, least: float, law: Advance, old: Table, new: Table
) -> None:
    """Let one more arrival join each queue in `new`, and add the rows of `old` over `least`, times `weights`."""
    (old_rows, old_masses, old_width), (rows, masses, width) = old, new
    initial, down, totals, room, phases = law.initial, law.down, law.totals, period.room, len(weights)
    (low, high), (old_low, old_high), span = _window(masses), _window(old_masses), width // phases
    while old_high > 0 and old_masses[old_high - 1] <= least:
        old_high -= 1
    end = min(law.first[min(totals[high - 1] + 2, len(law.first) - 1)], len(masses)) if high else 0
    for b in range(max(end, old_high) - 1, (min(low, old_low) if high else old_low) - 1, -1):
        at, mass = b * width, masses[b] if totals[b] >= room else 0.0  # A full queue reflects arrivals.
        if mass == 0 and masses[b] > 0:
            _clear(rows, at, width)
        if old_masses[b] > least:
            for v in range(phases):
                for i in range(0, span, LANES):
                    total = load(rows, at + v * span + i)
                    for u in range(phases):
                        source = load(old_rows, b * old_width + u * span + i)
                        total = multiply_add(splat(weights[np.uint64(u), np.uint64(v)]), source, total)
                    store(rows, at + v * span + i, total)
            mass += old_masses[b] * period.floor / least
        for u in range(len(initial) if 0 < totals[b] <= room else 0):
            shorter = down[np.uint64(b), np.uint64(u)]
            if initial[u] > 0 and shorter >= 0 and masses[shorter] > 0:
                _add(rows, at, initial[u], rows, shorter * width, width)
                mass += initial[u] * masses[shorter]
        masses[b] = mass


@leaf
def _arrive_at_servers(
    floor: float, weights: Floats, least: float, law: Advance, old: Table, new: Table, busy: Table
) -> None:
    """The same for the states with an idle server. Taking the last one leads to `busy`."""
    (old_rows, old_masses, width), (rows, masses, _), (busy_rows, busy_masses, busy_width) = old, new, busy
    initial, up, phases = law.initial, law.up, len(weights)
    (low, high), (old_low, old_high) = _window(masses), _window(old_masses)
    for k in range(max(high, old_high) - 1, (min(low, old_low) if high else old_low) - 1, -1):
        if masses[k] > 0:
            for j in range(len(initial)):
                to = up[k, j]
                if initial[j] > 0 and to < len(masses):
                    _add(rows, to * width, initial[j], rows, k * width, width)
                    masses[to] += initial[j] * masses[k]
                elif initial[j] > 0:
                    for a in range(phases):
                        busy_rows[a * (busy_width // phases) + to - len(masses)] += (
                            initial[j] * rows[k * width + a]
                        )
                    busy_masses[0] += initial[j] * masses[k]
            _clear(rows, k * width, width)
            masses[k] = 0.0
        if old_masses[k] > least:
            for u in range(phases):
                for v in range(phases):
                    rows[np.uint64(k * width + v)] += weights[u, v] * old_rows[np.uint64(k * width + u)]
            masses[k] = old_masses[k] * floor / least


@leaf
def _take_over(old: Table, new: Table) -> None:
    """Move `new` into the first columns of `old`."""
    (rows, masses, width), (new_rows, new_masses, new_width) = old, new
    for row in range(len(masses)):
        if masses[row] > 0 or new_masses[row] > 0:
            _put(rows, row * width, 1.0, new_rows, row * new_width, new_width)
            _clear(new_rows, row * new_width, new_width)
            masses[row] = new_masses[row] + (masses[row] if width > new_width else 0.0)
            new_masses[row] = 0.0


@leaf
def _turn(busy: Table, turned: Turned, block: int, columns: int, start: int, length: int) -> None:
    """Fill the last `block` rows of `turned`."""
    (rows, masses, width), (new, bounds, ends, envelope) = busy, turned
    front, span, largest = len(bounds) - block, width // columns, 1e-300
    for b in range(length - LANES, -1, -LANES):
        envelope[b // LANES] = largest = max(largest, masses[start + b : start + b + LANES].sum())
        for k in range(block):
            for column in range(columns):
                at, source = (
                    ((front + k) * columns + column) * length + b,
                    (start + b) * width + column * span + k,
                )
                for lane in range(LANES):
                    new[np.uint64(at + lane)] = rows[np.uint64(source + lane * width)]
    for row in range(front, len(bounds)):
        for b in range(0, length, LANES):
            mass = 0.0
            for column in range(columns):
                mass += abs_sum(load(new, (row * columns + column) * length + b))
            if mass > 0:
                bounds[row], ends[row] = max(bounds[row], mass / envelope[b // LANES]), b + LANES


@leaf
def _turn_back(busy: Table, turned: Turned, block: int, columns: int, start: int, length: int) -> None:
    (rows, masses, width), (old, bounds, ends, _) = busy, turned
    front, span = len(bounds) - block, width // columns
    for b in range(0, length, LANES):
        for k in range(block):
            for column in range(columns):
                at, target = (
                    ((front + k) * columns + column) * length + b,
                    (start + b) * width + column * span + k,
                )
                for lane in range(LANES):
                    rows[np.uint64(target + lane * width)] = old[np.uint64(at + lane)]
    _clear(old, front * columns * length, (block * columns + 1) * length + 2 * LANES)
    for row in range(front, len(bounds)):
        bounds[row], ends[row] = 0.0, 0
    for b in range(start, min(start + length, len(masses))):
        masses[b] = 1.0  # Until the rows are weighed.


@leaf
def _advance_turned(turned: Turned, base: int, columns: int, length: int, law: Advance, floor: float) -> None:
    """As `_advance`, where row r is count vector `base + r`. An unlikely move is made for short queues only."""
    rows, bounds, ends, envelope = turned
    vectors, after, chances, width = law.vectors, law.after, law.chances, columns * length
    for move in range(len(law.origins)):
        origin, (low, high) = law.origins[move], _window(bounds)
        for place in range(low, high):
            row = to = low + high - 1 - place if law.rising[move] else place
            bound, end, here = bounds[row], ends[row], vectors[base + row, origin]
            if bound == 0 or here == 0:
                continue
            for moved in range(1, here + 1):
                chance, to = chances[move, here, moved], after[move, base + to] - base
                if chance < chances[move, here, moved - 1]:
                    while end > 0 and chance * bound * envelope[end // LANES - 1] <= floor:
                        end -= LANES
                if end == 0 or to < 0:
                    break
                if chance * bound * envelope[0] > floor:
                    for at in range(0, width, length):
                        _add(rows, to * width + at, chance, rows, row * width + at, end)
                    bounds[to], ends[to] = bounds[to] + chance * bound, max(ends[to], end)
            for at in range(row * width, (row + 1) * width, length):
                _put(rows, at, chances[move, here, 0], rows, at, ends[row])
            bounds[row] *= chances[move, here, 0]


@leaf
def _take_head(rows: Floats, at: int, into: int, start: int, size: int, longer: Ints, heads: Heads) -> None:
    """From the queues at `at`, write `size` queues without their head to `into`, and then a chunk of zeros."""
    taken, following, stride, b = heads.taken, heads.following, heads.stride, start
    while b < start + size:  # Each chunk overwrites what the last one wrote past its end.
        total = splat(0.0)
        for u in range(longer.shape[1]):
            queues = load(rows, at + longer[np.uint64(b), np.uint64(u)] - start)
            total = multiply_add(load(taken, u * stride + b), queues, total)
        store(rows, into + b - start, total)
        b = following[np.uint64(b)]
    store(rows, into + size, splat(0.0))


@leaf
def _serve(
    period: Period,
    serving: Advance,
    waiting: Advance,
    heads: Heads,
    idle: Table,
    busy: Table,
    turned: Turned,
    trace: Floats,
) -> None:
    """Advance the service of the states with every server busy, then fill the free servers from the queue."""
    low, high = _window(busy.masses)
    if low == high or period.servers == 0:
        return
    first, totals, longer, initial, up = (
        waiting.first,
        waiting.totals,
        waiting.up,
        serving.initial,
        serving.up,
    )
    base, full = serving.first[period.fewest], serving.first[period.servers]
    block, columns, phases = serving.first[period.servers + 1] - full, len(trace), period.counts.shape[1]
    start = first[max(totals[low] - period.servers + period.fewest, 0)]
    high = first[totals[high - 1] + 1]
    length = -(-(high - start) // LANES) * LANES
    _turn(busy, turned, block, columns, start, length)
    _advance_turned(turned, base, columns, length, serving, period.floor)
    (rows, bounds, ends, _), (idle_rows, idle_masses, idle_width) = turned, idle
    width = columns * length
    spare = len(bounds) * width + LANES
    for k in range(base, full):
        end = ends[k - base]
        if end == 0:
            continue
        size = max(first[totals[min(start + end, high) - 1]] - start, 0)
        for column in range(columns):
            at = (k - base) * width + column * length
            if start == 0 and column < phases:
                idle_rows[k * idle_width + column] += rows[at]
                idle_masses[k] += abs(rows[at])
            elif start == 0:
                trace[column, REACHED] += rows[at]
            _take_head(rows, at, spare, start, size, longer, heads)
            for j in range(len(initial)):
                if initial[j] > 0:
                    _add(rows, at + (up[k, j] - k) * width, initial[j], rows, spare, size)
                    ends[up[k, j] - base] = max(ends[up[k, j] - base], -(-size // LANES) * LANES)
            _clear(rows, at, end)
        bounds[k - base], ends[k - base] = 0.0, 0
    _turn_back(busy, turned, block, columns, start, length)


@leaf
def _weigh(table: Table, law: Advance, floor: float, trace: Floats) -> None:
    """Make the masses exact, drop the rows under `floor`, and add the queues to `trace` unless it is empty."""
    rows, masses, width = table
    vectors, totals, exits = law.vectors, law.totals, law.exits
    columns = max(len(trace), 1)
    span = width // columns
    for row in range(len(masses)):
        if masses[row] == 0:
            continue
        leaving, total = 0.0, 0.0
        for u in range(len(exits)):
            leaving += vectors[row, u] * exits[u]
        for column in range(columns):
            mass = 0.0
            for at in range(row * width + column * span, row * width + (column + 1) * span, LANES):
                mass += abs_sum(load(rows, at))
            total += mass
            if len(trace):
                trace[column, WAITING] += mass
                trace[column, QUEUE] += mass * totals[row]
                trace[column, ABANDONING] += mass * leaving
        masses[row] = total if total > floor else 0.0
        if total <= floor:
            _clear(rows, row * width, width)


@leaf
def _sum_up(table: Table, sums: Table) -> None:
    (rows, masses, width), (sum_rows, _, sum_width) = table, sums
    for row in range(len(masses)):
        if masses[row] > 0:
            _add(sum_rows, row * sum_width, 1.0, rows, row * width, sum_width)


@leaf
def _mix_followers(busy: Table, end: int, weights: Floats, kept: float, span: int, spare: Floats) -> None:
    """In the rows up to `end`, make the followers `kept` times themselves plus some columns times `weights`.

    Those columns are the followers again if none is kept, and otherwise the arrival phases.
    """
    rows, masses, width = busy
    sources, followers = weights.shape
    first = width - followers * span
    shift = 0 if kept else first
    for b in range(end):
        for at in range(b * width, b * width + (span if masses[b] > 0 else 0), LANES):
            for new in range(followers):
                total = multiply_add(splat(kept), load(rows, at + first + new * span), splat(0.0))
                for old in range(sources):
                    weight = splat(weights[np.uint64(old), np.uint64(new)])
                    total = multiply_add(weight, load(rows, at + shift + old * span), total)
                store(spare, new * LANES, total)
            for new in range(followers):
                store(rows, at + first + new * span, load(spare, new * LANES))


@kernel
def run(
    period: Period,
    serving: Advance,
    waiting: Advance,
    heads: Heads,
    tables: tuple[Table, Table, Table, Table, Table, Table],
    turned: Turned,
    trace: Floats,
) -> int:
    """Go through one period for each row of `trace`, in place, and return how many were done.

    `tables` are the idle and the busy states; the same two, without followers and all zeros, to work in; and
    two more that get the sums of the states at the start of each period, unless they have no rows. The busy
    table has a chunk of rows to spare. The run stops early if the queue might outgrow it, or nobody is left.
    """
    idle, busy, new_idle, new_busy, idle_sums, busy_sums = tables
    counts, floor, queues = period.counts, period.floor, len(busy.masses)
    most, span, mixed = waiting.totals[queues - 1], busy.width // trace.shape[1], np.zeros(busy.width)
    for done in range(len(trace)):
        high = _window(busy.masses)[1]
        longest = waiting.totals[high - 1] if high else 0
        if (counts.shape[1] == 0 and high == 0) or min(longest + len(counts) - 1, period.room) > most:
            return done
        if len(busy_sums.masses):
            _sum_up(idle, idle_sums)
            _sum_up(busy, busy_sums)
        if period.joining.size:
            _mix_followers(busy, waiting.first[min(period.room, most + 1)], period.joining, 1.0, span, mixed)
        if len(counts) > 1:
            # The sum over x of P(x arrivals) times x admissions, by Horner's rule.
            for x in range(len(counts) - 1, -1, -1):
                least = floor / period.count_bounds[x]
                _arrive_at_queues(period, counts[x], least, waiting, busy, new_busy)
                _arrive_at_servers(floor, counts[x], least, serving, idle, new_idle, new_busy)
            _take_over(idle, new_idle)
            _take_over(busy, new_busy)
        _advance(idle, serving, floor)
        _serve(period, serving, waiting, heads, idle, busy, turned, trace[done])
        _weigh(idle, serving, floor, trace[done, :0])
        _weigh(busy, waiting, floor, trace[done])
        _advance(busy, waiting, floor)
        if period.ageing.size:
            _mix_followers(busy, queues, period.ageing, 0.0, span, mixed)
    return len(trace)
