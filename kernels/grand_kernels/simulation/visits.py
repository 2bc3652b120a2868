"""What `more` adds: classes, balking, returns, chats and the length of a stay."""

from typing import Any

from numpy.random import Generator

from grand_kernels.common.jit import part
from grand_kernels.simulation.draws import draw, hot_part, push, replace_top
from grand_kernels.simulation.records import COMING_BACK, NONE, REVISIT, WAYS_AWAY, More, World


@hot_part
def class_count(w: World, more: More | None) -> int:
    if more is None:
        return 1
    return len(w.lanes)


@hot_part
def draw_class(w: World, s: Any, rng: Generator) -> int:
    k, last = 0, len(w.lanes) - 1
    if last:
        chance = rng.random()
        while k < last and w.class_segments[k, s.segment].shares <= chance:
            k += 1
    return k


@hot_part
def balks(w: World, s: Any, more: More | None, rng: Generator) -> bool:
    if more is None:
        return False
    chance = more.balking[w.segments[s.segment].stage, min(s.waiting, more.balking.shape[1] - 1)]
    return bool(chance > 0 and rng.random() < chance)


# Returns.


@hot_part
def may_return(w: World, s: Any, more: More | None, rng: Generator, k: int, way: int, leaves: float) -> None:
    """The time away is drawn in a step of its own, since many may leave in one and a pool lasts for only one draw."""
    if more is not None:
        chance = more.returns[w.segments[s.segment].stage, way].chance
        if chance > 0 and rng.random() < chance:
            push(more.away, s.away, leaves, k * WAYS_AWAY + way)
            s.away += 1


@hot_part
def return_due(w: World, s: Any, more: More, rng: Generator) -> int:
    """The class of the customer who comes back now, or NONE."""
    k, way = divmod(more.away[0].tag, WAYS_AWAY)
    if way != COMING_BACK:
        after = more.returns[w.segments[s.segment].stage, way]
        if after.law != NONE:  # Overtime may end in a later horizon, which has no revisits.
            due = s.now + after.scale * draw(w, s, rng, w.laws[after.law])[0]
            replace_top(more.away, s.away, due, k * WAYS_AWAY + COMING_BACK)
            return NONE
    s.away -= 1
    replace_top(more.away, s.away, more.away[s.away].due, more.away[s.away].tag)
    return k if way == COMING_BACK else NONE


# Customers in service.


@hot_part
def begin_visit(s: Any, more: More | None, k: int, row: int, arrived: float, phase: int) -> int:
    """The tag of its timer."""
    if more is None:
        return phase
    place = s.free_visit
    if place == NONE:
        place, s.visits = s.visits, s.visits + 1
    else:
        s.free_visit = more.visits[place].row
    visit = more.visits[place]
    visit.arrived, visit.started, visit.row, visit.phase, visit.lane = arrived, s.now, row, phase, k
    return place


@hot_part
def phase_of(more: More | None, tag: int) -> int:
    if more is None:
        return tag
    return more.visits[tag].phase


@hot_part
def in_phase(more: More | None, tag: int, phase: int) -> int:
    """The tag of a service that moves to `phase`."""
    if more is None:
        return phase
    more.visits[tag].phase = phase
    return tag


@hot_part
def end_visit(w: World, s: Any, more: More, tag: int, ends: float) -> None:
    visit = more.visits[tag]
    tally = w.tallies[visit.lane, visit.row]
    tally.served_work += ends - visit.started
    tally.long_stays += ends - visit.arrived > s.stay_limit + s.slack
    s.unsettled -= visit.row < w.tallies.shape[1] - 1
    visit.row, s.free_visit = s.free_visit, tag


@hot_part
def chat_pace(s: Any, more: More) -> float:
    """How fast each chat goes, where one alone at the usual service time goes at 1."""
    fewest, fuller = divmod(s.busy, s.servers)
    speed = (s.servers - fuller) * fewest / more.multiples[fewest]
    if fuller:
        speed += fuller * (fewest + 1) / more.multiples[fewest + 1]
    return speed / s.busy


@part
def finish_off_duty(w: World, s: Any, more: More, rng: Generator, count: int, each: int, fuller: int) -> None:
    """Deal the first `count` of `more.leaving` to servers who leave: `each` apiece, and one more to `fuller`."""
    leaving = more.leaving
    for i in range(count if s.chatting else 0):
        _swap(leaving[i], leaving[i + int(rng.random() * (count - i))])
    first = 0
    while first < count:
        stop = first + each + (fuller > 0)
        ends, done, overtime = s.now, 0.0, 0.0
        for i in range(first, stop):
            for other in range(i + 1, stop):
                if leaving[other].due < leaving[i].due:
                    _swap(leaving[i], leaving[other])
            time = (leaving[i].due - done) * more.multiples[stop - i]
            ends, done, overtime = ends + time, leaving[i].due, overtime + time / (stop - i)
            k = more.visits[leaving[i].tag].lane
            w.tallies[k, s.row].overtime += overtime
            end_visit(w, s, more, leaving[i].tag, ends)
            may_return(w, s, more, rng, k, REVISIT, ends)
        first, fuller = stop, fuller - 1


@hot_part
def _swap(one: Any, other: Any) -> None:
    one.due, one.tag, other.due, other.tag = other.due, other.tag, one.due, one.tag
