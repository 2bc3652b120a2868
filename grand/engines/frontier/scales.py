"""The rough scales of a queue, from which the grid, the warm-up and the cost are chosen.

Nothing here enters the answer: a poor guess costs time, and the error estimate decides when to stop.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from grand.engines.common.fitted import FittedLaws, distinct, once_each
from grand.engines.common.stability import saturated_starts, share_who_stay
from grand.engines.frontier.cuts import cuts_of
from grand.model.checks import Floats
from grand.model.request import Request
from grand.model.result import Result

# Events in a cell of the coarsest run. With many servers the laws are wide, and cells may be wider too.
_EVENTS_PER_CELL = 3.6
_FEW_SERVERS = 8.0
# With no max_wait, waits are followed for this many of the coarsest cells even after everyone has given up.
CELLS_KEPT = 100
# Past the horizon, cells double in width after so many.
CELLS_PER_DOUBLING = 16


@dataclass(frozen=True)
class Scales:
    """One value for each epoch of the request's timeline, unless it says otherwise."""

    service: Floats  # Mean service time.
    patience: Floats  # The scale of patience; infinite if there is none.
    busy: Floats  # The most servers busy in the fluid model.
    backlog: Floats  # The most customers waiting in it.
    widths: Floats  # The widest cell of the coarsest run.
    draining: float  # The same once arrivals have ended, when only service sets the pace.
    cuts: Floats  # The times at which a cell must end.
    memory: float  # The time in which the whole queue forgets its state by a factor e.


def scales_of(request: Request, laws: FittedLaws) -> Scales:
    timeline = request.timeline
    service = np.array([law.mean for law in timeline.service])
    patience = np.array(once_each(lambda law: law._time_scale if law else math.inf, timeline.patience))
    busy, backlog = _fluid(request, service, patience)
    events = _EVENTS_PER_CELL * (busy / _FEW_SERVERS).clip(1) ** 0.15
    by_service = service * np.minimum(events / np.minimum(timeline.servers, busy + 1).clip(1), 0.5)
    widths = np.minimum(by_service, events / np.maximum(timeline.arrival_rate, events / by_service))
    widths = np.minimum(widths, patience / 2)
    if request.within > 0:
        # The error takes its regular form only once cells are no wider than `within`.
        widths = np.clip(2 * request.within, widths / 2, widths)
    return Scales(
        service,
        patience,
        busy,
        backlog,
        widths,
        float(max(by_service[-1] / 2, widths[-1])),
        cuts_of(request, patience),
        _memory(request, laws, service, patience) if request.periodic else 0.0,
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


def _memory(request: Request, laws: FittedLaws, service: Floats, patience: Floats) -> float:
    timeline = request.timeline
    shares = timeline.lengths / request.horizon
    demand, capacity = float(timeline.arrival_rate @ shares), float((timeline.servers / service) @ shares)
    spread = max(min(max(law.scv for law in timeline.service), 100.0), 1.0)
    serving, giving_up = spread / float((1 / service) @ shares), float((1 / patience) @ shares)
    if never := max(once_each(share_who_stay, timeline.patience)):
        # Near overload it matters that staff who leave in mid-service add capacity.
        capacity = saturated_starts(request) / request.horizon

    def queueing(rate: float) -> float:
        """The relaxation time of a single-server queue."""
        room = max(math.sqrt(capacity) - math.sqrt(rate), 0.0) ** 2
        return spread / room if room else math.inf

    def waiting(rate: float) -> float:
        if not giving_up:
            return queueing(rate)
        return min(queueing(rate), 1 / giving_up + (queueing(never * rate) if never * rate > 0 else 0.0))

    memory = serving + (waiting(demand) if waiting(demand) < math.inf else request.horizon)
    processes = [process for process in distinct(laws.arrivals) if len(process.d0) > 1]
    if not processes or demand == 0:
        return memory
    gap = min(-np.sort(np.linalg.eigvals(process.d0 + process.d1).real)[-2] for process in processes)
    # The arrival phase starts in its stationary law and stays in it, however slowly it moves. So the queue
    # forgets no more slowly than it would if the busiest phase lasted for ever.
    surge = max(float(process.d1.sum(axis=1).max()) for process in processes)
    return float(min(memory + 1 / (demand * gap), 2 * (serving + waiting(surge * demand))))
