"""How much work a simulation is, and how much is too much."""

from __future__ import annotations

import numpy as np

from grand.engines.common.limits import REPORT_EVERY
from grand.engines.simulation.history import History, Stage
from grand.model.distributions.arrivals import MarkovArrivals
from grand.model.errors import TooLargeError
from grand.model.request import Request
from grand.model.timeline import timeline_of

SECONDS_PER_CUSTOMER = 1.5e-7  # On a nominal core.
MAX_WORK = 1e11
MAX_PRESENT = 4_000_000
MAX_SIMULATED_ROWS = 200_000


def cycle_work(stage: Stage, rows: int = 0) -> float:
    """The customers in one horizon. A row, an epoch and a change of arrival phase each cost about as much."""
    timeline = timeline_of(stage.queue)
    events = {shape: _events_per_arrival(shape) for shape in set(timeline.interarrival)}
    rates = timeline.arrival_rate * np.array([events[shape] for shape in timeline.interarrival])
    return float(rates @ timeline.lengths) + max(len(timeline), rows)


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
    if request.periodic or request.queue.patience is not None or request.queue.waiting_room is not None:
        return 0.0
    timeline = request.timeline
    capacity = timeline.servers / np.array([law.mean for law in timeline.service])
    return float((timeline.arrival_rate - capacity) @ timeline.lengths)


def too_crowded() -> TooLargeError:
    return TooLargeError(
        f"More than {MAX_PRESENT:,} customers would be present at once, which is the simulator's limit. "
        "Check the units of arrival_rate and service, or give more servers, a patience or a waiting room."
    )
