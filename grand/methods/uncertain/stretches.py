"""Solving a stretch of a horizon as a queue of its own, and joining such stretches again."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from grand.engines.common.buffers import stacked
from grand.methods.uncertain.pooling import with_sums
from grand.model.checks import Floats
from grand.model.errors import InputError, TooLargeError
from grand.model.messages import call, option
from grand.model.notes import distinct_notes
from grand.model.profile import Profile
from grand.model.queue import VARYING, Queue, profile_of
from grand.model.request import Request
from grand.model.result import Result, WaitTail
from grand.model.tallies import SMALLEST_MEASURE, merged_rows
from grand.model.timeline import SAME_INSTANT, merge_times, step_at
from grand.model.uncertainty.demand import mean_day

# The first look past the end of a stretch, in mean service times, and by how much each next one is longer.
_FIRST_LOOK, _FURTHER = 6, 4
_MOST_CYCLES_AHEAD = 4096


def stretch(request: Request, edges: Floats, initial: int | Result, closed: float = math.inf) -> Request:
    """The plain `request` on the rows between `edges`, which may run into later cycles. Nobody comes after `closed`."""
    return dataclasses.replace(
        request,
        queue=_between(request.queue, edges[0], edges[-1], closed),
        unfitted=request.unfitted and _between(mean_day(request.unfitted), edges[0], edges[-1], closed),
        horizon=float(edges[-1] - edges[0]),
        cuts=tuple((edges - edges[0]).tolist()),
        initial=initial,
        periodic=False,
        cycle_tol=None,
    )


def _between(queue: Queue, start: float, end: float, closed: float) -> Queue:
    assert queue.horizon is not None
    cycles = np.arange(math.ceil(end / queue.horizon))[:, None] * queue.horizon
    fields = {}
    for name in VARYING:
        profile = profile_of(queue, name)
        if len(profile.values) > 1 or name == "arrival_rate":
            starts = (cycles + profile.starts).ravel()
            last = closed if name == "arrival_rate" else math.inf
            times = merge_times(end - start, starts[starts < last] - start, np.array([last - start]))[:-1]
            places = step_at(starts, times + start, end) % len(profile.values)
            values = [profile.values[i] for i in places.tolist()]
            if last < end:
                values[-1] = 0.0
            fields[name] = Profile(times, values)
    return queue.replace(horizon=end - start, **fields)


class Rows(NamedTuple):
    """The rows from `first` up to `stop` of a Result. Waits are right up to `covered`."""

    result: Result
    first: int
    stop: int
    covered: float


def solve_rows(
    solve: Callable[[Request], Result], request: Request, edges: Floats, initial: int | Result, goal: float
) -> Rows:
    """The rows between `edges`, and two more unless the horizon ends there for good.

    Those still waiting at the end meet the staff of later times, but nobody who comes later can pass them. So the
    queue runs on with no arrivals, until all but the share `goal` of them have gone.
    """
    end, rows, step = float(edges[-1]), len(edges) - 1, float(np.diff(edges).max())
    last = math.inf if request.periodic else request.horizon
    if end >= last * (1 - SAME_INSTANT):
        return Rows(solve(stretch(request, edges, initial)), 0, rows, math.inf)
    varies = _varying(request.queue)
    service = max(law.mean for law in set(profile_of(request.queue, "service").values))
    ahead = max(_FIRST_LOOK * service, request.within, request.max_wait or 0.0, request.stay_limit or 0.0)
    while ahead < _MOST_CYCLES_AHEAD * request.horizon + _FIRST_LOOK * service or not varies:
        # Whole steps keep the times on the grid that a method with a time step needs.
        probe = end + step * (math.ceil(ahead / step) if varies else 1)
        is_whole = probe + step >= last * (1 - SAME_INSTANT)
        later = [last] if is_whole else [probe, probe + step]
        result = solve(stretch(request, np.append(edges, later), initial, closed=end))
        if is_whole or not varies:
            return Rows(result, 0, rows, math.inf)
        present = result.mean_queue + result.mean_busy * ("service" in varies and bool(request.stay_limit))
        if present[-1] <= goal * max(present[:-1].mean(), SMALLEST_MEASURE):
            return Rows(result, 0, rows, probe - end)
        ahead = _FURTHER * (probe - end)
    raise TooLargeError(
        f"In one outcome of the demand, customers still wait {_MOST_CYCLES_AHEAD:,} cycles later. Add servers, or "
        f"use {call('simulate')}."
    )


def _varying(queue: Queue) -> list[str]:
    """What changes, of all that a waiting customer's prospects depend on."""
    return [
        name for name in ("servers", "service", "patience") if len(set(profile_of(queue, name).values)) > 1
    ]


def joined(request: Request, parts: Sequence[Rows], edges: Floats) -> Result:
    """The Result of the plain `request`, from the rows between `edges`, which may cut its own."""
    firsts = step_at(edges, request.edges[:-1], request.horizon)
    sums = {
        name: np.concatenate([part.result._sums[name][part.first : part.stop] for part in parts])
        for name in parts[0].result._sums
    }
    laws = [one.queue_pmf[first:stop] for one, first, stop, _ in parts if one.queue_pmf is not None]
    tails = [(one._wait_tail, *rest) for one, *rest in parts if one._wait_tail is not None]
    # Those left at the end of a stretch are not stranded, for the queue goes on.
    notes = [
        [note for note in part.result.notes if note.topic != "stranded" or part.covered == math.inf]
        for part in parts
    ]
    return with_sums(
        parts[0].result,
        merged_rows(sums, firsts),
        time=request.edges[:-1],
        servers=request.timeline.servers[request.timeline.epoch_at(request.edges[:-1])],
        queue=request.queue,
        periodic=request.periodic,
        error=max(part.result.error for part in parts),
        notes=distinct_notes(*notes),
        queue_pmf=stacked([row for law in laws for row in law])[firsts] if len(laws) == len(parts) else None,
        _wait_tail=_JoinedTail(tuple(tails), firsts) if len(tails) == len(parts) else None,  # type: ignore[arg-type]
        _end_state=None,
    )


@dataclass(frozen=True)
class _JoinedTail:
    tails: tuple[tuple[WaitTail, int, int, float], ...]
    firsts: NDArray[np.intp]

    def __call__(self, wait: float) -> Floats:
        found = []
        for tail, first, stop, covered in self.tails:
            if wait > covered and tail(covered)[first:stop].max() > SMALLEST_MEASURE:
                raise InputError(
                    f"x is {wait:g}, but waits were followed only up to {covered:g}. Solve with a larger "
                    f"{option('max_wait')}."
                )
            found.append(tail(wait)[first:stop])
        return np.concatenate(found)[self.firsts]
