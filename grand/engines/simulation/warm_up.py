"""How long a periodic queue takes to forget that it started empty.

Trial runs, with random streams of their own, count the customers present after every `lag` cycles. The lag
doubles until the counts neither drift nor remember the one before. The warm-up is several such lags.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from grand.engines.simulation.batches import new_batch, run_batches
from grand.engines.simulation.cost import MAX_WORK, cycle_work
from grand.engines.simulation.counts import WaitGrid
from grand.engines.simulation.model import SimulationModel
from grand.model.checks import Floats
from grand.model.errors import TooLargeError
from grand.model.features import CUSTOMERS, features_of
from grand.model.messages import option
from grand.model.queue import laws_of, returns_of
from grand.model.request import Request

TRIAL_RUNS, TRIAL_LAGS = 16, 12
WARM_UP_LAGS = 4
# Trials may always take this much work, and otherwise a few times that of the replications themselves.
_TRIAL_ALLOWANCE = 3e8
# The share of the offered load that may still be missing, through long services, when the warm-up ends.
_MISSING_LOAD = 1e-3
_MOST_CORRELATION = 0.3
_MOST_DRIFT = 3.0  # Standard errors.


def first_lag(request: Request) -> int:
    """The least lag worth trying. A rare long service hardly shows in a few trial runs, so it sets a floor."""
    lags = 2.0 ** np.arange(60)
    shortfall = np.zeros(len(lags))
    queue = request.queue
    for law in laws_of(queue, "service") | {way.after for way in returns_of(queue)}:
        shortfall = np.maximum(
            shortfall, 1 - law.limited_mean(WARM_UP_LAGS * request.horizon * lags) / law.mean
        )
    too_short = (shortfall > _MISSING_LOAD) | _backlog_grows(request, request.horizon * lags)
    return int(lags[np.count_nonzero(too_short[:-1])])


def _backlog_grows(request: Request, waits: Floats) -> NDArray[np.bool_]:
    """Whether more customers would sit out each wait than a cycle can serve."""
    timeline, queue = request.timeline, request.queue
    if queue.waiting_room is not None or None in timeline.patience or CUSTOMERS & features_of(queue).keys():
        return np.zeros(len(waits), dtype=bool)
    staying = np.min([law.sf(waits) for law in set(timeline.patience) if law is not None], axis=0)
    served = timeline.servers * timeline.lengths @ [1 / law.mean for law in timeline.service]
    overtime = np.maximum(np.roll(timeline.servers, 1) - timeline.servers, 0).sum()
    return (staying > _MISSING_LOAD) & (staying * request.customers > served + overtime)


def find_warm_up(model: SimulationModel, grid: WaitGrid, replications: int, seed: int, threads: int) -> int:
    """The cycles to run before recording."""
    request = model.request
    work = cycle_work(model.history.stages[0], len(request.edges) - 1)
    lag = first_lag(request)
    allowance = min(work * max(4 * replications, 4 * TRIAL_RUNS * TRIAL_LAGS) + _TRIAL_ALLOWANCE, MAX_WORK)
    while TRIAL_RUNS * TRIAL_LAGS * lag * work <= allowance:
        legs = model.trial_legs(lag, TRIAL_LAGS)
        trials = [new_batch(model, legs.copy(), 1, seed, lag.bit_length(), run) for run in range(TRIAL_RUNS)]
        run_batches(model, grid, trials, threads, lambda _: request.progress(0.0))
        if has_settled(np.array([trial.legs["heads"] for trial in trials], dtype=float)):
            return WARM_UP_LAGS * lag
        lag *= 2
    raise TooLargeError(
        f"The queue needs a warm-up of {WARM_UP_LAGS * lag:.6g} cycles or more to forget its start, which is too "
        "long to check: it is close to unstable, or its service times have a very heavy tail. Add servers, or "
        f"simulate with {option('warm_up')}, a number of cycles to take on trust."
    )


def has_settled(heads: Floats) -> bool:
    """Whether head counts, one row a run and one column a lag, look stationary and nearly independent."""
    heads = heads[:, 1:]
    # With a correlation r from lag to lag, near / far is about 1 - r. Unlike a sample correlation, it ignores
    # what never fades, such as where in the cycle evenly spaced arrivals fall.
    near = np.mean(np.diff(heads) ** 2)
    far = np.mean((heads[:, WARM_UP_LAGS:] - heads[:, :-WARM_UP_LAGS]) ** 2)
    drifts = heads[:, WARM_UP_LAGS:].mean(axis=1) - heads[:, :WARM_UP_LAGS].mean(axis=1)
    steady = abs(drifts.mean()) <= _MOST_DRIFT * drifts.std(ddof=1) / math.sqrt(len(drifts))
    return bool(steady and near >= (1 - _MOST_CORRELATION) * far)
