"""How much work a simulation is, and how much is too much."""

from __future__ import annotations

import numpy as np

from grand.engines.common.limits import REPORT_EVERY
from grand.engines.simulation.history import History, Stage
from grand.model.checks import Floats
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.errors import TooLargeError
from grand.model.queue import Queue, full_pace, laws_of
from grand.model.request import Request
from grand.model.timeline import Timeline, timeline_of
from grand.model.uncertainty.demand import mean_day

SECONDS_PER_CUSTOMER = 1.5e-7  # On a nominal core.
_EACH_CLASS = 0.15  # Of that time.
MAX_WORK = 1e11
MAX_PRESENT = 4_000_000
MAX_SIMULATED_ROWS = 200_000


def cycle_work(stage: Stage, rows: int = 0) -> float:
    """The customers in one horizon. A row, an epoch and a change of arrival phase each cost about as much."""
    timeline = timeline_of(mean_day(stage.queue))
    events = {shape: _events_per_arrival(shape) for shape in set(timeline.interarrival)}
    rates = timeline.arrival_rate * np.array([events[shape] for shape in timeline.interarrival])
    customers = float(rates @ timeline.lengths) * _attempts(stage.queue, timeline)
    return (customers + max(len(timeline), rows)) * (1 + _EACH_CLASS * len(timeline.classes))


def _attempts(queue: Queue, timeline: Timeline) -> float:
    """A rough count of the arrivals that one fresh customer makes, each return being two events."""
    visits = 1 / (1 - queue.revisit.chance) if queue.revisit else 1.0
    if queue.redial:
        demand = visits * float(timeline.arrival_rate @ timeline.lengths)
        lost = max(1 - float(_capacity(queue, timeline) @ timeline.lengths) / max(demand, 1.0), 0.2)
        visits /= max(1 - queue.redial.chance * lost, 0.01)
    return 1.5 * visits - 0.5


def _capacity(queue: Queue, timeline: Timeline) -> Floats:
    """The most customers that each epoch's servers could finish in a time unit."""
    shortest = np.min([[law.mean for law in one.service] for one in timeline.each_class], axis=0)
    return timeline.servers * full_pace(queue) / shortest


def _events_per_arrival(shape: object) -> float:
    if not isinstance(shape, MarkovArrivals):
        return 1.0
    return float(shape._stationary @ -np.diag(shape.d0) / (shape._stationary @ shape.d1.sum(axis=1)))


def replication_work(request: Request, history: History) -> float:
    """The work of one replication, with the horizons that lead up to it but without a warm-up of its own."""
    *earlier, last = history.stages
    lead_up = history.initial + sum(stage.cycles * cycle_work(stage) for stage in earlier)
    return lead_up + cycle_work(last, len(request.edges) - 1)


def require_within_limits(request: Request, history: History, work: float) -> None:
    if (rows := len(request.edges) - 1) > MAX_SIMULATED_ROWS:
        raise TooLargeError(
            f"The report has {rows:,} rows, past the simulator's limit of {MAX_SIMULATED_ROWS:,}. Give a longer "
            f"{REPORT_EVERY}."
        )
    if work > MAX_WORK:
        raise TooLargeError(
            f"This would simulate about {work:.2g} customers, past the limit of {MAX_WORK:.0e}. "
            "Give fewer replications or a shorter horizon."
        )
    if max(history.initial, _backlog(request)) > MAX_PRESENT:
        raise too_crowded()


def _backlog(request: Request) -> float:
    """About how many are left at the horizon, if nothing turns customers away."""
    queue, timeline = request.queue, request.timeline
    if request.periodic or any(laws_of(queue, "patience")) or queue.waiting_room is not None or queue.balking:
        return 0.0
    return float((timeline.arrival_rate - _capacity(queue, timeline)) @ timeline.lengths)


def too_crowded() -> TooLargeError:
    return TooLargeError(
        f"More than {MAX_PRESENT:,} customers would be present at once, which is the simulator's limit. "
        "Check the units of arrival_rate and service, or give more servers, a patience or a waiting room."
    )
