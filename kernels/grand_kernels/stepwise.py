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

from grand_kernels.jit import Floats, kernel
from grand_kernels.lanes import LANES, abs_sum, load, multiply_add, splat, store
from grand_kernels.stepwise_tables import Advance, Heads

# What is traced for each period and column, between service and abandonment.
REACHED, WAITING, QUEUE, ABANDONING = range(4)


class Period(NamedTuple):
    """What stays the same from one period to the next."""

    servers: int
    fewest: int  # The fewest servers who are still busy once service has advanced.
    room: int
    floor: float
    counts: Floats  # (x, u, v): the counting process.
    joining: Floats  # (arrival phase, follower): what a state with room to wait adds to the followers.
    ageing: Floats  # (follower, follower): how they mix at the end of a period. Empty if they do not.


@kernel
def _padded(size: int) -> int:
    return -(-size // LANES) * LANES


@kernel
def _aligned(space: Floats) -> Floats:
    """From the first cache line on, so that a chunk never lies across two."""
    return space[-(np.int64(space.ctypes.data) // 8) % LANES :]


@kernel
def _add(into: Floats, at: int, weight: float, source: Floats, start: int, width: int) -> None:
    factor = splat(weight)
    for i in range(0, width, LANES):
        store(into, at + i, multiply_add(factor, load(source, start + i), load(into, at + i)))


@kernel
def _put(into: Floats, at: int, weight: float, source: Floats, start: int, width: int) -> None:
    factor = splat(weight)
    for i in range(0, width, LANES):
        store(into, at + i, multiply_add(factor, load(source, start + i), splat(0.0)))


@kernel
def _clear(rows: Floats, at: int, width: int) -> None:
    for i in range(0, width, LANES):
        store(rows, at + i, splat(0.0))


@kernel
def _mass(rows: Floats, at: int, width: int) -> float:
    mass = 0.0
    for i in range(0, width, LANES):
        mass += abs_sum(load(rows, at + i))
    return mass


@kernel
def _window(masses: Floats) -> tuple[int, int]:
    """The range of the rows that hold mass."""
    low, high = 0, len(masses)
    while high > 0 and masses[high - 1] == 0:
        high -= 1
    while low < high and masses[low] == 0:
        low += 1
    return low, high


@kernel
def _mix(into: Floats, at: int, weights: Floats, source: Floats, start: int, span: int) -> None:
    """Add the columns of a row, each of length `span`, times a matrix."""
    for old in range(weights.shape[0]):
        for new in range(weights.shape[1]):
            if weights[old, new] != 0:
                _add(into, at + new * span, weights[old, new], source, start + old * span, span)


@kernel
def _advance(rows: Floats, masses: Floats, width: int, base: int, law: Advance, floor: float) -> None:
    """Let each customer advance at most one phase, in place. Row r is count vector `base + r`."""
    vectors, up, down, chances = law.vectors, law.up, law.down, law.chances
    for move in range(len(law.origins)):
        origin, target = law.origins[move], law.targets[move]
        low, high = _window(masses)
        for place in range(low, high):
            # A move to a later phase raises the row. Rows that receive must have had their own turn.
            row = low + high - 1 - place if target > origin else place
            mass, here = masses[row], vectors[base + row, origin]
            if mass == 0 or here == 0:
                continue
            to = base + row
            for moved in range(1, min(here + 1, chances.shape[2])):
                chance = chances[move, here, moved]
                to = down[to, origin] if target < 0 else up[down[to, origin], target]
                if chance * mass > floor and to >= base:
                    _add(rows, (to - base) * width, chance, rows, row * width, width)
                    masses[to - base] += chance * mass
                elif chance < chances[move, here, moved - 1]:
                    break
            _put(rows, row * width, chances[move, here, 0], rows, row * width, width)
            masses[row] *= chances[move, here, 0]


class _Table(NamedTuple):
    rows: Floats
    masses: Floats
    width: int


@kernel
def _table(rows: int, width: int) -> _Table:
    return _Table(_aligned(np.zeros(rows * width + LANES)), np.zeros(rows), width)


@kernel
def _admit_to_queue(busy: _Table, waiting: Advance, room: int) -> None:
    """One arrival joins each queue. A full one reflects it."""
    rows, masses, width = busy
    low, high = _window(masses)
    initial, up = waiting.initial, waiting.up
    for b in range(min(high, waiting.first[min(room, len(waiting.first) - 1)]) - 1, low - 1, -1):
        if masses[b] > 0:
            for u in range(len(initial)):
                if initial[u] > 0:
                    _add(rows, up[b, u] * width, initial[u], rows, b * width, width)
                    masses[up[b, u]] += initial[u] * masses[b]
            _clear(rows, b * width, width)
            masses[b] = 0.0


@kernel
def _admit_to_server(idle: _Table, busy: _Table, serving: Advance, phases: int) -> None:
    """One arrival takes an idle server."""
    rows, masses, width = idle
    low, high = _window(masses)
    initial, up, busy_rows, busy_masses = serving.initial, serving.up, busy.rows, busy.masses
    span = busy.width // phases
    for k in range(high - 1, low - 1, -1):
        if masses[k] == 0:
            continue
        for j in range(len(initial)):
            to = up[k, j]
            if to < len(masses):
                _add(rows, to * width, initial[j], rows, k * width, width)
                masses[to] += initial[j] * masses[k]
            else:
                for a in range(phases):
                    busy_rows[a * span + to - len(masses)] += initial[j] * rows[k * width + a]
                busy_masses[0] += initial[j] * masses[k]
        _clear(rows, k * width, width)
        masses[k] = 0.0


@kernel
def _arrive(
    period: Period,
    serving: Advance,
    waiting: Advance,
    idle: _Table,
    busy: _Table,
    spare: tuple[_Table, _Table],
) -> None:
    """Sum over x of (x admissions) * P(x arrivals), by Horner's rule. `spare` is empty before and after."""
    counts, floor = period.counts, period.floor
    idle_rows, idle_masses, idle_width = idle
    rows, masses, width = busy
    new_idle, new_idle_masses, _ = spare[0]
    new_rows, new_masses, new_width = spare[1]
    phases = counts.shape[1]
    (idle_low, idle_high), (low, high) = _window(idle_masses), _window(masses)
    for x in range(len(counts) - 1, -1, -1):
        _admit_to_queue(spare[1], waiting, period.room)
        _admit_to_server(spare[0], spare[1], serving, phases)
        weights, chance = counts[x], 0.0
        for u in range(phases):
            chance = max(chance, weights[u].sum())
        for b in range(low, high):
            if chance * masses[b] > floor:
                _mix(new_rows, b * new_width, weights, rows, b * width, new_width // phases)
                new_masses[b] += chance * masses[b]
        for k in range(idle_low, idle_high):
            if chance * idle_masses[k] > floor:
                for u in range(phases):
                    for v in range(phases):
                        new_idle[k * idle_width + v] += weights[u, v] * idle_rows[k * idle_width + u]
                new_idle_masses[k] += chance * idle_masses[k]
    for old, new in ((idle, spare[0]), (busy, spare[1])):
        _take_over(old, new)


@kernel
def _take_over(old: _Table, new: _Table) -> None:
    """Move `new` into the first columns of `old`."""
    (rows, masses, width), (new_rows, new_masses, new_width) = old, new
    for row in range(len(masses)):
        if masses[row] > 0 or new_masses[row] > 0:
            _put(rows, row * width, 1.0, new_rows, row * new_width, new_width)
            _clear(new_rows, row * new_width, new_width)
            masses[row] = new_masses[row] + (masses[row] if width > new_width else 0.0)
            new_masses[row] = 0.0


@kernel
def _serve(
    period: Period,
    serving: Advance,
    waiting: Advance,
    heads: Heads,
    idle: _Table,
    busy: _Table,
    turned: Floats,
    turned_masses: Floats,
    trace: Floats,
) -> None:
    """Advance the service of the states with every server busy, then fill the free servers from the queue."""
    rows, masses, width = busy
    low, high = _window(masses)
    if low == high or period.servers == 0:
        return
    base, full = serving.first[period.fewest], serving.first[period.servers]
    block, columns, phases = serving.first[period.servers + 1] - full, len(trace), period.counts.shape[1]
    span, top = width // columns, waiting.totals[high - 1]
    start = waiting.first[max(waiting.totals[low] - period.servers + period.fewest, 0)]
    size, shorter = waiting.first[top + 1] - start, max(waiting.first[top] - start, 0)
    length = _padded(size)
    turned_width = columns * length
    spare, front = len(turned_masses) * turned_width + LANES, (full - base) * turned_width
    for k in range(block):
        for column in range(columns):
            at, source = front + k * turned_width + column * length - start, column * span + k
            for b in range(low, high):
                turned[np.uint64(at + b)] = rows[np.uint64(b * width + source)]
        turned_masses[full - base + k] = _mass(turned, front + k * turned_width, turned_width)
    _advance(turned, turned_masses, turned_width, base, serving, period.floor)

    initial, up, longer = serving.initial, serving.up, waiting.up
    taken, following, stride = heads.taken.ravel(), heads.following, heads.taken.shape[1]
    idle_rows, idle_masses, idle_width = idle
    for k in range(base, full):
        if turned_masses[k - base] == 0:
            continue
        for column in range(columns):
            at = (k - base) * turned_width + column * length
            if start == 0 and column < phases:
                idle_rows[k * idle_width + column] += turned[at]
                idle_masses[k] += abs(turned[at])
            elif start == 0:
                trace[column, REACHED] += turned[at]
            b = start
            while b < start + shorter:  # Each chunk overwrites what the last one wrote past its end.
                total = splat(0.0)
                for u in range(longer.shape[1]):
                    queues = load(turned, at + longer[b, u] - start)
                    total = multiply_add(load(taken, u * stride + b), queues, total)
                store(turned, spare + b - start, total)
                b = following[b]
            store(turned, spare + shorter, splat(0.0))
            for j in range(len(initial)):
                if initial[j] > 0:
                    _add(turned, at + (up[k, j] - k) * turned_width, initial[j], turned, spare, shorter)
        for j in range(len(initial)):
            turned_masses[up[k, j] - base] += initial[j] * turned_masses[k - base]
        _clear(turned, (k - base) * turned_width, turned_width)
        turned_masses[k - base] = 0.0

    for k in range(block):
        for column in range(columns):
            at, target = front + k * turned_width + column * length - start, column * span + k
            for b in range(start, start + size):
                rows[np.uint64(b * width + target)] = turned[np.uint64(at + b)]
        turned_masses[full - base + k] = 0.0
    _clear(turned, front, block * turned_width + length + 2 * LANES)
    for b in range(start, start + size):
        masses[b] = 1.0  # A bound until the rows are weighed.


@kernel
def _weigh(table: _Table, law: Advance, floor: float, trace: Floats) -> None:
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
            mass = _mass(rows, row * width + column * span, span)
            total += mass
            if len(trace):
                trace[column, WAITING] += mass
                trace[column, QUEUE] += mass * totals[row]
                trace[column, ABANDONING] += mass * leaving
        masses[row] = total if total > floor else 0.0
        if total <= floor:
            _clear(rows, row * width, width)


@kernel
def _sum_up(table: _Table, sums: _Table) -> None:
    (rows, masses, width), (sum_rows, _, sum_width) = table, sums
    for row in range(len(masses)):
        if masses[row] > 0:
            _add(sum_rows, row * sum_width, 1.0, rows, row * width, sum_width)


@kernel
def _mix_followers(busy: _Table, end: int, weights: Floats, first: int, span: int, spare: Floats) -> None:
    """In the rows up to `end`, add the columns from `first` on, times `weights`, to the followers.

    Followers who are themselves the source are replaced.
    """
    rows, masses, width = busy
    size = weights.shape[1] * span
    for b in range(end):
        if masses[b] > 0:
            at = (b + 1) * width - size
            _mix(spare, 0, weights, rows, b * width + first * span, span)
            if at == b * width + first * span:
                _clear(rows, at, size)
            _add(rows, at, 1.0, spare, 0, size)
            _clear(spare, 0, size)


@kernel
def _exchange(cells: Floats, table: _Table, span: int, fill_table: bool) -> None:
    """Copy between `table` and `cells`, which has the shape (row, k, column)."""
    rows, masses, width = table
    for row in range(len(cells)):
        for k in range(cells.shape[1]):
            for column in range(cells.shape[2]):
                if fill_table:
                    rows[row * width + column * span + k] = cells[row, k, column]
                    masses[row] += abs(cells[row, k, column])
                else:
                    cells[row, k, column] = rows[row * width + column * span + k]


@kernel
def run(
    period: Period,
    serving: Advance,
    waiting: Advance,
    heads: Heads,
    idle_cells: Floats,
    busy_cells: Floats,
    idle_sums: Floats,
    busy_sums: Floats,
    workspace: Floats,
    trace: Floats,
) -> int:
    """Take the cells through one period for each row of `trace`, in place, and return how many were done.

    It stops early if the queue might outgrow `busy_cells`, or nobody is left. Cells have the shapes
    (k, 1, arrival phase) and (b, k, column). Unless empty, the sums get the states at the start of each period.
    `workspace` is all zeros before and after, with room for the turned table and a row more.
    """
    queues, block, columns = busy_cells.shape
    phases, span, most = period.counts.shape[1], _padded(block), waiting.totals[queues - 1]
    idle, busy = _table(len(idle_cells), _padded(phases)), _table(queues, columns * span)
    spare = _table(len(idle_cells), idle.width), _table(queues, phases * span)
    sums = _table(len(idle_sums), idle.width), _table(len(busy_sums), phases * span)
    turned, mixed = _aligned(workspace), np.zeros(busy.width)
    turned_masses = np.zeros(serving.first[period.servers + 1] - serving.first[period.fewest])
    _exchange(idle_cells, idle, 1, True)
    _exchange(busy_cells, busy, span, True)
    done = 0
    while done < len(trace):
        high = _window(busy.masses)[1]
        longest = waiting.totals[high - 1] if high else _idle_reach(idle, serving) - period.servers
        if (phases == 0 and high == 0) or min(longest + len(period.counts) - 1, period.room) > most:
            break
        if len(busy_sums):
            _sum_up(idle, sums[0])
            _sum_up(busy, sums[1])
        if period.joining.size:
            _mix_followers(busy, waiting.first[min(period.room, most + 1)], period.joining, 0, span, mixed)
        if len(period.counts) > 1:
            _arrive(period, serving, waiting, idle, busy, spare)
        _advance(idle.rows, idle.masses, idle.width, 0, serving, period.floor)
        _serve(period, serving, waiting, heads, idle, busy, turned, turned_masses, trace[done])
        _weigh(idle, serving, period.floor, trace[done, :0])
        _weigh(busy, waiting, period.floor, trace[done])
        _advance(busy.rows, busy.masses, busy.width, 0, waiting, period.floor)
        if period.ageing.size:
            _mix_followers(busy, queues, period.ageing, phases, span, mixed)
        done += 1
    for cells, table in ((idle_cells, idle), (idle_sums, sums[0])):
        _exchange(cells, table, 1, False)
    for cells, table in ((busy_cells, busy), (busy_sums, sums[1])):
        _exchange(cells, table, span, False)
    return done


@kernel
def _idle_reach(idle: _Table, serving: Advance) -> int:
    """The most servers who are busy in a state with an idle one."""
    return serving.totals[max(_window(idle.masses)[1] - 1, 0)]
