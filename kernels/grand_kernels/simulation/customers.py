"""What happens to a customer: they arrive, wait, give up or are served."""

from typing import Any

import numpy as np
from numpy.random import Generator

from grand_kernels.common.jit import part
from grand_kernels.simulation.draws import (
    draw,
    draw_move,
    draw_stay,
    hot_part,
    mean_of_later_phases,
    push,
    replace_top,
)
from grand_kernels.simulation.observing import offer_server
from grand_kernels.simulation.records import GONE, NONE, REDIAL, REVISIT, More, World
from grand_kernels.simulation.visits import balks, begin_visit, end_visit, in_phase, may_return, phase_of


@hot_part
def arrival_due(w: World, s: Any, rng: Generator) -> bool:
    """Set the arrival process's next event, and say whether the present one brings a customer."""
    if s.to_come:
        s.to_come -= 1
        place_next_arrival(s, rng)
        return True
    if s.arrival_phase != NONE:
        move = draw_move(w, rng, s.arrival_phase)
        s.arrival_phase = move.target
        s.arrival_due += draw_stay(w, rng, move.target)
        return move.fires != 0
    segment = w.segments[s.segment]
    if segment.repeat_gap == 0 or rng.random() >= segment.repeat_gap:
        s.last_gap = draw(w, s, rng, w.laws[segment.arrival])[0]
    s.arrival_due += s.last_gap
    return True


@hot_part
def place_next_arrival(s: Any, rng: Generator) -> None:
    """The first of those `to_come`, who are spread uniformly from the last arrival to `count_end`."""
    if s.to_come:
        s.arrival_due -= (s.count_end - s.arrival_due) * np.expm1(-rng.standard_exponential() / s.to_come)
    else:
        s.arrival_due = np.inf


@hot_part
def arrive(w: World, s: Any, more: More | None, rng: Generator, k: int) -> None:
    tally = w.tallies[k, s.row]
    tally.arrivals += 1
    if s.busy >= s.places:
        blocked = s.waiting >= w.segments[s.segment].room
        if blocked or balks(w, s, more, rng):
            tally.blocked += blocked
            tally.balked += not blocked
            may_return(w, s, more, rng, k, REDIAL, s.now)
            return
    if more is not None:
        s.unsettled += s.row < w.tallies.shape[1] - 1
    admit(w, s, more, rng, k, s.row)


@hot_part
def admit(w: World, s: Any, more: More | None, rng: Generator, k: int, row: int) -> None:
    if s.busy < s.places:
        w.tallies[k, row].served += 1
        w.tallies[k, row].served_within += 1
        _start_service(w, s, more, rng, k, row, s.now)
        return
    lane = w.lanes[k]
    if lane.waiting == 0:
        lane.head = lane.tail = lane.timers = 0
    elif lane.tail == w.line.shape[1]:
        tidy_line(w, s, k, 0)
    w.line[k, lane.tail].arrived, w.line[k, lane.tail].row = s.now, row
    start_patience(w, s, rng, k, lane.tail)
    lane.tail += 1
    lane.waiting += 1
    s.waiting += 1


@hot_part
def start_patience(w: World, s: Any, rng: Generator, k: int, place: int) -> None:
    own, lane, customer = w.class_segments[k, s.segment], w.lanes[k], w.line[k, place]
    customer.due, customer.phase = np.inf, NONE
    if own.patience != NONE:
        work, customer.phase = draw(w, s, rng, w.laws[own.patience])
        customer.due = lane.patience_clock + (s.now - s.since) / own.patience_scale + work
        push(w.patiences[k], lane.timers, customer.due, place)
        lane.timers += 1


@hot_part
def time_worked(s: Any, more: More | None) -> float:
    """How far the segment has brought a service that lasts through it."""
    if more is not None:  # noqa: SIM102 (numba drops only a branch on `more` alone)
        if s.chatting:
            return s.worked
    return s.now - s.since


@hot_part
def _start_service(
    w: World, s: Any, more: More | None, rng: Generator, k: int, row: int, arrived: float
) -> None:
    segment, own, lane = w.segments[s.segment], w.class_segments[k, s.segment], w.lanes[k]
    work, phase = draw(w, s, rng, w.laws[own.service])
    if segment.repeat_service > 0:
        if s.last_service >= 0 and rng.random() < segment.repeat_service:
            work = s.last_service
        s.last_service = work
    elif segment.earma_beta < 1:  # Pang and Whitt (2012), (32).
        memory = s.earma_memory if s.earma_memory >= 0 else rng.standard_exponential()
        s.earma_memory = segment.earma_rho * memory + work * (rng.random() >= segment.earma_rho)
        work = segment.earma_beta * work + memory * (rng.random() >= segment.earma_beta)
    if segment.is_after and not s.chatting:
        w.tallies[k, -2].work_left += (work + mean_of_later_phases(w, phase)) * own.service_scale
    due = lane.service_clock + time_worked(s, more) / own.service_scale + work
    push(w.services[k], lane.busy, due, begin_visit(s, more, k, row, arrived, phase))
    lane.busy += 1
    s.busy += 1


@hot_part
def serve_head(w: World, s: Any, more: More | None, rng: Generator) -> None:
    k = 0
    if more is not None:
        while not w.lanes[k].waiting:
            offer_server(w, s, k, s.now, s.now)
            k += 1
    lane = w.lanes[k]
    while w.line[k, lane.head].row == GONE:
        lane.head += 1
    customer = w.line[k, lane.head]
    lane.head += 1
    lane.waiting -= 1
    s.waiting -= 1
    tally, wait = w.tallies[k, customer.row], s.now - customer.arrived
    tally.served += 1
    tally.served_wait += wait
    tally.served_within += wait <= lane.within + s.slack
    offer_server(w, s, k, customer.arrived, s.now)
    _start_service(w, s, more, rng, k, customer.row, customer.arrived)


@hot_part
def service_due(w: World, s: Any, more: More | None, rng: Generator, k: int) -> None:
    lane, heap = w.lanes[k], w.services[k]
    due, tag = heap[0].due, heap[0].tag
    if phase_of(more, tag) != NONE:
        move = draw_move(w, rng, phase_of(more, tag))
        if not move.fires:
            replace_top(
                heap, lane.busy, due + draw_stay(w, rng, move.target), in_phase(more, tag, move.target)
            )
            return
    lane.busy -= 1
    s.busy -= 1
    replace_top(heap, lane.busy, heap[lane.busy].due, heap[lane.busy].tag)
    if more is not None:
        end_visit(w, s, more, tag, s.now)
        may_return(w, s, more, rng, k, REVISIT, s.now)


@hot_part
def patience_due(w: World, s: Any, more: More | None, rng: Generator, k: int) -> None:
    lane, heap = w.lanes[k], w.patiences[k]
    place = heap[0].tag
    if place >= lane.head:  # The timers of those since served are left to run out.
        customer = w.line[k, place]
        if customer.phase != NONE:
            move = draw_move(w, rng, customer.phase)
            if not move.fires:
                customer.due, customer.phase = customer.due + draw_stay(w, rng, move.target), move.target
                replace_top(heap, lane.timers, customer.due, place)
                return
        w.tallies[k, s.row].abandonments += 1
        tally = w.tallies[k, customer.row]
        tally.abandoned += 1
        tally.abandoned_within += s.now - customer.arrived <= lane.within + s.slack
        if more is not None:
            s.unsettled -= customer.row < w.tallies.shape[1] - 1
            may_return(w, s, more, rng, k, REDIAL, s.now)
        customer.row = GONE
        lane.waiting -= 1
        s.waiting -= 1
    lane.timers -= 1
    replace_top(heap, lane.timers, heap[lane.timers].due, heap[lane.timers].tag)


@part
def tidy_line(w: World, s: Any, k: int, joining: int) -> None:
    """Close the gaps in a class's line, and put at its head `joining` customers who belong to no row."""
    lane, line, kept = w.lanes[k], w.line[k], 0
    for place in range(lane.head, lane.tail):
        if line[place].row != GONE:
            line[kept] = line[place]
            kept += 1
    lane.head, lane.tail, lane.waiting, lane.timers = 0, kept + joining, kept + joining, 0
    for place in range(lane.tail - 1, -1, -1):
        if place >= joining:
            line[place] = line[place - joining]
        else:
            line[place].arrived, line[place].row = 0.0, w.tallies.shape[1] - 1
    lane.unarmed += joining
    s.waiting += joining
    for place in range(lane.unarmed, lane.tail):
        push(w.patiences[k], lane.timers, line[place].due, place)
        lane.timers += 1
    s.steps += lane.tail
