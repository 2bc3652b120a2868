"""The event loop of the simulator.

Arrivals, and each class's service and patience, run on a clock that counts work, so a change of speed moves no timer.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from grand_kernels.common.jit import kernel, part
from grand_kernels.simulation.boundaries import cross_boundary, restart
from grand_kernels.simulation.customers import (
    admit,
    arrival_due,
    arrive,
    patience_due,
    serve_head,
    service_due,
    start_patience,
)
from grand_kernels.simulation.draws import hot_part
from grand_kernels.simulation.observing import observe, offer_server
from grand_kernels.simulation.records import (
    CLOCK_ROUNDING,
    CROWDED,
    DRAINING,
    FINISHED,
    NONE,
    PAUSED,
    POOL_DRY,
    More,
    World,
)
from grand_kernels.simulation.visits import chat_pace, class_count, draw_class, return_due


@kernel
def advance(w: World, more: More | None, rng: Generator, steps: int) -> int:
    """Simulate for about `steps` steps, or until the caller must refill a pool or lengthen the line."""
    return _loop(w, w.state[0], more, rng, steps)


@part
def _loop(w: World, s: Any, more: More | None, rng: Generator, steps: int) -> int:
    # One step takes at most one value from each pool.
    s.steps = 0
    while s.steps < steps:
        s.steps += 1
        if s.dry != NONE:
            return POOL_DRY
        if 2 * (s.waiting + s.busy + s.away + 1) > w.line.shape[1]:
            return CROWDED
        if not s.running:
            if s.done == s.replications:
                return FINISHED
            restart(w, s, more, rng)
        elif _catch_up(w, s, more, rng):
            continue
        elif s.waiting and s.busy < s.places:
            serve_head(w, s, more, rng)
        else:
            if not (s.row_opening and _ends_at_once(w, s)):
                observe(w, s, more)
            if s.role == DRAINING and _is_drained(w, s, more):
                s.running, s.done = 0, s.done + 1
            else:
                _next_event(w, s, more, rng)
    return PAUSED


@hot_part
def _catch_up(w: World, s: Any, more: More | None, rng: Generator) -> bool:
    """Make one of the draws that many customers need at one instant, if any is left."""
    for k in range(class_count(w, more)):
        lane = w.lanes[k]
        if lane.unarmed:
            lane.unarmed -= 1
            start_patience(w, s, rng, k, lane.head + lane.unarmed)
            return True
    if more is not None:  # noqa: SIM102 (numba drops only a branch on `more` alone)
        if s.coming:
            s.coming -= 1
            admit(w, s, more, rng, draw_class(w, s, rng), w.tallies.shape[1] - 1)
            return True
    return False


@part
def _ends_at_once(w: World, s: Any) -> bool:
    """Whether a service or a patience of no length began as this segment did."""
    for k in range(len(w.lanes)):
        lane = w.lanes[k]
        if lane.busy and w.services[k, 0].due <= lane.service_clock:
            return True
        if lane.waiting and lane.timers and w.patiences[k, 0].due <= lane.patience_clock:
            return True
    return False


@hot_part
def _is_drained(w: World, s: Any, more: More | None) -> bool:
    """Whether all is known about the customers of the recorded rows, the virtual ones too."""
    if more is None:
        return not s.full
    if w.segments[s.segment].is_after:
        return not (s.unsettled or s.full or (s.chatting and s.busy))
    if s.unsettled:
        return False
    for k in range(len(w.lanes)):
        if w.lanes[k].front < np.inf and s.now - s.leg_start < 2 * s.longest_wait:
            return False
        offer_server(w, s, k, np.inf, s.now)  # Higher classes may leave no server to a low one for ages.
    return True


@hot_part
def _next_event(w: World, s: Any, more: More | None, rng: Generator) -> None:
    segment, arriving = w.segments[s.segment], s.role != DRAINING
    arrival, comeback, pace = np.inf, np.inf, 1.0
    finish, finisher, give_up, leaver = _first_timers(w, s, more)
    if more is not None:
        arriving = not segment.is_after  # Later customers may overtake, or slow a chat.
        if s.away and arriving:
            comeback = more.away[0].due - s.since
        if s.chatting and s.busy:
            pace = chat_pace(s, more)
            finish = s.now - s.since + (finish - s.worked) / pace
    if s.rate > 0 and arriving:
        arrival = (s.arrival_due - s.arrival_clock) / s.rate
    first = min(arrival, finish, give_up)
    if more is not None:
        first = min(first, comeback)
    crossing = s.since + first >= s.boundary - s.slack
    time = s.boundary if crossing else max(s.since + first, s.now)
    for k in range(class_count(w, more)):
        tally = w.tallies[k, s.row]
        tally.queue_time += w.lanes[k].waiting * (time - s.now)
        tally.busy_time += w.lanes[k].busy * (time - s.now)
    if more is not None:
        s.worked += pace * (time - s.now)
        for k in range(len(w.lanes) if segment.is_after and s.chatting and s.busy else 0):
            w.tallies[k, -2].work_left += min(s.servers / s.busy, 1.0) * w.lanes[k].busy * (time - s.now)
    s.now = time
    if crossing:
        cross_boundary(w, s, more, rng)
    elif give_up <= first + CLOCK_ROUNDING * time:
        patience_due(w, s, more, rng, leaver)
    elif finish <= first + CLOCK_ROUNDING * time:
        service_due(w, s, more, rng, finisher)
    else:
        newcomer = _newcomer(w, s, more, rng, comeback <= first)
        if newcomer != NONE:
            arrive(w, s, more, rng, newcomer)


@hot_part
def _first_timers(w: World, s: Any, more: More | None) -> tuple[float, int, float, int]:
    """When the first service is due, and of which class; then the first patience. Both from the segment's start."""
    finish, finisher, give_up, leaver = np.inf, 0, np.inf, 0
    for k in range(class_count(w, more)):
        lane, own = w.lanes[k], w.class_segments[k, s.segment]
        if lane.busy:
            due = (w.services[k, 0].due - lane.service_clock) * own.service_scale
            if k == 0 or due < finish:
                finish, finisher = due, k
        if lane.waiting and lane.timers:
            due = (w.patiences[k, 0].due - lane.patience_clock) * own.patience_scale
            if k == 0 or due < give_up:
                give_up, leaver = due, k
    return finish, finisher, give_up, leaver


@hot_part
def _newcomer(w: World, s: Any, more: More | None, rng: Generator, from_away: bool) -> int:
    """The class of the customer whom this event brings, or NONE."""
    if more is None:
        return 0 if arrival_due(w, s, rng) else NONE
    if not from_away:
        return draw_class(w, s, rng) if arrival_due(w, s, rng) else NONE
    k = return_due(w, s, more, rng)
    if k != NONE:
        w.tallies[k, s.row].returns += 1
    return k
