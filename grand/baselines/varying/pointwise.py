"""What planners do with varying demand: a stationary formula at each moment, fed with some arrival rate."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from grand.baselines.stationary.case import markovian_notes
from grand.baselines.stationary.markovian import equilibrium
from grand.baselines.varying.offered_load import corner_times, crossing_times, offered_load, shape_notes
from grand.baselines.varying.samples import (
    Samples,
    epoch_in_force,
    smooth_samples,
    stepwise_samples,
)
from grand.model.checks import Floats
from grand.model.errors import UnsupportedError
from grand.model.messages import option
from grand.model.notes import Note
from grand.model.progress import Progress, no_progress
from grand.model.queue import is_exponential
from grand.model.request import Request
from grand.model.result import Result
from grand.model.tallies import Tallies, make_result
from grand.model.timeline import Timeline, merge_times

# Steady states found between two reports of progress.
_BATCH = 2048


def sipp(request: Request) -> Result:
    """Stationary independent period by period: each row in the steady state of its own mean arrival rate."""
    timeline, samples = request.timeline, stepwise_samples(request)
    staff = list(zip(timeline.servers.tolist(), timeline.service, timeline.patience, strict=True))
    changes = [i for i in range(1, len(staff)) if staff[i] != staff[i - 1]]
    edges = merge_times(request.horizon, request.edges, timeline.edges[changes])
    rates = timeline.integral(timeline.arrival_rate, edges) / np.diff(edges)
    period = dataclasses.replace(timeline, edges=edges).epoch_at(samples.times)
    note = "Each row is taken to be in its own steady state: no queue is carried from one to the next."
    return _result(request, "sipp", samples, rates[period], note)


def psa(request: Request) -> Result:
    """Pointwise stationary approximation: each moment in the steady state of the arrival rate then."""
    timeline, samples = request.timeline, stepwise_samples(request)
    note = "Each moment is taken to be in the steady state of its own arrival rate: no queue is carried over."
    return _result(request, "psa", samples, timeline.arrival_rate[timeline.epoch_at(samples.times)], note)


def lagged_psa(request: Request) -> Result:
    """The same with the arrival rate of one mean residual service time earlier."""
    timeline, horizon = request.timeline, request.horizon
    lags = np.array([law.mean * (1 + law.scv) / 2 for law in timeline.service])
    if not np.isfinite(lags).all():
        raise UnsupportedError(
            f"Method 'lagged_psa' needs service times of finite variance. Use {option('method', 'mol')}."
        )
    changes = timeline.edges
    if request.periodic:
        lags, changes = lags % horizon, np.append(changes[:-1] - horizon, changes)
    first, last = (
        np.searchsorted(changes, ends - lags) for ends in (timeline.edges[:-1], timeline.edges[1:])
    )
    samples = stepwise_samples(
        request, *(changes[a:b] + lag for a, b, lag in zip(first, last, lags, strict=True))
    )
    earlier = samples.times - lags[timeline.epoch_at(samples.times)]
    epoch = epoch_in_force(request, earlier)
    rates = np.where(epoch >= 0, timeline.arrival_rate[epoch], 0.0)
    note = (
        "Each moment is taken to be in the steady state of the arrival rate a residual service time earlier."
    )
    return _result(request, "lagged_psa", samples, rates, note)


def mol(request: Request) -> Result:
    """Modified offered load: each moment in the steady state of the load that unlimited servers would carry."""
    timeline, corners = request.timeline, corner_times(request)
    # The mean load is the same for any shape of arrivals, and is found fastest for Poisson ones.
    poisson = dataclasses.replace(request, queue=request.queue.replace(interarrival=None))
    searching = dataclasses.replace(poisson, progress=lambda _: request.progress(0.0))
    crossings = crossing_times(searching, smooth_samples(request, corners).times)
    samples = smooth_samples(request, corners, crossings)
    load = offered_load(poisson, samples.times)[0]
    means = np.array([law.mean for law in timeline.service])[timeline.epoch_at(samples.times)]
    note = (
        "Each moment is taken to be in the steady state of the load that unlimited servers would carry then."
    )
    return _result(request, "mol", samples, load / means, note, *shape_notes(request))


def _result(request: Request, method: str, samples: Samples, rates: Floats, *notes: str) -> Result:
    timeline, room, rows = request.timeline, request.queue.waiting_room, len(request.edges) - 1
    epoch = timeline.epoch_at(samples.times)
    values = _steady_states(timeline, room, epoch, rates, request.within, request.progress)
    overloaded = np.unique(samples.row[np.isinf(values["mean_queue"])])
    approximations = (*notes, *markovian_notes(timeline.service, timeline.interarrival))
    return make_result(
        request,
        samples.add_up(request, values),
        method=method,
        error=math.nan,
        notes=[*(Note(note, "fit") for note in approximations), *_overload_notes(request, overloaded)],
        wait_tail=partial(_wait_tail, timeline, room, epoch[:rows], rates[:rows]),
    )


def _steady_states(
    timeline: Timeline,
    room: int | None,
    epoch: NDArray[np.intp],
    rates: Floats,
    within: float,
    progress: Progress,
) -> dict[str, Floats]:
    """The tallies per time unit and per arrival, for each pair of an epoch and an arrival rate."""
    service = np.array([law.mean for law in timeline.service])
    patience = np.array([math.nan if law is None else law.mean for law in timeline.patience])
    # Exponential laws go through the formula together, whatever their means.
    kinds = {
        law: "exponential" if law is not None and is_exponential(law) else law
        for law in set(timeline.patience)
    }
    numbers: dict[object, int] = defaultdict(lambda: len(numbers))
    group = np.array([numbers[kinds[law]] for law in timeline.patience])[epoch]
    order = np.argsort(group, kind="stable")
    values = {field.name: np.empty(len(rates)) for field in dataclasses.fields(Tallies)}
    cuts = np.union1d(np.flatnonzero(np.diff(group[order])) + 1, np.arange(_BATCH, len(order), _BATCH))
    for done, part in enumerate(np.split(order, cuts)):
        at = epoch[part]
        law = timeline.patience[at[0]]
        found = equilibrium(
            rates[part],
            timeline.servers[at].astype(np.float64),
            service[at],
            np.full(len(part), within),
            patience[at] if isinstance(kinds[law], str) else law,
            room,
        )
        for name, column in vars(found.tallies).items():
            values[name][part] = column
        progress(0.5 + 0.5 * done / (len(cuts) + 1))
    return values


def _wait_tail(
    timeline: Timeline, room: int | None, epoch: NDArray[np.intp], rates: Floats, wait: float
) -> Floats:
    return _steady_states(timeline, room, epoch, rates, wait, no_progress)["p_late"]


def _overload_notes(request: Request, rows: NDArray[np.intp]) -> Iterator[str]:
    if len(rows):
        shown = ", ".join(str(row + 1) for row in rows[:8]) + ", ..." * (len(rows) > 8)
        yield Note(
            f"The formula has no steady state in {len(rows):,} of the {len(request.edges) - 1:,} rows (counting "
            f"from 1: {shown}), which are overloaded. They are marked by an infinite queue or wait, and nobody "
            f"counts as on time during the overload. {option('method', 'auto')} follows the real backlog.",
            topic="overloaded",
        )
