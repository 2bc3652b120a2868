"""From segment to segment: changes of shape and of staff, and the start and end of a run."""

from typing import Any

import numpy as np
from numpy.random import Generator

from grand_kernels.common.jit import part
from grand_kernels.simulation.customers import (
    patience_due,
    place_next_arrival,
    service_due,
    tidy_line,
    time_worked,
)
from grand_kernels.simulation.draws import (
    draw_later_phases,
    draw_move,
    draw_stay,
    hot_part,
    mean_of_later_phases,
    push,
    take,
)
from grand_kernels.simulation.observing import offer_server
from grand_kernels.simulation.records import (
    CLOCK_ROUNDING,
    DRAWN,
    GONE,
    GRID_ROUNDING,
    NO_MAP,
    NONE,
    PREEMPTIVE,
    RANDOM,
    RECORDING,
    More,
    World,
)
from grand_kernels.simulation.visits import class_count, end_visit, finish_off_duty, in_phase, phase_of


@part
def restart(w: World, s: Any, more: More | None, rng: Generator) -> None:
    s.now = s.leg_start = s.arrival_clock = 0.0
    s.last_service = s.earma_memory = -1.0
    s.leg = s.cycle = s.segment = s.rows_begun = s.busy = s.waiting = s.full = 0
    s.away = s.unsettled = s.visits = s.to_come = 0
    s.running, s.free_visit = 1, NONE
    for k in range(len(w.lanes)):
        lane = w.lanes[k]
        lane.busy = lane.waiting = lane.head = lane.tail = lane.unarmed = lane.timers = 0
        lane.service_clock, lane.patience_clock, lane.front = 0.0, 0.0, np.inf
    _set_staff(s, more, w.segments[0].servers)
    _open_segment(w, s)
    _restart_arrivals(w, s, rng)
    _open_arrivals(w, s, rng)
    if more is None:
        tidy_line(w, s, 0, s.initial)
    else:
        s.coming = s.initial


@hot_part
def _set_staff(s: Any, more: More | None, servers: int) -> None:
    s.servers = s.places = servers
    if more is not None:
        s.places *= len(more.multiples) - 1


@hot_part
def _restart_arrivals(w: World, s: Any, rng: Generator) -> None:
    """Put the arrival process in its stationary state."""
    law = w.laws[w.segments[s.segment].arrival]
    if law.phased:
        s.arrival_phase = draw_move(w, rng, law.entry).target
        s.arrival_due = s.arrival_clock + draw_stay(w, rng, s.arrival_phase)
    else:
        s.arrival_phase, s.last_gap = NONE, take(w, s, law.long_pool)
        s.arrival_due = s.arrival_clock + rng.random() * s.last_gap


@hot_part
def _open_segment(w: World, s: Any) -> None:
    leg, segment = w.legs[s.leg], w.segments[s.segment]
    s.since, s.boundary, s.worked = s.now, s.leg_start + s.cycle * leg.length + segment.end, 0.0
    s.slack = GRID_ROUNDING * w.edges[-1] + CLOCK_ROUNDING * s.now
    s.role, s.row, s.row_opening = leg.role, w.tallies.shape[1] - 1, 0
    if leg.role == RECORDING:
        if s.rows_begun == 0:
            s.record_start, s.rows_in_all, s.full = s.now, leg.cycles * (len(w.edges) - 1), 0
        s.row, s.row_opening = segment.row, segment.opens_row
        s.rows_begun += segment.opens_row


@hot_part
def _open_arrivals(w: World, s: Any, rng: Generator) -> None:
    segment = w.segments[s.segment]
    if segment.draw != NONE:
        s.drawn = take(w, s, segment.draw)
    s.rate = segment.rate
    if segment.factors != NONE:
        s.rate *= s.drawn if segment.factors == DRAWN else w.factors[segment.factors + int(s.drawn)]
    if segment.count != NONE:
        s.arrival_due, s.count_end, s.to_come = (
            s.arrival_clock,
            s.arrival_clock + segment.count,
            segment.count,
        )
        place_next_arrival(s, rng)


@hot_part
def cross_boundary(w: World, s: Any, more: More | None, rng: Generator) -> None:
    before, leg, classes = s.segment, w.legs[s.leg], class_count(w, more)
    s.arrival_clock += (s.now - s.since) * s.rate
    for k in range(classes):
        w.lanes[k].service_clock += time_worked(s, more) / w.class_segments[k, before].service_scale
        w.lanes[k].patience_clock += (s.now - s.since) / w.class_segments[k, before].patience_scale
    s.segment += 1
    if s.segment == leg.stop:
        s.segment, s.cycle = leg.first, s.cycle + 1
        if s.cycle == leg.cycles:
            leg.heads = s.waiting + s.busy + s.away
            s.leg, s.cycle, s.leg_start = s.leg + 1, 0, s.now
            if s.leg == len(w.legs):
                _close_for_ever(w, s)
                return
            s.segment = w.legs[s.leg].first
    _open_segment(w, s)
    _open_arrivals(w, s, rng)
    for k in range(classes):  # What ends at this very instant ends before anything changes.
        lane, old = w.lanes[k], w.class_segments[k, before]
        while lane.timers and (w.patiences[k, 0].due - lane.patience_clock) * old.patience_scale <= s.slack:
            patience_due(w, s, more, rng, k)
        while lane.busy and (w.services[k, 0].due - lane.service_clock) * old.service_scale <= s.slack:
            service_due(w, s, more, rng, k)
    segment = w.segments[s.segment]
    if segment.arrival != w.segments[before].arrival:
        _change_arrivals(w, s, rng, segment.arrival_map)
    for k in range(classes):
        old, new = w.class_segments[k, before], w.class_segments[k, s.segment]
        if new.service != old.service or new.patience != old.patience:
            _change_shapes(w, s, more, rng, k, old, new)
    if segment.servers < s.servers:
        _end_shifts(w, s, more, rng, segment)
    _set_staff(s, more, segment.servers)
    for k in range(classes if segment.is_after and not s.chatting else 0):
        for place in range(w.lanes[k].busy):
            w.tallies[k, -2].work_left += _service_left(w, s, more, k, place)


@part
def _service_left(w: World, s: Any, more: More | None, k: int, place: int) -> float:
    """At the start of a segment, and at its speed."""
    timer = w.services[k, place]
    work = timer.due - w.lanes[k].service_clock + mean_of_later_phases(w, phase_of(more, timer.tag))
    return work * w.class_segments[k, s.segment].service_scale


@part
def _change_arrivals(w: World, s: Any, rng: Generator, arrival_map: int) -> None:
    if arrival_map == NO_MAP:
        _restart_arrivals(w, s, rng)
    else:
        s.arrival_phase = draw_move(w, rng, s.arrival_phase + arrival_map).target
        s.arrival_due = s.arrival_clock + draw_stay(w, rng, s.arrival_phase)


@part
def _change_shapes(w: World, s: Any, more: More | None, rng: Generator, k: int, old: Any, new: Any) -> None:
    lane, services = w.lanes[k], w.services[k]
    if new.service_map != NO_MAP:
        for i in range(lane.busy):
            tag = services[i].tag
            phase = draw_move(w, rng, phase_of(more, tag) + new.service_map).target
            push(services, i, lane.service_clock + draw_stay(w, rng, phase), in_phase(more, tag, phase))
        s.steps += lane.busy
    if new.patience_map != NO_MAP:
        for place in range(lane.head, lane.tail):
            customer = w.line[k, place]
            customer.phase = draw_move(w, rng, customer.phase + new.patience_map).target
            customer.due = lane.patience_clock + draw_stay(w, rng, customer.phase)
        tidy_line(w, s, k, 0)
    elif (new.patience == NONE) != (old.patience == NONE):
        lane.unarmed = lane.waiting
        tidy_line(w, s, k, 0)


@part
def _end_shifts(w: World, s: Any, more: More | None, rng: Generator, new: Any) -> None:
    # Each busy server in turn leaves with the chance: leavers still to find, over servers still to ask.
    asked = s.servers if new.rule == RANDOM else s.busy
    leavers, each, fuller = asked - new.servers, 1, 0
    if s.chatting:
        each, fuller = _chats_of_leavers(s, rng, new)
        asked, leavers = s.busy, (s.servers - new.servers) * each + fuller
        if new.rule == PREEMPTIVE:
            leavers = s.busy - s.places // s.servers * new.servers
    if leavers <= 0:
        return
    s.steps += s.busy
    gone = 0
    for k in range(class_count(w, more)):
        lane, services = w.lanes[k], w.services[k]
        busy, lane.busy = lane.busy, 0
        for i in range(busy):
            if rng.random() * asked >= leavers - gone:
                push(services, lane.busy, services[i].due, services[i].tag)
                lane.busy += 1
            else:
                _leave_duty(w, s, more, rng, k, i, gone)
                gone += 1
            asked -= 1
        if new.rule == PREEMPTIVE:
            tidy_line(w, s, k, busy - lane.busy)
    s.busy -= gone
    if more is not None:  # noqa: SIM102 (numba drops only a branch on `more` alone)
        if new.rule != PREEMPTIVE:
            finish_off_duty(w, s, more, rng, gone, each, fuller)


@hot_part
def _chats_of_leavers(s: Any, rng: Generator, new: Any) -> tuple[int, int]:
    """The chats that each server has at least, and how many of those who leave have one more."""
    each, fuller = divmod(s.busy, s.servers)
    if new.rule != RANDOM:
        return each, max(fuller - new.servers, 0)
    leaving = 0
    for i in range(fuller):
        leaving += rng.random() * (s.servers - i) < s.servers - new.servers - leaving
    return each, leaving


@hot_part
def _leave_duty(w: World, s: Any, more: More | None, rng: Generator, k: int, place: int, gone: int) -> None:
    """For the service at `place` in its heap, which is number `gone` of those that leave now."""
    preempted = w.segments[s.segment].rule == PREEMPTIVE
    if more is None:
        w.tallies[k, s.row].overtime += 0.0 if preempted else _service_left(w, s, more, k, place)
    else:
        timer = w.services[k, place]
        work = timer.due - w.lanes[k].service_clock + draw_later_phases(w, rng, more.visits[timer.tag].phase)
        left = work * w.class_segments[k, s.segment].service_scale
        if preempted:
            end_visit(w, s, more, timer.tag, s.now + left * more.multiples[-1])
        else:
            more.leaving[gone].due, more.leaving[gone].tag = left, timer.tag


@part
def _close_for_ever(w: World, s: Any) -> None:
    """End a replication in which no server will come again: all who can give up will."""
    for k in range(len(w.lanes)):
        offer_server(w, s, k, np.inf, np.inf)
        for place in range(w.lanes[k].head, w.lanes[k].tail):
            customer = w.line[k, place]
            if customer.row != GONE and customer.due < np.inf:
                w.tallies[k, customer.row].abandoned += 1
    s.running, s.done = 0, s.done + 1
