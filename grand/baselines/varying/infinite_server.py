"""The infinite-server approximation of a queue with varying demand."""

from __future__ import annotations

import dataclasses
import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from grand.baselines.stationary.case import is_poisson
from grand.baselines.stationary.normal import exceeds, positive_part
from grand.baselines.varying.offered_load import corner_times, offered_load, shape_notes
from grand.baselines.varying.samples import TIME_INTEGRALS, epoch_in_force, smooth_samples
from grand.baselines.varying.variability import arrival_variability
from grand.model.checks import Floats
from grand.model.errors import UnsupportedError
from grand.model.measures import AT_ROW_START, MEASURES
from grand.model.messages import option
from grand.model.notes import Note
from grand.model.progress import no_progress
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies, make_result


def infinite_server(request: Request) -> Result:
    """The number present is taken as that with unlimited servers, and its excess over the staff as the queue."""
    timeline, queue = request.timeline, request.queue
    if not all(arrival_variability(shape) < math.inf for shape in set(timeline.interarrival)):
        raise UnsupportedError(
            f"Method 'infinite_server' needs gaps of finite variance. Use {option('method', 'mol')}."
        )
    corners = corner_times(request)
    earlier = (np.append(timeline.edges, corners) - request.within) % request.horizon
    samples = smooth_samples(request, corners, earlier)
    load, variance = offered_load(request, samples.times)
    staff = timeline.servers[timeline.epoch_at(samples.times)]
    p_delay, waiting, spread = _excess(request, load, variance, staff)
    quiet = dataclasses.replace(request, progress=no_progress)
    late = _late(quiet, samples.times, request.within) if request.within else p_delay
    known = {"mean_queue": waiting, "var_queue": spread, "mean_busy": load - waiting, "p_delay": p_delay}
    known |= {"p_late": late, "served_within": 1 - late, "arrivals": np.ones(len(load))}
    known |= {name: known[instant] for name, instant in TIME_INTEGRALS.items()}
    values = {
        field.name: known.get(field.name, np.full(len(load), np.nan)) for field in dataclasses.fields(Tallies)
    }
    notes = [
        "Every customer is taken to stay for one service time from arrival, whether or not a server is free."
    ]
    if queue.patience is not None or queue.waiting_room is not None:
        notes.append("The formula knows no patience and no limit to the waiting room.")
    if not all(map(is_poisson, set(timeline.interarrival))):
        notes.append("Arrivals are not Poisson, so the number present is taken as normal.")
    given = {"arrivals", *AT_ROW_START, "occupancy", "service_level"}
    return make_result(
        request,
        samples.add_up(request, values),
        method="infinite_server",
        error=math.nan,
        notes=[Note(note, "fit") for note in (*notes, *shape_notes(request))],
        wait_tail=partial(_late, quiet, request.edges[:-1]),
        absent=[name for name in MEASURES if name not in given],
    )


def _late(request: Request, times: Floats, wait: float) -> Floats:
    """P(V > wait): those ahead still fill the servers when the wait is up."""
    timeline = request.timeline
    staff = timeline.servers[epoch_in_force(request, times + wait)]
    return _excess(request, *offered_load(request, times, wait), staff)[0]


def _excess(
    request: Request, mean: Floats, variance: Floats, staff: NDArray[np.int64]
) -> tuple[Floats, Floats, Floats]:
    """For a number present N: P(N >= staff), and the mean and variance of max(N - staff, 0)."""
    if not all(map(is_poisson, set(request.timeline.interarrival))):
        spread = np.sqrt(variance)
        waiting, waiting_variance = positive_part(mean - staff, spread)
        full = np.where(staff > 0, exceeds(mean - staff + 0.5, spread), 1.0)
        return full, np.minimum(waiting, mean), waiting_variance
    from scipy.special import pdtrc

    full = np.where(staff > 0, pdtrc(np.maximum(staff - 1, 0), mean), 1.0)
    waiting = np.maximum(mean * full - staff * pdtrc(staff, mean), 0.0)
    return full, waiting, (mean - staff - waiting) * waiting + mean * full
