"""A rough picture of a queue, from which the grid, the warm-up and the cost are chosen.

Nothing here enters the answer: a poor guess costs time, and the error estimate decides when to stop.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from grand.engines.fitted import once_each
from grand.engines.frontier.cuts import cuts_of
from grand.engines.stability import share_who_stay
from grand.model.checks import Floats
from grand.model.request import Request
from grand.model.result import Result

# Events in a cell of the coarsest run. With many servers the laws are wide, and cells may be wider too.
_EVENTS_PER_CELL = 3.6
_FEW_SERVERS = 8.0


@dataclass(frozen=True)
class Outline:
    """One value for each epoch of the request's timeline, unless it says otherwise."""

    service: Floats  # Mean service time.
    patience: Floats  # The scale of patience; infinite if there is none.
    busy: Floats  # The most servers busy in the fluid model.
    backlog: Floats  # The most customers waiting in it.
    widths: Floats  # The widest cell of the coarsest run.
    cuts: Floats  # The times at which a cell must end.
    memory: float  # The time in which the whole queue forgets its state by a factor e.


def outline_of(request: Request) -> Outline:
    timeline = request.timeline
    service = np.array([law.mean for law in timeline.service])
    patience = np.array(once_each(lambda law: law._time_scale if law else math.inf, timeline.patience))
    busy, backlog = _fluid(request, service, patience)
    pace = np.maximum(timeline.arrival_rate, np.minimum(timeline.servers, busy + 1).clip(1) / service)
    widths = np.minimum(_EVENTS_PER_CELL * (busy / _FEW_SERVERS).clip(1) ** 0.15 / pace, service / 2)
    widths = np.minimum(widths, patience / 2)
    if request.within > 0:
        # The error takes its regular form only once cells are no wider than `within`.
        widths = np.clip(2 * request.within, widths / 2, widths)
    return Outline(
        service,
        patience,
        busy,
        backlog,
        widths,
        cuts_of(request, patience),
        _memory(request, service, patience),
    )


def _fluid(request: Request, service: Floats, patience: Floats) -> tuple[Floats, Floats]:
    timeline, start = request.timeline, request.initial
    present = float(start.mean_busy[-1] + start.mean_queue[-1] if isinstance(start, Result) else start)
    columns = (timeline.arrival_rate, timeline.servers, timeline.lengths, service, patience)
    epochs = list(zip(*(column.tolist() for column in columns), strict=True))
    if request.periodic:
        present = float((timeline.arrival_rate * service) @ timeline.lengths / request.horizon)
    peaks = []
    for rate, servers, length, mean, scale in epochs * (1 + request.periodic):
        before, load = present, rate * mean
        present = load + (before - load) * math.exp(-length / mean)
        if max(before, present) > servers:
            kept = math.exp(-length / scale)
            gain = (rate - servers / mean) * (length if kept > 1 - 1e-9 else scale * (1 - kept))
            waiting = max(before - servers, 0.0) * kept + gain
            present = servers + waiting if waiting > 0 else min(present, servers)
        peaks.append(max(before, present))
    most = np.array(peaks[-len(epochs) :])
    return np.minimum(most, timeline.servers), np.maximum(most - timeline.servers, 0.0)


def _memory(request: Request, service: Floats, patience: Floats) -> float:
    if not request.periodic:
        return 0.0
    timeline = request.timeline
    shares = timeline.lengths / request.horizon
    demand, capacity = float(timeline.arrival_rate @ shares), float((timeline.servers / service) @ shares)
    spread = max(min(max(law.scv for law in timeline.service), 100.0), 1.0)

    def queueing(rate: float) -> float:
        """The relaxation time of a single-server queue."""
        return spread / (math.sqrt(capacity) - math.sqrt(rate)) ** 2 if rate < capacity else math.inf

    waiting = queueing(demand)
    if np.isfinite(patience).all():
        never = max(once_each(share_who_stay, timeline.patience))
        staying = queueing(never * demand) if never * demand > 0 else 0.0
        waiting = min(waiting, 1 / float((1 / patience) @ shares) + staying)
    # Staff who leave in mid-service add capacity, so a stable queue may look overloaded here.
    return float(spread / ((1 / service) @ shares) + (waiting if waiting < math.inf else request.horizon))
