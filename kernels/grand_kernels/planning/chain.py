"""The number present as a birth-death chain, taken through a slot in a few implicit steps.

The steps are those of the two-stage L-stable method of Alexander (1977), so their number does not grow with the
servers. They are good to about 1e-3, which is enough to tell a plan from its neighbours.
"""

import math

from grand_kernels.common.jit import Floats, Ints, leaf, part, pasted
from grand_kernels.planning import records as r
from grand_kernels.planning.records import BOTTOM, TOP, WORST, Model, Path
from grand_kernels.planning.waits import fill_in_time, fill_in_time_from, fill_outcomes, step_back

_GAMMA = 1 - math.sqrt(0.5)
_GAUSS = 0.5 / math.sqrt(3)
_MOST_CYCLES = 400


@leaf
def run_horizon(m: Model, servers: Ints, path: Path, tolerance: float) -> bool:
    """Fill the path from its first state, which in a cycle is only a guess. False: there is no steady state."""
    slots, gap, ratio = len(servers), 0.0, 0.0
    if m.periodic and not _is_stable(m, servers):
        return False
    for _ in range(_MOST_CYCLES):
        for slot in range(slots):
            run_slot(m, servers, slot, path, path, slot + 1)
        if not m.periodic:
            break
        gap, before = distance(path, 0, path, slots), gap
        ratio, earlier = min(gap / before, 0.9999) if before > 0 else 0.0, ratio
        # Once the cycles differ by a steady factor, jump to where they are heading.
        jump = ratio / (1 - ratio) if abs(ratio - earlier) < 0.05 * (1 - ratio) else 0.0
        _repeat(m, path, slots, jump)
        if gap < tolerance * (1 - ratio):
            break
        gap = 0.0 if jump else gap
    return True


@part
def _is_stable(m: Model, servers: Ints) -> bool:
    spare, demand = 0.0, 0.0
    for piece in range(len(m.rate)):
        if m.impatience[piece] > 0 or m.room < m.work.shape[1]:
            return True
        length, staff = m.edges[piece + 1] - m.edges[piece], servers[m.slot[piece]]
        spare += staff * m.speed[piece] * length
        spare += max(servers[m.slot[piece - 1]] - staff, 0) * (m.rule != r.PREEMPTIVE)
        demand += m.rate[piece] * length
    return demand == 0 or spare > demand * (1 + 1e-6)


@part
def _repeat(m: Model, path: Path, end: int, jump: float) -> None:
    first, last, spans = path.states[0], path.states[end], path.spans
    low, high = min(spans[0, 0], spans[end, 0]), max(spans[0, 1], spans[end, 1])
    for n in range(low, high + 1):
        old = first[n] if spans[0, 0] <= n <= spans[0, 1] else 0.0
        new = last[n] if spans[end, 0] <= n <= spans[end, 1] else 0.0
        first[n] = new + jump * (new - old)
    spans[0, 0], spans[0, 1] = _trim(first, low, high, m.negligible)


@part
def distance(one: Path, i: int, other: Path, k: int) -> float:
    """Between two states, in the 1-norm."""
    shared = 0.0
    for n in range(max(one.spans[i, 0], other.spans[k, 0]), min(one.spans[i, 1], other.spans[k, 1]) + 1):
        shared += min(one.states[i, n], other.states[k, n])
    return 2 * max(1 - shared, 0.0)


@part
def run_slot(m: Model, servers: Ints, slot: int, source: Path, path: Path, end: int) -> None:
    """From the slot's state in `source` to its tallies in `path`, and to the state `end` there unless that is -1."""
    p, tallies, staff, extra = m.work[r.STATE], path.tallies[slot], servers[slot], len(m.kind)
    low, high = source.spans[slot, 0], source.spans[slot, 1]
    for line in range(extra + 1):
        tallies[line, TOP] = tallies[line, BOTTOM] = tallies[line, WORST] = 0.0
    for n in range(low, high + 1):
        p[n] = source.states[slot, n]
        tallies[extra, WORST] += n * p[n]
    first, stop, furthest = m.first_piece[slot], m.first_piece[slot + 1], 0
    if (slot > 0 or m.periodic) and staff < servers[slot - 1] and m.rule != r.PREEMPTIVE:
        low, high, busy = _end_shifts(p, low, high, servers[slot - 1], staff, m.rule)
        tallies[extra, TOP] = busy * m.residual[first]
    for piece in range(first, stop):
        low, high, steps = _widen(m, piece, staff, low, high)
        _advance(m, piece, staff, low, high, steps)
        furthest = max(furthest, piece + _tally(m, servers, piece, low, high, steps, tallies))
        low, high = _trim(p, low, high, m.negligible)
    if slot == len(servers) - 1 and not m.periodic:
        _tally_work_left(m, staff, low, high, tallies[extra])
    for line in range(extra):
        if m.kind[line] == r.OVERTIME:
            tallies[line, TOP] = tallies[extra, TOP]
            tallies[line, BOTTOM] += tallies[extra, TOP]
    pieces = len(m.rate)
    path.reach[slot] = furthest // pieces * len(servers) + m.slot[furthest % pieces] - slot
    if end >= 0:
        path.spans[end, 0], path.spans[end, 1] = low, high
        for n in range(low, high + 1):
            path.states[end, n] = p[n]


@part
def _end_shifts(p: Floats, low: int, high: int, before: int, after: int, rule: int) -> tuple[int, int, float]:
    """The new span, and the expected number who leave with a customer. At random, just that many do."""
    lowest, overtime = max(low - (before - after), 0), 0.0
    for n in range(lowest, low):
        p[n] = 0.0
    for n in range(low, high + 1):
        busy, mass = min(n, before), p[n]
        leaving = busy * (before - after) / before if rule == r.RANDOM else max(busy - after, 0)
        whole = int(leaving)
        overtime, p[n] = overtime + mass * leaving, 0.0
        p[n - whole] += mass * (1 - (leaving - whole))
        if leaving > whole:
            p[n - whole - 1] += mass * (leaving - whole)
    return lowest, high, overtime


@part
def _departures(m: Model, piece: int, staff: int, present: float) -> float:
    return min(present, staff) * m.speed[piece] + max(present - staff, 0) * m.impatience[piece]


@part
def _widen(m: Model, piece: int, staff: int, low: int, high: int) -> tuple[int, int, int]:
    """The span that the state can reach in the piece, zeroed where it is new, and the steps to take."""
    p, rate, length = m.work[r.STATE], m.rate[piece], m.edges[piece + 1] - m.edges[piece]
    mean = square = 0.0
    for n in range(low, high + 1):
        mean, square = mean + n * p[n], square + n * (n * p[n])
    leaving = _departures(m, piece, staff, mean)
    spread = 5 * math.sqrt((rate + leaving) * length) + 5
    # Mass goes no further than it can travel, nor than the tail of the steady state.
    most = min(high + max(rate - leaving, 0.0) * length + spread, len(p) - 1, max(staff + m.room, high))
    top, weight = int(mean), 1.0
    while top < most and (weight > m.negligible or top < high):
        top += 1
        weight = min(weight * rate / (_departures(m, piece, staff, top) + 1e-300), 1.0)
    least = max(low - max(leaving - rate, 0.0) * length - spread, 0)
    bottom, weight = min(int(mean) + 1, high), 1.0
    while bottom > least and (weight > m.negligible or bottom > low):
        weight = min(weight * _departures(m, piece, staff, bottom) / (rate + 1e-300), 1.0)
        bottom -= 1
    bottom, top = min(bottom, low), min(max(top, high), len(p) - 1)
    for n in range(bottom, low):
        p[n] = 0.0
    for n in range(high + 1, top + 1):
        p[n] = 0.0
    pull = m.speed[piece] if mean < staff else m.impatience[piece]
    time = length / (1 + pull * length)
    deviations = abs(rate - leaving) * time / math.sqrt(abs(square - mean * mean) + rate * time + 1)
    return bottom, top, min(m.steps[piece] + int(2 * deviations), r.MOST_STEPS)


@part
def _trim(p: Floats, low: int, high: int, negligible: float) -> tuple[int, int]:
    while low < high and p[low] < negligible / 100:
        low += 1
    while high > low and p[high] < negligible / 100:
        high -= 1
    total = 0.0
    for n in range(low, high + 1):
        p[n] = max(p[n], 0.0)
        total += p[n]
    for n in range(low, high + 1):
        p[n] *= 1 / total
    return low, high


@part
def _advance(m: Model, piece: int, staff: int, low: int, high: int, steps: int) -> None:
    """Step the state through the piece, keeping it and its integral at each step."""
    work, stop = m.work, high + 1
    p, stage = work[r.STATE, low:stop], work[r.STAGE, low:stop]
    lower, upper, pivot = work[r.LOWER, low:stop], work[r.UPPER, low:stop], work[r.PIVOT, low:stop]
    step = (m.edges[piece + 1] - m.edges[piece]) / steps
    down = carried = 0.0
    for i in range(len(p)):
        n = low + i
        up = _GAMMA * step * m.rate[piece] if n < high and n < staff + m.room else 0.0
        pivot[i], lower[i] = 1 / (1 + up + down * (1 - carried)), carried
        down, carried = _GAMMA * step * _departures(m, piece, staff, n + 1), up * pivot[i]
        upper[i] = down * pivot[i]
    for k in range(steps):
        node, integral = work[r.NODES + k, low:stop], work[r.INTEGRALS + k, low:stop]
        for i in range(len(p)):
            node[i] = stage[i] = p[i]
        _solve(stage, lower, upper, pivot)
        for i in range(len(p)):
            p[i] += (1 - _GAMMA) / _GAMMA * (stage[i] - p[i])
        _solve(p, lower, upper, pivot)
        for i in range(len(p)):
            integral[i] = step * ((1 - _GAMMA) * stage[i] + _GAMMA * p[i])


@part
def _solve(y: Floats, lower: Floats, upper: Floats, pivot: Floats) -> None:
    value = 0.0
    for i in range(len(y)):
        value = y[i] + lower[i] * value
        y[i] = value * pivot[i]
    value = 0.0
    for i in range(len(y) - 1, -1, -1):
        value = y[i] + upper[i] * value
        y[i] = value


@part
def _mass(p: Floats, first: int, stop: int) -> float:
    total = 0.0
    for n in range(first, stop):
        total += p[n]
    return total


@part
def _of_waiting(p: Floats, table: Floats, staff: int, low: int, stop: int) -> float:
    """The sum of a table by place in the queue, over those who find every server busy."""
    total = 0.0
    for n in range(max(low, staff), stop):
        total += p[n] * table[n - staff]
    return total


@pasted
def _tally(m: Model, servers: Ints, piece: int, low: int, high: int, steps: int, tallies: Floats) -> int:
    """Add the piece to each criterion's tallies. Gives the later pieces that this looked at."""
    staff, rate, length = servers[m.slot[piece]], m.rate[piece], m.edges[piece + 1] - m.edges[piece]
    admitted, spanned = max(min(high + 1, staff + m.room), low), 0
    for line in range(len(m.kind)):
        kind, out = m.kind[line], tallies[line]
        if kind in (r.OCCUPANCY, r.OVERTIME):
            for k in range(steps):
                for n in range(low, high + 1):
                    out[TOP if kind == r.OCCUPANCY else BOTTOM] += m.work[r.INTEGRALS + k, n] * min(n, staff)
            out[BOTTOM] += staff * length * (kind == r.OCCUPANCY)
            out[WORST] += rate * (staff == 0)
        elif kind == r.LATE:
            spanned = max(spanned, _tally_late(m, servers, piece, low, high, steps, m.within[line], out))
        elif rate > 0:
            out[BOTTOM] += rate * length
            if kind == r.BLOCKED:
                for k in range(steps):
                    out[TOP] += rate * _mass(m.work[r.INTEGRALS + k], admitted, high + 1)
            elif kind == r.NOT_IN_TIME:
                out[TOP] += rate * length
                later = _tally_in_time(m, servers, piece, low, admitted, steps, m.within[line], out)
                spanned = max(spanned, later)
            else:
                spanned = max(spanned, _tally_outcomes(m, servers, piece, low, admitted, steps, kind, out))
    return spanned


@part
def _tally_in_time(
    m: Model, servers: Ints, piece: int, low: int, stop: int, steps: int, within: float, out: Floats
) -> int:
    slot, rate, table = m.slot[piece], m.rate[piece], m.work[r.TABLE]
    staff, step = servers[slot], (m.edges[piece + 1] - m.edges[piece]) / steps
    calm_until, spanned = m.edges[m.first_piece[slot + 1]] - within, 0
    fill_in_time(table, stop - staff, staff * m.speed[piece], m.impatience[piece], within, False)
    for k in range(steps):
        p, end = m.work[r.INTEGRALS + k], m.edges[piece] + (k + 1) * step
        crossing = min(max(end - calm_until, 0.0), step)  # The arrivals who may meet a change of staff.
        served = _mass(p, low, min(staff, stop))
        if crossing < step:
            served += (1 - crossing / step) * _of_waiting(p, table, staff, low, stop)
        for side in range(2 if crossing > 0 else 0):
            time = end - crossing * (0.5 + _GAUSS * (1 - 2 * side))
            spanned = fill_in_time_from(m, servers, piece, time, within, False, stop - staff)
            served += crossing / step / 2 * _of_waiting(p, table, staff, low, stop)
        out[TOP] -= rate * served
    return spanned


@part
def _tally_late(
    m: Model, servers: Ints, piece: int, low: int, high: int, steps: int, within: float, out: Floats
) -> int:
    staff, step, table = (
        servers[m.slot[piece]],
        (m.edges[piece + 1] - m.edges[piece]) / steps,
        m.work[r.TABLE],
    )
    busy, stop, spanned = max(low, staff), high + 1, 0
    for k in range(steps):
        spanned = fill_in_time_from(m, servers, piece, m.edges[piece] + k * step, within, True, stop - staff)
        p, integral = m.work[r.NODES + k], m.work[r.INTEGRALS + k]
        if m.rate[piece] > 0:
            out[WORST] = max(out[WORST], _mass(p, busy, stop) - _of_waiting(p, table, staff, low, stop))
        out[TOP] += _mass(integral, busy, stop) - _of_waiting(integral, table, staff, low, stop)
        out[BOTTOM] += step
    return spanned


@part
def _tally_outcomes(
    m: Model, servers: Ints, piece: int, low: int, stop: int, steps: int, kind: int, out: Floats
) -> int:
    staff, rate, length = servers[m.slot[piece]], m.rate[piece], m.edges[piece + 1] - m.edges[piece]
    spanned = fill_outcomes(m, servers, piece, max(stop - staff, 0))
    for k in range(steps - 1, -1, -1):
        p = m.work[r.INTEGRALS + k]
        for _ in range(2):
            step_back(m, servers, piece, stop - staff, 2 * steps / length)
            lost = rate / 2 * _of_waiting(p, m.work[r.LOST], staff, low, stop)
            if kind == r.ABANDONED:
                out[TOP] += lost
            else:
                out[TOP] += rate / 2 * _of_waiting(p, m.work[r.WAITED], staff, low, stop)
                if m.impatience[piece] > 0:
                    out[BOTTOM] -= lost
                else:
                    out[TOP] += lost * m.for_ever
    return spanned


@part
def _tally_work_left(m: Model, staff: int, low: int, high: int, out: Floats) -> None:
    capacity, served = staff * m.speed[-1], 0.0
    for n in range(high + 1):
        if n > staff > 0:
            served += capacity / (capacity + (n - staff) * m.impatience[-1])
        if n >= low:
            out[BOTTOM] += m.work[r.STATE, n] * served / m.speed[-1]
            out[TOP] += m.work[r.STATE, n] * min(n, staff) * m.residual[-1]
    out[TOP] += out[BOTTOM]
