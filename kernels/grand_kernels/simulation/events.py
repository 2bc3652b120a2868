"""The event loop of the simulator. `w` is the World, and `s` its one STATE record.

Service, patience and arrivals each run on a clock that counts work, so a change of speed moves no timer.

The virtual wait needs no extra customers. While all servers are busy, a virtual customer who arrives at t
would take the first server that is offered to someone who came after t, or to nobody. So each such offer
settles V(t) for a whole stretch of t, whatever the arrival process and the rule at the end of a shift.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from grand_kernels.common.jit import kernel, part
from grand_kernels.simulation.records import Records, World

PAUSED, FINISHED, POOL_DRY, CROWDED = range(4)  # Why `advance` returned.
WARMING, RECORDING, DRAINING = range(3)  # The role of a leg.
IDLE_FIRST, RANDOM, PREEMPTIVE = range(3)
NONE = -1
NO_MAP = -(2**62)
GONE = -2  # The row of a place in the line whose customer gave up.

# Fixed times that meet on paper miss by rounding: by these shares of the cycle and of the time so far.
GRID_ROUNDING = 2e-12
CLOCK_ROUNDING = 1e-14

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _hot_part(function: _Function) -> _Function:
    return part(function, forceinline=True)


@kernel
def advance(w: World, rng: Generator, steps: int) -> int:
    """Simulate for about `steps` steps, or until the caller must refill a pool or lengthen the line."""
    return _loop(w, w.state[0], rng, steps)


@part
def _loop(w: World, s: Any, rng: Generator, steps: int) -> int:
    # One step takes at most one value from each pool.
    s.steps = 0
    while s.steps < steps:
        s.steps += 1
        if s.dry != NONE:
            return POOL_DRY
        if 2 * (s.waiting + s.busy + 1) > len(w.line):
            return CROWDED
        if not s.running:
            if s.done == s.replications:
                return FINISHED
            _restart(w, s, rng)
        elif s.unarmed:
            s.unarmed -= 1
            _start_patience(w, s, rng, s.head + s.unarmed)
        elif s.waiting and s.busy < s.servers:
            _serve_head(w, s, rng)
        else:
            if not (s.row_opening and _ends_at_once(w, s)):
                _observe(w, s)
            if s.role == DRAINING and not s.full:
                s.running, s.done = 0, s.done + 1
            else:
                _next_event(w, s, rng)
    return PAUSED


@_hot_part
def _next_event(w: World, s: Any, rng: Generator) -> None:
    segment = w.segments[s.segment]
    arrival = finish = give_up = np.inf
    if segment.rate > 0 and s.role != DRAINING:
        arrival = (s.arrival_due - s.arrival_clock) / segment.rate
    if s.busy:
        finish = (w.services[0].due - s.service_clock) * segment.service_scale
    if s.waiting and s.timers:
        give_up = (w.patiences[0].due - s.patience_clock) * segment.patience_scale
    first = min(arrival, finish, give_up)
    crossing = s.since + first >= s.boundary - s.slack
    time = s.boundary if crossing else max(s.since + first, s.now)
    tally = w.tallies[s.row]
    tally.queue_time += s.waiting * (time - s.now)
    tally.busy_time += s.busy * (time - s.now)
    s.now = time
    if crossing:
        _cross_boundary(w, s, rng)
    elif give_up <= first + CLOCK_ROUNDING * time:
        _patience_due(w, s, rng)
    elif finish <= first + CLOCK_ROUNDING * time:
        _service_due(w, s, rng)
    elif _arrival_due(w, s, rng):
        _arrive(w, s, rng)


# Heaps.


@_hot_part
def _push(heap: Records, count: int, due: float, tag: int) -> None:
    place = count
    while place > 0 and heap[(place - 1) >> 1].due > due:
        parent = heap[(place - 1) >> 1]
        heap[place].due, heap[place].tag = parent.due, parent.tag
        place = (place - 1) >> 1
    heap[place].due, heap[place].tag = due, tag


@_hot_part
def _replace_top(heap: Records, count: int, due: float, tag: int) -> None:
    # The gap sinks to a leaf without a branch that is hard to predict, and the new entry rises from there.
    place, child = 0, 1
    while child < count:
        child += heap[min(child + 1, count - 1)].due < heap[child].due
        heap[place].due, heap[place].tag = heap[child].due, heap[child].tag
        place, child = child, 2 * child + 1
    _push(heap, place, due, tag)


# Random times.


@_hot_part
def _move(w: World, rng: Generator, node: int) -> Any:
    move, last = w.nodes[node].first, w.nodes[node].last
    if move < last:
        chance = rng.random()
        while move < last and w.moves[move].chance <= chance:
            move += 1
    return w.moves[move]


@_hot_part
def _stay(w: World, rng: Generator, phase: int) -> float:
    return w.nodes[phase].stay * rng.standard_exponential()


@_hot_part
def _take(w: World, s: Any, index: int) -> float:
    pool = w.pools[index]
    pool.unused += 1
    if pool.unused == pool.stop:
        s.dry = index
    return w.draws[pool.unused - 1]


@_hot_part
def _draw(w: World, s: Any, rng: Generator, law: Any) -> tuple[float, int]:
    """A whole duration and NONE; or, if the law is phased, the stay in its first phase and that phase."""
    if law.pool != NONE:
        return _take(w, s, law.pool), NONE
    work, move = 0.0, _move(w, rng, law.entry)
    while not move.fires:
        work += _stay(w, rng, move.target)
        if law.phased:
            return work, move.target
        move = _move(w, rng, move.target)
        s.steps += 1
    return work, NONE


@_hot_part
def _with_later_phases(w: World, work: float, phase: int) -> float:
    """Phases not yet entered count at their mean, since a draw would change every later one."""
    return work if phase == NONE else work + w.nodes[phase].later


@part
def _service_left(w: World, s: Any, place: int) -> float:
    """At the start of a segment, and at its speed."""
    timer = w.services[place]
    return _with_later_phases(w, timer.due - s.service_clock, timer.tag) * w.segments[s.segment].service_scale


# Events.


@_hot_part
def _arrival_due(w: World, s: Any, rng: Generator) -> bool:
    """Set the arrival process's next event, and say whether the present one brings a customer."""
    if s.arrival_phase != NONE:
        move = _move(w, rng, s.arrival_phase)
        s.arrival_phase = move.target
        s.arrival_due += _stay(w, rng, move.target)
        return move.fires != 0
    segment = w.segments[s.segment]
    if segment.repeat_gap == 0 or rng.random() >= segment.repeat_gap:
        s.last_gap = _draw(w, s, rng, w.laws[segment.arrival])[0]
    s.arrival_due += s.last_gap
    return True


@_hot_part
def _arrive(w: World, s: Any, rng: Generator) -> None:
    tally = w.tallies[s.row]
    tally.arrivals += 1
    if s.busy < s.servers:
        tally.served += 1
        tally.served_within += 1
        _start_service(w, s, rng)
    elif s.waiting >= w.segments[s.segment].room:
        tally.blocked += 1
    else:
        if s.waiting == 0:
            s.head = s.tail = s.timers = 0
        elif s.tail == len(w.line):
            _tidy_line(w, s, 0)
        w.line[s.tail].arrived, w.line[s.tail].row = s.now, s.row
        _start_patience(w, s, rng, s.tail)
        s.tail += 1
        s.waiting += 1


@_hot_part
def _start_patience(w: World, s: Any, rng: Generator, place: int) -> None:
    segment, customer = w.segments[s.segment], w.line[place]
    customer.due, customer.phase = np.inf, NONE
    if segment.patience != NONE:
        work, customer.phase = _draw(w, s, rng, w.laws[segment.patience])
        customer.due = s.patience_clock + (s.now - s.since) / segment.patience_scale + work
        _push(w.patiences, s.timers, customer.due, place)
        s.timers += 1


@_hot_part
def _start_service(w: World, s: Any, rng: Generator) -> None:
    segment = w.segments[s.segment]
    work, phase = _draw(w, s, rng, w.laws[segment.service])
    if segment.repeat_service > 0:
        if s.last_service >= 0 and rng.random() < segment.repeat_service:
            work = s.last_service
        s.last_service = work
    elif segment.earma_beta < 1:  # Pang and Whitt (2012), (32).
        memory = s.earma_memory if s.earma_memory >= 0 else rng.standard_exponential()
        s.earma_memory = segment.earma_rho * memory + work * (rng.random() >= segment.earma_rho)
        work = segment.earma_beta * work + memory * (rng.random() >= segment.earma_beta)
    if segment.is_after:
        w.tallies[len(w.tallies) - 2].work_left += _with_later_phases(w, work, phase) * segment.service_scale
    _push(w.services, s.busy, s.service_clock + (s.now - s.since) / segment.service_scale + work, phase)
    s.busy += 1


@_hot_part
def _serve_head(w: World, s: Any, rng: Generator) -> None:
    while w.line[s.head].row == GONE:
        s.head += 1
    customer = w.line[s.head]
    s.head += 1
    s.waiting -= 1
    tally, wait = w.tallies[customer.row], s.now - customer.arrived
    tally.served += 1
    tally.served_wait += wait
    tally.served_within += wait <= s.within + s.slack
    _offer_server(w, s, customer.arrived, s.now)
    _start_service(w, s, rng)


@_hot_part
def _service_due(w: World, s: Any, rng: Generator) -> None:
    due, phase = w.services[0].due, w.services[0].tag
    if phase != NONE:
        move = _move(w, rng, phase)
        if not move.fires:
            _replace_top(w.services, s.busy, due + _stay(w, rng, move.target), move.target)
            return
    s.busy -= 1
    _replace_top(w.services, s.busy, w.services[s.busy].due, w.services[s.busy].tag)


@_hot_part
def _patience_due(w: World, s: Any, rng: Generator) -> None:
    place = w.patiences[0].tag
    if place >= s.head:  # The timers of those since served are left to run out.
        customer = w.line[place]
        if customer.phase != NONE:
            move = _move(w, rng, customer.phase)
            if not move.fires:
                customer.due, customer.phase = customer.due + _stay(w, rng, move.target), move.target
                _replace_top(w.patiences, s.timers, customer.due, place)
                return
        w.tallies[s.row].abandonments += 1
        w.tallies[customer.row].abandoned += 1
        w.tallies[customer.row].abandoned_within += s.now - customer.arrived <= s.within + s.slack
        customer.row = GONE
        s.waiting -= 1
    s.timers -= 1
    _replace_top(w.patiences, s.timers, w.patiences[s.timers].due, w.patiences[s.timers].tag)


@part
def _tidy_line(w: World, s: Any, joining: int) -> None:
    """Close the gaps in the line, and put at its head `joining` customers who belong to no row."""
    kept = 0
    for place in range(s.head, s.tail):
        if w.line[place].row != GONE:
            w.line[kept] = w.line[place]
            kept += 1
    s.head, s.tail, s.waiting, s.timers = 0, kept + joining, kept + joining, 0
    for place in range(s.tail - 1, -1, -1):
        if place >= joining:
            w.line[place] = w.line[place - joining]
        else:
            w.line[place].arrived, w.line[place].row = 0.0, len(w.tallies) - 1
    s.unarmed += joining
    for place in range(s.unarmed, s.tail):
        _push(w.patiences, s.timers, w.line[place].due, place)
        s.timers += 1
    s.steps += s.tail


# What is seen.


@part
def _ends_at_once(w: World, s: Any) -> bool:
    """Whether a service or a patience of no length began as this segment did."""
    return (s.busy > 0 and w.services[0].due <= s.service_clock) or (
        s.waiting > 0 and s.timers > 0 and w.patiences[0].due <= s.patience_clock
    )


@_hot_part
def _observe(w: World, s: Any) -> None:
    """Take note of the state, once all that happens at this instant has happened."""
    full = s.busy >= s.servers
    if s.full and not full:
        _offer_server(w, s, s.now, s.now)
        s.front = np.inf
    elif full and not s.full and s.role == RECORDING:
        s.front, s.front_count, s.front_row, s.front_opening = s.now, s.rows_begun, s.row, s.row_opening
        s.front_end = s.record_start + s.cycle * w.edges[-1] + w.edges[s.row + 1]
    s.full = full
    if s.row_opening:
        s.row_opening = 0
        tally = w.tallies[s.row]
        tally.queue += s.waiting
        tally.queue_squared += s.waiting * s.waiting
        tally.busy += s.busy
        tally.busy_squared += s.busy * s.busy
        w.length_counts[min(s.waiting, len(w.length_counts) - 1), s.row] += 1


@_hot_part
def _offer_server(w: World, s: Any, until: float, start: float) -> None:
    """The virtual customers who came before `until` and still wait would begin service at `start`."""
    while s.front < until:
        tally, stop = w.tallies[s.front_row], min(until, s.front_end)
        if s.front_opening and start - s.front > s.slack:
            tally.delayed += 1
            tally.late += start - s.front > s.within + s.slack
            _count_wait(w.jumps, w.jump_counts, w.wait_counts, s, start - s.front)
        tally.delay_time += stop - s.front
        tally.late_time += max(min(stop, start - s.within) - s.front, 0.0)
        s.front, s.front_opening = stop, stop == s.front_end
        if s.front_opening:
            cycle, s.front_row = divmod(s.front_count, len(w.edges) - 1)
            s.front_end = s.record_start + cycle * w.edges[-1] + w.edges[s.front_row + 1]
            s.front_count += 1
            if s.front_count > s.rows_in_all:
                s.front = np.inf


@part
def _count_wait(jumps: Records, jump_counts: Records, wait_counts: Records, s: Any, wait: float) -> None:
    row = s.front_row
    if wait == np.inf:
        wait_counts[-1, row] += 1
        return
    for j in range(jumps.shape[1]):
        if jumps[row, j] > wait + s.slack:
            jump_counts[row, j, 0] += 1
            break
        if jumps[row, j] >= wait - s.slack:
            jump_counts[row, j, 1] += 1
            return
    octaves = math.log2(max((wait - s.slack) / s.shortest_wait, 1.0))
    wait_counts[min(math.ceil(octaves * s.bins_per_octave), len(wait_counts) - 2), row] += 1


# From segment to segment.


@part
def _restart(w: World, s: Any, rng: Generator) -> None:
    s.now = s.leg_start = s.arrival_clock = s.service_clock = s.patience_clock = 0.0
    s.last_service = s.earma_memory = -1.0
    s.leg = s.cycle = s.segment = s.rows_begun = s.busy = s.head = s.tail = s.unarmed = s.full = 0
    s.front, s.running, s.servers = np.inf, 1, w.segments[0].servers
    _open_segment(w, s)
    _restart_arrivals(w, s, rng)
    _tidy_line(w, s, s.initial)


@_hot_part
def _restart_arrivals(w: World, s: Any, rng: Generator) -> None:
    """Put the arrival process in its stationary state."""
    law = w.laws[w.segments[s.segment].arrival]
    if law.phased:
        s.arrival_phase = _move(w, rng, law.entry).target
        s.arrival_due = s.arrival_clock + _stay(w, rng, s.arrival_phase)
    else:
        s.arrival_phase, s.last_gap = NONE, _take(w, s, law.long_pool)
        s.arrival_due = s.arrival_clock + rng.random() * s.last_gap


@_hot_part
def _open_segment(w: World, s: Any) -> None:
    leg, segment = w.legs[s.leg], w.segments[s.segment]
    s.since, s.boundary = s.now, s.leg_start + s.cycle * leg.length + segment.end
    s.slack = GRID_ROUNDING * w.edges[-1] + CLOCK_ROUNDING * s.now
    s.role, s.row, s.row_opening = leg.role, len(w.tallies) - 1, 0
    if leg.role == RECORDING:
        if s.rows_begun == 0:
            s.record_start, s.rows_in_all, s.full = s.now, leg.cycles * (len(w.edges) - 1), 0
        s.row, s.row_opening = segment.row, segment.opens_row
        s.rows_begun += segment.opens_row


@_hot_part
def _cross_boundary(w: World, s: Any, rng: Generator) -> None:
    old, leg = w.segments[s.segment], w.legs[s.leg]
    s.arrival_clock += (s.now - s.since) * old.rate
    s.service_clock += (s.now - s.since) / old.service_scale
    s.patience_clock += (s.now - s.since) / old.patience_scale
    s.segment += 1
    if s.segment == leg.stop:
        s.segment, s.cycle = leg.first, s.cycle + 1
        if s.cycle == leg.cycles:
            leg.heads = s.waiting + s.busy
            s.leg, s.cycle, s.leg_start = s.leg + 1, 0, s.now
            if s.leg == len(w.legs):
                _close_for_ever(w, s)
                return
            s.segment = w.legs[s.leg].first
    _open_segment(w, s)
    # What ends at this very instant ends before anything changes.
    while s.timers and (w.patiences[0].due - s.patience_clock) * old.patience_scale <= s.slack:
        _patience_due(w, s, rng)
    while s.busy and (w.services[0].due - s.service_clock) * old.service_scale <= s.slack:
        _service_due(w, s, rng)
    new = w.segments[s.segment]
    if new.arrival != old.arrival or new.service != old.service or new.patience != old.patience:
        _change_shapes(w, s, rng, old, new)
    if new.servers < s.servers:
        _end_shifts(w, s, rng, new)
    s.servers = new.servers
    for place in range(s.busy if new.is_after else 0):
        w.tallies[len(w.tallies) - 2].work_left += _service_left(w, s, place)


@part
def _change_shapes(w: World, s: Any, rng: Generator, old: Any, new: Any) -> None:
    if new.arrival_map != NO_MAP:
        s.arrival_phase = _move(w, rng, s.arrival_phase + new.arrival_map).target
        s.arrival_due = s.arrival_clock + _stay(w, rng, s.arrival_phase)
    elif new.arrival != old.arrival:
        _restart_arrivals(w, s, rng)
    if new.service_map != NO_MAP:
        for i in range(s.busy):
            phase = _move(w, rng, w.services[i].tag + new.service_map).target
            _push(w.services, i, s.service_clock + _stay(w, rng, phase), phase)
        s.steps += s.busy
    if new.patience_map != NO_MAP:
        for place in range(s.head, s.tail):
            customer = w.line[place]
            customer.phase = _move(w, rng, customer.phase + new.patience_map).target
            customer.due = s.patience_clock + _stay(w, rng, customer.phase)
        _tidy_line(w, s, 0)
    elif (new.patience == NONE) != (old.patience == NONE):
        s.unarmed = s.waiting
        _tidy_line(w, s, 0)


@part
def _end_shifts(w: World, s: Any, rng: Generator, new: Any) -> None:
    # Each busy server in turn leaves with the chance: leavers still to find, over servers still to ask.
    asked = s.servers if new.rule == RANDOM else s.busy
    leavers, busy = asked - new.servers, s.busy
    if leavers <= 0:
        return
    s.busy = 0
    for i in range(busy):
        if rng.random() * (asked - i) < leavers:
            leavers -= 1
            if new.rule != PREEMPTIVE:
                w.tallies[s.row].overtime += _service_left(w, s, i)
        else:
            _push(w.services, s.busy, w.services[i].due, w.services[i].tag)
            s.busy += 1
    s.steps += busy
    if new.rule == PREEMPTIVE:
        _tidy_line(w, s, busy - s.busy)


@part
def _close_for_ever(w: World, s: Any) -> None:
    """End a replication in which no server will come again: all who can give up will."""
    _offer_server(w, s, np.inf, np.inf)
    for place in range(s.head, s.tail):
        if w.line[place].row != GONE and w.line[place].due < np.inf:
            w.tallies[w.line[place].row].abandoned += 1
    s.running, s.done = 0, s.done + 1
