"""Local search on the quick model. A move is followed only until the queue has forgotten it.

Slots are counted on past the end of a cycle, and taken modulo their number.
"""

import math

from grand_kernels.common.jit import Floats, Ints, leaf, part, pasted
from grand_kernels.planning import records as r
from grand_kernels.planning.chain import distance, run_horizon, run_slot
from grand_kernels.planning.records import BOTTOM, TOP, WORST, Model, Path, Search

# States this close count as the same: while a move is screened, and when one that passed is followed again.
_ROUGHLY, _CLOSELY = 5e-3, 1e-4
# A gain must be this share of a slot's length, so that rounding cannot undo and redo a move.
_LEAST_GAIN = 1e-3
_NEARBY = 3


@leaf
def descend(m: Model, s: Search, servers: Ints, base: Path, trial: Path, first: int, stop: int) -> int:
    """Make each move from the untried slots `first` to `stop` that keeps the limits and costs less. Counts them."""
    made = 0
    for slot in range(first, stop):
        if not s.untried[slot]:
            continue
        s.untried[slot] = 0
        for move in range(len(s.steps)):
            begin, end = _propose(m, s, servers, slot, move)
            if end > begin and _try(m, s, servers, base, trial, begin, end):
                made += 1
            for k in range(begin, end):
                s.changed[k % len(servers)] = servers[k % len(servers)]
    return made


@part
def _propose(m: Model, s: Search, servers: Ints, slot: int, move: int) -> tuple[int, int]:
    """Write a move into `changed`, and give the slots that it spans: none, if it does not apply here."""
    slots, changed = len(servers), s.changed
    limit, end, parts = slot + slots if m.periodic else slots, slot, 0
    by_level = s.widths[move, 0] == 0
    if slot > 0 and (servers[slot - 1] == servers[slot] if by_level else s.widths[move, 0] == slots):
        return slot, slot
    while parts < s.widths.shape[1] and s.widths[move, parts] >= 0 and end < limit:
        begin, end = end, end + max(s.widths[move, parts], 1)
        while by_level and end < limit and servers[end % slots] == servers[begin % slots]:
            end += 1
        for k in range(begin, min(end, limit)):
            i = k % slots
            changed[i] = min(max(servers[i] + s.steps[move, parts], s.floor[i]), s.top[i])
        parts += 1
    cut_short = end > limit or (parts < s.widths.shape[1] and s.widths[move, parts] >= 0)
    if cut_short or changed[slot] == servers[slot] or (by_level and end - slot == parts):
        for k in range(slot, min(end, limit)):
            changed[k % slots] = servers[k % slots]
        return slot, slot
    # Where that makes a step too large, the neighbours follow.
    begin = slot
    while end - begin < slots and (m.periodic or begin > 0) and _follow(s, begin - 1, begin):
        begin -= 1
    while end - begin < slots and (m.periodic or end < slots) and _follow(s, end, end - 1):
        end += 1
    return begin, end


@part
def _follow(s: Search, slot: int, leader: int) -> bool:
    changed, i = s.changed, slot % len(s.changed)
    before, led, most = (
        changed[i],
        changed[leader % len(changed)],
        s.max_change[max(slot, leader) % len(changed)],
    )
    changed[i] = min(max(before, led - most), led + most)
    return bool(changed[i] != before)


@pasted
def _try(m: Model, s: Search, servers: Ints, base: Path, trial: Path, begin: int, end: int) -> bool:
    """Make the move in `changed` if it pays."""
    slots = len(servers)
    least = _LEAST_GAIN * m.edges[-1] / slots
    known, hoped = _known_cost(m, s, servers, base, begin, end)
    if known - hoped > -least:
        return False
    first = stop = 0
    for tolerance in (_ROUGHLY, _CLOSELY):
        first, stop = _run_move(m, s, base, trial, begin, end, tolerance)
        if stop <= first or known + _further_cost(m, s, base, trial, first, stop) > -least:
            return False
    whole = m.periodic and stop - first == slots
    for k in range(first, stop):
        i = k % slots
        if k > begin or whole:
            _copy_state(trial, i, base, i)
        for line in range(len(m.kind) + 1):
            for tally in range(3):
                s.totals[line, tally] += trial.tallies[i, line, tally] - base.tallies[i, line, tally]
                base.tallies[i, line, tally] = trial.tallies[i, line, tally]
        base.reach[i], servers[i] = trial.reach[i], s.changed[i]
        s.reach[0] = max(s.reach[0], trial.reach[i])
    if not whole and (m.periodic or stop < slots):
        _copy_state(trial, stop % slots, base, stop % slots)
    for k in range(first - _NEARBY, stop + 1):
        if m.periodic or 0 <= k < slots:
            s.untried[k % slots] = 1
    return True


@part
def _known_cost(m: Model, s: Search, servers: Ints, base: Path, begin: int, end: int) -> tuple[float, float]:
    """What the move adds in time on duty and in changes, and the most that it can be hoped to save otherwise."""
    slots, changed, extra = len(servers), s.changed, len(m.kind)
    known = added = overtime = hoped = 0.0
    for k in range(begin, end):
        i = k % slots
        time = (changed[i] - servers[i]) * (m.edges[m.first_piece[i + 1]] - m.edges[m.first_piece[i]])
        known, added = known + time, added + max(time, 0.0)
        if not s.floor[i] <= changed[i] <= s.top[i]:
            return math.inf, 0.0
    for k in range(begin, min(end + 1, begin + slots)):
        i = k % slots
        if m.periodic or 0 < k < slots:
            old, new = servers[i - 1] - servers[i], changed[i - 1] - changed[i]
            if abs(new) > s.max_change[i]:
                return math.inf, 0.0
            known += s.change_cost[i] * (abs(new) - abs(old))
            fewer = max(old - new, changed[i] - servers[i], 0) * m.residual[m.first_piece[i]]
            overtime += min(base.tallies[i, extra, TOP], fewer)
    overtime += min(base.tallies[-1, extra, BOTTOM], added)
    for line in range(extra):
        if s.prices[line] > 0 and m.kind[line] == r.OVERTIME:
            hoped += s.prices[line] * overtime / s.totals[line, BOTTOM]
        elif s.prices[line] > 0 and added > 0:
            hoped = math.inf
    return known, hoped + s.overtime_cost * overtime


@pasted
def _run_move(
    m: Model, s: Search, base: Path, trial: Path, begin: int, end: int, tolerance: float
) -> tuple[int, int]:
    """Fill the trial for the slots that the move affects, and give those: none, if one misses a limit."""
    slots, changed = len(s.changed), s.changed
    stop, settled = begin, False
    while not settled and stop < (begin + slots if m.periodic else slots):
        i = stop % slots
        stop += 1
        after = stop % slots if m.periodic else stop
        run_slot(m, changed, i, base if stop == begin + 1 else trial, trial, after)
        if not _keeps_limits(m, s, base, trial, i):
            return begin, begin
        settled = stop > end and distance(base, after, trial, after) < tolerance
    # Earlier customers may still be waiting when the staff changes.
    first = begin
    for k in range(begin - 1, max(begin - s.reach[0], begin - slots if m.periodic else 0) - 1, -1):
        first = k if k + base.reach[k % slots] >= begin else first
    if not m.periodic or (settled and stop - first < slots):
        for k in range(first, begin):
            run_slot(m, changed, k % slots, base, trial, -1)
    else:
        if stop - begin < slots:  # Otherwise the trial has been round once, and is nearer its steady state.
            _copy_state(base, 0, trial, 0)
        first, stop = 0, slots
        if not run_horizon(m, changed, trial, tolerance):
            return begin, begin
    for k in range(first, stop):
        if not _keeps_limits(m, s, base, trial, k % slots):
            return begin, begin
    return first, stop


@part
def _value(kind: int, tallies: Floats) -> float:
    if kind == r.LATE:
        return tallies[WORST]
    if tallies[BOTTOM] > 0:
        return tallies[TOP] / tallies[BOTTOM]
    return math.inf if tallies[WORST] > 0 or (kind == r.WAIT and tallies[BOTTOM] < 0) else 0.0


@part
def _keeps_limits(m: Model, s: Search, base: Path, trial: Path, slot: int) -> bool:
    """A limit that was missed already may be missed by no more."""
    for line in range(len(m.kind)):
        value = _value(m.kind[line], trial.tallies[slot, line])
        if value > s.limits[line, slot] and value > _value(m.kind[line], base.tallies[slot, line]):
            return False
    return True


@part
def _further_cost(m: Model, s: Search, base: Path, trial: Path, first: int, stop: int) -> float:
    """What the trial adds in overtime and in priced measures. Infinite if it misses a limit on the horizon."""
    cost, extra = 0.0, len(m.kind)
    for line in range(extra + 1):
        top = bottom = 0.0
        for k in range(first, stop):
            i = k % len(s.changed)
            top += trial.tallies[i, line, TOP] - base.tallies[i, line, TOP]
            bottom += trial.tallies[i, line, BOTTOM] - base.tallies[i, line, BOTTOM]
        if line == extra:
            cost += s.overtime_cost * top
        elif s.totals[line, BOTTOM] > 0:
            old = s.totals[line, TOP] / s.totals[line, BOTTOM]
            new = (s.totals[line, TOP] + top) / (s.totals[line, BOTTOM] + bottom)
            if not new <= max(s.limits[line, -1], old):
                return math.inf
            cost += s.prices[line] * (new - old)
    return cost


@part
def _copy_state(source: Path, i: int, path: Path, k: int) -> None:
    path.spans[k, 0], path.spans[k, 1] = source.spans[i, 0], source.spans[i, 1]
    for n in range(source.spans[i, 0], source.spans[i, 1] + 1):
        path.states[k, n] = source.states[i, n]
