"""What is seen: the state at the start of each row, and the virtual wait.

The virtual wait needs no extra customers. While all servers are busy, a virtual customer who arrives at t would take
the first server that is offered to someone of their class who came after t, to a lower class, or to nobody. So each
such offer settles V(t) for a whole stretch of t, whatever the arrival process and the rule at the end of a shift.
"""

import math
from typing import Any

import numpy as np

from grand_kernels.common.jit import part
from grand_kernels.simulation.draws import hot_part
from grand_kernels.simulation.records import RECORDING, More, Records, World
from grand_kernels.simulation.visits import class_count


@hot_part
def observe(w: World, s: Any, more: More | None) -> None:
    """Take note of the state, once all that happens at this instant has happened."""
    full = s.busy >= s.places
    if s.full and not full:
        for k in range(class_count(w, more)):
            offer_server(w, s, k, s.now, s.now)
            w.lanes[k].front = np.inf
    elif full and not s.full and s.role == RECORDING:
        for k in range(class_count(w, more)):
            lane = w.lanes[k]
            lane.front, lane.front_count = s.now, s.rows_begun
            lane.front_row, lane.front_opening = s.row, s.row_opening
            lane.front_end = s.record_start + s.cycle * w.edges[-1] + w.edges[s.row + 1]
    s.full = full
    if s.row_opening:
        s.row_opening = 0
        _count_present(w, len(w.tallies) - 1, s.row, s.waiting, s.busy)
        if more is not None:
            for k in range(len(w.tallies) - 1):
                _count_present(w, k, s.row, w.lanes[k].waiting, w.lanes[k].busy)


@hot_part
def _count_present(w: World, table: int, row: int, waiting: int, busy: int) -> None:
    tally = w.tallies[table, row]
    tally.queue += waiting
    tally.queue_squared += waiting * waiting
    tally.busy += busy
    tally.busy_squared += busy * busy
    w.length_counts[table, min(waiting, w.length_counts.shape[1] - 1), row] += 1


@hot_part
def offer_server(w: World, s: Any, k: int, until: float, start: float) -> None:
    """The virtual customers of the class who came before `until` and still wait would begin service at `start`."""
    lane = w.lanes[k]
    while lane.front < until:
        tally, stop = w.tallies[k, lane.front_row], min(until, lane.front_end)
        if lane.front_opening and start - lane.front > s.slack:
            tally.delayed += 1
            tally.late += start - lane.front > lane.within + s.slack
            _count_wait(w.jumps, w.jump_counts[k], w.wait_counts[k], s, lane.front_row, start - lane.front)
        tally.delay_time += stop - lane.front
        tally.late_time += max(min(stop, start - lane.within) - lane.front, 0.0)
        lane.front, lane.front_opening = stop, stop == lane.front_end
        if lane.front_opening:
            cycle, lane.front_row = divmod(lane.front_count, len(w.edges) - 1)
            lane.front_end = s.record_start + cycle * w.edges[-1] + w.edges[lane.front_row + 1]
            lane.front_count += 1
            if lane.front_count > s.rows_in_all:
                lane.front = np.inf


@part
def _count_wait(
    jumps: Records, jump_counts: Records, wait_counts: Records, s: Any, row: int, wait: float
) -> None:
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
