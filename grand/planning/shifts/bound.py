"""A cost that no roster can go under.

No row can do better than if it began empty, had everyone who works any part of it for the whole of it, and were
followed at once by a server for each who still waits. So it needs at least the servers that meet its limits then.
"""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Sequence

import numpy as np

from grand.model.checks import Floats
from grand.model.errors import GrandError
from grand.model.features import CUSTOMERS, features_of
from grand.model.progress import no_progress
from grand.model.queue import laws_of
from grand.planning.accurate import AccurateModel
from grand.planning.criteria import OF_THE_SERVED
from grand.planning.feasible import FeasibleRegion
from grand.planning.plans import Counts
from grand.planning.problem import Mask, OutOfTime, Performance, StaffingProblem
from grand.planning.quick import QuickModel
from grand.planning.shifts.offer import Offer
from grand.planning.shifts.programme import minimise
from grand.planning.target import Target

# The share of a row at whose end it is emptied: all who wait are given a server, and all servers leave.
_INSTANT = 1e-6
_TRIES = 3


def lower_bound(
    region: FeasibleRegion, offer: Offer, targets: Sequence[Target], method: str, seconds: float
) -> float:
    """0 if nothing can be shown in the time, as for a target over the horizon only."""
    if region.accurate.is_guide_only:
        return 0.0
    deadline, row_of = time.monotonic() + seconds, region.accurate.row_of
    need = _least_servers(region, targets, method, deadline) * ~region.short[:-1]
    if not need.any():
        return 0.0
    # Whoever comes on duty during a row counts in full, since those who go off finish in overtime.
    joining = np.maximum(np.diff(offer.cover, axis=0, prepend=0), 0)
    firsts = np.searchsorted(row_of, np.arange(len(need)))
    joining[firsts] = offer.cover[firsts]
    # Rounding to whole servers can make each later slot's rise one larger than its share of the people.
    people = offer.people(need - (np.bincount(row_of) - 1) * (offer.kept < 1))
    most = np.minimum(offer.most, max(people.max(), 0))
    present = np.add.reduceat(joining, firsts)
    found = minimise(offer.costs, -present, -people, 0 * most, most, seconds=deadline - time.monotonic())
    return max(found.bound, 0.0) if math.isfinite(found.bound) else 0.0


def _least_servers(region: FeasibleRegion, targets: Sequence[Target], method: str, deadline: float) -> Counts:
    """For each row, one more than a number that the accurate model shows to be too few."""
    request = dataclasses.replace(region.accurate.request, periodic=False, initial=0, progress=no_progress)
    if request.queue.shift_end != "idle_first":
        request = request.with_queue(shift_end="idle_first")
    edges, rows = request.edges, region.accurate.rows
    instants = _INSTANT * np.diff(edges)
    slots = np.append(
        np.column_stack([edges[:-1], edges[1:] - 2 * instants, edges[1:] - instants]), edges[-1]
    )
    accurate, need = AccurateModel(request, targets, slots, method), np.zeros(rows, dtype=np.int64)
    # With abandonment, fewer servers can shorten the wait of those who are served.
    rising = [
        c.per == "interval"
        and (c.measure not in OF_THE_SERVED or not any(laws_of(request.queue, "patience")))
        for c in accurate.criteria
    ]
    # Too few servers in one row would bring returns in the next, and more chats can be slower than fewer.
    if not any(rising) or features_of(request.queue).keys() & (CUSTOMERS - {"classes"}):
        return need
    quick, guide = QuickModel(accurate), np.zeros(rows, dtype=np.int64)
    guide[region.accurate.row_of] = region.guide
    accurate.deadline = quick.deadline = deadline

    def too_few(model: StaffingProblem, servers: Counts) -> tuple[Mask, Performance]:
        plenty = servers + _most_waiting(quick, servers)
        achieved = model.evaluate(np.column_stack([servers, plenty, 0 * servers]).ravel())
        return np.asarray((achieved.use - 2 * achieved.margin > 1)[rising, :-1].any(axis=0)), achieved

    try:
        low, high = np.full(rows, -1), guide + 1
        while (high - low > 1).any():
            middle = np.where(high - low > 1, (low + high) // 2, high)
            short = too_few(quick, middle)[0] & (high - low > 1)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        for attempt in range(_TRIES):
            need = np.where(
                (need == 0) & too_few(accurate, np.maximum(low, 0))[0], np.maximum(low, 0) + 1, need
            )
            if not ((need == 0) & (low > 0)).any():
                break
            low = np.where(need == 0, low - 1 - (attempt * np.sqrt(guide)).astype(np.int64), low)
    except (GrandError, OutOfTime):
        pass  # What has been shown so far still holds.
    return need


def _most_waiting(quick: QuickModel, servers: Counts) -> Counts:
    """Far more than are left at the end of each row."""
    model, firsts = quick.model, quick.model.first_piece[:-1:3]
    lengths = np.diff(model.edges)
    excess: Floats = np.maximum(model.rate - servers[model.slot // 3] * model.speed, 0.0) * lengths
    arrivals = np.add.reduceat(model.rate * lengths, firsts)
    return (np.add.reduceat(excess, firsts) + 8 * np.sqrt(arrivals) + 10).astype(np.int64)
